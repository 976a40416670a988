"""A guaranteed-cost problem in units that suit an LMI solver, and the way back to the user's.

In these units the Riccati matrix of the mean plant is I, its fastest optimal pole has size 1,
and so have the diagonal of R and the rows of C. Discrete poles are measured from 1.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.linalg

from certune.model.goals.norms import LQ
from certune.numerics.arrays import Mask, Matrix, root
from certune.numerics.regions import Disk, Region, Wedge, stable
from certune.published.toolkit.feedback import StaticFeedback
from certune.published.toolkit.gains import GainSet
from certune.published.toolkit.lq_vertex import LQVertex
from certune.published.toolkit.regions import rescaled
from certune.runtime import Run
from certune.search.base import Proposal, Record
from certune.systems.lyapunov import SchurForm
from certune.systems.scaling import diagonal_balance, floored
from certune.systems.system import System

# The papers need Q and R definite. What the goal leaves unweighted gets this share of its weight.
_STATE_SHARE, _INPUT_SHARE = 1e-4, 1e-2


@dataclass(frozen=True, eq=False)
class LQProblem:
    """The vertices, and all else about a problem that a guaranteed-cost method needs."""

    feedback: StaticFeedback
    cost_limit: float | None  # of the lq goal, if there is one; infinite where it is minimized
    vertices: tuple[LQVertex, ...]
    stable: Region
    regions: tuple[Region, ...]  # that are required besides
    initial: Matrix  # P guarantees the cost trace(initial' P initial)
    identity: Matrix  # the Lyapunov matrix that is I in the user's units
    riccati: Matrix  # the Lyapunov matrix of the mean plant's best state feedback
    gain_units: Matrix  # the user's gain is F times this, entry by entry
    start: Matrix | None = None

    @classmethod
    def of(cls, feedback: StaticFeedback, run: Run, rescale: bool = True) -> Self:
        """Without `rescale`, states, signals and time stay in the user's units."""
        specs = [spec for spec in feedback.problem.goals if isinstance(spec.goal, LQ)]
        polytopes = feedback.polytopes(specs) or feedback.stability
        loop = polytopes[0].loop
        vertices = [LQVertex.at(loop, point) for each in polytopes for point in each.points()]
        mean = LQVertex.mean(vertices)
        system = System.of(mean.A, mean.B, mean.C, 0 * mean.C @ mean.B, loop.discrete)
        balance = np.diag(1 / diagonal_balance(system))
        vertices = [vertex.in_basis(balance) for vertex in vertices]

        mean = LQVertex.mean(vertices)
        states, inputs = _missing_weights(mean, loop.discrete)
        P, speed = _regulator(mean._replace(Q=mean.Q + states, R=mean.R + inputs), loop.discrete)
        if specs:
            states, inputs = _STATE_SHARE * states, _INPUT_SHARE * inputs
        if loop.discrete:
            vertices = [vertex.in_increments() for vertex in vertices]
        V, rate = (root(P, -0.5), speed) if rescale else (np.diag(1 / balance.diagonal()), 1.0)
        vertices = [
            vertex._replace(Q=vertex.Q + states, R=vertex.R + inputs).in_basis(V).in_time(rate)
            for vertex in vertices
        ]
        riccati = np.eye(len(P)) if rescale else V.T @ P @ V

        mean = LQVertex.mean(vertices)
        u_units = 1 / np.sqrt(mean.R.diagonal())
        y_units = _ones_for_zeros(np.linalg.norm(mean.right_of_gain, axis=1))
        if not rescale:
            u_units, y_units = np.ones_like(u_units), np.ones_like(y_units)
        V, stable_region = balance @ V, stable(loop.discrete)
        regions = [region for region in feedback.regions() if region != stable_region]
        problem = cls(
            feedback,
            specs[0].limit if specs else None,
            tuple(vertex.in_signals(u_units, y_units) for vertex in vertices),
            rescaled(stable_region, loop.discrete, rate),
            tuple(rescaled(region, loop.discrete, rate) for region in regions),
            root(riccati, -0.5) if loop.initial is None else np.linalg.inv(V) @ loop.initial,
            V.T @ V,
            riccati,
            np.outer(u_units, 1 / y_units),
        )
        return replace(problem, start=problem._start(speed, run))

    @property
    def order(self) -> int:
        return len(self.identity)

    @property
    def gains(self) -> GainSet:
        return self.feedback.gains.in_units(self.gain_units)

    def for_one_lyapunov_matrix(self) -> Self:
        """The problem with S folded into the cost, and shifted so that stable is fast enough."""
        edge = min((region.edge for region in self.regions if isinstance(region, Wedge)), default=0)
        vertices = tuple(vertex.without_rate().shifted(edge) for vertex in self.vertices)
        return replace(self, vertices=vertices, regions=())

    def places_poles(self, gain: Matrix) -> bool:
        """Whether the poles of every vertex are where they must be."""
        poles = np.concatenate([vertex.poles(gain) for vertex in self.vertices])
        return all(region.distance(poles).max() < -1e-10 for region in (self.stable, *self.regions))

    def cost(self, P: Matrix) -> float:
        return float(np.trace(self.initial.T @ P @ self.initial))

    def projected_lqr(self) -> Matrix:
        """The gain whose output is nearest the Riccati state feedback's (Kosut, 1970).

        It has no ideal derivative if that would be unstable behind a real one's fast filter. No
        later step could mend this, as ``I − F Cd B`` would have to pass through a singular matrix.
        """
        A, B, C, Cd, _, N, R, _ = LQVertex.mean(self.vertices).without_rate()
        period = 1 / self.stable.radius if isinstance(self.stable, Disk) else 0.0
        BP = B.T @ self.riccati
        K = -np.linalg.solve(R + period * BP @ B, BP + period * BP @ A + N.T)
        closed = A + B @ K
        motion = root(SchurForm(closed).controllability(floored(B @ B.T, 1e-6)))
        seen, wanted = (C + Cd @ closed) @ motion, K @ motion

        def fitted(mask: Mask) -> Matrix:
            gain = np.zeros(mask.shape)
            for row, free in enumerate(mask):
                gain[row, free] = np.linalg.lstsq(seen[free].T, wanted[row], rcond=1e-6)[0]
            return self.gains.clip(gain)

        gain = fitted(self.gains.mask)
        if np.linalg.eigvals([gain @ each.Cd @ each.B for each in self.vertices]).real.max() < 1:
            return gain
        return fitted(self.gains.mask & ~Cd.any(axis=1))

    def success(
        self, gain: Matrix, cost: float, history: list[Record], notes: tuple[str, ...] = ()
    ) -> Proposal:
        """The proposal of a gain that meets the method's inequality with this guaranteed cost."""
        failure, limit = None, self.cost_limit
        if limit is not None and cost > limit:
            failure = (
                f"The guaranteed cost stopped at {cost:.6g}, above the limit {limit:g}. "
                "Try the method 'auto', which is less conservative."
            )
        bound = cost if self.feedback.problem.minimize else None
        return replace(self.failure(gain, failure, history), bound=bound, notes=notes)

    def failure(self, gain: Matrix | None, reason: str | None, history: list[Record]) -> Proposal:
        if gain is None:
            return Proposal(None, reason, history=tuple(history))
        controller = self.feedback.controller(gain * self.gain_units)
        return Proposal(controller, reason, history=tuple(history))

    def _start(self, speed: float, run: Run) -> Matrix | None:
        """The given start. Controller states need one, as no step couples them to the plant."""
        feedback = self.feedback
        if feedback.start is not None:
            return self.gains.clip(feedback.start / self.gain_units)
        if not feedback.tuned_dynamics:
            return None
        gain = 0.03 * run.random().standard_normal(self.gain_units.shape)
        pole = (feedback.period > 0) - speed / 2
        for place in feedback.tuned_dynamics:
            gain[place] = pole * np.eye(len(gain[place])) / self.gain_units[place]
        return self.gains.clip(gain * self.gains.mask)


