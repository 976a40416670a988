"""The loops of a problem whose tunable blocks are sampled."""

from certune.equations.controllers import Controller
from certune.equations.digital import Sampled
from certune.equations.weighting import without_integrators
from certune.errors import InputError
from certune.model.diagram.cut import Cut
from certune.model.diagram.loop import Loop
from certune.model.goals.goals import Goal, Peak, Stability
from certune.model.problem import Problem
from certune.results.law import law_of


def sampled_goal(problem: Problem, controller: Controller, goal: Goal) -> Sampled[Loop]:
    """Under the very coefficients that `export` writes. What has no proof is refused by name."""
    blocks = problem.diagram.tunable_blocks
    clocks = {(b.structure.sample_time, bool(b.structure.computing_delay)) for b in blocks}
    causes = {
        "blocks that differ in sample_time or computing_delay": len(clocks) > 1,
        f"the goal '{goal.name}'": not isinstance(goal, Peak | Stability),
        "a schedule": problem.bases,
        "a tolerance": problem.tolerance,
        "a parameter with a rate": problem.uncertainty().moving,
        "a function of a parameter that is not rational": problem.diagram.has_functions,
    }
    for cause in (cause for cause, applies in causes.items() if applies):
        raise InputError(
            f"a sampled controller cannot be proved with {cause}. Remove that, or tune in "
            "continuous time and sample on export."
        )
    cut = Cut.of(problem, problem.diagram.tuning(controller), [block.name for block in blocks])
    if cause := cut.obstacle(goal):
        raise InputError(f"it has no meaning for the sampled loop, since {cause}.")
    plant, period = cut.plant(goal), blocks[0].ports.period
    lowest = (plant.band or (0, 0))[0]
    if not lowest and any(without_integrators(e, False)[1] for e in cut.sampled_weights(goal)):
        raise InputError(
            "its weight integrates, which a sampled loop's proof cannot cancel. Leave out the "
            f"lowest frequencies, as with band = [{1e-5 / period:.1g}, inf]."
        )
    code = law_of(cut, period).digital(cut, period, bool(blocks[0].structure.computing_delay))
    return Sampled(plant, cut.seen_by(goal, code), cut.weight(goal, period, lowest))
