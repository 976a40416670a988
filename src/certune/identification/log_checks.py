"""Find what makes a log unfit for a linear model, and name it."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from certune.errors import InputError
from certune.identification.model_error import STANDARD_ERRORS, estimate, sensitivities
from certune.identification.process_model import Experiment, Form, ProcessFit, first_fit, regress
from certune.model.plant.responses import Log
from certune.numerics.arrays import Mask, Matrix

_FEWEST_ROWS = 20
_MOST_ROWS = 10_000


def checked(log: Log) -> tuple[Log, list[str]]:
    """The log as it is fitted, and a sentence for each thing that was assumed of it."""
    (u, y), notes = log.names, []
    if len(np.unique(log.time)) < _FEWEST_ROWS:
        raise InputError(f"it has fewer than {_FEWEST_ROWS} different times. Log more often.")
    if not np.ptp(log.u) and log.before is None:
        raise InputError(
            f"the input {u} is {log.u[0]:g} in every row, so the log starts after its step or has "
            "none. Give the input before the first row, as in before = 0 (or --before 0)."
        )
    if not np.ptp(log.u) and log.before == log.u[0]:
        raise InputError(f"there is no excitation: {u} is {log.u[0]:g} throughout. Step it.")
    if not np.ptp(log.y):
        raise InputError(f"too little excitation: the output {y} never moves. Make a larger step.")
    first = 0 if log.before not in (None, log.u[0]) else int(np.argmax(log.u != log.u[0]))
    if len(log.time) - first < _FEWEST_ROWS // 2:
        raise InputError(f"it ends just after {u} first moves. Log until {y} has answered.")
    if not first:
        notes.append(f"{u} is taken to step from {log.before:g} at the first row, and from rest.")
    if _has_feedback(log):
        if log.setpoint is None or not np.ptp(log.setpoint):
            raise InputError(
                f"it was taken in closed loop ({u} follows {y}) and shows no change of the "
                "setpoint, so a fit could give the controller's inverse. Log a step in manual, or "
                "a step of the setpoint with its column SP."
            )
        notes.append("The loop was closed, and no load is taken to have come with the setpoint.")
    if (wild := _spikes(log.y)).any():
        notes.append(
            f"Spikes in {y} are left out: {wild.sum()} of {len(wild)} rows, the first after "
            f"{log.time[wild][0] - log.time[0]:g} s."
        )
        log = replace(
            log, y=np.where(wild, np.interp(log.time, log.time[~wild], log.y[~wild]), log.y)
        )
    log = _averaged(log)
    _refuse_saturated_output(log)
    return log, notes


def resolution(y: Matrix) -> float:
    """The step between the values that a sensor gives."""
    return float(np.diff(np.unique(y)).min())


def _averaged(log: Log) -> Log:
    """A long log with each run of rows as one. The input keeps its integral over time."""
    run = math.ceil(len(log.time) / _MOST_ROWS)
    if run == 1:
        return log
    starts = np.arange(0, len(log.time) - run, run)
    integral = np.r_[0, np.cumsum((log.u - log.u[0])[:-1] * np.diff(log.time))]
    u = log.u[0] + (integral[starts + run] - integral[starts]) / np.maximum(
        log.time[starts + run] - log.time[starts], 1e-300
    )
    constant = np.ptp(log.u[starts[:, None] + np.arange(run)], axis=1) == 0
    around = (starts[:, None] + np.arange(-(run // 2), run // 2 + 1)).clip(0)
    y = log.y[around].mean(axis=1)
    return replace(log, time=log.time[starts], u=np.where(constant, log.u[starts], u), y=y)


def _has_feedback(log: Log) -> bool:
    """Whether the output tells the input's next move better than the input's own past does."""
    if len(np.unique(log.u)) < 10:  # steps, or a relay, which excites the plant by itself
        return False
    u, y = (np.lib.stride_tricks.sliding_window_view(np.diff(x), 5).T for x in (log.u, log.y))
    target, errors = u[-1], []
    # The largest moves may be the setpoint's.
    usual = (np.abs(u) <= np.quantile(np.abs(target), 0.98)).all(axis=0)
    if np.count_nonzero(target[usual]) < 20:
        return False
    for rows in (u[:-1], np.vstack([u[:-1], y])):
        errors.append(
            np.std(target[usual] - regress(rows[:, usual], target[usual]) @ rows[:, usual])
        )
    return bool(errors[1] < 0.6 * errors[0] and errors[0] > 1e-3 * np.std(target[usual]))


def _spikes(y: Matrix) -> Mask:
    """Rows that are far from their neighbours on both sides, when those agree."""
    level = median_filter(y, 5, mode="mirror")
    usual = np.quantile(np.abs(np.diff(y)), 0.9) + resolution(y)
    wild = np.abs(y - level) > max(5 * usual, 0.1 * np.ptp(level))
    return np.asarray(wild & (wild.mean() < 0.05))


def _refuse_saturated_output(log: Log) -> None:
    """The output stays at an extreme, where a fit to the other rows would have gone beyond it."""
    for side, limit in ((1, log.y.max()), (-1, log.y.min())):
        stuck = log.y == limit
        # Rows before the first move, and those where the input moves, must stay.
        stuck &= np.logical_or.accumulate(~stuck) & (np.diff(log.u, prepend=log.u[0]) == 0)
        if stuck.mean() < 0.08 or (~stuck).sum() < _FEWEST_ROWS:
            continue
        free = replace(log, time=log.time[~stuck], u=log.u[~stuck], y=log.y[~stuck])
        if (
            not np.ptp(free.y)
            or (free.u == (free.u[0] if log.before is None else log.before)).all()
        ):
            continue
        fit, whole = first_fit(Experiment(free), Form(2), "offset"), Experiment(log)
        forced = fit.numerator @ whole.outputs(fit.steps(whole.grid - fit.delay))
        beyond = side * (fit.fitted[0] + forced[stuck] - limit)
        if np.median(beyond) > 0.05 * np.ptp(log.y) + 3 * np.std(fit.residuals) + resolution(log.y):
            raise InputError(
                f"the output {log.names[1]} saturates at {limit:g}, from "
                f"{log.time[stuck][0] - log.time[0]:g} s on. Make a smaller step, or cut that."
            )


def gain_factors(fit: ProcessFit) -> tuple[float, float]:
    """The least and the greatest gain in parts of the input's range, as factors of the fit's."""
    experiment = fit.experiment
    u, levels = experiment.log.u, np.unique(np.r_[experiment.log.u, experiment.rest])
    edges = levels if len(levels) <= 7 else np.linspace(levels[0], levels[-1], 5)
    if len(edges) < 3:
        return 1.0, 1.0
    step = fit.numerator @ fit.steps(experiment.grid - fit.delay)
    rows = [
        experiment.outputs(step[None], experiment.moves_of(u.clip(*ends) - rest.clip(*ends)))[0]
        for rest in [np.float64(experiment.rest)]
        for ends in pairwise(edges)
    ]  # fmt: skip
    slopes = sensitivities(fit, np.ones(1))[0][1:]
    effects = np.eye(len(rows) + len(slopes), len(rows))
    change, deviation = estimate(fit, np.vstack([rows, slopes]), effects)
    highest, lowest = (1 + change.real + side * STANDARD_ERRORS * deviation for side in (1, -1))
    weakest = int(highest.argmin())
    if highest[weakest] < 0.25 * lowest.max():
        raise InputError(
            f"the actuator saturates or has a dead band: {experiment.log.names[1]} hardly answers "
            f"to {experiment.log.names[0]} between {edges[weakest]:g} and {edges[weakest + 1]:g}. "
            "Keep the test out of that range."
        )
    return min(1.0, highest.min()), max(1.0, lowest.max())
