"""The tables that `mse scaa` prints."""

import math
import textwrap
from collections.abc import Mapping
from typing import Any

from mse._util.text import aligned, printable, table_lines

# Frames by name. They are left untyped here so that `mse --help` need not import pandas.
Tables = Mapping[str, Any]
_BOUNDS = "A note on a parameter means that a bound, not the data, limits its interval."
_HELD = "Resilience is held, so MSYR's interval shows only the effect of mortality."
_STARTS_AT_TRUTH = (
    "Searches start at or around the model file's values, from which the data are also simulated. "
    "An estimate that the data cannot determine may stay there, and so look better than it is."
)
_WIDTH = 80
_LONGEST_VALUE = 40


def fit_lines(tables: Tables) -> list[str]:
    """Format the summary of one fit: its estimates, its likelihood and whether it converged."""
    record, summary = tables["convergence"].iloc[0], tables["summary"]
    rows = [["", "", "95%", "interval", ""], ["quantity", "estimate", "lower", "upper", ""]]
    for row in summary.itertuples():
        is_fixed = row.held or not row.upper - row.lower > 1e-6 * abs(row.estimate)
        note = "held" if row.held else row.note
        numbers = (row.estimate, *((math.nan,) * 2 if is_fixed else (row.lower, row.upper)))
        rows.append([row.quantity, *(_figures(round(each, 9), 4) for each in numbers), note])
    parts = [["source", "−ln L"]]
    parts += [
        [key.removeprefix("objective."), _cell(part, ".2f")]
        for key, part in record.items()
        if "objective." in key
    ]
    parts.append(["total", _cell(record["objective"], ".2f")])
    verdict = "Converged" if record["converged"] else f"NOT CONVERGED: {record['problem']}"
    notes = summary["note"][summary["note"] != "derived"]
    if undetermined := (notes == "poorly determined").sum():
        verdict += f", but the data cannot determine {undetermined} of the {len(notes)} parameters"
    has_interval = {row[0]: bool(row[2]) for row in rows}
    is_resilience_held = "resilience" in set(summary["quantity"][summary["held"]])
    return [
        *table_lines(rows, "<>>><"),
        "",
        *_held_lines(tables["held"]),
        "",
        *aligned(parts, "<>"),
        "",
        f"{verdict}.",
        f"The largest gradient is {record['largest_gradient']:.1g}.",
        *textwrap.wrap(_starts_sentence(record), _WIDTH),
        *([_BOUNDS] if record["converged"] and (notes != "").any() else []),
        *([_HELD] if is_resilience_held and has_interval["msyr"] else []),
    ]


def _starts_sentence(record: Mapping[str, Any]) -> str:
    """Return a sentence on how many of a fit's starting points reached the same minimum."""
    if record["starts"] == 1:
        return "Only one start was tried; set fitting.restarts to test other starting values."
    text = (
        f"{record['agreeing_starts']} of {record['starts']} starts (the given values, and random "
        "shifts of them) reached this −ln L. All starts used the held values above."
    )
    if record["start_dependent"]:
        text += " Their estimates differ: see the warning."
    return text


def _held_lines(held: Any) -> list[str]:
    """Format the values that a fit holds fixed, grouped by where each value came from.

    `held` is a table with the columns setting, value and origin. If a setting has different values
    in different cases of an experiment, all of its values are listed.
    """
    lines = ["Held fixed, by origin (held.csv has the full list)"]
    is_other = held["setting"] != held["setting"].iloc[0]
    # The first setting is the productivity. Sort every arm's value of it to the top.
    for origin, rows in held.iloc[is_other.argsort(kind="stable")].groupby("origin", sort=False):
        lines += textwrap.wrap(
            printable(f"{origin}:"), _WIDTH, initial_indent="  ", subsequent_indent="  "
        )
        entries = []
        for setting, values in rows.groupby("setting", sort=False)["value"]:
            shown = (each if len(each) <= _LONGEST_VALUE else "…" for each in values.unique())
            entries.append(printable(f"{setting}={' or '.join(shown)}"))
        lines += textwrap.wrap(
            ", ".join(entries),
            _WIDTH,
            initial_indent="    ",
            subsequent_indent="    ",
            break_on_hyphens=False,
        )
    return lines


