"""Finding the program's files, whose names come in either case, and writing sets of files."""

from collections.abc import Mapping
from pathlib import Path

from mse.errors import InputError
from mse.files import write_atomically


def find(folder: Path, name: str) -> Path | None:
    """The file of that name in any letter case."""
    if (folder / name).is_file():
        return folder / name
    found = sorted(p for p in folder.glob("*") if p.name.upper() == name.upper() and p.is_file())
    if len(found) > 1:
        raise InputError(f"{folder} has both {found[0].name} and {found[1].name}; keep one")
    return found[0] if found else None


def write_files(folder: Path, texts: Mapping[str, str], *, overwrite: bool) -> list[Path]:
    """Write all of them or, if one would replace a different file, none."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, where a folder is needed")
    contents = {folder / name: text.encode() for name, text in texts.items()}
    for path, content in contents.items():
        if path.is_dir():
            raise InputError(f"{path} is a folder; choose another --out")
        if path.exists() and not overwrite and path.read_bytes() != content:
            raise InputError(f"{path} exists and differs; choose another --out, or add --overwrite")
    for path, content in contents.items():
        write_atomically(path, content)
    return list(contents)
