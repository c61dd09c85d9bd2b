"""The report's HTML. Everything in it is escaped, and it refers to no other file."""

import base64
import struct
from collections.abc import Mapping, Sequence
from typing import Any

import jinja2

from mse.definition.notes import trial_notes
from mse.figures.comparison import Comparison
from mse.report.conservation import DAGGER, Standing
from mse.report.figures import Plate
from mse.report.rerun import Rerun
from mse.report.table import WRITERS, Table
from mse.report.tables import some_of
from mse.results.reader import BAND_REPLICATES
from mse.statistics.catalogue import STATISTICS
from mse.version import __version__

_FORM_NAMES = {"csv": "CSV", "md": "Markdown", "tex": "LaTeX"}


def render_page(
    comparison: Comparison,
    *,
    title: str,
    tables: Sequence[Table],
    pictures: Sequence[tuple[Plate, bytes]],
    rerun: Rerun,
) -> str:
    """`pictures` has each figure as PNG."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mse.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["as_link"] = lambda text: _data_link("text/plain", encoded(text))
    reader = comparison.reader
    return environment.get_template("report.html").render(
        title=title,
        version=__version__,
        manifest=reader.manifest,
        trials=len(comparison.trials),
        replicates=_replicates(comparison),
        cautions=_cautions(comparison),
        trial_notes=trial_notes(comparison.trials.values()),
        standings=[Standing.of(comparison, series) for series in comparison.series],
        dagger=DAGGER,
        references=[series for series in comparison.series if series.reference],
        most_replicates=f"{BAND_REPLICATES:,}",
        meanings={name: STATISTICS[name].meaning for name in comparison.statistics},
        tables={table.name: table for table in tables},
        forms={ending: (_FORM_NAMES[ending], write) for ending, write in WRITERS.items()},
        figures=[_figure(place, *pair) for place, pair in enumerate(pictures, 1)],
        rerun=rerun,
    )


def encoded(text: str) -> bytes:
    """A name that came from a file system may not be valid Unicode."""
    return text.encode(errors="replace")


def _figure(number: int, plate: Plate, png: bytes) -> Mapping[str, Any]:
    width, height = struct.unpack(">II", png[16:24])
    link = _data_link("image/png", png)
    return {"number": number, "plate": plate, "link": link, "width": width, "height": height}


def _data_link(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _replicates(comparison: Comparison) -> str:
    own = [series for series in comparison.series if not series.reference] or comparison.series
    counts = [comparison.replicates(t, s) for s in own for t in comparison.trials_of(s)]
    return " to ".join(f"{count:,}" for count in sorted({min(counts), max(counts)}))


def _cautions(comparison: Comparison) -> list[str]:
    manifest, cautions = comparison.reader.manifest, []
    if any(run["unfinished"] for run in manifest.runs):
        cautions.append("A run into this folder has not finished, so results may be missing.")
    held = manifest.cells()
    shown = {series.label for series in comparison.series}
    cautions += [f"Warning: {each}" for each in manifest.warnings_about(shown, comparison.trials)]
    for kind, left_out in (
        ("SLAs", [sla for sla, _ in held if sla not in shown]),
        ("trials", [trial for _, trial in held if trial not in comparison.trials]),
    ):
        if names := list(dict.fromkeys(left_out)):
            cautions.append(f"This report leaves out some {kind} of its folder: {some_of(names)}.")
    return cautions
