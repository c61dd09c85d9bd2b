"""The data for figures and reports: a folder's results, and SLAs to compare them with.

The two "reference" SLAs for comparison are strikes = need, and the interim SLA. They are simulated
if the folder lacks them.
"""

import functools
from collections.abc import Iterable, Iterator, Sequence

import attrs
import numpy as np

from mse._util.arrays import Floats, Ints
from mse.compiled.streams import Streams
from mse.definition.distribution import Distribution
from mse.definition.trial import Trial
from mse.errors import InputError, unknown
from mse.model.catalogue import HEADLINE_STATISTICS
from mse.model.conditioning import prior
from mse.model.conditioning.problem import ConditioningProblem
from mse.model.draws import Draws
from mse.model.past_deaths import PastDeaths
from mse.model.summary import percentile, summarise
from mse.model.world import World
from mse.plugins.finding import resolve_sla
from mse.run.no_strikes import simulate_no_strikes
from mse.run.replay import Replay, parameter_columns
from mse.run.simulator import Simulator
from mse.run.stored_results import BAND_REPLICATES, Labels, Names, StoredResults, labels_of
from mse.run.verdicts import D10Estimate, TrialVerdict, Verdicts, judge_trials
from mse.run.workers import Workers

REFERENCES = ("need", "interim")
_MOST_REPLAYED_VALUES = 2_000_000
_PRIOR_DRAWS = 40_000


@attrs.frozen(kw_only=True)
class ShownSLA:
    """An SLA that a figure or table can show.

    Attributes:
        label: the SLA's name in figures and tables.
        role: "candidate" for an SLA under test, or else the name of one of the `REFERENCES`.
        place: the SLA's index among all the SLAs with that role, which sets its colour and marker.
        reference: the registered name of an SLA that must be simulated; "" for a stored SLA.
    """

    label: str
    role: str
    place: int
    reference: str = ""


@attrs.frozen(kw_only=True)
class Points:
    """The percentiles of one statistic of one SLA on one trial, and their standard errors."""

    lower5: float
    lower25: float
    median: float
    upper25: float
    upper5: float
    lower5_se: float
    median_se: float
    upper5_se: float
    replicates: int


@attrs.frozen(kw_only=True, eq=False)
class ManagedYears:
    """The trajectories of one SLA on one trial during management, as (years, replicates) arrays.

    Attributes:
        numbers, no_strikes: the numbers of whales with the hunt and without it. Each is a
            dictionary with the keys "one_plus" (whales aged 1+) and "mature_females".
        need_satisfaction: the share of need met in each year's block; NaN in an incomplete block.
    """

    trial: Trial
    numbers: dict[str, Floats]
    no_strikes: dict[str, Floats]
    need_satisfaction: Floats


@attrs.frozen(kw_only=True, eq=False)
class Posterior:
    """A trial's parameter draws from conditioning, and quantities derived from each draw.

    Attributes:
        label: "posterior", or "given draws" if the user supplied the draws.
        anchor_abundance: the number of whales aged 1+ in the year of the survey that gives the
            prior on abundance.
        prior_abundance: a large sample from the prior of `anchor_abundance`.
        depletion: the number of whales aged 1+ divided by K, when management starts.
    """

    trial: Trial
    label: str
    draws: Draws
    calving_interval: Floats
    anchor_abundance: Floats
    prior_abundance: Floats
    depletion: Floats


def prior_density(distribution: Distribution) -> tuple[Floats, Floats]:
    """Return a grid of values that covers a prior distribution, and the density at each value."""
    shares = np.linspace(0.001, 0.999, 200)
    values = prior.quantiles(distribution, shares)
    return (values[1:] + values[:-1]) / 2, np.diff(shares) / np.diff(values)


