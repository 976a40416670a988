"""The free coefficients of a problem, and their limits."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from certune.equations.blocks.wiring import GainMap, PIDWiring
from certune.model.diagram.open_loop import as_diagram, open_loop
from certune.model.diagram.template import gain_template
from certune.model.diagram.tunables import DiagramWiring
from certune.model.goals.norms import H2
from certune.model.problem import Problem
from certune.numerics.arrays import Mask, Matrix
from certune.search.sizes import Sizes


@dataclass(frozen=True, eq=False)
class Space:
    """Maps the coefficients to the gain on the augmented plant."""

    wiring: GainMap
    mask: Mask  # the entries of the gain that can be nonzero
    free: Mask  # those that are coefficients: the others follow from the tunable numbers
    slots: np.ndarray  # for each free entry, its coefficient; a PID's filters share one
    lower: Matrix
    upper: Matrix
    filters: np.ndarray  # the coefficients that are 1/(filter + period), and so must be positive
    sizes: Sizes

    @classmethod
    def of(cls, problem: Problem) -> Self:
        wiring, mask = gain_template(problem)
        mask, whole = mask & ~_feedthrough_entries(problem, wiring, mask), as_diagram(wiring)
        mask[whole.numbers] = mask[whole.derived] = True
        lower, upper = np.zeros((2, *mask.shape))
        labels, filters = np.arange(mask.size).reshape(mask.shape), []
        for block in problem.diagram.tunable_blocks:
            place, own = whole.places[block.name], whole.blocks[block.name]
            lower[place], upper[place] = block.structure.gain_limits(block.ports)
            if isinstance(own, PIDWiring) and own.tuned_filters:
                last = (np.arange(-own.tuned_filters, 0),) * 2
                filters.append(labels[place][last][0])
                labels[place][last] = filters[-1]
                lower[place][last] = lower[place][-1, -1]
        lower[whole.numbers] = [each.lower for each in problem.diagram.tunables]
        upper[whole.numbers] = [each.upper for each in problem.diagram.tunables]
        free = mask.copy()
        free[whole.derived] = False
        kept, slots = np.unique(labels[free], return_inverse=True)
        limits = lower.ravel()[kept], upper.ravel()[kept]
        return cls(
            wiring, mask, free, slots, *limits, np.searchsorted(kept, filters), Sizes.of(problem)
        )

    @property
    def whole(self) -> DiagramWiring:
        return self.sizes.wiring

    @property
    def period(self) -> float:
        return self.sizes.period

    @property
    def speeds(self) -> Matrix:
        """Frequencies across the plant's band; per sample in discrete time."""
        return self.sizes.speeds

    @property
    def size(self) -> int:
        return len(self.lower)

    @cached_property
    def entry_count(self) -> int:
        """Of the gain's entries that can be nonzero."""
        return int(self.mask.sum())

    @cached_property
    def speed(self) -> float:
        return float(self.speeds[len(self.speeds) // 2])

    def gain(self, coefficients: Matrix) -> Matrix:
        """A stack of coefficients gives a stack of gains."""
        gain = np.zeros((*coefficients.shape[:-1], *self.mask.shape))
        gain[..., self.free] = coefficients[..., self.slots]
        return self.whole.complete(gain) if self.whole.monomials else gain

    def jacobian(self, coefficients: Matrix) -> Matrix:
        """The derivative of ``gain[mask]``, by entry and coefficient. Tunable numbers are last."""
        own = np.eye(self.size).take(self.slots, 0)
        if not self.whole.monomials:
            return own
        derived, numbers = (
            np.zeros((len(self.whole.monomials), self.size)),
            len(self.whole.tunables),
        )
        derived[:, -numbers:] = self.whole.slopes(coefficients[-numbers:])
        return np.vstack([own, derived])

    def hessian(self, coefficients: Matrix, gradient: Matrix) -> Matrix | float:
        """The second derivative of ``gradient @ gain[mask]`` in the coefficients."""
        whole = self.whole
        if not whole.monomials:
            return 0.0
        count, weights = len(whole.tunables), gradient[-len(whole.monomials) :]
        steps, hessian = np.eye(count, dtype=int), np.zeros((self.size, self.size))
        once = whole.powers[:, None] - steps
        twice = np.prod(coefficients[-count:] ** np.maximum(once[:, :, None] - steps, 0), axis=3)
        hessian[-count:, -count:] = np.tensordot(
            weights, whole.powers[:, :, None] * once * twice, 1
        )
        return hessian

    def entries(self, gain: Matrix) -> Matrix:
        entries = np.zeros((*gain.shape[:-2], self.size))
        entries[..., self.slots] = gain[..., self.free]
        return entries

    def nearest(self, gain: Matrix) -> Matrix:
        """The nearest gain of the structure that keeps the limits."""
        return self.gain(self.clipped(self.entries(gain)))

    def start(self, gain: Matrix, sizes: Matrix) -> tuple[Matrix, Matrix]:
        """The coefficients of the nearest gain within the limits, and the sizes of first steps."""
        steps = np.minimum(np.abs(self.entries(sizes)), self.upper - self.lower)
        return self.clipped(self.entries(gain)), steps

    def clipped(self, coefficients: Matrix) -> Matrix:
        return np.asarray(np.minimum(np.maximum(coefficients, self.lower), self.upper))

    @cached_property
    def is_limited(self) -> bool:
        return bool(np.isfinite([self.lower, self.upper]).any())

    @cached_property
    def largest_typical(self) -> Matrix:
        typical = [np.abs(self.sizes.typical(index)) for index in range(len(self.speeds))]
        forced = np.abs(np.clip(0, self.lower, self.upper))
        return np.asarray(np.maximum(self.entries(np.max(typical, axis=0)), forced + 1e-300))


def _feedthrough_entries(problem: Problem, wiring: GainMap, mask: Mask) -> Mask:
    """The entries that would take w straight to z, and so make a continuous H2 norm infinite."""
    entries = np.zeros_like(mask)
    for spec in problem.goals:
        if isinstance(spec.goal, H2) and not problem.plant.dt:
            loop = open_loop(problem, spec.goal, wiring, mask)
            felt = loop.reaches("controls", "z").any(axis=0)
            noisy = loop.reaches("w", "measurements").any(axis=1)
            # Noise also comes round through D, or a filter, by way of entries that stay free.
            onward = loop.reaches("controls", "measurements")
            for _ in range(len(mask)):
                noisy = noisy | (onward @ ((mask & ~np.outer(felt, noisy)) @ noisy))
            entries |= np.outer(felt, noisy)
    return entries
