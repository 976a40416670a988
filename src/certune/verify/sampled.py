"""The loop of a digital controller at its sampling instants, as equations ``N(θ) ξ = 0``.

Every sampled loop of the set obeys them for some value of an enclosed error, so a proof about them,
checked like any other, is one about the sampled loop. The input w is held like u. Where u passes
straight to y, both y and z are read just before u changes.

Peak gains and stability are stated in Tustin's variable ``s = (2/T)(z − 1)/(z + 1)``, in which fast
sampling costs no accuracy. The state is then the mean of two samples, and its rate their slope.
"""

from dataclasses import replace
from itertools import accumulate

import numpy as np

from certune.model.blocks.digital import DigitalController
from certune.model.diagram.equations import rate
from certune.model.diagram.loop import Loop
from certune.model.goals.goals import Stability
from certune.numerics.arrays import Matrix
from certune.results.certificate import Proof
from certune.verify.ball import Ball
from certune.verify.hold import factors_of, hull, rate_matrices, tanh_ratio
from certune.verify.proofs import check_goal
from certune.verify.rejection import demand

Term = tuple[Matrix, str]  # a matrix, or part of `_Equations.given`, and the signal it multiplies


def check_sampled(
    plant: Loop, controller: DigitalController, scale: Matrix, level: float, proof: Proof
) -> None:
    """Raise a `Rejection` unless the sampled loop is stable and below `level` on the whole set."""
    with np.errstate(all="ignore"):
        check_goal(sampled_loop(plant, controller, scale), level, proof)


def sampled_loop(plant: Loop, controller: DigitalController, scale: Matrix) -> Loop:
    """Close `plant`, which has the input "controls" and the output "measurements".

    `scale` holds powers of two that make the plant's states alike in size. It only affects how
    tight the enclosure is.
    """
    goal = plant.goal
    demand(
        not plant.size("delayed") + plant.size("perturbation"),
        "it has a delay or an uncertain block",
    )
    demand(np.all(np.frexp(scale)[0] == 0.5), "the scale is not of powers of two")
    demand(
        plant.discrete or goal.measure != "energy", "an energy counts what happens between samples"
    )
    demand(
        plant.discrete or getattr(goal, "disk", None) is None, "a disk is one of continuous time"
    )
    tustin = not plant.discrete and (goal.measure == "peak" or isinstance(goal, Stability))
    equations = _Equations(plant, controller.period / 2 if tustin else 0)
    equations.input("w", plant.size("w"))
    before = _attach_controller(equations, controller)
    if plant.discrete:
        equations.copy("next", "rates", x="x", controls="applied")
        equations.memory("x", (np.eye(plant.order), "next"))
    else:
        _attach_hold(equations, controller.period, scale)
    equations.copy("z", "z", x="x now", controls=before)
    equations.copy("y", "measurements", x="x now", controls=before)
    return equations.loop(0.0 if tustin else controller.period)


def _attach_controller(equations: "_Equations", controller: DigitalController) -> str:
    """Define the "applied" controls, and return the name of those that y sees."""
    system, identity = controller.system, np.eye(len(controller.system.D))
    given, fed_back = np.hsplit(controller.sums, [-len(identity)])
    equations.define("e", (given, "y"), (fed_back, "u"))
    equations.memory("controller", (system.A, "controller now"), (system.B, "e"))
    equations.define("u", (system.C, "controller now"), (system.D, "e"))
    if controller.delayed:
        equations.memory("waiting", (identity, "u"))
    equations.define("applied", (identity, "waiting now" if controller.delayed else "u"))
    plant = equations.plant
    if plant.discrete or not plant.reaches("controls", "measurements").any():
        return "applied"
    equations.memory("last", (identity, "applied"))
    return "last now"


def _attach_hold(equations: "_Equations", period: float, scale: Matrix) -> None:
    plant, identity = equations.plant, np.eye(equations.plant.order)
    pieces = [rates[:, : plant.order] * (period / 2) for rates in rate_matrices(plant, scale)]
    ratio = hull(Ball.join(np.stack, [tanh_ratio(X) for X in pieces]))
    left, right = factors_of(ratio.radius, 1 / (np.abs(ratio.mid.diagonal()) + 1e-6))
    equations.input("error", plant.order)
    equations.define("error cause", (np.diag(right * scale), "f"))
    slope = [(ratio.mid * scale / scale[:, None], "f"), (np.diag(left / scale), "error")]
    if equations.half:
        equations.state("x", *slope)
        equations.copy("f", "rates", x="x", controls="applied")
        return
    equations.define("slope", *slope)
    equations.state("x", (identity, "x"), (period * identity, "slope"))
    equations.define("midpoint", (identity, "x"), (period / 2 * identity, "slope"))
    equations.copy("f", "rates", x="midpoint", controls="applied")


