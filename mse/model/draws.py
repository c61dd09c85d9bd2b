"""The parameters that differ between replicates."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from mse._util.arrays import Floats


def _floats() -> Any:
    return attrs.field(converter=lambda given: np.ascontiguousarray(given, np.float64))


@attrs.frozen(kw_only=True, eq=False)
class Draws:
    """The parameters that conditioning draws, each with one value for every replicate.

    Attributes:
        parturition_age, calf_survival, adult_survival, carrying_capacity: m, S0, S and K.
        initial_one_plus: the 1+ number in the year when the model starts.
        additional_cv: the variation of surveys that their estimated CVs leave out.
    """

    parturition_age: Floats = _floats()
    calf_survival: Floats = _floats()
    adult_survival: Floats = _floats()
    carrying_capacity: Floats = _floats()
    initial_one_plus: Floats = _floats()
    additional_cv: Floats = _floats()

    def __len__(self) -> int:
        return self.adult_survival.size

    def __getitem__(self, which: Any) -> "Draws":
        return Draws(**{name: values[which] for name, values in self.columns().items()})

    def columns(self) -> dict[str, Floats]:
        """Return each parameter's values, by name."""
        return attrs.asdict(self, recurse=False)

    @classmethod
    def joined(cls, parts: Sequence["Draws"]) -> "Draws":
        """Return the draws of several parts, one after another."""
        names = attrs.fields_dict(cls)
        return cls(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})
