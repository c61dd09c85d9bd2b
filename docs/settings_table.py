"""Rewrite the table of settings in trial-files.md: `python docs/settings_table.py`."""

import re
from pathlib import Path

from mse.definition.declaring import describe_default, describe_meaning, describe_ranges
from mse.definition.settings import SETTINGS

PAGE = Path(__file__).with_name("trial-files.md")


def settings_table() -> str:
    """Return the Markdown table of the settings, as they are declared."""
    lines = ["| Setting | Default | Meaning | Unit | Plausible | Must be |", "|---" * 6 + "|"]
    for key, setting in SETTINGS.items():
        cells = [describe_default(setting), describe_meaning(setting), *describe_ranges(setting)]
        lines.append(f"| `{key}` | {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


def updated_page() -> str:
    """Return the page's text with the current table in place of the one that it has."""
    before, after = re.split(r"(?m)^\| Setting \| Default .*\n(?:\|.*\n)+", PAGE.read_text("utf-8"))
    return f"{before}{settings_table()}{after}"


if __name__ == "__main__":
    PAGE.write_text(updated_page(), encoding="utf-8", newline="\n")
