"""A value in the wrong unit gets a warning or a refusal by every route. A real one does not."""

import json
import re
import warnings
from pathlib import Path

import attrs
import pytest

from mse import InputError, MseWarning, Trial, load_trials, open_results, run_trials
from mse.definition.declaring import declare, declared_settings, implausibility
from mse.definition.distribution import PriorSetting
from mse.definition.grids import parse_settings, shipped_grids
from mse.definition.quantities import Quantity
from mse.definition.schedule import Schedule
from mse.definition.setting_warnings import warn_of_settings
from mse.definition.settings import SETTINGS
from mse.definition.trial import changed_trial, checked_setting
from mse.definition.units import FRACTION
from mse.errors import recorded_warnings
from support.command import mse, refusal

# A usual value of each numeric setting, by the mistake that a user could make with it.
# fmt: off
FRACTIONS = {
    "population.msyr": 0.01, "population.msyl": 0.6, "population.survival_density_share": 0.5,
    "priors.adult_survival": [0.9, 0.99], "priors.additional_cv": [0, 0.05],
    "priors.least_calf_survival": 0.4, "priors.msyr": [0.01, 0.07],
    "priors.initial_depletion": [0.5, 0.9], "priors.final_depletion": [0.2, 0.4],
    "priors.die_off": [0, 0.2], "priors.high_catch_share": [0, 0.5], "priors.loss_rate": [0, 0.1],
    "surveys.cv": 0.08, "surveys.partial_probability": 0.5, "surveys.repeat_below": 0.5,
    "hunt.male_share": 0.4, "hunt.bycatch_male_share": 0.6, "hunt.use": [0.3, 0.9],
    "hunt.use_spread": 0.1, "hunt.carryover_cap": 0.05, "events.size": 0.05,
    "births.noise_autocorrelation": 0.3, "births.lognormal_sd": 0.25,
    "changes.capacity_step_sd": 0.1, "visitors.probability": 0.5, "visitors.cv": 0.3,
    "visitors.strike_share": 0.4, "de_la_mare.depensation": 0.1, "rmp.mortality": [0.04, 0.07],
}
# For each factor, the size of what it multiplies.
FACTORS = {
    "history.catch_multiplier": 40, "surveys.bias": 3000, "births.multiplier": 0.15,
    "changes.carrying_capacity": 800, "changes.msyr": 0.07, "changes.mortality": 0.05,
}
DURATIONS_AND_AGES = {
    "years.horizon": 100, "population.max_age": 20, "population.density_lag": 2,
    "priors.calving_interval": [2, 4], "priors.parturition_age": [5, 12], "surveys.interval": 10,
    "surveys.release_lag": 2, "hunt.block_years": 6, "hunt.overdue_years": [10, 20],
    "hunt.carryover_blocks": 3, "events.windows": [50], "events.every": 5, "events.later_every": 25,
    "changes.capacity_step_years": 10, "de_la_mare.maturity_width": 3,
    "de_la_mare.selectivity": [4, 8],
}
CALENDAR_YEARS = {
    "years.start": 1950, "years.management": 2016, "history.loss_years": [1950, 1980],
    "history.die_off_years": [1999], "priors.anchor_year": 2005, "surveys.first_year": 2023,
}
# The usual value, and a mistaken one.
OTHERS = {
    "priors.carrying_capacity": ([0, 20_000], [0, 20]),
    "surveys.partial_probability_prior": ([3, 3], [0.25, 0.75]),
    "surveys.partial_share": ([3, 7], [0.5, 0.9]),
    "surveys.cv_degrees_of_freedom": (19, 0.35),
    "hunt.need": (19, 0.02), "hunt.agreed_limits": ([19], [0.02]), "hunt.bycatch": (2, 5000),
    "births.noise_sd": (3.4, 25), "visitors.number": (3000, 3),
    "de_la_mare.growth": ([0.2, -3, 3], [20, -3, 3]), "de_la_mare.juvenile_decay": (2, 50),
    "de_la_mare.senescence": ([0.2, 50], [50, 0.2]),
    "rmp.maturity": ([7, 1.2], [7, 10]), "rmp.recruitment": ([7, 1.2], [7, 10]),
}
# fmt: on


def mapped(function, value):
    return [function(each) for each in value] if isinstance(value, list) else function(value)


