"""Import a trial and its posterior draws from the input files of the IWC's control program.

The main input is the run-stream (COPY.DAT), which is the program's file of trial options.
"""

import io
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import attrs

from mse._util.arguments import option
from mse._util.files import FilePath
from mse._util.public_calls import public
from mse.definition.entries import as_fault_of_file
from mse.definition.history import Catch, Survey
from mse.definition.schedule import Schedule
from mse.definition.schema import plain_data
from mse.definition.toml_files import toml_text
from mse.definition.trial import Source, Trial, changed_trial, msyr_range
from mse.errors import InputError, warn
from mse.iwc import data_files, run_stream
from mse.iwc.data_files import (
    NEED_FILE,
    CatchFile,
    Estimate,
    catches_of,
    find_file,
    read_needs,
    survey_of,
    write_files,
)
from mse.iwc.run_stream import RunStream
from mse.iwc.run_stream_options import differing_behaviour, from_thousands, settings_of
from mse.model.conditioning.draws_checks import check_given_draws
from mse.model.conditioning.given_draws import GivenDraws
from mse.model.conditioning.par_file import read_par
from mse.plugins.external import NO_RECORD
from mse.tables import write_csv

TRIAL_FILE = "trial.toml"
DRAWS_FILE = "draws.csv"
_MOST_VALUES_INLINE = 6

# The most by which a value in the .PAR file may differ from the run-stream's.
_TOLERANCE = 1e-7
_PROBABILITY = "surveys.partial_probability"
_PRIOR = "surveys.partial_probability_prior"
_UNMODELLED_SECTIONS = {
    "second index": "a second relative index, to which the program gives a variance of its own",
    "counts": "count data",
    "partial": "partial-presence estimates, which the program weighs by another likelihood",
}


@attrs.frozen(kw_only=True)
class ImportedTrial:
    """A trial imported from the IWC's files, with its posterior draws, replicate count and SLA.

    Attributes:
        trial, trial_file: the trial, and the file that it was written to.
        parameters: the file of posterior draws, or None if no .PAR file was found.
        replicates: the number of replicates that the IWC's option NTRIAL asks for, or the number of
            draws if that is smaller.
        sla: the SLA that MANAGE.DAT selects, as a value for `--sla`. It is "" if that file is
            missing or this package has no equivalent SLA.
    """

    trial: Trial
    trial_file: Path
    parameters: Path | None
    replicates: int
    sla: str


@public(path='"COPY.DAT"', need="[19, 38]", parameters='"P100.PAR"')
def import_iwc_trial(
    path: FilePath,
    out: FilePath,
    *,
    need: Sequence[float] | None = None,
    parameters: FilePath | None = None,
    name: str | None = None,
    overwrite: bool = False,
) -> ImportedTrial:
    """Convert a trial of the IWC's control program to this package's trial file and CSV tables.

    Args:
        path: the run-stream (the program's file of trial options), or a folder that contains it as
            COPY.DAT.
        out: the folder to write into.
        need: the need in strikes per year, at evenly spaced times from the start of management to
            its end. If None, the need is read from NEED.CSV.
        parameters: a .PAR file of posterior draws, to replace the one that the run-stream names.
        name: the trial's name. The default is the name in the run-stream.
        overwrite: whether to replace existing files in `out` that have different content.

    Returns:
        An object with the `trial`, the paths `trial_file` and `parameters` (None without draws),
        the number of `replicates`, and the `sla` that MANAGE.DAT selects (or "").
    """
    path, out = Path(path), Path(out)
    if path.is_dir():
        path = find_file(path, run_stream.FILE_NAME) or path / run_stream.FILE_NAME
    stream = run_stream.read_run_stream(path)
    trial = _trial(stream, path, need, name or stream.name)
    par_path = Path(parameters) if parameters else find_file(path.parent, stream.parameter_file)
    replicates, given = stream.whole("NTRIAL"), None
    if par_path:
        given = read_par(par_path)
        trial = _matched_to_draws(trial, given, par_path)
        if len(given.draws) < replicates:
            warn(f"{par_path} has {len(given.draws)} draws, where NTRIAL asks for {replicates}")
            replicates = len(given.draws)
        check_given_draws(given, trial, len(given.draws))
    else:
        warn(
            f"{stream.parameter_file} is not beside {path}, so the trial has no draws and will be "
            f"conditioned when it is run; {option('--parameters')} names another .PAR file"
        )
    management = find_file(path.parent, data_files.MANAGEMENT_FILE)
    sla = data_files.read_management_file(management) if management else ""
    write_files(out, _file_texts(trial, given), overwrite=overwrite)
    return ImportedTrial(
        trial=trial,
        trial_file=out / TRIAL_FILE,
        parameters=out / DRAWS_FILE if given else None,
        replicates=replicates,
        sla=sla,
    )


