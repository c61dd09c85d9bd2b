"""Draws given in place of conditioning, in a table or in a .PAR file of the IWC's program."""

import contextlib
import functools
import hashlib
import itertools
import math
import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from mse._util.arguments import option
from mse._util.arrays import Floats, Ints
from mse._util.files import read_text
from mse._util.listing import brief_list
from mse.definition.grids import shipped_trial
from mse.definition.models import MODELS
from mse.definition.settings import PRIOR_KEYS
from mse.definition.trial import Trial, describe_msyr
from mse.errors import InputError, warn, warn_of
from mse.model.conditioning.problem import ConditioningProblem, shapes_posterior
from mse.model.draws import OPTIONAL_PARAMETERS, Draws, optional_parameters_of
from mse.model.operating_model import model_of
from mse.tables import Column, read_table
from mse.tables.frames import FileOrFrame, NamedFrame, table_source
from mse.tables.numbers import fortran_number

MAX_FILE_BYTES = 100_000_000
# A first number at K may have been rounded up to this many times K.
_ROUNDING_ABOVE_K = 1 + 1e-6
# A sample from the right prior is refused this rarely.
_LEAST_P_VALUE = 1e-6
# Repeated draws get a warning if they could multiply a standard error by more than this.
_TOLERABLE_ERROR_FACTOR = 1.2
# What each column must satisfy, as (test, words).
_RATE = (lambda value: 0 < value < 1, "must be between 0 and 1")
_POSITIVE = (lambda value: value > 0, "must be above 0")
RANGES = {
    "msyr": (lambda value: 0 < value <= 0.2, "must be a fraction, such as 0.025 for 2.5%"),
    "parturition_age": (lambda value: value >= 1, "must be at least 1"),
    "calf_survival": _RATE,
    "adult_survival": _RATE,
    "carrying_capacity": _POSITIVE,
    "initial_one_plus": _POSITIVE,
    "additional_cv": (lambda value: 0 <= value <= 2, "must be between 0 and 2"),
}
# The same for the columns that only some trials need.
_OPTIONAL_RANGES: dict[str, tuple[Callable[[float], bool], str]] = {
    "die_off": (lambda value: 0 <= value < 1, "must be at least 0 and under 1"),
    "high_catch_share": (lambda value: 0 <= value <= 1, "must be from 0 to 1"),
    "loss_rate": (lambda value: 0 <= value < 1, "must be at least 0 and under 1"),
    "catch_scale": (lambda value: value >= 0, "must be 0 or more"),
}


@attrs.frozen(eq=False)
class GivenDraws:
    """The rows of a file of draws.

    Attributes:
        draws, msyr: each row's parameters, with NaN for a blank, and its MSYR.
        trials: the name of each row's trial, or "" for any trial.
        anchor_one_plus: the file's own 1+ number in the anchor year, or NaN. It is only checked.
        implied_settings: the settings that the file was made with. They too are only checked.
        partial_probabilities: each row's probability of partial presence, if they differ. They
            are checked against the trial's prior, from which a run draws its own.
        run_trials: the trials that the file was read for, by name.
    """

    draws: Draws
    msyr: Floats
    trials: Any
    anchor_one_plus: Floats
    implied_settings: dict[str, float] = attrs.field(factory=dict)
    partial_probabilities: Floats | None = attrs.field(default=None, kw_only=True)
    run_trials: dict[str, Trial] = attrs.field(factory=dict)

    @functools.cached_property
    def digest(self) -> str:
        """The hash that stands for these draws in a results folder."""
        numbers = np.stack([self.msyr, *self.draws.columns().values()]).astype("<f8")
        return hashlib.sha256(numbers.tobytes() + "\n".join(self.trials).encode()).hexdigest()

    @functools.cached_property
    def _names_trials(self) -> bool:
        return any(self.trials)

    def rows_for(self, trial: Trial) -> Any:
        """Return the rows with this trial's MSYR and, if the file names trials, its name."""
        matches = np.ones(self.msyr.size, bool)
        if not trial.priors.msyr:
            matches = np.abs(self.msyr - trial.population.fixed_msyr) < 1e-7
        if not matches.any():
            held = ", ".join(f"{msyr:g}" for msyr in np.unique(self.msyr)[:10])
            raise InputError(
                f"the parameter file has no draws with trial {trial.name}'s MSYR, "
                f"{trial.population.fixed_msyr:g}; it has {held}"
            )
        if not self._names_trials:
            return np.flatnonzero(matches)
        named = matches & (self.trials == trial.name)
        if not named.any() and len(set(self.trials[matches])) > 1:
            raise InputError(
                f"the parameter file has draws of several trials with the MSYR of {trial.name}, "
                "but none of that trial; keep the rows of one"
            )
        return np.flatnonzero(named if named.any() else matches)

    def for_trial(self, trial: Trial) -> Draws:
        """Return the draws of the rows that this trial uses, without what it does not draw."""
        columns = attrs.evolve(self.draws, msyr=self.msyr)[self.rows_for(trial)].columns()
        needed = optional_parameters_of(trial)
        for name in needed:
            ends = {*getattr(trial.priors, name, ())}
            if name not in columns and len(ends) == 1:
                columns[name] = np.full(columns["msyr"].size, ends.pop())
            if name not in columns or np.isnan(columns[name]).any():
                raise InputError(
                    f"trial {trial.name} draws {name!r}, so the parameter file needs a column of "
                    "that name, with a value in each of the trial's rows"
                )
        unused = {*OPTIONAL_PARAMETERS} - {*needed}
        return Draws(**{name: values for name, values in columns.items() if name not in unused})


