from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from certune.errors import InputError
from certune.io.readers import csv_matrix


@pytest.fixture
def read(tmp_path):
    def save_and_read(text, columns=None, encoding="utf-8"):
        (tmp_path / "A.csv").write_bytes(text.encode(encoding))
        return csv_matrix.read_csv_matrix(tmp_path / "A.csv", columns=columns).tolist()

    return save_and_read


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\n3,0.25\n",
        "1.5, -2,\r\n\r\n,,\r\n3,\t.25,",
        "1.5;-2;\n3;0.25;",
        "1,5;-2\n3;0,25",
        "1,5\t-2\n3\t0,25",
        "  1.5   -2\n  3.0    0.25 ",
        "1,5 -2\n3 0,25",
        "1.5 -2;\n3 0.25;",
        "sep=;\n1,5;-2\n3;0,25",
        '"1,5","-2"\n"3","0,25"',
        "1.5,−2\n3,\u00a00.25",
        "0.15D+01 -2d0\n+3. 25E-2",
        "Pump model 2; linearized, at rest\n\nx1,x2\n1.5,-2\n3,0.25",
        "Matrix A (2 x 2)\n1.5 -2\n3 0.25",
        "2024 model,\nθ1,θ2\n1.5,-2\n3,0.25",
        "# 1,2\n% 3,4\n1.5,-2\n// more\n3,0.25",
        ";a;b\n;1,5;-2\n;3;0,25",
        "```csv\n1.5,-2\n3,0.25\n```",
    ],
)
def test_forms_of_one_matrix(read, text):
    assert read(text) == [[1.5, -2], [3, 0.25]]


@pytest.mark.parametrize("encoding", ["cp1252", "cp1250", "utf-16"])
def test_dash_in_a_legacy_file(read, encoding):
    assert read("Größe\n–1;2", encoding=encoding) == [[-1, 2]]


def test_dash_in_an_unknown_code_page_does_not_pass_for_a_title(read):
    with pytest.raises(InputError, match="line 1"):
        read("–1.5\n2.5", encoding="mac-roman")


@pytest.mark.parametrize(
    ("text", "columns", "matrix"),
    [
        ("1,5\n2,5", 1, [[1.5], [2.5]]),
        ("1,5\n2", 1, [[1.5], [2]]),
        ("1,5\n2,5", 2, [[1, 5], [2, 5]]),
        ("sep=;\n1,5\n2,5", None, [[1.5], [2.5]]),
        ("sep=,\n1,5\n2,5", None, [[1, 5], [2, 5]]),
        ("a,b\n1,5\n2,5", None, [[1, 5], [2, 5]]),
        ("0,1\n-2,-3", None, [[0, 1], [-2, -3]]),
        ("0,1\n-2.5,-0.3", None, [[0, 1], [-2.5, -0.3]]),
        ("0e0,1,2\n3,4,5", None, [[0, 1, 2], [3, 4, 5]]),
        ("0,5\n1,6\n2,7", 2, [[0, 5], [1, 6], [2, 7]]),
        ("0\n1\n2", None, [[0], [1], [2]]),
        ("1,2340;5", None, [[1.234, 5]]),
        ("0,1.0", None, [[0, 1]]),
        ("7", None, [[7]]),
    ],
)
def test_doubts_that_can_be_settled(read, text, columns, matrix):
    assert read(text, columns) == matrix


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5\n2,5", "line 1: .*decimal comma, or two"),
        ("1;1.234,5", "line 1: .*thousands"),
        ('1,"1,234.5"', "line 1: .*thousands"),
        ("1;1\u00a0234", "line 1: .*thousands"),
        ("1.234;5", "line 1: .*decimals or thousands"),
        ("1,234\t5", "line 1: .*decimals or thousands"),
        ("1,5;2\n1.234;3", "line 2 .*one decimal mark"),
        ("1,000.5\n2,000.5", "line 1: .*one number or two"),
        ("1 234,5\n2 345,5", "line 1: .*one number or two"),
        (",0,1\n0,1.5,2.5\n1,3.5,4.5", "line 1: .*index=False"),
        (",a,b\n0,1.5,2.5", "line 1: .*index=False"),
        ("0,1,2\n1.5,2.5,3.5", "line 1: the first row"),
        ("0,1\n1.0,0.5", "line 1: the first row"),
        ("0,1.5\n1,2.5\n2,3.5", "line 1: the first column"),
        ("a,b\n1,5,2,5", "line 1 names 2 columns"),
        ("a,b,c\n1.5,2,", "line 1 names 3 columns"),
        ("1,2,3\n4,,6", "line 2: a cell is empty"),
        ("1,2,3\n4,5,", "line 1 and line 2 differ"),
        ("1.O,2\n3.0,4", "line 1: '1.O'"),
        ("l.5\n2.5", "line 1: 'l.5'"),
        ("about 0.5\n2.5", "line 1: 'about'"),
        ("1 2 oops\n3 4", "line 1: 'oops'"),
        ("zero,2\n3.0,4", "line 1: 'zero'"),
        ("-k,-c\n3.0,4", "line 1: '-k'"),
        ("NaN,NaN\n3.0,4", "line 1: 'NaN'"),
        ("#DIV/0!,2\n3.0,4", "line 1: '#DIV/0!'"),
        ("#N/A\n3.0", "line 1: '#N/A'"),
        ("1\n1e999", "line 2: .*finite"),
        ("1\n1_0", "line 2: .*finite"),
        ("1 2\nend", "line 2: 'end'"),
        ("a,b", "only text"),
        ("\n", "no numbers"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=rf"A\.csv: .*{message}"):
        read(text)


def test_cell_limit(read, monkeypatch):
    monkeypatch.setattr(csv_matrix, "_CELLS", 3)
    with pytest.raises(InputError, match="more than 3 cells"):
        read("1 2 3\n4 5 6\n")


def test_a_saved_matrix_is_never_misread(read):
    entry = st.integers(-3, 1200) | st.floats(-1e6, 1e6).map(lambda value: round(value, 3))
    tables = st.integers(1, 3).flatmap(
        lambda width: st.lists(st.lists(entry, min_size=width, max_size=width), min_size=1)
    )
    styles = st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"])

    @settings(derandomize=True, deadline=None, max_examples=200)
    @given(tables, styles, st.sampled_from(["", "Plant matrix\n"]))
    def check(table, style, title):
        delimiter, mark = style
        lines = [delimiter.join(str(value).replace(".", mark) for value in row) for row in table]
        with suppress(InputError):
            assert read(title + "\n".join(lines)) == table

    check()


def test_any_text_gives_a_matrix_or_a_refusal(read):
    pieces = [*"01,;.-e\"'#|\t\n \u00a0", "sep=;\n", "title", "1.5"]

    @settings(derandomize=True, deadline=None, max_examples=300)
    @given(st.lists(st.sampled_from(pieces)).map("".join), st.sampled_from([None, 1, 2]))
    def check(text, columns):
        with suppress(InputError):
            matrix = np.array(read(text, columns))
            assert matrix.ndim == 2 and matrix.size and np.isfinite(matrix).all()

    check()


def test_a_first_number_in_other_digits_is_not_taken_for_a_title(tmp_path):
    path = tmp_path / "column.csv"
    path.write_text("０．５\n－２\n3\n", encoding="utf-8")
    assert csv_matrix.read_csv_matrix(path).tolist() == [[0.5], [-2], [3]]
    path.write_text("٥\n2\n3\n", encoding="utf-8")
    with pytest.raises(InputError, match=r"line 1: .* is not a finite number"):
        csv_matrix.read_csv_matrix(path)
