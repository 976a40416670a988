"""What a run returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import TYPE_CHECKING

from certune.equations.controllers import Controller, Tuning
from certune.errors import InputError
from certune.model.blocks.schedules import schedules_of
from certune.model.goals.norms import Hinf
from certune.model.inputs import number, table, whole
from certune.model.plant.identified import Identified
from certune.results import summary
from certune.results.data import ResultData

if TYPE_CHECKING:
    import control


@dataclass(frozen=True, eq=False, repr=False)
class Result(ResultData):
    """A controller, what is known about it, and the proof.

    `design`, `analyze`, `margin` and `load_result` make one. It prints as a table.

    Attributes
    ----------
    status : str
        "proved"; "unproved" (no counterexample, no proof); "violated" (a counterexample);
        "not-found" (the search failed); or "infeasible" (shown impossible).
    message : str
        What happened and what to try.
    gains : object or None
        The controller's own matrices, A, B, C, D or Kp, Ki, Kd and filter, and its sign. For a
        diagram, `blocks` and `tunable` hold those and the tunable numbers by name.
    goals : tuple of GoalResult
        `minimize` first, then `require`. Each has the `worst` value that was found, the point `at`
        and the `frequency` where it was found, and the `bound` that was proved.
    margin : Margin or None
        From `margin`: the factor that is `proved`, one that `fails`, and the point `at` where.
    ellipsoid : Ellipsoid or None
        A set of gains that are all proved, from the method of that name.
    problem : Problem
        What was asked.
    certificate : Certificate
        What `verify` checks.
    method, seed, seconds
        How the result came about, and how long that took.
    method_bound : float or None
        What a published method's own condition claimed. It is not a proof.
    start : str or None
        Where the search began, in words. None where there was no search.
    implementation : object or None
        The controller's `high_frequency_gain` and `fastest_pole`, and an estimate of the relative
        `coefficient_error` at which the loop is still stable.
    conflict : tuple
        Where the requirements were not met: a smallest set that clashes, each with its place in
        `goals` as `goal`, and the limit that is `attainable` beside all the others.
    optimum : object or None
        From ``optimal=True``: no controller in its `box` has an objective below `lower`.
    history : tuple of dict
        One record of numbers for each iteration; each has a "value".

    Examples
    --------
    >>> import certune
    >>> result = certune.analyze(certune.Parameter("k", 1, 2) / (5 * certune.s + 1), {"Kp": 2})
    >>> isinstance(result, certune.Result), result.status
    (True, 'proved')
    >>> stability = result.goals[0]
    >>> round(stability.worst, 3), stability.at
    (-0.6, {'k': 1.0})
    """

    @property
    def controller(self) -> "control.StateSpace":
        """K in ``u = sign · K y``, with the plant's `dt` and signal names.

        An ideal derivative has no state-space form, so it comes as a transfer function.
        """
        from certune.results.to_control import to_control

        blocks = self.problem.diagram.tuned_blocks
        if len(blocks) != 1:
            raise LookupError(f"The diagram has {len(blocks)} tuned blocks. Take them from blocks.")
        if isinstance(gains := self._tuned(), Tuning):
            return self.blocks[blocks[0].name]
        return to_control(gains, self.problem.diagram.tunable_blocks[0].ports)

    @property
    def feedback_controller(self) -> "control.StateSpace":
        """K in ``u = −K y``, or ``u = K (r − y)``, whatever sign the problem has.

        This is the one for ``control.feedback(G * K)``, and it stays right when it is copied,
        converted or saved.

        Examples
        --------
        >>> import certune
        >>> result = certune.analyze(certune.Plant([[1]], [[1]], [[1]]), [[-3]])
        >>> result.controller.D, result.feedback_controller.D
        (array([[-3.]]), array([[3.]]))
        """
        from certune.results.to_control import to_control

        if isinstance(gains := self._tuned(), Tuning):
            raise LookupError("A diagram's sums hold its signs. Take its blocks as they are.")
        return to_control(gains.with_sign(-1), self.problem.diagram.tunable_blocks[0].ports)

    @property
    def blocks(self) -> "dict[str, control.LTI]":
        """Each tuned block by name, with those whose expressions hold tunable numbers."""
        from certune.results.to_control import blocks_to_control

        return blocks_to_control(self.problem.diagram, self.problem.diagram.tuning(self._tuned()))

    @property
    def tunable(self) -> dict[str, float]:
        """The value of each tunable number."""
        return dict(self.problem.diagram.tuning(self._tuned(frozen=False)).tunable)

    @property
    def identified(self) -> Identified | dict[str, Identified] | None:
        """For a plant from data: the `fit`, the `band` that they inform, and the `assumptions`.

        For a diagram, those of each such block by its name.
        """
        return self.problem.plant.identified or None

    def transfer(
        self,
        inputs: str | Sequence[str],
        outputs: str | Sequence[str],
        at: Mapping[str, object] | None = None,
        *,
        open: str | Sequence[str] | None = None,
        pade: int | None = None,
    ) -> "control.StateSpace":
        """The closed loop between any signals, with every uncertain block at zero.

        Parameters
        ----------
        inputs, outputs : str or list of str
            As for `Hinf`. With a plant, "u", "y", "w" and "z" name those whole groups.
        at : dict, optional
            Parameter values, such as a goal's `at`. The others are nominal.
        open : str or list of str, optional
            Signals to hold at zero.
        pade : int, optional
            python-control has no delays, so each becomes a Padé filter: of the problem's order by
            default.

        Returns
        -------
        control.StateSpace

        Examples
        --------
        >>> import certune
        >>> gain = certune.Parameter("gain", 1, 3)
        >>> result = certune.analyze(gain / (certune.s + 1), {"Kp": 1})
        >>> float(result.transfer("y", "y", {"gain": 3}).dcgain())
        0.25
        """
        from certune.results.to_control import transfer_to_control

        goal = Hinf(inputs=inputs, outputs=outputs, open=open)
        order = True if pade is None else whole(pade, "pade", 1, 20)
        return transfer_to_control(self.problem, self._tuned(frozen=False), goal, at or {}, order)

    def at(self, **point: float) -> "control.LTI | dict[str, control.LTI]":
        """A scheduled controller, frozen at an operating point; of several blocks, each by name.

        Parameters
        ----------
        **point : float
            The value of each measured parameter that a schedule reads.

        Examples
        --------
        >>> import certune
        >>> q = certune.Parameter("q", 1, 4, measured=True)
        >>> schedule = {"basis": ["1/q"], "terms": [{"D": -2}]}
        >>> certune.analyze(q / certune.s, {"schedule": schedule}).at(q=4).D
        array([[-0.5]])
        """
        gains = self._tuned(frozen=False)
        read = {name for basis in self.problem.bases.values() for name in basis.set.names}
        values = table(point, "at", sorted(self.problem.uncertainty().measured), sorted(read))
        for each in (each for each in self.problem.diagram.parameters if each.name in values):
            if not each.lower <= number(values[each.name], each.name) <= each.upper:
                raise InputError(f"{each.name} is outside [{each.lower:g}, {each.upper:g}].")
        frozen = replace(self, gains=gains.at(values))
        return frozen.controller if len(self.problem.diagram.tuned_blocks) == 1 else frozen.blocks

    def _tuned(self, frozen: bool = True) -> Controller:
        if self.gains is None:
            raise LookupError(f"There is no controller ({self.status}). {self.message}")
        if frozen and schedules_of(self.problem.diagram.tuning(self.gains)):
            raise LookupError("The controller is scheduled. Take it at a point, with at(q=…).")
        return self.gains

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
