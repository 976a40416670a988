"""A restated loop is the same loop, so cells over frequency reach poor states and big boxes."""

import numpy as np
import pytest
from support import document

import certune
from certune.equations.sets import Point
from certune.io.formats.result_file import read_result
from certune.model.diagram.loop import closed_loop
from certune.results.certificate import Restatement
from certune.verify.frequency.restatement import restated

a, b, c = (certune.Parameter(name, -0.5, 2) for name in "abc")


def system(N, loop):
    """The rates and z, from the states and w."""
    return np.linalg.solve(N[:, loop.free :], N[:, : loop.order + 1])[: loop.order + 1]


@pytest.mark.parametrize("tolerance", [None, {"absolute": 0.1}])
def test_each_plant_is_the_restated_loop_under_errors_no_larger_than_their_causes(tolerance):
    square = a * b * b
    A = [[c - square, square * c / 3], [square - 1, -square * c / 7]]
    plant = certune.Plant(A, [c + square, 1 - square], [1, 2], Bw=[1, 0], Cz=[square, 1])
    problem = certune.Problem(plant, certune.Gain(tolerance=tolerance), initial=0.5)
    loop = closed_loop(problem, certune.Hinf(), problem.initial, enclosed=True)
    other = restated(loop, Restatement(parameters=("a", "b")))
    assert other.degrees == [name == "c" for name in loop.set.names]
    added = slice(loop.size("error"), None)
    for values in np.random.default_rng(0).uniform(-0.5, 2, (10, 3)):
        point, at = Point(np.ones(1), values), dict(zip(loop.set.names, values, strict=True))
        share = (at["a"] * at["b"] ** 2 - 3) / 5  # a b² lies between −2 and 8
        N = other.equations_at(point)
        N[:, other.signals["error cause"]][:, added] += (
            share * N[:, other.signals["error"]][:, added]
        )
        assert system(N, other) == pytest.approx(system(loop.equations_at(point), loop))


def integrator(count, largest):
    """Behind a delay of 1, it is stable while its gain is below π/2."""
    shares = (certune.Parameter(f"p{index}", 1 / count, largest / count) for index in range(count))
    return certune.Plant(0, sum(shares), 1, delay=1)


def test_a_delay_with_too_many_corners_to_list_is_proved_up_to_the_edge_of_stability():
    result = certune.analyze(integrator(14, 1.5), -1, jobs=1)
    assert result.proved
    stored = document(result)
    assert len(stored["certificate"]["goals"][0]["restatement"]["parameters"]) == 10
    assert certune.verify(read_result(stored))
    for parameter in stored["problem"]["parameters"].values():
        parameter["range"][1] = 1.58 / 14
    assert "does not hold" in certune.verify(read_result(stored)).message


def test_a_delay_is_proved_alike_in_states_with_a_condition_of_a_million():
    T, inverse = np.array([[610, 377], [377, 233]]), np.array([[233, -377], [-377, 610]])
    A, B, C = np.array([[0, 1], [-2, -1]]), np.array([[0], [1]]), np.array([[1, 0]])
    plants = (A, B, C), (T @ A @ inverse, T @ B, C @ inverse)
    plain, poor = (
        certune.analyze(certune.Plant(*each, delay=1), -0.5, certune.Sensitivity(), jobs=1)
        for each in plants
    )
    assert poor.goals[0].bound == pytest.approx(plain.goals[0].bound, rel=1e-3)
    assert certune.verify(read_result(document(poor)))
    assert "restatement" not in document(plain)["certificate"]["goals"][0]
