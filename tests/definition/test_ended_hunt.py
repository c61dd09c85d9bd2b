"""A catch table that stops before management starts, and changes that correct a trial file."""

from pathlib import Path

import pytest

from mse import InputError, MseWarning, load_trials, read_catches
from mse.definition.trial_file import read_grid
from support.command import mse, refusal
from support.plugins import write

STOCK = """\
format_version = 1
years = { start = 1960, management = 2000 }
history = { catches = CATCHES, surveys = "s.csv" }
population.msyr = 0.02
surveys = { first_year = 2003, interval = 6, cv = 0.3 }
hunt.need = 4
[priors]
adult_survival = [0.9, 0.98]
calving_interval = [2, 3]
parturition_age = [6, 12]
carrying_capacity = [1000, 9000]
additional_cv = [0, 0.2]
"""


def stock(catches):
    write("c.csv", "year,strikes\n1960,40\n1971,8\n")
    write("s.csv", "year,estimate,cv\n1998,1200,0.2\n")
    write("t.toml", STOCK.replace("CATCHES", catches))
    return Path("t.toml")


def test_complete_to_gives_the_later_years_no_catch():
    (trial,) = load_trials(stock('{ file = "c.csv", complete_to = 1999 }'))
    totals = {each.year: each.male + each.female for each in trial.history.catches}
    assert totals == {1960: 40, 1971: 8} | dict.fromkeys(range(1972, 2000), 0)
    assert read_catches("c.csv", complete_to=1999) == trial.history.catches


@pytest.mark.parametrize(
    ("year", "message"),
    [
        ("1965", "complete_to: .* the table goes on to 1971"),
        ("1971", "must end in 1999"),
        ("true", "complete_to: .* must be a whole number"),
    ],
)
def test_a_wrong_year_is_refused(year, message):
    with pytest.raises(InputError, match=message):
        load_trials(stock(f'{{ file = "c.csv", complete_to = {year} }}'))


@pytest.mark.parametrize("catches", ['"c.csv"', '"absent.csv"'])
def test_a_fault_that_a_change_corrects_is_not_refused(catches):
    path = stock(catches)
    with pytest.raises(InputError, match=r"history\.catches"):
        read_grid(path, {}, {"hunt.need": 5})
    completed = read_catches("c.csv", complete_to=1999)
    (trial,) = read_grid(path, {}, {"history.catches": completed})
    assert trial.history.catches == completed


def test_the_refusal_gives_a_form_that_works_with_set():
    stock('"c.csv"')
    advice = 'history.catches = { file = "FILE", complete_to = 1999 }'
    assert advice in refusal("list", "trials", "--grid", "t.toml")
    change = advice.replace("FILE", "c.csv")
    done = mse("list", "trials", "--grid", "t.toml", "--set", change)
    assert (done.status, done.err) == (0, "")


@pytest.mark.parametrize(
    ("update", "words"),
    [
        ("1971,8\n", "no bycatch for 1971, so the main table's number becomes 0"),
        ("", "has 1972–1998"),
    ],
)
def test_an_update_that_erases_bycatch_or_leaves_a_gap_gets_a_warning(update, words):
    path = stock('{ file = "c.csv", updated_by = "new.csv" }')
    write("c.csv", "year,strikes,bycatch\n1960,40,0\n1971,8,2\n")
    write("new.csv", f"year,strikes\n{update}1999,0\n")
    with pytest.warns(MseWarning, match=words):
        load_trials(path)


def test_an_update_gets_the_main_table_s_choice_of_columns_and_rows():
    choices = 'where = { nation = "A" }, columns = { strikes = "landed+missed" }'
    path = stock(f'{{ file = "c.csv", updated_by = "new.csv", {choices} }}')
    write("c.csv", "year,landed,missed,nation\n1960,5,1,A\n1998,2,0,A\n")
    write("new.csv", "year,landed,missed,nation\n1998,70,0,B\n1999,7,3,A\n")
    (trial,) = load_trials(path)
    assert [each.male + each.female for each in trial.history.catches] == [6, 2, 10]
