"""Problem files as people write them, and the messages for those that are wrong."""

import json

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from support import PROBLEMS

import certune
from certune.algebra.expression import parse
from certune.algebra.polynomial import Rational
from certune.cli import main
from certune.io.formats.problem_file import read_problem, write_problem

CLEAN = """
[parameters]
k = [0.5, 2.0]

[plant]
A = [[0, 1], ["-k**2", -0.5]]
B = [[0], [1]]
C = [[1, 0]]
Bw = [[0], [1]]
Cz = [[1, 0]]

[controller.initial]
D = [[-1]]

[[minimize]]
goal = "hinf"
"""


def analyzed(folder, text, encoding="utf-8"):
    (folder / "problem.toml").write_bytes(text.encode(encoding))
    return certune.analyze(certune.load_problem(folder / "problem.toml"), jobs=1).goals[0].worst


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n", "\r\n"),
        ("[plant]\nA", "[Plant]\na"),
        ('goal = "hinf"', 'Goal = "HInf"'),
        ("[[minimize]]", "[minimize]"),
        ("B = [[0], [1]]", "B = [0, 1]"),
        ("C = [[1, 0]]", 'C = ["1", " 0 "]\nD = 0'),
        ("D = [[-1]]", "D = -1"),
        ("D = [[-1]]", 'D = "−1"'),
        ("-k**2", "−k^2"),
        ("-k**2", "-k²"),
        ("-0.5", "−0.5"),
        ('[[0, 1], ["-k**2", -0.5]]', '"[0 1; -k^2 -1/2]"'),
        ("[0.5, 2.0]", '{ Range = ["0.5", 2], nominal = 1 }\nunused = 3'),
        ("Bw =", "B1 ="),
        ("Cz = [[1, 0]]", 'Cz = "cz.csv"'),
        ("Cz = [[1, 0]]", 'file = "cz.npz"'),
        ("Cz = [[1, 0]]", 'file = "cz.mat"'),
    ],
)
def test_other_spellings_mean_the_same(old, new, tmp_path):
    (tmp_path / "cz.csv").write_text("Output matrix\n\n1,0;0,0\n")
    np.savez(tmp_path / "cz.npz", C1=[[1, 0]], notes=[1, 2, 3])
    scipy.io.savemat(
        tmp_path / "cz.mat", {"C1": np.array([[1, 0]], dtype=np.int8), "D11": [], "Ts": 0}
    )
    assert old in CLEAN
    assert analyzed(tmp_path, CLEAN.replace(old, new)) == analyzed(tmp_path, CLEAN)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_other_encodings_mean_the_same(encoding, tmp_path):
    assert analyzed(tmp_path, "# Dämpfung ±5 %" + CLEAN, encoding) == analyzed(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("B = [[0], [1]]", "B = [[0, 1]]", ["plant.B is 1 × 2", "2 rows", "Transpose"]),
        ("[0, 1], [", "[0], [", ["plant.A", "different lengths"]),
        ("-0.5", "nan", ["plant.A[1][1]", "finite"]),
        ("-0.5", "true", ["plant.A[1][1]", "real number"]),
        ("-0.5", '"-0,5"', ["plant.A[1][1]", "point"]),
        ("-0.5", '"2k"', ["plant.A[1][1]", "*"]),
        ("-0.5", '"K"', ["'K' is not a parameter", "'k'"]),
        ("-0.5", '"log(k - 1)"', ["log(-1 + k) is not defined", "k in [0.5, 2]"]),
        ("-0.5", "\"__import__('os')\"", ["plant.A[1][1]"]),
        ("-0.5", '"1/(k - 1)"', ["denominator", "k in [0.5, 2]"]),
        ("-0.5", '"' + "(" * 99 + "k" + ")" * 99 + '"', ["nested levels", "limit"]),
        ("-0.5", '"k^9 * k^9"', ["degree", "limit"]),
        ("-0.5", '"9^9^9^9"', ["finite"]),
        ("[0.5, 2.0]", "[2.0, 0.5]", ["parameters.k", "empty"]),
        (
            "k = [0.5, 2.0]",
            "\n".join(f"k{'x' * i} = [1, 2]" for i in range(40)),
            ["40 uncertain", "limit"],
        ),
        ("Cz =", "Czz =", ["'Czz'", "'Cz'"]),
        ("[plant]", "[plant]\ndt = -1", ["plant.dt"]),
        ("[plant]", "[plant]\nb = [1, 1]", ["'B' is given twice"]),
        ("[plant]", '[plant]\nfile = "missing.npz"', ["missing.npz"]),
        ("[plant]", "[plant]\ndelay = -1", ["plant.delay is negative"]),
        ("[[minimize]]", "[[minimise]]", ["'minimise'", "'minimize'"]),
        ("[[minimize]]", "[[require]]", ["require[0]", "Add max"]),
        ('"hinf"', '"hinff"', ["minimize[0].goal", "'hinf'"]),
        ('"hinf"', '"hinf"\ninputs = [1]', ["minimize[0]", "inputs (counted from 0)"]),
        ('"hinf"', '"lq"\nQ = [[1, 0], [0, -1]]', ["minimize[0]", "Q has an eigenvalue"]),
        ('"hinf"', '"stable-controller"', ["cannot be minimized"]),
        (
            '"hinf"',
            '"sensitivity"\nweight = { num = 1, den = [1, -1] }',
            ["minimize[0]", "not stable"],
        ),
        ("Bw = [[0], [1]]\n", "", ["minimize[0]", "plant.Bw"]),
        ("D = [[-1]]", "D = [[-1, 1]]", ["controller.initial.D is 1 × 2"]),
        (
            "[controller.initial]",
            "[controller]\norder = 2\n[controller.initial]",
            ["controller.order", "state-space"],
        ),
        (
            "[controller.initial]",
            "[controller]\nmask = 0\n[controller.initial]",
            ["controller.initial does not fit"],
        ),
    ],
)
def test_bad_input_gets_one_message_with_the_key(old, new, words, tmp_path, capsys):
    assert old in CLEAN
    (tmp_path / "problem.toml").write_text(CLEAN.replace(old, new), encoding="utf-8")
    assert main(["design", str(tmp_path / "problem.toml")]) == 2
    message = capsys.readouterr().err
    assert message.count("\n") == 1
    assert [word for word in words if word not in message] == []


