"""The Python API refuses arguments of a wrong type, and accepts whatever it returns itself."""

import inspect
import io
import random
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import mse
from slas.fixed import Constant
from support.expected import NAMING_VALUE_REPLACED, may_warn
from support.iwc_files import exported

# Only the package calls these: an SLA's author overrides the first two.
NOT_CALLED_BY_USERS = r"SLA\.(block_limit|explain)$|Account\.of|Frontier\.of$"


def public_functions():
    found = {}
    for module in (mse, mse.abundance, mse.figures, mse.scaa):
        for value in (getattr(module, name) for name in module.__all__):
            members = inspect.getmembers(value) if inspect.isclass(value) else [("-", value)]
            for name, member in members:
                if (inspect.isfunction(member) or inspect.ismethod(member)) and name[0] != "_":
                    found[member.__qualname__] = member
    return {name: each for name, each in found.items() if not re.search(NOT_CALLED_BY_USERS, name)}


FUNCTIONS = public_functions()
ARGUMENTS = [
    (name, argument)
    for name, function in FUNCTIONS.items()
    for argument in inspect.signature(function).parameters
    if argument != "self"
]


def wrong_values(argument, default, generator):
    """Values that no argument of this name can take. They do not depend on its annotation."""

    def nested(depth):
        if not depth:
            return generator.choice([object(), 1j, b"lwFc", Ellipsis, np, io.StringIO("year")])
        inner = nested(depth - 1)
        return generator.choice([[inner], (inner, inner), ["lwFc", inner], [1, inner]])

    values = [nested(depth) for depth in (0, 0, 0, 1, 1, 2, 3)]
    values += [{nested(0)}, np.array([1j, 2j]), iter([nested(1)])]
    if isinstance(default, bool) or argument == "progress":
        return [*values, "no", "False", 2, 0.5, [], [False]]
    values += [True, np.True_]
    if default is inspect.Parameter.empty and argument != "trial":
        values += [None]
    if argument in ("replicates", "replicate", "seed", "jobs", "year", "points", "curve_points"):
        values += ["40", 40.5, float("nan"), float("inf"), [True, False]]
    if argument in ("bounds", "settings", "vary", "axes", "years", "where", "precision", "need"):
        values += [pd.DataFrame({"year": [2020], "estimate": [3000]})]
    if argument in ("bounds", "settings", "changes", "vary", "axes", "years", "where", "floors"):
        values += ["14", 14, {1.5: object()}]
    return values


def call_with(name, argument, value):
    """Call a function with one argument. The check must come before it misses the others."""
    function = FUNCTIONS[name]
    is_method = "self" in inspect.signature(function).parameters
    return function(*[None] * is_method, **{argument: value})


def test_the_search_for_public_functions_finds_each_kind():
    assert {"run_trials", "Results.bands", "Trial.from_settings", "plot_zeh", "fit"} <= {*FUNCTIONS}


@pytest.mark.parametrize("name", dict(ARGUMENTS))
def test_a_wrong_type_is_refused_with_an_example_of_the_right_one(name):
    generator = random.Random(name)
    for argument, parameter in inspect.signature(FUNCTIONS[name]).parameters.items():
        if argument == "self":
            continue
        # The two methods that take a setting's key share one check.
        caller = "" if argument == "key" else rf"{name}\(\): "
        form = rf"^{caller}{argument} must be .+, not .+\. Example: {argument}=.+$"
        for value in wrong_values(argument, parameter.default, generator):
            with pytest.raises(mse.InputError, match=form) as refusal:
                call_with(name, argument, value)
            assert "--" not in str(refusal.value)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: mse.compare(["lwFc", "interim"]),
            "compare(): results must be the Results of a run, text or a path, not ['lwFc', "
            "'interim']. Example: results=\"my-run\", or to run SLAs and compare them, "
            'sla=["lwFc", "interim"]',
        ),
        (
            lambda: mse.run_trials("lwFc", overwrite="no"),
            "run_trials(): overwrite must be True or False, not the text 'no'. Example: "
            "overwrite=True",
        ),
        (
            lambda: mse.import_iwc_trial("COPY.DAT", "out", need="19"),
            "import_iwc_trial(): need must be a list in which each item is a number, not the text "
            "'19'. Example: need=[19, 38]",
        ),
        (
            lambda: mse.Results("my-run"),
            'to read a results folder, call mse.open_results("my-run")',
        ),
        (
            lambda: mse.load_trials("GF01-1C")[0].setting("interval"),
            "unknown setting 'interval'; did you mean 'surveys.interval'?",
        ),
    ],
)
def test_the_wording_of_refusals(call, message):
    with pytest.raises(mse.InputError) as refusal:
        call()
    assert str(refusal.value) == message


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda made: made.replicates(sla=[]), "no SLA was named"),
        (lambda made: made.replicates(sla={}), "no SLA was named"),
        (lambda made: mse.compare(made, trials=Path("grid.toml")), "unknown trial 'grid.toml'"),
        (lambda made: mse.compare(made, floor=10**400), "floor must be a number"),
        (lambda _: mse.tune("lwFc", curve_points=-1), "curve_points must be a whole number from 0"),
    ],
)
def test_unusable_values_of_the_right_type_are_refused(results, call, words):
    with pytest.raises(mse.InputError, match=words):
        call(results)


