"""A trial and its draws as the files that `mse run-trials` takes."""

import io
import itertools
import json
from collections.abc import Iterable, Sequence
from typing import Any

import attrs

from mse.conditioning.given import GivenDraws
from mse.definition.grid_file import FORMAT_VERSION
from mse.definition.schedule import Schedule
from mse.definition.trial import Trial
from mse.definition.values import plain
from mse.tables import write_csv

TRIAL_FILE = "trial.toml"
DRAWS_FILE = "draws.csv"
_MOST_VALUES_INLINE = 6


def trial_texts(trial: Trial, given: GivenDraws | None) -> dict[str, str]:
    """The files' texts by name. The trial file holds the settings that have a source."""
    texts, values = {}, trial.settings()
    for key, name in (("history.catches", "catches.csv"), ("history.surveys", "surveys.csv")):
        rows = [attrs.asdict(row) for row in values[key]]
        texts[name], values[key] = _csv(rows[0], (row.values() for row in rows)), name
    need = trial.hunt.need
    if len(need.years) > _MOST_VALUES_INLINE:
        texts["need.csv"] = _csv(("year", "need"), zip(need.years, need.values, strict=True))
        values["hunt.need"] = "need.csv"
    lines = [
        "# Imported from a run-stream of the IWC's control program.",
        f"format_version = {FORMAT_VERSION}",
        f"name = {_toml(trial.name)}",
        f"description = {_toml(trial.description)}",
    ]
    keys = [key for key in values if key in trial.sources]
    for section, own in itertools.groupby(keys, key=lambda key: key.split(".")[0]):
        lines += ["", f"[{section}]"]
        for key in own:
            entry = {"value": values[key], "source": trial.sources[key].mark}
            lines.append(f"{key.split('.')[1]} = {_toml(entry)}")
    texts[TRIAL_FILE] = "\n".join(lines) + "\n"
    if given:
        texts[DRAWS_FILE] = _draws_text(trial, given)
    return texts


def _draws_text(trial: Trial, given: GivenDraws) -> str:
    columns = {"msyr": given.msyr, **given.draws.columns()}
    columns[f"one_plus_{trial.years.start}"] = columns.pop("initial_one_plus")
    columns.setdefault(f"one_plus_{trial.anchor.year}", given.anchor_one_plus)
    lists: dict[str, Sequence[Any]] = {name: own.tolist() for name, own in columns.items()}
    lists["parturition_age"] = [int(age) for age in lists["parturition_age"]]
    numbers = range(1, len(given.draws) + 1)
    return _csv(["draw", *lists], zip(numbers, *lists.values(), strict=True))


def _csv(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    write_csv(text, header, rows)
    return text.getvalue()


def _toml(value: Any) -> str:
    if isinstance(value, Schedule):
        if len(plain(value)) > 1:
            return _toml(plain(value))
        return _toml(value.values if len(value.values) > 1 else value.values[0])
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(own)}" for key, own in value.items()) + " }"
    # JSON's numbers, lists and strings are TOML's too, but for one character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
