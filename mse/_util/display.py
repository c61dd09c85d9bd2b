"""The display of result objects at a Python prompt and in a notebook."""

import html
from collections.abc import Sequence
from typing import TYPE_CHECKING

from mse._util.text import printable

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 80


class ShowsTable:
    """A base class for results that are displayed as a title and a table, in text or HTML."""

    __slots__ = ()

    def _headline(self) -> tuple[str, "pd.DataFrame"]:
        """Return the title and the table."""
        raise NotImplementedError

    def _notes(self) -> Sequence[str]:
        """Return the notes to show above the table, the same as the command line prints."""
        return getattr(self, "notes", ())

    def __repr__(self) -> str:
        title, table = self._headline()
        rows = table.to_string(index=False, max_rows=_MOST_ROWS).splitlines()
        return "\n".join(map(printable, [*self._notes(), title, *rows]))

    def _repr_html_(self) -> str:
        title, table = self._headline()
        rows = table.to_html(index=False, max_rows=_MOST_ROWS)
        text = "".join(f"<p>{html.escape(line)}</p>" for line in [*self._notes(), title])
        # The classes keep a notebook from typesetting what lies between two $ signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{text}{rows}</div>'
