"""What figures are drawn from: a folder's SLAs, and the reference SLAs that it lacks."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import attrs
import numpy as np

from mse._util.arrays import Floats, Ints
from mse.definition.trial import Trial
from mse.errors import InputError, unknown
from mse.figures.style import COLOURS, MARKERS
from mse.model.catalogue import HEADLINE_STATISTICS
from mse.model.summary import percentile, summarise
from mse.model.world import World
from mse.plugins.finding import resolve_sla
from mse.run.replay import Replay
from mse.run.simulator import Simulator
from mse.run.store import ResultCell
from mse.run.stored_results import BAND_REPLICATES, Names, StoredResults
from mse.run.workers import Workers

# Grey and black are kept for the references. The last four colours are from Tol's muted set.
_REFERENCES = {"need": ("#8A8A8A", "X"), "interim": ("#000000", "P")}
_CANDIDATE_COLOURS = (*COLOURS[:6], "#332288", "#882255", "#999933", "#117733")
_CANDIDATE_MARKERS = (*MARKERS[:5], "<", ">", "p", "h")
_MOST_REPLAYED_VALUES = 2_000_000


@attrs.frozen(kw_only=True)
class ShownSLA:
    """An SLA as it is drawn. `reference` is its registered name, if it is not in the folder."""

    label: str
    colour: str
    marker: str
    reference: str = ""


@attrs.frozen(kw_only=True)
class Points:
    """One statistic of one SLA on one trial."""

    lower5: float
    lower25: float
    median: float
    upper25: float
    upper5: float
    lower5_se: float
    median_se: float
    upper5_se: float
    replicates: int


class Evidence:
    """Some SLAs on some trials. References get the folder's seed and draws, and are not stored."""

    def __init__(
        self,
        reader: StoredResults,
        *,
        sla: Names = None,
        trials: Names = None,
        statistics: Sequence[str] = HEADLINE_STATISTICS,
        references: bool = True,
    ) -> None:
        self.reader, self.statistics = reader, tuple(statistics)
        labels = reader.slas if sla is None else [sla] if isinstance(sla, str) else list(sla)
        every = _every_series(reader)
        known = {each.label: each for each in every if each.reference or each.label in reader.slas}
        # A reference can be asked for by its bare name.
        known = {each.reference: each for each in every if each.reference} | known
        if not labels:
            raise InputError("no SLA was named")
        if strangers := [label for label in labels if label not in known]:
            raise unknown("SLA", strangers[0], known)
        asked = [known[label] for label in labels]
        names = reader.trial_names(trials)
        held = [n for n in names if any(s.reference or (s.label, n) in reader.cells for s in asked)]
        if not held:
            raise InputError(f"these results do not have {labels[0]} on {names[0]}")
        self.trials = {name: reader.trials[name] for name in held}
        if references:
            asked += [_reference_on(held, name, every, reader) for name in _REFERENCES]
        self.series = [s for s in every if s in asked and any(self.has(s, n) for n in held)]
        self._points: dict[tuple[str, str], dict[str, Points]] = {}

    def has(self, series: ShownSLA, trial: str) -> bool:
        return bool(series.reference) or (series.label, trial) in self.reader.cells

    def series_on(self, trial: str) -> list[ShownSLA]:
        return [series for series in self.series if self.has(series, trial)]

    def trials_of(self, series: ShownSLA) -> list[str]:
        return [trial for trial in self.trials if self.has(series, trial)]

    def replicates(self, trial: str, series: ShownSLA | None = None) -> int:
        """Those of an SLA in the folder. Anything else gets the trial's most, up to a limit."""
        cells = self.reader.cells
        if series and not series.reference:
            return cells[series.label, trial]
        return min(BAND_REPLICATES, max(cells.get((sla, trial), 0) for sla in self.reader.slas))

    def replayed(self, trial: str, series: ShownSLA | None = None) -> Ints:
        """The numbers of the replicates whose trajectories are drawn."""
        years = self.trials[trial].years
        most = min(BAND_REPLICATES, _MOST_REPLAYED_VALUES // (years.end - years.start))
        return np.arange(1, min(most, self.replicates(trial, series)) + 1)

    def points(self, series: ShownSLA, trial: str, statistic: str) -> Points:
        key = (series.label, trial)
        if key not in self._points and series.reference:
            for name, values in self.simulated(series.reference, self.statistics):
                self._points[series.label, name] = self._summarised(values)
        elif key not in self._points:
            wanted = range(1, self.replicates(trial, series) + 1)
            values = ResultCell(self.reader.folder, *key).read(self.statistics, wanted)
            self._points[key] = self._summarised(values)
        return self._points[key][statistic]

    @property
    def draws_label(self) -> str:
        return "given draws" if self.reader.manifest.given_draws_hash else "posterior"

    def world(self, trial: str) -> World:
        own = self.trials[trial]
        return self.reader.batch(own, self.replayed(trial)).world(own)

    def replay(self, series: ShownSLA, trial: str) -> Replay:
        own, numbers = self.trials[trial], self.replayed(trial, series)
        if not series.reference:
            return self.reader.replay(ResultCell(self.reader.folder, series.label, trial), numbers)
        batch = self.reader.batch(own, numbers)
        return Replay(own, batch.world(own), batch.outcome(resolve_sla(series.reference), own))

    def simulated(self, sla: str, statistics: Sequence[str]) -> Iterator[tuple[str, Floats]]:
        """Each trial's name and the (statistics, replicates) values of a registered SLA."""
        by_count: dict[int, list[Trial]] = {}
        for name, trial in self.trials.items():
            by_count.setdefault(self.replicates(name), []).append(trial)
        with Workers() as workers:
            simulator = Simulator(
                seed=self.reader.manifest.seed, workers=workers, given=self.reader.given
            )
            for count, trials in by_count.items():
                runs = simulator.by_trial(
                    [resolve_sla(sla)], trials, statistics, range(1, count + 1)
                )
                for trial, (values,) in zip(trials, runs, strict=True):
                    yield trial.name, values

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


def _every_series(reader: StoredResults) -> list[ShownSLA]:
    """Styles go by the whole folder, so that an SLA looks the same whichever others are shown."""
    records = reader.manifest.slas
    own = [name for name in _REFERENCES if name in records and records[name].name == name]
    styles = zip(itertools.cycle(_CANDIDATE_COLOURS), itertools.cycle(_CANDIDATE_MARKERS))
    labels = [label for label in records if label not in own]
    every = [
        ShownSLA(label=label, colour=colour, marker=marker)
        for label, (colour, marker) in zip(labels, styles, strict=False)
    ]
    for name, (colour, marker) in _REFERENCES.items():
        if name in own:
            every.append(ShownSLA(label=name, colour=colour, marker=marker))
            marker = "*"  # For the reference, which shows too if the folder lacks some trials.
        label = f"{name} (reference)"
        while label in records:
            label += "'"
        every.append(ShownSLA(label=label, colour=colour, marker=marker, reference=name))
    return every


def _reference_on(
    trials: Iterable[str], name: str, every: list[ShownSLA], reader: StoredResults
) -> ShownSLA:
    """The folder's own results of a reference SLA if it has them on all these trials."""
    is_held = all((name, trial) in reader.cells for trial in trials)
    if is_held and reader.manifest.slas[name].name == name:
        return next(series for series in every if series.label == name)
    return next(series for series in every if series.reference == name)
