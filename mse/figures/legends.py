"""The keys of the figures, as handles that a legend of axes or of a whole figure can take."""

from collections.abc import Iterable
from typing import Any

from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mse.figures.evidence import ShownSLA
from mse.figures.style import wrapped_text

INK = "#333333"
_LABEL_WIDTH = 34


def marker_key(label: str, marker: str = "o", colour: str = INK, **style: Any) -> Artist:
    return Line2D([], [], label=label, marker=marker, color=colour, linestyle="", **style)


def line_key(label: str, **style: Any) -> Artist:
    style.setdefault("color", INK)
    return Line2D([], [], label=label, **style)


def band_key(label: str, colour: str = INK) -> Artist:
    return Patch(label=label, color=colour, alpha=0.22, linewidth=0)


def series_keys(series: Iterable[ShownSLA]) -> list[Artist]:
    return [marker_key(wrapped_text(s.label, _LABEL_WIDTH), s.marker, s.colour) for s in series]
