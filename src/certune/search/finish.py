"""From the search's gain to the controller that is handed over: realized well, and rounded."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.linalg

from certune.equations.blocks.wiring import LinearWiring
from certune.equations.controllers import (
    BlockController,
    Controller,
    LinearController,
    PIDController,
    Tuning,
)
from certune.model.problem import Problem
from certune.numerics.arrays import Matrix
from certune.search.constants import ROUNDING_ALLOWANCE, SLACK
from certune.search.fragility import survived_error
from certune.search.merit import Merit, Stage
from certune.search.scenarios import Scenarios
from certune.systems.lyapunov import as_continuous
from certune.systems.scaling import diagonal_balance, gramian_balance, transformed
from certune.systems.system import System
from certune.verify.rejection import Rejection
from certune.verify.structure import check_structure

_DIGITS = 4, 5, 6, 7, 8, 10, 12


def least_fragile(scenarios: Scenarios, gain: Matrix) -> Matrix:
    """Each block of order 2 or more in the realization that survives the largest errors."""
    space, loops = scenarios.space, scenarios.loops[0]
    if loops.factors is not None:
        return gain  # it was tuned for errors in these very coefficients
    for name, wiring in space.whole.blocks.items():
        place = space.whole.places[name]
        if not isinstance(wiring, LinearWiring) or wiring.order < 2:
            continue
        survived = survived_error(loops, space.whole, gain)
        own = wiring.controller(gain[place])
        for system in _realizations(own.system(space.period)):
            other = gain.copy()
            other[place] = wiring.gain(replace(own, A=system.A, B=system.B, C=system.C))
            entries = space.entries(other)
            inside = np.all((space.lower <= entries) & (entries <= space.upper))
            if inside and not other[~space.mask].any():
                found = survived_error(loops, space.whole, other)
                gain, survived = (other, found) if found > 1.1 * survived else (gain, survived)
    return gain


def _realizations(system: System) -> Iterator[System]:
    """Modal, Schur and balanced forms. Whichever of them exist."""
    system = transformed(system, diagonal_balance(system))
    with suppress(np.linalg.LinAlgError, ValueError):
        blocks, basis = scipy.linalg.cdf2rdf(*np.linalg.eig(system.A))
        if np.linalg.cond(basis) < 1e5:
            modal = transformed(system, np.linalg.inv(basis))
            modal.A[:] = blocks
            yield transformed(modal, diagonal_balance(modal))
    with suppress(np.linalg.LinAlgError):
        continuous = as_continuous(system)
        poles = np.linalg.eigvals(continuous.A)
        shift = max(2 * poles.real.max(), 0) + 1e-3 * np.abs(poles).min()  # as Gramians need
        shifted = System.of(
            continuous.A - shift * np.eye(system.order), continuous.B, continuous.C, system.D, False
        )
        states = gramian_balance(shifted, 1e-10)[0]
        if np.linalg.cond(states) < 1e7:
            system = transformed(system, states)
            yield system
    triangle, basis = scipy.linalg.schur(system.A)
    triangular = transformed(system, basis.T)
    triangular.A[:] = triangle
    yield triangular


def rounded(problem: Problem, scenarios: Scenarios, stage: Stage, gain: Matrix) -> Controller:
    """With the fewest digits that cost next to nothing, and keep the requirements and limits."""
    space, merit = scenarios.space, Merit(scenarios, stage)
    exact = space.wiring.controller(gain)
    value, shortfall = merit.without_penalties(gain), merit.shortfall(gain)
    if stage == Stage.STABILIZE or not np.isfinite(value):
        return exact
    allowed = value + (ROUNDING_ALLOWANCE if stage == Stage.MINIMIZE else 0.01 * abs(value))
    for digits in _DIGITS:
        shorter = _to_digits(exact, digits)
        gain = space.wiring.gain(shorter)
        if (
            merit.without_penalties(gain) <= allowed
            and merit.shortfall(gain) <= max(shortfall, 0) + SLACK / 20
        ):
            with suppress(Rejection):
                check_structure(problem.exact, shorter)
                return shorter
    return exact


def _to_digits(controller: Controller, digits: int) -> Controller:
    def number(value: float) -> float:
        return float(f"{value:.{digits}g}")

    def block(own: BlockController) -> BlockController:
        def matrices(*given: Matrix) -> list[Matrix]:
            return [np.vectorize(number, [float])(each) for each in given]

        if isinstance(own, PIDController):
            Kp, Ki, Kd = matrices(own.Kp, own.Ki, own.Kd)
            return PIDController(Kp, Ki, Kd, number(own.filter), own.sign)
        A, B, C, D = matrices(own.A, own.B, own.C, own.D)
        return LinearController(A, B, C, D, own.sign)

    if not isinstance(controller, Tuning):
        return block(controller)
    blocks = {name: block(own) for name, own in controller.blocks.items()}
    return Tuning(blocks, {name: number(value) for name, value in controller.tunable.items()})
