"""Expressions in s and z, and their realizations."""

import cmath

import control
import numpy as np
import pytest

import certune
from certune import InputError, Parameter, Plant, s
from certune.model.diagram.open_loop import plant_loop
from certune.model.goals.goals import Stability

POINTS = 0.3 + 0.7j, -0.2 + 2.1j, 5j


def response(plant, point, **values):
    """Of the realization, with its internal signals closed through their delays."""

    def number(entry):
        below = [factor(values) for factor in entry.denominator.elements()]
        return float(entry.numerator(values) / np.prod(below))

    M = {}
    for name, matrix in plant.models[0].items():
        M[name] = np.zeros(matrix.shape)
        for at, entry in matrix.entries().items():
            M[name][at] = number(entry)
    lags = np.diag([cmath.exp(point * number(delay)) for delay in plant.internal])
    lags = lags.reshape(M["Dvv"].shape)
    pencil = np.block(
        [[point * np.eye(len(M["A"])) - M["A"], -M["Bv"]], [-M["Cv"], lags - M["Dvv"]]]
    )
    inner = np.linalg.solve(pencil, np.vstack([M["B"], M["Dvu"]]))
    return np.hstack([M["C"], M["Dyv"]]) @ inner + M["D"]


def value(text, point, **values):
    return eval(str(text).replace("^", "**"), {"s": point, "exp": cmath.exp, **values})


def random_expression(random, depth):
    def coefficient():
        return random.choice(["a", "b", "2", "0.5", "3.25"])

    if not depth:
        forms = [
            "1/({}*s + {})", "(s + {})/(s + {})", "{}/(s^2 + {}*s + 4)", "{}*exp(-{}*s)",
            "{}/s + {}", "(s^2 + {}*s + 1)/((s + 1)*({}*s + 7))", "({}*s + 1)/(s^2 + s + {})",
        ]  # fmt: skip
        return random.choice(forms).format(coefficient(), coefficient())
    left, right = (random_expression(random, depth - 1) for _ in range(2))
    return f"({left}) {random.choice(list('+-**'))} ({right})"


@pytest.mark.parametrize("seed", range(40))
def test_a_realization_has_the_value_of_its_expressions(seed):
    random = np.random.default_rng(seed)
    rows, columns = (1, 1) if seed % 2 else random.integers(1, 3, 2)
    depth = 2 if rows * columns == 1 else 0
    grid = [[random_expression(random, depth) for _ in range(columns)] for _ in range(rows)]
    names = [Parameter("a", 1, 2), Parameter("b", 3, 4)]
    plant = Plant.from_system({"transfer": grid}, parameters=names)
    for point in POINTS:
        expected = [[value(entry, point, a=1.25, b=3.5) for entry in row] for row in grid]
        assert response(plant, point, a=1.25, b=3.5) == pytest.approx(np.array(expected), rel=1e-9)


@pytest.mark.parametrize(
    ("transfer", "order"),
    [
        ([["1/s^2"], ["1/s"]], 2),
        ([["1/s", "1/s"], ["1/s", "1/s"]], 1),
        ([["k/s", "k/s"], ["1/s", "1/s"]], 1),
        ([["1/(s*(s + 1))", "1/(s*(s + 2))"], ["2/(s*(s + 1))", "1/(s*(s + 1))"]], 4),
        ([["1/(s + 1)"], ["1/((s + k)*(s + 1))"]], 2),
        ([["exp(-s)/s"], ["exp(-2*s)/s"]], 1),
        ([["exp(-s)/s", "exp(-2*s)/s"]], 1),
        ("1/s - 1/(s*(s + 1))", 1),
        ("(1/(s - 1))/(1 + 3/(s - 1))", 1),
        ("(2 + exp(-s))/(s - 1)", 1),
    ],
)
def test_no_hidden_mode_is_added(transfer, order):
    plant = Plant.from_system({"transfer": transfer}, parameters=[Parameter("k", 2, 3)])
    assert plant.sizes["x"] == order
    expected = np.vectorize(lambda entry: value(entry, POINTS[0], k=2.5))(np.atleast_2d(transfer))
    assert response(plant, POINTS[0], k=2.5) == pytest.approx(expected)


