import csv
import io

import pytest
from markdown_it import MarkdownIt

from mse.report.printed_table import (
    PrintedTable,
    as_csv,
    as_latex,
    as_markdown,
    latex_text,
    number,
    tail_entry,
)


def table_of(name):
    rows = [[name, number(1 / 3)]]
    return PrintedTable(name="t", title="Title", header=["SLA", "D10"], rows=rows, note="Note.")


def test_csv_keeps_every_digit_and_no_formula():
    rows = list(csv.reader(io.StringIO(as_csv(table_of("=1+1,x")))))
    assert rows == [["SLA", "D10"], ["'=1+1,x", repr(1 / 3)]]


@pytest.mark.parametrize(
    "name", ["a|b", "*a* _b_ N9_20", "<b>&amp;", "[a](b) ![c](d)", "`a` ~~b~~", "a\\|b\\", "__a__"]
)
def test_markdown_renders_a_name_as_it_is_written(name):
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(as_markdown(table_of(name)))
    cells = [tokens[at + 1].children for at, token in enumerate(tokens) if token.type == "td_open"]
    assert [[(part.type, part.content) for part in cell] for cell in cells] == [
        [("text", name)],
        [("text", "0.33")],
    ]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (r"\input{x}", r"\textbackslash{}input\{x\}"),
        ("50% & $1 #2", r"50\% \& \$1 \#2"),
        ("[a]*", "{[}a{]}{*}"),
        ("a--b", "a-{}-b"),
        ("^^41~", r"\textasciicircum{}\textasciicircum{}41\textasciitilde{}"),
        ("a\n\nb", "a  b"),
    ],
)
def test_latex_text(name, expected):
    assert latex_text(name) == expected


def test_latex_folds_its_columns_only_when_they_would_not_fit():
    assert r"\begin{longtable}{lr}" in as_latex(table_of("lwFc"))
    assert "lwFc & 0.33 \\\\\n" in as_latex(table_of("lwFc"))
    assert as_latex(table_of("word " * 30)).count(r"\linewidth") == 2


def test_a_shortfall_is_never_shown_as_one():
    assert [tail_entry("D10", v).text for v in (0.9997, 1.0, 0.4466)] == ["0.999", "1.000", "0.447"]
