import os
import shutil
import textwrap
from pathlib import Path

import pytest

import mse
from mse import run_trials


def write(path, text):
    """Write a user's file, and return its name."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(textwrap.dedent(text).lstrip(), encoding="utf-8")
    return str(path)


def notebook(text, **names):
    """The variables of a notebook after it has run one cell."""
    names["__name__"] = "__main__"
    exec(compile(textwrap.dedent(text), "<cell>", "exec"), names)
    return names


def first_strikes(sla, *, trials="GF01-4C", **options):
    """The strikes of 2016 in each of 20 replicates: a sixth of the first limit."""
    table = run_trials(sla, trials, replicates=20, **{"jobs": 1} | options).trajectories()
    return table[table.year == 2016].strikes.round(9).tolist()


def real_limit(sla, **options):
    """The account of the block from 2019, with three real surveys and a need that cuts nothing."""
    surveys = write("s.csv", "year,estimate,cv\n2005,3230,0.44\n2007,4360,0.45\n2015,465,0.35\n")
    return mse.limit(sla, surveys, **{"need": 1000, "year": 2019} | options)


HAS_R = bool(shutil.which("Rscript") or os.environ.get("MSE_REQUIRE_R"))
needs_r = pytest.mark.skipif(not HAS_R, reason="R is not installed")
