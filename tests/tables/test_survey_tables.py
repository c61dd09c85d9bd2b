from pathlib import Path

import pytest

from mse.definition.history import Survey
from mse.definition.history_tables import read_surveys
from mse.errors import InputError, MseWarning

EXPECTED = (Survey(year=2005, estimate=3230, cv=0.44), Survey(year=2015, estimate=465, cv=0.35))
HEADER = "year,estimate,cv\n"
ROWS = "2005,3230,0.44\n2015,465,0.35\n"
CLEAN = HEADER + ROWS
DANISH = "År;Bestand;CV\n2005;3.230;0,44\n2015;465;0,35\n"


def read(text, encoding="utf-8", **options):
    Path("surveys.csv").write_bytes(text.encode(encoding))
    return read_surveys("surveys.csv", **options)


FORMS = {
    "clean": CLEAN,
    "danish": DANISH,
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and a two-word heading": "year\testimate\tcv\tdata series\n" + ROWS.replace(",", "\t"),
    "aligned": "year  estimate    cv\n2005      3230  0.44\n2015       465  0.35\n",
    "numpy": "# year estimate cv\n2.005e+03 3.23e+03 4.4e-01\n2.015e+03 4.65e+02 3.5e-01\n",
    "spaces after commas": "Year, Estimate, CV, Ship kind\n" + ROWS.replace(",", ", "),
    "sep line": "sep=;\n" + DANISH,
    "crlf and ctrl-z": CLEAN.replace("\n", "\r\n") + "\x1a",
    "cr": CLEAN.replace("\n", "\r"),
    "usual names": "Survey Year,Abundance (whales),C.V.\n" + ROWS,
    "letter for a name": "yr,N,CV\n" + ROWS,
    "season beside year": "season,yr,N,CV\nJul,2005,3230,.44\nAug,2015,465,.35\n",
    "title": 'Fin whales, by year\n"Source: IWC, 2017",,\n\n' + CLEAN,
    "comments": "# year,estimate,cv\n" + CLEAN.replace("2015", "#2010,900,0.3\n2015"),
    "blank and NA rows": CLEAN.replace("2015", ",,\n\nNA,NA,NA\n2010,NA,NA\n2011,-,\n2015"),
    "reordered": 'cv,notes,estimate,year\n0.35,,465,2015\n0.44,"two\nlines",3230,2005\n',
    "trailing delimiters": HEADER + ROWS.replace("\n", ",\n"),
    "remark past the header": DANISH.replace("0,44", "0,44;fly"),
    "quoted thousands": CLEAN.replace("3230", '"3,230"'),
    "quoted decimal commas": HEADER + '2005,3.230,"0,44"\n2015,465,"0,35"\n',
    "spaced thousands": CLEAN.replace("3230", "3\u202f230"),
    "both marks": DANISH.replace("3.230", "3.230,00"),
    "thousands in years": DANISH.replace("2005", "2.005"),
    "thousands by the delimiter": "year;estimate;cv\n2005;3.230;44%\n2015;465;35 %\n",
    "percent heading": "year,estimate,CV (%)\n2005,3230,44\n2015,465,35\n",
    "percent suffix": "year,estimate,cv_pct\n2005,3230,44\n2015,465,35%\n",
    "one percent sign": CLEAN.replace("0.44", "44%"),
    "write.csv": '"","year","estimate","cv"\n"1",2005,3230,0.44\n"2",NA,NA,NA\n"3",2015,465,0.35\n',
    "write.table": '"year" "estimate" "cv"\n"2" 2005 3230 0.44\n"7" 2015 465 0.35\n',
    "write.table unquoted": "year\testimate\tcv\n1\t2005\t3230\t0.44\n2\t2015\t465\t0.35\n",
    "total and notes": CLEAN + "Total,3695,\n\nSource: IWC, 2017\n1) provisional\nBoth aerial\n",
    "label like a total": "area,year,estimate,cv,alpha\n"
    + "".join(f"Total area,{row},\n" for row in ROWS.split()),
    "platform as type": "year,estimate,cv,type\n" + ROWS.replace("\n", ",aerial\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_read_like_the_clean_file(form):
    assert read(FORMS[form]) == EXPECTED


@pytest.mark.parametrize(
    "encoding",
    ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "mac_roman"],
)
def test_encodings(encoding):
    assert read(DANISH, encoding) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("3230", "3.230"), "line 2, column 'estimate': '3.230' is ambiguous"),
        (DANISH.replace("3.230", "3,230"), "'3,230' is ambiguous"),
        ("year\testimate\tcv\n2005\t3,230\t44%\n", "ambiguous"),
        (CLEAN.replace("3230", "3,230"), "line 2: the row has 4 cells"),
        (HEADER + "2005,3230,0,44\n2015,465,0,35\n", "line 2: the row has 4 cells"),
        ("estimate,year,cv\n1,100,1987,0.35\n2,230,2005,0.44\n", "the row has 4 cells"),
        ("year,estimate,cv,notes\n2005,3,230,\n", "230 could be"),
        ("year,estimate,cv,notes\n2005,3,130,0.44,\n2015,465,0.35,\n", "the row has 5 cells"),
        (CLEAN.replace("0.44", "44"), "line 2, column 'cv': 44 could be a percentage"),
        (HEADER + "2005,3230,6\n", "write 6% for a CV of 0.06, or 600%"),
        (CLEAN.replace("cv", "cv (%)"), "line 3, column 'cv (%)': 0.35 could be"),
        (CLEAN.replace("estimate", "estimate ('000s)"), "scaled values"),
        (CLEAN.replace("cv", "CV²"), "no column 'cv'"),
        (CLEAN.replace("cv", "se"), "not on the log scale"),
        (CLEAN.replace("cv", "sd"), "the header has 'year', 'estimate', 'sd'"),
        ("year,estimate,cv,CV\n2005,3230,0.44,0.5\n", "could be the cv column"),
        (CLEAN.replace("2005", "05"), "'05' is not a calendar year"),
        (CLEAN.replace("2015", "2012/15"), "line 3, column 'year'"),
        (CLEAN.replace("2015", "ca. 2015"), "line 3, column 'year'"),
        (CLEAN.replace("465", "465¹"), "not a number"),
        (CLEAN.replace("465", "4_65"), "not a number"),
        (CLEAN.replace("465", "1e999"), "too large"),
        (CLEAN.replace("465", "46%"), "percentage does not belong"),
        (CLEAN.replace("465", "-465"), "line 3, column 'estimate': the value must be 0 or more"),
        (CLEAN.replace("465", "NA"), "line 3, column 'estimate': the survey has no estimate"),
        (CLEAN.replace("2015", ""), "the survey has no year"),
        (CLEAN.replace("0.35", ""), "line 3, column 'cv': an estimate above zero needs a cv"),
        (CLEAN.replace("465", "0"), "line 3: a zero estimate needs its alpha"),
        ("year,estimate,lci,uci\n2005,3230,4000,9000\n", "with the estimate between them"),
        ("year,estimate,lci\n2005,3230,2000\n", "both its 95% limits"),
        ("year,estimate,lci (90%),uci (90%)\n2005,3230,2000,5000\n", "scaled values"),
        (CLEAN + "2020;500;0.3\n", "line 4"),
        (CLEAN + "Mean,1847,0.4\n2020,500,0.3\n", "line 4"),
        (CLEAN + "\n" + CLEAN, "line 5"),
        (CLEAN + "\nyear,estimate,cv,kind\n2020,5,0.3,relative\n", "data above the header"),
        ('year,estimate,cv,note\n2005,3230,0.44,"\n2015,465,0.35,"\n', "line 2: a quotation mark"),
        ("year,estimate,cv,kind\n2005,3230,0.44,absolte\n", "did you mean 'absolute'?"),
        ("year,estimate,cv,seen_by_sla\n2005,3230,0.44,maybe\n", "neither yes nor no"),
        (ROWS, "no header was found"),
        (HEADER, "holds no surveys"),
        ("\n\n", "is empty"),
    ],
)
def test_doubtful_tables_are_refused_with_the_place(text, message):
    with pytest.raises(InputError, match=r"^surveys\.csv") as refusal:
        read(text)
    assert message in str(refusal.value)


