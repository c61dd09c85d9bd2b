"""Reading users' tables, and writing CSV files that are safe to open in a spreadsheet."""

from mse.tables.header import Column
from mse.tables.reader import Row, Table, read_table
from mse.tables.selection import Selection
from mse.tables.writers import spreadsheet_text, write_csv, write_frame

__all__ = [
    "Column",
    "Row",
    "Selection",
    "Table",
    "read_table",
    "spreadsheet_text",
    "write_csv",
    "write_frame",
]
