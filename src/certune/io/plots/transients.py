"""The response of each goal in time: sampled plants, the proved tube, and what was asked."""

import math
from contextlib import suppress
from functools import partial
from itertools import islice, product

import numpy as np
from matplotlib.axes import Axes

from certune.analysis.worst_case.in_time import step_response, transient_of
from certune.equations.transient import Transient
from certune.io.plots.family import Family, family_of
from certune.io.plots.panel import GREEN, Panel, short
from certune.measures.time_figures import driven_by
from certune.model.diagram.loop import Loop
from certune.model.goals.time import TIME, TimeGoal
from certune.numerics.arrays import Matrix
from certune.results.certificate import Proof
from certune.results.result import Result
from certune.systems.piecewise import Piecewise
from certune.systems.simulation import COARSE, trajectories
from certune.verify.rejection import Rejection, checking
from certune.verify.time.claims import cells_of, tubes_of

_MOST_PAIRS, _POINTS = 2, 400


def transient_panels(result: Result, proved: bool) -> list[Panel]:
    """Only if the result is `proved` is a tube drawn."""
    panels, unit = [], result.problem.plant.time_symbol
    rows = dict(zip((spec.key for spec in result.subject.goals), result.goals, strict=False))
    for index, spec in enumerate(result.subject.parts):
        if not isinstance(goal := spec.goal, TimeGoal) or spec.key not in rows:
            continue
        family = family_of(result, goal, rows[spec.key])
        loop, channel = family.loop, goal.channel(result.problem.diagram)
        steps = [step_response(loop, each, COARSE) for each in family.systems]
        proof = result.certificate.goals[index] if proved else None
        pairs = product(range(len(channel.outputs)), range(len(channel.inputs)))
        for place, (z, w) in enumerate(islice(pairs, _MOST_PAIRS) if any(steps) else ()):
            responses = [each and driven_by(transient_of(loop), each[z, w]) for each in steps]
            marks = [spec.limit * goal.name.endswith("time"), rows[spec.key].at.get(TIME, 0)]
            times = _times(loop, [each for each in responses if each], marks)
            tube = _tube(loop, proof, place, times) if proof else None
            draw = partial(_draw, family, times, responses, tube, spec.limit, unit)
            title = f"{goal.name}: {goal.signal} response of {short(channel.outputs[z])}"
            panels.append(Panel(title, family.caption, draw))
    return panels


def _times(loop: Loop, responses: list[Piecewise], marks: list[float]) -> Matrix:
    """Until the responses have settled, and beyond the times that the goal names."""
    transient = transient_of(loop)
    marks = [*marks, transient.window[0], *(t for t, _ in transient.lower + transient.upper)]
    for response in responses:
        times, values = (response - response.final).samples
        marks.append(times[np.abs(values) > 0.02 * np.abs(values).max()].max(initial=0))
    end = 1.3 * max(each for each in marks if math.isfinite(each)) or 1.0
    if loop.period:
        return loop.period * np.unique(np.linspace(0, end / loop.period + 1, _POINTS).round())
    return np.linspace(0, end, _POINTS)


def _tube(loop: Loop, proof: Proof, pair: int, times: Matrix) -> Matrix | None:
    """The lowest and the highest response that the proof allows."""
    sides = []
    with suppress(Rejection), checking():
        for cell, sweep in zip(loop.set.cells(), proof.transients, strict=False):
            assert sweep.anchor is not None
            tubes = tubes_of(loop, proof.decay, sweep.anchor.pade, trajectories)
            for found in cells_of(cell, sweep.tree):
                for tube in next(islice(tubes.on(*found), pair, None)):
                    at, middle = tube.times * (loop.period or 1), tube.values + tube.final.mid
                    sides += [np.interp(times, at, middle + s * tube.spread) for s in (-1, 1)]
        scaled = transient_of(loop).size * np.array(sides)
        return np.array([scaled.min(axis=0), scaled.max(axis=0)]) if sides else None
    return None


def _draw(
    family: Family,
    times: Matrix,
    responses: list[Piecewise | None],
    tube: Matrix | None,
    limit: float,
    unit: str,
    ax: Axes,
) -> None:
    style = "steps-post" if family.loop.discrete else "default"
    curves = np.array([each(times) if each else np.nan * times for each in responses])
    family.draw(ax, times, curves, stairs=family.loop.discrete)
    final = next(float(each.final) for each in responses if each)
    limits = _limits(transient_of(family.loop), limit, final, float(times[-1]))
    for index, line in enumerate(limits):
        ax.plot(*np.transpose(line), color=GREEN, lw=1.2, ls="--", label="asked" * (not index))
    ax.set(xlim=(0, times[-1]), ylim=ax.get_ylim(), xlabel=f"time ({unit})")
    for index, side in enumerate(() if tube is None else tube):
        ax.plot(times, side, "k", lw=0.7, drawstyle=style, label="proved tube" * (not index))


def _limits(goal: Transient, limit: float, final: float, end: float) -> list[list[Matrix]]:
    """Lines through points, for a response with this final value."""

    def levels(start: float, stop: float, *values: float) -> list[list[Matrix]]:
        lines = ([np.array([start, each]), np.array([stop, each])] for each in values)
        return [line for line in lines if np.isfinite(line).all()]

    match goal.kind:
        case "overshoot":
            return levels(0, end, final * (1 + limit))
        case "undershoot":
            return levels(0, end, -final * limit)
        case "peak":
            return levels(goal.window[0], min(goal.window[1], end), limit, -limit)
        case "settling-time":
            band = goal.level or goal.within * final
            return levels(limit if limit < math.inf else 0, end, final + band, final - band)
        case "rise-time":
            return levels(0, end, *(final * each for each in goal.limits))
    curves = (each for each in (goal.lower, goal.upper) if each)
    return [[*np.array([(0, each[0][1]), *each, (end, each[-1][1])])] for each in curves]
