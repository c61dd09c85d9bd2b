"""The project's own rules: imports run one way, and the docs stay true."""

import ast
import re
from pathlib import Path

import pytest

import mse

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# fmt: off
LAYERS = [
    "version", "errors", "_util", "tables", "definition", "compiled", "sla", "model", "plugins",
    "run", "figures", "abundance", "workbench", "iwc", "report", "scaa", "cli", "__main__",
    "__init__",
]
# fmt: on


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_run_one_way():
    backwards = []
    for path in (ROOT / "mse").rglob("*.py"):
        own = LAYERS.index(path.relative_to(ROOT / "mse").parts[0].removesuffix(".py"))
        for name in imports(path):
            package, layer, *_ = [*name.split("."), ""]
            if package == "slas" or (package == "mse" and layer not in LAYERS[: own + 1]):
                backwards.append(f"{path.relative_to(ROOT)}: {name}")
    assert not backwards


def test_the_built_in_slas_use_only_the_public_api():
    used = {name for path in (ROOT / "slas").rglob("*.py") for name in imports(path)}
    public = {f"mse.{name}" for name in mse.__all__}
    public |= {f"mse.compiled.{name}" for name in mse.compiled.__all__}
    assert {name for name in used if name.startswith("mse.")} <= public


@pytest.mark.parametrize("name", sorted(set(mse.__all__) - {"__version__"}))
def test_each_public_name_exists_and_is_documented(name):
    assert getattr(mse, name).__doc__
    assert f"`{name}`" in (ROOT / "docs/python-api.md").read_text(encoding="utf-8")


def test_the_python_example_runs():
    page = (ROOT / "docs/python-api.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], names)
    numbers = names["worst"].set_index("year")["one_plus"]
    assert numbers[2116] / numbers[2016] == names["d10"].min()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
