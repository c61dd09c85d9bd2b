"""Marks for the warnings that tests expect. Any other warning fails its test."""

import pytest


def may_warn(*patterns):
    """Return a mark that allows each MseWarning whose text contains one of these patterns.

    The patterns are regular expressions. pytest does not allow a colon in them.
    """
    return pytest.mark.filterwarnings(f"ignore:.*({'|'.join(patterns)}):mse.errors.MseWarning")


def implausible(*keys):
    """Return the pattern of the warning that one of these settings is far from its usual values."""
    return rf"({'|'.join(keys)}). \S+ is outside the plausible range"


CATCHES_END_EARLY = "so the years from then to .* are read as having no catch"
HIGH_NEED = "times the highest yearly strikes"
NAMING_VALUE_REPLACED = "replaces a value that names"
