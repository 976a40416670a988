"""One goal on one plant, as the search sees it.

Values are logarithms, or distances in units of the plant's speed, so a step of 0.001 is 0.1%.
A requirement is met, with its slack, where the value is below 0.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from certune.model.goals.norms import LQ
from certune.model.goals.poles import Abscissa
from certune.model.problem import Specification
from certune.numerics.arrays import Matrix
from certune.numerics.regions import Disk, Gauge, Poles
from certune.search import derivatives
from certune.search.closed_loop import ClosedLoop, Trial
from certune.search.derivatives import LOWEST
from certune.search.pieces import Pieces, Value, rejected
from certune.search.scenario import Scenario
from certune.systems import measures, peaks
from certune.systems.modes import response_of

SLACK = 2e-3  # requirements are met with this much room, which their proof needs
_PEAK_TOLERANCE = 2e-5


@dataclass(frozen=True, eq=False)
class Term:
    """A new kind of term defines `value`, and `cost` if it is dear."""

    spec: Specification
    scenario: Scenario
    unit: float  # of a pole's distance; for a norm, a size that is as good as zero

    def value(self, trial: Trial, ceiling: float, frequencies: list[float]) -> Value:
        """The term at a gain that stabilizes the plant.

        A value that is known to be above `ceiling` may be `rejected` at once. `frequencies` is the
        term's to overwrite, and comes back at the next gain, as a start for finding its peaks.
        """
        raise NotImplementedError

    @property
    def cost(self) -> float:
        """Roughly the microseconds of a value with its pieces."""
        order = self.scenario.order
        return 300 + 1.5 * order**2 + 0.01 * order**3

    def poles(self, trial: Trial) -> Poles:
        """Those of the scenario, from a factorization that `value` needs anyway."""
        return trial.close(self.scenario).modes.poles

    def scaled(self, value: float) -> tuple[float, float]:
        """The value on the search's scale, and the derivative of that."""
        goal, _, minimized, limit = self.spec
        value += self.unit
        ratio = value * goal.importance if minimized else value * (1 + SLACK) / limit
        return math.log(ratio), 1 / value

    def unscaled(self, value: float) -> float:
        """Weight × value, from the search's scale."""
        return math.exp(value)

    def on_scale(self, pieces: Pieces, top: float, size: float = 1.0) -> Pieces:
        """From pieces of the goal's own value, in multiples of `size`. `top` is that value.

        The scale is linearized at the top, since a norm is closer to linear than its logarithm.
        """
        value, slope = self.scaled(top)
        values = value + slope * (size * pieces.values - top)
        return pieces.times(slope * size)._replace(values=values)


class EnergyTerm(Term):
    """An H2 norm or an LQ cost, which is smooth."""

    def poles(self, trial: Trial) -> Poles:
        return trial.close(self.scenario).schur.poles

    def value(self, trial: Trial, ceiling: float, frequencies: list[float]) -> Value:
        loop = trial.close(self.scenario)
        B, C, D = loop.system.B, loop.system.C, loop.system.D
        gramian = loop.schur.observability(C.T.dot(C))
        energy = float(np.vdot(B, gramian.dot(B)) + self.scenario.discrete * np.vdot(D, D))
        if not energy >= 0:
            return rejected()
        top = energy if isinstance(self.spec.goal, LQ) else math.sqrt(energy)

        def pieces() -> Pieces:
            gradient, hessian = derivatives.energy_derivatives(
                loop.ported, len(D), B.shape[1], loop.entries, loop.schur, loop.modes, gramian
            )
            if not isinstance(self.spec.goal, LQ):
                gradient /= 2 * (top or 1)
                hessian = (hessian / 2 - gradient[:, None] * gradient) / (top or 1)
            own = Pieces(
                np.array([top]),
                gradient[None],
                lambda share, _: share * hessian,
                loop.across_frequencies,
            )
            return self.on_scale(loop.with_errors(own), top)

        return Value(self.scaled(top)[0], pieces)


