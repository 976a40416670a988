"""Realize a matrix of transfer functions with delays, in as few states as is simple to find."""

from collections.abc import Iterator, Sequence
from functools import reduce

from certune.algebra.delayed import Delayed
from certune.algebra.factored import Factor, Factored, degree, expanded, without
from certune.algebra.polynomial import ONE, ZERO, Rational
from certune.algebra.symbolic import Symbolic
from certune.equations.cascade import Combination, Network, Realization, combined
from certune.model.plant.minimal import minimal
from certune.model.plant.transfer import Transfer, realize

Grid = Sequence[Sequence[Factored]]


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
    network.outputs = _attach_grid(network, sources, parts, factored)
    return network


def _delayed_outputs(grid: Sequence[Sequence[Delayed]]) -> Network:
    network, rows = Network(len(grid[0])), _by_delay(grid)
    sources: list[Combination] = [{("u", index): ONE} for index in range(network.inputs)]
    early = _attach_grid(network, sources, [row for _, _, row in rows], True)
    network.outputs = [{} for _ in grid]
    for (index, delay, _), output in zip(rows, early, strict=True):
        late = network.signal(output, delay)
        network.outputs[index] = combined([(ONE, network.outputs[index]), (ONE, late)])
    return network


def _attach_grid(
    network: Network, sources: Sequence[Combination], grid: Grid, factored: bool
) -> list[Combination]:
    """A cascade for each entry, unless the entries can share states."""
    orders = [degree(part.poles) for row in grid for part in row]
    if not factored or sum(map(bool, orders)) > 1:
        shared = min(_companion_forms(grid), key=lambda system: system.A.shape[0])
        if not factored or shared.A.shape[0] < sum(orders):
            return _attach_system(network, sources, shared)
    return [
        combined([(ONE, network.cascade(*pair)) for pair in zip(sources, row, strict=True)])
        for row in grid
    ]


def _attach_system(
    network: Network, sources: Sequence[Combination], system: Realization
) -> list[Combination]:
    states = network.new_states(system.A.shape[0])

    def rows(left: Symbolic, right: Symbolic) -> list[Combination]:
        terms: list[list[tuple[Rational, Combination]]] = [[] for _ in range(left.shape[0])]
        for matrix, signals in ((left, states), (right, sources)):
            for (row, column), entry in matrix.entries().items():
                terms[row].append((entry, signals[column]))
        return [combined(each) for each in terms]

    network.rates += rows(system.A, system.B)
    return rows(system.C, system.D)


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
