"""`write_report`: from a results folder to a page, its figures and its tables."""

import os
from collections.abc import Iterable
from pathlib import Path

import attrs

from mse.errors import InputError, unknown
from mse.figures.comparison import Comparison
from mse.figures.style import FORMATS, figure_bytes, house_style
from mse.report import conservation, tables
from mse.report.destination import Destination
from mse.report.figures import default_detail, plates
from mse.report.page import encoded, render_page
from mse.report.rerun import rerun
from mse.report.table import WRITERS, Table
from mse.results.reader import Names
from mse.results.results import Results, reader_of
from mse.run.progress import Progress


def write_report(
    results: Results | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    sla: Names = None,
    trials: Names = None,
    detail: Names = None,
    formats: str | Iterable[str] = "png",
    references: bool = True,
    title: str | None = None,
    overwrite: bool = False,
) -> Path:
    """Write a report, as `mse report` does, and return the path of its page.

    Args:
        results: what `run_trials` returned, or its folder.
        out: an .html file, or a folder for report.html. The default is the results folder, which
            is temporary if `run_trials` was given no `out`. Figures and tables go beside the page.
        sla, trials: what the report covers; by default all.
        detail: the trials that get figures of their own; by default up to four.
        formats: for the figures' files, any of "png", "pdf" and "svg".
        references: add strikes = need and the interim SLA, if the folder lacks them.
        title: the page's heading.
        overwrite: replace files that no report wrote, or that were edited since.
    """
    comparison = Comparison(reader_of(results), sla=sla, trials=trials, references=references)
    request = Request(
        out=None if out is None else Path(out),
        detail=detail,
        formats=[formats] if isinstance(formats, str) else list(formats),
        references=references,
        title=title,
        overwrite=overwrite,
    )
    return produce(comparison, request, Progress()).page


@attrs.frozen(kw_only=True)
class Request:
    out: Path | None
    detail: Names
    formats: list[str]
    references: bool
    title: str | None
    overwrite: bool


def produce(comparison: Comparison, request: Request, progress: Progress) -> Destination:
    """Nothing is written until all of it has been made."""
    reader, formats = comparison.reader, _checked_formats(request.formats)
    destination = Destination.of(request.out or reader.folder)
    detail = _detail(comparison, request.detail)
    figures = plates(comparison, detail)
    commands = rerun(reader.manifest, _as_typed(reader.folder))
    shown = _tables(comparison, request.references)
    texts = {f"{t.name}.{ending}": write(t) for t in shown for ending, write in WRITERS.items()}
    files = {destination.tables / n: encoded(t) for n, t in (texts | commands.trial_files).items()}
    places = {(p.name, f): destination.figures / f"{p.name}.{f}" for p in figures for f in formats}
    if not request.overwrite:
        destination.check([destination.page, *files, *places.values()])
    progress.expect(len(figures))
    pictures = []
    for plate in figures:
        with house_style():
            figure = plate.draw()
        saved = {form: figure_bytes(figure, form) for form in dict.fromkeys(["png", *formats])}
        files |= {places[plate.name, form]: saved[form] for form in formats}
        pictures.append((plate, saved["png"]))
        progress.advance(1)
    title = request.title or _default_title(comparison)
    page = render_page(comparison, title=title, tables=shown, pictures=pictures, rerun=commands)
    destination.write(files | {destination.page: encoded(page)})
    return destination


def _checked_formats(given: Iterable[str]) -> list[str]:
    formats = [part.strip().lower() for each in given for part in each.split(",")]
    if strangers := [form for form in formats if form not in FORMATS]:
        raise unknown("figure format", strangers[0], FORMATS)
    return formats


def _detail(comparison: Comparison, asked: Names) -> list[str]:
    if asked is None:
        return default_detail(comparison)
    names = comparison.reader.trial_names(asked)
    if covered := [name for name in names if name in comparison.trials]:
        return covered
    raise InputError(f"{names[0]} cannot be shown in detail, because the report leaves it out")


def _tables(comparison: Comparison, references: bool) -> list[Table]:
    every = [
        conservation.counts_table(comparison),
        tables.need_table(comparison),
        tables.assumptions_table(comparison),
        tables.own_settings_table(comparison),
        conservation.pass_fail_table(comparison, with_no_strikes=references),
        tables.statistics_table(comparison),
        tables.trials_table(comparison),
        tables.slas_table(comparison),
    ]
    return [table for table in every if table.rows]


def _default_title(comparison: Comparison) -> str:
    labels = [series.label for series in comparison.series if not series.reference]
    names = ", ".join(labels)
    return f"Evaluation of {names if 0 < len(names) <= 50 else 'strike limit algorithms'}"


def _as_typed(folder: Path) -> str:
    """A short way to name the folder in a command, which cannot be taken for an option."""
    if folder.is_relative_to(Path.cwd()):
        folder = folder.relative_to(Path.cwd())
    return f"./{folder}" if str(folder).startswith("-") else str(folder)
