"""Agreement with numbers from the IWC's control program (see tests/data/README.md)."""

import numpy as np
import pytest

import mse
from mse.compiled.streams import Streams
from mse.model.biology import Biology
from mse.model.closed_loop import run_closed_loop
from mse.model.conditioning.posterior import sample_posterior
from mse.model.draws import Draws
from mse.model.world import World
from mse.plugins.finding import resolve_sla
from mse.plugins.kinds import caller_for
from mse.run.replay import parameter_columns
from support.engine import DATA, MSYR_CODES, iwc_draws, iwc_table, trial

TRAJECTORIES = iwc_table("trajectories")
CASES = {
    "no-strikes": ("zero", {}),
    "need-B": ("need", {}),
    "need-B-18-year-surveys": ("need", {"surveys.interval": 18}),
    "need-B-five-percent-events": ("need", {"events.size": 0.05, "events.every": 5}),
}


@pytest.mark.parametrize("msyr", MSYR_CODES)
@pytest.mark.parametrize(
    "name", ["resilience", "compensation", "birth_rate_at_k", "max_birth_rate"]
)
def test_closed_forms(msyr, name):
    biology = Biology.of(iwc_draws(msyr), trial(f"GF01-{MSYR_CODES[msyr]}B").population)
    theirs = iwc_table("draws").query("msyr == @msyr")[name]
    np.testing.assert_allclose(getattr(biology, name), theirs, rtol=4e-5)


@pytest.mark.parametrize(("age", "survival", "msyl"), [(12, 0.9461, 0.44853), (7, 0.9663, 0.51266)])
def test_mature_female_msyl_is_the_one_that_the_program_prints(age, survival, msyl):
    draws = Draws(
        parturition_age=[age],
        calf_survival=[0.8],
        adult_survival=[survival],
        carrying_capacity=[5000],
        initial_one_plus=[3000],
        additional_cv=[0],
    )
    levels = Biology.of(draws, trial("GF01-2B").population).mature_female_levels(0.6)
    # The program prints the survival rate to four decimals.
    assert levels.at_msyl / levels.capacity == pytest.approx(msyl, abs=5e-5)


@pytest.mark.parametrize(("case", "msyr"), TRAJECTORIES.groupby(["case", "msyr"]).groups)
def test_trajectories(case, msyr):
    sla, settings = CASES[case]
    results = mse.run_trials(
        sla, f"GF01-{MSYR_CODES[msyr]}B", settings=settings, parameters=DATA / "iwc-draws.csv"
    )
    ours = results.trajectories(replicates=range(1, 6)).set_index(["replicate", "year"])
    theirs = TRAJECTORIES.query("case == @case and msyr == @msyr").set_index(["draw", "year"])
    for column in ("one_plus", "mature_females"):
        gaps = np.abs(ours[column].loc[theirs.index].to_numpy() - theirs[column])
        assert (gaps <= np.maximum(1, 0.0005 * theirs[column])).all()


@pytest.mark.parametrize("name", ["GF01-1B", "GF03-1B"])
def test_their_surveys_give_their_strikes(name):
    theirs = iwc_table("interim-replay").query("trial == @name").pivot(index="year", columns="draw")

    class RecordedSurveys(World):
        def surveyor(self, _):
            return self

        def observe(self, _, table, row):
            table.estimates[row] = theirs["estimate"].loc[table.years[row]]
            table.cvs[row] = theirs["cv"].loc[table.years[row]]

    world = RecordedSurveys(trial(name), iwc_draws(0.01, 6), Streams(1, np.arange(1, 7)))
    ours = run_closed_loop(trial(name), world, caller_for(resolve_sla("interim")))
    surveyed = theirs["estimate"].dropna().index
    assert ours.surveys.years[4:].tolist() == surveyed.tolist()
    np.testing.assert_allclose(ours.strikes, theirs["strikes"].astype(float), atol=0.02, rtol=0)
    their_numbers = theirs["one_plus"].to_numpy(float)
    gaps = np.abs(ours.numbers.one_plus[:-1] - their_numbers)
    assert (gaps <= np.maximum(1, 0.0005 * their_numbers)).all()


@pytest.mark.parametrize("msyr", MSYR_CODES)
def test_posterior(msyr):
    chosen, streams = trial(f"GF01-{MSYR_CODES[msyr]}B"), Streams(1, np.arange(1, 8001))
    ours = parameter_columns(chosen, World(chosen, sample_posterior(chosen, streams), streams))
    # Four standard errors of their 400 draws and our 8,000, for these 96 comparisons.
    allowed = 4 * np.sqrt(1 / 400 + 1 / 8000)
    for row in iwc_table("posterior").query("msyr == @msyr").itertuples():
        values = ours[row.parameter]
        assert abs(values.mean() - row.mean) < allowed * row.sd, row
        for share, quartile in ((0.25, row.lower_quartile), (0.75, row.upper_quartile)):
            assert (values < quartile).mean() < share + allowed * np.sqrt(3 / 16), row
            assert (values <= quartile).mean() > share - allowed * np.sqrt(3 / 16), row


def test_closed_loop_statistics():
    theirs = iwc_table("interim-statistics")
    ours = mse.run_trials("interim", list(theirs["trial"]), replicates=4000).replicates()
    for row in theirs.itertuples():
        values = ours.loc[ours["trial"] == row.trial, row.statistic]
        for share, point in ((0.05, row.lower5), (0.5, row.median), (0.95, row.upper5)):
            # Their order statistic of 400 must fall near that share of our distribution.
            allowed = 3.5 * np.sqrt(share * (1 - share) * (1 / 400 + 1 / 4000))
            # They print strikes to two decimals, which shows where many replicates tie.
            assert (values < point - 1e-4).mean() < share + allowed, row
            assert (values <= point + 1e-4).mean() > share - allowed, row
