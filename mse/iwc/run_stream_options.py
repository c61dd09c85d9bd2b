"""Translate the IWC program's file of options (its run-stream) to this package's trial settings.

Unsupported options are rejected. Each translation was checked by running the program: see
docs/iwc-files.md.
"""

import math
from collections.abc import Iterator
from typing import Any

from mse.definition.schedule import Schedule
from mse.definition.trial import Trial
from mse.errors import InputError
from mse.iwc.run_stream import Prior, RunStream, label_of
from mse.model.calendar import Calendar

# Options for which this package models only one value.
FIXED = {
    "ISTOCH": 0,
    "OPTA": 0,
    "OPTI": 0,
    "NY": 0,
    "SELSUVM": 1,
    "SELSUVF": 1,
    "AREC": 1,
    "STRATG": 0,
    "OPTDET": 0,
    "OPTCV": 2,
    "SINDX": 1,
}
# The options that say which animals MSYR, MSYL and density dependence refer to, and their codes.
COMPONENT_OPTIONS = ("OPTF", "OPMSYL", "OPTDD")
COMPONENTS = ("one-plus", "mature")
# The past die-off, EVENT1, occurs this many years before management starts.
DIE_OFF_LEAD = 3
# When the stock starts at K, the program searches for K in this range and ignores K's prior.
CAPACITY_BOUNDS = (7000.0, 60000.0)
CAPACITY_CODES = (0, 1, 2, 3)
MORTALITY_CODES = (0, 1, 2, 4, 5, 6)
EVENT_WINDOWS = (75, 50, 50)
EVENT_SPACING = 5
# Years of management after which the survey bias has the value BIAS.
BIAS_BEND = 25
LONGEST_HORIZON = 100
RELEASE_LAG = 2
LEAST_CALF_SURVIVAL = math.exp(-1)

_MODELLED = {option: (value,) for option, value in FIXED.items()} | {
    "OPTF": (0, 1),
    "OPTK": CAPACITY_CODES,
    "OPTM": MORTALITY_CODES,
    "NEVENT": (0, len(EVENT_WINDOWS), EVENT_SPACING),
    "OPTHC": (0, 2),
    "OPTB": (0, 1),
}
_CYCLE_YEARS = 160.0
_LATE_MISREPORTING_FROM = 1940
# The first letters of the distributions that each prior may have. The program cannot run with a
# normal prior on MSYR. Its beta distribution spans 0 to 1, which suits only the additional CV.
PRIOR_LETTERS = {
    "MSYR": "UL",
    "adult survival": "ULN",
    "calving interval": "ULN",
    "age at maturity": "DI",
    "additional CV": "ULNB",
    "carrying capacity": "ULN",
    "juvenile survival": "U",
}


