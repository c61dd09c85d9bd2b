"""The results folder: writing it, and reading it as tables. See docs/results.md."""
