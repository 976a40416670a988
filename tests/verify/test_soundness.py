"""Whatever is proved survives the oracle, in any units. `make soundness` runs many more cases."""

import copy
import math
import time
from fractions import Fraction
from types import SimpleNamespace

import frequency_oracle
import loop_soundness
import numpy as np
import oracle
import pytest
import soundness
from random_loops import FAMILIES
from support import QUICK, designed, document, problem

import certune
from certune.analysis.proof.prove import Effort, Prover
from certune.analysis.worst_case.finding import Finding
from certune.equations.plant import MATRICES
from certune.io.formats.problem_file import read_problem
from certune.model.diagram.loop import closed_loop
from certune.numerics import regions
from certune.published.toolkit.feedback import StaticFeedback
from certune.runtime import clock
from certune.verify.ball import Ball, is_positive_definite, solve
from certune.workflows.settings import start_run


@pytest.mark.parametrize("first", range(0, 40, 10))
def test_random_problems(first, monkeypatch):
    # In CPU time, so that a busy machine does not leave cases unproved.
    monkeypatch.setattr(clock, "time", SimpleNamespace(time=time.process_time))
    outcomes = [soundness.run_case(seed) for seed in range(first, first + 10)]
    assert [fault for _, _, fault in outcomes if fault] == []
    assert sum(status == "proved" for _, status, _ in outcomes) >= 6


@pytest.mark.parametrize("family", FAMILIES)
def test_random_loops(family):
    outcomes = [loop_soundness.run_case(family, seed) for seed in range(20)]
    assert [fault for _, fault in outcomes if fault] == []
    statuses = [status for status, _ in outcomes]
    assert statuses.count("proved") >= 0.95 * (20 - statuses.count("violated")) >= 12


@pytest.mark.parametrize(("family", "seed"), [("delays", 2), ("blocks", 1), ("diagrams", 1)])
def test_the_oracle_over_frequency_notices_false_claims(family, seed):
    given, denominators = FAMILIES[family](seed)
    result = document(certune.analyze(read_problem(copy.deepcopy(given), None), jobs=1))
    assert frequency_oracle.false_claims(given, denominators, result) == []
    for key, factor in (("bound", 0.99), ("worst", 1.01)):
        edited = copy.deepcopy(result)
        edited["goals"][0][key] = factor * result["goals"][0]["worst"]
        assert frequency_oracle.false_claims(given, denominators, edited)


def test_the_oracle_over_frequency_counts_the_roots_of_the_true_delay():
    # 1 + k exp(−s)/s gains a pair of roots at k = π/2, and the next at 5π/2.
    given = {"plant": {"transfer": [["exp(-s)/s"]]}, "controller": {"type": "gain"}}
    for gain, count in ((1.57, 0), (1.572, 2), (7.85, 2), (7.86, 4)):
        result = {"controller": {"A": [], "B": [], "C": [], "D": [[gain]]}}
        assert frequency_oracle.Loop(given, [[1, 0]], result, {}).roots_beyond(0) == count


@pytest.mark.parametrize("seed", range(len(soundness.PUBLISHED)))
def test_random_problems_for_each_published_method(seed):
    assert soundness.run_case(seed, published=True)[2] is None


def test_the_oracle_notices_a_false_bound():
    result = document(designed("three-state-gain"))
    result["goals"][0]["bound"] = 0.999 * result["goals"][0]["worst"]
    assert oracle.broken_claims(result)


@pytest.mark.parametrize("seed", range(12))
def test_no_proof_of_a_thin_unstable_band_even_if_refutation_misses_it(seed, monkeypatch):
    monkeypatch.setattr(Prover, "_look_into", lambda *_: None)
    plant, stable = soundness.thin_band(np.random.default_rng(seed))
    given = certune.Problem(plant, initial=0)
    loop = closed_loop(given, certune.Stability(), given.initial)
    blind = Finding(-math.inf, loop.set.nominal())
    with start_run(jobs=1) as run:
        bound = Prover(loop, loop, float(plant.dt), blind, run, Effort(patience=0.02)).prove()
    assert stable or bound.proof is None


