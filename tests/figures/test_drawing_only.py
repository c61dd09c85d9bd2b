"""Figures draw what they are handed, and the data knows nothing of drawing."""

import ast
from pathlib import Path

import pytest

import mse

PACKAGE = Path(mse.__file__).parent
# These two load the data that the other modules draw.
LOADING = ("plots.py", "report_data.py")
DRAWING = sorted(path for path in (PACKAGE / "figures").glob("*.py") if path.name not in LOADING)
# These describe trials and statistics, or hold what is handed over.
ALLOWED = (
    *("mse._util.", "mse.errors.", "mse.definition.", "mse.figures."),
    *("mse.model.catalogue.", "mse.model.summary.", "mse.figures.report_data."),
)


def nodes(path):
    return list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


def imported(path):
    for node in nodes(path):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (start + alias.name for alias in node.names)


@pytest.mark.parametrize("path", DRAWING, ids=lambda path: path.name)
def test_a_drawing_module_imports_nothing_that_simulates(path):
    names = [name for name in imported(path) if name.partition(".")[0] in ("mse", "slas")]
    assert [name for name in names if not name.startswith(ALLOWED)] == []
    assert not any(name.startswith("mse.figures.plot") for name in names)
    called = [ast.unparse(node.func) for node in nodes(path) if isinstance(node, ast.Call)]
    assert "ReportData" not in called


def test_the_report_data_imports_nothing_that_draws():
    names = imported(PACKAGE / "figures/report_data.py")
    assert [name for name in names if name.startswith(("matplotlib", "mse.figures"))] == []
