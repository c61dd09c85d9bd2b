"""The report's HTML page, with its figures and tables embedded so that it is a single file."""

import base64
import struct
from collections.abc import Mapping, Sequence
from typing import Any

import jinja2

from mse.definition.setting_warnings import trial_notes
from mse.figures.legends import colour_of
from mse.figures.report_data import ReportData
from mse.model.catalogue import STATISTICS
from mse.report.figures import ReportFigure
from mse.report.printed_table import WRITERS, PrintedTable
from mse.report.rerun import Rerun
from mse.report.tables import DAGGER, Standing, some_of
from mse.run.stored_results import BAND_REPLICATES
from mse.version import __version__

_FORM_NAMES = {"csv": "CSV", "md": "Markdown", "tex": "LaTeX"}


def render_page(
    data: ReportData,
    *,
    title: str,
    tables: Sequence[PrintedTable],
    pictures: Sequence[tuple[ReportFigure, bytes]],
    rerun: Rerun,
    more_replicates: Rerun,
) -> str:
    """Return the page as HTML. `pictures` has each figure with its PNG."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mse.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["as_link"] = lambda text: _data_link("text/plain", encoded(text))
    reader = data.reader
    return environment.get_template("report.html").render(
        title=title,
        version=__version__,
        manifest=reader.manifest,
        trials=len(data.trials),
        replicates=_replicates(data),
        notices=_notices(data),
        trial_notes=trial_notes(data.trials.values()),
        standings=[Standing.of(data, sla) for sla in data.slas],
        dagger=DAGGER,
        colour_of=colour_of,
        references=[sla for sla in data.slas if sla.reference],
        most_replicates=f"{BAND_REPLICATES:,}",
        meanings={name: STATISTICS[name].meaning for name in data.statistics},
        tables={table.name: table for table in tables},
        forms={ending: (_FORM_NAMES[ending], write) for ending, write in WRITERS.items()},
        figures=[_figure(place, *pair) for place, pair in enumerate(pictures, 1)],
        rerun=rerun,
        more_replicates=more_replicates,
        is_all_set_apart=len(data.set_apart) == len(data.trials),
    )


def encoded(text: str) -> bytes:
    """Return the text as UTF-8, even if a name from a file system made it invalid Unicode."""
    return text.encode(errors="replace")


def _figure(number: int, figure: ReportFigure, png: bytes) -> Mapping[str, Any]:
    """Return a figure's fields for the template. The image size is read from the PNG's header."""
    width, height = struct.unpack(">II", png[16:24])
    link = _data_link("image/png", png)
    return {"number": number, "about": figure, "link": link, "width": width, "height": height}


def _data_link(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _replicates(data: ReportData) -> str:
    """Return the number of replicates in words, as a range if it varies."""
    counts = [data.replicates(t, s) for s in data.stored_slas for t in data.trials_of(s)]
    return " to ".join(f"{count:,}" for count in sorted({min(counts), max(counts)}))


def _notices(data: ReportData) -> list[str]:
    """Return the notices for the top of the page: unfinished runs, warnings and omissions."""
    manifest, notices = data.reader.manifest, []
    if any(run["unfinished"] for run in manifest.runs):
        notices.append("A run into this folder has not finished, so results may be missing.")
    held = manifest.cells()
    shown = {sla.label for sla in data.slas}
    notices += [f"Warning: {each}" for each in manifest.warnings_about(shown, data.trials)]
    for kind, left_out in (
        ("SLAs", [sla for sla, _ in held if sla not in shown]),
        ("trials", [trial for _, trial in held if trial not in data.trials]),
    ):
        if names := list(dict.fromkeys(left_out)):
            notices.append(f"This report leaves out some {kind} of its folder: {some_of(names)}.")
    return notices
