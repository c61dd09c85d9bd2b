"""Checks that a trial's settings suit its operating model, as registered in `models.py`."""

from collections.abc import Iterator, Mapping
from typing import Any

from mse.definition.models import MODELS, OPTIONAL_FEATURES
from mse.definition.settings import SETTINGS

_LIFE_HISTORY = ("priors.adult_survival", "priors.calving_interval", "priors.parturition_age")


def model_problems(values: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield (key, message) for each setting that conflicts with the trial's operating model."""
    name = values["population.model"]
    model, chosen = MODELS[name], f'population.model = "{name}"'
    changed = [key for key, field in SETTINGS.items() if values[key] != field.default]
    for other_name, other in MODELS.items():
        if other is not model:
            for key in filter(other.owns, changed):
                yield key, f'needs population.model = "{other_name}"'
    if model.conflicts:
        yield from model.conflicts(values, changed)
    for key in _LIFE_HISTORY:
        if model.draws_life_history and not values[key]:
            yield key, "must be given, as [lowest, highest] or as a distribution"
        if values[key] and not model.draws_life_history:
            source = f"is under [{model.section}]" if model.section else "is not drawn from priors"
            yield key, f"must be [] with {chosen}, whose life history {source}"
    for key in changed:
        if key.startswith(OPTIONAL_FEATURES) and not key.startswith(model.features):
            yield key, f"cannot be combined with {chosen}"
