"""What every published method has: a condition of its own, and two variants."""

from dataclasses import dataclass, replace
from typing import ClassVar

from certune.model.inputs import choice
from certune.model.problem import Problem
from certune.published.toolkit.coverage import feedback_objection
from certune.published.toolkit.feedback import StaticFeedback
from certune.runtime import Run
from certune.search.base import Method, Proposal

VARIANTS = ("improved", "printed")
GIVEN_START = "controller.initial"


@dataclass(frozen=True, kw_only=True, eq=False)
class PublishedMethod(Method):
    """A paper's method.

    Parameters
    ----------
    variant : {"improved", "printed"}
        "printed" follows the paper's text, corrected only where that is wrong.
    """

    has_condition: ClassVar[bool] = True
    variant: str = "improved"

    def __post_init__(self) -> None:
        self._set(variant=choice(self.variant, "variant", VARIANTS))

    @property
    def printed(self) -> bool:
        return self.variant == "printed"

    @property
    def label(self) -> str:
        return f"{self.name}:printed" if self.printed else self.name

    def objection(self, problem: Problem) -> str | None:
        return feedback_objection(problem) or self.own_objection(StaticFeedback.of(problem))

    def propose(self, problem: Problem, run: Run) -> Proposal:
        feedback = StaticFeedback.of(problem)
        return with_approximations(self.design(feedback, run), feedback)

    def own_objection(self, feedback: StaticFeedback) -> str | None:
        """Why this paper does not cover a problem that is a static feedback."""
        raise NotImplementedError

    def design(self, feedback: StaticFeedback, run: Run) -> Proposal:
        raise NotImplementedError


def with_approximations(proposal: Proposal, feedback: StaticFeedback) -> Proposal:
    """Note what the method's own claim is about, if that is not the user's loop."""
    if notes := feedback.approximations():
        return replace(proposal, notes=(*proposal.notes, *notes, "Its own claim is for that loop."))
    return proposal
