"""The method's options, what it covers, and the order of its phases."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from certune.errors import InputError
from certune.methods.base import Method, Proposal
from certune.methods.published.affine_loops import Freedom, affine_objection, families
from certune.methods.published.nominal_lyapunov import balanced
from certune.methods.published.polytope import Polytope
from certune.methods.published.spr_pair.channel import speed_of
from certune.methods.published.spr_pair.desired import (
    pair_with_desired,
    read_eigenvectors,
    read_poles,
)
from certune.methods.published.spr_pair.phases import Attempt, Phases, stability_channels
from certune.methods.published.spr_pair.search import Search
from certune.methods.published.spr_pair.vertex_controllers import read_gains, search_gains
from certune.model.blocks.wiring import LinearWiring
from certune.model.goals.goals import Abscissa, Goal, Poles, Stability
from certune.model.inputs import listed, positive, whole
from certune.model.problem import Problem
from certune.numerics.arrays import Matrix
from certune.runtime import Run

_MOST_VERTICES, _MOST_UNKNOWNS = 64, 4000


@dataclass(frozen=True, kw_only=True, eq=False)
class SPRPair(Method):
    """Karimi and Sadabadi: make every closed loop an SPR pair with one central matrix.

    The first central matrix comes from `poles` or `controllers`, or else from the problem's initial
    controller, or else from a controller that the default search finds for each vertex.

    Parameters
    ----------
    poles : list, optional
        The desired closed-loop poles, one for each state of plant and controller. Complex ones may
        be written like "-1+2j".
    eigenvectors : array_like, optional
        A column for each of `poles`, over the plant's states and then the controller's.
    controllers : list, optional
        One for each vertex, with the last parameter changing fastest.
    tolerance : float
        The relative progress per iteration at which to stop.
    iterations : int
        The most iterations, over all phases.
    """

    name: ClassVar[str] = "spr-pair"
    poles: Any = None
    eigenvectors: Any = None
    controllers: Any = None
    tolerance: float = 1e-3
    iterations: int = 100

    def __post_init__(self) -> None:
        if self.poles is None and self.eigenvectors is not None:
            raise InputError("eigenvectors needs poles. Give one pole for each column.")
        if self.poles is not None and self.controllers is not None:
            raise InputError("poles and controllers each give the central matrix. Keep one.")
        checked: dict[str, Any] = {
            "tolerance": positive(self.tolerance, "tolerance", below=1),
            "iterations": whole(self.iterations, "iterations", least=1),
        }
        if self.poles is not None:
            checked["poles"] = read_poles(self.poles)
        if self.eigenvectors is not None:
            checked["eigenvectors"] = read_eigenvectors(self.eigenvectors, checked["poles"])
        if self.controllers is not None:
            checked["controllers"] = tuple(listed(self.controllers))
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def objection(self, problem: Problem) -> str | None:
        if problem.plant.period:
            return "it needs continuous time"
        for goal, key, _, _ in problem.goals:
            if not _is_covered(goal):
                return f"it bounds peak gains and the poles' real parts, which {key} goes beyond"
        if reason := affine_objection(problem):
            return reason
        unknowns = 0
        for family in families(problem):
            if family.is_peak and (family.loop.size("w"), family.loop.size("z")) != (1, 1):
                return f"it needs one input and one output in {family.spec.key}"
            if len(family.points()) > _MOST_VERTICES:
                return f"it takes at most {_MOST_VERTICES} vertices"
            unknowns += (len(family.points()) + 3) * family.loop.order**2 // 2
        if unknowns > _MOST_UNKNOWNS:
            return f"its inequalities would have over {_MOST_UNKNOWNS} unknowns"
        return None

    def propose(self, problem: Problem, run: Run) -> Proposal:
        polytope = Polytope.of(problem)
        phases, wiring, limit = (
            Phases.of(problem, polytope),
            polytope.wiring,
            problem.structure.max_gain,
        )
        states = wiring.order if isinstance(wiring, LinearWiring) and not limit else 0
        search = Search(Freedom(polytope.mask, limit), states, self.tolerance, self.iterations, run)
        best = Attempt(None, None, "stability", (4, 0.0))
        for start in self._starts(problem, polytope, search):
            best = min(best, phases.design(search, start), key=lambda attempt: attempt.shortfall)
            if best.unmet is None or search.exhausted:
                break
        return Proposal(
            None if best.gain is None else polytope.controller(best.gain),
            best.unmet and _advice(best.unmet, search),
            best.bound,
            tuple(search.history),
            notes=tuple(search.notes),
        )

    def _starts(
        self, problem: Problem, polytope: Polytope, search: Search
    ) -> Iterator[Sequence[Matrix]]:
        """Each is one gain, or one for each vertex."""
        if self.poles is not None:
            yield from self._from_desired(problem, polytope, search)
        elif self.controllers is None and polytope.start is not None:
            yield [search.freedom.clip(polytope.start)]
        else:
            if self.controllers is None:
                gains = search_gains(problem, polytope, search.run.portion(0.5, searching=True))
            else:
                gains = read_gains(self.controllers, problem, polytope)
            if len(gains) > 1:
                yield gains
            # Controllers that are too unlike share no central matrix, but one of them may lead on.
            yield from ([search.freedom.clip(gain)] for gain in gains[::-1])

    def _from_desired(
        self, problem: Problem, polytope: Polytope, search: Search
    ) -> Iterator[list[Matrix]]:
        if len(self.poles) != polytope.loop.order:
            raise InputError(
                f"poles has {len(self.poles)} entries. Give one for each of the "
                f"{polytope.loop.order} states of the plant and the controller."
            )
        channels = stability_channels(problem)
        freedom, run = search.freedom, search.run
        step = pair_with_desired(channels, self.poles, self.eigenvectors, freedom, run)
        if step is None:
            return
        search.record(step.value, channels[0])
        if step.value < 0 and not problem.minimize:
            yield [step.gain]
        # A diagonal M leaves a controller's states unconnected, which no later step would undo.
        plant = balanced(polytope.nominal, step.gain, discrete=False)[0]
        for index in range(3):
            nudge = (
                10.0 ** (index - 2)
                * speed_of(plant.A)
                * freedom.random(plant, run.random(7, index))
            )
            yield [freedom.clip(step.gain + nudge)]


def _is_covered(goal: Goal) -> bool:
    if isinstance(goal, Poles):
        return not (goal.damping or goal.max_frequency or goal.disk)
    return goal.measure == "peak" or isinstance(goal, Stability | Abscissa)


def _advice(goal: str, search: Search) -> str:
    where = f"No central matrix led to a controller whose SPR pairs show '{goal}'."
    if search.exhausted:
        return f"{where} Allow more {'time' if search.run.clock.expired() else 'iterations'}."
    return f"{where} Try another controller.initial, a higher order, or the default method."
