"""Which row is a table's header, for the readers and for commands that have several tables."""

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from mse import InputError, limit, read_catches
from support.expected import may_warn
from support.plugins import write

WORDS = ["year", "catch", "total", "M", "F", "bycatch", "lost", "Sei", "Area", "1", "2", "and"]
NOTES = st.lists(st.sampled_from(WORDS), min_size=2, max_size=7).map(" ".join)


def strikes_seen_by_limit(catches, **choices):
    """The strikes that an SLA is shown when `limit` reads this table."""
    seen = []

    def sla(block):
        seen.append(block.strikes.tolist())
        return 0

    write("s.csv", "year,estimate,cv\n2000,900,0.2\n")
    limit(sla, "s.csv", catches=catches, need=9, year=2004, **choices)
    return seen[0]


@settings(max_examples=25)
@example(["M F", "M F catch of year", "M F 1 and 2", "M F"], ";")
@given(st.lists(NOTES, min_size=4, max_size=4), st.sampled_from(",;\t|"))
@may_warn("the numbers under .* are not read")
def test_no_note_is_taken_for_the_header(notes, delimiter):
    rows = [f"{2001 + n};North;{3 + n};7;{note}" for n, note in enumerate(notes[:3])]
    lines = [f"About {notes[3]}", "Yr;Area;Sei;Hbk;Notes", *rows, f"Source: {notes[3]}"]
    write("c.csv", "\n".join(lines).replace(";", delimiter))
    choices = {"columns": {"strikes": "Sei"}, "where": {"Area": "North"}}
    assert [each.male + each.female for each in read_catches("c.csv", **choices)] == [3, 4, 5]
    assert strikes_seen_by_limit("c.csv", **choices) == [3, 4, 5]
    with pytest.raises(InputError, match=r"line 2: no column 'strikes'.* has 'Yr', 'Area'"):
        read_catches("c.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# Catch of walrus, revised\n# year calves cows\n1970 12 40\n", "line 2: no column 'str"),
        ("Total catch by year\nyear;calves\n1970;12\n", "line 2: no column 'strikes'"),
        ("when;taken;note\n1970;12;low catch that year\n", "no header was found"),
        ("when;taken\n1970;12\nThe catch of each year\n", "no header was found"),
    ],
)
def test_a_title_or_note_does_not_stand_in_for_an_incomplete_header(text, message):
    write("c.dat", text)
    for read in (read_catches, strikes_seen_by_limit):
        with pytest.raises(InputError, match=message):
            read("c.dat")


def test_a_header_of_chosen_headings_alone_is_found():
    write("c.csv", "Annual catch\nwhen;taken;zone\n2003;12;A\n2003;5;B\n")
    columns = {"catches.year": "when", "strikes": "taken"}
    assert strikes_seen_by_limit("c.csv", columns=columns, where={"zone": "B"}) == [5]


def test_spaces_mixed_with_tabs_still_separate_columns():
    write("c.dat", "year\tmale female\n2003\t1 2\n")
    assert strikes_seen_by_limit("c.dat") == [3]