def test_coefficient_lists_are_reduced_too_unless_asked_not_to_be():
    given = [[[1]], [[1]]], [[[1, 0, 0]], [[1, 0]]]
    assert Plant.from_transfer_function(*given).sizes["x"] == 2
    assert Plant.from_transfer_function(*given, minimal=False).sizes["x"] == 3


def test_the_factored_form_keeps_each_parameter_of_degree_one():
    lags = [Parameter(f"T{index}", 1, 2) for index in range(6)]
    transfer = np.prod([(lag * s + 2) / (lag * s + 1) for lag in lags])
    loop = plant_loop(certune.Problem(transfer), Stability())
    assert loop.powers.sum(axis=1).max() == 1


def test_a_high_order_keeps_its_poles():
    plant = Plant.from_system(1 / np.prod([s + k for k in range(1, 31)]))
    poles = np.linalg.eigvals(plant.models[0]["A"].rounded())
    assert np.sort(-poles.real) == pytest.approx(np.arange(1, 31), abs=1e-12)


def test_python_control_systems_take_part_in_arithmetic():
    G, k = control.tf([2], [1, 3]), Parameter("k", 1, 2)
    for transfer in (G * k / (s + 1), k * control.ss(G) / (s + 1), 1 / (s + 1) * (G + G * (k - 1))):
        found = response(Plant.from_system(transfer), 2j, k=1.5)
        assert found.item() == pytest.approx(3 / (2j + 3) / (2j + 1))
    wide = control.tf([[[1], [2]]], [[[1, 1], [1, 2]]])
    found = response(Plant.from_system(certune.exp(-s) * wide), 2j)
    assert found == pytest.approx(cmath.exp(-2j) * wide(2j))
    assert Plant.from_system(k * G.sample(0.1) / certune.z).dt == 0.1


@pytest.mark.parametrize(
    ("transfer", "dt", "words"),
    [
        ("s^2/(s + 1)", 0, "improper"),
        ("exp(s)/s", 0, "negative"),
        ("exp(-s^2)", 0, "Only a delay"),
        ("sqrt(s)", 0, "not rational"),
        ("1/(1 + exp(-s))", 0, "feedback loop"),
        ("1/(z - 0.5)", 0, "in z, but time is continuous"),
        ("1/(s + 1)", 0.1, "in s, but time is discrete"),
        ("exp(-z)", 0.1, r"z\^-n"),
        ("1/s^0.5", 0, "whole number"),
        ("1/(s - s)", 0, "divides by zero"),
        ("1/s^2000", 0, "up to 1000"),
        ("1/((s + 1)^600 + 1)", 0, "above the limit"),
        ("(" * 60 + "1/s" + ")" * 60, 0, "nested levels"),
        ("__import__('os')", 0, "cannot stand here"),
    ],
)
def test_a_bad_expression_is_refused_with_its_cause(transfer, dt, words):
    with pytest.raises(InputError, match=words):
        Plant.from_system({"transfer": transfer}, dt=dt)


def test_internal_delays_join_the_last_inputs_and_outputs():
    plant = Plant([[-1]], [[1, -0.5]], [[1], [2]], [[0, 0], [3, 0]], internal_delays=[0.4])
    lag = cmath.exp(-0.4 * 2j)
    assert response(plant, 2j).item() == pytest.approx((1 - 1.5 * lag) / (2j + 1 + lag))


def test_listed_models_may_differ_in_their_delays_but_a_polytope_may_not():
    models = [certune.exp(-delay * s) / (s + 1) for delay in (0.2, 1.0)]
    result = certune.analyze(Plant.from_vertices(models, hull=False), {"Kp": 2.5})
    assert (result.status, result.goals[0].at) == ("violated", {"model": 1})
    assert certune.analyze(Plant.from_vertices(models, hull=False), {"Kp": 2}).proved
    with pytest.raises(InputError, match="different delays"):
        Plant.from_vertices(models)