def _missing_weights(plant: LQVertex, discrete: bool) -> tuple[Matrix, Matrix]:
    """Weights as large as the others on the states and on the inputs that have none."""
    sizes = np.abs(np.linalg.eigvals(plant.A - discrete * np.eye(len(plant.A))))
    sizes = sizes[sizes > 1e-6 * sizes.max()]
    pace = np.exp(np.log(sizes).mean()) if sizes.size else 1.0
    reach = _ones_for_zeros(np.linalg.norm(plant.B, axis=0)) / pace
    R = plant.R / np.outer(reach, reach)
    level = np.linalg.norm(plant.Q + pace**2 * plant.S, 2) or np.linalg.norm(R, 2) or 1.0
    inputs = level * _null_projector(R) * np.outer(reach, reach)
    own = plant.Q - plant.N @ np.linalg.pinv(plant.R, hermitian=True) @ plant.N.T
    return level * _null_projector(own), inputs


def _null_projector(weight: Matrix) -> Matrix:
    basis = scipy.linalg.null_space(weight, rcond=1e-12)
    return np.asarray(basis @ basis.T)


def _regulator(plant: LQVertex, discrete: bool) -> tuple[Matrix, float]:
    """The Riccati matrix, and the unit of speed. Without a Riccati matrix, one of a likely size."""
    A, B, _, _, Q, N, R, _ = plant.without_rate()
    solve = scipy.linalg.solve_discrete_are if discrete else scipy.linalg.solve_continuous_are
    try:
        P = solve(A, B, (Q + Q.T) / 2, (R + R.T) / 2, s=N)
        np.linalg.cholesky(P)
    except ValueError:
        speed = float(np.linalg.norm(A - discrete * np.eye(len(A)), 2)) or 1.0
        return np.linalg.norm(Q, 2) / speed * np.eye(len(A)), speed
    if discrete:
        gain = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + N.T)
    else:
        gain = np.linalg.solve(R, B.T @ P + N.T)
    return P, float(np.abs(np.linalg.eigvals(A - B @ gain) - discrete).max())


def _ones_for_zeros(sizes: Matrix) -> Matrix:
    return np.where(sizes > 0, sizes, 1.0)
