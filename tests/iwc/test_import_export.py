import csv
import io
import shlex
from pathlib import Path

import numpy as np
import pytest

from mse import load_trials
from mse.iwc.exporting import export_iwc_trial
from mse.iwc.importing import import_iwc_trial
from mse.model.conditioning.par_file import read_par
from mse.plugins.finding import resolve_sla
from mse.run.batch import Batch
from support.command import mse, refusal
from support.expected import NAMING_VALUE_REPLACED, may_warn
from support.iwc_files import exported, replace, set_options

IMPORT = ("iwc", "import", "iwc", "--out", "ours")
CYCLE = {"values": [0.5, 1.5], "shape": "cyclic", "period": 160}


def imported(*arguments):
    done = mse(*IMPORT, *arguments)
    assert done.status == 0, done
    return load_trials("ours/trial.toml")[0], done


def without_draws(**options):
    folder = exported("--conditioning")
    set_options(folder, **options)
    return folder


@pytest.mark.parametrize("name", ["GF01-1A", "GF03-4C", "GF04-2B", "GF06-1B", "GF07-2C", "GF08-1B"])
def test_the_import_of_an_export_is_the_same_trial(name):
    exported(trial=name)
    trial, done = imported()
    assert trial == load_trials(name)[0]
    assert {source.mark for source in trial.sources.values()} == {"IWC"}
    assert done.err == ""


@pytest.mark.parametrize(
    "settings",
    [
        {"changes.carrying_capacity": CYCLE, "population.density_lag": 10},
        {"changes.mortality": [1, 2], "surveys.bias": [1, 1.5]},
        {"history.catch_multiplier": {"values": [2, 1], "years": [1950, 1981], "shape": "step"}},
        {"hunt.bycatch": [3, 12], "hunt.bycatch_male_share": 0.2, "hunt.male_share": 0.3},
        {"hunt.need": {"values": [10, 40, 25], "years": [2016, 2050, 2090]}},
        {"years.horizon": 24, "population.msyl": 0.7, "hunt.block_years": 4},
    ],
)
@may_warn(NAMING_VALUE_REPLACED)
def test_other_settings_come_back_with_the_same_numbers(settings):
    trial = load_trials("GF02-2B", settings=settings)[0]
    export_iwc_trial(trial, "iwc", replicates=4)
    back = load_trials(str(import_iwc_trial("iwc", "ours").trial_file))[0]
    ours, again = (
        Batch(1, np.arange(1, 5)).outcome(resolve_sla("interim"), each) for each in (trial, back)
    )
    assert again.numbers.one_plus == pytest.approx(ours.numbers.one_plus, rel=1e-7)
    assert again.strikes == pytest.approx(ours.strikes, rel=1e-7)


def test_the_printed_command_repeats_the_original_run():
    exported("--seed", 1, "--sla", "interim")
    command = shlex.split(imported()[1].out.splitlines()[-1])[1:]
    assert mse(*command, "--out", "again").status == 0
    mse("run-trials", "--sla", "interim", "--trials", "GF01-2B", "-n", 20, "--out", "first")
    assert Path("again/summary.csv").read_text() == Path("first/summary.csv").read_text()


def test_values_stand_in_the_programs_lines_and_columns():
    folder = exported("--sla", "need", trial="GF07-4C")
    lines = (folder / "COPY.DAT").read_text().splitlines()
    assert (lines[0][36:46], lines[3][45:57]) == ("GF07-4C", "DRAWS.PAR")
    whole = {6: 20, 7: 100, 9: 1950, 10: 2016, 11: 6, 21: 5, 22: 5, 28: 2005, 47: 2023, 51: 12}
    assert {line: int(lines[line - 1][44:48]) for line in whole} == whole
    other = {31: 0.5, 57: 19, 58: 0.35, 59: 3, 60: 7, 68: 0.04, 83: 4, 84: 14, 86: 3.23, 98: 20}
    assert {line: float(lines[line - 1][45:54]) for line in other} == other
    manage = (folder / "MANAGE.DAT").read_text().splitlines()
    assert (manage[0][0], manage[1][0], manage[4][:4]) == (" ", "0", "   1")
    needs = (folder / "NEED.CSV").read_text().splitlines()[3:]
    assert (len(needs), needs[50], needs[110]) == (111, "50,38,38,38,38", "110,57,57,57,57")
    seeds = (folder / "RANDOM.NUM").read_text().splitlines()
    assert [len(line) for line in seeds] == [40] * 20
    assert all(int(line[at : at + 8]) < 0 for line in seeds for at in range(0, 40, 8))


