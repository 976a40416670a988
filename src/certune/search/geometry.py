"""How long a step in the gain is, and how it should curve, as the closed loop feels it.

A change Δ in the gain changes the map from w to z by ``zu Q yw``, with ``Q = Δ + Q yu Δ``. Where
gains are high, the last term makes valleys narrow and curved: a gain may have to keep a low rank to
many digits. So a step is taken as Q, which keeps the closed loop on a straight line. No Δ does that
at every frequency, so Δ is a least-squares fit.
"""

from functools import cached_property

import numpy as np

from certune.numerics.arrays import ComplexMatrix, Matrix
from certune.systems.loops import Entries, Responses


class LoopGeometry:
    """Sums are means over the frequencies, and zw counts relative to its peak.

    Parameters
    ----------
    jacobian : ndarray
        Of the gain's free entries, in the coordinates of a step.
    stiffness : ndarray
        A metric in which Δ should stay near Q, where the loop does not care.
    """

    def __init__(
        self, responses: Responses, entries: Entries, jacobian: Matrix, stiffness: Matrix
    ) -> None:
        zw, zu, yw, self._yu = responses
        peak = np.linalg.norm(zw, axis=(1, 2)).max() or 1.0
        self._pushes, self._sights = zu.conj().mT @ zu / (peak**2 * len(zw)), yw.conj() @ yw.mT
        self._entries, self._jacobian, self._stiffness = entries, jacobian, stiffness

    def metric(self) -> Matrix:
        """In the entries: the mean square of what a step changes in zw, and in the loop itself.

        Each u and y counts by its effect on z or from w, so no unit matters.
        """
        yu, (count, measurements, controls) = self._yu, self._yu.shape
        push, sight = (each.diagonal(0, 1, 2).real for each in (self._pushes, self._sights))
        push, sight = (size + (1e-4 * size.max(axis=0) + 1e-200) for size in (push, sight))
        at_controls = yu.conj() @ (yu.mT / push[:, :, None])
        at_measurements = yu.conj().mT @ (yu / sight[:, :, None])
        by_control = push[:, :, None] * np.eye(controls), at_measurements
        by_measurement = at_controls, sight[:, :, None] * np.eye(measurements)
        in_loop = self._form(np.concatenate(by_control), np.concatenate(by_measurement))
        return np.asarray(self._in_output + in_loop / count)

    def retraction(self, step: Matrix) -> Matrix:
        """The Δ for which Q is nearest to the step."""
        onward = self._form(self._pushes @ (self._gain(step) @ self._yu), self._sights)
        onward = self._in_steps(onward)
        return np.asarray(step - np.linalg.solve(self._normal + onward, onward.dot(step)))

    def hessian(self, gradient: Matrix) -> Matrix:
        """What the retraction adds to the Hessian of a function with this gradient."""
        rows, columns = self._entries
        dual = self._gain(np.asarray(np.linalg.solve(self._normal, gradient), float))
        products = _products(self._sights.mT @ dual.T @ self._pushes, self._yu)
        pairs = columns[:, None] * len(dual) + rows
        half = self._in_steps(products[pairs.T, pairs])
        return np.asarray(-(half + half.T))

    @cached_property
    def _in_output(self) -> Matrix:
        return self._form(self._pushes, self._sights)

    @cached_property
    def _normal(self) -> Matrix:
        """The matrix of the fit's normal equations."""
        own = self._in_steps(self._in_output)
        return np.asarray(own + np.diag(1e-13 * own.diagonal()) + self._stiffness)

    def _form(self, by_control: ComplexMatrix, by_measurement: ComplexMatrix) -> Matrix:
        """The sum of their Kronecker products, for the free entries."""
        (rows, columns), (_, measurements, controls) = self._entries, self._yu.shape
        places = rows[:, None] * controls + rows, columns[:, None] * measurements + columns
        return np.asarray(_products(by_control, by_measurement)[places])

    def _in_steps(self, form: Matrix) -> Matrix:
        return np.asarray(self._jacobian.T.dot(form).dot(self._jacobian))

    def _gain(self, step: Matrix) -> Matrix:
        gain = np.zeros(self._yu.shape[:0:-1])
        gain[self._entries] = self._jacobian.dot(step)
        return gain


def _products(left: ComplexMatrix, right: ComplexMatrix) -> Matrix:
    """Every entry of one matrix times every entry of the other, summed over two stacks."""
    return np.asarray(left.reshape(len(left), -1).T.dot(right.reshape(len(right), -1)).real)
