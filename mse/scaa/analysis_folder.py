"""The results folder of a catch-at-age analysis."""

import contextlib
import hashlib
import io
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs
import pandas as pd
from matplotlib.figure import Figure

from mse._util.arguments import option
from mse._util.files import FilePath, write_atomically
from mse._util.folders import (
    DEFAULT_PARENT,
    MANIFEST_FILE,
    held_for_writing,
    read_manifest,
    refusal_to_mix,
    write_manifest,
)
from mse._util.progress import Progress
from mse.errors import InputError, warn
from mse.figures.style import house_style, save_figure
from mse.scaa.model_file import read_model_file
from mse.tables import write_frame
from mse.version import __version__

KIND = "scaa"
FORMAT_VERSION = 1
# Increase this whenever a release changes the results of a fit, so that old and new results are
# never mixed.
ENGINE_VERSION = 1
_PARTS = "parts"
# The current name of the model that the first release called "mortality".
_FIRST_MORTALITY_MODEL = "mortality-one-plus"


@attrs.frozen(kw_only=True, eq=False)
class Analysis:
    """The tables and figures that a catch-at-age analysis wrote to its results folder.

    Attributes:
        folder: the results folder.
        tables: each table, by its file name without the extension.
        figures: the paths of the figures.
    """

    folder: Path
    tables: dict[str, pd.DataFrame] = attrs.field(repr=lambda tables: repr(list(tables)))
    figures: list[Path]


@attrs.define(eq=False)
class AnalysisFolder:
    """The results folder of a catch-at-age analysis, while it is locked for writing.

    `manifest` is the folder's record of the analysis's inputs and of each output file's hash.
    """

    path: Path
    manifest: dict[str, Any]

    def finished_parts(self) -> list[pd.DataFrame]:
        """Read the model fits stored so far, and return one table for each stored batch of fits."""
        parts = []
        for path in sorted((self.path / _PARTS).glob("[!.]*.parquet")):
            try:
                parts.append(pd.read_parquet(path))
            except (OSError, ValueError):
                raise InputError(f"{path} is damaged; delete it, and its fits are redone") from None
        return parts

    def add_part(self, name: str, frame: pd.DataFrame) -> None:
        """Store a table of finished model fits under `name`, so that a stopped run can resume."""
        write_atomically(self.path / _PARTS / f"{name}.parquet", frame.to_parquet(index=False))

    def add_warnings(self, messages: Iterable[str]) -> None:
        """Issue each new message as a warning, and record it in the manifest."""
        for message in messages:
            if message not in self.manifest["warnings"]:
                self.manifest["warnings"].append(message)
                warn(message)

    def finish(
        self,
        tables: Mapping[str, pd.DataFrame],
        figures: Iterator[tuple[str, Figure]] | None = None,
        texts: Mapping[str, str] | None = None,
    ) -> Analysis:
        """Write the output files, replacing those of any earlier run, and return an `Analysis`.

        Each argument pairs file names with their contents. A table is written as Parquet if its
        name ends in .parquet, and otherwise as CSV. `figures` is an iterator so that each figure is
        drawn here, while the package's plotting style is active.
        """
        self.discard_files()
        for name, frame in tables.items():
            if name.endswith(".parquet"):
                write_atomically(self.path / name, frame.to_parquet(index=False))
            else:
                text = io.StringIO()
                write_frame(text, frame)
                write_atomically(self.path / name, text.getvalue().encode())
        for name, content in (texts or {}).items():
            write_atomically(self.path / name, content.encode())
        drawn = []
        with house_style():
            for name, figure in figures or ():
                save_figure(figure, self.path / name)
                drawn.append(name)
        names = [*tables, *(texts or {}), *drawn]
        self.manifest["files"] = {name: _digest(self.path / name) for name in names}
        self.write_manifest()
        return Analysis(
            folder=self.path,
            tables={Path(name).stem: frame for name, frame in tables.items()},
            figures=[self.path / name for name in drawn],
        )

    def listed_files(self) -> list[Path]:
        """Return the output files that are listed in the manifest and still exist."""
        return [path for path in self.path.iterdir() if path.name in self.manifest["files"]]

    def discard_files(self) -> None:
        for path in self.listed_files():
            path.unlink()
        self.manifest["files"] = {}
        self.write_manifest()

    def write_manifest(self) -> None:
        write_manifest(self.path, self.manifest)