def settings_of(stream: RunStream) -> dict[str, Any]:
    """Convert the IWC program's options to trial settings, except the need, catches and surveys.

    Raise `InputError` if `stream` uses an option or prior that this package does not model.
    """
    if problems := [*_unmodelled_options(stream), *_unmodelled_priors(stream)]:
        raise InputError(f"not modelled: {'; '.join(problems)}")
    value, whole = stream.options.__getitem__, stream.whole
    first, horizon = whole("IYRMAN"), whole("NYEAR")
    priors = stream.priors
    # The program redraws any adult survival that is below the juvenile survival. That is its only
    # use of the prior on juvenile survival.
    survival = _prior_setting(priors["adult survival"], least=priors["juvenile survival"].values[1])
    msyr = priors["MSYR"]
    settings = {
        "years.start": whole("IYRPRJ"),
        "years.management": first,
        "years.horizon": horizon,
        "history.catch_multiplier": _catch_multiplier(stream),
        "population.msyl": priors["MSYL"].values[0],
        "population.max_age": whole("MAXAGE"),
        "population.density_lag": whole("ILAG"),
        "priors.adult_survival": survival,
        "priors.calving_interval": _prior_setting(priors["calving interval"]),
        "priors.parturition_age": _prior_setting(priors["age at maturity"], plus=1),
        "priors.carrying_capacity": _prior_setting(priors["carrying capacity"], in_thousands=True),
        "priors.additional_cv": _prior_setting(priors["additional CV"]),
        "priors.least_calf_survival": LEAST_CALF_SURVIVAL,
        "priors.anchor_year": whole("IYRTAR"),
        "surveys.first_year": whole("IGSURV"),
        "surveys.interval": whole("IFREQ"),
        "surveys.cv": value("CV1EST"),
        "surveys.bias": _survey_bias(stream),
        **_partial_presence(stream.priors["partial probability"]),
        "surveys.partial_share": (value("BETA1"), value("BETA2")),
        "surveys.cv_degrees_of_freedom": value("DOF"),
        "surveys.release_lag": RELEASE_LAG,
        "hunt.block_years": whole("IQUOTA"),
        "hunt.male_share": value("CRATIO"),
        "hunt.overdue_rule": "half-block",
        "hunt.overdue_years": (10, 20),
        "changes.carrying_capacity": capacity_change(whole("OPTK")),
        "changes.mortality": mortality_change(whole("OPTM"), first),
    }
    if _is_fixed(msyr):
        settings["population.msyr"] = msyr.values[0]
    else:
        settings["priors.msyr"] = _prior_setting(msyr)
    if whole("OPTF"):
        settings["population.msyr_of"] = COMPONENTS[whole("OPTF")]
    if whole("ISTART") == whole("IYRPRJ"):
        settings |= {"priors.initial_depletion": 1, "priors.carrying_capacity": CAPACITY_BOUNDS}
    if whole("EVENT1"):
        settings["history.die_off_years"] = (first - DIE_OFF_LEAD,)
        settings["priors.die_off"] = (value("EVENT1") / 100,) * 2
    if value("CANADA1") or value("CANADAF"):
        settings["hunt.bycatch"] = _linear_or_constant(value("CANADA1"), value("CANADAF"))
        settings["hunt.bycatch_male_share"] = value("CRATIO3")
    if value("SIGFEC"):
        settings["births.noise_sd"] = value("SIGFEC")
        settings["births.noise_autocorrelation"] = value("PROWFEC")
    if whole("NEVENT"):
        settings["events.size"] = value("EVENTS") / 100
        if whole("NEVENT") == EVENT_SPACING:
            settings["events.every"] = EVENT_SPACING
        else:
            settings |= {"events.windows": EVENT_WINDOWS, "events.later_every": 25}
    return settings


def _prior_setting(
    prior: Prior, *, plus: int = 0, in_thousands: bool = False, least: float = 0.0
) -> Any:
    """Convert a prior from the IWC program's file of options to the form that a trial file uses.

    `plus` is added to the distribution's range and mean. Any end of the range that is below `least`
    is then raised to `least`. `in_thousands` means that `prior` is in thousands of whales.
    """
    if prior.letter == "B":
        return {"distribution": "beta", "range": (0, 1), "shapes": prior.values}
    *normal, low, high = map(from_thousands, prior.values) if in_thousands else prior.values
    ends = (max(low + plus, least), max(high + plus, least))
    if normal:
        return {"distribution": "normal", "range": ends, "mean": normal[0] + plus, "sd": normal[1]}
    is_log = prior.letter == "L" and ends[0] < ends[1]
    return {"distribution": "log-uniform", "range": ends} if is_log else ends


def from_thousands(number: float) -> float:
    """Multiply by 1000, and round away the floating-point error of the multiplication."""
    return round(1000 * number, 7)


def capacity_change(code: int) -> Schedule:
    """Return the multiplier on carrying capacity over time for the IWC's option OPTK = `code`."""
    if code == 3:
        return _cycle(1.0)
    return _linear_or_constant(1.0, {0: 1.0, 1: 2.0, 2: 0.5}[code])


