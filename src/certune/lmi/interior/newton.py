"""Newton directions from a point of the path, and how far they can be followed."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from certune.lmi.expression import Array
from certune.lmi.interior.cone import Cone
from certune.lmi.interior.schur import Schur

REFINEMENTS = 10
ACCURACY = 1e-6
"""Refinement ends when the squared error of a direction is this fraction of the mean gap."""


class NewtonDirection(NamedTuple):
    """A direction, with the changes of each cone in its scaled coordinates."""

    dx: Array
    dS: list[Array]
    dZ: list[Array]


class PrimalDualPoint:
    """Unknowns ``x``, with slacks ``S`` and multipliers ``Z`` that need not match them yet.

    Attributes
    ----------
    values : list of ndarray
        The constraints ``F₀ + A(x)``.
    gap : float
        ``⟨S, Z⟩``.
    prices : ndarray
        ``A*(Z)``, which equals the cost vector at a dual feasible point.
    """

    def __init__(self, x: Array, cones: list[Cone]) -> None:
        self.x, self.cones = x, cones
        self.values = [cone.batch.constant + cone.batch.apply(x) for cone in cones]
        self.gap = inner([cone.eigenvalues for cone in cones])
        self.prices = self._adjoint([cone.Lambda for cone in cones])
        self._degree = sum(cone.eigenvalues.size for cone in cones)
        self._residuals = [
            cone.G.mT @ value @ cone.G - cone.Lambda
            for cone, value in zip(cones, self.values, strict=True)
        ]

    def dual_value(self) -> float:
        """``−⟨F₀, Z⟩``."""
        Z: list[Array] = [cone.G @ cone.Lambda @ cone.G.mT for cone in self.cones]
        return -inner([cone.batch.constant for cone in self.cones], Z)

    def advanced(
        self, cost: Array, schur: Schur, corrections: int, least_centring: float
    ) -> tuple[PrimalDualPoint, float]:
        """Take a predictor-corrector step. Returns the new iterate and the primal step length.

        The correction is made up to `corrections` times, while that lengthens the step.
        The step aims at no less than `least_centring` times the present gap.
        """
        shortfall = cost - self.prices
        step = self._direction(schur, [-cone.Lambda for cone in self.cones], shortfall, 0)
        primal, dual = _lengths(map(Cone.predictor_rates, self.cones, step.dS), 1.0)
        # The centring and the distance kept from the boundary follow Toh, Todd and Tütüncü (1999).
        reach = min(primal, dual)
        ratio = min(abs(self._gap_after(step, primal, dual)) / self.gap, 1.0)
        centring = max(ratio ** max(1.0, 2 * reach**2), least_centring)
        fraction = 0.9 + 0.09 * reach
        centre = centring * self.gap / self._degree
        for attempt in range(corrections):
            targets = [
                cone.corrected_target(centre, dS, dZ)
                for cone, dS, dZ in zip(self.cones, step.dS, step.dZ, strict=True)
            ]
            corrected = self._direction(schur, targets, (1 - centring) * shortfall, REFINEMENTS)
            lengths = _lengths(map(Cone.rates, self.cones, corrected.dS, corrected.dZ), fraction)
            if attempt and min(lengths) <= min(primal, dual):
                break
            step, (primal, dual) = corrected, lengths
            if min(lengths) == 1.0:
                break
        cones = [
            cone.moved(primal * dS, dual * dZ)
            for cone, dS, dZ in zip(self.cones, step.dS, step.dZ, strict=True)
        ]
        return PrimalDualPoint(self.x + primal * step.dx, cones), primal

    def _direction(
        self, schur: Schur, targets: list[Array], price_change: Array, refinements: int
    ) -> NewtonDirection:
        """Solve ``dS = A(dx) + residual``, ``dS + dZ = target`` and ``A*(dZ) = price_change``.

        Conjugate gradients make up for the rounding and regularization in the factor.
        """
        dZ: list[Array] = list(map(np.subtract, targets, self._residuals))
        dx = search = np.zeros(len(self.x))
        negligible = ACCURACY * self.gap / self._degree
        previous = np.inf
        for attempt in range(1 + refinements):
            error = self._adjoint(dZ) - price_change
            correction = schur.solve(error)
            energy = float(error @ correction)
            if energy <= (negligible if attempt else 0.0):
                break
            search, previous = correction + energy / previous * search, energy
            images = [cone.scaled.apply(search) for cone in self.cones]
            curvature = inner(images)
            length = energy / max(curvature, 1e-6 * energy)
            dx = dx + length * search
            dZ = [change - length * image for change, image in zip(dZ, images, strict=True)]
            if abs(curvature - energy) <= negligible:  # the factor was as good as exact
                break
        return NewtonDirection(dx, list(map(np.subtract, targets, dZ)), dZ)

    def _gap_after(self, step: NewtonDirection, primal: float, dual: float) -> float:
        """The gap along a predictor, for which ``dS + dZ = −Λ``."""
        along = inner([cone.Lambda for cone in self.cones], step.dS)
        crossed = inner(step.dS, step.dZ)
        return (1 - dual) * self.gap + (primal - dual) * along + primal * dual * crossed

    def _adjoint(self, Z: list[Array]) -> Array:
        total = np.zeros(len(self.x))
        for cone, matrices in zip(self.cones, Z, strict=True):
            cone.scaled.add_adjoint(matrices, total)
        return total


def _lengths(rates: Iterable[tuple[float, float]], fraction: float) -> tuple[float, float]:
    """Primal and dual steps of at most 1, and at most `fraction` of the way to the boundary."""
    primal, dual = (fraction / max(fraction, *side) for side in zip(*rates, strict=True))
    return primal, dual


def inner(first: list[Array], second: list[Array] | None = None) -> float:
    """The inner product of two block diagonal matrices, or of one with itself."""
    return float(sum(map(np.vdot, first, second or first)))