def _trial(stream: RunStream, path: Path, need: Sequence[float] | None, name: str) -> Trial:
    """Build a trial from the IWC program's file of options, `stream`, which was read from `path`.

    The catches, surveys and need are read from files in the same folder. If `need` is given, it is
    used instead of the need file.
    """

    def beside(file_name: str, what: str) -> Path:
        if found := find_file(path.parent, file_name):
            return found
        raise InputError(f"{path}: its {what}, {file_name}, is not in the same folder")

    if not re.fullmatch(r"[^,{}]*[^,{}\s][^,{}]*", name) or not name.isprintable():
        raise InputError(
            f"{name!r} cannot name a trial; give {option('--name')} without commas or braces"
        )
    with as_fault_of_file(path):
        settings = settings_of(stream)
    catch_path = beside(stream.catch_file, "catch file")
    years = range(stream.whole("ICAT1"), stream.whole("IYRMAN"))
    if not years:
        raise InputError(f"{path}: ICAT1 must be before IYRMAN")
    catch_file = data_files.read_catch_file(catch_path, years)
    conditioning_path = beside(stream.conditioning_file, "conditioning file")
    settings["history.catches"] = _catches(stream, catch_file, catch_path)
    settings["history.surveys"] = _surveys(stream, catch_file.surveys, conditioning_path)
    sources = {key: Source("IWC") for key in settings}
    if need is not None:
        settings["hunt.need"], sources["hunt.need"] = list(need), Source()
    elif need_path := find_file(path.parent, NEED_FILE):
        settings["hunt.need"] = _envelope(read_needs(stream, need_path), stream.whole("IYRMAN"))
        sources["hunt.need"] = Source("IWC")
    else:
        raise InputError(
            f"{path} takes its need from column {stream.whole('NEEDI')} of {NEED_FILE}, which is "
            "not in the same folder; put it there, or give the strikes a year at the start and "
            f"at the end, as in {option('--need 19,38', 'need=(19, 38)')}"
        )
    try:
        trial = Trial.from_settings(name, settings, description=stream.title, sources=sources)
    except InputError as error:
        raise InputError(f"{path}: as the setting {error}") from None
    if differences := [f"{option} ({why})" for _, option, why in differing_behaviour(trial)]:
        raise InputError(f"{path}: modelled differently: {'; '.join(differences)}")
    return trial


def _catches(stream: RunStream, file: CatchFile, path: Path) -> tuple[Catch, ...]:
    """Convert the contents of an IWC catch file to `Catch` records.

    Raise `InputError` if the IWC's program, with the options in `stream`, would treat any of the
    catches differently from this package.
    """
    start, first_managed = stream.whole("IYRPRJ"), stream.whole("IYRMAN")
    for year, numbers in file.catches.items():
        if NO_RECORD in numbers and year >= start:
            raise InputError(
                f"{path}: {year} has no record (-1), which the program takes for a negative "
                f"catch from IYRPRJ, {start}, on; write 0"
            )
        if first_managed - 6 <= year <= first_managed - 2 and (numbers[2] or numbers[3]):
            raise InputError(
                f"{path}: not modelled: bycatch in {year}, from which the program projects a "
                "future bycatch in proportion to abundance"
            )
        is_misreported = stream.options["BIASC"] != 1 and start <= year <= stream.whole("ICATB")
        if is_misreported and any(numbers[2:]):
            raise InputError(f"{path}: not modelled: BIASC on the bycatch or other catch of {year}")
    return catches_of(file.catches)


