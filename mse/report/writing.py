"""Writing a report on a results folder: an HTML page, with its figures and tables as files."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import attrs

from mse._util.arguments import one_or_several, option, overwrite_option
from mse._util.files import check_free, write_atomically
from mse._util.progress import Progress, listener
from mse._util.public_calls import public
from mse.errors import InputError, unknown
from mse.figures.report_data import ReportData
from mse.figures.style import FORMATS, figure_bytes, house_style
from mse.report import tables as report_tables
from mse.report.figures import default_detail, report_figures
from mse.report.page import encoded, render_page
from mse.report.printed_table import WRITERS, PrintedTable, as_csv
from mse.report.rerun import rerun
from mse.report.undecided import how_to_settle
from mse.results import Results
from mse.run.stored_results import Labels, Names, reader_of

_RECORD_FORMAT = 1


@public()
def write_report(
    results: Results | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    sla: Labels = None,
    trials: Names = None,
    detail: Names = None,
    formats: str | Iterable[str] = "png",
    references: bool = True,
    title: str | None = None,
    overwrite: bool = False,
    progress: Progress | bool | None = None,
) -> Path:
    """Write a report, as `mse report` does.

    Args:
        results: what `run_trials` returned, or its folder.
        out: an .html file, or a folder for report.html. The default is the results folder,
            which is then kept even if it was temporary. Figures and tables go beside the page.
        sla, trials: what the report covers; by default all.
        detail: the trials that get figures of their own; by default up to four.
        formats: for the figures' files, any of "png", "pdf" and "svg".
        references: add two reference SLAs, strikes = need and interim, if the folder lacks them.
        title: the page's heading.
        overwrite: replace files that no report wrote, or that were edited since.
        progress: True prints how far the work has got, every ten seconds.

    Returns:
        The path of the HTML page.

    Example:
        >>> import mse
        >>> results = mse.run_trials("lwFc", trials="GF01-1B", replicates=20)
        >>> mse.write_report(results, references=False).name
        'report.html'
    """
    data = ReportData(reader_of(results), sla=sla, trials=trials, references=references)
    options = ReportOptions(
        out=None if out is None else Path(out),
        detail=detail,
        formats=one_or_several(formats),
        references=references,
        title=title,
        overwrite=overwrite,
    )
    page = make_report(data, options, listener(progress, "Figures")).page
    if out is None and data.reader.removal:
        data.reader.removal.detach()
    return page


@attrs.frozen(kw_only=True)
class ReportOptions:
    """The arguments of `write_report` other than those that select the results."""

    out: Path | None
    detail: Names
    formats: list[str]
    references: bool
    title: str | None
    overwrite: bool


@attrs.frozen
class Destination:
    """The paths of a report: its page, folders of figures and tables, and a hidden file list."""

    page: Path

    @classmethod
    def of(cls, out: Path) -> "Destination":
        """Return the destination for `out`, which is either an HTML file or a folder."""
        is_page = out.suffix.lower() in (".html", ".htm") and not out.is_dir()
        if not is_page and not out.is_dir() and out.suffix.lower() in (".pdf", ".docx", ".png"):
            raise InputError(
                f"{out}: the report is an .html file; {option('--format', 'formats=')} sets its "
                "figures' kind"
            )
        return cls(out if is_page else out / "report.html")

    @property
    def figures(self) -> Path:
        return self.page.with_name(f"{self.page.stem}-figures")

    @property
    def tables(self) -> Path:
        return self.page.with_name(f"{self.page.stem}-tables")

    def check(self, paths: Iterable[Path], *, overwrite: bool) -> None:
        """Raise an error if writing to `paths` would replace a file that the user may want.

        A file may be replaced if an earlier report wrote it and nobody has edited it since. With
        `overwrite`, other files may be replaced too.
        """
        remedy = (
            f"it is not as a report left it, so give another {option('--out')}, or "
            f"{overwrite_option()} to replace it"
        )
        check_free(
            paths, overwrite=overwrite, is_ours=self._untouched().__contains__, remedy=remedy
        )

    def write(self, files: Mapping[Path, bytes]) -> None:
        """Write the report's files, and delete any left over from an earlier report.

        A leftover file that someone has edited is kept.
        """
        earlier = self._untouched()
        new = {path: _digest(content) for path, content in files.items()}
        # Recorded first, so that a report that is stopped halfway can be made again.
        self._record([*earlier.items(), *new.items()])
        for path, content in files.items():
            write_atomically(path, content)
        for path in earlier.keys() - files.keys():
            path.unlink()
        self._record(new.items())

    @property
    def _record_path(self) -> Path:
        return self.page.with_name(f".{self.page.stem}-files.json")

    def _name(self, path: Path) -> str:
        return path.relative_to(self.page.parent).as_posix()

    def _record(self, digests: Iterable[tuple[Path, str]]) -> None:
        files = [[self._name(path), digest] for path, digest in digests]
        document = {"format_version": _RECORD_FORMAT, "files": files}
        write_atomically(self._record_path, json.dumps(document).encode())

    def _untouched(self) -> dict[Path, str]:
        """Return the hash of each file that an earlier report wrote and nobody has edited."""
        try:
            recorded = set(map(tuple, json.loads(self._record_path.read_bytes())["files"]))
        except (OSError, ValueError, KeyError, TypeError):
            return {}
        present = [self.page, *self.figures.glob("*"), *self.tables.glob("*")]
        digests = {path: _digest(path.read_bytes()) for path in present if path.is_file()}
        return {
            path: digest
            for path, digest in digests.items()
            if (self._name(path), digest) in recorded
        }


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def make_report(data: ReportData, options: ReportOptions, progress: Progress) -> Destination:
    """Build the whole report in memory, then write its files, and return their destination."""
    reader, formats = data.reader, _checked_formats(options.formats)
    destination = Destination.of(options.out or reader.folder)
    detail = _detail(data, options.detail)
    figures = report_figures(data, detail)
    commands = rerun(reader.manifest, _as_typed(reader.folder))
    tables = _tables(data, options.references)
    texts = {f"{t.name}.{ending}": write(t) for t in tables for ending, write in WRITERS.items()}
    texts["conservation.csv"] = as_csv(report_tables.counts_table(data, with_sides=True))
    files = {destination.tables / n: encoded(t) for n, t in (texts | commands.trial_files).items()}
    places = {(p.name, f): destination.figures / f"{p.name}.{f}" for p in figures for f in formats}
    destination.check([destination.page, *files, *places.values()], overwrite=options.overwrite)
    progress.expect(len(figures))
    pictures = []
    for planned in figures:
        with house_style():
            figure = planned.draw()
        saved = {form: figure_bytes(figure, form) for form in dict.fromkeys(["png", *formats])}
        files |= {places[planned.name, form]: saved[form] for form in formats}
        pictures.append((planned, saved["png"]))
        progress.advance(1)
    title = options.title or _default_title(data)
    page = render_page(
        data,
        title=title,
        tables=tables,
        pictures=pictures,
        rerun=commands,
        more_replicates=how_to_settle(data, _as_typed(reader.folder)),
    )
    destination.write(files | {destination.page: encoded(page)})
    return destination


def _checked_formats(given: Iterable[str]) -> list[str]:
    formats = [part.strip().lower() for each in given for part in each.split(",")]
    if others := [form for form in formats if form not in FORMATS]:
        raise unknown("figure format", others[0], FORMATS)
    return formats


def _detail(data: ReportData, asked: Names) -> list[str]:
    """Return the names of the trials that get figures of their own.

    `asked` has the user's names or patterns, or is None for the default choice.
    """
    if asked is None:
        return default_detail(data)
    names = data.reader.trial_names(asked)
    if covered := [name for name in names if name in data.trials]:
        return covered
    raise InputError(f"{names[0]} cannot be shown in detail, because the report leaves it out")


def _tables(data: ReportData, references: bool) -> list[PrintedTable]:
    every = [
        report_tables.counts_table(data),
        report_tables.set_apart_table(data),
        report_tables.need_table(data),
        report_tables.assumptions_table(data),
        report_tables.user_settings_table(data),
        report_tables.pass_fail_table(data, with_no_strikes=references),
        report_tables.differences_table(data),
        report_tables.statistics_table(data),
        report_tables.trials_table(data),
        report_tables.slas_table(data),
    ]
    return [table for table in every if table.rows]


def _default_title(data: ReportData) -> str:
    labels = [sla.label for sla in data.slas if not sla.reference]
    names = ", ".join(labels)
    return f"Evaluation of {names if 0 < len(names) <= 50 else 'strike limit algorithms'}"


def _as_typed(folder: Path) -> str:
    """Return a folder's path for use in a command: relative if possible, and with no leading -."""
    if folder.is_relative_to(Path.cwd()):
        folder = folder.relative_to(Path.cwd())
    return f"./{folder}" if str(folder).startswith("-") else str(folder)