def test_vertices_override_the_shared_matrices():
    plant = {"A": -1, "B": 1, "C": 1, "hull": False, "vertices": [{}, {"A": -2, "B": 3}]}
    models = read_problem({"plant": plant}, None).plant.models
    assert [[model[name].numbers.item() for name in "ABC"] for model in models] == [
        [-1, 1, 1],
        [-2, 3, 1],
    ]


@pytest.mark.parametrize("path", sorted(PROBLEMS.rglob("*.toml")), ids=lambda path: path.stem)
def test_a_problem_survives_being_inlined_as_json(path, tmp_path):
    written = write_problem(certune.load_problem(path))
    (tmp_path / "problem.json").write_text(json.dumps(written))
    assert write_problem(certune.load_problem(tmp_path / "problem.json")) == written


PIECES = [
    "k",
    "m",
    "2",
    "0",
    "1e308",
    "1e-320",
    ".5",
    "+",
    "-",
    "*",
    "/",
    "^",
    "**",
    "(",
    ")",
    " ",
    "sqrt",
    "pi",
    "²",
    ",",
]
NAMES = {name: Rational.term(1, name) for name in "km"}


@settings(derandomize=True, max_examples=600, deadline=None, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | st.text(max_size=12))
def test_the_parser_gives_a_value_or_an_input_error(text):
    try:
        assert isinstance(parse(text, NAMES), Rational)
    except certune.InputError as error:
        assert str(error).endswith((".", "?"))


def compounds(parts):
    return (
        st.tuples(parts, st.sampled_from("+-*/"), parts).map(" ".join)
        | parts.map("-({})**2".format)
        | parts.map("({})".format)
    )


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.recursive(st.sampled_from(["k", "m", "3", "0.25"]), compounds, max_leaves=7))
def test_the_parser_agrees_with_python(text):
    values = {"k": 1.3718, "m": -0.7293}
    try:
        value = parse(text, NAMES)
    except certune.InputError as error:
        assert "divides by zero" in str(error) or "limit" in str(error)
        return
    below = np.prod([float(factor(values)) ** power for factor, power in value.denominator.items()])
    try:
        assert float(value.numerator(values)) / below == pytest.approx(
            eval(text, {}, values), rel=1e-6, abs=1e-9
        )
    except ZeroDivisionError:
        pytest.fail(f"{text} was accepted")


JUNK = st.sampled_from(
    [
        None,
        True,
        0,
        -1,
        1e300,
        10**30,
        "",
        "x",
        "[",
        [],
        [[]],
        [[[1]]],
        [1, "k"],
        [None],
        {},
        {"a": 1},
        [{}],
    ]
)


def fields_of(value, trail=()):
    children = (
        value.items()
        if isinstance(value, dict)
        else enumerate(value[:1])
        if isinstance(value, list)
        else ()
    )
    for key, child in children:
        yield (*trail, key)
        yield from fields_of(child, (*trail, key))


DOCUMENTS = [
    write_problem(certune.load_problem(PROBLEMS / f"{name}.toml"))
    for name in ("decentralized-hinf", "helicopter-bounded", "three-state-decentralized-pid")
] + [
    {
        "plant": {
            "vertices": [{"num": [1], "den": [1, 1]}, {"num": [2], "den": [1, 2]}],
            "delay": 1,
            "pade": 2,
        },
        "controller": {"type": "pid", "filter": 0.1, "max_gain": 3, "initial": {"Kp": 1, "Kd": 1}},
        "minimize": [{"goal": "sensitivity", "weight": {"num": [1], "den": [1, 1]}}],
        "require": [{"goal": "poles", "disk": [0, 9], "damping": 0.1}],
    }
]


@settings(derandomize=True, max_examples=800, deadline=None, database=None)
@given(st.data())
def test_any_value_in_any_field_gives_a_problem_or_an_input_error(data):
    parent = document = json.loads(json.dumps(data.draw(st.sampled_from(DOCUMENTS))))
    *steps, last = data.draw(st.sampled_from(list(fields_of(document))))
    for step in steps:
        parent = parent[step]
    parent[last] = data.draw(JUNK)
    try:
        json.dumps(write_problem(read_problem(document, None)), allow_nan=False)
    except certune.InputError as error:
        assert str(error).endswith((".", "?"))
