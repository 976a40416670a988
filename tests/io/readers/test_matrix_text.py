from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from certune.errors import InputError
from certune.io.readers.matrix_text import parse_matrix


@pytest.mark.parametrize(
    "text",
    [
        "[1 -2; 3 4]",
        " [1,-2;3,4;]; ",
        "[1, -2,; 3 4]",
        "[\n 1\t-2 % first; row\n 3 4\n]",
        "[1 ...\n -2; 3 4]",
        "[1\u00a0−2; 3 4]",
        "[1 3; -2 4]'",
        "[[1, -2], [3, 4]]",
        "[[1,\n -2],\n [3, 4],\n]",
        "[[ 1 -2]\n [ 3  4]]",
        "[[1 -2]; [3 4]]",
    ],
)
def test_spellings_of_one_matrix(text):
    assert parse_matrix(text, "A") == [["1", "-2"], ["3", "4"]]


@pytest.mark.parametrize(
    ("row", "entries"),
    [
        ("-k/m -c/m", ["-k/m", "-c/m"]),
        ("1 - a, 2", ["1 - a", "2"]),
        ("1 - a 2", ["1 - a", "2"]),
        ("1- a +2", ["1- a", "+2"]),
        ("- a - -b", ["- a - -b"]),
        ("a * -b c /d e ^ 2", ["a * -b", "c /d", "e ^ 2"]),
        ("(1 -a) (b)*(c, d)", ["(1 -a)", "(b)*(c, d)"]),
        ("a (b)", ["a", "(b)"]),
        ("1e-3 .5 1. -2", ["1e-3", ".5", "1.", "-2"]),
    ],
)
def test_spaces_follow_matlab(row, entries):
    assert parse_matrix(f"[{row}]", "A") == [entries]


def test_empty_matrix():
    assert parse_matrix("[ ]", "A") == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[1 2; 3]", "rows 1 and 2 differ"),
        ("[[1, 2], [3]]", "rows 1 and 2 differ"),
        ("[1,5 2,5]", "ambiguous"),
        ("[1,5, 2,5]", "ambiguous"),
        ("[1 -a, 2]", "ambiguous"),
        ("[1,000; 2,000]", "ambiguous"),
        ("[1,,2]", "empty entry"),
        ("[(1 2]", "parenthesis"),
        ("[1) (2]", "parenthesis"),
        ("[[1 2] [3 4]]", "inner brackets"),
        ("[[1; 2], [3; 4]]", "inner brackets"),
        ("[[[1]]]", "inner brackets"),
        ("[1] + [2]", "inner brackets"),
        ("[1 2 ... 9]", "continue a line"),
        ("2*[1 2]", "square brackets"),
        ("[1 2", "square brackets"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=rf"^plant\.A.*{cause}"):
        parse_matrix(text, "plant.A")


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.text("[]();, \n-*.%1a"))
def test_any_text_gives_a_rectangle_or_a_refusal(body):
    with suppress(InputError):
        rows = parse_matrix(f"[{body}]", "A")
        assert all(len(row) == len(rows[0]) and all(row) for row in rows)
