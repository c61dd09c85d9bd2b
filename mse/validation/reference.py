"""The published numbers that ship with the package. data/README.md gives their sources."""

from pathlib import Path

import pandas as pd

FOLDER = Path(__file__).parent / "data"


def reference_table(name: str) -> pd.DataFrame:
    return pd.read_csv(FOLDER / f"{name}.csv")
