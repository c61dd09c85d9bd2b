import textwrap
from pathlib import Path

from mse import run_trials


def write(path, text):
    """Write a user's file, and return its name."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(textwrap.dedent(text).lstrip(), encoding="utf-8")
    return str(path)


def notebook(text, **names):
    """The variables of a notebook after it has run one cell."""
    names["__name__"] = "__main__"
    exec(compile(textwrap.dedent(text), "<cell>", "exec"), names)
    return names


def first_strikes(sla, *, trials="GF01-4C", **options):
    """The strikes of 2016 in each of 20 replicates: a sixth of the first limit."""
    table = run_trials(sla, trials, replicates=20, **{"jobs": 1} | options).trajectories()
    return table[table.year == 2016].strikes.round(9).tolist()