def experiment_assumption_lines(tables: Tables) -> list[str]:
    """Return lines that list the values held fixed in an experiment's fits.

    The lines end with a caveat that each fit starts at or near the true parameter values.
    """
    return ["", *_held_lines(tables["held"]), *textwrap.wrap(_STARTS_AT_TRUTH, _WIDTH)]


def recruitment_lines(tables: Tables) -> list[str]:
    """Format the results of the experiment on how well age samples reveal recruitment.

    There is one table for each combination of scenario and MSYR.
    """
    labels = ["scenario", "msyr", "sample_size", "capacity_changes", "assessed_after"]
    arms = tables["overview"]
    if len(tables["changes"]):
        arms = arms.merge(tables["changes"].drop(columns=["fits", "failed"]), how="left", on=labels)
    lines = []
    for (scenario, msyr), group in arms.groupby(labels[:2], sort=False):
        rows = [
            ["", "", "", "", "total", "", "births", "", "change", "", ""],
            ["years", "aged", "K", "failed", "bias", "sd", "bias", "sd", "ratio", "5–95%", "found"],
        ]
        order = ["assessed_after", "capacity_changes", "sample_size"]
        rows += [_recruitment_row(row) for row in group.sort_values(order).to_dict("records")]
        title = f"{printable(scenario)}, MSYR {100 * msyr:g}%, {group['fits'].iloc[0]} replicates"
        lines += [title, *table_lines(rows, ">><" + ">" * 8, keys=3), ""]
    return [
        *lines,
        "bias, sd: of total numbers and female births, in % of the truth. Each is a mean over the",
        "  experiment's years, the bias without its sign; summary.csv has every year.",
        "ratio: estimated over true change in recruitment (median).  found: how often it is",
        "  detected; with no change, that is the rate of false alarms.",
        *_convergence(tables),
    ]


def mortality_lines(tables: Tables) -> list[str]:
    """Format the results of the experiment on estimating natural mortality from age data.

    The main tables have a row for each value of MSYR that the fits assumed.
    """
    summary, profiles = tables["summary"], tables["profiles"]
    shown = [name for name in ("mortality.floor", "msyr") if name in set(summary["quantity"])]
    estimates = [
        ["assumed", "", *(cell for name in shown for cell in (name.split(".")[-1], "", "", ""))],
        ["MSYR", "failed", *("mean", "sd", "cv", "ratio") * len(shown)],
    ]
    for msyr, group in summary.groupby("assumed_msyr"):
        estimates.append([f"{msyr:g}", str(group["failed"].iloc[0])])
        for name in shown:
            row = group[group["quantity"] == name].iloc[0]
            estimates[-1] += [_cell(row[key], ".4f") for key in ("mean", "sd")]
            estimates[-1] += [_cell(row[key], ".3f") for key in ("cv", "ratio")]
    sources = [source.partition(".") for source in profiles["source"].unique()]
    likelihoods = [
        ["assumed", *(kind for kind, _, _ in sources), "", ""],
        ["MSYR", *(name for _, _, name in sources), "best", "rejected"],
    ]
    for msyr, group in profiles.groupby("assumed_msyr"):
        shares = (_cell(group[key].iloc[0], ".0%") for key in ("best_share", "rejected_share"))
        likelihoods.append([f"{msyr:g}", *(_cell(mean, ".1f") for mean in group["mean"]), *shares])
    changes = [["assumed MSYR", "true", "estimated", "ratio", "5–95%", "found"]] + [
        [
            f"{row['assumed_msyr']:g}",
            *(_cell(row[key], "+.0%") for key in ("true_change", "estimated_change")),
            *_change_cells(row),
        ]
        for row in tables["changes"].to_dict("records")
    ]
    used, left_out = (profiles[key].iloc[0] for key in ("replicates", "left_out"))
    return [
        f"Estimates from {used + left_out} replicates (ratio: mean / true value)",
        *table_lines(estimates, "<" + ">" * (len(estimates[0]) - 1)),
        "",
        f"Mean negative log-likelihood, over the {used} replicates in which every fit converged",
        *table_lines(likelihoods, "<" + ">" * (len(likelihoods[0]) - 1)),
        "best: how often that MSYR fits best.  rejected: how often it is 1.92 worse than the best.",
        "",
        *(
            ["The change in recruitment", *table_lines(changes, "<>>>>>"), ""]
            if changes[1:]
            else []
        ),
        *_convergence(tables),
        *_additional_ages_lines(tables),
    ]


