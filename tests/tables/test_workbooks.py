import datetime
import json
import zipfile
from pathlib import Path

import openpyxl
import pytest

from mse import load_trials
from mse.definition.history import Catch, Survey
from mse.definition.history_tables import read_catches, read_surveys
from mse.errors import InputError, MseWarning
from mse.tables import Column, read_table
from support.command import mse

HEADER = ["Year", "Estimate", "CV"]
ROW = [2005, 3230, 0.44]
EXPECTED = (Survey(year=2005, estimate=3230, cv=0.44),)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def saved(book, *, replace=(b"", b"")):
    book.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as old, zipfile.ZipFile("book.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(*replace))
    return "book.xlsx"


def test_each_reader_finds_its_sheet():
    path = saved(
        workbook(
            Notes=[["About this file"]],
            Empty=[],
            Surveys=[["Fin whales"], [], [None, *HEADER], [None, *ROW], [None, "Sum", "=C4"]],
            Catches=[["year", "strikes"], ["2014", 12]],
        )
    )
    assert read_surveys(path) == EXPECTED
    assert read_catches(path) == (Catch(year=2014, male=6, female=6),)


def test_two_fitting_sheets_are_refused_unless_one_is_hidden():
    book = workbook(New=[HEADER, ROW], Old=[HEADER, [2005, 1000, 0.3]])
    with pytest.raises(InputError, match="'New', 'Old'"):
        read_surveys(saved(book))
    book["Old"].sheet_state = "hidden"
    assert read_surveys(saved(book)) == EXPECTED


@pytest.mark.parametrize(("value", "style"), [(0.44, "0%"), (44, '0"%"'), (44, "General")])
def test_percent_formats(value, style):
    book = workbook(Data=[["year", "estimate", "CV (%)"], [2005, 3230, value]])
    book["Data"]["C2"].number_format = style
    assert read_surveys(saved(book)) == EXPECTED


def test_a_formula_is_its_saved_value():
    book = workbook(Data=[HEADER, [2005, "=3000+230", 0.44]])
    with pytest.raises(InputError, match=r"sheet 'Data', cell B2 .*no saved value"):
        read_surveys(saved(book))
    saved(book)
    with zipfile.ZipFile("book.xlsx") as archive:
        sheet = archive.read("xl/worksheets/sheet1.xml")
    blank = sheet.split(b"</f>")[1].split(b"</c>")[0]
    assert read_surveys(saved(book, replace=(b"</f>" + blank, b"</f><v>3230</v>"))) == EXPECTED


def test_a_wrongly_stated_extent_loses_no_rows():
    book = workbook(Data=[HEADER, ROW, [2007, 4360, 0.45]])
    assert len(read_surveys(saved(book, replace=(b"A1:C3", b"A1:C2")))) == 2


def test_a_merged_label_belongs_to_each_row():
    book = workbook(Data=[[*HEADER, "kind"], [*ROW, "excluded"], [2007, 4360, 0.45]])
    book["Data"].merge_cells("D2:D3")
    assert [survey.kind for survey in read_surveys(saved(book))] == ["excluded", "excluded"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([datetime.date(1905, 6, 27), 3230, 0.44], "cell A2 .* is a date"),
        ([2005, "#DIV/0!", 0.44], "cell B2 .* not a number"),
        ([2005, True, 0.44], "cell B2 .* not a number"),
        ([2005, "3.230", 0.44], "cell B2 .* ambiguous"),
    ],
)
def test_bad_cells_are_named(row, message):
    with pytest.raises(InputError, match=message):
        read_surveys(saved(workbook(Data=[HEADER, row])))


def test_a_workbook_that_unpacks_too_large_is_refused():
    workbook(Data=[["x"], *[[1]] * 3000]).save("book.xlsx")
    with pytest.raises(InputError, match="unpacked"):
        read_table("book.xlsx", [Column("x")], max_bytes=Path("book.xlsx").stat().st_size)


@pytest.mark.parametrize(
    ("content", "message"), [(b"PK\x03\x04broken", "damaged"), (b"\xd0\xcf\x11\xe0", r"\.xls\)")]
)
def test_other_formats_say_what_to_do(content, message):
    Path("book.xlsx").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_surveys("book.xlsx")


def test_a_sheet_is_chosen_after_the_files_name():
    book = workbook(Old=[HEADER, [2005, 1000, 0.3]], **{"New 2.0": [HEADER, ROW]})
    with pytest.raises(InputError, match=r'as in "book\.xlsx:Old"'):
        read_surveys(saved(book))
    book["New 2.0"].sheet_state = "hidden"
    assert read_surveys(Path(f"{saved(book)}:new 2.0")) == EXPECTED
    with pytest.raises(InputError, match="unknown sheet 'Olt'; did you mean 'Old'"):
        read_surveys("book.xlsx:Olt")


def test_sheets_are_chosen_in_commands_and_trial_files():
    saved(
        workbook(
            Low=[HEADER, [2005, 1000, 0.3]],
            High=[HEADER, ROW],
            East=[["year", "strikes"], [2015, 3]],
            West=[["year", "Sei"], [2015, 8]],
            Need=[["year", "need"], [2016, 7]],
        )
    )
    Path("mine.py").write_text("def block_limit(b): return b.estimates[0] + b.strikes.sum()\n")
    command = "limit --sla mine.py --need 999 --year 2016 --json --surveys book.xlsx:High"
    # A chosen heading leads to the one sheet that has it.
    for catches, strikes in [("book.xlsx:East", 3), ("book.xlsx --column strikes=Sei", 8)]:
        printed = mse(*f"{command} --catches {catches}".split()).out
        assert json.loads(printed)["block_limit"] == 3230 + strikes
    Path("t.toml").write_text(
        'format_version = 1\nname = "T"\nstock = "wg-fin"\npopulation.msyr = 0.01\n'
        'hunt.need = "book.xlsx:Need"\nhistory.surveys = { file = "book.xlsx:High" }\n'
    )
    (trial,) = load_trials("t.toml")
    assert (trial.history.surveys, trial.hunt.need.values) == (EXPECTED, (7,))


def test_a_last_column_with_no_heading_gets_a_warning():
    with pytest.warns(MseWarning, match=r"numbers under '\(column 4\)' are not read"):
        assert read_surveys(saved(workbook(Surveys=[HEADER, [*ROW, 2]]))) == EXPECTED


def test_a_sheet_that_differs_in_one_heading_gets_a_warning_unless_a_sheet_is_named():
    path = saved(workbook(Early=[HEADER, ROW], Late=[["Year", "Whales seen", "CV"], ROW]))
    with pytest.warns(MseWarning, match="not the similar sheet 'Late'"):
        assert read_surveys(path) == read_surveys(f"{path}:Early") == EXPECTED


def test_a_struck_through_row_gets_a_warning():
    book = workbook(Surveys=[HEADER, ROW])
    book["Surveys"]["B2"].font = openpyxl.styles.Font(strike=True)
    with pytest.warns(MseWarning, match="row 2 is read, although it is struck through"):
        assert read_surveys(saved(book)) == EXPECTED