def draws_key(trial: Trial, given: GivenDraws | None) -> Hashable:
    """Return a value that is equal for trials whose replicates have the same draws."""
    if given:
        # The values are compared, since a trial's own settings may fill a column of the file.
        columns = given.for_trial(trial).columns()
        return tuple((name, values.tobytes()) for name, values in columns.items())
    return ConditioningProblem.of(trial)


@attrs.frozen
class Repeats:
    """How often the given draws that a trial uses are repeated.

    Attributes:
        counts: the number of replicates that use each distinct draw.
    """

    trial: Trial
    counts: Ints

    @classmethod
    def of(cls, given: GivenDraws, trial: Trial, replicates: int) -> "Repeats":
        """Count the repeats among the draws of a trial's first replicates."""
        rows = np.column_stack([*given.for_trial(trial)[:replicates].columns().values()])
        # A parameter that the model does not draw is NaN, which would make every row distinct.
        return cls(trial, np.unique(np.nan_to_num(rows), axis=0, return_counts=True)[1])

    def __str__(self) -> str:
        return (
            f"{self.counts.size:,} of the {self.counts.sum():,} given draws that are used for an "
            f"MSYR of {describe_msyr(self.trial)} {'are' if self.counts.size > 1 else 'is'} "
            "distinct"
        )

    def warnings(self) -> list[str]:
        """Return a message if the repeats can make standard errors much too small."""
        # The root of Kish's design effect, for a result that depends on the draw alone.
        factor = math.sqrt((self.counts**2).sum() / self.counts.sum())
        if factor <= _TOLERABLE_ERROR_FACTOR or _fixes_every_parameter(self.trial):
            return []
        return [
            f"only {self}. Standard errors and verdicts treat the replicates as independent, so "
            f"the true errors may be up to {factor:.1f} times those shown; give more distinct draws"
        ]


def _fixes_every_parameter(trial: Trial) -> bool:
    """Return whether conditioning, too, would give every replicate the same draw."""
    unused = [] if trial.history.high_catches else ["priors.high_catch_share"]
    priors = (trial.setting(key) for key in PRIOR_KEYS if key not in unused)
    # Without a final depletion, the abundance is drawn around a survey's estimate.
    return bool(trial.priors.final_depletion) and all(len({*prior}) <= 1 for prior in priors)


