"""Realize a matrix of factored transfer functions, as cascades of short sections where possible."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce

from certune import limits
from certune.algebra.factored import ONE, ZERO, Delayed, Factor, Factored, degree, expanded, without
from certune.algebra.polynomial import Rational
from certune.algebra.symbolic import Symbolic
from certune.model.plant.minimal import minimal
from certune.model.plant.transfer import Realization, Transfer, realize

# Coefficients on states ("x"), inputs ("u") and internal signals ("v"), each with its number.
Combination = dict[tuple[str, int], Rational]
Grid = Sequence[Sequence[Factored]]


def combined(terms: Iterable[tuple[Rational, Combination]]) -> Combination:
    total: Combination = {}
    for factor, combination in terms:
        for signal, entry in combination.items() if factor else ():
            total[signal] = total.get(signal, ZERO) + factor * entry
    return {signal: entry for signal, entry in total.items() if entry}


@dataclass
class Network:
    """The rates of the states, the internal signals and the outputs, as combinations.

    An internal signal passes through its delay, which may be zero, before it is used.
    """

    inputs: int
    rates: list[Combination] = field(default_factory=list)
    internal: list[Combination] = field(default_factory=list)
    delays: list[Rational] = field(default_factory=list)
    outputs: list[Combination] = field(default_factory=list)

    def matrix(self, rows: str, columns: str) -> Symbolic:
        """From the signals "x", "u" or "v" to the signals "x" (their rates), "v" or "y"."""
        combinations = {"x": self.rates, "v": self.internal, "y": self.outputs}[rows]
        size = {"x": len(self.rates), "v": len(self.internal), "u": self.inputs}[columns]
        entries = {
            (row, column): entry
            for row, combination in enumerate(combinations)
            for (kind, column), entry in combination.items()
            if kind == columns
        }
        return Symbolic.of((len(combinations), size), entries)

    def signal(self, combination: Combination, delay: Rational = ZERO) -> Combination:
        """A signal of its own if it is delayed, or if using it twice would repeat a parameter."""
        if not delay and not any(entry.names for entry in combination.values()):
            return combination
        self.internal.append(combination)
        self.delays.append(delay)
        return {("v", len(self.internal) - 1): ONE}

    def _states(self, count: int) -> list[Combination]:
        first = len(self.rates)
        limits.within_limit(first + count, limits.STATES, "states", "Reduce the model.")
        return [{("x", first + index): ONE} for index in range(count)]

    def cascade(self, source: Combination, part: Factored) -> Combination:
        """The gain goes first, so that the last output is as free of parameters as it can be."""
        output = combined([(part.gain, source)])
        for index, (num, den) in enumerate(_sections(part)):
            if any(term.names for term in num):
                output = self._observer_form(self.signal(output), num, den)
            else:
                output = self._controller_form(self.signal(output) if index else output, num, den)
        return output

    def _controller_form(self, source: Combination, num: Factor, den: Factor) -> Combination:
        states = self._states(len(den) - 1)
        feedback = ((-term, state) for term, state in zip(den, states, strict=False))
        top = combined([(ONE / den[-1], combined([(ONE, source), *feedback]))])
        derivatives = [*states, self.signal(top) if len(num) == len(den) else top]
        self.rates += derivatives[1:]
        return combined(zip(num, derivatives, strict=False))

    def _observer_form(self, source: Combination, num: Factor, den: Factor) -> Combination:
        states, scale = self._states(len(den) - 1), ONE / den[-1]
        output = states[-1]
        if len(num) == len(den):
            output = self.signal(combined([(scale, output), (scale * num[-1], source)]))
        rates = [
            combined([(ONE, before), (forward, source), (-back, output)])
            for before, forward, back in zip(
                [{}, *states], num + (ZERO,) * len(den), den[:-1], strict=False
            )
        ]
        self.rates += [*rates[:-1], combined([(ONE if len(num) == len(den) else scale, rates[-1])])]
        return output

    def system(self, sources: Sequence[Combination], system: Realization) -> list[Combination]:
        states = self._states(system.A.shape[0])

        def rows(left: Symbolic, right: Symbolic) -> list[Combination]:
            terms: list[list[tuple[Rational, Combination]]] = [[] for _ in range(left.shape[0])]
            for matrix, signals in ((left, states), (right, sources)):
                for (row, column), entry in matrix.entries().items():
                    terms[row].append((entry, signals[column]))
            return [combined(each) for each in terms]

        self.rates += rows(system.A, system.B)
        return rows(system.C, system.D)

    def grid(self, sources: Sequence[Combination], grid: Grid, factored: bool) -> list[Combination]:
        """A cascade for each entry, unless the entries can share states."""
        orders = [degree(part.poles) for row in grid for part in row]
        if not factored or sum(map(bool, orders)) > 1:
            shared = min(_companion_forms(grid), key=lambda system: system.A.shape[0])
            if not factored or shared.A.shape[0] < sum(orders):
                return self.system(sources, shared)
        return [
            combined([(ONE, self.cascade(*pair)) for pair in zip(sources, row, strict=True)])
            for row in grid
        ]


def _sections(part: Factored) -> Iterator[tuple[Factor, Factor]]:
    """Each factor of the denominator with the zeros that fit, merged where a zero needs that."""
    sections: list[tuple[list[Factor], list[Factor]]] = [([], [pole]) for pole in part.poles]

    def room(section: tuple[list[Factor], list[Factor]]) -> int:
        return degree(section[1]) - degree(section[0])

    for zero in sorted(part.zeros, key=len, reverse=True):
        while not (fitting := [each for each in sections if room(each) >= len(zero) - 1]):
            *sections, first, second = sorted(sections, key=room)
            sections.append((first[0] + second[0], first[1] + second[1]))
        min(fitting, key=room)[0].append(zero)
    for zeros, poles in sorted(sections, key=room):
        yield expanded(zeros), expanded(poles)


def _companion_forms(grid: Grid) -> Iterator[Realization]:
    """Over the least common denominator of each column, and of each row."""
    for lines, turned in ((list(zip(*grid, strict=True)), True), (grid, False)):
        entries = []
        for line in lines:
            poles: tuple[Factor, ...] = reduce(
                lambda found, part: found + without(part.poles, found), line, ()
            )
            tops = (expanded([(p.gain,), *p.zeros, *without(poles, p.poles)]) for p in line)
            entries.append([Transfer.of(top[::-1], expanded(poles)[::-1], "it") for top in tops])
        yield minimal([realize(list(zip(*entries, strict=True)) if turned else entries)])[0]


def realize_delayed(grid: Sequence[Sequence[Delayed]], factored: bool = True) -> Network:
    """With the delays at the inputs, or at the outputs if that needs fewer states.

    Without `factored` the states are those of a companion form, as a polytope needs.
    """
    network = _delayed_inputs(grid, factored)
    if (
        factored
        and any(network.delays)
        and (len(grid) > 1 or len(grid[0]) > 1 or len(grid[0][0].terms) > 1)
    ):
        return min(network, _delayed_outputs(grid), key=lambda each: len(each.rates))
    return network


def _by_delay(lines: Sequence[Sequence[Delayed]]) -> list[tuple[int, Rational, list[Factored]]]:
    """Each line split in one for each delay in it."""
    split: list[tuple[int, Rational, list[Factored]]] = []
    for index, line in enumerate(lines):
        for place, entry in enumerate(line):
            for delay, part in entry.terms:
                if not any((index, delay) == each[:2] for each in split):
                    split.append((index, delay, [Factored(ZERO)] * len(line)))
                next(each for each in split if (index, delay) == each[:2])[2][place] = part
    return split or [(0, ZERO, [Factored(ZERO)] * len(lines[0]))]


def _delayed_inputs(grid: Sequence[Sequence[Delayed]], factored: bool) -> Network:
    network, columns = Network(len(grid[0])), _by_delay(list(zip(*grid, strict=True)))
    sources = [network.signal({("u", index): ONE}, delay) for index, delay, _ in columns]
    parts = list(zip(*(column for _, _, column in columns), strict=True))
    network.outputs = network.grid(sources, parts, factored)
    return network


def _delayed_outputs(grid: Sequence[Sequence[Delayed]]) -> Network:
    network, rows = Network(len(grid[0])), _by_delay(grid)
    sources: list[Combination] = [{("u", index): ONE} for index in range(network.inputs)]
    early = network.grid(sources, [row for _, _, row in rows], True)
    network.outputs = [{} for _ in grid]
    for (index, delay, _), output in zip(rows, early, strict=True):
        late = network.signal(output, delay)
        network.outputs[index] = combined([(ONE, network.outputs[index]), (ONE, late)])
    return network
