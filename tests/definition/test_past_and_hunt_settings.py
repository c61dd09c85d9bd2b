"""What a trial file may say of priors, past deaths, covariances and the hunt, and what not."""

import pytest

from mse import InputError, MseWarning, load_trials
from mse.definition.distribution import Distribution

MATRIX = "year,2005,2007\n2005,0.1936,0.1\n2007,0.1,0.2025\n"


@pytest.fixture
def load(tmp_path):
    def load(line, table=MATRIX):
        (tmp_path / "table.csv").write_text(table)
        head = 'format_version = 1\nstock = "wg-fin"\nhunt.need = 19\n'
        msyr = "" if "priors.msyr" in line else "population.msyr = 0.02\n"
        (tmp_path / "mine.toml").write_text(head + msyr + line)
        return load_trials(tmp_path / "mine.toml")[0]

    return load


def test_a_prior_takes_a_distribution_beside_its_source(load):
    trial = load(
        'priors.msyr = { distribution = "log-uniform", range = [0.01, 0.07], source = "paper" }'
    )
    assert trial.priors.msyr == Distribution(distribution="log-uniform", range=(0.01, 0.07))
    assert trial.sources["priors.msyr"].mark == "paper"
    assert load("priors.initial_depletion = 1").priors.initial_depletion == (1, 1)


@pytest.mark.parametrize(
    "table",
    [
        MATRIX,
        "year,2005,2007\n2005,0.1936,\n2007,0.1,0.2025\n",
        "Year;2007;2005\n2007;0,2025;0,1\n2005;;0,1936\n",
        '"year","X2005","X2007"\n2005,0.1936,0.1\n2007,0.1,0.2025\n',
        '"","2005","2007"\n"2005",0.1936,0.1\n"2007",0.1,0.2025\n',
    ],
    ids=["whole", "half", "in Danish, backwards", "R's frame", "R's matrix"],
)
def test_a_covariance_table_reads_as_people_save_it(load, table):
    (matrix,) = load('history.survey_covariance = "table.csv"', table).history.survey_covariance
    assert (matrix.years, matrix.matrix) == ((2005, 2007), ((0.1936, 0.1), (0.1, 0.2025)))


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (MATRIX.replace("2007,0.1,", "2007,0.11,"), "not symmetric"),
        (MATRIX.replace("0.1,", "0.3,").replace("0.1\n", "0.3\n"), "not positive definite"),
        (MATRIX.replace("2007", "2015"), "needs one absolute estimate above zero"),
        (MATRIX.replace("2005,2007", "2005,2008"), "one column headed 2007"),
        (
            "year,2005,2007\n2005,2019809,1\n2007,1,3849444\n",
            "covariances of the estimates' logarithms",
        ),
        ("year,2005,2007\n2005,1,\n2007,,1\n", "write 0 for no covariance"),
        ("year,2005,2007,2009\n2005,1,0,0\n2007,0,1,0\n", "no row for that year"),
    ],
)
def test_a_faulty_covariance_table_is_refused(load, table, words):
    with pytest.raises(InputError, match=words):
        load('history.survey_covariance = "table.csv"', table)


NORMAL = 'priors.additional_cv = { distribution = "normal", range = [0, 0.3]'


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (NORMAL + ", mean = 0.1 }", "needs 'sd'"),
        (NORMAL + ", mean = 10, sd = 0.1 }", "check their units"),
        (NORMAL.replace("normal", "log-uniform") + " }", "a range above 0"),
        (NORMAL.replace("normal", "lognormal") + " }", "unknown choice 'lognormal'"),
        (NORMAL.replace("range", "value") + " }", "did you mean 'range'"),
        ("priors.additional_cv = 0.3", r"for one fixed value, write \[0.3, 0.3\]"),
        ("priors.adult_survival = []", "must be given"),
        ("priors.msyr = [1, 7]", "write a percentage as a fraction"),
        ("priors.msyr = []", "population.msyr: must be given"),
        ("priors.initial_depletion = 0", "must reach above 0"),
        ("priors.initial_depletion = 1\npriors.carrying_capacity = [9000, 9000]", "a plain range"),
        ("priors.final_depletion = 0.5\nsurveys.first_year = 2015", r"history.surveys = \[\]"),
        ("priors.final_depletion = 0.5\nhistory.surveys = []", "an estimate for its first block"),
        ("history.surveys = []", "give priors.final_depletion"),
        ("priors.die_off = 0.2", "needs history.die_off_years"),
        ("priors.die_off = 0.2\nhistory.die_off_years = [2016]", "from 1951 to 2015"),
        ("priors.loss_rate = 1.71", "at most 0.9"),
        ("priors.loss_rate = 0.1\nhistory.loss_years = [1800, 1900]", "no strikes to act on"),
        ('history.high_catches = "table.csv"', "under the 9 of history.catches"),
        ('priors.initial_depletion = 1\npopulation.model = "de-la-mare"', "cannot be combined"),
        ('population.model = "rmp"', "needs priors.final_depletion"),
        ('rmp.density_acts_on = "mortality"', 'needs population.model = "rmp"'),
        ("hunt.use = 26", "write a percentage as a fraction"),
        ("hunt.use = 0.9\nhunt.use_spread = 0.2", "at most 0.1"),
        ("hunt.agreed_limits = 19", "must be a list"),
    ],
)
def test_a_setting_that_could_not_act_is_refused(load, line, words):
    with pytest.raises(InputError, match=words):
        load(line, "year,strikes\n2015,3\n")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("hunt.carryover_cap = 0.5", "needs a hunt.use under 1"),
        ("priors.high_catch_share = 1", "needs history.high_catches"),
        ("population.msyr = 0.02\npriors.msyr = [0.01, 0.04]", "priors.msyr takes its place"),
    ],
)
def test_an_idle_setting_gets_a_warning(load, line, words):
    with pytest.warns(MseWarning, match=words):
        load(line)