def test_given_draws_are_exported_in_their_order():
    draws = exported() / "DRAWS.PAR"
    done = mse("iwc", "export", "--trial", "GF01-2A", "--parameters", draws, "--out", "second")
    assert done.status == 0
    assert read_par(Path("second/DRAWS.PAR")).digest == read_par(draws).digest


def test_files_as_they_really_are_read_like_clean_ones():
    folder = exported()
    replace(
        folder / "CATCHG.DAT", "1946", "1944\t-1\t-1\t-1\t-1\t-1\t-1\n1945 " + "-1 " * 6 + "\n1946"
    )
    set_options(folder, ICAT1=1944, CV1EST="0.35            # to be updated")
    for path in list(folder.iterdir()):
        unused = {
            "CATCHG.DAT": "\n# old\n1 more\n2007 2704.0 0.34\n",
            "MATRIXF.DAT": "1987 1100 0.35",
        }
        text = path.read_text() + unused.get(path.name, "")
        path.unlink()
        (folder / path.name.lower()).write_bytes(text.replace("\n", "\r\n").encode() + b"\x1a")
    assert imported()[0] == load_trials("GF01-2B")[0]


@pytest.mark.parametrize(
    ("options", "key", "values"),
    [
        ({"OPTK": 2}, "changes.carrying_capacity", {2016: 1, 2066: 0.75, 2116: 0.5}),
        ({"OPTK": 3}, "changes.carrying_capacity", {2016: 1, 2056: 1.5, 2096: 1}),
        ({"OPTM": 4}, "changes.mortality", {2048: 1, 2049: 0.5, 2081: 0.5, 2082: 1}),
        ({"OPTM": 1, "NYEAR": 50}, "changes.mortality", {2016: 1, 2066: 1.5}),
        ({"BIASF": 1.99}, "surveys.bias", {2005: 1, 2016: 1, 2041: 1.25, 2115: 1.99}),
        ({"BIAS": 1.5, "BIASF": 1.5}, "surveys.bias", {2021: 1.1, 2041: 1.5, 2115: 1.5}),
        ({"BIASH1": 0.72}, "surveys.bias", {1987: 0.72, 2005: 0.9, 2015: 1, 2115: 1}),
        ({"BIASC": 2.0, "ICATB": 1980}, "history.catch_multiplier", {1950: 2, 1980: 2, 1981: 1}),
        ({"BIASC": 2.0, "ICATB": 1914}, "history.catch_multiplier", {1950: 1}),
        ({"CANADA1": 2.0, "CANADAF": 12.0}, "hunt.bycatch", {2016: 2, 2066: 7}),
    ],
)
def test_options_become_schedules(options, key, values):
    without_draws(**options)
    trial, _ = imported()
    assert trial.scheduled(trial.settings()[key], values) == pytest.approx(list(values.values()))