def mortality_change(code: int, first_year: int) -> Schedule:
    """Return the multiplier on natural mortality over time for the IWC's option OPTM = `code`."""
    if code == 4:
        years = (first_year, first_year + 33, first_year + 66)
        return Schedule(values=(1.0, 0.5, 1.0), years=years, shape="step")
    if not code:
        return Schedule.constant(1)
    final = {1: 2.0, 2: 0.5, 5: 1.5, 6: 2 / 3}[code]
    return Schedule(values=(1.0, final), years=(first_year, first_year + LONGEST_HORIZON))


def differing_behaviour(trial: Trial) -> Iterator[tuple[str, str, str]]:
    """Yield each setting of a trial that the IWC's program would simulate differently.

    Each item is (the setting's key, the name of the program's corresponding option, an
    explanation).
    """
    years, length = trial.years, trial.hunt.block_years
    if length == 1:
        yield "hunt.block_years", "IQUOTA", "the program sets no limit for a first block of a year"
    calendar = Calendar.of(trial)
    if 0 in calendar.needs:
        yield "hunt.need", "NEEDI", "the program does not count a block that has no need"
    held = [*(s.year for s in trial.history.surveys if s.is_released), *calendar.scheduled_years]
    for start in calendar.block_starts[:-1]:
        is_overdue = start - max(y for y in held if y <= start) > trial.hunt.overdue_years[0]
        ending = min((y for y in held if y > start), default=years.end)
        if is_overdue and start + length - 2 <= ending < start + length:
            why = (
                f"the survey of {ending} falls in the last two years of an overdue block, where "
                "the program mixes that block's limit with the next one's"
            )
            yield "surveys.interval", "IFREQ", why
            break
    changes = trial.changes
    if trial.events.size and years.horizon != LONGEST_HORIZON:
        why = f"the program's survival offset for events needs a horizon of {LONGEST_HORIZON}"
        yield "years.horizon", "NYEAR", why
    is_steady = changes.carrying_capacity.is_always(1) and changes.mortality.is_always(1)
    if trial.events.size and not is_steady:
        why = "with events, the program's survival offset also depends on changes in K or mortality"
        yield "events.size", "NEVENT", why


def _unmodelled_options(stream: RunStream) -> Iterator[str]:
    """Describe each of the IWC program's options whose value this package does not model."""

    def named(option: str) -> str:
        return f"{option} = {stream.options[option]:g} ({label_of(option)})"

    value = stream.options.__getitem__
    for option, modelled in _MODELLED.items():
        if value(option) not in modelled:
            yield f"{named(option)}, which must be {' or '.join(map(str, modelled))}"
    for option in COMPONENT_OPTIONS:
        if value(option) != value("OPTF"):
            yield f"{named(option)}, which must be the same as OPTF"
    if not 0 <= value("EVENT1") < 100:
        yield f"{named('EVENT1')}, which must be from 0 to 99"
    if (value("NEVENT") or value("EVENT1")) and value("OPTEE"):
        yield f"{named('OPTEE')}, which must be 0"
    if value("NEVENT") and not 0 < value("EVENTS") < 100:
        yield f"{named('EVENTS')}, which must be from 1 to 99 when there are events"
    if value("ISTART") > value("IYRPRJ"):
        yield f"{named('ISTART')}, which must not be after IYRPRJ"
    if value("ISUR1") >= value("IYRMAN"):
        yield f"{named('ISUR1')}, which must be before IYRMAN"
    if not 1 < value("NYEAR") <= LONGEST_HORIZON:
        yield f"{named('NYEAR')}, which must be from 2 to {LONGEST_HORIZON}"
    if value("OPTB") and value("BIASH1") != value("BIASH2"):
        yield f"{named('OPTB')} after a past bias that changes"


