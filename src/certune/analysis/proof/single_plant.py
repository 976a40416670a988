"""Lyapunov matrices for one plant, from Lyapunov and Riccati equations instead of an LMI solver."""

import numpy as np

from certune.analysis.proof.conditioning import Coordinates, hurwitz_form
from certune.numerics import regions
from certune.numerics.arrays import Matrix
from certune.results.certificate import Leaf
from certune.systems.lyapunov import SchurForm, bounded_real
from certune.systems.norms import peak_gain
from certune.systems.scaling import floored
from certune.systems.system import System
from certune.verify.inequalities import inequalities

_SPENT = 0.7  # the share of the room below the level that goes into making inequalities strict


def solve_directly(coordinates: Coordinates, region: regions.Region, level: float) -> Leaf:
    """A candidate for the checker. Raises LinAlgError where there is none."""
    loop, center = coordinates.loop, coordinates.center()
    system = hurwitz_form(center, region)
    energies = np.zeros((0, 0, 0))
    if not regions.is_plain(region):
        modes = np.linalg.inv(np.linalg.eig(center.A).eigenvectors)
        P = (modes.conj().T @ modes).real  # makes A normal, which suits every single region
    elif loop.goal.measure == "poles":
        P = SchurForm(system.A).observability(np.diag(np.abs(system.A).max(axis=1)))
    elif loop.goal.measure == "peak" and not system.B.any():
        ample = 2 / (1 - np.linalg.norm(system.D / level, 2) ** 2)
        P = SchurForm(system.A).observability(ample * floored(system.C.T @ system.C, 1.0))
    elif loop.goal.measure == "peak":
        P = _for_peak(system, level, _excitation(coordinates, region))
    else:
        direct = loop.discrete * center.D.T @ center.D
        budget = (level if loop.initial is not None else level**2) - np.trace(direct)
        P = _for_energy(system, center.B, budget, _excitation(coordinates, region))
        if loop.initial is None:
            spent = center.B.T @ P @ center.B + direct
            spent = (spent + spent.T) / 2
            energies = (
                spent + (level**2 - np.trace(spent)) / (2 * len(spent)) * np.eye(len(spent))
            )[None]
    forms = inequalities(loop, coordinates.signals, region)
    return Leaf(
        coordinates.states,
        coordinates.residuals,
        ((P + P.T) / 2)[None],
        tuple(np.zeros(form.residuals.shape[:0:-1]) for form in forms),
        np.zeros((len(forms), 0)),
        energies,
    )


def _excitation(coordinates: Coordinates, region: regions.Region) -> Matrix:
    """``B B'``, made positive definite."""
    B = hurwitz_form(coordinates.excited(), region).B
    return floored(B @ B.T, 1e-9)


def _for_peak(system: System, level: float, excitation: Matrix) -> Matrix:
    """A Riccati solution for which the bounded-real inequality is strict in every state.

    It is that of the system with one more output, scaled to use the room below the level.
    """
    schur, B = SchurForm(system.A), system.B
    # Applying the Lyapunov operator twice weighs each mode by its squared resonance.
    resonance = schur.controllability(schur.controllability(excitation))
    sensor = _whitener(resonance)
    watched = System.of(system.A, B, sensor, np.zeros(B.shape), False)
    room = level**2 - peak_gain(system).value ** 2
    weight = _SPENT * room / max(peak_gain(watched, tolerance=1e-3).value ** 2, 1.0) / 2
    if not weight > 0:
        raise np.linalg.LinAlgError("The level is below the peak.")
    return bounded_real(system, np.sqrt(level**2 - _SPENT * room / 2), weight * sensor.T @ sensor)


def _for_energy(system: System, starts: Matrix, budget: float, excitation: Matrix) -> Matrix:
    """The observability Gramian, plus as much of a strict solution as the budget allows."""
    schur = SchurForm(system.A)
    least = schur.observability(system.C.T @ system.C)
    sensor = _whitener(schur.controllability(excitation))
    strict = schur.observability(sensor.T @ sensor)
    room = budget - np.vdot(starts, least @ starts)
    if not starts.any():  # strictness is free
        return np.asarray(2 * least + strict)
    cost = max(float(np.vdot(starts, strict @ starts)), 1.0)
    return np.asarray(least + _SPENT * room / cost * strict)


def _whitener(square: Matrix) -> Matrix:
    """An inverse square root, with small eigenvalues raised so that P stays well conditioned."""
    values, vectors = np.linalg.eigh(square)
    return np.asarray((vectors / np.sqrt(np.maximum(values, 1e-6 * values[-1]))).T)
