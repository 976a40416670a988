"""What a run returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING, Any, Literal

from certune.model import summary
from certune.model.certificate import Certificate
from certune.model.controller import Controller
from certune.model.ellipsoid import Ellipsoid
from certune.model.problem import Problem

if TYPE_CHECKING:
    import control

Status = Literal["proved", "unproved", "violated", "not-found", "infeasible"]


@dataclass(frozen=True)
class GoalResult:
    """The true worst case lies between `worst` and `bound`.

    Attributes
    ----------
    goal : str
    bound : float or None
        Holds for every plant in the set. None where there is no proof.
    worst : float or None
        Attained at `at`. None where it is infinite, as for the norm of an unstable loop.
    at : dict
        Parameter values by name; "weights" of the vertices; or the number of a "model".
    frequency : float or None
        For a peak gain, where it is attained; None at infinity.
    """

    goal: str
    bound: float | None
    worst: float | None
    at: Mapping[str, Any]
    frequency: float | None = None


@dataclass(frozen=True)
class Margin:
    """The factor on the uncertainty at which the requirements are lost lies in this bracket.

    Attributes
    ----------
    proved : float or None
        They hold for the whole set scaled by this factor.
    fails : float or None
        They fail at `at`, in the set scaled by this factor. None if no failure was found.
    vary : tuple of str
        The parameters that were scaled; all of them if empty.
    """

    proved: float | None
    fails: float | None
    at: Mapping[str, Any] | None = None
    vary: tuple[str, ...] = ()
    frequency: float | None = None  # where a peak gain fails


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A controller, what is known about it, and the proof.

    Attributes
    ----------
    status : str
        "proved"; "unproved" (no counterexample, no proof); "violated" (a counterexample);
        "not-found" (the search failed); or "infeasible" (shown impossible).
    message : str
        What happened and what to try.
    gains : object or None
        The controller's own matrices, A, B, C, D or Kp, Ki, Kd and filter, and its sign.
    goals : tuple of GoalResult
        `minimize` first, then `require`.
    method_bound : float or None
        What a published method's own condition claimed. It is not a proof.
    history : tuple of dict
        One record of numbers for each iteration; each has a "value".
    """

    status: Status
    message: str
    problem: Problem
    gains: Controller | None = None
    goals: tuple[GoalResult, ...] = ()
    certificate: Certificate = field(default_factory=Certificate)
    method: str = "auto"
    seed: int = 0
    seconds: float = 0.0
    method_bound: float | None = None
    history: tuple[Mapping[str, float | None], ...] = ()
    margin: Margin | None = None
    ellipsoid: Ellipsoid | None = None

    @property
    def proved(self) -> bool:
        return self.status == "proved"

    @property
    def has_every_bound(self) -> bool:
        """Whether each goal has a bound within its limit, so that only the check is left."""
        pairs = zip(self.goals, self.subject.goals, strict=False)
        return all(
            found.bound is not None and found.bound <= stated.limit for found, stated in pairs
        )

    @property
    def subject(self) -> Problem:
        """The problem that `goals` are about: for a margin, its requirements on the scaled set."""
        if self.margin is None:
            return self.problem
        return self.problem.requirements().scaled(self.margin.proved or 0.0, self.margin.vary)

    @property
    def controller(self) -> "control.StateSpace":
        """K in ``u = sign · K y``, with the plant's `dt` and signal names.

        An ideal derivative has no state-space form, so it comes as a transfer function.
        """
        if self.gains is None:
            raise LookupError(f"There is no controller ({self.status}). {self.message}")
        from certune.model.to_control import to_control

        return to_control(self.gains, self.problem.plant)

    def __str__(self) -> str:
        return summary.as_text(self)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        rows = "".join(
            "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>"
            for row in summary.goal_rows(self)
        )
        head = "".join(f"<th>{title}</th>" for title in summary.GOAL_COLUMNS)
        return (
            f"<p><strong>{self.status}</strong>: {escape(self.message)}</p>"
            f"<table><tr>{head}</tr>{rows}</table>"
            f"<pre>{escape(chr(10).join(summary.detail_lines(self)))}</pre>"
        )
