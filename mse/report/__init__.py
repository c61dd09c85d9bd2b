"""The report on a results folder: one page, its figures and its tables. See docs/report.md."""