class ReportData:
    """The results of some SLAs on some trials, read or simulated when first asked for.

    Reference SLAs (strikes = need, and interim) that the folder lacks are simulated with the
    folder's seed and draws, and are not stored.
    """

    def __init__(
        self,
        reader: StoredResults,
        *,
        sla: Labels = None,
        trials: Names = None,
        statistics: Sequence[str] = HEADLINE_STATISTICS,
        references: bool = True,
    ) -> None:
        self.reader, self.statistics = reader, tuple(statistics)
        labels = reader.slas if sla is None else labels_of(sla)
        every = _every_sla(reader)
        known = {each.label: each for each in every if each.reference or each.label in reader.slas}
        # A reference can be asked for by its bare name.
        known = {each.reference: each for each in every if each.reference} | known
        if missing := [label for label in labels if label not in known]:
            raise unknown("SLA", missing[0], known)
        asked = [known[label] for label in labels]
        names = reader.trial_names(trials)
        held = [n for n in names if any(s.reference or (s.label, n) in reader.cells for s in asked)]
        if not held:
            raise InputError(f"these results do not have {labels[0]} on {names[0]}")
        self.trials = {name: reader.trials[name] for name in held}
        if references:
            asked += [_reference_on(held, name, every, reader) for name in REFERENCES]
        self.slas = [s for s in every if s in asked and any(self.has(s, n) for n in held)]
        self._points: dict[tuple[str, str], dict[str, Points]] = {}
        self._references: dict[str, dict[str, Floats]] = {}

    def has(self, sla: ShownSLA, trial: str) -> bool:
        """Return whether there are results of the SLA on the trial."""
        return bool(sla.reference) or (sla.label, trial) in self.reader.cells

    def slas_on(self, trial: str) -> list[ShownSLA]:
        return [sla for sla in self.slas if self.has(sla, trial)]

    def trials_of(self, sla: ShownSLA) -> list[str]:
        return [trial for trial in self.trials if self.has(sla, trial)]

    def replicates(self, trial: str, sla: ShownSLA | None = None) -> int:
        """Return the number of replicates of an SLA on a trial.

        An SLA that is simulated only for comparison has no stored replicates. For such an SLA, or
        if `sla` is None, return the largest number that any stored SLA has on the trial, capped at
        `BAND_REPLICATES`.
        """
        cells = self.reader.cells
        if sla and not sla.reference:
            return cells[sla.label, trial]
        return min(BAND_REPLICATES, max(cells.get((label, trial), 0) for label in self.reader.slas))

    def replayed(self, trial: str, sla: ShownSLA | None = None) -> Ints:
        """Return the replicate numbers (1, 2, ...) to use for figures of a trial's trajectories.

        Their count is capped, to limit memory.
        """
        years = self.trials[trial].years
        most = min(BAND_REPLICATES, _MOST_REPLAYED_VALUES // (years.end - years.start))
        return np.arange(1, min(most, self.replicates(trial, sla)) + 1)

    def values(self, sla: ShownSLA, trial: str) -> Floats:
        """Return an SLA's statistics on a trial, with shape (statistics, replicates).

        An SLA that is shown only for comparison may have no stored results. The first call for such
        an SLA simulates it on all the trials.
        """
        if not sla.reference:
            wanted = range(1, self.replicates(trial, sla) + 1)
            return self.reader.cell(sla.label, trial).read(self.statistics, wanted)
        if sla.label not in self._references:
            self._references[sla.label] = dict(self._simulated(sla.reference))
        return self._references[sla.label][trial]

    def points(self, sla: ShownSLA, trial: str, statistic: str) -> Points:
        """Return the percentiles of one statistic, for an SLA on a trial."""
        key = (sla.label, trial)
        if key not in self._points:
            self._points[key] = self._summarised(self.values(sla, trial))
        return self._points[key][statistic]

    @functools.cached_property
    def verdicts(self) -> Verdicts:
        """The verdict on the conservation objective for each SLA shown, on each of its trials."""
        estimates = [
            D10Estimate(
                sla=sla.label,
                trial=trial,
                lower5=self.points(sla, trial, "D10").lower5,
                lower5_se=self.points(sla, trial, "D10").lower5_se,
                replicates=self.replicates(trial, sla),
                is_reference=bool(sla.reference),
            )
            for trial in self.trials
            for sla in self.slas_on(trial)
        ]
        with Workers() as workers:
            simulator = self.reader.simulator(workers)
            return judge_trials(estimates, self.trials, simulator, stored=self.reader)

    def judged(self, sla: ShownSLA, trial: str) -> TrialVerdict:
        """Return an SLA's verdict on a trial, with the 5% point of D10 that it was made from."""
        return self.verdicts.records[sla.label, trial]

    @functools.cached_property
    def set_apart(self) -> dict[str, float]:
        """The trials that miss the conservation objective even with no hunting.

        Each trial's name is mapped to its 5% point of D10 with no hunting.
        """
        return self.verdicts.set_apart

    def no_strike_points(self) -> dict[str, float]:
        """Simulate every trial with no hunting, and return the 5% point of D10 by trial name."""
        points = {}
        for simulator, trials, replicates in self._simulations():
            runs = simulate_no_strikes(simulator, trials, ["D10"], replicates)
            for trial, (values,) in zip(trials, runs, strict=True):
                points[trial.name] = float(percentile(np.sort(values), 5))
        # The verdicts may have used more replicates, and the report must show a single value.
        return points | self.set_apart

    @property
    def draws_label(self) -> str:
        """What figures call the sample of population parameters.

        The label is "posterior", or "given draws" if the user supplied the sample.
        """
        return "given draws" if self.reader.manifest.given_draws_hash else "posterior"

    @property
    def stored_slas(self) -> list[ShownSLA]:
        """The SLAs shown that have stored results, or all the SLAs shown if none has."""
        return [sla for sla in self.slas if not sla.reference] or self.slas

    def trajectories(self, sla: ShownSLA, name: str) -> ManagedYears:
        """Return an SLA's trajectories on the named trial, rebuilt from its stored limits.

        A reference SLA that is not stored is simulated instead.
        """
        trial, numbers = self.trials[name], self.replayed(name, sla)
        if sla.reference:
            batch = self.reader.batch(trial, numbers)
            world = batch.world(trial)
            replay = Replay(trial, world, batch.outcome(resolve_sla(sla.reference), trial))
        else:
            replay = self.reader.replay(self.reader.cell(sla.label, name), numbers)
        components = ("one_plus", "mature_females")
        return ManagedYears(
            trial=replay.trial,
            numbers={each: getattr(replay.outcome.numbers, each) for each in components},
            no_strikes={each: getattr(replay.world.no_strikes, each) for each in components},
            need_satisfaction=replay.need_satisfaction,
        )

    def past_numbers(self, trial: str) -> Floats:
        """Return the number of whales aged 1+ up to management, with shape (years, replicates)."""
        return self._world(trial).start.past_one_plus

    def past_catches(self, trial: str) -> Floats:
        """Return each past year's true removals, including bycatch, as a median over replicates."""
        removals = PastDeaths.of(self.trials[trial]).removals(self._world(trial).draws)
        return np.median(removals.sum(axis=1), axis=1)

    def posterior(self, name: str) -> Posterior:
        """Return the named trial's sample of population parameters, for plotting against priors.

        The result also has quantities derived from the parameters, and a sample from the prior of
        abundance.
        """
        trial, world = self.trials[name], self._world(name)
        problem = ConditioningProblem.of(trial)
        points = prior.prior_points(problem, Streams(1, np.arange(1, _PRIOR_DRAWS + 1)))
        return Posterior(
            trial=trial,
            label=self.draws_label,
            draws=world.draws,
            calving_interval=1 / parameter_columns(trial, world)["max_birth_rate"],
            anchor_abundance=world.anchor_abundance(trial),
            prior_abundance=prior.anchor_abundances(problem, points),
            depletion=world.start.past_one_plus[-1] / world.start.one_plus_levels.capacity,
        )

    def _simulated(self, registered: str) -> Iterator[tuple[str, Floats]]:
        """Run the SLA with the name `registered` on every trial, and yield each trial's results.

        Each item is the trial's name and an array of shape (statistics, replicates).
        """
        for simulator, trials, replicates in self._simulations():
            sla = resolve_sla(registered)
            runs = simulator.by_trial([sla], trials, self.statistics, replicates)
            for trial, (values,) in zip(trials, runs, strict=True):
                yield trial.name, values

    def _simulations(self) -> Iterator[tuple[Simulator, list[Trial], range]]:
        """Group the trials by their number of replicates, ready for simulation.

        For each group, yield a simulator, the group's trials and their range of replicates.
        """
        by_count: dict[int, list[Trial]] = {}
        for name, trial in self.trials.items():
            by_count.setdefault(self.replicates(name), []).append(trial)
        with Workers() as workers:
            simulator = self.reader.simulator(workers)
            for count, trials in by_count.items():
                yield simulator, trials, range(1, count + 1)

    def _world(self, name: str) -> World:
        trial = self.trials[name]
        return self.reader.batch(trial, self.replayed(name)).world(trial)

    def _summarised(self, values: Floats) -> dict[str, Points]:
        ordered = np.sort(values)
        quartiles = {"lower25": percentile(ordered, 25), "upper25": percentile(ordered, 75)}
        columns = summarise(ordered) | quartiles
        return {
            statistic: Points(
                replicates=ordered.shape[1], **{k: float(v[row]) for k, v in columns.items()}
            )
            for row, statistic in enumerate(self.statistics)
        }


def _every_sla(reader: StoredResults) -> list[ShownSLA]:
    """Return every SLA that a report on these results could show.

    The folder's SLAs under test come first. They are followed by the two SLAs that are shown for
    comparison: strikes = need, and interim.
    """
    records = reader.manifest.slas
    stored = [name for name in REFERENCES if name in records and records[name].name == name]
    candidates = [label for label in records if label not in stored]
    every = [ShownSLA(label=label, role="candidate", place=n) for n, label in enumerate(candidates)]
    for name in REFERENCES:
        if name in stored:
            every.append(ShownSLA(label=name, role=name, place=0))
        # A stored reference also gets a simulated version, for when it is missing from some trials.
        label = f"{name} (reference)"
        while label in records:
            label += "'"
        every.append(ShownSLA(label=label, role=name, place=int(name in stored), reference=name))
    return every


def _reference_on(
    trials: Iterable[str], name: str, every: list[ShownSLA], reader: StoredResults
) -> ShownSLA:
    """Choose which version of a comparison SLA ("need" or "interim") to show on these trials.

    Return the stored version if the folder has its results for all the trials. Otherwise return the
    version that is simulated on demand. `every` lists all the SLAs that could be shown.
    """
    is_held = all((name, trial) in reader.cells for trial in trials)
    if is_held and reader.manifest.slas[name].name == name:
        return next(sla for sla in every if sla.label == name)
    return next(sla for sla in every if sla.reference == name)