class PeakTerm(Term):
    """An H∞ norm. Its pieces are the large singular values at its peaks and between them."""

    @property
    def cost(self) -> float:
        order = self.scenario.order
        return 600 + 3 * order**2 + 0.01 * order**3

    def value(self, trial: Trial, ceiling: float, frequencies: list[float]) -> Value:
        loop, discrete = trial.close(self.scenario), self.scenario.discrete
        if measures.instability(loop.modes.poles, discrete) >= 0:  # as an opened loop can be
            return rejected()
        response = response_of(loop.system, loop.modes)
        grid = peaks.frequencies_near(loop.upper_poles).union(trial.suspects)
        known: dict[float, float] = {}

        def squared_gains(samples: list[float]) -> Matrix:
            values = peaks.squared_gains(response.at(peaks.points_at(samples, discrete)))
            known.update(zip(samples, values.tolist(), strict=True))
            return values

        limit = math.exp(min(ceiling - self.scaled(1.0)[0], 300)) * (1 + self.unit)
        samples = grid.union([share * old for old in frequencies for share in (0.98, 1.0, 1.02)])
        found = peaks.local_peaks(squared_gains, samples, LOWEST**2, _PEAK_TOLERANCE, limit**2)
        top = math.sqrt(found[0][1])
        if top > limit:
            return rejected(self.scaled(top)[0])
        inner = frequencies[:] = [at for at, _ in found if 0 < at < peaks.HIGHEST]

        def pieces() -> Pieces:
            high = (at for at in grid if known[at] >= (LOWEST * top) ** 2)
            samples = peaks.off_resonance(high, loop.upper_poles)
            for at in inner:
                offset = 0.05 * min(at, *(abs(pole - 1j * at) for pole in loop.upper_poles))
                samples += at - offset, at, at + offset
            responses = loop.responses(samples)
            own = derivatives.singular_value_pieces(responses, loop.entries, top, len(inner))
            return self.on_scale(
                loop.with_errors(own._replace(responses=loop.across_frequencies)), top, top
            )

        return Value(self.scaled(top)[0], pieces)


@dataclass(frozen=True, eq=False)
class PoleTerm(Term):
    """Its pieces are each pole's distance outside each region."""

    regions: Sequence[Gauge]

    @property
    def cost(self) -> float:
        order = self.scenario.order
        return 100 + 0.6 * order**2 + 0.005 * order**3

    def value(self, trial: Trial, ceiling: float, frequencies: list[float]) -> Value:
        top, pieces = pole_distances(trial.close(self.scenario), self.regions)
        return Value(self.scaled(top)[0], lambda: self.on_scale(pieces(), top))

    def scaled(self, value: float) -> tuple[float, float]:
        goal, _, minimized, limit = self.spec
        if not minimized:
            return (value - limit) / self.unit + SLACK, 1 / self.unit
        if not self._is_negative:
            value += 1e-4 * self.unit
            return math.log(value * goal.importance), 1 / value
        return (-math.log(-goal.importance * value), -1 / value) if value < 0 else (math.inf, 0)

    def unscaled(self, value: float) -> float:
        return -math.exp(-value) if self._is_negative else math.exp(value)

    @property
    def _is_negative(self) -> bool:
        return isinstance(self.spec.goal, Abscissa) and not self.scenario.discrete


def pole_distances(loop: ClosedLoop, regions: Sequence[Gauge], most: int = 8) -> Value:
    """How far the worst pole is outside the regions. The next few are pieces too."""
    poles = loop.modes.poles
    distances = np.array([region.distance(poles) for region in regions])

    def pieces() -> Pieces:
        upper = np.where(poles.imag < 0, -math.inf, distances).ravel()  # a pair counts once
        worst = (-upper).argsort()[:most]
        worst = worst[upper[worst] > -math.inf]
        region, which = np.divmod(worst, len(poles))
        pairs = [(regions[r], pole) for r, pole in zip(region, poles[which].tolist(), strict=True)]
        normals = np.array([edge.normal(pole) for edge, pole in pairs])
        bends = np.array([_bend(edge, pole) for edge, pole in pairs])
        outputs, inputs = loop.system.D.shape
        rows, columns = loop.entries
        entries = derivatives.Entries(rows + inputs, columns + outputs)
        own = derivatives.pole_pieces(
            loop.ported, entries, loop.modes, which, normals, bends, upper[worst]
        )
        return loop.with_errors(own)

    return Value(float(distances.max()), pieces)


def _bend(edge: Gauge, pole: complex) -> float:
    return 1 / (abs(pole - edge.center) or math.inf) if isinstance(edge, Disk) else 0.0
