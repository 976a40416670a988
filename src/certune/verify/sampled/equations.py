"""Equations that hold copies of a plant's own, memories of one sample, and bounded errors."""

from dataclasses import replace
from itertools import accumulate

import numpy as np

from certune.equations.assembly import Assembled
from certune.equations.builder import rate
from certune.equations.loop import AnyLoop, ExactLoop
from certune.numerics.arrays import Matrix, reachable
from certune.verify.rejection import demand

Term = tuple[Matrix, str]  # a matrix, or part of the plant's N, and the signal that it multiplies


class SampledEquations:
    """Each equation defines one signal. `half` is T/2 in Tustin's variable, and 0 in z.

    In Tustin's variable ``s = (2/T)(z − 1)/(z + 1)`` a state is the mean of two samples, and its
    rate is their slope. Fast sampling then costs no accuracy.
    """

    def __init__(self, plant: ExactLoop, half: float) -> None:
        self.plant, self.half = plant, half
        self._N = np.stack([plant.coefficients, plant.remainders])
        self._constant = int(np.flatnonzero(~plant.powers.any(axis=1))[0])  # which monomial is 1
        self._states: list[str] = []
        self._inputs: list[str] = []
        self._errors: list[str] = []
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

    def bounded(
        self, sizes: Matrix, source: str, down: Matrix | None = None, across: Matrix | None = None
    ) -> list[Term]:
        """Terms for any vector whose entries are no larger than those of ``sizes · |source|``."""
        rows, columns = (np.flatnonzero(sizes.any(axis=axis)) for axis in (1, 0))
        if not len(rows):
            return []
        left, right = factors_of(sizes, down, across)
        name = f"error {len(self._errors)}"
        self._errors.append(name)
        self._sizes[name] = len(rows)
        self.define(f"{name} cause", (np.diag(right)[columns], source))
        return [(np.diag(left)[:, rows], name)]

    def copy(self, name: str, target: str, **sources: str) -> None:
        """Define `name` as the plant's signal `target` when its free signals are the `sources`."""
        plant, free = self.plant, self.plant.free
        place = (
            slice(free, free + plant.order)
            if target == "rates"
            else plant.signals.get(target, slice(0))
        )
        wanted = np.eye(self._N.shape[-1])[place, free:]
        links = np.asarray(self._N.any(axis=(0, 1, 2)))[:, free:]
        kept = reachable(links.T, wanted.sum(axis=0) > 0)  # the equations that the target rests on
        N, inner = self._N[..., kept, :], f"{name} inner"
        places = plant.signals | {"x": slice(plant.order)}
        terms = [(N[..., places[key]], source) for key, source in sources.items() if key in places]
        demand(sum(part.shape[-1] for part, _ in terms) == free, "the plant has other inputs")
        self._sizes[inner] = int(kept.sum())
        self._rows[inner] = [(N[..., free:][..., kept], inner), *terms]
        self.define(name, (wanted[:, kept], inner))

    def filter(self, name: str, system: Assembled, source: str) -> None:
        """Define `name` as the output of a fixed system in the equations' own variable."""
        order, free, inner = system.order, system.free, f"{name} inner"
        N = np.zeros((*self._N.shape[:3], *system.coefficients.shape[2:]))
        N[:, :, self._constant] = np.stack([system.coefficients, system.remainders])[:, :, 0]
        defined, state = np.eye(N.shape[-1])[:, free:], f"{name} state"
        self._sizes[inner] = N.shape[-2]
        self._rows[inner] = [(N[..., free:], inner), (N[..., :order], state)]
        self._rows[inner].append((N[..., order:free], source))
        self.state(state, (defined[free : free + order], inner))
        self.define(name, (defined[system.signals["z"]], inner))

    def in_place_of(self, plant: AnyLoop) -> AnyLoop:
        """The plant's loop with these equations, and their errors as its enclosed ones."""
        rates = [rate(state) for state in self._states]
        causes = [f"{name} cause" for name in self._errors]
        defined = rates + causes + [name for name in self._rows if name not in rates + causes]
        signals = self._places(self._states + self._inputs + self._errors + defined)
        rows = self._places(defined)
        N = np.zeros((*self._N.shape[:3], rows[defined[-1]].stop, signals[defined[-1]].stop))
        for name, terms in self._rows.items():
            demand(len({signal for _, signal in terms}) == len(terms), "a signal enters twice")
            for matrix, signal in terms:
                part = N[0, :, self._constant] if matrix.ndim == 2 else N
                part[..., rows[name], signals[signal]] = matrix
        for whole, parts in (("error", self._errors), ("error cause", causes)):
            if parts:
                signals[whole] = slice(signals[parts[0]].start, signals[parts[-1]].stop)
        order, initial = sum(self._sizes[state] for state in self._states), plant.initial
        if initial is not None:
            initial = np.eye(order)[:, signals["x"]] @ initial
        sizes = tuple((self._sizes[name], self._sizes[f"{name} cause"]) for name in self._errors)
        return replace(
            plant, coefficients=N[0], remainders=N[1], signals=signals, order=order,
            initial=initial, error_sizes=sizes, real_errors=(), named={},
        )  # fmt: skip

    def _places(self, names: list[str]) -> dict[str, slice]:
        ends = list(accumulate((self._sizes[name] for name in names), initial=0))
        return {name: slice(ends[index], ends[index + 1]) for index, name in enumerate(names)}


def factors_of(sizes: Matrix, down: Matrix | None, across: Matrix | None) -> tuple[Matrix, Matrix]:
    """Diagonals l and r such that any matrix within `sizes` is ``l Δ r`` with ‖Δ‖ ≤ 1.

    Any positive weights will do (Schur's test). They are best if `down` says how much each output
    matters, and `across` how large each input is.
    """
    down = np.ones(sizes.shape[0]) if down is None else down
    across = np.ones(sizes.shape[1]) if across is None else across
    room = 1 + 1e-9  # far above rounding
    return np.sqrt(sizes @ across / down * room), np.sqrt(down @ sizes / across * room)
