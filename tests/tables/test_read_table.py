import contextlib
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mse._util.files import read_text
from mse.errors import InputError, MseWarning
from mse.tables import Column, read_table


def read(text, *columns):
    Path("table.csv").write_text(text, encoding="utf-8")
    return read_table("table.csv", columns)


def test_kinds_blanks_and_absent_columns():
    table = read(
        "Draw,Survival,Label,Used\n1,0.923,'=a,ja\n2,16632.285,NA,0\n",
        Column("draw", "integer"),
        Column("survival"),
        Column("label", "text", blank_ok=True),
        Column("used", "flag"),
        Column("other", required=False),
    )
    names = ["draw", "survival", "label", "used", "other"]
    assert table.present == set(names[:4])
    assert [[row[name] for name in names] for row in table.rows] == [
        [1, 0.923, "=a", True, None],
        [2, 16632.285, None, False, None],
    ]
    assert str(table.rows[1].error("draw", "no")) == "table.csv, line 3, column 'Draw': no."


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("x,y\n1.234,1\n", 1.234),
        ("x\ty\n1.234\t1\n", 1.234),
        ("x;y\n1,234;1\n", 1.234),
        ("x;y\n1.234;0.5\n", 1.234),
        ("x;y\n1.234;0,5\n", 1234),
        ("x\ty\n1,234\t0.5\n", 1234),
        ("x;y\n1.234.567;1\n", 1234567),
        ("x;y\n−1,5E-3;1\n", -0.0015),
    ],
)
def test_the_file_settles_the_decimal_mark(text, value):
    assert read(text, Column("x"), Column("y")).column("x") == [value]


@pytest.mark.parametrize("cell", ["1.234", "1.23.4", "12 34", "1,234,5", "inf", "0x10", "1-2"])
def test_doubtful_numbers_are_refused(cell):
    with pytest.raises(InputError, match="line 2, column 'x'"):
        read(f"x;y\n{cell};1\n", Column("x"), Column("y"))


@given(
    st.lists(st.integers(0, 10**10), min_size=1, max_size=4),
    st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), (" ", ",")]),
    st.sampled_from([0, 1, 2]),
    st.sampled_from(",;\t"),
)
def test_counts_in_any_notation_are_read_rightly(numbers, marks, decimals, delimiter):
    values = [number / 10**decimals for number in numbers]
    notation = str.maketrans({",": marks[0], ".": marks[1]})
    rows = [f'"{value:,.{decimals}f}"|"0.5"'.translate(notation) for value in values]
    text = "\n".join(["x|y", *rows]).replace("|", delimiter)
    assert read(text, Column("x", "count"), Column("y")).column("x") == values


@given(st.sampled_from(",;\t "), st.text('0159.,;\t "\n#%-eNA', max_size=30))
def test_any_text_is_read_or_refused_without_a_crash(delimiter, body):
    with contextlib.suppress(InputError):
        table = read(f"x{delimiter}y\n{body}", Column("x", "count"), Column("y", "cv"))
        assert all(type(row["x"]) is type(row["y"]) is float for row in table.rows)


def test_read_text_decodes_and_ends_lines_alike():
    Path("a.toml").write_bytes("navn = 'Sødyr'\r\nx = 1\r\x1a".encode("cp1252"))
    assert read_text("a.toml") == "navn = 'Sødyr'\nx = 1\n"


def test_another_script_in_a_code_page_warns():
    Path("a.csv").write_bytes("Чукотка".encode("cp1251"))
    with pytest.warns(MseWarning, match="not in UTF-8"):
        read_text("a.csv")


def test_large_whole_counts_show_that_others_are_grouped():
    columns = Column("x", "count"), Column("y", "count")
    assert read('x,y\n"15,948",775\n', *columns).column("x") == [15948]
    with pytest.raises(InputError, match="ambiguous"):
        read("x;y\n4.500;2\n", *columns)


def test_read_text_refuses_what_is_no_text():
    Path("binary").write_bytes(bytes(range(256)))
    Path("large").write_text("x" * 101)
    for path, message in [("absent", "no such file"), (".", "folder"), ("binary", "not a text")]:
        with pytest.raises(InputError, match=message):
            read_text(path)
    with pytest.raises(InputError, match="too large"):
        read_text("large", max_bytes=100)


def test_importing_loads_no_heavy_library():
    code = "import sys, mse.tables; print({'numpy', 'pandas', 'openpyxl'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
