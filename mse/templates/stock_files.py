"""The files that `mse init` writes."""

import os
from importlib import resources
from pathlib import Path

from mse.errors import InputError

STOCK_FILES = {
    "stock.toml": "years, priors, surveys, the hunt, MSYR and need",
    "grid.toml": "the scenarios, which are crossed with MSYR and need",
    "catches.csv": "past strikes and bycatch",
    "surveys.csv": "past abundance estimates",
}


def write_stock_files(folder: Path) -> None:
    """Write all of the files, or none if any of them exists."""
    if any(each.exists() and not each.is_dir() for each in (folder, *folder.parents)):
        raise InputError(f"{folder} cannot be a folder, because a file is in the way")
    if taken := [name for name in STOCK_FILES if os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder / taken[0]} exists, so nothing was written; name a new folder, as in "
            "`mse init my-stock`"
        )
    folder.mkdir(parents=True, exist_ok=True)
    for name in STOCK_FILES:
        with open(folder / name, "xb") as file:
            file.write(resources.files("mse.templates").joinpath("stock", name).read_bytes())