def _surveys(stream: RunStream, released: Sequence[Estimate], path: Path) -> tuple[Survey, ...]:
    """Build an imported trial's past surveys by merging the IWC's two lists of estimates.

    The file at `path` lists the abundance estimates used in conditioning. `released` lists the
    estimates that SLAs see, which come from the catch file.
    """
    sections = data_files.read_conditioning_file(path)
    if held := [what for name, what in _UNMODELLED_SECTIONS.items() if sections[name]]:
        raise InputError(f"{path}: not modelled: {'; '.join(held)}")
    thousands, anchor_cv, *_ = stream.priors["anchor abundance"].values
    anchor = (stream.whole("IYRTAR"), from_thousands(thousands), anchor_cv)
    if any(row[0] == anchor[0] and row != anchor for row in sections["absolute"]):
        warn(
            f"{path} and the run-stream's prior differ for {anchor[0]}; as in the IWC's program, "
            f"the prior is used: {anchor[1]:g} (CV {anchor[2]:g})"
        )
    absolute = [anchor, *(row for row in sections["absolute"] if row[0] != anchor[0])]
    index = sections["first index"]
    if not all(estimate > 0 and cv > 0 for _, estimate, cv in [*absolute, *index]):
        raise InputError(f"{path}: the program cannot condition on an estimate or a CV of zero")
    if (earliest := min(absolute)[0]) < stream.whole("ISUR1"):
        raise InputError(f"{path}: {earliest} is before ISUR1, so the program gives it no bias")
    for rows, place in ((absolute, path), (index, path), (released, stream.catch_file)):
        years = [row[0] for row in rows]
        if twice := [year for year in years if years.count(year) > 1]:
            raise InputError(f"{place}: not modelled: two estimates of one kind for {twice[0]}")
    surveys = [
        *(survey_of(row, kind="absolute", seen_by_sla=row in released) for row in absolute),
        *(survey_of(row, kind="relative", series="index", seen_by_sla=False) for row in index),
        *(survey_of(row, kind="excluded") for row in released if row not in absolute),
    ]
    return tuple(sorted(surveys, key=lambda survey: (survey.year, survey.kind)))


def _envelope(needs: list[float], first_year: int) -> Schedule:
    """Convert a list of yearly needs, starting in `first_year`, to a `Schedule`.

    If the needs lie on a straight line, the schedule stores only the line's two end points.
    Otherwise it stores a value for every year.
    """
    horizon = len(needs) - 1 - data_files.NEED_YEARS_BEYOND
    line = Schedule(values=(needs[0], needs[horizon]))
    if all(math.isclose(line.at(t, 0, horizon), n, abs_tol=1e-9) for t, n in enumerate(needs)):
        return line
    return Schedule(values=tuple(needs), years=tuple(range(first_year, first_year + len(needs))))


