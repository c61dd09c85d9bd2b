"""Splitting a run into tasks, and getting them done."""
