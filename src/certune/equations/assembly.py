"""Stack equations into one polynomial matrix N(θ)."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import accumulate
from operator import or_

import numpy as np
from numpy.typing import NDArray

from certune import limits
from certune.algebra.polynomial import Monomial, Polynomial, Rational
from certune.equations.builder import CHANNELS, Equations, rate
from certune.numerics.arrays import Mask, reachable

Stack = NDArray[np.float64]
Formulas = dict[tuple[int | None, int], Rational]  # of a row, by model (None: all) and column


@dataclass(frozen=True)
class Assembled:
    """``N(θ) ξ = 0``, with ξ = (states, other free signals, rates, other defined signals).

    The k-th row defines the k-th of the defined signals.
    """

    monomials: tuple[Monomial, ...]
    coefficients: Stack  # by model, monomial, row and column; each exact or the nearest double
    remainders: Stack  # the nearest doubles to what those lack
    signals: dict[str, slice]  # positions in ξ
    order: int
    denominators: frozenset[Polynomial]  # by which rows were multiplied

    @property
    def free(self) -> int:
        return int(self.coefficients.shape[3] - self.coefficients.shape[2])


def assemble(equations: Equations) -> Assembled:
    rates = [rate(state) for state in equations.states]
    inputs = [name for kind in CHANNELS for name in equations.channels[kind]]
    last = [name for kind in CHANNELS for name in equations.channels[kind].values()]
    skipped = {*rates, *last, *equations.unused, equations.output}
    defined = [*rates, equations.output, *(n for n in equations.rows if n not in skipped), *last]
    signals = _positions(equations, [*equations.states, "w", *inputs, *defined])
    rows = _positions(equations, defined)
    shape = rows[defined[-1]].stop, signals[defined[-1]].stop
    refuse_oversize(equations.models, shape[0] * shape[1])
    numbers = np.zeros((equations.models, *shape))
    formulas: defaultdict[int, Formulas] = defaultdict(dict)
    for name in defined:
        for vector, matrices in equations.rows[name].items():
            numbers[:, rows[name], signals[vector]] = [matrix.numbers for matrix in matrices]
            for model, matrix in enumerate(matrices):
                for (row, column), entry in matrix.formulas.items():
                    at = model if len(matrices) > 1 else None, signals[vector].start + column
                    formulas[rows[name].start + row][at] = entry
    signals["z"] = signals[equations.output]
    for kind, members in equations.channels.items():
        for group, names in ((kind, list(members)), (CHANNELS[kind], list(members.values()))):
            if names:
                signals[group] = slice(signals[names[0]].start, signals[names[-1]].stop)
    order = sum(equations.sizes[state] for state in equations.states)
    return _without_denominators(numbers, formulas, signals, order)


def refuse_oversize(copies: int, entries: int) -> None:
    advice = "Use fewer vertices, parameters or states."
    limits.within_limit(copies * entries, limits.MODEL_ENTRIES, "entries in the equations", advice)


def _positions(equations: Equations, names: Sequence[str]) -> dict[str, slice]:
    ends = list(accumulate((equations.sizes[name] for name in names), initial=0))
    return {name: slice(ends[index], ends[index + 1]) for index, name in enumerate(names)}


def _without_denominators(
    numbers: Stack, formulas: dict[int, Formulas], signals: dict[str, slice], order: int
) -> Assembled:
    """Multiply each row by its common denominator, which must not vanish in the set."""
    monomials: dict[Monomial, int] = {(): 0}
    denominators = set[Polynomial]()
    places, terms, weights, errors = [], [], [], []  # flat, since a dense plant has very many
    for row, entries in formulas.items():
        common: Counter[Polynomial] = reduce(or_, (e.denominator for e in entries.values()))
        if common:
            plain: Formulas = {
                (int(model), int(column)): Rational.term(numbers[model, row, column])
                for model, column in np.argwhere(numbers[:, row])
            }
            entries, numbers[:, row] = plain | entries, 0
            denominators |= common.keys()
        for (model, column), entry in entries.items():
            own, nearest, lacking = entry.over(common).doubles
            places.append((-1 if model is None else model, row, column, len(own)))
            terms += [monomials.setdefault(monomial, len(monomials)) for monomial in own]
            weights += nearest
            errors += lacking
    refuse_oversize(len(monomials), numbers.size)
    coefficients, remainders = np.zeros((2, len(numbers), len(monomials), *numbers.shape[1:]))
    coefficients[:, 0] = numbers
    *indices, counts = np.array(places, dtype=int).reshape(-1, 4).T
    models, rows, columns = np.repeat(indices, counts, axis=1)
    at, values = np.array([terms, rows, columns], dtype=int), np.array([weights, errors])
    shared = models < 0
    for stack, flat in zip((coefficients, remainders), values, strict=True):
        stack[:, *at[:, shared]] = flat[shared]
        stack[models[~shared], *at[:, ~shared]] = flat[~shared]
    return Assembled(
        tuple(monomials), coefficients, remainders, signals, order, frozenset(denominators)
    )


def without_idle_states(assembled: Assembled, channels: Mask) -> Assembled:
    """Drop the states that w cannot reach, or that cannot reach z, as in a loop that was opened.

    `channels` says which free signal (row) depends on which signal (column) outside the equations.
    """
    depends = _dependence(assembled, channels)
    w, z = np.zeros((2, len(depends)), dtype=bool)
    w[assembled.signals["w"]] = z[assembled.signals["z"]] = True
    active = reachable(depends, w) & reachable(depends.T, z)
    return _with_states(assembled, active[assembled.free :][: assembled.order])


def with_states_in_loops(assembled: Assembled, channels: Mask, through: list[int]) -> Assembled:
    """Keep the states that lie in a feedback loop through one of these entries of ξ."""
    labels = _cycles(assembled, channels)
    return _with_states(assembled, np.isin(labels[: assembled.order], labels[through]))


def without_integrators(assembled: Assembled, channels: Mask, discrete: bool) -> Assembled:
    """Drop the states whose pole is exactly that of an integrator, whatever the numbers are."""
    labels, states = _cycles(assembled, channels), np.arange(assembled.order)
    lengths = np.bincount(labels)[labels[states]]
    if not discrete:
        return _with_states(assembled, lengths > 1)
    both = np.array([assembled.coefficients, assembled.remainders])
    holds = both[..., states, states] == -both[..., states, assembled.free + states]
    return _with_states(assembled, (lengths != 2) | ~holds.all(axis=(0, 1, 2)))


def _dependence(assembled: Assembled, channels: Mask) -> Mask:
    order, free = assembled.order, assembled.free
    depends = np.vstack([channels, assembled.coefficients.any(axis=(0, 1))])
    depends[range(order), range(free, free + order)] = True
    return depends


def _cycles(assembled: Assembled, channels: Mask) -> NDArray[np.int_]:
    """A label for each entry of ξ, which it shares with those that it is in a loop with."""
    from scipy.sparse.csgraph import connected_components  # late, to keep the start quick

    return np.asarray(
        connected_components(_dependence(assembled, channels), connection="strong")[1]
    )


def _with_states(assembled: Assembled, active: Mask) -> Assembled:
    order, free, signals = assembled.order, assembled.free, assembled.signals
    kept = np.ones(assembled.coefficients.shape[3], dtype=bool)
    kept[:order] = kept[free : free + order] = active
    new = np.concatenate([[0], np.cumsum(kept)]).tolist()
    return replace(
        assembled,
        coefficients=assembled.coefficients[:, :, kept[free:]][..., kept],
        remainders=assembled.remainders[:, :, kept[free:]][..., kept],
        signals={name: slice(new[at.start], new[at.stop]) for name, at in signals.items()},
        order=new[order],
    )
