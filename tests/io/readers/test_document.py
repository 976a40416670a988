import re
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from certune.errors import InputError
from certune.io.readers.document import read_document


@pytest.fixture
def read(tmp_path):
    def save_and_read(name, text, encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return read_document(tmp_path / name)

    return save_and_read


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("p.TOML", 'A = [-1e-3, "k"]'),
        ("p.txt", 'A = [-1e-3, "k"]'),
        ("p.Json", '{"A": [-1e-3, "k"]}'),
        ("p", '\n {"A": [-1e-3, "k"]}'),
        ("p.toml", "# the plant's “A\nA\u00a0=\u202f[−1e−3, “k”]\u200b"),
        ("p.toml", "A = [–1e-3, ‘k’]"),
        ("p.toml", "A = [-1e-3, „k“]"),
        ("p.toml", 'A = [-1e-3, "k”]'),
        ("p.json", "{“A”:\u00a0[−1e-3, “k”]}"),
    ],
)
def test_forms_of_one_document(read, name, text):
    assert read(name, text) == {"A": [-1e-3, "k"]}


def test_windows_dash_is_a_minus(read):
    assert read("p.toml", "a = –2 # Größe", "cp1252") == {"a": -2}


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_repair_leaves_strings_alone(read, quote):
    name = "a–b “c” #\u00a0d"
    assert read("p.toml", f"file = {quote}{name}{quote}\na = −1") == {"file": name, "a": -1}


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("a = .5", "0.5, not .5"),
        ("a = [1., 2]", "1.0, not 1."),
        ("a = 0,5", "decimal point"),
        ("a = True", "lower case"),
        ("a = [[0, 1], [-k/m, 0]]", "expressions in quotes"),
        ("a = 1/3", "expressions in quotes"),
        ("a = pid # v. 1.", "expressions in quotes"),
        ("a = [1 2; 3 4]", "MATLAB-style matrix in quotes"),
        ("a = [0 -1]", "MATLAB-style matrix in quotes"),
        ("a = [[1, 2] [3, 4]]", "comma between the rows"),
        ("a = 1;", "semicolon"),
        ("a = 1 % gain", "comment with #"),
        ("a: 1", "key = value"),
        ("a =", "a value"),
        ("ω = 1", "non-ASCII"),
        ("first = 2", "already defined"),
        (r'a = "C:\Users\plant.mat"', "backslash"),
        ('a = "pid', "Close the quotes"),
        ("a = [1, 2", "complete"),
        ("```", "Markdown"),
    ],
)
def test_toml_slips_name_the_line_and_the_fix(read, line, advice):
    with pytest.raises(InputError, match=rf"p\.toml: line 2 .*{re.escape(advice)}"):
        read("p.toml", f"first = 1\n{line}\n")


REFUSALS = [
    ("p.json", '{"a": 1,\n"b": .5}', "line 2 .*0.5, not"),
    ("p.json", '{"a": 1,}', "comma after the last"),
    ("p.json", "{'a': 1}", "double quotes"),
    ("p.json", '{"a": 1, "a": 2}', "'a' appears twice"),
    ("p.json", '{"a": {"b": [0, NaN]}}', r"a\.b\[1\]' is NaN"),
    ("p.json", '{"a": -Infinity}', "infinite"),
    ("p.json", '{"a": 1e999}', "too large"),
    ("p.json", '{"a": 1' + "0" * 400 + "}", "too large"),
    ("p.json", '{"a": 1' + "0" * 9000 + "}", "too large"),
    ("p.json", r'{"\ud800": 1}', "Unicode escape"),
    ("p.json", "[1]", "no keys"),
    ("p.json", '{"a":' + "[" * 300 + "]" * 300 + "}", "nest"),
    ("p.json", "[" * 100_000, "nest"),
    ("p.toml", "a = 1e999", "too large"),
    ("p.toml", "a = 0x" + "f" * 9000, "too large"),
    ("p.toml", "a = " + "9" * 9000, "too large"),
    ("p.toml", "a = " + "[" * 100_000, "nest"),
    ("p.toml", "a." * 100_000 + "a = 1", "nest"),
    ("p.toml", '{"a": 1}', "suffix .json"),
    ("p.toml", " \n", "empty"),
]


@pytest.mark.parametrize(("name", "text", "cause"), REFUSALS, ids=range(len(REFUSALS)))
def test_refusals(read, name, text, cause):
    with pytest.raises(InputError, match=cause):
        read(name, text)


def test_any_text_gives_a_table_or_a_refusal(read):
    pieces = [*"[]{}\"'“”‘’=:,.#\\\n −1e", "a = ", '{"a":', '"""', "NaN", "2020-13-01", "\u2028"]

    @settings(derandomize=True, deadline=None, max_examples=300)
    @given(st.sampled_from(["p.toml", "p.json"]), st.lists(st.sampled_from(pieces)).map("".join))
    def check(name, text):
        with suppress(InputError):
            assert isinstance(read(name, text), dict)

    check()
