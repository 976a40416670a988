"""How large an error in a controller's coefficients its loop survives: an estimate, not a proof."""

import math
from dataclasses import replace

import numpy as np

from certune.measures.poles import PoleDistance
from certune.model.diagram.tunables import DiagramWiring
from certune.numerics import regions
from certune.numerics.arrays import Matrix
from certune.systems.loops import OpenLoops

_LEAST, _HALVINGS = 1e-12, 4


def survived_error(loops: OpenLoops, wiring: DiagramWiring, gain: Matrix) -> float:
    """About the largest relative error in each coefficient at which all these loops stay stable.

    Each pole's gradient tells the errors' worst signs for it. A failure with such signs is real,
    but other signs or plants may fail sooner. The answer is at most 1.
    """
    survived, loops = 1.0, replace(loops, mask=np.ones(gain.shape, bool))
    try:
        for size, signs in _threats(loops, wiring, gain)[: 4 if loops.order < 50 else 1]:
            survived = _first_failure(loops, wiring, gain, signs, size, survived)
    except np.linalg.LinAlgError:
        return 0.0
    return survived


def _threats(loops: OpenLoops, wiring: DiagramWiring, gain: Matrix) -> list[tuple[float, Matrix]]:
    """For each pole, the error that takes it to the edge to first order, and its signs."""
    measure = PoleDistance([regions.stable(loops.period > 0)], most=64)
    pieces = measure.evaluate(loops.closed_by(gain), ceiling=-math.inf).pieces()
    threats = []
    for distance, gradient in zip(
        pieces.values, pieces.gradients.reshape(-1, *gain.shape), strict=True
    ):
        if wiring.monomials:
            gradient[wiring.numbers] = gradient[wiring.derived] @ wiring.slopes(
                gain[wiring.numbers]
            )
            gradient[wiring.derived] = 0
        effects = np.nan_to_num(gradient * gain)
        threats.append((-distance / (np.abs(effects).sum() + 1e-300), np.sign(effects)))
    return sorted(threats, key=lambda threat: threat[0])


def _first_failure(
    loops: OpenLoops,
    wiring: DiagramWiring,
    gain: Matrix,
    signs: Matrix,
    guess: float,
    most: float,
) -> float:
    """The largest stable error with these signs or their opposites, up to `most`."""

    def is_stable(error: float) -> bool:
        gains = wiring.complete(gain * (1 + error * np.array([signs, -signs])))
        return bool(loops.closed_by(gains).instability.max() < 0)

    low = high = min(max(guess, _LEAST), 0.999 * most)
    if is_stable(low):
        while low < 0.99 * most and is_stable(high := min(3 * low, 0.999 * most)):
            low = high
        if low == high:
            return most
    else:
        while not is_stable(low := high / 3):
            if (high := low) < _LEAST:
                return 0.0
    for _ in range(_HALVINGS):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if is_stable(middle) else (low, middle)
    return low
