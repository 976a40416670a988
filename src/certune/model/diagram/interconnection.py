"""Write down the equations of plant, controller and goal for one model of the set.

::

    controls → command → u → plant input → (delay) → drive → [plant] → y → measurements
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from certune.algebra.polynomial import Rational
from certune.algebra.symbolic import Symbolic
from certune.errors import InputError
from certune.model.blocks.ellipsoid import symmetric
from certune.model.blocks.wiring import PIDWiring, Wiring
from certune.model.diagram.equations import Equations, Term, rate
from certune.model.goals.goals import LQ, Goal, Norm, StableController
from certune.model.goals.loop_goals import LoopGoal, Tracking
from certune.model.inputs import signal_indices
from certune.model.matrices import numeric
from certune.model.plant.models import Model
from certune.model.plant.plant import Plant
from certune.model.plant.transfer import Realization, pade, realize_diagonal
from certune.model.uncertainty.sets import Range
from certune.numerics.arrays import Matrix


@dataclass(frozen=True)
class GainError:
    """An error in the controller, as parameters or, where `enclosed`, as a bounded input.

    Enclosed, it is the input "error", which the signal "error cause" bounds: entry by entry for
    the kind "coefficients", and as a whole otherwise.
    """

    kind: str  # "relative", "absolute" or "coefficients"
    size: Fraction
    entries: tuple[tuple[int, int], ...]  # of Δ, or of the gain
    enclosed: bool = False

    @property
    def names(self) -> list[str]:
        """Brackets keep these apart from any name that a user can give."""
        return [f"error[{row},{column}]" for row, column in self.entries] or ["error[gain]"]

    @property
    def ranges(self) -> tuple[Range, ...]:
        names = [] if self.enclosed else self.names
        return tuple(Range(name, -self.size, self.size, Fraction()) for name in names)


def interconnect(
    plant: Plant,
    model: Model,
    goal: Goal,
    wiring: Wiring,
    gain: Matrix | None,
    error: GainError | None,
) -> Equations:
    """The loop from "w" to "z". Without a `gain` it is open, and "controls" is an input too."""
    equations = Equations()
    if isinstance(goal, StableController):
        _define_channel(equations, 0)
        equations.define("y", (np.zeros((wiring.measurements, 0)), "w"))
        if isinstance(wiring, PIDWiring) and wiring.is_ideal:
            raise InputError(
                "an ideal derivative is not stable. Give controller.filter above zero."
            )
    else:
        _attach_plant(equations, plant, model, goal, wiring)
    wiring.attach(equations)
    _attach_actuator(equations, wiring, error)
    if gain is None:
        equations.input("controls", wiring.shape[0])
    else:
        _close(equations, gain, error)
    return equations


def _define_channel(equations: Equations, inputs: int, *output: Term) -> None:
    equations.input("w", inputs)
    equations.define("z", *(output or [(np.zeros((0, inputs)), "w")]))


def _attach_plant(
    equations: Equations, plant: Plant, model: Model, goal: Goal, wiring: Wiring
) -> None:
    ideal = wiring.differentiated if isinstance(wiring, PIDWiring) and wiring.is_ideal else ()
    controls, measurements = np.eye(wiring.controls), np.eye(wiring.measurements)
    on_state: list[Term] = []
    on_input: list[Term] = []
    on_output: list[Term] = []
    if isinstance(goal, Norm):
        inputs, outputs = _chosen_signals(plant, goal)
        _define_channel(
            equations,
            len(inputs),
            (model["Cz"].take(outputs), "x"),
            (model["Dzw"].take(outputs, inputs), "w"),
            (model["Dzu"].take(outputs), "drive"),
        )
        on_state = [(model["Bw"].take(columns=inputs), "w")]
        on_output = [(model["Dyw"].take(columns=inputs), "w")]
    elif isinstance(goal, LoopGoal):
        # An ideal derivative cannot take a step in y. One loop has the same S and T at its input.
        mirrored = bool(ideal) and wiring.controls == wiring.measurements == 1 and goal.tap == "y"
        at_input = goal.disturbs_input or (mirrored and not _uses_integrator(goal))
        (on_input if at_input else on_output).append((controls if at_input else measurements, "w"))
        equations.input("w", wiring.controls if at_input else wiring.measurements)
        tap = "plant input" if at_input and not goal.disturbs_input else goal.tap
        _attach_weight(equations, goal, tap, wiring, plant.dt)
    elif isinstance(goal, LQ):
        equations.input("w", 0)
        states = plant.sizes["x"]
        parts = np.hsplit(np.eye(2 * states + wiring.controls), [states, states + wiring.controls])
        weighed = np.diag(cost_weight(plant, goal)) > 0
        signals = ("x", "u", rate("x"))
        equations.define("z", *((part[weighed], s) for part, s in zip(parts, signals, strict=True)))
    else:
        _define_channel(equations, 0)

    equations.state("x", (model["A"], "x"), (model["B"], "drive"), *on_state, lead=model.get("E"))
    equations.define("y", (model["C"], "x"), (model["D"], "drive"), *on_output)
    equations.define("plant input", (controls, "u"), *on_input)
    if plant.delays:
        equations.filter("drive", _delay_lines(plant.delays, plant.pade), "plant input")
    else:
        equations.define("drive", (controls, "plant input"))
    if "Cd" in model and not ideal and isinstance(wiring, PIDWiring) and wiring.differentiated:
        raise InputError("plant.Cd needs the ideal derivative. Set controller.filter = 0.")
    if ideal:
        if "Cd" not in model:
            _refuse_jumps(ideal, [model["D"], *(matrix for matrix, _ in on_output)])
        equations.define("derivative", (model.get("Cd", model["C"]).take(ideal), rate("x")))


def _chosen_signals(plant: Plant, goal: Norm) -> tuple[tuple[int, ...], tuple[int, ...]]:
    if not plant.sizes["w"] or not plant.sizes["z"]:
        raise InputError(
            f"'{goal.name}' needs a disturbance and a performance output. Give plant.Bw and "
            "plant.Cz (in Python, nmeas and ncon), or use a loop goal such as 'sensitivity'."
        )
    return (
        signal_indices(goal.inputs, plant.names["w"], "inputs"),
        signal_indices(goal.outputs, plant.names["z"], "outputs"),
    )


def _refuse_jumps(differentiated: Sequence[int], feedthrough: list[Symbolic | Matrix]) -> None:
    for matrix in feedthrough:
        pattern = matrix.pattern if isinstance(matrix, Symbolic) else matrix != 0
        if pattern[list(differentiated)].any():
            raise InputError(
                "the ideal derivative would differentiate a signal that enters y directly "
                "(through D, Dyw or a loop goal). Give controller.filter a value above zero."
            )


def _uses_integrator(goal: Goal) -> bool:
    return isinstance(goal, Tracking) and goal.error == 0


def _attach_weight(
    equations: Equations, goal: LoopGoal, tap: str, wiring: Wiring, dt: float | bool
) -> None:
    size = wiring.controls if goal.tap == "u" else wiring.measurements
    weights = goal.weights(size, dt)
    if isinstance(goal, Tracking) and _uses_integrator(goal):
        # The weight's pole is an integrator of y, and the PID has that state already.
        if not isinstance(wiring, PIDWiring) or len(wiring.integrated_measurements) < size:
            raise InputError(
                "error = 0 needs a PID with integral action on every measurement. "
                "Use one, or allow a small error."
            )
        direct = Symbolic.diagonal(weights[0].numerator[1], size)
        equations.define("z", (direct, "y"), (goal.bandwidth * np.eye(size), "integral"))
        return
    for weight in weights:
        poles = np.roots([float(term.numerator({})) for term in weight.denominator[::-1]])
        if np.any(np.abs(poles) >= 1 if dt else poles.real >= 0):
            raise InputError(
                "the weight has a pole that is not stable, and no controller can move it. Shift it "
                "a little (s + 0.001 for s), or use the goal 'tracking'."
            )
    shared = [(-goal.share * np.eye(size), "w")] if goal.share else []
    equations.define("unweighted", (np.eye(size), tap), *shared)
    equations.filter("z", realize_diagonal(weights), "unweighted")


def _delay_lines(delays: Sequence[Rational], order: int) -> Realization:
    """The unit delay's states run 1/delay times as fast, which keeps the degree at one."""
    A, B, C, D = realize_diagonal([pade(order if delay else 0) for delay in delays])
    by_state = [delay for delay in delays if delay for _ in range(order)]
    A, B = (
        Symbolic.of(matrix.shape, {at: e / by_state[at[0]] for at, e in matrix.entries().items()})
        for matrix in (A, B)
    )
    return Realization(A, B, C, D)