def test_every_option_that_is_not_modelled_is_named():
    whole = ["ISTOCH", "OPMSYL", "OPTDD", "OPTA", "OPTI", "NY", "STRATG"]
    options = dict.fromkeys([*whole, "OPTDET", "OPTHC", "OPTCV", "OPTEE", "NEVENT"], 1)
    options |= {"OPTK": 5, "OPTM": 3, "SINDX": 2, "AREC": 5.0, "SELSUVF": 0.5, "ISTART": 1951}
    options |= {"OPTF": 2, "EVENT1": 100}
    without_draws(**options)
    message = refusal(*IMPORT)
    assert [name for name, value in options.items() if f" {name} = {value:g} " not in message] == []
    assert not Path("ours").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"IGSURV": 2032}, "IFREQ (the survey of 2032"),
        ({"IGSURV": 2033}, "IFREQ (the survey of 2033"),
        ({"IQUOTA": 1}, "IQUOTA"),
        ({"NEVENT": 5, "EVENTS": 5, "OPTK": 1}, "NEVENT"),
        ({"NEVENT": 5, "EVENTS": 5, "NYEAR": 60}, "NYEAR"),
        ({"DOF": "19"}, "reads 19 as 0.19"),
        ({"IFREQ": " 120"}, "line 51: IFREQ must lie within columns 45 to 48"),
        ({"CV1EST": ""}, "CV1EST must lie within"),
        ({"CV1EST": "0,35"}, "'0,35' is not a number"),
        ({"IFREQ": 0}, "surveys.interval"),
        ({"ICAT1": 1940}, "calls for 1940"),
        ({"NEEDI": 5}, "NEEDI is 5"),
    ],
)
def test_options_that_would_be_misread_or_act_differently_are_refused(options, message):
    without_draws(**options)
    assert message in refusal(*IMPORT)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("COPY.DAT", "0.6", "0.5", "prior on MSYL"),
        (
            "COPY.DAT",
            "interval             UNIFORM",
            "interval             BETA",
            "BETA prior",
        ),
        ("CATCHG.DAT", "2012 0.5 4.5 0", "2012 0.5 4.5 1", "bycatch in 2012"),
        ("CATCHG.DAT", "1960 0 0", "1960 -1 -1", "1960 has no record"),
        ("MATRIXF.DAT", "0  rows: partial", "1\n2015 465 0.35", "partial-presence"),
        ("MATRIXF.DAT", "0  rows: counts", "1\n2015 46 1", "count data"),
        ("MATRIXF.DAT", "0  rows: second index", "1\n2015 46 1", "second relative index"),
        ("MATRIXF.DAT", "2  rows", "1  rows", "count above it too small"),
        ("MATRIXF.DAT", "0.45", "0,45", "line 3"),
        ("NEED.CSV", "t,1,2,3,4\n", "", "expected t = 0"),
    ],
)
def test_data_that_are_not_modelled_are_refused(name, old, new, message):
    replace(without_draws() / name, old, new)
    assert message in refusal(*IMPORT)


def test_conditioning_and_the_sla_may_see_different_estimates():
    folder = without_draws()
    replace(folder / "CATCHG.DAT", "2007 4360", "2007 2704")
    replace(folder / "MATRIXF.DAT", "0  rows: first index", "2\n1990 12 0.3\n2000 15 0.2")
    replace(folder / "MATRIXF.DAT", "3230", "9999")
    trial, done = imported()
    assert [(s.year, s.estimate, s.kind, s.is_released) for s in trial.history.surveys][1:6] == [
        (1990, 12, "relative", False),
        (2000, 15, "relative", False),
        (2005, 3230, "absolute", True),
        (2007, 4360, "absolute", False),
        (2007, 2704, "excluded", True),
    ]
    assert "the prior is used" in done.err


@pytest.mark.parametrize("row", ["{};{};0;0;0", "{}\t{}\t0\t0\t0", '"{}","{}","0","0","0"'])
def test_the_need_file_may_come_from_a_danish_spreadsheet(row):
    rows = [row.format(t, f"{10 + min(t, 100) / 4}".replace(".", ",")) for t in range(111)]
    (without_draws() / "NEED.CSV").write_text("\n".join(["sep=;", "a", "b", "c", *rows]))
    assert imported()[0].hunt.need.values == (10, 35)


