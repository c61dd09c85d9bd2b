"""A results folder's manifest.json, which records every input that the results depend on."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import attrs

from mse._util.folders import read_manifest, write_manifest
from mse._util.listing import brief_list
from mse.definition.schema import plain_data, typed
from mse.definition.settings import SETTINGS, History
from mse.definition.trial import Source, Trial
from mse.errors import MOST_WARNINGS, InputError
from mse.version import __version__

FORMAT_VERSION = 1
KIND = "trials"
# Increase this whenever a release changes any simulated value, so old and new results never mix.
ENGINE_VERSION = 1
_TABLES = ("history.catches", "history.surveys")


class _UnknownSettingsError(Exception):
    """Raised if a manifest has trial settings that only a later release of this package knows.

    `args` holds the names of those settings.
    """


@attrs.frozen(kw_only=True)
class SLARecord:
    """A manifest's record of one SLA, used to tell whether the SLA has changed since it was run.

    Attributes:
        name: the name or file by which the user gave the SLA, without its parameters.
        parameters: every parameter's value, written as on the command line.
        source_hash: a digest of a user's code, or the version of a built-in SLA.
    """

    name: str
    parameters: dict[str, str]
    source_hash: str

    @property
    def is_python_object(self) -> bool:
        """Whether the SLA was passed as a Python class, instance or function, and not by name.

        No command can refer to such an SLA. The manifest has no field for this, so it is inferred:
        the hash of a registered SLA or of a Python or R file contains a colon, and the name of an
        external program starts with "exec:". Only a Python object has neither mark.
        """
        return ":" not in self.source_hash and not self.name.startswith("exec:")


@attrs.define(kw_only=True)
class StoredWarning:
    """A warning saved in the manifest, from running the SLA `sla` on `trials`.

    If `sla` is None, the warning is about the inputs of those trials.
    """

    message: str
    sla: str | None
    trials: list[str]


@attrs.define(kw_only=True)
class Manifest:
    """The contents of manifest.json.

    Attributes:
        slas, trials: all the SLAs (by label) and trials (by name) that have been run in the folder.
        finished: by SLA and then by trial, the number of replicates that summary.csv covers.
        runs: the SLAs, trials, replicates and precision of each distinct run in the folder.
    """

    seed: int
    given_draws_hash: str | None = None
    engine_version: int = ENGINE_VERSION
    package_version: str = __version__
    slas: dict[str, SLARecord] = attrs.field(factory=dict)
    trials: dict[str, Trial] = attrs.field(factory=dict)
    finished: dict[str, dict[str, int]] = attrs.field(factory=dict)
    runs: list[dict[str, Any]] = attrs.field(factory=list)
    warnings: list[StoredWarning] = attrs.field(factory=list)

    def cells(self) -> dict[tuple[str, str], int]:
        """Return the number of finished replicates by (SLA, trial), in the order first run."""
        return {
            (sla, trial): self.finished[sla][trial]
            for sla in self.slas
            for trial in self.trials
            if trial in self.finished.get(sla, {})
        }

    def mark_finished(self, cells: Mapping[tuple[str, str], int]) -> None:
        """Record how many replicates have finished, and mark any runs that are now complete.

        `cells` maps each (SLA label, trial name) to its number of finished replicates.
        """
        for (sla, trial), count in cells.items():
            finished = self.finished.setdefault(sla, {})
            finished[trial] = max(count, finished.get(trial, 0))
        held = self.cells()
        for run in self.runs:
            fewest = min(held.get((s, t), 0) for s in run["slas"] for t in run["trials"])
            run["unfinished"] = run["unfinished"] and fewest < run["replicates"]

    def warnings_about(self, slas: Collection[str], trials: Collection[str]) -> list[str]:
        """Return the stored warnings that concern any of these SLAs on any of these trials."""
        relevant = (
            each.message
            for each in self.warnings
            if each.sla in (None, *slas) and not set(each.trials).isdisjoint(trials)
        )
        return list(dict.fromkeys(relevant))

    def add_warning(self, message: str, sla: str | None, trial: str) -> bool:
        """Store a warning about an SLA on a trial, and return whether the manifest changed."""
        of_sla = [each for each in self.warnings if each.sla == sla]
        stored = next((each for each in of_sla if each.message == message), None)
        if stored is None and (sla is None or len(of_sla) < MOST_WARNINGS):
            stored = StoredWarning(message=message, sla=sla, trials=[])
            self.warnings.append(stored)
        if stored is None or trial in stored.trials:
            return False
        stored.trials.append(trial)
        return True

    def forget_warnings(self, sla: str | None, trials: Collection[str]) -> None:
        """Remove the stored warnings that came from running an SLA on these trials.

        If `sla` is None, remove instead the warnings about the trials' own inputs.
        """
        for each in self.warnings:
            if each.sla == sla:
                each.trials = [name for name in each.trials if name not in trials]
        self.warnings = [each for each in self.warnings if each.trials]

    def write(self, folder: Path) -> None:
        """Save the manifest. Catch and survey tables that trials share are written once."""
        histories = list(dict.fromkeys(trial.history for trial in self.trials.values()))
        document = {
            "format_version": FORMAT_VERSION,
            "kind": KIND,
            "package_version": self.package_version,
            "engine_version": self.engine_version,
            "seed": self.seed,
            "given_draws_hash": self.given_draws_hash,
            "runs": self.runs,
            "warnings": [attrs.asdict(each) for each in self.warnings],
            "slas": {label: attrs.asdict(record) for label, record in self.slas.items()},
            "finished": self.finished,
            "data": [
                {"catches": plain_data(h.catches), "surveys": plain_data(h.surveys)}
                for h in histories
            ],
            "trials": {name: _entry_for(t, histories) for name, t in self.trials.items()},
        }
        write_manifest(folder, document)

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        """Return the manifest of a results folder."""
        try:
            return read_manifest(folder, KIND, FORMAT_VERSION, cls._from_document)
        except _UnknownSettingsError as error:
            raise InputError(
                f"{folder} has settings that this release of mse does not know "
                f"({brief_list(error.args)}); upgrade mse to open it"
            ) from None

    @classmethod
    def _from_document(cls, document: dict[str, Any]) -> "Manifest":
        keys = {key for entry in document["trials"].values() for key in entry["settings"]}
        if later := sorted(keys - SETTINGS.keys()):
            raise _UnknownSettingsError(*later)
        histories = [typed(tables, History) for tables in document["data"]]
        return cls(
            seed=document["seed"],
            given_draws_hash=document["given_draws_hash"],
            engine_version=document["engine_version"],
            package_version=document["package_version"],
            slas={label: SLARecord(**record) for label, record in document["slas"].items()},
            trials={
                name: _trial_from(name, e, histories) for name, e in document["trials"].items()
            },
            finished=document["finished"],
            runs=document["runs"],
            warnings=[StoredWarning(**each) for each in document.get("warnings", [])],
        )


def _entry_for(trial: Trial, histories: list[History]) -> dict[str, Any]:
    return {
        "description": trial.description,
        "data": histories.index(trial.history),
        "settings": {
            key: plain_data(v) for key, v in trial.settings().items() if key not in _TABLES
        },
        "sources": {key: [source.mark, source.note] for key, source in trial.sources.items()},
    }


def _trial_from(name: str, entry: dict[str, Any], histories: list[History]) -> Trial:
    history = histories[entry["data"]]
    tables = dict(zip(_TABLES, (history.catches, history.surveys), strict=True))
    sources = {key: Source(*source) for key, source in entry["sources"].items()}
    return Trial.from_settings(
        name, entry["settings"] | tables, description=entry["description"], sources=sources
    )
