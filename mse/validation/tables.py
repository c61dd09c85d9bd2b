"""The results of validation as printable tables, and as a few summary sentences."""

from collections import Counter
from collections.abc import Sequence

from mse.model.catalogue import rounded
from mse.report.printed_table import PrintedTable, TableEntry, number
from mse.validation.open_points import ADOPTED, FITTED_GRID, OPEN_READINGS, stored_fit
from mse.validation.published import (
    GROUPS,
    PUBLISHED_REPLICATES,
    VERY_CLOSE_TO_ONE,
    Agreement,
    Target,
)
from mse.validation.published_posteriors import DRAWS, PosteriorNumber
from mse.validation.rmp_table import RmpNumber
from mse.validation.running import ValidationResults

_NAMES = ("SLA", "Trial", "Number")
_RMP_COLUMNS = {"final_med": "Final", "final_5": "5%", "catch_med": "Catch"}


def tables(found: ValidationResults) -> list[PrintedTable]:
    """Return the tables that `mse validate` prints."""
    return [
        _exact(found),
        _program(found),
        _paper(found),
        _readings(found),
        _fitted(found),
        _predicted(found),
        _rmp(found, "F", "births"),
        _rmp(found, "M", "mortality"),
        _posterior(
            "humpback",
            "Southwest Atlantic humpbacks, against Zerbini et al. (2019)",
            found.humpback,
            "95%",
            "Their model has no ages.",
        ),
        _posterior(
            "gray",
            "Gray whales on the data to 2010, against the IWC's draws for trial GB01A",
            found.gray,
            "90%",
            "Theirs are of the northern stock, in a model with a second one of about 200 whales.",
        ),
    ]


def headline(found: ValidationResults) -> list[str]:
    """Return the sentences that sum up the tables."""
    exact = sum(check.verdict == "agrees" for check in found.exact)
    numbers = [f for f in found.paper if not f.target.is_bound]
    claims = [f for f in found.paper if f.target.is_bound]
    in_range = sum(f.verdict != "differs" for f in found.fitted if not f.target.is_bound)
    return [
        f"The IWC's control program: {exact} of {len(found.exact)} checks of dynamics and timing "
        f"agree. Its {len(found.program)} closed-loop statistics: {_tally(found.program)}.",
        f"Witting (2017), {len(numbers)} numbers on the evaluation grid: {_tally(numbers)}. Its "
        f"{len(claims)} claims about the other 1% and 2.5% trials: {_tally(claims)}.",
        f"The grid {FITTED_GRID} was fitted to those numbers. It has {in_range} of them in range, "
        f"which is not evidence. Predicted by fits that left them out: {_tally(found.predicted)}.",
        f"The RMP's single-stock trials (Johnson and Punt 2015): {_agreeing(found.rmp)} numbers "
        "agree. Chance alone fails about 1 in 20, in groups. Nothing is calibrated.",
        f"Our median is inside the published interval for {_agreeing(found.humpback)} quantities "
        f"of Southwest Atlantic humpbacks, and {_agreeing(found.gray)} of gray whales.",
        f"Ours are from {found.replicates:,} replicates with seed {found.seed}; for the RMP's "
        f"trials, from {found.rmp_replicates:,}.",
    ]


def _agreeing(numbers: Sequence[RmpNumber | PosteriorNumber]) -> str:
    return f"{sum(each.verdict == 'agrees' for each in numbers)} of {len(numbers)}"


def _tally(findings: Sequence[Agreement]) -> str:
    """Return the count of each verdict in words, such as "3 agree, 1 differs"."""
    counts = Counter(finding.verdict for finding in findings)
    words = {
        "agrees": ("agrees", "agree"),
        "differs": ("differs", "differ"),
        "calibrated": ("is calibrated", "are calibrated"),
    }
    close = Counter(finding.verdict for finding in findings if finding.is_borderline)
    return ", ".join(
        f"{counts[v]} {words[v][counts[v] > 1]}" + f" ({close[v]} borderline)" * (close[v] > 0)
        for v in words
        if counts[v]
    )


