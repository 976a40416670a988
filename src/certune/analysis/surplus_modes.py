"""Find an unstable mode that a transfer function's states have, but the function itself has not."""

import numpy as np

from certune.algebra.symbolic import Symbolic
from certune.analysis.worst_case.explain import describe_pole
from certune.model.diagram.template import plausible
from certune.model.plant.plant import Plant
from certune.model.problem import Problem
from certune.numerics.arrays import Matrix

_POINTS = 64  # on a circle that is half as wide as the nearest other pole is far
_ROUNDING = 1e-12


def surplus_mode(problem: Problem) -> str | None:
    """The reason to refuse, if some block has one: no controller could move it."""
    for plant in problem.diagram.plants:
        is_scalar = plant.sizes["u"] * plant.sizes["y"] == 1
        if not (plant.is_transfer_function and plant.minimal):
            continue
        if is_scalar and "transfer" not in plant.sources[0]:  # its den is as the user wrote it
            continue
        for model, delays in _samples(plant):
            if (pole := _surplus(model, delays, bool(plant.dt))) is not None:
                return (
                    f"A transfer function's terms or entries have a pole at {describe_pole(pole)} "
                    "more often than the whole has, between their delays or their factors. So its "
                    "states would hold a copy that no controller can move. Write that factor alike "
                    "in each entry; or write a diagram, in which the pole is a block of its own, "
                    "beside blocks for the delays; or give the pole some damping (s + 1e-6 for s)."
                )
    return None


def _samples(plant: Plant) -> list[tuple[dict[str, Matrix], Matrix]]:
    """The matrices and the internal delays at a random point, or of each listed model."""
    random = np.random.default_rng(0)
    numbers = {each.name: random.uniform(each.lower, each.upper) for each in plant.parameters}
    numbers |= {each.name: plausible(each) * random.uniform(0.9, 1) for each in plant.tunables}

    def evaluated(matrix: Symbolic) -> Matrix:
        result = matrix.numbers.copy()
        for place, entry in matrix.formulas.items():
            result[place] = entry.at(numbers)
        return result

    models = [
        {name: evaluated(each) for name, each in model.items()} for model in plant.models[:16]
    ]
    if plant.hull:
        shares = random.dirichlet(np.ones(len(models)))
        models = [
            {name: np.tensordot(shares, [each[name] for each in models], 1) for name in models[0]}
        ]
    delays = np.array([each.at(numbers) for each in plant.internal])
    return [(model, delays) for model in models]


def _surplus(model: dict[str, Matrix], delays: Matrix, discrete: bool) -> complex | None:
    """A function has a pole as often as the Hankel matrix of its Laurent series there has rank."""
    order = len(model["A"])
    inner = np.block([[model["A"], model["Bv"]], [model["Cv"], model["Dvv"]]])
    B, C = np.vstack([model["B"], model["Dvu"]]), np.hstack([model["C"], model["Dyv"]])
    through = np.linalg.solve(
        np.eye(len(delays)) - model["Dvv"] * (delays == 0)[:, None],
        model["Cv"] * (delays == 0)[:, None],
    )
    poles = np.linalg.eigvals(model["A"] + model["Bv"] @ through).astype(complex)
    unstable = np.abs(poles) >= 1 - 1e-7 if discrete else poles.real >= -1e-7 * np.abs(poles)
    turns = np.exp(2j * np.pi * np.arange(_POINTS) / _POINTS)
    for pole in np.unique(poles[unstable & (poles.imag >= 0)]):
        near = np.abs(poles - pole) <= 1e-5 * abs(pole)
        copies = int(np.sum(near & unstable))
        if copies == 1 and not delays.any():
            continue
        widest = np.r_[
            np.abs(poles - pole)[~near] / 2, 1 / delays[delays > 0], abs(pole) or 1e4
        ].min()
        ranks = []
        for radius in (widest, widest * 1e-4, widest * 1e-8)[: 1 if pole else 3]:
            s = pole + radius * turns[:, None]
            lead = np.hstack([np.repeat(s, order, axis=1), np.exp(s * delays)])
            response = C @ np.linalg.solve(lead[..., None] * np.eye(len(inner)) - inner, B)
            for axes in ((0, 1), (0, 2)):  # so that units do not matter
                response /= np.abs(response).max(axis=axes, keepdims=True) + 1e-300
            series = np.fft.ifft(response, axis=0)
            hankel = np.block(
                [[series[(i + j + 1) % _POINTS] for j in range(copies)] for i in range(copies)]
            )
            ranks.append(np.linalg.matrix_rank(hankel, _ROUNDING))
        if max(ranks) < copies <= _POINTS / 8:
            return complex(poles[near].mean())
    return None