def slips():
    """(key, the right value, a mistaken one, whether the message can give the right one)"""
    for key, value in (FRACTIONS | {key: [1, 0.5] for key in FACTORS}).items():
        yield key, value, mapped(lambda number: 100 * number, value), True
    for key, size in FACTORS.items():
        yield key, [1, 0.5], [size, size / 2], True
        yield key, 1, size, False
        yield key, [1, 0.7], [0, -30], True
    for key, value in DURATIONS_AND_AGES.items():
        yield key, value, mapped(lambda years: 2016 + years, value), False
    for key, value in CALENDAR_YEARS.items():
        yield key, value, mapped(lambda year: year % 100, value), False
    for key, (value, mistaken) in OTHERS.items():
        yield key, value, mistaken, False
    yield "priors.adult_survival", [0.9, 0.99], [0.01, 0.1], True
    yield "priors.adult_survival", [0.9, 0.99], [0.9, 99], True
    yield "priors.calving_interval", [2, 4], [0.25, 0.5], True


def objection(key, value):
    """The refusal of one setting's value, or else its warning, or else None."""
    try:
        return implausibility(checked_setting(key, value), SETTINGS[key])
    except InputError as error:
        return str(error)


def warnings_of(function, *arguments, **options):
    with recorded_warnings() as messages:
        function(*arguments, **options)
    return messages


def test_the_slips_cover_every_numeric_setting():
    numeric = {key for key, setting in SETTINGS.items() if setting.metadata["quantities"]}
    assert {key for key, *_ in slips()} == numeric


@pytest.mark.parametrize(("key", "right", "mistaken", "can_be_told"), list(slips()))
def test_a_usual_slip_is_caught_and_the_right_value_is_not(key, right, mistaken, can_be_told):
    assert objection(key, right) is None
    message = objection(key, mistaken)
    assert message.endswith(SETTINGS[key].metadata["meaning"])
    if can_be_told:
        assert f"Did you mean {right}?" in message


@pytest.mark.parametrize(
    "change", [{"hunt.carryover_cap": 1.5}, {"hunt.need": 1500}, {"hunt.agreed_limits": [900]}]
)
def test_nothing_is_suggested_if_no_usual_slip_explains_the_value(change):
    trial = load_trials("GF01-1B")[0].with_settings({"hunt.use": 0.5}, name="mine")
    (message,) = warnings_of(trial.with_settings, change)
    assert "did you mean" not in message.lower()


@pytest.mark.parametrize(
    "kind", [int, float | None, tuple[float, ...], Schedule, PriorSetting, tuple[tuple[int], ...]]
)
def test_a_numeric_setting_cannot_be_declared_without_its_unit_and_range(kind):
    for field in (declare("A new setting."), attrs.field()):
        section = attrs.define(type("New", (), {"__annotations__": {"x": kind}, "x": field}))
        with pytest.raises(TypeError, match=r"New\.x holds numbers"):
            declared_settings(section)


def test_a_plausible_range_must_lie_inside_the_possible_one():
    with pytest.raises(TypeError, match="inside the others"):
        Quantity(FRACTION, (0, 2), possible=(0, 1))


@pytest.mark.parametrize(
    ("mean", "sd", "is_refused", "words"),
    [
        (4, 2, True, "Did you mean a mean of 0.04 and an sd of 0.02?"),
        (4, 0.02, True, "Did you mean a mean of 0.04?"),
        (0.04, 2, False, "almost uniform from 0.01 to 0.06; write a percentage"),
        (0.15, 0.05, False, "its mean, 0.15, lies far outside its range"),
    ],
)
def test_a_normal_prior_in_the_wrong_unit(mean, sd, is_refused, words):
    prior = {"distribution": "normal", "mean": mean, "sd": sd, "range": [0.01, 0.06]}
    with pytest.raises(InputError) if is_refused else pytest.warns(MseWarning) as caught:
        load_trials("swa-humpback", settings={"priors.msyr": prior})
    assert words in str(caught.value if is_refused else caught[0].message)


@pytest.mark.parametrize(
    ("grid", "key", "yearly"),
    [
        ("evaluation", "hunt.need", [19, 38]),
        ("enp-gray", "hunt.need", [140, 280]),
        ("wg-humpback", "hunt.need", [10, 20]),
        ("evaluation", "hunt.agreed_limits", [19, 19, 25]),
        ("wg-humpback", "hunt.agreed_limits", [10]),
    ],
)
def test_a_blocks_total_for_a_yearly_value(grid, key, yearly):
    trial = load_trials(grid=grid)[0].with_settings({"hunt.block_years": 6}, name="mine")
    trial.with_settings({key: yearly})
    (message,) = warnings_of(trial.with_settings, {key: [6 * each for each in yearly]})
    assert f"6 years, did you mean {yearly if yearly[1:] else yearly[0]}?" in message


