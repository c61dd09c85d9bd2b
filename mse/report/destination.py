"""Where a report's files go. It replaces its own earlier files, and nobody else's."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path

import attrs

from mse.errors import InputError
from mse.files import write_atomically

_RECORD_FORMAT = 1


@attrs.frozen
class Destination:
    """`page` is the HTML file. Beside it go two folders, and a hidden record of the files."""

    page: Path

    @classmethod
    def of(cls, out: Path) -> "Destination":
        is_page = out.suffix.lower() in (".html", ".htm") and not out.is_dir()
        if not is_page and not out.is_dir() and out.suffix.lower() in (".pdf", ".docx", ".png"):
            raise InputError(f"{out}: the report is an .html file; --format sets its figures' kind")
        own = cls(out if is_page else out / "report.html")
        for folder in (own.figures, own.tables, *own.page.parents):
            if folder.exists() and not folder.is_dir():
                raise InputError(f"{folder} is a file, where the report needs a folder")
        return own

    @property
    def figures(self) -> Path:
        return self.page.with_name(f"{self.page.stem}-figures")

    @property
    def tables(self) -> Path:
        return self.page.with_name(f"{self.page.stem}-tables")

    def check(self, paths: Iterable[Path]) -> None:
        """Refuse to replace a file that an earlier report did not leave just as it is."""
        own = self._untouched()
        for path in paths:
            if path.exists() and path not in own:
                raise InputError(
                    f"{path} is not as a report left it; give another --out, or --overwrite to "
                    "replace it"
                )

    def write(self, files: Mapping[Path, bytes]) -> None:
        """Also removes what is left of an earlier report, which would show other results."""
        earlier = self._untouched()
        new = {path: _digest(content) for path, content in files.items()}
        # Recorded first, so that a report that is stopped halfway can be made again.
        self._record([*earlier.items(), *new.items()])
        for path, content in files.items():
            write_atomically(path, content)
        for path in earlier.keys() - files.keys():
            path.unlink()
        self._record(new.items())

    @property
    def _record_path(self) -> Path:
        return self.page.with_name(f".{self.page.stem}-files.json")

    def _name(self, path: Path) -> str:
        return path.relative_to(self.page.parent).as_posix()

    def _record(self, digests: Iterable[tuple[Path, str]]) -> None:
        files = [[self._name(path), digest] for path, digest in digests]
        document = {"format_version": _RECORD_FORMAT, "files": files}
        write_atomically(self._record_path, json.dumps(document).encode())

    def _untouched(self) -> dict[Path, str]:
        try:
            recorded = set(map(tuple, json.loads(self._record_path.read_bytes())["files"]))
        except (OSError, ValueError, KeyError, TypeError):
            return {}
        present = [self.page, *self.figures.glob("*"), *self.tables.glob("*")]
        digests = {path: _digest(path.read_bytes()) for path in present if path.is_file()}
        return {path: own for path, own in digests.items() if (self._name(path), own) in recorded}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
