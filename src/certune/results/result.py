"""What a run returns."""

from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

from certune.results import summary
from certune.results.data import ResultData

if TYPE_CHECKING:
    import control


@dataclass(frozen=True, eq=False, repr=False)
class Result(ResultData):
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
    start : str or None
        Where the search began, in words. None where there was no search.
    history : tuple of dict
        One record of numbers for each iteration; each has a "value".
    """

    @property
    def controller(self) -> "control.StateSpace":
        """K in ``u = sign · K y``, with the plant's `dt` and signal names.

        An ideal derivative has no state-space form, so it comes as a transfer function.
        """
        if self.gains is None:
            raise LookupError(f"There is no controller ({self.status}). {self.message}")
        from certune.results.to_control import to_control

        return to_control(self.gains, self.problem.plant)

    def worst_delta(self, goal: int | None = None) -> "dict[str, control.StateSpace]":
        """The stable Δ of each uncertain block at a worst case, by the block's name.

        Parameters
        ----------
        goal : int, optional
            The position in `goals`. By default, the failure that limits a margin, or else the
            first goal that has a Δ.

        Returns
        -------
        dict of python-control systems
            Empty where the worst case needs no Δ.
        """
        from certune.results.to_control import realization_to_control

        if goal is not None:
            found = self.goals[goal].perturbation
        elif self.margin and self.margin.fails is not None:
            found = self.margin.perturbation
        else:
            found = next((each.perturbation for each in self.goals if each.perturbation), {})
        dt = self.problem.plant.dt
        return {name: realization_to_control(delta, dt) for name, delta in found.items()}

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
