"""Arguments of the commands that we print."""

import re
import shlex


def quoted(word: str) -> str:
    """Return an argument in the double quotes that bash, cmd and PowerShell share, if needed."""
    if re.fullmatch(r"[\w./:+-]+", word):
        return word
    if re.search(r'["$`!]|\\[\\"]|\\$', word):
        # No spelling suits all three. This one keeps bash from running any part of the word.
        return shlex.quote(word)
    return f'"{word}"'
