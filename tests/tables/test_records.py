"""The readers, and `limit`, accept what the readers return."""

from pathlib import Path

import pandas as pd
import pytest

from mse import InputError, limit, load_trials, read_catches, read_surveys
from support.expected import may_warn
from support.plugins import write

SURVEYS = """\
year,estimate,cv,alpha,kind,series,seen_by_sla
1995,0,,61.5,,new,
2001,1500,1200%,,partial,new,
2003,800,0.3,,excluded,new,no
2003,1.234,0.25,,relative,cues,
2008,2100,0.2,,,new,
2008,2600,0.4,,,new,
"""
CATCHES = "year,male,female,unknown,male bycatch,female bycatch\n2007,1,5,1,0,2\n2009,0,0,0,3,0\n"


@may_warn("2008 has 2 estimates", "the list of catches has no rows")
def test_every_field_is_carried_over():
    write("s.csv", SURVEYS)
    write("c.csv", CATCHES)
    surveys, catches = read_surveys("s.csv"), read_catches("c.csv", male_share=0.1)
    assert [each.cv for each in surveys] == [None, 12, 0.3, 0.25, 0.2, 0.4]
    assert read_surveys(surveys) == surveys
    assert read_surveys(list(surveys), where={"kind": "relative"}) == surveys[3:4]
    assert read_catches(catches) == catches
    assert read_catches([]) == ()


@may_warn(
    "2008 has 2 estimates",
    "not seen by SLAs, so left out",
    "has no rows for 2008",
    "starts only in 2007",
)
def test_limit_takes_records_as_it_takes_files():
    def sla(block):
        return block.estimates.sum() + block.alphas[0] + block.strikes.sum()

    write("s.csv", SURVEYS)
    write("c.csv", CATCHES)
    account = limit(sla, read_surveys("s.csv"), catches=read_catches("c.csv"), need=999, year=2010)
    assert account.block_limit == 1500 + 2100 + 61.5 + 7


def test_a_setting_takes_a_table_in_any_form():
    write("c.csv", "year,strikes\n2015,6\n")
    for table in ("c.csv", Path("c.csv"), pd.read_csv("c.csv"), read_catches("c.csv")):
        (trial,) = load_trials("GF01-1B", settings={"history.catches": table})
        assert [(each.year, each.female) for each in trial.history.catches] == [(2015, 3)]
    with pytest.raises(InputError, match="put the sheet after the file's name"):
        load_trials("GF01-1B", settings={"history.catches": {"file": "c.xlsx", "sheet": "A"}})


def test_other_lists_are_refused():
    write("c.csv", CATCHES)
    with pytest.raises(InputError, match="the list of surveys, headings: no column 'estimate'"):
        read_surveys(read_catches("c.csv"))
    with pytest.raises(InputError, match="the list of surveys holds no surveys"):
        read_surveys([])
    with pytest.raises(InputError, match="a list in which each item is a record"):
        read_surveys([(2005, 3230, 0.44)])