def _additional_ages_lines(tables: Tables) -> list[str]:
    """Format a table that compares estimates made with and without additional years of age data.

    These fits estimate MSYR instead of assuming it. Return [] if the experiment has no such fits.
    """
    if "additional_ages" not in tables:
        return []
    errors, first = tables["additional_ages"], tables["additional_ages_replicates"].iloc[0]
    rows = [["quantity", "ages", "true", "mean", "5%", "95%", "RMSE", "ratio", "se"]]
    for row in errors.to_dict("records"):
        is_with = row["additional_ages"] == "with"
        rows.append(
            [row["quantity"], row["additional_ages"]]
            + [_cell(row[key], ".4f") for key in ("true", "mean", "lower5", "upper5", "rmse")]
            + [_cell(row[key], ".2f") * is_with for key in ("rmse_ratio", "rmse_ratio_se")]
        )
    return [
        "",
        f"MSYR estimated from {first['lowest_msyr']:g} to {first['highest_msyr']:g}, without and "
        f"with the ages from {first['additional_from']:.0f} on",
        *table_lines(rows, "<<" + ">" * 7, keys=2),
        "ratio: the root mean squared error (RMSE) with these ages / RMSE without them.",
        f"Both fits converged in {errors['replicates'].iloc[0]} of {errors['fits'].iloc[0]} "
        "replicates, and only those are used.",
    ]


def _recruitment_row(row: dict[str, Any]) -> list[str]:
    return [
        str(row["assessed_after"]),
        str(row["sample_size"]),
        "changing" if row["capacity_changes"] else "constant",
        str(row["failed"]),
        *(
            _cell(100 * row[f"{quantity}_{measure}"], ".1f")
            for quantity in ("total", "female_births")
            for measure in ("absolute_bias", "sd")
        ),
        *_change_cells(row),
    ]


def _change_cells(row: dict[str, Any]) -> list[str]:
    low, median, high = (
        _cell(row.get(f"ratio_{point}", math.nan), ".2f")
        for point in ("lower5", "median", "upper5")
    )
    return [median, median and f"{low} to {high}", _cell(row.get("detected", math.nan), ".0%")]


def _convergence(tables: Tables) -> list[str]:
    fits = tables["replicates"]
    problems = fits["problem"][~fits["converged"]].value_counts()
    if problems.empty:
        return [f"All {len(fits):,} fits converged."]
    return [
        f"{problems.sum():,} of {len(fits):,} fits did not converge. They are left out of the "
        "statistics above; replicates.parquet has them.",
        *(f"  {count:,}: {problem}" for problem, count in problems.items()),
    ]


def _cell(value: float, form: str) -> str:
    return "" if math.isnan(value) else format(value, form)


def _figures(value: float, digits: int) -> str:
    """Format a number to `digits` significant figures, but never round off its integer part."""
    return _cell(value, ",.0f" if abs(value) >= 10 ** (digits - 1) else f"#.{digits}g")