def test_an_unknown_or_surplus_argument_is_still_pythons_own_error():
    with pytest.raises(TypeError, match="unexpected keyword argument 'replicas'"):
        mse.run_trials("lwFc", replicas=40)
    with pytest.raises(TypeError, match="positional arguments but 3 were given"):
        mse.run_trials("lwFc", "GF01-1C", 40)


@pytest.fixture(scope="module")
def rare():
    return mse.load_trials("GF01-1C")[0].with_settings({"surveys.interval": 15})


@pytest.fixture(scope="module")
def results(rare):
    return mse.run_trials(["lwFc", Constant(strikes=5)], rare, replicates=40, jobs=1)


def test_other_forms_of_numbers_and_lists_give_the_same_results(results, rare):
    again = mse.run_trials(
        pd.Series(["lwFc", "constant,strikes=5"]),
        (trial for trial in [rare]),
        replicates=np.float64(40),
        seed=np.int32(1),
        jobs=1.0,
        overwrite=None,
        settings=[],
        check=np.True_,
        progress=0,
        out=Path("again"),
    )
    assert again.summary.equals(results.summary)
    forms = [range(2, 4), np.array([2.0, 3.0]), pd.Series([2, 3]), {2, 3}, iter([2, 3])]
    for form in forms:
        assert results.replicates("lwFc", replicates=form).replicate.tolist() == [2, 3]


@may_warn(NAMING_VALUE_REPLACED, "animals caught before 1950", "age 15 acts as 14")
def test_settings_take_arrays_and_the_settings_of_another_trial(rare):
    assert rare.with_settings({"hunt.need": np.array([10, 20])}).hunt.need.values == (10, 20)
    assert rare.with_settings({"hunt.need": {2016: 19, 2050: 38}}).hunt.need.years == (2016, 2050)
    assert rare.with_settings(pd.Series({"surveys.interval": 8})).surveys.interval == 8
    assert mse.load_trials("GF01-1C", settings=rare.settings()) == [rare]
    assert mse.Trial.from_settings(rare.name, rare.settings(), sources=rare.sources) == rare


def test_the_trials_of_results_keep_their_changed_settings(results):
    (trial,) = mse.load_trials(mse.open_results(results).trials)
    assert trial.surveys.interval == 15


def test_results_are_chosen_by_the_objects_that_were_run(results, rare):
    wanted = results.replicates("constant,strikes=5", "GF01-1C")
    opened = mse.open_results(results.folder)
    for trials in (rare, [rare], results.trials):
        assert opened.replicates(Constant(strikes=5), trials).equals(wanted)
    assert mse.explain(opened, sla="lwFc", trial=[rare], replicate=1).trial == "GF01-1C"
    assert mse.compare(opened, sla=[Constant(strikes=5), "lwFc"], trials=rare).baseline != "lwFc"
    axes = mse.figures.plot_population(opened, [rare], sla=Constant(strikes=5))
    assert axes.get_title() == "constant,strikes=5 on GF01-1C"
    grid = pyplot.subplots(2, 3)[1]
    assert mse.figures.plot_zeh(opened, None, axes=grid, references=None) == list(grid.flat)
    pyplot.close("all")
    with pytest.raises(mse.InputError, match="a trial GF01-1C with other settings"):
        opened.replicates(trials=mse.load_trials("GF01-1C"))


@may_warn("has no effect on conditioning")
def test_draws_are_passed_on_from_conditioning_and_from_results(results, rare):
    conditioning = mse.condition(results.trials, replicates=40)
    for draws in (conditioning, conditioning.draws, results.parameters()):
        again = mse.run_trials("lwFc", rare, parameters=draws, jobs=1)
        assert again.replicates().D10.to_numpy() == pytest.approx(results.replicates("lwFc").D10)


def test_a_tuning_stands_for_its_sla():
    tuning = mse.tune("constant", "GF01-1C", bounds=np.array([1, 200]), replicates=200, jobs=1)
    made = mse.run_trials([tuning, "zero"], "GF01-1C", replicates=40, jobs=1)
    assert made.slas == [tuning.sla.label, "zero"]
    for sla in (tuning, tuning.sla):
        assert set(made.replicates(sla).sla) == {tuning.sla.label}
        assert mse.compare(made, baseline=sla).baseline == tuning.sla.label
        assert mse.explain(made, sla=sla).sla == tuning.sla.label
        account = mse.limit(sla, made.trials["GF01-1C"].history.surveys, need=500, year=2019)
        assert account.block_limit == pytest.approx(6 * tuning.value)


def test_tables_that_were_read_are_passed_on(rare):
    frame = pd.DataFrame({"year": [2019, 2020], "estimate": [9, 3000], "cv": 0.4})
    surveys = mse.read_surveys(frame, where={"year": np.array([2020])})
    catches = mse.read_catches(rare.history.catches)
    account = mse.limit("interim", iter(surveys), need=50, year=2025, catches=catches)
    assert account.block_limit == pytest.approx(6 * 0.02 * 3000 * np.exp(-1.645 * 0.4))
    tables = {"history.catches": catches, "history.surveys": mse.read_surveys(rare.history.surveys)}
    assert rare.with_settings(tables) == rare


def test_an_imported_trial_and_a_list_of_one_stand_for_a_trial():
    imported = mse.import_iwc_trial(exported(), "imported")
    assert mse.load_trials(imported) == mse.load_trials([imported.trial_file]) == [imported.trial]
    mse.export_iwc_trial(mse.load_trials("GF01-2B"), "again", replicates=20)
    assert Path("again/COPY.DAT").read_text() == Path("iwc/COPY.DAT").read_text()
