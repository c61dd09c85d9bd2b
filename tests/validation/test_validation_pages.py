"""The hand-written validation page agrees with its generated appendix."""

import re
import runpy

from support.manual import DOCS

APPENDIX = (DOCS / "validation-tables.md").read_text("utf-8")
COUNT = r"\d+ of \d+|\d+(?= (?:of them|are) in range)|\d+ (?:agree|differ|are cal\w+)(?: \(.*?\))?"


def counts_in_summary(page):
    summary = page.partition("## Summary")[2].partition("\n## ")[0]
    return set(re.findall(COUNT, summary))


def test_the_summary_has_the_counts_of_the_generated_tables():
    quoted = counts_in_summary((DOCS / "validation.md").read_text("utf-8"))
    assert len(quoted) > 10
    assert quoted == counts_in_summary(APPENDIX)


def test_the_appendix_starts_as_its_script_writes_it():
    script = runpy.run_path(str(DOCS / "validation_tables.py"))
    assert APPENDIX.startswith(script["OPENING"]), "run python docs/validation_tables.py"