def _matched_to_draws(trial: Trial, given: GivenDraws, path: Path) -> Trial:
    """Reconcile an imported trial with the posterior draws, `given`, as the IWC's program does.

    Raise `InputError` if a draw's MSYR or MSYL is outside the trial's prior. The draws also give
    the probability of partial presence (that a survey finds only part of the stock in its area). If
    that probability differs from the trial's, warn and return the trial with the draws' value.
    """
    implied, msyl = given.implied_settings, trial.population.msyl
    for name, (low, high), drawn in (
        ("MSYR", msyr_range(trial), given.msyr),
        ("MSYL", (msyl, msyl), [implied["population.msyl"]]),
    ):
        if outside := [each for each in drawn if not low - _TOLERANCE <= each <= high + _TOLERANCE]:
            prior = f"{low:g}" if low == high else f"{low:g} to {high:g}"
            raise InputError(
                f"{path} has draws with {name} {outside[0]:g}, but the run-stream's prior is "
                f"{prior}"
            )
    if _PROBABILITY not in implied:  # It varies by draw; `check_given_draws` checks that case.
        return trial
    fixed, shapes = trial.surveys.partial_probability, trial.surveys.partial_probability_prior
    if not shapes and abs(fixed - implied[_PROBABILITY]) < _TOLERANCE:
        return trial
    stated = "Beta({:g}, {:g})".format(*shapes) if shapes else f"{fixed:g}"
    warn(
        f"the probability of partial presence is {implied[_PROBABILITY]:g} in {path} but "
        f"{stated} in the run-stream; as in the IWC's program, the draws' value is used"
    )
    changed = changed_trial(trial, {_PROBABILITY: implied[_PROBABILITY], _PRIOR: ()})
    sources = {key: source for key, source in trial.sources.items() if key != _PRIOR}
    return attrs.evolve(changed, sources=sources | {_PROBABILITY: Source("IWC")})


def _file_texts(trial: Trial, given: GivenDraws | None) -> dict[str, str]:
    """Return the text of each file to write for an imported trial, by file name.

    The trial file lists only the settings in `trial.sources`, which are those that the import set.
    """
    texts, values = {}, trial.settings()
    for key, name in (("history.catches", "catches.csv"), ("history.surveys", "surveys.csv")):
        rows = [attrs.asdict(row) for row in values[key]]
        texts[name], values[key] = _csv(rows[0], (row.values() for row in rows)), name
    need = trial.hunt.need
    if len(need.years) > _MOST_VALUES_INLINE:
        texts["need.csv"] = _csv(("year", "need"), zip(need.years, need.values, strict=True))
        values["hunt.need"] = "need.csv"
    tables: dict[str, dict[str, Any]] = {"": {"name": trial.name, "description": trial.description}}
    for key in (key for key in values if key in trial.sources):
        section, name = key.split(".")
        entry = {"value": _shortest_form(values[key]), "source": trial.sources[key].mark}
        tables.setdefault(section, {})[name] = entry
    comment = "# Imported from a run-stream of the IWC's control program.\n"
    texts[TRIAL_FILE] = comment + toml_text(tables)
    if given:
        texts[DRAWS_FILE] = _draws_text(trial, given)
    return texts


def _draws_text(trial: Trial, given: GivenDraws) -> str:
    """Return imported posterior draws as CSV text, in the form that `--parameters` reads."""
    columns = {"msyr": given.msyr, **given.draws.columns()}
    columns[f"one_plus_{trial.years.start}"] = columns.pop("initial_one_plus")
    columns.setdefault(f"one_plus_{trial.anchor.year}", given.anchor_one_plus)
    lists: dict[str, Sequence[Any]] = {name: each.tolist() for name, each in columns.items()}
    lists["parturition_age"] = [int(age) for age in lists["parturition_age"]]
    numbers = range(1, len(given.draws) + 1)
    return _csv(["draw", *lists], zip(numbers, *lists.values(), strict=True))


def _csv(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    write_csv(text, header, rows)
    return text.getvalue()


def _shortest_form(value: Any) -> Any:
    """Convert a setting's value to the simplest plain data that can be written to a TOML file.

    A `Schedule` (a value that varies over time) that specifies nothing but its values becomes a
    list, or a number if there is only one value.
    """
    data = plain_data(value)
    if isinstance(value, Schedule) and len(data) == 1:
        return value.values if len(value.values) > 1 else value.values[0]
    return data
