from pathlib import Path

import click

from mse.cli import options
from mse.cli.quoting import quoted
from mse.cli.text import aligned


@click.command("init")
@click.argument("folder", type=options.PATH, metavar="[DIR]", default=".")
def command(folder: Path) -> None:
    """Write a commented stock and grid to edit, with their catch and survey tables.

    They run as they are. No existing file is replaced.
    """
    from mse.templates.stock_files import STOCK_FILES, write_stock_files

    write_stock_files(folder)
    grid = quoted((folder / "grid.toml").as_posix())
    lines = [
        "Wrote an invented stock, to replace with your own:",
        *aligned([[f"  {folder / name}", holds] for name, holds in STOCK_FILES.items()]),
        "Then:",
        f"  mse list trials --grid {grid}",
        f"  mse condition --grid {grid}",
        f"  mse run-trials --grid {grid} --sla interim",
    ]
    click.echo("\n".join(lines))