def _unmodelled_priors(stream: RunStream) -> Iterator[str]:
    """Describe each prior in the IWC program's options that a trial file cannot represent."""
    priors = stream.priors
    for name in ("MSYL", "transition age"):
        if not _is_fixed(priors[name]):
            yield f"a prior on {name} that is not one fixed value"
    if not _partial_presence(priors["partial probability"]):
        yield "a prior on partial probability other than one value, BETA, or UNIFORM from 0 to 1"
    if priors["transition age"].values[0]:
        yield "a transition age (TRANSA) above 0"
    for name, letters in (PRIOR_LETTERS | {"anchor abundance": "N"}).items():
        if priors[name].letter not in letters and not (letters != "N" and _is_fixed(priors[name])):
            yield f"a {priors[name].distribution} prior on {name}"
    (low, high, *_), adult = priors["juvenile survival"].values, priors["adult survival"].values
    if high > (adult[-1] if low == high else adult[-2]):
        yield "a prior on juvenile survival that reshapes the one on adult survival"


def _is_fixed(prior: Prior) -> bool:
    return prior.letter in "ULD" and len(set(prior.values)) == 1


def _partial_presence(prior: Prior) -> dict[str, Any]:
    """Convert the IWC's prior on the probability of partial presence to {trial setting: value}.

    Partial presence means that only part of the stock is in the survey area. Return an empty
    dictionary if no setting can represent the prior.
    """
    if _is_fixed(prior):
        return {"surveys.partial_probability": prior.values[0]}
    if prior.letter == "B":
        return {"surveys.partial_probability_prior": prior.values}
    is_flat = (prior.letter, prior.values) == ("U", (0, 1))
    return {"surveys.partial_probability_prior": (1.0, 1.0)} if is_flat else {}


def _catch_multiplier(stream: RunStream) -> Schedule:
    """Return the ratio of true to recorded past catch by year, from the IWC program's options.

    The option BIASC gives the ratio, and ICATB gives the last year to which it applies. If OPTHC is
    set, the ratio applies only from 1940.
    """
    factor, last, start = stream.options["BIASC"], stream.whole("ICATB"), stream.whole("IYRPRJ")
    first = max(start, _LATE_MISREPORTING_FROM) if stream.whole("OPTHC") else start
    if factor == 1 or last < first:
        return Schedule.constant(1)
    steps = {start: 1.0} | {first: factor}
    if last + 1 < stream.whole("IYRMAN"):
        steps[last + 1] = 1.0
    if len(steps) == 1:
        return Schedule.constant(factor)
    return Schedule(values=tuple(steps.values()), years=tuple(steps), shape="step")


def _survey_bias(stream: RunStream) -> Schedule:
    """Return the survey bias over time that the IWC program's options specify.

    The bias is cyclic if the option OPTB is set. Otherwise it is interpolated linearly between four
    values: at the earliest survey, at the start of management, 25 years later, and in the last
    managed year.
    """
    earliest, now, later, final = (stream.options[o] for o in ("BIASH1", "BIASH2", "BIAS", "BIASF"))
    if stream.whole("OPTB"):
        return _cycle(now)
    first, last = stream.whole("IYRMAN"), stream.whole("IYRMAN") + stream.whole("NYEAR") - 1
    points = {first - 1: now, stream.whole("ISUR1"): earliest} if earliest != now else {}
    points[first] = now
    if later != now:
        points[first + BIAS_BEND] = later
    if last > max(points):
        points[last] = final
    if len(set(points.values())) == 1:
        return Schedule.constant(now)
    years, values = zip(*sorted(points.items()), strict=True)
    return Schedule(values=values, years=years)


def _cycle(mean: float) -> Schedule:
    """Return a multiplier that cycles between 0.5 and 1.5 times `mean` with a period of 160 years.

    The IWC's program uses this cycle for carrying capacity and for survey bias.
    """
    return Schedule(values=(0.5 * mean, 1.5 * mean), shape="cyclic", period=_CYCLE_YEARS)


def _linear_or_constant(first: float, last: float) -> Schedule:
    return Schedule.constant(first) if first == last else Schedule(values=(first, last))
