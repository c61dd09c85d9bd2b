"""Finding a name in an SLA's memory that is spelt differently where it is stored and read.

Such an SLA runs without an error, since every block looks to it like the first.
"""

import difflib
import re
from pathlib import Path

from mse._util.listing import listed
from mse.errors import warn

# A use of the memory in R or Python, as in memory$last, memory[["last"]] or memory.get("last").
_USE = re.compile(
    r"""\bmemory(?:\$(?P<bare>[\w.]+)|(?P<form>\[\[?|\.\w+\()["'](?P<quoted>[^"']+)["']\]{0,2})"""
    r"(?P<assignment>(?P<part>(?:\$[\w.]+|\[[^\n=<]*\])*)\s*(?:<-|=(?!=)))?"
)


def warn_of_misspelt_memory(path: Path) -> None:
    """Warn if an SLA's file seems to spell one name in its memory in two ways.

    A name that is only read, or only stored, is not enough: a helper in another file may store the
    value, or a value may be stored only to be shown. There must be one name of each sort, or
    another name that is nearly the same. The exception is an R file that reads its memory, stores
    nothing there, and loads no other code.
    """
    code = re.sub(r"#.*", "", path.read_text(encoding="utf-8", errors="replace"))
    read, stored = set[str](), set[str]()
    for use in _USE.finditer(code):
        name = use["bare"] or use["quoted"]
        (stored if use["assignment"] else read).add(name)
        if use["form"] == ".setdefault(" or use["part"]:
            read.add(name)
            stored.add(name)
    if read - stored and stored - read:
        warn(
            f"{path} reads {listed(sorted(read - stored))} from its memory but never stores that "
            f"name, and stores {listed(sorted(stored - read))} but never reads it; if they are "
            "meant to be one value, spell them alike"
        )
        return
    # In R a missing name gives NULL, which min() and max() drop without a word.
    may_store_unseen = re.search(r"memory|source\(|library\(|require\(|::", _USE.sub("", code))
    if path.suffix.lower() == ".r" and read and not (stored or may_store_unseen):
        warn(
            f"{path} reads {listed(sorted(read))} from its memory, but never stores anything there"
        )
    for name in sorted(read ^ stored):
        for other in sorted(read & stored):
            first, second = name.lower(), other.lower()
            is_near = difflib.SequenceMatcher(None, first, second).ratio() > 0.85
            if is_near or sorted(first) == sorted(second):
                fault = "reads but never stores" if name in read else "stores but never reads"
                warn(f"{path} {fault} {name!r} in its memory; did you mean {other!r}?")
