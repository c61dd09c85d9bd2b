"""What a program receives when a line is typed: in real shells, and in models of two of them.

Each model accepts only plain text and fails on anything that its shell would expand or run.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

PROGRAM = (Path(sys.executable).stem, "-IS", "show.py")
_SHOW = "import json, sys\nprint(json.dumps(sys.argv[1:]), file=open('shown', 'a'))\n"
_POWERSHELL = """
foreach ($line in Get-Content -Encoding utf8 lines) { try { Invoke-Expression $line } catch {} }
"""


def is_installed(shell):
    if shell == "PowerShell":
        return bool(shutil.which("pwsh"))
    return os.name == "nt" if shell == "cmd" else os.name != "nt" and bool(shutil.which("bash"))


def typed_into(shell, lines):
    """The arguments of each call of `PROGRAM` when a real shell is given these lines."""
    Path("show.py").write_text(_SHOW)
    Path("shown").write_text("")
    text = "".join(f"{line}\n" for line in lines).encode()
    Path("lines").write_bytes(text)
    home = os.getcwd()
    path = os.pathsep.join([str(Path(sys.executable).parent), home, os.environ["PATH"]])
    quiet = {"POWERSHELL_TELEMETRY_OPTOUT": "1", "POWERSHELL_UPDATECHECK": "Off"}
    variables = os.environ | quiet | {"PATH": path, "HOME": home, "PYTHONUTF8": "1"}
    options = {"env": variables, "capture_output": True, "timeout": 600}
    if shell == "cmd":
        for line in lines:
            subprocess.run(line, shell=True, **options)
    elif shell == "PowerShell":
        subprocess.run(["pwsh", "-NoProfile", "-Command", _POWERSHELL], input=b"", **options)
    else:
        # Interactive, since only then does ! recall earlier commands.
        bash = ["bash", "--norc", "--noediting", "-i"]
        subprocess.run(bash, input=text, start_new_session=True, **options)
    return [json.loads(line) for line in Path("shown").read_text().splitlines()]


def after_cmd(line):
    """What cmd hands to a program, by the rules of `cmd /?` and `set /?`."""
    # No variable's name starts with a quote, and at the prompt an unknown name is left alone.
    assert not re.search(r'%[^"][^%]*%', line), "cmd would look for a variable"
    passed, is_quoted, characters = "", False, iter(line)
    for each in characters:
        is_quoted ^= each == '"'
        assert is_quoted or each not in "&|<>", "cmd would act on an operator"
        passed += next(characters) if each == "^" and not is_quoted else each
    return passed


def cmd_model(line):
    """A line's words by Microsoft's "Parsing C command-line arguments", after cmd has read it."""
    rest, words, word, is_quoted = after_cmd(line) + " ", [], "", False
    while rest:
        if match := re.match(r'(\\+)"', rest):
            pairs, is_odd = divmod(len(match[1]), 2)
            word += "\\" * pairs + '"' * is_odd
            rest = rest[len(match[1]) + is_odd :]
        elif is_quoted and rest.startswith('""'):
            word, rest = word + '"', rest[2:]
        elif rest[0] == '"':
            is_quoted, rest = not is_quoted, rest[1:]
        elif rest[0] == " " and not is_quoted:
            words, word, rest = [*words, word], "", rest[1:]
        else:
            word, rest = word + rest[0], rest[1:]
    return words


_QUOTE = "['‘’‚‛]"
_VERBATIM = rf"'(?:(?!{_QUOTE}).|{_QUOTE}{{2}})*+'"
_PIECE = rf"{_VERBATIM}|\[char\]\d+"
_ARGUMENT = re.compile(
    r'(?:(?P<bare>[\w./:+-]+)|"(?P<expandable>(?:[^"“”„`$]|\$(?![\w({?^$:]))*)"'
    rf"|(?P<pieces>{_VERBATIM}|\({_VERBATIM}(?:\+(?:{_PIECE}))*\))) "
)


def powershell_model(line):
    """A line's words by PowerShell's about_Parsing and about_Quoting_Rules."""
    rest, words = line + " ", []
    while rest:
        match = _ARGUMENT.match(rest)
        assert match, f"PowerShell would act on {rest}"
        word = match["bare"] or match["expandable"] or ""
        for piece in re.findall(_PIECE, match["pieces"] or ""):
            is_text = piece.startswith("'")
            word += re.sub(f"{_QUOTE}(.)", r"\1", piece[1:-1]) if is_text else chr(int(piece[6:]))
        words.append(word.encode("utf-16", "surrogatepass").decode("utf-16"))
        rest = rest[match.end() :]
    return words