def cost_weight(plant: Plant, goal: LQ) -> Matrix:
    """The weight of (x, u, δx)."""
    states, controls = plant.sizes["x"], plant.sizes["u"]
    weight = np.zeros((2 * states + controls,) * 2)
    start = 0
    for name, size in (("Q", states), ("R", controls), ("S", states)):
        weight[start : start + size, start : start + size] = symmetric(
            getattr(goal, name), name, size
        )
        start += size
    if not weight.any():
        raise InputError("Q, R and S are all zero. Give at least one of them.")
    return weight


def initial_states(plant: Plant, goal: LQ) -> Matrix:
    """The plant states from which the cost is summed, one in each column."""
    states = plant.sizes["x"]
    if goal.x0 is None:
        return np.eye(states)
    return numeric(goal.x0.ravel(), "x0", (states, 1))


def _attach_actuator(equations: Equations, wiring: Wiring, error: GainError | None) -> None:
    identity = np.eye(wiring.controls)
    if error is None or error.kind == "coefficients":
        equations.define("u", (identity, "command"))
    elif error.kind == "relative":
        factor = Rational.term(1) + Rational.term(1, *error.names)
        equations.define("u", (Symbolic.diagonal(factor, wiring.controls), "command"))
    elif error.enclosed:
        equations.input("error", wiring.controls)
        equations.define("u", (identity, "command"), (wiring.sign * identity, "error"))
        size = Symbolic.diagonal(Rational.term(error.size), wiring.measurements)
        equations.define("error cause", (size, "y"))
    else:
        named = zip(error.entries, error.names, strict=True)
        entries = {at: Rational.term(wiring.sign, name) for at, name in named}
        shape = wiring.controls, wiring.measurements
        equations.define("u", (identity, "command"), (Symbolic.of(shape, entries), "y"))


def _close(equations: Equations, gain: Matrix, error: GainError | None) -> None:
    if error is None or error.kind != "coefficients":
        equations.define("controls", (gain, "measurements"))
    elif error.enclosed:
        causes = {
            (index, column): Rational.term(error.size * Fraction(gain[row, column]))
            for index, (row, column) in enumerate(error.entries)
        }
        shape = len(error.entries), gain.shape[1]
        equations.input("error", len(error.entries))
        equations.define("error cause", (Symbolic.of(shape, causes), "measurements"))
        effect = np.eye(len(gain))[:, [row for row, _ in error.entries]]
        equations.define("controls", (gain, "measurements"), (effect, "error"))
    else:
        entries = Symbolic(gain).entries()
        for at, name in zip(error.entries, error.names, strict=True):
            entries[at] = Rational.term(gain[at]) + Rational.term(gain[at], name)
        equations.define("controls", (Symbolic.of(Symbolic(gain).shape, entries), "measurements"))
