"""The catches and die-offs before management, (M32) and (M33), for many replicates at once."""

import functools

import attrs
import numpy as np

from mse._util.arrays import Floats, read_only
from mse.definition.history import Catch
from mse.definition.settings import History, Years
from mse.definition.trial import Trial
from mse.model.draws import Draws

# For each year from the model's first: male and female strikes, then male and female bycatch.
_Table = tuple[tuple[float, ...], ...]
NO_DIE_OFF = np.ones((1, 1))


@attrs.frozen(kw_only=True, cache_hash=True, slots=False)
class PastDeaths:
    """The deaths from hunting, bycatch and die-offs in each year before management.

    Attributes:
        low, high: the lowest and highest catch series, with strikes multiplied by
            history.catch_multiplier.
        loss_rows: the years, counted from the first, in which the loss rate acts.
        die_off_rows: the steps that end with a die-off.
    """

    low: _Table
    high: _Table
    loss_rows: range
    die_off_rows: tuple[int, ...]

    @classmethod
    def of(cls, trial: Trial) -> "PastDeaths":
        """Return the past catches and die-offs of a trial."""
        return _past_deaths(trial.years, trial.history)

    @functools.cached_property
    def _series(self) -> Floats:
        return read_only(np.array([self.low, self.high])[..., None])

    def strikes_and_bycatch(self, draws: Draws | None = None) -> tuple[Floats, Floats]:
        """Return the true strikes and bycatch. Each broadcasts to (years, sexes, replicates).

        Each replicate's `draws` give its position u between the low and high catch series, a scale
        factor on strikes, and a rate of whales struck and lost:

        (M32)  C = C_low + u·(C_high − C_low),   strikes ← strikes·scale / (1 − loss rate)

        If `draws` is None, the result is the low catch series.
        """
        low, high = self._series
        strikes, bycatch = low[:, :2], low[:, 2:]
        if draws and (u := draws.high_catch_share) is not None:
            strikes = strikes + u * (high[:, :2] - strikes)
            if (high[:, 2:] != bycatch).any():
                bycatch = bycatch + u * (high[:, 2:] - bycatch)
        if draws and draws.catch_scale is not None:
            strikes = strikes * draws.catch_scale
        if draws and draws.loss_rate is not None:
            has_losses = np.isin(np.arange(len(strikes)), self.loss_rows)[:, None, None]
            strikes = strikes / (1 - has_losses * draws.loss_rate)
        return strikes, bycatch

    def removals(self, draws: Draws | None = None) -> Floats:
        """Return the true strikes plus bycatch, which broadcasts to (years, sexes, replicates)."""
        return np.add(*self.strikes_and_bycatch(draws))

    def event_survival(self, draws: Draws) -> Floats:
        """Return the share that survives die-offs, (M33). It broadcasts to (steps, replicates)."""
        if draws.die_off is None:
            return NO_DIE_OFF
        survival = np.ones((len(self.low), len(draws)))
        survival[list(self.die_off_rows)] = 1 - draws.die_off
        return survival


@functools.lru_cache(maxsize=64)
def _past_deaths(span: Years, history: History) -> PastDeaths:
    def table(catches: tuple[Catch, ...]) -> _Table:
        by_year, rows = {catch.year: catch for catch in catches}, []
        for year in range(span.start, span.management):
            c = by_year.get(year) or Catch(year=year, male=0, female=0)
            f = history.catch_multiplier.at(year, span.management, span.end)
            rows.append((c.male * f, c.female * f, c.male_bycatch, c.female_bycatch))
        return tuple(rows)

    first, last = history.loss_years or (span.start, span.management)
    return PastDeaths(
        low=table(history.catches),
        high=table(history.catches + history.high_catches),
        loss_rows=range(first - span.start, last + 1 - span.start),
        die_off_rows=tuple(sorted(year - 1 - span.start for year in history.die_off_years)),
    )
