"""What every figure shares: colours, type, and users' text kept as text."""

import contextlib
import io
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from mse.errors import InputError
from mse.files import write_atomically

# Okabe and Ito's (2008) colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
FORMATS = ("png", "pdf", "svg")
_STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
    "svg.hashsalt": "mse",
}


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    """Make and save a `Figure` within this. It leaves the user's own settings alone."""
    with matplotlib.rc_context(_STYLE):
        yield


def series_styles(labels: Iterable[str]) -> dict[str, tuple[str, str]]:
    """A colour and a marker for each label, by its place in the order."""
    styles = zip(itertools.cycle(COLOURS), itertools.cycle(MARKERS))
    return dict(zip(labels, styles, strict=False))


def literal(text: str) -> str:
    """A user's text as a label: never typeset as mathematics, nor hidden from a legend."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def figure_format(path: Path) -> str:
    """The format that a file's name asks for. Call it before the work that the figure shows."""
    if path.suffix[1:].lower() not in FORMATS:
        raise InputError(f"{path}: a figure's name must end in .{', .'.join(FORMATS)}")
    return path.suffix[1:].lower()


def save_figure(figure: Figure, path: Path) -> None:
    content = io.BytesIO()
    with house_style():
        figure.savefig(content, format=figure_format(path))
    write_atomically(path, content.getvalue())