def read_given_draws(table: FileOrFrame, trials: Sequence[Trial]) -> GivenDraws:
    """Read a table of draws, or a .PAR file of the IWC's program."""
    path = table_source(table, "parameters")
    if not isinstance(path, NamedFrame) and Path(path).suffix.lower() == ".par":
        return read_par(Path(path))
    starts = {trial.years.start for trial in trials}
    anchors = {trial.anchor.year for trial in trials} - starts
    initial = f"one_plus_{min(starts)}" if len(starts) == 1 else "initial_one_plus"
    anchor = f"one_plus_{min(anchors)}" if len(anchors) == 1 else "anchor_one_plus"
    headings = {name: name for name in RANGES} | {"initial_one_plus": initial}
    is_drawn = any(MODELS[trial.population.model].draws_life_history for trial in trials)
    columns = [
        Column("msyr"),
        Column("parturition_age", kind="integer", blank_ok=not is_drawn),
        Column("calf_survival", blank_ok=not is_drawn),
        Column("adult_survival", blank_ok=not is_drawn),
        Column("carrying_capacity"),
        Column(initial, aliases=("initial_one_plus",) if len(starts) == 1 else ()),
        Column("additional_cv"),
        *(Column.optional(name, "number") for name in _OPTIONAL_RANGES),
        Column(anchor, required=False, blank_ok=True),
        Column("draw", kind="integer", aliases=("replicate",), required=False),
        Column("trial", kind="text", required=False, blank_ok=True),
    ]
    rows = read_table(path, columns, max_bytes=MAX_FILE_BYTES).rows
    if not rows:
        raise InputError(f"{path} holds no draws")
    for row, (name, (test, words)) in itertools.product(rows, RANGES.items()):
        if row[headings[name]] is not None and not test(row[headings[name]]):
            raise row.error(headings[name], words)
    given = [name for name in _OPTIONAL_RANGES if any(row[name] is not None for row in rows)]
    for row, name in itertools.product(rows, given):
        test, words = _OPTIONAL_RANGES[name]
        if row[name] is not None and not test(row[name]):
            raise row.error(name, words)
    for row in rows:
        if row[initial] > row["carrying_capacity"] * _ROUNDING_ABOVE_K:
            raise row.error(initial, "must not exceed the carrying capacity")
    rows = sorted(rows, key=lambda row: (row["trial"] or "", row["draw"] or 0))
    # In order of an estimated MSYR, the first rows would be no fair sample.
    if not any(trial.priors.msyr for trial in trials):
        rows.sort(key=lambda row: row["msyr"])
    headings |= {name: name for name in given}
    values = {name: np.array([row[key] for row in rows], float) for name, key in headings.items()}
    msyr = values.pop("msyr")
    names = np.array([row["trial"] or "" for row in rows], dtype=object)
    anchored = np.array([row[anchor] for row in rows], float)
    by_name = {trial.name: trial for trial in trials}
    return GivenDraws(Draws(**values), msyr, names, anchored, run_trials=by_name)


def check_given_draws(given: GivenDraws, trial: Trial, replicates: int) -> None:
    """Refuse draws that the model cannot run, and refuse or warn of any made for another trial."""
    # Imported late, so that reading a file of draws does not load the compiler.
    from mse.model.conditioning.solving import past_of

    rows = given.rows_for(trial)[:replicates]
    if rows.size < replicates:
        raise InputError(
            f"the parameter file has {rows.size} draws for trial {trial.name}, fewer than the "
            f"{replicates} replicates"
        )
    _check_partial_presence(given, trial)
    for key, implied in given.implied_settings.items():
        if not math.isclose(used := trial.setting(key), implied, abs_tol=1e-6):
            remedy = option(f"--set {key}={implied:g}", f'settings={{"{key}": {implied:g}}}')
            raise InputError(
                f"the parameter file was made with {key} = {implied:g}, but trial {trial.name} "
                f"has {used:g}; to run it as the file has it, add {remedy}"
            )
    draws = given.for_trial(trial)[:replicates]
    _check_origin(given, trial, given.trials[rows[0]])
    model_warnings = model_of(trial).check_given_draws(trial, draws)
    past = past_of(ConditioningProblem.of(trial), draws)
    reached = past.one_plus[trial.anchor.year - trial.years.start]
    missed = np.abs(reached - given.anchor_one_plus[rows]) > np.maximum(1, 0.01 * reached)
    for count, problem in (
        (missed.sum(), f"miss the file's own 1+ number in {trial.anchor.year} by over 1%"),
        ((past.shortfall > 0).sum(), "hold fewer animals than some year's catch"),
    ):
        if count:
            warn(f"under the catches of trial {trial.name}, {count} given draws {problem}")
    for message in (*model_warnings, *_unused_settings(given, trial, draws)):
        warn(message)
    warn_of(Repeats.of(given, trial, replicates).warnings())


