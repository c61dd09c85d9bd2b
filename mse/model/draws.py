"""The parameters that differ between replicates."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from mse._util.arrays import Floats
from mse.definition.trial import Trial

# The fields of `Draws` that are NaN if the operating model does not draw its life history.
LIFE_HISTORY = ("parturition_age", "calf_survival", "adult_survival")


def _as_floats(given: Any) -> Floats:
    return np.ascontiguousarray(given, np.float64)


def _floats() -> Any:
    return attrs.field(converter=_as_floats)


def _floats_if_drawn() -> Any:
    return attrs.field(default=None, converter=attrs.converters.optional(_as_floats))


@attrs.frozen(kw_only=True, eq=False)
class Draws:
    """The parameters that conditioning draws, each with one value for every replicate.

    Attributes:
        parturition_age, calf_survival, adult_survival, carrying_capacity: the age at first
            parturition m, the yearly survival rates S0 and S, and K.
        initial_one_plus: the 1+ number in the year when the model starts.
        additional_cv: the variation of surveys that their estimated CVs leave out.
        msyr, die_off, high_catch_share, loss_rate: the values from the priors of those names.
        catch_scale: the factor on past strikes that takes the stock to priors.final_depletion.

    m, S0 and S are NaN if the operating model does not draw its life history. The attributes from
    `msyr` on are None unless the trial draws them.
    """

    parturition_age: Floats = _floats()
    calf_survival: Floats = _floats()
    adult_survival: Floats = _floats()
    carrying_capacity: Floats = _floats()
    initial_one_plus: Floats = _floats()
    additional_cv: Floats = _floats()
    msyr: Floats | None = _floats_if_drawn()
    die_off: Floats | None = _floats_if_drawn()
    high_catch_share: Floats | None = _floats_if_drawn()
    loss_rate: Floats | None = _floats_if_drawn()
    catch_scale: Floats | None = _floats_if_drawn()

    def __len__(self) -> int:
        return self.adult_survival.size

    def __getitem__(self, which: Any) -> "Draws":
        return Draws(**{name: values[which] for name, values in self.columns().items()})

    def columns(self) -> dict[str, Floats]:
        """Return the array of each parameter by name, omitting parameters that are None."""
        return attrs.asdict(self, recurse=False, filter=lambda _, values: values is not None)

    @classmethod
    def joined(cls, parts: Sequence["Draws"]) -> "Draws":
        """Concatenate several sets of draws into one."""
        names = parts[0].columns()
        return cls(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})


OPTIONAL_PARAMETERS = tuple(field.name for field in attrs.fields(Draws) if field.default is None)


def optional_parameters_of(trial: Trial) -> tuple[str, ...]:
    """Return the names of the optional fields of `Draws`, such as "msyr", that a trial samples."""
    priors = trial.priors
    drawn = {
        "msyr": priors.msyr,
        "die_off": priors.die_off,
        "high_catch_share": trial.history.high_catches,
        "loss_rate": priors.loss_rate,
        "catch_scale": priors.final_depletion,
    }
    return tuple(name for name in OPTIONAL_PARAMETERS if drawn[name])
