"""The settings of a model file's [experiment] table, and how they are read."""

from collections.abc import Mapping
from typing import Any, TypeVar

import attrs

from mse.definition.declaring import Setting, declare, declared_settings, refuse_absurd
from mse.definition.entries import as_fault_of_file
from mse.definition.quantities import Quantity
from mse.definition.schema import checked_value, typed
from mse.definition.trial import as_fault_of
from mse.definition.units import ANIMALS_A_YEAR, YEARS
from mse.scaa.model_file import ModelFile
from mse.scaa.model_settings import MSYR, YEAR
from mse.scaa.model_warnings import warn_if_implausible

_Settings = TypeVar("_Settings")


@attrs.frozen(kw_only=True)
class AdditionalAges:
    """Settings for fits that estimate MSYR, both without and with additional age samples."""

    first_year: int = declare("The first year of the additional age samples.", YEAR)
    msyr_bounds: tuple[float, float] = declare(
        "The bounds within which MSYR is estimated.", attrs.evolve(MSYR, plausible=(0.001, 0.15))
    )


@attrs.frozen(kw_only=True)
class MortalitySettings:
    """A model file's [experiment] settings, for the experiment on estimating natural mortality."""

    assumed_msyrs: tuple[float, ...] = declare(
        "The MSYRs under which each replicate is fitted.", MSYR
    )
    additional_ages: AdditionalAges | None = None


@attrs.frozen(kw_only=True)
class RecruitmentSettings:
    """A model file's [experiment] settings, for the experiment on estimating recruitment."""

    first_year: int = declare("The year from which the years of data are counted.", YEAR)
    assessed_after: tuple[int, ...] = declare(
        "The numbers of years of data after which the model is fitted.", Quantity(YEARS, (1, 400))
    )
    sample_sizes: tuple[int, ...] = declare(
        "The numbers of whales aged. Each replaces every number aged above 0 in sampling.catches.",
        Quantity(ANIMALS_A_YEAR, (0, 5000)),
    )
    msyrs: tuple[float, ...] = declare("The true MSYRs, which the fits also assume.", MSYR)
    cases: tuple[str, ...] = declare(
        'Scenarios to run, each with an MSYR in percent, as in "fall-1". If empty, all are run.',
        default=(),
    )


# By their dotted keys within [experiment].
EXPERIMENT_SETTINGS: dict[type[Any], dict[str, Setting]] = {
    MortalitySettings: {"assumed_msyrs": attrs.fields(MortalitySettings).assumed_msyrs}
    | {f"additional_ages.{name}": each for name, each in declared_settings(AdditionalAges).items()},
    RecruitmentSettings: declared_settings(RecruitmentSettings),
}


def experiment_settings(file: ModelFile, kind: type[_Settings]) -> _Settings:
    """Return the model file's [experiment] table, as an instance of `kind`."""
    given = file.experiment | {
        f"{name}.{part}": value
        for name, table in file.experiment.items()
        if isinstance(table, Mapping)
        for part, value in table.items()
    }
    with as_fault_of_file(file.path):
        for name, setting in EXPERIMENT_SETTINGS[kind].items():
            if name in given:
                with as_fault_of(f"experiment.{name}"):
                    value = checked_value(given[name], setting)
                    refuse_absurd(value, setting)
                warn_if_implausible(f"{file.path}: experiment.{name}", value, setting)
        with as_fault_of("experiment"):
            return typed(file.experiment, kind)
