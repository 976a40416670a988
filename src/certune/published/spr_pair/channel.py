"""A goal as matrices that must be stable with one Lyapunov matrix, in well-scaled units.

For poles left of σ that is ``A − σI``. A scalar channel has a norm below γ if and only if
``|D| < γ`` and the two loops closed by ``w = ±z/γ`` share a Lyapunov matrix. Their matrices,
``A ± B C/(γ ∓ D)``, are the paper's A_p and A_n, but they are affine in the gain only if D and one
of B and C are constant. So w is kept as an algebraic state, with ``0 = ±z − γw``. The matrices are
then affine in the gain for every channel, and in γ too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.linalg

from certune.lmi import Expression, Program, block, trace
from certune.lmi.expression import Array
from certune.model.goals.poles import Poles
from certune.numerics.arrays import Matrix
from certune.published.toolkit.lyapunov import balanced, lyapunov_matrix
from certune.published.toolkit.polytope import SAFETY, Polytope
from certune.published.toolkit.vertex import Affine, Entry, Vertex
from certune.systems.norms import peak_gain, poles_of
from certune.systems.system import System

_FLOOR = 1e-3  # on a Lyapunov matrix, relative to the last one


@dataclass(frozen=True, eq=False)
class Channel:
    """One goal on one polytope. Goals that are lowered together share a value.

    A minimized goal's value is its own, times its weight. A required norm is met where the value is
    below 1, and required poles where it is below 0.
    """

    polytope: Polytope
    plants: Sequence[Vertex]

    @classmethod
    def of(cls, polytope: Polytope) -> Self:
        goal, _, minimized, limit = polytope.spec
        plants = polytope.weighted_vertices()
        if polytope.is_peak:
            return cls(polytope, plants)
        decay = (goal.decay or 0.0) if isinstance(goal, Poles) else 0.0 if minimized else -limit
        shift = decay * (1 + SAFETY) * np.eye(polytope.loop.order)
        return cls(polytope, [plant._replace(A=plant.A + shift) for plant in plants])

    @property
    def limit(self) -> float:
        return float(self.polytope.is_peak)

    def worst_vertex(self, gains: Sequence[Matrix]) -> float:
        """No inequality can show a lower value than this."""
        pairs = zip(self.plants, gains, strict=True)
        loops = [System.of(*plant.closed(gain), discrete=False) for plant, gain in pairs]
        abscissa = max(float(poles_of(loop.A).real.max()) for loop in loops)
        if not self.polytope.is_peak:
            return abscissa
        return max(peak_gain(loop).value for loop in loops) if abscissa < 0 else math.inf

    def first_lyapunov(self, gains: Sequence[Matrix], value: float) -> Matrix:
        """That of the first vertex, for a value above `worst_vertex`."""
        plant, scale = balanced(self.plants[0], gains[0], discrete=False)
        A, B, C, D = plant.closed(gains[0])
        A = A if self.polytope.is_peak else A - value * np.eye(len(A))
        return np.asarray(lyapunov_matrix(System.of(A, B, C, D, False)) * np.outer(scale, scale))


def speed_of(A: Matrix) -> float:
    """A typical size of the poles."""
    sizes = np.abs(poles_of(A))
    sizes = sizes[sizes > 1e-7 * sizes.max()]
    return float(np.exp(np.log(sizes).mean())) if len(sizes) else 1.0


@dataclass(frozen=True, eq=False)
class ScaledChannel:
    """A channel in the states ``root x`` and a unit of time, with its value measured in `unit`."""

    channel: Channel
    plants: Sequence[Vertex]
    root: Matrix
    unit: float

    @classmethod
    def of(cls, channel: Channel, lyapunov: Matrix, speed: float, value: float) -> Self:
        """The scaling in which `lyapunov` is the identity, and `speed` and a norm `value` are 1."""
        is_peak = channel.polytope.is_peak
        root = np.asarray(np.linalg.cholesky(lyapunov * (speed if is_peak else 1)).T, dtype=float)
        inverse = scipy.linalg.solve_triangular(root, np.eye(len(root)))
        plants = [plant.in_states(root, inverse) for plant in channel.plants]
        plants = [p._replace(A=p.A / speed, B=p.B / speed, Bw=p.Bw / speed) for p in plants]
        if not is_peak:
            return cls(channel, plants, root, speed)
        return cls(channel, [p.weighted(1 / value) for p in plants], root / speed**0.5, value)

    def matrices(self, plant: Vertex, K: Entry, value: Expression | float) -> list[Affine]:
        """The matrices that must share a Lyapunov matrix at one vertex."""
        (A, B, C, D), level = plant.closed(K), value / self.unit
        if not self.channel.polytope.is_peak:
            return [A - level * np.eye(len(self.root))]
        return [block([[A, B], [sign * C, sign * D - level]]) for sign in (-1, 1)]

    def lyapunov(self, program: Program) -> list[Expression]:
        """One vertex's variable for each of `matrices`. They differ in the algebraic row alone."""
        order = len(self.root)
        P = program.symmetric(order)
        program.positive(P, _FLOOR)
        if not self.channel.polytope.is_peak:
            return [P]
        rows = [program.matrix(1, order + 1) for _ in range(2)]
        for row in rows:
            program.positive(row[0, order], _FLOOR)  # without this, |D| > γ could pass
        return [block([[P, 0], [row[0, :order], row[0, order]]]) for row in rows]

    def size_of(self, lyapunov: Sequence[Entry]) -> Entry:
        """A measure that is 1 for the matrix from which the scaling was made."""
        order = len(self.root)
        mean = sum(lyapunov[1:], lyapunov[0]) / len(lyapunov)
        if self.channel.polytope.is_peak:
            return 2 * mean[order:, order:]
        return trace(mean) / order

    def restored(self, lyapunov: Sequence[Array]) -> Matrix:
        """The mean of these matrices, in the channel's own states."""
        order = len(self.root)
        P = np.mean(lyapunov, axis=0)[:order, :order] / self.size_of(
            [np.asarray(P, float) for P in lyapunov]
        )
        return np.asarray(self.root.T @ P @ self.root)
