"""A formatted table, and its CSV, Markdown and LaTeX forms, with special characters escaped."""

import io
import re
from collections.abc import Callable, Sequence

import attrs

from mse.model.catalogue import cautious_tail
from mse.tables import write_csv


@attrs.frozen
class TableEntry:
    """One entry of a table: its printed text, its unrounded number for CSV, and its HTML style."""

    text: str
    value: float | None = None
    kind: str = ""


def number(value: float, digits: int = 2) -> TableEntry:
    """Return the table entry for a number, printed with `digits` decimal places."""
    return TableEntry(f"{value:,.{digits}f}", value if digits else int(value))


def tail_entry(statistic: str, value: float) -> TableEntry:
    """Return a table entry for `value`, a percentile in the unfavourable tail of a statistic.

    That percentile is the 5% point, or the 95% point for a statistic where lower is better.
    """
    return TableEntry(cautious_tail(statistic).text(value), value)


def _entries(rows: Sequence[Sequence[TableEntry | str]]) -> list[list[TableEntry]]:
    return [[TableEntry(each) if isinstance(each, str) else each for each in row] for row in rows]


@attrs.frozen(kw_only=True)
class PrintedTable:
    """A table with a title, and a note to go under it. `name` is used in file names."""

    name: str
    title: str
    header: Sequence[str]
    rows: list[list[TableEntry]] = attrs.field(converter=_entries)
    note: str = ""

    @property
    def sides(self) -> str:
        """The alignment of each column: > if it holds numbers, and < if not."""
        return "".join(
            ">" if any(row[column].value is not None for row in self.rows) else "<"
            for column in range(len(self.header))
        )

    @property
    def texts(self) -> list[list[str]]:
        """The text of the header, and then of each row."""
        return [list(self.header), *([entry.text for entry in row] for row in self.rows)]


def as_csv(table: PrintedTable) -> str:
    """Return the table as CSV, with every digit of its numbers."""
    text = io.StringIO()
    rows = ([e.text if e.value is None else e.value for e in row] for row in table.rows)
    write_csv(text, table.header, rows)
    return text.getvalue()


# An underscore between two letters or digits, as in N9_20, means nothing in Markdown.
_MARKDOWN_MARKUP = re.compile(r"[\\`*\[\]<>|&~$#@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")


def markdown_text(text: str) -> str:
    """Return the text on one line, with Markdown's special characters escaped."""
    return _MARKDOWN_MARKUP.sub(lambda found: "\\" + found[0], _one_line(text))


def as_markdown(table: PrintedTable) -> str:
    """Return the table as Markdown, with its title and note."""
    header, *rows = (f"| {' | '.join(map(markdown_text, row))} |" for row in table.texts)
    rule = "|" + "".join("--:|" if side == ">" else "---|" for side in table.sides)
    parts = [f"**{markdown_text(table.title)}**", "\n".join([header, rule, *rows])]
    return "\n\n".join(filter(None, [*parts, markdown_text(table.note)])) + "\n"


_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#{}"}
    # In braces, these cannot be read as an option of the \\ that ends the row before.
    | {character: f"{{{character}}}" for character in "[]*`"}
    | {
        "\\": r"\textbackslash{}",
        "_": r"\_\allowbreak{}",
        "/": r"/\allowbreak{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "†": r"\dag{}",
        "±": r"$\pm$",
        "≥": r"$\geq$",
        "≤": r"$\leq$",
        "−": r"$-$",
        "σ": r"$\sigma$",
        "π": r"$\pi$",
    }
)
# About how many characters fit on a line of small type, and what the gap between columns takes.
_LINE_CHARACTERS, _GAP_CHARACTERS = 78, 1.5
_MANY_COLUMNS = 10


def latex_text(text: str) -> str:
    """Return the text on one line, escaped for LaTeX, with optional line breaks added."""
    escaped = re.sub(r"-(?=-)", "-{}", _one_line(text).translate(_LATEX))
    return re.sub(r"[,=](?=[A-Za-z])", lambda found: found[0] + r"\allowbreak{}", escaped)


def as_latex(table: PrintedTable) -> str:
    """Return the table as a LaTeX longtable, with its title and note."""
    header, *rows = (" & ".join(map(latex_text, row)) + r" \\" for row in table.texts)
    size, gap = ("scriptsize", 2) if len(table.header) > _MANY_COLUMNS else ("footnotesize", 3)
    head = [r"\toprule", header, r"\midrule"]
    lines = [
        r"% Needs \usepackage{array,booktabs,longtable}.",
        rf"\begingroup\{size}\setlength{{\tabcolsep}}{{{gap}pt}}",
        rf"\begin{{longtable}}{{{_latex_columns(table)}}}",
        rf"\caption{{{latex_text(table.title)}}} \\",
        *(*head, r"\endfirsthead", *head, r"\endhead"),
        *rows,
        r"\bottomrule",
        r"\end{longtable}",
        *([rf"\noindent {latex_text(table.note)}\par"] if table.note else []),
        r"\endgroup",
    ]
    return "\n".join(lines) + "\n"


def _latex_columns(table: PrintedTable) -> str:
    """Return a table's LaTeX column specification.

    Plain l and r columns are used if they fit the line. Otherwise each column gets a share of the
    line's width, and its text wraps.
    """
    columns = list(zip(*table.texts, strict=True))
    if sum(max(map(len, column)) + _GAP_CHARACTERS for column in columns) <= _LINE_CHARACTERS:
        return table.sides.replace("<", "l").replace(">", "r")
    widths = []
    for column in columns:
        longest_word = max(len(word) for text in column for word in re.split(r"[ ,_/]", text))
        longest_entry = max(map(len, column[1:]))
        # Short entries stay on one line, and long entries wrap about once.
        entry_width = max(min(longest_entry, 12), min(longest_entry // 2, 24))
        widths.append(2 + max(min(longest_word, 12), entry_width))
    folds = {"<": r"\raggedright", ">": r"\raggedleft"}
    return "".join(
        rf">{{{folds[side]}\arraybackslash}}"
        rf"p{{\dimexpr {0.999 * width / sum(widths):.4f}\linewidth-2\tabcolsep}}"
        for side, width in zip(table.sides, widths, strict=True)
    )


def _one_line(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text)


# The function that writes a table, by file extension.
WRITERS: dict[str, Callable[[PrintedTable], str]] = {
    "csv": as_csv,
    "md": as_markdown,
    "tex": as_latex,
}