def test_bare_percentages_are_read_with_a_warning():
    with pytest.warns(MseWarning, match="read as percentages"):
        assert read(HEADER + "2005,3230,44\n2015,465,35\n") == EXPECTED


def test_a_cv_may_exceed_one():
    assert read(CLEAN.replace("0.44", "1.234"))[0].cv == 1.234
    assert read(CLEAN.replace("0.44", "1200%"))[0].cv == 12
    with pytest.warns(MseWarning, match="read as 1000%"):
        assert read(CLEAN.replace("0.44", "10"))[0].cv == 10


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,estimate,cv,seen_by_sal\n2005,3230,0.44,no\n", "did you mean 'seen_by_sla'"),
        ("year,n,Nc,cv\n2005,12,3230,0.44\n", "'n' is read as the estimate"),
        (HEADER + "2005,3.23,0.44\n", "thousands separator"),
    ],
)
def test_suspect_tables_warn(text, message):
    with pytest.warns(MseWarning) as notes:
        read(text)
    assert message in str(notes[0].message)


def test_kinds_zeros_and_what_slas_see():
    assert read(
        "year,estimate,cv,α,Type,series,Seen by SLA\n"
        "2007,1.234,0.2,,Relative,cues,yes\n"
        "2007,0.987,0.2,,Relative,boats,\n"
        "2007,0,0,98.6,,,\n"
        "2001,500,0.3,,partial,,FALSE\n"
    ) == (
        Survey(year=2001, estimate=500, cv=0.3, kind="partial", seen_by_sla=False),
        Survey(year=2007, estimate=0, alpha=98.6),
        Survey(
            year=2007, estimate=0.987, cv=0.2, kind="relative", series="boats", seen_by_sla=False
        ),
        Survey(
            year=2007, estimate=1.234, cv=0.2, kind="relative", series="cues", seen_by_sla=False
        ),
    )


def test_alternative_series_are_never_mixed():
    text = (
        "series,year,estimate,cv,kind\n"
        "old,2005,3230,0.44,\nnew,2006,9800,0.62,\ncues,2007,2,0.3,relative\n"
    )
    assert [survey.estimate for survey in read(text, series="new")] == [9800, 2]
    with pytest.raises(InputError, match="'old', 'new'"):
        read(text)
    with pytest.raises(InputError, match="did you mean 'new'"):
        read(text, series="neww")
    with pytest.raises(InputError, match="belongs to no series"):
        read(text.replace("old", ""), series="new")
    with pytest.raises(InputError, match="names no series"):
        read(CLEAN, series="new")
