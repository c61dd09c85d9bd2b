"""Rewrite the tables of settings in scaa.md: `python docs/scaa_settings_tables.py`."""

import re
from pathlib import Path

from mse.definition.declaring import (
    Setting,
    declared_settings,
    describe_default,
    describe_meaning,
    describe_ranges,
)
from mse.scaa.experiment_settings import EXPERIMENT_SETTINGS
from mse.scaa.model_settings import NAMED_SECTIONS, SECTIONS, ModelParameter

PAGE = Path(__file__).with_name("scaa.md")


def settings_table(settings: dict[str, Setting]) -> str:
    """Return the Markdown table of one section's settings, as they are declared."""
    lines = ["| Setting | Default | Meaning | Unit | Plausible | Must be |", "|---" * 6 + "|"]
    for name, setting in settings.items():
        mark = " **P**" if setting.type in (ModelParameter, ModelParameter | None) else ""
        cells = [describe_default(setting), describe_meaning(setting), *describe_ranges(setting)]
        lines.append(f"| `{name}`{mark} | {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


def updated_page() -> str:
    """Return the page's text with the current tables, which are in the order of the sections."""
    sections = map(declared_settings, (SECTIONS | NAMED_SECTIONS).values())
    tables = map(settings_table, [*sections, *EXPERIMENT_SETTINGS.values()])
    first, *rest = re.split(r"(?m)^\| Setting \| Default .*\n(?:\|.*\n)+", PAGE.read_text("utf-8"))
    return first + "".join(table + text for table, text in zip(tables, rest, strict=True))


if __name__ == "__main__":
    PAGE.write_text(updated_page(), encoding="utf-8", newline="\n")
