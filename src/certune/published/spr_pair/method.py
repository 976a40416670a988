"""The method's options, what it covers, and the order of its phases."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from certune.errors import InputError
from certune.model.goals.goals import Goal, Stability
from certune.model.goals.poles import Abscissa, Poles
from certune.model.inputs import listed, positive, whole
from certune.numerics.arrays import Matrix
from certune.published.spr_pair.channel import speed_of
from certune.published.spr_pair.desired import (
    Complex,
    central_matrix,
    pair_with_desired,
    read_eigenvectors,
    read_poles,
)
from certune.published.spr_pair.iteration import SPRIteration
from certune.published.spr_pair.phases import PhaseResult, Phases, stability_channels
from certune.published.spr_pair.printed import from_central_matrix, from_controllers
from certune.published.spr_pair.vertex_controllers import (
    read_gains,
    search_gains,
)
from certune.published.toolkit.coverage import affine_objection
from certune.published.toolkit.feedback import StaticFeedback
from certune.published.toolkit.lyapunov import balanced
from certune.published.toolkit.method import GIVEN_START, PublishedMethod
from certune.published.toolkit.polytope import Polytope
from certune.runtime import Run
from certune.search.base import Proposal

_MOST_VERTICES, _MOST_UNKNOWNS = 64, 4000
_DESIRED = "the option poles"


@dataclass(frozen=True, kw_only=True, eq=False)
class SPRPair(PublishedMethod):
    """Karimi and Sadabadi (2013): make every closed loop an SPR pair with one central matrix.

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
    poles: Complex | None = None
    eigenvectors: Complex | None = None
    controllers: Sequence[object] | None = None
    tolerance: float = 1e-3
    iterations: int = 100

    def __post_init__(self) -> None:
        if self.poles is None and self.eigenvectors is not None:
            raise InputError("eigenvectors needs poles. Give one pole for each column.")
        if self.poles is not None and self.controllers is not None:
            raise InputError("poles and controllers each give the central matrix. Keep one.")
        super().__post_init__()
        self._set(
            tolerance=positive(self.tolerance, "tolerance", below=1),
            iterations=whole(self.iterations, "iterations", least=1),
        )
        if self.poles is not None:
            self._set(poles=read_poles(self.poles))
        if self.poles is not None and self.eigenvectors is not None:
            self._set(eigenvectors=read_eigenvectors(self.eigenvectors, self.poles))
        if self.controllers is not None:
            self._set(controllers=tuple(listed(self.controllers)))

    def own_objection(self, feedback: StaticFeedback) -> str | None:
        if feedback.period:
            return "it needs continuous time"
        for goal, key, _, _ in feedback.problem.goals:
            if not _is_covered(goal):
                return f"it bounds peak gains and the poles' real parts, which {key} goes beyond"
        if reason := affine_objection(feedback):
            return reason
        unknowns, polytopes = 0, feedback.polytopes()
        for polytope in polytopes:
            if polytope.is_peak and (polytope.loop.size("w"), polytope.loop.size("z")) != (1, 1):
                return f"it needs one input and one output in {polytope.spec.key}"
            if polytope.vertex_count > _MOST_VERTICES:
                return f"it takes at most {_MOST_VERTICES} vertices"
            unknowns += (polytope.vertex_count + 3) * polytope.loop.order**2 // 2
        if unknowns > _MOST_UNKNOWNS:
            return f"its inequalities would have over {_MOST_UNKNOWNS} unknowns"
        return _printed_objection(polytopes) if self.printed else None

    def design(self, feedback: StaticFeedback, run: Run) -> Proposal:
        if self.poles is not None and len(self.poles) != feedback.order:
            raise InputError(
                f"poles has {len(self.poles)} entries. Give one for each of the "
                f"{feedback.order} states of the plant and the controller."
            )
        states = 0 if feedback.gains.is_limited else feedback.controller_states
        iteration = SPRIteration(
            feedback.gains, states, feedback.controller_signal, self.tolerance, self.iterations, run
        )
        procedure = self._design_as_printed if self.printed else self._design_improved
        start, best = procedure(feedback, iteration)
        if feedback.start is not None and start != GIVEN_START:
            start += f", so {GIVEN_START} is not used"
        return Proposal(
            None if best.gain is None else feedback.controller(best.gain),
            best.unmet and _advice(best.unmet, iteration),
            best.bound,
            tuple(iteration.history),
            notes=tuple(iteration.notes),
            start=start,
        )

    def _design_improved(
        self, feedback: StaticFeedback, iteration: SPRIteration
    ) -> tuple[str, PhaseResult]:
        if self.poles is not None:
            start, starts = _DESIRED, self._from_desired(self.poles, feedback, iteration)
        else:
            start, gains = self._vertex_gains(feedback, iteration.run)
            # Controllers that are too unlike share no central matrix, but one of them may lead on.
            alone = ([feedback.gains.clip(gain)] for gain in gains[::-1])
            starts = iter([*[gains] * (len(gains) > 1), *alone])
        phases, best = Phases.of(feedback), PhaseResult(None, None, "stability", (4, 0.0))
        for gains in starts:
            best = min(best, phases.design(iteration, gains), key=lambda each: each.shortfall)
            if best.unmet is None or iteration.exhausted:
                break
        return start, best

    def _design_as_printed(
        self, feedback: StaticFeedback, iteration: SPRIteration
    ) -> tuple[str, PhaseResult]:
        if self.poles is None:
            start, gains = self._vertex_gains(feedback, iteration.run)
            return start, from_controllers(feedback, gains, iteration)
        M = central_matrix(self.poles, self.eigenvectors)
        return _DESIRED, from_central_matrix(feedback, M, iteration)

    def _vertex_gains(self, feedback: StaticFeedback, run: Run) -> tuple[str, list[Matrix]]:
        """Where they came from, and one gain or one for each vertex."""
        if self.controllers is not None:
            return "the option controllers", read_gains(self.controllers, feedback)
        if feedback.start is not None:
            return GIVEN_START, [feedback.start]
        gains = search_gains(feedback, run.portion(0.5, searching=True))
        return "a controller from the method 'auto' for each vertex", gains

    def _from_desired(
        self, poles: Complex, feedback: StaticFeedback, iteration: SPRIteration
    ) -> Iterator[list[Matrix]]:
        channels, gains, run = stability_channels(feedback), feedback.gains, iteration.run
        step = pair_with_desired(channels, poles, self.eigenvectors, gains, run)
        if step is None:
            return
        iteration.record(step.value, channels[0])
        if step.value < 0 and not feedback.problem.minimize:
            yield [step.gain]
        # A diagonal M leaves a controller's states unconnected, which no later step would undo.
        plant = balanced(feedback.nominal, step.gain, discrete=False)[0]
        for index in range(3):
            size = 10.0 ** (index - 2) * speed_of(plant.A)
            yield [gains.clip(step.gain + size * gains.random(plant, run.random(7, index)))]


def _printed_objection(polytopes: list[Polytope]) -> str | None:
    first, *others = polytopes
    if others or not (first.is_peak or isinstance(first.goal, Stability)):
        return "as printed it takes one polytope, and stability or one peak gain"
    vertices = first.vertices()
    if any(
        v.Dzw.any() or v.Dzu.any() or not np.allclose(v.Cz, vertices[0].Cz, atol=0)
        for v in vertices
    ):
        return "as printed it needs z = Cz x with a constant Cz, as from a strictly proper weight"
    return None


def _is_covered(goal: Goal) -> bool:
    if isinstance(goal, Poles):
        return goal.region.is_half_plane
    return goal.measure == "peak" or isinstance(goal, Stability | Abscissa)


def _advice(goal: str, iteration: SPRIteration) -> str:
    where = f"No central matrix led to a controller whose SPR pairs show '{goal}'."
    if iteration.exhausted:
        return f"{where} Allow more {'time' if iteration.run.clock.expired() else 'iterations'}."
    return f"{where} Try another controller.initial, a higher order, or the default method."
