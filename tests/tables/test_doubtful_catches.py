"""Tables and settings that can be read, but probably not as their author meant."""

import pandas as pd
import pytest

import mse
from support.plugins import write


@pytest.mark.parametrize("unit", ["tonnes", "t", "cumulative", "per block"])
def test_a_heading_in_another_unit_is_refused(unit):
    with pytest.raises(mse.InputError, match="another unit"):
        mse.read_catches(write("c.csv", f"year,Catch ({unit})\n2000,180\n"))


def test_a_sum_that_includes_its_own_total_gets_a_warning():
    file = write("c.csv", "year,West,East,All\n2000,1,2,3\n2001,4,0,4\n")
    with pytest.warns(mse.MseWarning, match="'All' seems to include the other columns"):
        mse.read_catches(file, columns={"strikes": "West+East+All"})
    with pytest.warns(mse.MseWarning, match="'All' seems to include the other columns"):
        mse.read_catches(file, columns={"strikes": "All+East", "ignore": "*"})


def test_a_closing_total_is_compared_with_the_rows():
    rows = "year,strikes\n2000,10\n2001,8\nTotal,"
    with pytest.warns(mse.MseWarning, match="line 4: the total is 25, but the rows add up to 18"):
        assert mse.read_catches(write("c.csv", f"{rows}25")) == mse.read_catches(
            write("right.csv", f"{rows}18")
        )


def test_a_male_share_is_refused_for_catches_that_are_already_divided():
    catches = mse.read_catches(write("c.csv", "year,strikes\n2000,10\n"))
    with pytest.raises(mse.InputError, match="already read"):
        mse.read_catches(catches, male_share=0.2)


def test_with_settings_takes_a_series_and_says_where_a_table_goes():
    (trial,) = mse.load_trials("GF01-1C")
    changed = trial.with_settings({"hunt.need": pd.Series({2016: 19, 2050: 36})}, name="mine")
    assert changed.scheduled(changed.hunt.need, [2033, 2060]) == [27.5, 36]
    with pytest.raises(mse.InputError, match="load_trials"):
        trial.with_settings({"history.surveys": "surveys.csv"})


@pytest.mark.parametrize(
    ("reader", "text", "name"),
    [
        (mse.read_surveys, "year,estimate,cv,status\n2005,900,0.3,partial", "kind"),
        (mse.read_surveys, "year,estimate,cv,Use in SLA\n2005,900,0.3,no", "seen_by_sla"),
        (mse.read_catches, "year,strikes,Sex of whale\n2005,1,F", "sex"),
    ],
)
def test_labels_under_an_unusual_heading_get_a_warning(reader, text, name):
    with pytest.warns(mse.MseWarning, match=f"is not read, but looks like the column '{name}'"):
        reader(write("table.csv", text))


