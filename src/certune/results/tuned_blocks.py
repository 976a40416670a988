"""Each tuned block of a diagram as a system in doubles."""

from dataclasses import replace

from certune.algebra.polynomial import ONE
from certune.equations.controllers import BlockController, LinearController, Tuning
from certune.model.blocks.pid import PID2
from certune.model.diagram.blocks import FixedBlock, TunableBlock
from certune.model.diagram.connect import setpoint_weights, with_setpoints
from certune.model.diagram.diagram import Diagram
from certune.model.diagram.loop import closed_loop
from certune.model.goals.norms import Hinf
from certune.model.problem import Problem


def block_values(diagram: Diagram, tuning: Tuning) -> dict[str, BlockController]:
    """The tunable blocks as they are, and the blocks with tunable numbers in state space."""
    return {
        block.name: tuning.blocks.get(block.name) or state_space(diagram, block, tuning)
        for block in diagram.tuned_blocks
    }


def state_space(
    diagram: Diagram, block: FixedBlock | TunableBlock, tuning: Tuning
) -> LinearController:
    """From the block's inputs, as they were written, to its outputs. Up to rounding.

    An ideal derivative has no such form, and raises `InputError`. A schedule is taken at the
    nominal operating point.
    """
    tuning = tuning.at({each.name: each.nominal for each in diagram.parameters})
    names = tuple(f"input {index}" for index in range(len(diagram.texts[block.name])))
    alone = replace(block, inputs=tuple({name: ONE} for name in names))
    if isinstance(alone, TunableBlock):
        if isinstance(alone.structure, PID2):
            alone.inputs = with_setpoints(
                alone.inputs, setpoint_weights(block.name, alone.structure)
            )
        alone.structure = replace(
            alone.structure, tolerance=None, schedule=None, sample_time=None, computing_delay=None
        )
    dt = block.ports.dt if isinstance(block, TunableBlock) else diagram.dt
    own = Tuning({n: each for n, each in tuning.blocks.items() if n == block.name}, tuning.tunable)
    problem = Problem(Diagram((alone,), names, {}, dt, diagram.parameters, diagram.tunables))
    loop = closed_loop(problem, Hinf(outputs=block.outputs), own)
    system = loop.at(loop.set.nominal())
    return LinearController(system.A, system.B, system.C, system.D)
