"""The colours, fonts and file formats of all figures, and the escaping of users' text in labels."""

import contextlib
import io
import itertools
import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from mse._util.files import write_atomically
from mse.errors import InputError, warn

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
    # `literal` relies on these two.
    "text.usetex": False,
    "text.parse_math": True,
}
# Leave out the date, so that saving the same figure twice gives identical files.
_METADATA: dict[str, Any] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}
_PIXELS_AN_INCH = 100
_MISSING_GLYPH = "missing from"


class NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot has not been set up."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return figure_bytes(self, "png"), {"width": round(_PIXELS_AN_INCH * self.get_figwidth())}


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    """Apply this package's matplotlib style in a `with` block, then restore the user's style."""
    with matplotlib.rc_context(_STYLE):
        yield


def series_styles(labels: Iterable[str]) -> dict[str, tuple[str, str]]:
    """Return a (colour, marker) pair for each label, assigned in the order of the labels."""
    styles = zip(itertools.cycle(COLOURS), itertools.cycle(MARKERS))
    return dict(zip(labels, styles, strict=False))


def literal(text: str) -> str:
    """Escape a user's text so that matplotlib shows it as written.

    Otherwise text between dollar signs would be set as maths, and a label that starts with an
    underscore would be left out of a legend.
    """
    shown = "".join(each if each.isprintable() or each == "\n" else " " for each in text)
    escaped = shown.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def wrapped_text(text: str, width: int, *, most_lines: int = 3) -> str:
    """Return escaped text wrapped to `width` characters, with its middle cut if it is too long."""
    lines = [""]
    for piece in re.split(r"(?<=[ ,/])", re.sub(r"\s", " ", text)):
        for part in textwrap.wrap(piece, width, drop_whitespace=False):
            if len(lines[-1] + part.rstrip()) > width:
                lines.append("")
            lines[-1] += part
    if len(lines) > most_lines:
        lines = [*lines[: most_lines - 1], "…" + "".join(lines)[1 - width :]]
    return "\n".join(literal(line.strip()) for line in lines)


def figure_format(path: Path) -> str:
    """Return "png", "pdf" or "svg" from a file's extension, or raise `InputError`.

    Call this before a long computation, so that a bad file name is reported at once.
    """
    if path.suffix[1:].lower() not in FORMATS:
        raise InputError(f"{path}: a figure's name must end in .{', .'.join(FORMATS)}")
    return path.suffix[1:].lower()


def figure_bytes(figure: Figure, form: str) -> bytes:
    """Return the figure as the content of a file in one of `FORMATS`."""
    content = io.BytesIO()
    with house_style(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        # Saving would otherwise hand a figure that was laid out by hand to the layout engine.
        matplotlib.rcParams["figure.constrained_layout.use"] = False
        figure.savefig(content, format=form, metadata=_METADATA[form])
    for each in caught:
        if _MISSING_GLYPH not in str(each.message):
            warnings.warn(each.message, stacklevel=2)
    if any(_MISSING_GLYPH in str(each.message) for each in caught):
        warn("the figures' font lacks some characters of a name; they are drawn as boxes")
    return content.getvalue()


def save_figure(figure: Figure, path: Path) -> None:
    write_atomically(path, figure_bytes(figure, figure_format(path)))