def test_a_blocks_total_of_bycatch():
    rows = "".join(f"{year},10,{12 if year > 2010 else 0}\n" for year in range(1950, 2016))
    Path("catches.csv").write_text("year,strikes,bycatch\n" + rows)
    (trial,) = load_trials("GF01-1B", settings={"history.catches": "catches.csv"})
    trial.with_settings({"hunt.bycatch": 20})
    with pytest.warns(MseWarning, match=r"hunt\.bycatch: 72 in 2016 .* did you mean 12\?"):
        trial.with_settings({"hunt.bycatch": 72})


@pytest.mark.parametrize(
    ("abundance", "strikes", "need", "survival", "calving", "parturition", "capacity"),
    [
        pytest.param(16_800, 55, [67, 201], [0.95, 0.9995], [2.5, 7], [13, 29], 31e3, id="bowhead"),
        pytest.param(1_300, 0.4, [2, 6], [0.95, 0.995], [2.5, 4], [15, 26], 4e4, id="small hunt"),
        pytest.param(5_100, 150, [164, 328], [0.85, 0.95], [1, 2], [4, 10], 1e5, id="minke"),
        pytest.param(515_000, 440, 1500, [0.85, 0.97], [1, 2], [5, 12], 2e6, id="large hunt"),
        pytest.param(200, 0, [0.5, 5], [0.9, 0.99], [1.5, 4], [6, 12], 500, id="small gray stock"),
    ],
)
def test_other_stocks_get_no_warning(
    abundance, strikes, need, survival, calving, parturition, capacity
):
    rows = "".join(f"{year},{strikes}\n" for year in range(1950, 2016))
    Path("catches.csv").write_text("year,strikes\n" + rows)
    Path("surveys.csv").write_text(f"year,estimate,cv\n2005,{abundance},0.2\n")
    settings = {
        "history.catches": "catches.csv",
        "history.surveys": "surveys.csv",
        "hunt.need": need,
        "population.max_age": 35,
        "priors.adult_survival": survival,
        "priors.calving_interval": calving,
        "priors.parturition_age": parturition,
        "priors.carrying_capacity": [1, capacity],
    }
    mine = load_trials("GF01-1B")[0].with_settings({}, name="mine")
    assert warnings_of(load_trials, mine, settings=settings) == []


@pytest.mark.parametrize("grid", shipped_grids())
def test_the_shipped_grids_give_no_warning(grid):
    trials = load_trials(grid=grid)
    # A grid is read only once, so another test may have had its warnings.
    assert warnings_of(warn_of_settings, trials) == []
    assert warnings_of(load_trials, trials) == []


def test_the_template_gives_no_warning():
    mse("init")
    assert warnings_of(load_trials, load_trials("grid.toml")) == []


def own_file(line):
    text = f'format_version = 1\nstock = "wg-fin"\nname = "own-{{msyr}}{{need}}"\n{line}\n'
    Path("own.toml").write_text(text)
    return "own.toml"


def test_a_source_does_not_excuse_an_implausible_value():
    with pytest.warns(MseWarning, match=r"^own\.toml: changes\.msyr: 0\.025 is outside"):
        load_trials(own_file('changes.msyr = { value = 0.025, source = "paper" }'))
    with pytest.warns(MseWarning, match=r"^own\.toml: hunt\.agreed_limits: 133 in 2016"):
        load_trials(own_file('hunt.agreed_limits = { value = [133], source = "IWC" }'))


@pytest.mark.parametrize(
    "change",
    [
        "changes.msyr=0.025",
        "hunt.agreed_limits=[19,120]",
        "population.msyr=0.025",
        "births.noise_autocorrelation=0.5",
        "changes.mortality={2016=1,20500=2}",
    ],
)
def test_every_route_gives_the_same_warning_and_stores_it(change):
    with warnings.catch_warnings(action="default"):
        done = mse("list", "trials", "GF01-1B", "--set", change)
    (message,) = [line.removeprefix("warning: ") for line in done.err.splitlines()]
    settings, (trial,) = parse_settings([change]), load_trials("GF01-1B")
    assert warnings_of(load_trials, "GF01-1B", settings=settings) == [message]
    assert warnings_of(load_trials, trial, settings=settings) == [message]
    assert warnings_of(trial.with_settings, settings) == [message]
    changed = changed_trial(trial, settings)
    assert warnings_of(run_trials, "zero", changed, replicates=20, jobs=1, out="out") == [message]
    assert warnings_of(open_results, "out") == [message]


