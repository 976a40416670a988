"""How the default search spends its starts."""

import numpy as np
import pytest

import certune
from certune.runtime import Run
from certune.search.descent import Candidate
from certune.search.merit import Stage
from certune.search.multistart import Multistart
from certune.search.search import Search

TWO_VALLEYS = certune.Plant(
    A=[[-1, -1, -1, 2], [-1, -3, -3, 3], [2, 2, -1, 0], [-1, -2, 1, -5]],
    B=[[-2, 2], [-2, -2], [-1, -3], [0, -1]],
    C=[[1, -2, -1, -3], [1, -2, 0, -1]],
    Bw=np.eye(4),
    Cz=np.eye(4),
    Dzu=np.eye(4, 2) / 2,
)


def test_a_lower_valley_at_high_gain_is_found():
    """Nearly all random starts end at 0.591."""
    assert certune.design(TWO_VALLEYS, minimize=certune.Hinf(), jobs=1).goals[0].bound < 0.565


def conditionally_stable(pole):
    """(s² + 0.2 s + 4)/((s − pole)(s² + 0.02 s + 1)), which is stable under gains beyond −16."""
    A = np.eye(3, k=1)
    A[-1] = -np.polymul([1, -pole], [1, 0.02, 1])[:0:-1]
    return certune.Plant(A, [0, 0, 1], [4, 0.2, 1])


@pytest.mark.parametrize("seed", range(4))
def test_a_plant_that_only_a_high_gain_stabilizes(seed):
    result = certune.design(conditionally_stable(0.05), jobs=1, seed=seed)
    assert result.proved
    assert result.gains.D.item() < -15


def test_a_better_valley_far_beyond_unstable_gains_is_found():
    """Gains up to 0.006 are stable too."""
    plant = conditionally_stable(-1e-3)
    goal = certune.Sensitivity(weight={"num": [0.5, 1], "den": [1, 0.01]})
    result = certune.design(plant, minimize=goal, jobs=1)
    assert result.goals[0].bound < 0.51


def test_an_unstable_plant_is_held_with_the_least_effort():
    """The peak of K S on 1/(s − 1) is k/(k − 1) at rest and k at infinity, so 2 at best."""
    result = certune.design(certune.Plant(1, 1, 1), minimize=certune.ControlEffort(), jobs=1)
    assert result.goals[0].bound == pytest.approx(2, rel=2e-3)


def starts_tried(values):
    """By a search whose starts have already settled at these values."""
    problem, run, tried = certune.Problem(TWO_VALLEYS, minimize=certune.Hinf()), Run(), []

    class Settled(Multistart):
        def _starts(self, number):
            indices = range(number * self.width, (number + 1) * self.width)
            tried.extend(indices)
            settled = {"settled": True, "seconds": 0.003, "pace": 0.0}
            return [
                Candidate(np.zeros(4), np.ones(4), Stage.MINIMIZE, values(index), **settled)
                for index in indices
            ]

    Settled(problem, Search.of(problem, 1.0, run).scenarios(), run, 0).search(1.0)
    return len(tried)


def test_the_less_the_starts_agree_the_more_are_tried():
    agreeing, near, scattered = (
        starts_tried(lambda index, step=step: step * index) for step in (0, 0.005, 0.5)
    )
    assert agreeing < near < scattered / 2


@pytest.mark.parametrize(("value", "one_round"), [(-40, True), (-10, False)])
def test_a_norm_that_is_as_good_as_zero_ends_the_search(value, one_round):
    assert (starts_tried(lambda index: value + index) == 8) == one_round


@pytest.mark.parametrize("seed", range(3))
def test_poles_on_the_axis_to_rounding_are_not_stable(seed):
    """Two undamped masses, with two integrators that make a static gain a dynamic one."""
    A = np.zeros((6, 6))
    A[:4, :4] = [[0, 0, 1, 0], [0, 0, 0, 1], [-1, 1, 0, 0], [1, -1, 0, 0]]
    plant = certune.Plant(A, np.eye(6)[:, [4, 5, 2]], np.eye(6)[[4, 5, 1]])
    assert certune.design(plant, jobs=1, seed=seed).proved
