"""The operating models that `population.model` can name."""

import importlib

from mse.definition.trial import Trial
from mse.population.draws import Draws
from mse.population.interface import Start
from mse.streams import Streams

# Each module has `start(trial, draws, streams)`, and is imported only when a trial uses it.
_MODULES = {
    "pella-tomlinson": "mse.population.pella_tomlinson",
    "de-la-mare": "mse.population.de_la_mare",
}


def start_populations(trial: Trial, draws: Draws, streams: Streams) -> Start:
    """Project each replicate's population through the catch history to the start of management."""
    return importlib.import_module(_MODULES[trial.population.model]).start(trial, draws, streams)