def _exact(found: ValidationResults) -> PrintedTable:
    return PrintedTable(
        name="exact",
        title="Dynamics and timing, against the IWC's control program",
        header=("Check", "Values", "Largest gap", "Tolerance", "Verdict"),
        rows=[
            [
                check.check,
                number(check.values, 0),
                f"{check.largest_difference:.2g} {check.unit}",
                check.tolerance,
                check.verdict,
            ]
            for check in found.exact
        ],
        note="Both programs get the same draws, and for timing the same surveys. A check agrees "
        "if every one of its values is within the tolerance. Numbers are of 1+ animals and, for "
        "dynamics, of mature females too.",
    )


def _program(found: ValidationResults) -> PrintedTable:
    return _beside(
        "program",
        "Closed-loop statistics, against the IWC's control program",
        found.program,
        f"The published values come from {PUBLISHED_REPLICATES} replicates. A number agrees if "
        "the published value, give or take its rounding, is in the range that holds 95% of our "
        f"runs of {PUBLISHED_REPLICATES}. So about 1 in 20 would differ by chance alone, and they "
        "would come in groups, because trials share their draws. A verdict is borderline if two of "
        "our own standard errors would change it. Each program does its own conditioning and "
        "simulates its own surveys. †: both were given the calibrated σ of the birth noise.",
    )


def _paper(found: ValidationResults) -> PrintedTable:
    notes = [
        "The rule is the same. †: depends on the σ of the birth noise in GF08, which was "
        "calibrated to the paper's median D10 on GF08-1B; the four medians of GF08-1 are therefore "
        "not evidence. The last rows are the paper's claims about its other 1% and 2.5% trials: "
        "outside GF08 the 5% point is very close to 1 or above it, which we read as "
        f"{VERY_CLOSE_TO_ONE} or more; and outside GF08-1B and GF08-1C the median is 1 or more. "
        "A claim agrees if our own value reaches its bound."
    ]
    for finding in found.paper:
        under = [f"{t} ({rounded('D10', v)})" for t, v in finding.by_trial.items() if v < 1]
        if finding.target.is_bound and under:
            target = finding.target
            notes.append(f"Our {target.quantity} of {target.sla} is under 1 on {', '.join(under)}.")
    return _beside(
        "paper",
        "The results of Witting (2017), on the evaluation grid",
        found.paper,
        " ".join(notes),
    )


def _readings(found: ValidationResults) -> PrintedTable:
    others = [found.readings[reading.name] for reading in OPEN_READINGS]
    rows: list[list[TableEntry | str]] = [
        [
            *_named(ours.target),
            _published(ours.target),
            _ours(ours, 2),
            *(_shift(other.ours - ours.ours) for other in moved),
        ]
        for ours, *moved in zip(found.paper, *others, strict=True)
    ]
    differing = (
        sum(f.verdict == "differs" for f in findings) for findings in (found.paper, *others)
    )
    rows.append(["", "rows that differ", "", "", *(number(count, 0) for count in differing)])
    meanings = "; ".join(f"{reading.name}: {reading.meaning}" for reading in OPEN_READINGS)
    return PrintedTable(
        name="readings",
        title="How far each open reading moves our value",
        header=(*_NAMES, "Published", "Ours", *(reading.name for reading in OPEN_READINGS)),
        rows=rows,
        note=f"One change at a time, on the same random numbers; {meanings}. Neither p nor σ is "
        "fitted again. A dot is a move of under 0.005.",
    )


def _fitted(found: ValidationResults) -> PrintedTable:
    return _beside(
        "fitted",
        f"The results of Witting (2017), on the grid {FITTED_GRID}",
        found.fitted,
        f"†: this grid was fitted to the paper's numbers, with {_settings_words('nothing')}. So "
        "a number that is in range is calibrated, and is not evidence. Where a row has a mean of "
        "trials, the paper says median.",
    )


def _predicted(found: ValidationResults) -> PrintedTable:
    fits = (f"Without the {group} numbers: {_settings_words(group)}." for group in GROUPS)
    return _beside(
        "predicted",
        "Each group of those numbers, predicted by a fit that left it out",
        found.predicted,
        f"Each fit chose its settings afresh. {' '.join(fits)} The other settings are the "
        "evaluation grid's, and † is as on that grid.",
    )


