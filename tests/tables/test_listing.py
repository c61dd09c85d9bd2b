"""Lists of names in messages."""

import pytest

from mse._util.listing import brief_list, listed


def test_values_are_quoted_and_the_rest_counted():
    assert listed(["a", 2]) == "'a', 2"
    assert listed("abc", 2, form=str) == "a, b and 1 more"


@pytest.mark.parametrize(
    ("names", "text"),
    [("a", "a"), ("ab", "a and b"), ("abcd", "a, b, c and d"), ("abcde", "a, b, c and 2 more")],
)
def test_a_brief_list_never_counts_one_more(names, text):
    assert brief_list(list(names)) == text


def test_a_whole_list_can_do_without_and():
    assert brief_list(["a", "b", "c"], last=", ") == "a, b, c"