def test_the_need_is_never_invented():
    (without_draws() / "NEED.CSV").unlink()
    assert "--need 19,38" in refusal(*IMPORT)
    trial, done = imported("--need", "19,40")
    assert (trial.hunt.need.values, trial.sources["hunt.need"].mark) == ((19, 40), "user")
    assert "DRAWS.PAR is not beside" in done.err


def test_the_draws_must_fit_the_run_stream_and_their_probability_counts():
    folder = exported("--set", "surveys.partial_probability=0.3")
    (folder / "DRAWS.PAR").rename("other.par")
    exported("--overwrite", trial="GF01-1B")
    assert "MSYR 0.025" in refusal(*IMPORT, "--parameters", "other.par")
    exported("--overwrite")
    trial, done = imported("--parameters", "other.par")
    assert trial.surveys.partial_probability == 0.3
    assert "the draws' value is used" in done.err
    rows = list(csv.DictReader(io.StringIO(Path("ours/draws.csv").read_text())))
    assert [row["draw"] for row in rows] == [str(number) for number in range(1, 21)]


@pytest.mark.parametrize(
    "setting",
    [
        "changes.msyr=[1, 0.5]",
        "changes.carrying_capacity=[1, 0.7]",
        "changes.capacity_step_sd=0.1",
        "births.multiplier=0.7",
        "births.lognormal_sd=0.2",
        "events.size=0.055",
        "events.every=4",
        "events.offset=false",
        "hunt.overdue_rule=none",
        "hunt.bycatch=[1, 5, 1]",
        "hunt.block_years=13",
        "hunt.need=0",
        "population.model=de-la-mare",
        "surveys.release_lag=1",
        "surveys.repeat_below=0.5",
        "surveys.bias=[1, 2, 1]",
        "years.horizon=200",
    ],
)
@pytest.mark.filterwarnings("ignore:.*replaces a value that names")
def test_a_setting_that_the_program_cannot_express_is_refused_by_name(setting):
    done = mse("iwc", "export", "--trial", "GF07-2B", "--set", setting, "--out", "iwc")
    assert (done.status, done.out) == (2, "")
    assert f"{setting.split('=')[0]} = " in done.err.partition("cannot express")[2]
    assert not Path("iwc").exists()


def test_the_survival_offset_does_not_matter_to_an_export_without_events():
    plain = (exported() / "COPY.DAT").read_text()
    changed = exported("--set", "events.offset=false", "--overwrite") / "COPY.DAT"
    assert changed.read_text().split("\n")[2:] == plain.split("\n")[2:]


def test_the_program_is_not_given_data_that_it_would_condition_differently():
    Path("s.csv").write_text("year,estimate,cv,kind\n2005,3230,.44,absolute\n2015,465,.35,partial")
    options = ["iwc", "export", "--trial", "GF01-2B", "--set", "history.surveys=s.csv", "-n", 2]
    assert "partial-presence" in refusal(*options, "--out", "iwc", "--conditioning")
    assert "MATRIXF.DAT is left out" in mse(*options, "--out", "iwc").err
    assert Path("iwc/DRAWS.PAR").exists()
    assert not Path("iwc/MATRIXF.DAT").exists()


def test_no_file_is_replaced_unasked():
    folder = exported()
    exported()
    before = (folder / "COPY.DAT").read_text()
    assert "--overwrite" in refusal("iwc", "export", "--trial", "GF02-2B", "--out", folder)
    assert (folder / "COPY.DAT").read_text() == before
    imported()
    Path("ours/trial.toml").write_text("mine")
    assert "--overwrite" in refusal(*IMPORT)


def test_an_export_is_one_trial_of_a_size_that_the_program_holds():
    export = ("iwc", "export", "--out", "iwc", "--trial")
    assert "names 12 trials" in refusal(*export, "GF01-*")
    assert "5,000" in refusal(*export, "GF01-1A", "-n", 5001)
    assert "mse iwc answer" in refusal(*export, "GF01-1A", "--sla", "lwFc")
