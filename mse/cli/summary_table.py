"""The table that `mse run-trials` prints."""

import statistics
from collections.abc import Sequence
from typing import Any

from mse.cli.text import aligned, printable

_SHOWN = ("D1", "D8", "D10", "N9_20", "N9", "N12")
_GAP = "  "


def summary_lines(rows: Sequence[dict[str, Any]]) -> list[str]:
    """A table for each SLA, from rows of the summary."""
    by_sla: dict[str, dict[str, dict[str, dict[str, Any]]]] = {}
    for row in rows:
        by_sla.setdefault(row["sla"], {}).setdefault(row["trial"], {})[row["statistic"]] = row
    lines = [line for sla, trials in by_sla.items() for line in _table(sla, trials)]
    return [
        *lines,
        "se: the Monte Carlo standard error of the 5% point of D10. summary.csv has them all.",
        "*: that point is under 1.  N9_20: N9 over the first 20 years.",
    ]


def _table(sla: str, trials: dict[str, dict[str, dict[str, Any]]]) -> list[str]:
    counts = sorted({own["D10"]["replicates"] for own in trials.values()})
    replicates = f"{counts[0]:,}" + (f" to {counts[-1]:,}" if len(counts) > 1 else "")
    body = [["trial", *(" 5%     se  med" if s == "D10" else "5%  med" for s in _SHOWN)]]
    body += [[name, *(_cell(own[s]) for s in _SHOWN)] for name, own in trials.items()]
    if len(trials) > 1:
        body.append(["median", *(_cell(_median([t[s] for t in trials.values()])) for s in _SHOWN)])
    widths = [max(len(row[column]) for row in body) for column in range(1, len(body[0]))]
    titles = ["", *(name.center(width) for name, width in zip(_SHOWN, widths, strict=True))]
    lines = aligned([titles, *body], "<" + ">" * len(_SHOWN), gap=len(_GAP))
    if len(trials) > 1:
        lines.insert(-1, "-" * len(lines[-1]))
    under = [own["D10"] for own in trials.values() if own["D10"]["lower5"] < 1]
    clearly = sum(row["lower5"] + 2 * row["lower5_se"] < 1 for row in under)
    verdict = f"The 5% point of D10 is under 1 in {len(under)} of {len(trials)} trials"
    verdict += f"; in {clearly} by more than 2 se." if under else "."
    return [f"{printable(sla)}, {replicates} replicates a trial", *lines, verdict, ""]


def _median(rows: list[dict[str, Any]]) -> dict[str, Any]:
    points = {key: statistics.median(row[key] for row in rows) for key in ("lower5", "median")}
    return points | {"statistic": rows[0]["statistic"]}


def _cell(row: dict[str, Any]) -> str:
    if row["statistic"] != "D10":
        return f"{row['lower5']:.2f} {row['median']:.2f}"
    error = f"{row['lower5_se']:.3f}" if "lower5_se" in row else ""
    mark = "*" if row["lower5"] < 1 else " "
    return f"{row['lower5']:.3f}{mark} {error:5} {row['median']:.2f}"
