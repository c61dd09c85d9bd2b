"""A trial as a run-stream with its tables, or a refusal that names each setting that won't go."""

import math
import re
from collections.abc import Iterator
from typing import Any

import attrs

from mse.definition.history import Survey
from mse.definition.schedule import Schedule
from mse.definition.settings import SETTINGS
from mse.definition.trial import Trial, describe_value
from mse.errors import InputError
from mse.iwc import options
from mse.iwc.data_files import NEED_YEARS_BEYOND, CatchFile, Estimate
from mse.iwc.run_stream import NAME_LENGTH, Prior, RunStream, parse_run_stream
from mse.loop.calendar import Calendar

PARAMETER_FILE = "DRAWS.PAR"
CONDITIONING_FILE = "MATRIXF.DAT"

# The sizes of the program's arrays.
_EARLIEST_YEAR = 449
_EARLIEST_SURVEY = 39
_MOST_ESTIMATES = 22
_AGES = range(3, 40)
# A field of nine columns keeps about this many digits.
_TOLERANCE = 1e-6
# The tables and the need have files of their own, and the priors serve conditioning alone.
_HELD_ELSEWHERE = ("history.catches", "history.surveys", "hunt.need", "priors.")
# Settings that do nothing while another is zero.
_IDLE_WITHOUT = {
    "hunt.bycatch_male_share": "hunt.bycatch",
    "births.noise_autocorrelation": "births.noise_sd",
    "events.later_every": "events.windows",
    "events.offset": "events.size",
    "changes.capacity_step_years": "changes.capacity_step_sd",
}


def run_stream_of(trial: Trial, *, replicates: int, conditioning_seed: int) -> RunStream:
    """The nearest run-stream, checked by reading it back as the importer would."""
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
        values = trial.settings()
        named = [
            f"{key} = {describe_value(values[key])}" + (why and f" ({why})")
            for key, why in problems.items()
        ]
        raise InputError(f"trial {trial.name}: the IWC's program cannot express {'; '.join(named)}")
    return stream


def catch_file_of(trial: Trial) -> CatchFile:
    # Bycatch goes in as other catch: the program would project its own kind by abundance.
    recorded = {
        catch.year: (catch.male, catch.female, 0.0, 0.0, catch.male_bycatch, catch.female_bycatch)
        for catch in trial.history.catches
    }
    years = range(_first_catch_year(trial), trial.years.management)
    released = [_row(survey) for survey in trial.history.surveys if survey.is_released]
    return CatchFile({year: recorded.get(year, (0.0,) * 6) for year in years}, sorted(released))


def conditioning_sections(trial: Trial) -> dict[str, list[Estimate]]:
    return {
        section: [_row(survey) for survey in trial.history.surveys if survey.kind == kind]
        for section, kind in (("absolute", "absolute"), ("first index", "relative"))
    }


def conditioning_differences(trial: Trial) -> Iterator[str]:
    """What the program would condition differently. Its run on our draws is not affected."""
    used = [survey for survey in trial.history.surveys if survey.kind != "excluded"]
    sections = conditioning_sections(trial)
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
    if min(sections["absolute"])[0] < trial.years.management - _EARLIEST_SURVEY:
        yield f"an estimate over {_EARLIEST_SURVEY} years before management"
    if not math.isclose(trial.priors.least_calf_survival, options.LEAST_CALF_SURVIVAL):
        yield "priors.least_calf_survival"
    if trial.priors.parturition_age[1] > trial.population.max_age:
        yield "priors.parturition_age above population.max_age"


def _row(survey: Survey) -> Estimate:
    spread = survey.cv if survey.estimate else survey.alpha
    assert spread is not None
    return survey.year, survey.estimate, spread


def _case_name(name: str) -> str:
    """Its first letter becomes part of the catch file's name."""
    safe = re.sub(r"[^A-Za-z0-9_.-]", "_", name)
    return (safe if safe[:1].isalnum() else f"T{safe}")[:NAME_LENGTH]


def _first_catch_year(trial: Trial) -> int:
    # The program's SLAs look for surveys no further back than this.
    surveyed = [survey.year for survey in trial.history.surveys if survey.is_released]
    first = min(min(catch.year for catch in trial.history.catches), *surveyed)
    return max(first, trial.years.management - _EARLIEST_YEAR)