@contextlib.contextmanager
def opened(
    out: FilePath | None,
    *,
    analysis: str,
    seed: int,
    inputs: Mapping[str, Any],
    notes: Mapping[str, Any],
    overwrite: bool,
    progress: Progress,
    input_warnings: Iterable[str] = (),
    find_stale: Callable[[AnalysisFolder], str] = lambda _: "",
) -> Iterator[AnalysisFolder]:
    """Lock a results folder for writing, and yield it as an `AnalysisFolder`.

    `inputs` holds the settings and data that determine the results. `notes` holds other information
    to record in the folder's manifest. `find_stale` is a function that describes any stored results
    that can no longer be reproduced, or returns "".

    Unless `overwrite` is true, an error is raised if the folder has results from other inputs,
    results that cannot be reproduced, or an output file that the user has edited.
    """
    inputs = json.loads(json.dumps(inputs))
    digest = hashlib.sha256(json.dumps([seed, inputs]).encode()).hexdigest()[:8]
    path = Path(out) if out else DEFAULT_PARENT / f"{KIND}-{analysis}-{digest}"
    manifest = {
        "format_version": FORMAT_VERSION,
        "kind": KIND,
        "analysis": analysis,
        "package_version": __version__,
        "engine_version": ENGINE_VERSION,
        "seed": seed,
        **notes,
        "warnings": list(input_warnings),
        "inputs": inputs,
        "files": {},
    }
    with held_for_writing(path, progress):
        if (path / MANIFEST_FILE).exists():
            old = AnalysisFolder(path, _read_manifest(path, analysis))
            conflict = _conflict(old.manifest, manifest)
            edited = [p for p in old.listed_files() if _digest(p) != old.manifest["files"][p.name]]
            if not conflict and (overwrite or not edited):
                conflict = find_stale(old)
            if (conflict or edited) and not overwrite:
                found = f"results {conflict}" if conflict else f"an edited {edited[0].name}"
                raise refusal_to_mix(path, found)
            if conflict:
                old.discard_files()
                for part in (path / _PARTS).glob("[!.]*.parquet"):
                    part.unlink()
            manifest["files"] = old.manifest["files"]
        folder = AnalysisFolder(path, manifest)
        folder.write_manifest()
        yield folder


def model_to_continue(model: FilePath, out: FilePath | None, analysis: str) -> FilePath:
    """Return the name of the model to use when resuming an analysis in the folder `out`.

    This is normally `model`. However, the built-in model that the first release called "mortality"
    is now called "mortality-one-plus". If `model` is "mortality" and the folder was made with that
    older model, warn and return "mortality-one-plus".
    """
    if model != "mortality" or not out or not (Path(out) / MANIFEST_FILE).exists():
        return model
    stored = _read_manifest(Path(out), analysis).get("description")
    if stored != read_model_file(_FIRST_MORTALITY_MODEL).description:
        return model
    warn(
        f"{out} was made from the inputs {_FIRST_MORTALITY_MODEL!r}, and is continued on those; "
        "the inputs that are inferred from de la Mare's paper need another folder."
    )
    return _FIRST_MORTALITY_MODEL


def _read_manifest(path: Path, analysis: str) -> dict[str, Any]:
    def parse(old: dict[str, Any]) -> dict[str, Any]:
        return old | {"analysis": old["analysis"]} | {k: dict(old[k]) for k in ("inputs", "files")}

    old = read_manifest(path, KIND, FORMAT_VERSION, parse)
    if old["analysis"] != analysis:
        raise InputError(
            f"{path} holds the results of `mse scaa {old['analysis']}`; give another "
            f"{option('--out')}"
        )
    return old


def _conflict(old: dict[str, Any], new: dict[str, Any]) -> str:
    """Describe how a stored manifest differs from the requested run, or return "" if they agree."""
    if old.get("engine_version") != ENGINE_VERSION:
        return f"from mse {old.get('package_version')}, whose fits differ from this release's"
    if old.get("seed") != new["seed"]:
        return f"with seed {old.get('seed')}, not {new['seed']}"
    before, now = old["inputs"], new["inputs"]
    differing = [key for key in before | now if before.get(key) != now.get(key)]
    return f"with a different {differing[0]}" if differing else ""


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]
