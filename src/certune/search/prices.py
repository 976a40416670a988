"""What easing each requirement would buy, from the multipliers at the optimum."""

import math
from dataclasses import replace

import numpy as np

from certune.model.problem import Problem
from certune.numerics.arrays import Matrix
from certune.search.scenarios import Scenarios, goal_loops
from certune.search.terms import Term, Trial, maximum

_ACTIVE = 0.01  # a piece this close to the objective, or to its limit, counts
_STEP = 0.01  # of a limit
_LEAST = 0.005  # a lower price is noise


def prices(problem: Problem, scenarios: Scenarios, point: Matrix) -> dict[str, float]:
    """By key: the percent that the objective gains for each percent that a limit is eased."""
    from scipy.optimize import nnls  # slow to import, and only a design needs it

    space, trial = scenarios.space, Trial(scenarios.space.gain(point))
    if not (scenarios.objectives and scenarios.constraints and space.size):
        return {}
    sizes = np.abs(point) + 1e-3 * np.minimum(scenarios.sizes, np.abs(point).max())
    jacobian = space.jacobian(point) * sizes
    objective = maximum([term.value(trial, math.inf, []) for term in scenarios.objectives]).pieces()
    slopes = [objective.gradients[objective.values > objective.values.max() - _ACTIVE] @ jacobian]
    owners: list[tuple[Term, float]] = []
    for term in scenarios.constraints:
        if (found := term.value(trial, math.inf, [])).value > -_ACTIVE:
            pieces = found.pieces()
            slopes.append(pieces.gradients[pieces.values > -_ACTIVE] @ jacobian)
            owners += [(term, _relief(problem, scenarios, term, trial, found.value))] * len(
                slopes[-1]
            )
    walls = np.eye(space.size)
    slopes += [
        -walls[point - space.lower < 1e-6 * sizes],
        walls[space.upper - point < 1e-6 * sizes],
    ]
    # The gradients balance, with shares of the objective's that add up to 1.
    rows = np.vstack(slopes).T
    shares = 1e3 * (np.arange(rows.shape[1]) < len(slopes[0]))
    weights = nnls(np.vstack([rows, shares]), np.append(np.zeros(len(rows)), 1e3), maxiter=9999)[0]
    found_prices: dict[str, float] = {}
    for (term, relief), weight in zip(owners, weights[len(slopes[0]) :], strict=False):
        found_prices[term.spec.key] = found_prices.get(term.spec.key, 0.0) + weight * relief
    value = objective.values.max()  # on the search's scale, which has an offset
    first = scenarios.objectives[0]
    ratio = abs(math.exp(value) / (first.unscaled(value) or math.inf)) if not first.negative else 1
    return {k: float(f"{x * ratio:.3g}") for k, x in found_prices.items() if x * ratio > _LEAST}


def _relief(
    problem: Problem, scenarios: Scenarios, term: Term, trial: Trial, value: float
) -> float:
    """How fast a requirement's value falls with the logarithm of its limit."""
    spec = term.spec
    if not spec.limit or spec.goal.with_limit(spec.limit) is None:
        return 0.0
    loops = goal_loops(problem, scenarios.space)[1]
    loop = next(loop for own, loop, _ in loops if own == spec)
    limit = spec.limit + _STEP * abs(spec.limit)
    eased = replace(
        term, spec=spec._replace(limit=limit), measure=spec.goal.as_measure(loop, limit)
    )
    return (value - eased.value(trial, math.inf, []).value) / _STEP
