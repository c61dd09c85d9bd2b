"""The Python API as a notebook's user meets it."""

import gc
from pathlib import Path

import nbclient
import nbformat
import pandas as pd
import pytest

import mse

pytestmark = pytest.mark.slow

EXAMPLE = Path(__file__).parents[2] / "docs" / "example.ipynb"
SEARCH = '"lwFc", vary={"p": (1, 4)}, replicates=200'
MORE_CELLS = [
    f"frontier = mse.frontier({SEARCH}, points=3)\nfrontier",
    "frontier.plot()",
    f"optimum = mse.optimise({SEARCH}, evaluations=10)\noptimum",
    "optimum.plot()",
    'mse.explain(results, sla="lwFc", trial="GF01-1B", replicate=1)',
    'mse.condition("GF01-1B")',
]


def test_the_example_and_every_result_show_themselves_in_a_fresh_kernel():
    notebook = nbformat.read(EXAMPLE, as_version=4)
    notebook.cells += map(nbformat.v4.new_code_cell, MORE_CELLS)
    nbclient.execute(notebook)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert "Replicates: " in "".join(each.get("text", "") for each in cells[0].outputs)
    for cell in cells:
        (shown,) = (each.data for each in cell.outputs if "data" in each)
        if cell.source.endswith(".plot()"):
            assert shown["image/png"].startswith("iVBOR")
        else:
            rows = shown["text/html"].count("<tr")
            assert rows == len(shown["text/plain"].splitlines()) - 1 > 1


def test_results_show_their_numbers_and_a_label_stays_text():
    results = mse.run_trials({"<b>": "lwFc"}, "GF01-1B", replicates=40)
    second_lowest = sorted(results.replicates().D10)[1]
    assert f"<td>{second_lowest:.6f}".rstrip("0") in results._repr_html_()
    assert f"{second_lowest:.6f}".rstrip("0") in repr(results)
    assert "<b>" not in results._repr_html_()


def test_progress_is_shown_only_if_asked_for(capsys):
    for progress in (False, True):
        mse.compare(sla=["zero", "need"], trials="GF01-2B", replicates=20, progress=progress)
        assert ("Replicates: " in capsys.readouterr().err) == progress


def test_a_report_outlives_its_temporary_results():
    page = mse.write_report(mse.run_trials("zero", "GF01-2B", replicates=20), references=False)
    gc.collect()
    assert page.is_file()


def test_a_frame_reads_like_a_file():
    frame = pd.DataFrame({"year": [2005, 2007], "estimate": [3234.125, 4359], "cv": [0.44, 0.45]})
    expected = [(2005, 3234.125, 0.44), (2007, 4359, 0.45)]
    for table in (frame, frame.set_index("year"), frame.convert_dtypes(), frame.iloc[::-1]):
        assert [(s.year, s.estimate, s.cv) for s in mse.read_surveys(table)] == expected


@pytest.mark.parametrize("bad", [-1, None, float("inf"), "many", True])
def test_an_error_names_a_frames_row(bad):
    frame = pd.DataFrame({"year": [2005, 2007], "estimate": [3234, bad], "cv": 0.4}, index=[7, 9])
    with pytest.raises(mse.InputError, match=r"^the data frame of surveys, row 2 .*'estimate'"):
        mse.limit("lwFc", frame, need=19, year=2016)


def test_something_that_is_no_table_is_refused():
    with pytest.raises(mse.InputError, match="must be text, a path, a pandas data frame or"):
        mse.read_catches({"year": [2000]})
