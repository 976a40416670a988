"""Up to 30 parameters are proved without listing the corners of their box."""

from math import prod

import numpy as np
import pytest
from support import QUICK, document

import certune
from certune.analysis.proof.grouping import corner_total, groupings
from certune.equations.sets import Point
from certune.io.formats.result_file import read_result
from certune.model.diagram.loop import closed_loop
from certune.verify.ball import Ball
from certune.verify.corners import by_corner, group_of_corners
from certune.workflows.methods import covering


def parameters(count, lower, upper):
    return [certune.Parameter(f"p{index}", lower, upper) for index in range(count)]


def spring(count):
    """At worst its stiffness is 0.7 and its damping 0.35."""
    shares = parameters(count, -0.6 / count, 0.6 / count)
    k, c = 1 + sum(shares[::2]), 0.5 + sum(shares[1::2]) / 2
    return certune.Plant([[0, 1], [-k, -c]], [0, 1], [1, 0], Bw=[0, 1], Cz=[1, 0])


@pytest.mark.parametrize(
    ("goal", "exact"),
    [
        (certune.Hinf(), 1 / (0.35 * np.sqrt(0.7 - 0.35**2 / 4))),
        (certune.H2(), np.sqrt(1 / (2 * 0.7 * 0.35))),
    ],
    ids=["hinf", "h2"],
)
def test_thirty_parameters_are_proved_near_their_worst_case(goal, exact):
    result = certune.analyze(spring(30), 0, goal, jobs=1)
    assert result.goals[0].worst == pytest.approx(exact, rel=1e-6)
    assert exact <= result.goals[0].bound <= 1.01 * exact
    assert certune.verify(read_result(document(result)))


@pytest.mark.parametrize(
    ("goal", "dense"),
    [(certune.Hinf(), False), (certune.H2(), True), (certune.Poles(damping=0.5), False)],
)
def test_scalings_alone_prove_a_rod_whose_worst_case_is_known(goal, dense):
    """Heat spreads along 14 sections, and most of it is left where each loses the least."""
    losses = parameters(14, 0.9, 1.1) if not dense else parameters(14, 0.9999, 1.0001)
    exchange = np.eye(14, k=1) + np.eye(14, k=-1) - 2 * np.eye(14)
    patterns = [np.eye(14) / 14 if dense else np.diag(row) for row in np.eye(14)]
    A = exchange - sum(pattern * loss for pattern, loss in zip(patterns, losses, strict=True))
    ones = np.ones((14, 1))
    result = certune.analyze(certune.Plant(A, ones, ones.T, Bw=ones, Cz=ones.T), 0, goal, jobs=1)
    assert result.proved
    assert certune.verify(result).time_varying
    (leaf,) = result.certificate.goals[0].claims[0]
    assert len(leaf.offsets[0]) == 15
    rates, modes = np.linalg.eigh(losses[0].lower * np.eye(14) - exchange)
    residues = modes.sum(axis=0) ** 2
    energy = residues @ (1 / np.add.outer(rates, rates)) @ residues
    if exact := {"hinf": residues @ (1 / rates), "h2": np.sqrt(energy)}.get(goal.name):
        assert exact <= result.goals[0].bound <= 1.01 * exact


def test_thirty_parameters_are_designed_for_and_no_published_method_lists_their_corners():
    plant = certune.Plant(sum(parameters(30, 0, 0.1)), 1, 1)
    result = certune.design(plant, require=certune.Poles(decay=1), **QUICK)
    assert result.proved
    assert result.gains.sign * result.gains.D[0, 0] < -4
    assert covering(result.problem) == ["auto"]


def test_what_cannot_be_divided_in_groups_is_refused():
    with pytest.raises(certune.InputError, match="31 uncertain parameters"):
        spring(31)
    with pytest.raises(certune.InputError, match="8,192 corners"):
        certune.analyze(certune.Plant(-prod(parameters(13, 1, 2)), 1, 1), 0)
    with pytest.raises(certune.InputError, match="1,073,741,824 corners"):
        certune.analyze(spring(30), 0, test="henrion")


@pytest.mark.parametrize("which", range(2))
def test_the_groups_hold_the_equations_where_parameters_are_multiplied_in_a_chain(which):
    p = parameters(16, 0.99, 1.01)
    chained = sum(p[index] * p[index + 1] * p[index + 1] for index in range(15))
    problem = certune.Problem(certune.Plant(-chained, p[0], p[9]), initial=-1)
    loop = closed_loop(problem, certune.Stability(), problem.initial)
    (cell,) = loop.set.cells()
    groups = groupings(loop, cell)[which]
    assert corner_total(loop, cell, groups) < 400
    corners = by_corner(loop, cell, Ball.of(loop.coefficients), groups).mid
    labels, random = np.array(group_of_corners(loop, cell, groups)), np.random.default_rng(0)
    for sign in (1, -1) * 20:  # no linear function is larger at a point than the corners allow
        direction = sign * np.abs(random.normal(size=corners.shape[1:]))
        heights = np.tensordot(corners, direction)
        ceiling = np.mean([heights[labels == label].max() for label in set(labels)])
        ends = (Point(np.ones(1), values) for values in cell.ends)
        highest = max(np.vdot(loop.equations_at(point), direction) for point in ends)
        assert highest - 1e-12 <= ceiling <= highest + 0.1