def test_every_route_refuses_an_absurd_value():
    settings, (trial,) = {"changes.carrying_capacity": [8000, 2000]}, load_trials("GF01-1B")
    for route in (
        lambda: load_trials("GF01-1B", settings=settings),
        lambda: load_trials(own_file("changes.carrying_capacity = [8000, 2000]")),
        lambda: trial.with_settings(settings),
        lambda: run_trials("zero", Trial.from_settings("mine", trial.settings() | settings)),
    ):
        with pytest.raises(InputError, match=r"write a factor.*Did you mean \[1, 0\.25\]\?"):
            route()
    assert "write a factor" in refusal("run-trials", "--sla", "zero", "--set", "surveys.bias=120")


def test_a_name_misleads_only_while_it_stands_for_another_value():
    (trial,) = load_trials("GF01-1B")
    renamed = trial.with_settings({"population.msyr": 0.03}, name="mine")
    assert warnings_of(load_trials, renamed) == []
    changed = changed_trial(trial, {"population.msyr": 0.03}).with_settings({}, name="other")
    assert warnings_of(load_trials, changed) == []
    changed = changed_trial(changed_trial(trial, {"population.msyr": 0.03}), {"surveys.cv": 0.2})
    with pytest.warns(MseWarning, match=r"GF01-1B stands for 0\.01"):
        load_trials(changed)
    assert warnings_of(changed.with_settings, {"population.msyr": 0.01}) == []


def test_equal_trials_from_python_are_flagged():
    (trial,) = load_trials("GF01-1B")
    with pytest.warns(MseWarning, match="GF01-1B and copy are one trial under 2 names"):
        load_trials([trial, trial.with_settings({}, name="copy")])


def test_a_folder_with_a_value_that_is_now_refused_opens_and_reports():
    run_trials("interim", "GF01-1B", replicates=20, jobs=1, out="out")
    manifest = json.loads(Path("out/manifest.json").read_text("utf-8"))
    manifest["trials"]["GF01-1B"]["settings"]["changes.capacity_step_years"] = 2030
    Path("out/manifest.json").write_text(json.dumps(manifest), "utf-8")
    assert "at most 1000" in objection("changes.capacity_step_years", 2030)
    assert len(open_results("out").replicates()) == 20
    assert mse("report", "out").status == 0


@pytest.mark.parametrize("need", [{2050: 38, 2016: 21}, {"2016": 21, "2050": 38}])
def test_a_schedule_may_be_given_as_values_by_year(need):
    trial = load_trials("GF01-1B")[0].with_settings({"hunt.need": need}, name="mine")
    assert trial.scheduled(trial.hunt.need, [2016, 2026, 2050, 2100]) == [21, 26, 38, 38]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ("surveys.cv=0.2", '={"surveys.interval": 8}'),
        ({3: 0.2}, "a dictionary of values by name, not {3: 0.2}"),
        ({"hunt.need": {2016: 19, "shape": "step"}}, "has both years and 'shape' as keys"),
        ({"hunt.need": {2016: "19"}}, "leave out the quotes"),
        ({"hunt.need": {0: 19, 50: 38}}, "must be calendar years"),
        ({"hunt.need": {2016.5: 19}}, "unknown key '2016.5'"),
    ],
)
def test_changes_in_the_wrong_form_are_refused(changes, words):
    with pytest.raises(InputError, match=re.escape(words)):
        load_trials("GF01-1B")[0].with_settings(changes)
    with pytest.raises(InputError, match=re.escape(words)):
        load_trials("GF01-1B", settings=changes)


def test_the_list_of_settings_gives_units_and_ranges():
    listed = " ".join(mse("list", "settings").out.split())
    entry = listed.partition("changes.msyr 1 ")[2].partition("changes.mortality")[0]
    assert "Unit: factor. Plausible: 0.2 to 2. Must be at least 0 and at most 4." in entry
