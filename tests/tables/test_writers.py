import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mse.tables import spreadsheet_text, write_csv, write_frame, writers


def written(write, *arguments, **options):
    stream = io.StringIO()
    write(stream, *arguments, **options)
    return stream.getvalue()


@pytest.mark.parametrize("text", ["=1+1", "+1", "-a", "@a", "\ta", "\ra", " =1", "-1+A1"])
def test_formulas_stay_text(text):
    assert spreadsheet_text(text) == "'" + text


def test_a_negative_number_in_a_column_of_text_stays_a_number():
    assert spreadsheet_text("-5.25") == "-5.25"


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_both_writers_guard_text_and_leave_numbers(dtype):
    header = ["=sla", "value", "n", "ok"]
    rows = [["lwFc,p=2.2", -0.1, -1, True], ['="a"', np.nan, 2, False], [None, np.inf, 3, True]]
    expected = '\'=sla,value,n,ok\n"lwFc,p=2.2",-0.1,-1,True\n"\'=""a""",,2,False\n,inf,3,True\n'
    assert written(write_csv, header, rows) == expected
    frame = pd.DataFrame(rows, columns=header).astype({"=sla": dtype})
    assert written(write_frame, frame) == expected


def test_missing_values_and_empty_frames():
    frame = pd.DataFrame({"a": pd.array([1, None], "Int64"), "b": [None, None], "c": [-1, "-x"]})
    assert written(write_frame, frame, header=False) == "1,,-1\n,,'-x\n"
    assert written(write_frame, frame[["a"]]) == 'a\n1\n""\n'
    assert written(write_frame, frame[:0]) == "a,b,c\n"


def test_long_frames_are_written_in_parts(monkeypatch):
    monkeypatch.setattr(writers, "_ROWS_AT_A_TIME", 2)
    frame = pd.DataFrame({"label": list("abcab"), "n": range(5)})
    assert written(write_frame, frame) == "label,n\na,0\nb,1\nc,2\na,3\nb,4\n"


@given(st.lists(st.floats(allow_nan=False), min_size=1))
def test_numbers_survive_the_round_trip(values):
    for text in (
        written(write_frame, pd.DataFrame({"x": values})),
        written(write_csv, ["x"], [[np.float64(value)] for value in values]),
    ):
        assert [float(line) for line in text.split()[1:]] == values
