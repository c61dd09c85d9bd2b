import re
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def code_blocks(page):
    """The (language, text) of each block of code on a page of the manual."""
    return re.findall(r"```(\w+)\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)
