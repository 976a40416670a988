"""From continuous to discrete time: Tustin's rule for the controller, a hold for the plant."""

import math

import numpy as np
from scipy.linalg import expm

from certune.errors import InputError
from certune.numerics.arrays import Matrix, root
from certune.systems.system import System


def tustin(system: System, period: float) -> System:
    identity, half = np.eye(system.order), system.A * period / 2
    try:
        inverse = np.linalg.inv(identity - half)
    except np.linalg.LinAlgError:
        raise InputError(
            f"The controller has a pole at 2/{period:g}, where Tustin's rule fails. Sample faster."
        ) from None
    B = inverse @ system.B * period
    return System.of(
        inverse @ (identity + half), B, system.C @ inverse, system.D + system.C @ B / 2, True
    )


def held(plant: System, controls: int, measurements: int, period: float, measure: str) -> System:
    """A plant from (w, u) to (z, y) whose inputs are held for each period.

    y is read just before u changes, so where u feeds through, the last u is kept as a state. With
    the `measure` "samples", z is then read with y. With "pulse" and "start", the squares of z add
    up to the integral of z'z, and w is a pulse of unit area or sets the initial state.
    """
    order, inputs = plant.order, plant.D.shape[1]
    w, u = slice(order, order + inputs - controls), slice(order + inputs - controls, None)
    motion = np.vstack([plant.matrix[:order], np.zeros((inputs, order + inputs))])
    z, y = np.vsplit(plant.matrix[order:].copy(), [len(plant.D) - measurements])
    if measure == "start":
        motion[:, w] = 0
    advance = expm(motion * period)[:order]
    if measure != "samples":
        z = root(_integral_of_squares(motion, z, period))
    matrix = np.vstack([advance, z, y])
    if measure == "start":
        matrix[:order, w] = plant.matrix[:order, w]
    elif measure == "pulse":
        matrix[:, w] /= period

    kept = np.arange(controls if y[:, u].any() else 0)
    last = np.zeros((len(matrix), len(kept)))
    early = slice(order if len(kept) and measure == "samples" else -measurements, None)
    last[early], matrix[early, u] = matrix[early, u][:, kept], 0
    matrix = np.hstack([matrix[:, :order], last, matrix[:, order:]])
    keep = np.eye(matrix.shape[1])[-controls:][kept]
    return System(np.vstack([matrix[:order], keep, matrix[order:]]), order + len(kept), True)


def _integral_of_squares(motion: Matrix, output: Matrix, period: float) -> Matrix:
    """``∫ e^(M't) C'C e^(Mt) dt`` (Van Loan, 1978), on a step so short that nothing overflows."""
    doublings = max(0, math.ceil(math.log2(np.linalg.norm(motion, 1) * period + 1e-300)))
    size, scale = len(motion), np.abs(output).max(initial=0) or 1.0
    weight = (output / scale).T @ (output / scale)
    both = np.block([[-motion.T, weight], [np.zeros_like(motion), motion]])
    exponential = expm(both * period / 2**doublings)
    advance = exponential[size:, size:]
    integral = advance.T @ exponential[:size, size:]
    for _ in range(doublings):
        integral, advance = integral + advance.T @ integral @ advance, advance @ advance
    return np.asarray(scale**2 * integral)
