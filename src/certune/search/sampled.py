"""Tune sampled blocks by way of continuous ones behind a delay, corrected by the sampled loop.

A hold is close to a delay of half a sample, and Tustin's rule then gives the discrete controller.
What that misses is measured on the sampled loop, and taken out of the next round's limits.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from certune.algebra.polynomial import ONE
from certune.analysis.samples import sample_points
from certune.analysis.worst_case.refute import refute
from certune.analysis.worst_case.sampled import sampled_value
from certune.equations.controllers import (
    PID_TERMS,
    BlockController,
    Controller,
    LinearController,
    PIDController,
    Tuning,
)
from certune.equations.interconnection import DiagramBlock
from certune.errors import InputError
from certune.model.blocks.pid import PID
from certune.model.diagram.blocks import FixedBlock, TunableBlock
from certune.model.plant.plant import Plant
from certune.model.problem import Problem
from certune.results.sampled import sampled_goal
from certune.runtime import Run
from certune.search.search import Search
from certune.systems.sampling import tustin

_ROUNDS = 6
_CLOSE = 3e-3  # to a limit, as a share of it


def sampled_design(
    problem: Problem, effort: float, room: float, run: Run
) -> tuple[Controller, Search]:
    """Each requirement is met with this share of `room`, which the proof's enclosures need."""
    diagram = copy(problem.diagram)
    diagram.blocks = tuple(each for block in diagram.blocks for each in _behind_delay(block))
    specs = [spec for spec in problem.goals if spec.key.startswith("require")]
    limits, before = [spec.limit / (1 + room) for spec in specs], None
    for _ in range(_ROUNDS):
        require = [s.goal.with_limit(at) or s.goal for s, at in zip(specs, limits, strict=True)]
        search = Search.of(Problem(diagram, None, problem.minimize, require), effort, run)
        if before:
            search.start_from([before[0]], before[1])
        found, refutation = search.go_on(run)
        before, controller = (found, search.places), _discrete(problem, found)
        if not search.succeeded or run.clock.expired():
            break
        rows = (refutation or refute(search.problem, found, run)).rows()[len(problem.minimize) :]
        is_settled = True
        for index, (spec, row) in enumerate(zip(specs, rows, strict=False)):
            if spec.goal.measure != "peak" or not row.worst:
                continue
            loops = (sampled_goal(problem, controller, part) for part in spec.goal.parts())
            value = max(
                sampled_value(each, point)
                for each in loops
                for point in (each.plant.set.locate(row.at), *sample_points(each.plant)[:9])
            )
            wanted = spec.limit / (1 + room) * np.clip(row.worst / value, 0.5, 2)
            binds = row.worst > (1 - 3 * _CLOSE) * min(wanted, limits[index])
            is_settled &= not binds or abs(wanted / limits[index] - 1) < _CLOSE
            limits[index] = float(wanted)
        if is_settled:
            break
    return controller, search


def _behind_delay(block: DiagramBlock) -> list[DiagramBlock]:
    if not isinstance(block, TunableBlock):
        return [block]
    structure, period = block.structure, block.ports.period
    if isinstance(structure, PID):
        # Tustin's rule takes half a sample off the filter.
        shortest, longest = structure.limits("filter")
        lag = None if structure.filter is None else structure.filter + period / 2
        tuned = {"filter": (shortest + period / 2, longest + period / 2)}
        bounds = {**(structure.bounds or {}), **(tuned if "filter" in structure.tuned() else {})}
        structure = replace(structure, filter=lag, bounds=bounds or None)
    elif structure.kind != "gain":
        free = structure.patterns(block.ports)
        is_proper = "num" not in free or len(free["num"]) > len(free["den"])
        if (
            structure.bounds
            or structure.max_gain
            or not (is_proper and all(map(np.all, free.values())))
        ):
            raise InputError(
                f"{block.name}: a sampled {structure.kind} block is tuned only with all of its "
                "coefficients free. Remove its bounds, masks and forced zeros."
            )
    names = tuple(f"{block.name} sample[{index}]" for index in range(len(block.inputs)))
    delay, identity = period * (0.5 + bool(structure.computing_delay)), np.eye(len(names))
    entries = np.where(identity, f"exp(-{delay!r}*s)", "0").tolist()
    return [
        FixedBlock(
            f"{block.name} hold", Plant.from_system({"transfer": entries}), block.inputs, names
        ),
        replace(
            block,
            inputs=tuple({name: ONE} for name in names),
            structure=replace(structure, sample_time=None, computing_delay=None),
            ports=block.ports._replace(dt=0),
            initial=None,
        ),
    ]


def _discrete(problem: Problem, found: Controller) -> Controller:
    tuning = problem.diagram.tuning(found)
    blocks = {b.name: _by_tustin(b, tuning.blocks[b.name]) for b in problem.diagram.tunable_blocks}
    is_diagram = problem.diagram is problem.plant
    return Tuning(blocks, tuning.tunable) if is_diagram else next(iter(blocks.values()))


def _by_tustin(block: TunableBlock, own: BlockController) -> BlockController:
    period, allowed = block.ports.period, block.structure.on(block.ports)
    if isinstance(own, PIDController):
        gains = own.Kp + own.Ki * period / 2, own.Ki, own.Kd
        rounded = np.vectorize(lambda x: float(f"{x:.6g}"), [float])
        Kp, Ki, Kd = (
            np.clip(rounded(each), *allowed.ranges[term]) * allowed.free[term]
            for term, each in zip(PID_TERMS, gains, strict=True)
        )
        lag = np.clip(rounded(own.filter - period / 2), *allowed.ranges["filter"])
        return PIDController(Kp, Ki, Kd, float(allowed.filter or lag), own.sign)
    system = tustin(own.system(0), period)
    if not (companion := allowed.companion(own.sign)):
        return LinearController(system.A, system.B, system.C, system.D, own.sign)
    den = np.poly(system.A)
    num = np.poly(system.A - system.B @ system.C) + (system.D.item() - 1) * den
    return companion.controller(np.array([num[::-1], [*-den[:0:-1], 0]]))