def _check_partial_presence(given: GivenDraws, trial: Trial) -> None:
    """Refuse a .PAR file whose probabilities of partial presence do not fit the trial's prior."""
    key, shapes = "surveys.partial_probability_prior", trial.surveys.partial_probability_prior
    if shapes and "surveys.partial_probability" in given.implied_settings:
        raise InputError(
            f"the parameter file was made with one probability of partial presence, but trial "
            f"{trial.name} has {key}; to run it as the file has it, set that to []"
        )
    if given.partial_probabilities is None:
        return
    from scipy import stats

    # The program resamples its draws, so a value that is repeated is no further evidence.
    values = np.unique(given.partial_probabilities)
    found = (
        f"the parameter file's probabilities of partial presence vary, with a mean of "
        f"{values.mean():.2f} and a standard deviation of {values.std(ddof=1):.2f}"
    )
    if not shapes:
        raise InputError(
            f"{found}, but trial {trial.name} has a fixed one; give the prior that they came from, "
            f"as {key} or in the run-stream"
        )
    prior = "Beta({:g}, {:g})".format(*shapes)
    if stats.kstest(values, "beta", shapes).pvalue < _LEAST_P_VALUE:
        raise InputError(f"{found}; they are not from the prior of trial {trial.name}, {prior}")
    warn(
        f"{found}; these are not used: each replicate draws its own from {prior}, so results "
        "agree with the IWC's program in distribution only"
    )


def _check_origin(given: GivenDraws, trial: Trial, origin: str) -> None:
    """Check that the trial `origin`, which the rows name, has the posterior of `trial`."""
    if origin in ("", trial.name):
        return
    changes = {key: trial.setting(key) for key in trial.changed_keys()}
    source = given.run_trials.get(origin)
    # A user's own trial file may give a shipped trial's name to another trial.
    is_certain = source is not None or not any(map(trial.is_users, trial.sources.keys() - changes))
    if source is None and (shipped := shipped_trial(origin)):
        with contextlib.suppress(InputError):
            source = shipped.with_settings(changes)
    if source and ConditioningProblem.of(source) == ConditioningProblem.of(trial):
        return
    fix = f"make its own with {option('`mse condition --out FILE`', 'mse.condition')}"
    if source and is_certain:
        raise InputError(
            f"the parameter file has no draws of trial {trial.name}, and those of {origin} are "
            f"conditioned differently; {fix}, or delete the column 'trial' to use these anyway"
        )
    warn(
        f"trial {trial.name} runs on the given draws of {origin}, which is right only if the two "
        f"have the same priors, catches, past surveys and past bias; if not, {fix}"
    )


def _unused_settings(given: GivenDraws, trial: Trial, draws: Draws) -> Iterator[str]:
    """Yield a message for settings that conditioning would follow, and these draws may not."""
    checked = {"population.msyr", *given.implied_settings}
    changed = [k for k in trial.changed_keys() if shapes_posterior(trial, k) and k not in checked]
    if changed:
        yield (
            f"the given draws are not conditioned anew, so changing {brief_list(changed)} has no "
            "effect on them; unless they were made with that change, leave out "
            f"{option('--parameters')}"
        )
    drawn = draws.columns()
    for name, values in given.draws[given.rows_for(trial)].columns().items():
        if name not in drawn and not np.isnan(values).all():
            yield f"the given draws have {name!r}, but trial {trial.name} runs without it"
    drawn["initial_depletion"] = draws.initial_one_plus / draws.carrying_capacity
    for name, values in drawn.items():
        if not (prior := getattr(trial.priors, name, ())):
            continue
        low, high = prior
        outside = np.sum((values < low - 1e-6) | (values > high + 1e-6))
        if outside and f"priors.{name}" not in changed:
            yield (
                f"{outside} given draws lie outside priors.{name} of trial {trial.name}, "
                f"[{low:g}, {high:g}]; priors have no effect with {option('--parameters')}"
            )


# The .PAR files of the IWC's program

