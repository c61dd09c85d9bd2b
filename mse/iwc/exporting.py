"""Export a trial and its posterior draws as the input files of the IWC's control program."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from mse._util.arguments import DEFAULT_REPLICATES, check_seed, option, whole_number
from mse._util.files import FilePath
from mse._util.public_calls import public
from mse.compiled.streams import Streams
from mse.definition.distribution import Distribution, PriorSetting
from mse.definition.history import Survey
from mse.definition.schedule import Schedule
from mse.definition.settings import SETTINGS
from mse.definition.trial import Trial, describe_value, msyr_range
from mse.errors import InputError, unknown, warn
from mse.iwc import data_files, run_stream
from mse.iwc import run_stream_options as options
from mse.iwc.data_files import NEED_YEARS_BEYOND, CatchFile, Estimate, find_file, write_files
from mse.iwc.run_stream import NAME_LENGTH, Prior, RunStream, parse_run_stream
from mse.model.biology import Biology
from mse.model.calendar import Calendar
from mse.model.conditioning.draws_checks import check_given_draws
from mse.model.conditioning.draws_table import read_given_draws
from mse.model.conditioning.par_file import FIELDS
from mse.model.conditioning.posterior import sample_posterior
from mse.model.conditioning.problem import ConditioningProblem
from mse.model.conditioning.solving import past_of
from mse.model.draws import Draws
from mse.model.surveys import partial_probabilities
from mse.tables.frames import FileOrFrame

MOST_REPLICATES = 5000
_SEEDS_PER_REPLICATE = 5


PARAMETER_FILE = "DRAWS.PAR"
CONDITIONING_FILE = "MATRIXF.DAT"
# The sizes of the program's arrays.
_MOST_PAST_YEARS = 449
_MOST_SURVEY_AGE = 39
_MOST_ESTIMATES = 22
_AGES = range(3, 40)
# A nine-character field of the run-stream holds a number to about this relative precision.
_TOLERANCE = 1e-6
# Settings that are not compared with the run-stream. The catches, surveys and need are written to
# separate files, and the priors affect only conditioning.
_NOT_COMPARED = ("history.catches", "history.survey", "hunt.need", "priors.")
# These priors also affect the simulation, and the program's .PAR file has no column for them.
_SIMULATION_PRIORS = ("priors.die_off", "priors.loss_rate")
_NAMES_OF_PRIORS = {
    "msyr": "MSYR",
    "adult_survival": "adult survival",
    "calving_interval": "calving interval",
    "parturition_age": "age at maturity",
    "additional_cv": "additional CV",
    "carrying_capacity": "carrying capacity",
}
# Each key is a setting that has no effect while the setting that it maps to is zero.
_UNUSED_IF_ZERO = {
    "history.loss_years": "priors.loss_rate",
    "hunt.bycatch_male_share": "hunt.bycatch",
    "hunt.carryover_blocks": "hunt.carryover_cap",
    "births.noise_autocorrelation": "births.noise_sd",
    "events.later_every": "events.windows",
    "events.offset": "events.size",
    "changes.capacity_step_years": "changes.capacity_step_sd",
    "visitors.number": "visitors.probability",
    "visitors.cv": "visitors.probability",
    "visitors.strike_share": "visitors.probability",
}


@public(trial='mse.load_trials("GF01-1C")[0]')
def export_iwc_trial(
    trial: Trial,
    out: FilePath,
    *,
    sla: str = "weighted-interim",
    replicates: int | None = None,
    seed: int = 1,
    parameters: FileOrFrame | None = None,
    conditioning: bool = False,
    overwrite: bool = False,
) -> list[Path]:
    """Write the input files with which the IWC's control program runs a trial.

    Args:
        trial: the trial to export. If the program cannot represent it, `InputError` is raised.
        out: the folder to write into.
        sla: the name of one of the program's built-in SLAs, or "external".
        replicates: the number of replicates. The default is the number of posterior draws in
            `parameters` if that is given, and otherwise 400.
        seed: the random seed. The posterior draws are the same as `run_trials` uses with this seed.
        parameters: a file or data frame of posterior draws, to export instead of sampling new
            draws.
        conditioning: if true, write no draws, and tell the program to condition the trial itself.
        overwrite: whether to replace existing files in `out` that have different content.

    Returns:
        The paths of the files.
    """
    if sla not in data_files.SLA_CODES:
        hint = (
            f"the program has {', '.join(data_files.SLA_CODES)}; `mse iwc answer` can act as "
            "the external SLA."
        )
        raise unknown("SLA", sla, data_files.SLA_CODES, hint=hint)
    if conditioning and parameters is not None:
        own = option("--conditioning", "conditioning=True")
        raise InputError(f"give either {own} or {option('--parameters')}")
    given = None if parameters is None else read_given_draws(parameters, [trial])
    if replicates is None:
        replicates = len(given.rows_for(trial)) if given else DEFAULT_REPLICATES
    replicates = whole_number("replicates for the IWC's program", replicates, 1, MOST_REPLICATES)
    streams = Streams(check_seed(seed), np.arange(1, replicates + 1))
    seeds = -1 - (99_999 * streams.uniform("iwc seeds", range(_SEEDS_PER_REPLICATE + 1))).astype(
        int
    )
    stream = _run_stream_of(trial, replicates=replicates, conditioning_seed=int(seeds[-1, 0]))
    years = range(trial.years.management, trial.years.end + NEED_YEARS_BEYOND + 1)
    texts = {
        run_stream.FILE_NAME: stream.text(),
        stream.catch_file: _catch_file_of(trial).text(),
        data_files.NEED_FILE: data_files.need_text(
            [round(need, 12) for need in trial.scheduled(trial.hunt.need, years)]
        ),
        data_files.MANAGEMENT_FILE: data_files.management_text(sla, conditioning=conditioning),
        "RANDOM.NUM": "".join("".join(f"{n:8d}" for n in row) + "\n" for row in seeds[:-1].T),
    }
    differences = ", ".join(_conditioning_differences(trial))
    problem = f"the IWC's program cannot condition trial {trial.name} as mse does ({differences})"
    if not differences:
        texts[CONDITIONING_FILE] = data_files.conditioning_text(_conditioning_sections(trial))
    elif conditioning:
        raise InputError(problem)
    elif stale := find_file(Path(out), CONDITIONING_FILE):
        remedy = f"choose another {option('--out')}"
        raise InputError(f"{problem}, so {stale} must belong to another trial; {remedy}")
    else:
        warn(
            f"{problem}, so {CONDITIONING_FILE} is left out; the program can still run the trial "
            "on draws exported from mse"
        )
    if given:
        check_given_draws(given, trial, replicates)
    if not conditioning:
        draws = given.for_trial(trial)[:replicates] if given else sample_posterior(trial, streams)
        texts[PARAMETER_FILE] = _par_text(trial, stream, draws, streams)
    return write_files(Path(out), texts, overwrite=overwrite)


def _par_text(trial: Trial, stream: RunStream, draws: Draws, streams: Streams) -> str:
    """Return the text of a .PAR file, from which the IWC's program reads posterior draws.

    Each row has one draw's parameters. It also has values, such as past abundances, that the
    program compares with its own to check the draw.
    """
    biology = Biology.of(draws, trial.population)
    past = past_of(ConditioningProblem.of(trial), draws)
    # The program stops unless these equal the run-stream's values, as rounded there.
    priors = parse_run_stream(stream.text(), run_stream.FILE_NAME).priors
    lowest, highest = priors["MSYR"].values
    columns = {
        **dict.fromkeys(("transition_age", "index_1_sd", "index_2_sd", "count_scale"), 0),
        **dict.fromkeys(("inertia_ratio", "inertia_gamma", "index_1_scale", "index_2_scale"), 1),
        **draws.columns(),
        "parturition_age": np.minimum(draws.parturition_age, trial.population.max_age),
        "msyl": priors["MSYL"].values[0],
        "msyr": lowest if draws.msyr is None else draws.msyr.clip(lowest, highest),
        "seed": -1,
        "max_birth_rate": biology.max_birth_rate,
        # The program also stops if its own historical trajectory differs from either of these
        # values by ten whales.
        "anchor_one_plus": past.one_plus[trial.anchor.year - trial.years.start],
        "last_one_plus": past.one_plus[-2],
        "partial_probability": partial_probabilities(trial.surveys, streams),
    }
    names = [name for name, _, _ in FIELDS]
    table = np.column_stack([np.broadcast_to(columns[name], len(draws)) for name in names])
    rows = (data_files.number_line(*row) for row in table.tolist())
    return data_files.text_of_lines([" ".join(names), *rows])


def _run_stream_of(trial: Trial, *, replicates: int, conditioning_seed: int) -> RunStream:
    """Build the run-stream (the IWC program's file of options) for a trial.

    As a check, the run-stream's text is converted back to settings. If any setting then differs
    from the trial's, an `InputError` lists the settings that cannot be exported.
    """
    if trial.priors.final_depletion:
        raise InputError(
            f"trial {trial.name}: the IWC's program cannot express priors.final_depletion; it "
            "needs surveys to fit"
        )
    problems = {key: why for key, _, why in options.differing_behaviour(trial)}
    problems |= dict(_beyond_limits(trial))
    stream = RunStream(
        name=_case_name(trial.name),
        title=re.sub(r"[^ -~]", "?", trial.description or trial.name),
        parameter_file=PARAMETER_FILE,
        conditioning_file=CONDITIONING_FILE,
        options=_nearest_options(trial) | {"NTRIAL": replicates, "ISEEDC": conditioning_seed},
        priors=_priors(trial),
    )
    if "years.horizon" not in problems:
        expressed = options.settings_of(parse_run_stream(stream.text(), f"trial {trial.name}"))
        problems = dict.fromkeys(_unexpressed(trial, expressed), "") | problems
    if problems:
        named = [
            f"{key} = {describe_value(trial.setting(key))}" + (why and f" ({why})")
            for key, why in problems.items()
        ]
        raise InputError(f"trial {trial.name}: the IWC's program cannot express {'; '.join(named)}")
    return stream


def _catch_file_of(trial: Trial) -> CatchFile:
    """Return the IWC catch file for a trial: past catches, and the survey estimates SLAs see."""
    # Bycatch is written as "other catch", because the program projects anything in its bycatch
    # columns into the future in proportion to abundance.
    recorded = {
        catch.year: (catch.male, catch.female, 0.0, 0.0, catch.male_bycatch, catch.female_bycatch)
        for catch in trial.history.catches
    }
    years = range(_first_catch_year(trial), trial.years.management)
    released = [_estimate_of(survey) for survey in trial.history.surveys if survey.is_released]
    return CatchFile({year: recorded.get(year, (0.0,) * 6) for year in years}, sorted(released))


def _conditioning_sections(trial: Trial) -> dict[str, list[Estimate]]:
    """Group a trial's past abundance estimates as the IWC's conditioning file lists them.

    Absolute estimates go in the section "absolute", and relative estimates in "first index".
    """
    return {
        section: [_estimate_of(survey) for survey in trial.history.surveys if survey.kind == kind]
        for section, kind in (("absolute", "absolute"), ("first index", "relative"))
    }


def _conditioning_differences(trial: Trial) -> Iterator[str]:
    """Describe each feature of a trial that the IWC's program would condition differently.

    The differences matter only if that program conditions the trial itself. They have no effect if
    it uses posterior draws exported from this package.
    """
    used = [survey for survey in trial.history.surveys if survey.kind != "excluded"]
    sections = _conditioning_sections(trial)
    if any(survey.kind == "partial" for survey in used):
        yield "partial-presence estimates"
    if len({(survey.year, survey.kind) for survey in used}) < len(used):
        yield "two estimates of one kind in one year"
    if any(survey.estimate == 0 for survey in used):
        yield "a zero estimate"
    if len({survey.series for survey in used if survey.kind == "relative"}) > 1:
        yield "several relative indices"
    if max(map(len, sections.values())) > _MOST_ESTIMATES:
        yield f"over {_MOST_ESTIMATES} estimates of one kind"
    if min(sections["absolute"])[0] < trial.years.management - _MOST_SURVEY_AGE:
        yield f"an estimate over {_MOST_SURVEY_AGE} years before management"
    if not math.isclose(trial.priors.least_calf_survival, options.LEAST_CALF_SURVIVAL):
        yield "priors.least_calf_survival"
    if trial.priors.parturition_age[1] > trial.population.max_age:
        yield "priors.parturition_age above population.max_age"
    if trial.history.survey_covariance:
        yield "history.survey_covariance"
    priors = trial.priors
    if priors.initial_depletion not in ((), (1, 1)):
        yield "a priors.initial_depletion other than 1"
    elif priors.initial_depletion and priors.carrying_capacity != options.CAPACITY_BOUNDS:
        yield "from K, a priors.carrying_capacity other than [{:g}, {:g}]".format(
            *options.CAPACITY_BOUNDS
        )
    for name in _NAMES_OF_PRIORS:
        prior = getattr(priors, name)
        if isinstance(prior, Distribution) and _iwc_prior(prior, name).letter in "UD":
            yield f"this {prior.distribution} priors.{name}"


def _estimate_of(survey: Survey) -> Estimate:
    spread = survey.cv if survey.estimate else survey.alpha
    assert spread is not None
    return survey.year, survey.estimate, spread


def _case_name(name: str) -> str:
    """Convert a trial name to a form that the IWC's program accepts.

    The first character must be a letter or digit, because it becomes part of the catch file's name.
    """
    safe = re.sub(r"[^A-Za-z0-9_.-]", "_", name)
    return (safe if safe[:1].isalnum() else f"T{safe}")[:NAME_LENGTH]


def _first_catch_year(trial: Trial) -> int:
    """Return the first year to write to the IWC catch file for a trial.

    This is the year of the earliest catch or of the earliest survey that SLAs see, but no further
    back than the IWC's program can store.
    """
    # The program's SLAs look for surveys no further back than this.
    surveyed = [survey.year for survey in trial.history.surveys if survey.is_released]
    first = min(min(catch.year for catch in trial.history.catches), *surveyed)
    return max(first, trial.years.management - _MOST_PAST_YEARS)


def _beyond_limits(trial: Trial) -> Iterator[tuple[str, str]]:
    """Yield (key, reason) for each setting that is outside the limits of the IWC's program."""
    years = trial.years
    past = years.management - years.start
    if not 1 < years.horizon <= options.LONGEST_HORIZON:
        yield "years.horizon", f"it runs 2 to {options.LONGEST_HORIZON} years"
    if not 3 <= past <= _MOST_PAST_YEARS:
        yield "years.start", f"it starts 3 to {_MOST_PAST_YEARS} years before management"
    if trial.population.max_age not in _AGES:
        yield "population.max_age", f"it allows {_AGES[0]} to {_AGES[-1]}"
    if trial.population.density_lag > past:
        yield "population.density_lag", "it reaches back before years.start"
    if trial.hunt.block_years > NEED_YEARS_BEYOND + 2:
        yield "hunt.block_years", f"it allows {NEED_YEARS_BEYOND + 2} at most"
    earliest = min(survey.year for survey in trial.history.surveys if survey.is_released)
    if earliest < years.management - _MOST_SURVEY_AGE:
        yield "history.surveys", f"its SLAs see {_MOST_SURVEY_AGE} years back, not to {earliest}"
    catches = [catch for catch in trial.history.catches if catch.year >= years.start]
    with_bycatch = [catch.year for catch in catches if catch.male_bycatch + catch.female_bycatch]
    if any(factor != 1 for factor in trial.scheduled(trial.history.catch_multiplier, with_bycatch)):
        yield "history.catch_multiplier", "it would multiply the bycatch too"


def _nearest_options(trial: Trial) -> dict[str, float]:
    """Return the values of the IWC program's options that best approximate a trial's settings."""
    years, surveys, events, hunt = trial.years, trial.surveys, trial.events, trial.hunt
    first = years.management
    earliest = min(s.year for s in trial.history.surveys if s.is_released or s.kind == "absolute")
    earliest = max(earliest, first - _MOST_SURVEY_AGE)
    bias_years = (earliest, first - 1, first + options.BIAS_BEND, years.end - 1)
    biases = trial.scheduled(surveys.bias, bias_years)
    is_cyclic = surveys.bias.shape == "cyclic" and biases[0] == biases[1]
    past = range(years.start, first)
    factors = dict(zip(past, trial.scheduled(trial.history.catch_multiplier, past), strict=True))
    last_misreported = max((year for year in past if factors[year] != 1), default=years.start)
    bycatch = trial.scheduled(hunt.bycatch, (first, years.end))
    capacities = {code: options.capacity_change(code) for code in options.CAPACITY_CODES}
    mortalities = {code: options.mortality_change(code, first) for code in options.MORTALITY_CODES}
    pattern = options.EVENT_SPACING if events.every else len(options.EVENT_WINDOWS)
    component, starts_at_k = trial.population.msyr_of, trial.priors.initial_depletion == (1, 1)
    return {
        **options.FIXED,
        **dict.fromkeys(("OPTEE", "OPTHC", "RHO", "SIGE**2"), 0),
        **dict(zip(("BIASH1", "BIASH2", "BIAS", "BIASF"), biases, strict=True)),
        **dict.fromkeys(options.COMPONENT_OPTIONS, options.COMPONENTS.index(component)),
        "EVENT1": round(100 * max(trial.priors.die_off, default=0)),
        "NYEAR": years.horizon,
        "ISTART": years.start if starts_at_k else min(years.start - 1, _first_catch_year(trial)),
        "IYRPRJ": years.start,
        "IYRMAN": first,
        "IQUOTA": hunt.block_years,
        "MAXAGE": trial.population.max_age,
        "OPTK": _code(trial, "changes.carrying_capacity", capacities),
        "OPTM": _code(trial, "changes.mortality", mortalities),
        "ILAG": trial.population.density_lag,
        "NEVENT": pattern if events.size else 0,
        "EVENTS": max(1, round(100 * events.size)) if events.size else 0,
        "IYRTAR": trial.anchor.year,
        "CRATIO": hunt.male_share,
        "CRATIO2": hunt.bycatch_male_share,
        "CRATIO3": hunt.bycatch_male_share,
        "BIASC": factors[last_misreported],
        "SIGFEC": trial.births.noise_sd,
        "PROWFEC": trial.births.noise_autocorrelation,
        "CANADA1": bycatch[0],
        "CANADAF": bycatch[1],
        "ICAT1": _first_catch_year(trial),
        "ICATB": last_misreported,
        "NEEDI": 1,
        "ISUR1": earliest,
        "IGSURV": surveys.first_year,
        "IFREQ": surveys.interval,
        "OPTB": int(is_cyclic),
        "DOF": surveys.cv_degrees_of_freedom,
        "CV1EST": surveys.cv,
        "BETA1": surveys.partial_share[0],
        "BETA2": surveys.partial_share[1],
    }


def _priors(trial: Trial) -> dict[str, Prior]:
    """Return a trial's priors, with the names and units that the IWC's program uses."""

    def uniform(*values: float) -> Prior:
        return Prior("UNIFORM", (values[0], values[-1]))

    priors, anchor = trial.priors, _estimate_of(trial.anchor)
    shapes = trial.surveys.partial_probability_prior
    partial = Prior("BETA", shapes) if shapes else uniform(trial.surveys.partial_probability)
    return {
        "MSYL": uniform(trial.population.msyl),
        "MSYR": uniform(*msyr_range(trial)),
        "transition age": Prior("DUNIFORM", (0, 0)),
        "juvenile survival": uniform(priors.adult_survival[0]),
        "anchor abundance": Prior("NORMAL", (anchor[1] / 1000, anchor[2], 0, 9999)),
        "partial probability": partial,
        "inertia gamma": uniform(1),
        "inertia ratio": uniform(1),
    } | {
        theirs: _iwc_prior(getattr(priors, name), name)
        for name, theirs in _NAMES_OF_PRIORS.items()
        if getattr(priors, name)
    }


def _iwc_prior(prior: PriorSetting, name: str) -> Prior:
    """Convert the prior called `name` to the units and distributions of the IWC's program.

    If the program does not support the distribution, return a uniform prior on the same range.
    """
    is_age, unit = name == "parturition_age", 1000 if name == "carrying_capacity" else 1
    # The program uses the age at maturity, which is one year before the age at first birth.
    ends = tuple((end - is_age) / unit for end in prior)
    flat = shaped = Prior("DUNIFORM" if is_age else "UNIFORM", ends)
    if isinstance(prior, Distribution):
        if prior.mean is not None and prior.sd is not None:
            values = ((prior.mean - is_age) / unit, prior.sd / unit, *ends)
            shaped = Prior("INORMAL" if is_age else "NORMAL", values)
        elif prior.shapes is None:
            shaped = Prior("LOGUNIFORM", ends)
        elif ends == (0, 1):
            shaped = Prior("BETA", prior.shapes)
    return shaped if shaped.letter in options.PRIOR_LETTERS[_NAMES_OF_PRIORS[name]] else flat


def _code(trial: Trial, key: str, schedules: dict[int, Schedule]) -> int:
    """Return the IWC program's option code that matches a trial's time-varying setting `key`.

    `schedules` maps each possible code to the values over time that the code stands for. Return 0
    if no code matches.
    """
    ours = trial.setting(key)
    return next((code for code, s in schedules.items() if _equivalent(trial, key, ours, s)), 0)


def _unexpressed(trial: Trial, expressed: dict[str, Any]) -> Iterator[str]:
    """Yield the key of each trial setting that would be lost in an export to the IWC's program.

    `expressed` holds the settings read back from the exported file of options. They are compared
    with the trial's full list of settings, so a newly added setting cannot be dropped silently.
    """
    for key, value in trial.settings().items():
        is_unused = key in _UNUSED_IF_ZERO and _is_zero(trial.setting(_UNUSED_IF_ZERO[key]))
        # The other operating model is refused as a whole, by population.model.
        is_unused |= key.startswith("de_la_mare.")
        if key == "surveys.partial_probability":
            is_unused = bool(trial.surveys.partial_probability_prior)
        if key == "population.msyr":
            is_unused = bool(trial.priors.msyr)
        if is_unused or (key.startswith(_NOT_COMPARED) and key not in _SIMULATION_PRIORS):
            continue
        theirs = expressed.get(key, SETTINGS[key].default)
        if theirs is attrs.NOTHING or not _equivalent(trial, key, value, theirs):
            yield key


def _is_zero(value: Any) -> bool:
    return value.is_always(0) if isinstance(value, Schedule) else not value


def _equivalent(trial: Trial, key: str, ours: Any, theirs: Any) -> bool:
    """Return whether two values of the setting `key` have the same effect in a trial.

    Numbers are compared only to the precision that the IWC program's file of options can hold.
    """
    if ours is None or theirs is None:
        return ours is theirs
    if isinstance(ours, Schedule):
        years = _affected_years(trial, key)
        ours, theirs = (tuple(trial.scheduled(each, years)) for each in (ours, theirs))
    if isinstance(ours, tuple):
        pairs = zip(ours, theirs, strict=False)
        return len(ours) == len(theirs) and all(_equivalent(trial, key, *pair) for pair in pairs)
    if isinstance(ours, float):
        return math.isclose(ours, theirs, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE / 10)
    return bool(ours == theirs)


def _affected_years(trial: Trial, key: str) -> list[int]:
    """Return the years in which the time-varying setting `key` affects a trial."""
    years, history = trial.years, trial.history
    if key == "history.catch_multiplier":
        return [c.year for c in history.catches if c.year >= years.start and c.male + c.female]
    if key == "surveys.bias":
        past = [survey.year for survey in history.surveys if survey.kind == "absolute"]
        return [*past, *Calendar.of(trial).scheduled_years]
    return list(range(years.management, years.end + (key != "hunt.bycatch")))
