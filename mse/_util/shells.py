"""Quoting commands so that they can be pasted safely into bash, cmd or PowerShell.

If no spelling suits all three shells, each shell gets its own, labelled with the shell's name. Even
in the wrong shell, no part of an argument is run as a command.
"""

import re
from collections.abc import Iterable

import attrs

# PowerShell splits a word that starts with one hyphen at a full stop or colon.
_NEEDS_NO_QUOTES = re.compile(r"(?:--|(?!-))[\w./:+-]+|-[\w-]*")
# Inside double quotes, bash and PowerShell expand a $ unless one of these follows it.
_EXPANDED_DOLLAR = r"\$(?![\\/ ]|\Z)"
# PowerShell takes curly quotes for straight ones.
_CURLY_DOUBLE, _CURLY_SINGLE = "“”„", "‘’‚‛"
# cmd acts on these inside single quotes, which it does not know.
_CMD_OPERATORS = "&|<>^"


@attrs.frozen
class Command:
    """A shell command, or a part of one, that is to be shown to the user for pasting.

    Attributes:
        words: the program and its arguments, as the program is to receive them.
        output: the file that takes standard output, or "" for none.
    """

    words: tuple[str, ...] = attrs.field(converter=tuple[str, ...])
    output: str = ""

    def spellings(self) -> dict[str, str]:
        """Return the command as quoted for bash, PowerShell and cmd, keyed by the shells' names.

        Shells that need the same text share an entry, such as "bash and cmd". If one text suits all
        three shells, its key is "".
        """
        words = [*self.words, *filter(None, [self.output])]
        # cmd takes what lies between two per cent signs for a variable, even in different words.
        percent = "%" if "".join(words).count("%") > 1 else ""
        # Earlier versions drop or change these arguments on the way to a program.
        needs_recent = any(re.search(r'"|\A\Z|\s.*\\\Z', word, re.DOTALL) for word in words)
        shells = {
            "bash": _for_bash,
            "PowerShell 7.3 or later" if needs_recent else "PowerShell": _for_powershell,
            "cmd": _for_cmd,
        }
        shells_by_text: dict[str, list[str]] = {}
        for shell, spell in shells.items():
            texts = [w if _NEEDS_NO_QUOTES.fullmatch(w) else spell(w, percent) for w in words]
            if None not in texts:
                if self.output:
                    texts.insert(-1, ">")
                shells_by_text.setdefault(" ".join(map(str, texts)), []).append(shell)
        return {
            "" if names == ["bash", "PowerShell", "cmd"] else " and ".join(names): text
            for text, names in shells_by_text.items()
        }

    def lines(self) -> list[str]:
        """Return indented lines that show the command to the user.

        If the shells need different quoting, each version is shown under the name of its shell.
        """
        lines = []
        for shells, text in self.spellings().items():
            lines += [f"  For {shells}:", f"    {text}"] if shells else [f"  {text}"]
        return lines


def command_line(words: Iterable[str]) -> str:
    """Return a command's words as one line with shell quoting, for use in a message.

    If the shells need different quoting, the versions are labelled and joined by "or".
    """
    spellings = Command(words).spellings().items()
    return " or ".join(f"{text} (for {shells})" if shells else text for shells, text in spellings)


def quoted(word: str) -> str:
    """Return one argument of a command with any shell quoting that it needs, for a message."""
    return command_line([word])


def _for_bash(word: str, percent: str) -> str:
    """Return one argument of a command, quoted for bash.

    `percent` is "%" if per cent signs must be escaped too, and otherwise "". They are escaped when
    Windows cmd would expand them, in case the text is pasted there.
    """
    if _suits_double_quotes(word, percent) and not re.search(r"\\(?:[\\$]|\Z)", word):
        return f'"{word}"'
    special = _special_in_single_quotes(word, percent) | set(word).intersection(f"'{_CURLY_SINGLE}")
    if not special:
        return f"'{word}'"

    def escaped(character: str) -> str:
        # The bytes of a file's name that are not valid UTF-8 are held as these surrogates.
        errors = "surrogateescape" if "\udc80" <= character <= "\udcff" else "surrogatepass"
        return "".join(f"\\x{byte:02x}" for byte in character.encode(errors=errors))

    return "$'" + "".join(escaped(c) if c in special or c == "\\" else c for c in word) + "'"


def _for_powershell(word: str, percent: str) -> str | None:
    """Return one argument quoted for PowerShell, or None if PowerShell cannot pass it to a program.

    `percent` is "%" if per cent signs must be escaped too, and otherwise "".
    """
    if word == "--%":
        return None
    # In bash, a backslash would cancel the closing quote.
    if _suits_double_quotes(word, percent) and not word.endswith("\\"):
        return f'"{word}"'
    special = _special_in_single_quotes(word, percent)

    def escaped(character: str) -> str:
        if character not in special:
            return character * 2 if character in f"'{_CURLY_SINGLE}" else character
        units = memoryview(character.encode("utf-16", "surrogatepass")).cast("H")[1:]
        return "'" + "".join(f"+[char]{unit}" for unit in units) + "+'"

    text = "'" + "".join(map(escaped, word)) + "'"
    return f"({text})" if special else text


def _for_cmd(word: str, percent: str) -> str | None:
    """Return an argument quoted for cmd, or None if cmd cannot be given it correctly and safely."""
    if not word.isprintable() or re.search(f"[`{_CURLY_DOUBLE}]", word):
        return None

    def in_quotes(part: str) -> str:
        # A Windows program halves the backslashes that come before a quote, and takes "" for ".
        return '"' + re.sub(r'(\\+)(?="|\Z)', r"\1\1", part).replace('"', '""') + '"'

    # A caret escapes only outside quotes. $ and ! go there too, in case another shell reads them.
    outside = filter(None, [percent, _EXPANDED_DOLLAR, r"!(?! |\Z)"])
    parts = re.split(f"({'|'.join(outside)})", word)
    return "".join(f"^{part}" if n % 2 else in_quotes(part) for n, part in enumerate(parts))


def _suits_double_quotes(word: str, percent: str) -> bool:
    """Return whether an argument is safe inside double quotes in bash, PowerShell and cmd.

    It is safe if no shell would expand a part of it, or take one of its characters for the closing
    quote. `percent` is "%" if per cent signs are unsafe too, and otherwise "".
    """
    special = f'["`!{_CURLY_DOUBLE}{percent}]|{_EXPANDED_DOLLAR}'
    return word.isprintable() and not re.search(special, word)


def _special_in_single_quotes(word: str, percent: str) -> set[str]:
    """Return the characters of an argument that must be escaped even inside single quotes.

    These are control characters, and characters that Windows cmd would act on, since cmd does not
    recognise single quotes. `percent` is "%" if per cent signs count too, and otherwise "".
    """
    # An odd double quote would make cmd see the quotes of later words inside out.
    for_cmd = _CMD_OPERATORS + percent + '"' * (word.count('"') % 2)
    return {each for each in word if each in for_cmd or not each.isprintable()}