# The program has versions for other hunts, whose files have other lines and columns.
OTHER_VERSION = (
    "another version of the IWC's program (the Makah hunt has its own, for one). mse reads only "
    "the files of the one-stock version for West Greenland"
)
# Each field's name, width and decimals in the files that the program writes. A likelihood follows.
FIELDS = (
    ("transition_age", 4, 0),
    ("parturition_age", 3, 0),
    ("msyl", 16, 13),
    ("msyr", 16, 13),
    ("calf_survival", 16, 13),
    ("adult_survival", 16, 13),
    ("carrying_capacity", 16, 9),
    ("initial_one_plus", 16, 9),
    ("seed", 11, 0),
    ("anchor_one_plus", 10, 3),
    ("additional_cv", 16, 12),
    ("inertia_ratio", 16, 12),
    ("max_birth_rate", 16, 12),
    ("inertia_gamma", 16, 12),
    ("last_one_plus", 10, 3),
    ("index_1_scale", 15, 12),
    ("index_1_sd", 10, 7),
    ("index_2_scale", 15, 12),
    ("index_2_sd", 10, 7),
    ("count_scale", 15, 13),
    ("partial_probability", 16, 12),
)
_NAMES = [name for name, _, _ in FIELDS]
# The other fields follow from these, or belong to options that `mse iwc import` refuses.
_CHECKS: dict[str, tuple[Callable[[float], bool], str]] = RANGES | {
    "parturition_age": (lambda value: value >= 1 and value % 1 == 0, "must be a whole age"),
    "transition_age": (
        lambda value: value == 0,
        "must be 0, since only calves have a survival rate of their own here",
    ),
    "msyl": (lambda value: 0 < value < 1, "must be between 0 and 1"),
    "anchor_one_plus": (lambda value: value > 0, "must be above 0"),
    "partial_probability": (lambda value: 0 <= value <= 1, "must be from 0 to 1"),
}
# Decimal points in all the right columns tell this layout from blank-separated numbers.
_FIXED_WIDTH = re.compile(
    "".join(
        rf"(.{{{width - decimals - 1}}}\.\d{{{decimals}}}|\*{{{width}}}| *NaN)"
        if decimals
        else f"(.{{{width}}})"
        for _, width, decimals in FIELDS
    )
)


def read_par(path: Path) -> GivenDraws:
    """Return the draws of a .PAR file, in the file's order."""
    lines = enumerate(read_text(path, max_bytes=MAX_FILE_BYTES).split("\n"), 1)
    rows: list[dict[str, float]] = []
    has_header = False
    for number, line in lines:
        words = line.split()
        if not words or words[0].upper() == "COND2":
            continue
        is_text = not re.fullmatch(r"[\d.+-]+,?", words[0])
        if is_text and not rows:
            has_header = True
            continue
        try:
            if not has_header:
                raise ValueError("a header must come first: the IWC's program skips this line")
            rows.append(_row(line))
            if abs(rows[-1]["msyl"] - rows[0]["msyl"]) > 1e-9:
                raise ValueError(
                    f"population.msyl is {rows[-1]['msyl']:g} here but {rows[0]['msyl']:g} in the "
                    "first draw; a value that differs between replicates is not modelled"
                )
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    if not rows:
        raise InputError(f"{path} holds no draws")
    columns = {name: np.array([row[name] for row in rows]) for name in _CHECKS}
    implied, probabilities = {"population.msyl": rows[0]["msyl"]}, columns["partial_probability"]
    if is_fixed := np.ptp(probabilities) <= 1e-9:
        implied["surveys.partial_probability"] = rows[0]["partial_probability"]
    return GivenDraws(
        Draws(**{name: columns[name] for name in RANGES if name != "msyr"}),
        columns["msyr"],
        np.full(len(rows), "", dtype=object),
        columns["anchor_one_plus"],
        implied_settings=implied,
        partial_probabilities=None if is_fixed else probabilities,
    )


def _row(line: str) -> dict[str, float]:
    """Return the fields of a line that are used, by name, or raise a ValueError saying why not."""
    fixed = _FIXED_WIDTH.match(line)
    words = list(fixed.groups()) if fixed else re.sub(r",\s", " ", line).split()
    if len(words) not in (len(FIELDS), len(FIELDS) + 1):
        raise ValueError(
            f"a draw has {len(FIELDS)} numbers and maybe a likelihood, in the program's columns "
            f"or with blanks between them; this line has {len(words)}. It is damaged, or from "
            + OTHER_VERSION
        )
    if not fixed and any(word.count(".") > 1 for word in words):
        raise ValueError("two numbers touch, but the line is not in the program's columns")
    row = {}
    for name, (test, wanted) in _CHECKS.items():
        place = _NAMES.index(name)
        field = f"field {place + 1}, the {name.replace('_', ' ')},"
        try:
            row[name] = fortran_number(words[place].strip())
        except ValueError as error:
            raise ValueError(f"{field} cannot be read: {error}") from None
        if not test(row[name]):
            raise ValueError(f"{field} is {row[name]:g}; it {wanted}")
    if row["initial_one_plus"] > row["carrying_capacity"] * _ROUNDING_ABOVE_K:
        raise ValueError("the initial 1+ number must not exceed the carrying capacity")
    return row