def rescaled(plant, random):
    """The same plant with each state, control and measurement, and time, in other units."""
    units = {signal: 10 ** random.uniform(-6, 6, plant.sizes[signal]) for signal in "xuy"}
    units |= {signal: np.ones(plant.sizes[signal]) for signal in "wz"}
    speed = 1 if plant.dt else 10 ** random.uniform(-6, 6)
    rotation = np.linalg.qr(random.normal(size=(plant.sizes["x"],) * 2)).Q

    def convert(name, matrix):
        rows, columns = MATRICES[name]
        matrix = speed * rotation @ matrix if rows == "x" else matrix
        matrix = matrix @ rotation.T if columns == "x" else matrix
        return units[rows][:, None] * matrix / units[columns]

    vertices = (
        StaticFeedback.of(certune.Problem(plant, minimize=certune.Hinf())).polytopes()[0].vertices()
    )
    models = [
        {name: convert(name, M) for name, M in vertex._asdict().items()} for vertex in vertices
    ]
    return certune.Plant.from_vertices(models, dt=plant.dt)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("name", "order", "optimum"),
    [
        ("two-disk-hinf", 2, 0.26624),
        ("awkward/noise-free-measurement", 0, 0.998752),
        ("awkward/discrete-integrator", 0, 1.4142136),
        ("awkward/double-integrator-gain", 1, 1.0),
    ],
)
def test_the_optimum_does_not_depend_on_units(name, order, optimum, seed):
    plant = rescaled(problem(name).plant, np.random.default_rng(seed))
    result = certune.design(
        plant, certune.StateSpace(order), certune.Hinf(), jobs=1, options={"effort": 0.3}
    )
    assert result.proved
    assert result.goals[0].worst == pytest.approx(optimum, rel=0.01)
    assert result.goals[0].bound <= 1.01 * result.goals[0].worst


def exact(array):
    return np.vectorize(Fraction, otypes=[object])(array)


def holds(ball, truth):
    return (abs(exact(ball.mid) - truth) <= exact(ball.radius)).all()


@pytest.mark.parametrize("seed", range(20))
def test_balls_hold_the_exact_answer(seed):
    random = np.random.default_rng(seed)
    A, B, C = (random.normal(size=(4, 4)) * 10 ** random.uniform(-3, 3, (4, 4)) for _ in range(3))
    C = -A @ B if seed % 2 else C  # so that all the digits cancel
    wide = Ball(A, 1e-9 * np.abs(A))
    member = exact(A) + exact(wide.radius) * random.choice([-1, 1], A.shape)
    for left, truth in ((Ball.of(A), exact(A)), (wide, member)):
        inner = truth @ exact(B) + exact(C)
        assert holds((left @ B + C).T @ (0.1 * left), inner.T @ (Fraction(0.1) * truth))
    integers = random.integers(-9, 9, (4, 4)) + 20 * np.eye(4)
    assert holds(solve(Ball.of(3 * integers), Ball.of(integers)), exact(np.eye(4)) / 3)


def test_definiteness_is_not_granted_by_rounding():
    vector = np.array([[0.1, 0.3, 0.7]])
    for seed in range(200):  # Cholesky succeeds on many of these singular matrices
        rows = np.vstack([vector, np.random.default_rng(seed).normal(size=(1, 3))])
        assert not is_positive_definite(rows.T @ Ball.of(rows))
    assert not is_positive_definite(Ball(np.eye(2), np.array([[0, 1.0], [1.0, 0]])))
    assert not is_positive_definite(Ball.of([[1, 0], [0, math.nan]]))
    assert is_positive_definite(Ball.of([[1e-40, 0.9], [0.9, 1e40]]))


@pytest.mark.parametrize("damping", [0.01, 0.3, 0.7, 0.99])
@pytest.mark.parametrize("frequency", [0.05, 1, 4])
def test_discrete_regions_lie_inside_the_true_ones(damping, frequency):
    random = np.random.default_rng(0)
    s = -(10 ** random.uniform(-3, 0.7, 50_000)) * np.exp(1j * random.uniform(-1.7, 1.7, 50_000))
    poles = np.exp(s[np.abs(s.imag) < np.pi])
    s = np.log(poles)
    inside = np.max([piece.distance(poles) for piece in regions.damped(damping, 1.0)], axis=0) < 0
    truly = -s.real / np.abs(s) > damping
    assert truly[inside].all()
    assert inside.sum() > 0.85 * truly.sum()
    assert (
        np.abs(s[regions.below_frequency(frequency, 1.0).distance(poles) < 0]) < frequency
    ).all()


def test_one_lyapunov_matrix_is_reported_only_where_there_is_one():
    k = certune.Parameter("k", 0.2, 9)  # stable for each k, but switching can pump it up
    resonant = certune.analyze(certune.Plant([[0, 1], [-k, -0.2]], [0, 1], [1, 0]), 0)
    assert resonant.proved
    assert not certune.verify(resonant).time_varying
    scalar = certune.design(certune.Plant(k, 1, 1), **QUICK)
    assert certune.verify(scalar).time_varying
    assert "vary in time" in scalar.message
