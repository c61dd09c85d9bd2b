import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support.command import mse_process
from support.plugins import write

pytestmark = pytest.mark.slow

EXAMPLE = Path(__file__).parents[2] / "docs" / "example-plugin"


def with_path(folder):
    paths = [str(Path(folder).resolve()), *filter(None, [os.environ.get("PYTHONPATH")])]
    return {"env": os.environ | {"PYTHONPATH": os.pathsep.join(paths)}}


def test_the_example_plugin_is_found_once_it_is_installed():
    pytest.importorskip("hatchling")
    pytest.importorskip("pip")
    shutil.copytree(EXAMPLE, "example")
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    install = [sys.executable, "-m", "pip", "install", "-q", "--target", "site", *offline]
    subprocess.run([*install, "./example"], check=True)
    assert "change=0.3" in mse_process("list", "slas", **with_path("site")).out
    # The first limit is need, 120, and the collapse can take only 30% of need from it.
    write("surveys.csv", "year,estimate,cv\n2014,9000,0.2\n2020,10,0.2\n")
    block = ("--surveys", "surveys.csv", "--need", 20, "--year", 2022, "--since", 2016, "--json")
    done = mse_process("limit", "--sla", "steady", *block, **with_path("site"))
    assert json.loads(done.out)["block_limit"] == 84


def test_broken_plugins_harm_no_other():
    for name, entry in (("raises", "raises = raises:A"), ("damaged", "no equals sign")):
        write(f"site/{name}-1.dist-info/METADATA", f"Name: {name}\nVersion: 1\n")
        write(f"site/{name}-1.dist-info/entry_points.txt", f"[mse.slas]\n{entry}\n")
    write("site/raises.py", "raise RuntimeError('no licence')\n")
    listed = mse_process("list", "slas", **with_path("site"))
    assert listed.status == 0
    assert "lwFc:" in listed.out
    assert "raises: BROKEN" in listed.out
    assert "package damaged has a damaged list" in listed.err
    refused = mse_process("run-trials", "--sla", "raises", **with_path("site"))
    assert refused.status == 2
    assert "RuntimeError: no licence" in refused.err
