"""Rerun the validation and rewrite validation-tables.md: `python docs/validation_tables.py`."""

from pathlib import Path

from mse.report.printed_table import as_markdown, markdown_text
from mse.validation.running import DEFAULT_REPLICATES, ValidationResults, run_validation
from mse.validation.tables import headline, tables

PAGE = Path(__file__).with_name("validation-tables.md")
OPENING = """\
# Validation tables

<!-- Do not edit this page. Run `python docs/validation_tables.py` to rewrite it. -->

This appendix holds the tables that `mse validate` prints. It is written by the command
`python docs/validation_tables.py`. [Validation](validation.md) explains the method and the
verdicts, and [the statistics](statistics.md) defines D10 and N9.

The values of lwFc's 5% point of D10 on GF01-1C in these tables come from smaller runs than
[the reference value](studies/findings.md#the-reference-value), and some use other settings.

## Summary
"""


def page_text(results: ValidationResults) -> str:
    """Return the text of the page: the summary, and then a section for each table."""
    summary = "".join(f"- {markdown_text(line)}\n" for line in headline(results))
    sections = []
    for table in tables(results):
        _bold_title, body = as_markdown(table).split("\n", 1)
        sections.append(f"## {markdown_text(table.title)}\n{body}")
    return "\n".join([OPENING, summary, *sections])


if __name__ == "__main__":
    text = page_text(run_validation(replicates=DEFAULT_REPLICATES, seed=1, jobs=None))
    PAGE.write_text(text, encoding="utf-8", newline="\n")
