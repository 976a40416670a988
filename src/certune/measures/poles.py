"""How far the worst pole lies outside some regions. Each pole near the worst is a piece."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from certune.measures.base import Evaluation, Measure, Pieces, joined
from certune.numerics.arrays import Matrix
from certune.numerics.mu import mu_upper
from certune.numerics.regions import Disk, Gauge
from certune.systems import ripple
from certune.systems.delay_poles import neutral_radius, pade_reach, rightmost_poles
from certune.systems.loops import ClosedLoops

_MOST_FAR_POLES = 6


@dataclass(frozen=True, eq=False)
class PoleDistance(Measure):
    """The largest of the gauges over the poles.

    Attributes
    ----------
    scale : float, optional
        The `unit`, if the goal has one of its own, such as the decay that it asks.
    softness : float
        Blends all poles within about this distance of the worst (log-sum-exp). The blend is smooth
        where poles meet, while the maximum has an infinite slope there.
    edge : float, optional
        With true delays, poles that the Padé filters miss are sought only right of this line.
    most : int
        The pieces, for each of the three worst loops.
    """

    needs_stability: ClassVar[bool] = False
    is_lipschitz: ClassVar[bool] = False
    gauges: Sequence[Gauge]
    scale: float | None = None
    softness: float = 0.0
    edge: float | None = None
    most: int = 8

    @property
    def pade(self) -> int:
        return 8  # a pole's place counts, and not only its side

    def unit(self, speed: float) -> float:
        return self.scale or speed

    def evaluate(
        self, loops: ClosedLoops, ceiling: float = math.inf, suspects: Sequence[float] = ()
    ) -> Evaluation:
        distances = np.array([gauge.distance(loops.poles) for gauge in self.gauges])
        values = distances.max(axis=(0, 2), initial=-math.inf)
        if self.softness:
            shares = np.exp((distances - values[:, None]) / self.softness)
            values = values + self.softness * np.log(shares.sum(axis=(0, 2)))
        far = []
        if loops.delays.any() and values.max() <= ceiling:
            edges = loops.instability if self.edge is None else np.full(len(loops), self.edge)
            suspect = ripple.may_have_far_poles(loops, edges) & (loops.instability <= edges)
            for index in suspect.nonzero()[0].tolist():
                far += (found := self._far(loops, index))
                values[index] = max([values[index], *(each.values.max() for each in found)])

        def pieces() -> Pieces:
            if not self.softness:
                upper = np.where(loops.poles.imag < 0, -math.inf, distances)  # a pair counts once
                return joined([self._near(loops, upper, self.most * min(len(loops), 3)), *far])
            worst = values.argmax()
            own = np.where(np.arange(len(loops))[:, None] == worst, distances, -math.inf)
            near = self._near(loops, own, own.size)
            shares = np.exp((near.values - near.values.max()) / self.softness)
            blend = Pieces(values[[worst]], (shares / shares.sum()).dot(near.gradients)[None])
            return joined([*far, blend])

        return Evaluation(values, pieces)

    def _near(self, loops: ClosedLoops, distances: Matrix, most: int) -> Pieces:
        """Of the worst poles, from their distances by gauge, loop and pole."""
        worst = (-distances).argsort(axis=None)[:most]
        worst = worst[distances.take(worst) > -math.inf]
        gauge, at, which = np.unravel_index(worst, distances.shape)
        poles, order = loops.poles[at, which], loops.opened.rational_order
        pairs = [(self.gauges[g], pole) for g, pole in zip(gauge, poles.tolist(), strict=True)]
        normals = np.array([edge.normal(pole) for edge, pole in pairs])
        (outputs, inputs), (rows, columns) = loops.opened.sizes, loops.entries
        acted = loops.rational.take(order + inputs + rows, 2)
        pushes = loops.modes.left @ acted[:, :order]
        sights = loops.rational[:, order + outputs + columns, :order] @ loops.modes.right
        lefts, rights = pushes[at, which] * normals.conj()[:, None], sights[at, :, which]
        moves = lefts * rights

        def hessian(shares: Matrix, rounding: float) -> Matrix:
            active = shares.nonzero()[0]
            own, gaps = at[active], poles[active, None] - loops.poles[at[active]]
            # The map from u to y at each pole, without that pole's own term
            resolvent = np.divide(1, gaps, out=np.zeros_like(gaps), where=gaps != 0)
            onward = (sights[own] * resolvent[:, None]) @ pushes[own]
            onward += acted[own][:, order + outputs + columns]
            weighted = shares[active, None] * lefts[active]
            half = (weighted[:, :, None] * onward * rights[active][:, None]).real.sum(axis=0)
            bends = np.array([_curvature(*pairs[index]) for index in active.tolist()])
            along = moves.imag[active]
            return np.asarray(half + half.T + (along.T * shares[active] * bends).dot(along))

        return Pieces(distances.take(worst), moves.real, hessian)

    def _far(self, loops: ClosedLoops, index: int) -> list[Pieces]:
        """Of one loop's poles beyond the filters' reach, and of the line that those of a loop of
        neutral type approach, which is exact for one delay."""
        system, found = loops.system(index), []
        poles, longest = rightmost_poles(system), system.delays.max()
        far = poles[poles.imag * longest > 0.8 * pade_reach(loops.opened.pade)]
        for pole in far[:_MOST_FAR_POLES].tolist():
            distance, gauge = self._worst_gauge(pole)
            found.append((distance, system.pole_slope(pole, gauge.normal(pole))))
        if radius := neutral_radius(system):
            distance, gauge = self._worst_gauge(line := complex(math.log(radius) / longest))
            order, slope = system.system.order, np.zeros(system.system.matrix.shape)
            D = system.parts[0][order:, order:]
            bound = mu_upper(D[None].astype(complex), [(1, 1)] * len(D))
            factor = gauge.normal(line).real / (bound.value[0] * longest)
            slope[-len(D) :, -len(D) :] = factor * bound.gradient[0].real
            found.append((distance, slope))
        return [Pieces(np.array([value]), loops.pull_back(index, s)[None]) for value, s in found]

    def _worst_gauge(self, pole: complex) -> tuple[float, Gauge]:
        distances = [float(gauge.distance(np.array([pole]))[0]) for gauge in self.gauges]
        return max(distances), self.gauges[int(np.argmax(distances))]


def _curvature(edge: Gauge, pole: complex) -> float:
    return 1 / (abs(pole - edge.center) or math.inf) if isinstance(edge, Disk) else 0.0