def _beyond_limits(trial: Trial) -> Iterator[tuple[str, str]]:
    years = trial.years
    past = years.management - years.start
    if not 1 < years.horizon <= options.LONGEST_HORIZON:
        yield "years.horizon", f"it runs 2 to {options.LONGEST_HORIZON} years"
    if not 3 <= past <= _EARLIEST_YEAR:
        yield "years.start", f"it starts 3 to {_EARLIEST_YEAR} years before management"
    if trial.population.max_age not in _AGES:
        yield "population.max_age", f"it allows {_AGES[0]} to {_AGES[-1]}"
    if trial.population.density_lag > past:
        yield "population.density_lag", "it reaches back before years.start"
    if trial.hunt.block_years > NEED_YEARS_BEYOND + 2:
        yield "hunt.block_years", f"it allows {NEED_YEARS_BEYOND + 2} at most"
    earliest = min(survey.year for survey in trial.history.surveys if survey.is_released)
    if earliest < years.management - _EARLIEST_SURVEY:
        yield "history.surveys", f"its SLAs see {_EARLIEST_SURVEY} years back, not to {earliest}"
    multipliers = trial.history.catch_multiplier
    for catch in trial.history.catches:
        is_misreported = trial.scheduled(multipliers, [catch.year]) != [1]
        if (
            catch.year >= years.start
            and is_misreported
            and catch.male_bycatch + catch.female_bycatch
        ):
            yield "history.catch_multiplier", "it would multiply the bycatch too"


def _nearest_options(trial: Trial) -> dict[str, float]:
    years, surveys, events, hunt = trial.years, trial.surveys, trial.events, trial.hunt
    first = years.management
    earliest = min(s.year for s in trial.history.surveys if s.is_released or s.kind == "absolute")
    earliest = max(earliest, first - _EARLIEST_SURVEY)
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
    return {
        **options.FIXED,
        **dict.fromkeys(("OPTEE", "OPTHC", "RHO", "SIGE**2"), 0),
        **dict(zip(("BIASH1", "BIASH2", "BIAS", "BIASF"), biases, strict=True)),
        "NYEAR": years.horizon,
        "ISTART": min(years.start - 1, _first_catch_year(trial)),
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
    def uniform(*values: float) -> Prior:
        return Prior("UNIFORM", (values[0], values[-1]))

    priors, anchor = trial.priors, _row(trial.anchor)
    return {
        "MSYL": uniform(trial.population.msyl),
        "MSYR": uniform(trial.population.msyr),
        "transition age": Prior("DUNIFORM", (0, 0)),
        "juvenile survival": uniform(priors.adult_survival[0]),
        "adult survival": uniform(*priors.adult_survival),
        "calving interval": uniform(*priors.calving_interval),
        "age at maturity": Prior("DUNIFORM", tuple(age - 1 for age in priors.parturition_age)),
        "anchor abundance": Prior("NORMAL", (anchor[1] / 1000, anchor[2], 0, 9999)),
        "additional CV": uniform(*priors.additional_cv),
        "partial probability": uniform(trial.surveys.partial_probability),
        "carrying capacity": uniform(*(end / 1000 for end in priors.carrying_capacity)),
        "inertia gamma": uniform(1),
        "inertia ratio": uniform(1),
    }


def _code(trial: Trial, key: str, schedules: dict[int, Schedule]) -> int:
    own = trial.settings()[key]
    return next((code for code, s in schedules.items() if _act_alike(trial, key, own, s)), 0)


def _unexpressed(trial: Trial, expressed: dict[str, Any]) -> Iterator[str]:
    """Every setting is compared, so that one which is added later is refused until it is mapped."""
    values = trial.settings()
    for key, value in values.items():
        is_idle = key in _IDLE_WITHOUT and _is_zero(values[_IDLE_WITHOUT[key]])
        # The other operating model is refused as a whole, by population.model.
        is_idle |= key.startswith("de_la_mare.")
        if is_idle or key.startswith(_HELD_ELSEWHERE):
            continue
        theirs = expressed.get(key, SETTINGS[key].default)
        if theirs is attrs.NOTHING or not _act_alike(trial, key, value, theirs):
            yield key


def _is_zero(value: Any) -> bool:
    return value.is_always(0) if isinstance(value, Schedule) else not value


def _act_alike(trial: Trial, key: str, ours: Any, theirs: Any) -> bool:
    if ours is None or theirs is None:
        return ours is theirs
    if isinstance(ours, Schedule):
        years = _years_that_count(trial, key)
        ours, theirs = (tuple(trial.scheduled(own, years)) for own in (ours, theirs))
    if isinstance(ours, tuple):
        pairs = zip(ours, theirs, strict=False)
        return len(ours) == len(theirs) and all(_act_alike(trial, key, *pair) for pair in pairs)
    if isinstance(ours, float):
        return math.isclose(ours, theirs, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE / 10)
    return bool(ours == theirs)


def _years_that_count(trial: Trial, key: str) -> list[int]:
    years, history = trial.years, trial.history
    if key == "history.catch_multiplier":
        return [c.year for c in history.catches if c.year >= years.start and c.male + c.female]
    if key == "surveys.bias":
        past = [survey.year for survey in history.surveys if survey.kind == "absolute"]
        return [*past, *Calendar.of(trial).scheduled_years]
    return list(range(years.management, years.end + (key != "hunt.bycatch")))