def _rmp(found: ValidationResults, letter: str, regulated: str) -> PrintedTable:
    """Return the table for the RMP trials whose names start with `letter`.

    `regulated` names what is density-dependent in those trials: "births" or "mortality".
    """
    by_row: dict[tuple[str, str], dict[str, RmpNumber]] = {}
    for each in found.rmp:
        if each.trial.startswith(letter):
            by_row.setdefault((each.trial, each.tuning), {})[each.statistic] = each
    rows: list[list[TableEntry | str]] = []
    for names, numbers in by_row.items():
        row: list[TableEntry | str] = [*names]
        for each in (numbers[statistic] for statistic in _RMP_COLUMNS):
            mark = "*" if each.verdict == "differs" else ""
            row += [number(each.published, 3), TableEntry(f"{mark}{each.ours:.3f}", each.ours)]
        rows.append([*row, _agreeing(list(numbers.values()))])
    pairs = (word for heading in _RMP_COLUMNS.values() for word in (heading, "Ours"))
    return PrintedTable(
        name=f"rmp-{regulated}",
        title=f"RMP trials with density-dependent {regulated}, against Johnson and Punt (2015)",
        header=("Trial", "Tuning", *pairs, "Agree"),
        rows=rows,
        note="Published, then ours: the median and the 5% point of the mature animals' final "
        "depletion (D1_F), and the median total catch over their K. Each published row has 11 "
        "numbers, and the last column counts them all. One agrees if it is in the range that holds "
        f"95% of runs of {PUBLISHED_REPLICATES}, allowing for our own error; * marks the others.",
    )


def _posterior(
    name: str, title: str, numbers: Sequence[PosteriorNumber], coverage: str, note: str
) -> PrintedTable:
    """Return a table of published posterior medians and intervals beside this package's."""
    rows: list[list[TableEntry | str]] = []
    for each in numbers:
        row: list[TableEntry | str] = [each.quantity]
        digits = 0 if each.published > 1 else 3
        for median, *ends in (
            (each.published, each.published_low, each.published_high),
            (each.ours, each.low, each.high),
        ):
            row += [number(median, digits), "–".join(number(end, digits).text for end in ends)]
        rows.append([*row, each.verdict])
    return PrintedTable(
        name=name,
        title=title,
        header=("Quantity", "Published", coverage, "Ours", coverage, "Verdict"),
        rows=rows,
        note=f"Medians and intervals, ours from {DRAWS:,} draws. {note} A quantity agrees if our "
        "median is inside their interval, which is a weaker test than those above.",
    )


def _settings_words(left_out: str) -> str:
    """Describe the trial settings that were fitted to Witting (2017), as "name = value" pairs.

    `left_out` selects the fit: it names the group of published numbers that was withheld, or is
    "nothing". If the fit used an alternative interpretation of the paper, that is named too.
    """
    reading, values = stored_fit(left_out)
    words = ", ".join(f"{name} = {value:g}" for name, value in values.items())
    return words if reading is ADOPTED else f'{words}, and the reading "{reading.name}"'


def _beside(name: str, title: str, findings: Sequence[Agreement], note: str) -> PrintedTable:
    """Return a table of published numbers beside this package's values, with verdicts."""
    rows: list[list[TableEntry | str]] = []
    for each in findings:
        target, digits = each.target, max(3, each.target.digits)
        span = " to ".join(rounded(target.statistic, end, digits) for end in (each.low, each.high))
        verdict = each.verdict + " (borderline)" * each.is_borderline
        rows.append([*_named(target), _published(target), _ours(each, digits), span, verdict])
    header = (*_NAMES, "Published", "Ours", f"Runs of {PUBLISHED_REPLICATES}", "Verdict")
    return PrintedTable(name=name, title=title, header=header, rows=rows, note=note)


def _named(target: Target) -> list[str]:
    return [target.sla, target.where + (" †" if target.uses_calibration else ""), target.quantity]


def _ours(finding: Agreement, digits: int) -> TableEntry:
    return TableEntry(rounded(finding.target.statistic, finding.ours, digits), finding.ours)


def _published(target: Target) -> TableEntry:
    text = f"{target.value:.{target.digits}f}"
    return TableEntry(f"≥ {text}" if target.is_bound else text, target.value)


def _shift(change: float) -> TableEntry:
    return TableEntry(f"{change:+.2f}" if abs(change) >= 0.005 else "·", change)