class _Equations:
    """Equations that may hold copies of a plant's. `half` is T/2 in Tustin's variable, else 0."""

    def __init__(self, plant: Loop, half: float) -> None:
        self.plant, self.half = plant, half
        self.given = np.stack([plant.coefficients, plant.remainders])
        self._states: list[str] = []
        self._inputs: list[str] = []
        self._sizes: dict[str, int] = {}
        self._rows: dict[str, list[Term]] = {}

    def input(self, name: str, size: int) -> None:
        self._inputs.append(name)
        self._sizes[name] = size

    def define(self, name: str, *terms: Term, lead: float = 1.0) -> None:
        size = self._sizes[name] = terms[0][0].shape[-2]
        self._rows[name] = [(-lead * np.eye(size), name), *terms]

    def state(self, name: str, *terms: Term, lead: float = 1.0) -> None:
        """Define a state's rate, and its present sample as "`name` now"."""
        self.define(rate(name), *terms, lead=lead)
        self._states.append(name)
        identity = np.eye(self._sizes[rate(name)])
        self._sizes[name] = len(identity)
        self.define(f"{name} now", (identity, name), (-self.half * identity, rate(name)))

    def memory(self, name: str, *terms: Term) -> None:
        """A state whose next sample is the sum of the terms."""
        mean = [(-np.eye(len(terms[0][0])), name)] if self.half else []
        self.state(name, *terms, *mean, lead=self.half or 1.0)

    def copy(self, name: str, target: str, **sources: str) -> None:
        """Define `name` as the plant's signal `target` when its free signals are the `sources`."""
        plant, free = self.plant, self.plant.free
        place = slice(free, free + plant.order) if target == "rates" else plant.signals[target]
        wanted = np.eye(plant.coefficients.shape[3])[place, free:]
        links = np.asarray(self.given.any(axis=(0, 1, 2)))[:, free:]
        kept = wanted.any(axis=0)  # only the equations that the target rests on
        while not np.array_equal(kept, further := kept | links[kept].any(axis=0)):
            kept = further
        N, inner = self.given[..., kept, :], f"{name} inner"
        places = plant.signals | {"x": slice(plant.order)}
        terms = [
            (N[..., places[signal]], source) for signal, source in (sources | {"w": "w"}).items()
        ]
        demand(sum(part.shape[-1] for part, _ in terms) == free, "the plant has other inputs")
        self._sizes[inner] = int(kept.sum())
        self._rows[inner] = [(N[..., free:][..., kept], inner), *terms]
        self.define(name, (wanted[:, kept], inner))

    def loop(self, period: float) -> Loop:
        plant, rates = self.plant, [rate(state) for state in self._states]
        defined = rates + [name for name in self._rows if name not in rates]
        signals, rows = self._places(self._states + self._inputs + defined), self._places(defined)
        shape = rows[defined[-1]].stop, signals[defined[-1]].stop
        N = np.zeros((*self.given.shape[:3], *shape))
        (constant,) = np.flatnonzero(~plant.powers.any(axis=1))
        for name, terms in self._rows.items():
            for matrix, signal in terms:
                part = N[0, :, constant] if matrix.ndim == 2 else N
                part[..., rows[name], signals[signal]] = matrix
        order, initial = sum(self._sizes[state] for state in self._states), plant.initial
        if initial is not None:
            initial = np.eye(order)[:, signals["x"]] @ initial
        error_sizes = ((plant.order, plant.order),) * ("error" in signals)
        return replace(
            plant, period=period, coefficients=N[0], remainders=N[1], signals=signals, order=order,
            errors=(), error_sizes=error_sizes, initial=initial,
        )  # fmt: skip

    def _places(self, names: list[str]) -> dict[str, slice]:
        ends = list(accumulate((self._sizes[name] for name in names), initial=0))
        return {name: slice(ends[index], ends[index + 1]) for index, name in enumerate(names)}