def test_changed_settings_leave_no_false_statement():
    (trial,) = mse.load_trials("GF02-2B")
    rare = trial.with_settings({"surveys.interval": 20}, name="rare")
    assert rare.description == f"{trial.description}; but surveys.interval = 20"
    with pytest.raises(mse.InputError, match="cannot use a series' years"):
        trial.with_settings({"hunt.agreed_limits": pd.Series({2019: 10, 2020: 12})})
    with pytest.warns(mse.MseWarning, match="no event occurs, yet events.offset still raises"):
        trial.with_settings({"events.size": 0.5, "events.every": 101})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("year,Catch (excl. struck and lost)\n2000,10", "brackets are not taken into account"),
        ("Catches in thousands\nyear,catch\n2000,10", "line 1 mentions thousands"),
        ("Cumulative catch\nyear,catch\n2000,10", "line 1 says 'Cumulative catch'"),
        ("year,catch\n2000,10\nNote: excludes struck and lost", "line 3 says 'Note: excludes"),
        ("year,catch,notes\n2000,10,\n2001,19,quota", "line 3 says 'quota'"),
        ("Strikes per six-year block\nyear,catch\n2000,10", "line 1 mentions per six-year block"),
        (",Total,,Bycatch\nyear,male,female,unknown\n2005,3,4,11", "the 'Bycatch' above it is not"),
    ],
)
def test_words_that_may_change_the_meaning_get_a_warning(text, words):
    with pytest.warns(mse.MseWarning, match=words):
        mse.read_catches(write("c.csv", text))
    assert mse.read_catches(write("d.csv", "year,Catch (no. of whales)\n2000,10"))[0].male == 5


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (",Abundance,90% CI,\nyear,estimate,lower,upper\n2005,3000,1500,6000", "'90% CI' above it"),
        ("year,estimate,cv,notes\n2005,900,0.3,\n2007,800,0.3,Superseded", "2007 is read, altho"),
        ("year,estimate,cv\n2015,2215,0.41%", "the CV is read as 0.0041, which is too small"),
        (
            "year,estimate,cv,kind\n2015,4300,0.3,absolute\n2016,70,0.3,relative\n2020,75,0.3,",
            "line 4: a blank kind is read as 'absolute'",
        ),
        ("year,estimate,cv,method\n2005,900,0.3,relative index", "2005 is read as absolute"),
        ("year,estimate,cv,unit\n2005,32,0.3,thousands", "'unit' says 'thousands'"),
    ],
)
def test_words_beside_an_estimate_get_a_warning(text, words):
    with pytest.warns(mse.MseWarning) as warned:
        mse.read_surveys(write("s.csv", text))
    assert any(words in str(each.message) for each in warned)


@pytest.mark.parametrize("row", ["2001,All areas,9", "2001,Annual,9", "2003,quota,19"])
def test_a_row_that_is_not_a_catch_is_refused(row):
    with pytest.raises(mse.InputError, match="would count as catches"):
        mse.read_catches(write("c.csv", f"year,label,strikes\n2001,hunt,9\n{row}"))


def test_an_update_that_erases_strikes_gets_a_warning():
    main = write("c.csv", "year,strikes\n2013,20\n2014,21\n2015,9\n")
    update = write("u.csv", "year,strikes,bycatch\n2014,0,5\n")
    settings = {"history.catches": {"file": str(main), "updated_by": str(update)}}
    with pytest.warns(mse.MseWarning) as warned:
        mse.load_trials("GF01-1B", settings=settings)
    assert any("has no strikes for 2014" in str(each.message) for each in warned)


@pytest.mark.parametrize(
    ("key", "doubtful", "added", "words"),
    [
        ("surveys.bias", {2030: 1.2, 2060: 1.5}, {2029: 1}, "is 1.2 before 2030 too"),
        ("changes.carrying_capacity", {2050: 0.5, 2116: 0.5}, {2016: 0.5}, "0.5 before 2050"),
        ("history.catch_multiplier", {1949: 1, 1950: 2, 1970: 2}, {1971: 1}, "at 2 after 1970"),
    ],
)
def test_a_schedule_that_holds_beyond_its_years_gets_a_warning(key, doubtful, added, words):
    with pytest.warns(mse.MseWarning, match=words):
        mse.load_trials("GF01-1B", settings={key: doubtful})
    mse.load_trials("GF01-1B", settings={key: dict(sorted((doubtful | added).items()))})


@pytest.mark.parametrize(
    ("label", "words"), [("high", "several scenarios are read as one"), ("tonnes", "says 'tonnes'")]
)
def test_a_doubtful_label_in_a_schedule_gets_a_warning(label, words):
    need = write("need.csv", f"year,need,scenario\n2016,19,low\n2050,40,{label}\n")
    with pytest.warns(mse.MseWarning) as warned:
        mse.load_trials("GF01-1B", settings={"hunt.need": str(need)})
    assert any(words in str(each.message) for each in warned)


def test_a_yearly_list_of_need_gets_a_warning():
    with pytest.warns(mse.MseWarning) as warned:
        mse.load_trials("GF01-1B", settings={"hunt.need": [20] * 6 + [40] * 6})
    assert any("12 values are spread evenly over the 100" in str(each.message) for each in warned)
