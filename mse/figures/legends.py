"""The colour and marker of each SLA, and the entries of the figures' legends."""

from collections.abc import Iterable
from typing import Any

from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mse.figures.report_data import ShownSLA
from mse.figures.style import COLOURS, MARKERS, wrapped_text

INK = "#333333"
LABEL_WIDTH = 34
BAND_ALPHA = 0.22
# By role. Grey and black are kept for the references; four colours are from Tol's muted set.
_COLOURS = {
    "candidate": (*COLOURS[:6], "#332288", "#882255", "#999933", "#117733"),
    "need": ("#8A8A8A",),
    "interim": ("#000000",),
}
_MARKERS = {"candidate": (*MARKERS[:5], "<", ">", "p", "h"), "need": "X*", "interim": "P*"}


def colour_of(sla: ShownSLA) -> str:
    """Return an SLA's colour, which does not depend on which other SLAs are shown."""
    colours = _COLOURS[sla.role]
    return colours[sla.place % len(colours)]


def marker_of(sla: ShownSLA) -> str:
    """Return the plotting symbol of an SLA, which is the same whatever other SLAs are shown."""
    markers = _MARKERS[sla.role]
    return markers[sla.place % len(markers)]


def marker_key(label: str, marker: str = "o", colour: str = INK, **style: Any) -> Artist:
    return Line2D([], [], label=label, marker=marker, color=colour, linestyle="", **style)


def line_key(label: str, **style: Any) -> Artist:
    style.setdefault("color", INK)
    return Line2D([], [], label=label, **style)


def band_key(label: str, colour: str = INK) -> Artist:
    return Patch(label=label, color=colour, alpha=BAND_ALPHA, linewidth=0)


def sla_keys(slas: Iterable[ShownSLA]) -> list[Artist]:
    return [
        marker_key(wrapped_text(s.label, LABEL_WIDTH), marker_of(s), colour_of(s)) for s in slas
    ]
