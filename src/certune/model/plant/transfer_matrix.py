"""Realize a matrix of transfer functions with delays, in as few states as is simple to find."""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from operator import and_

from certune.algebra.delayed import Delayed, parse_model
from certune.algebra.factored import VARIABLE, Factor, Factored, degree, expanded, without
from certune.algebra.polynomial import ONE, ZERO, Rational, product
from certune.algebra.symbolic import Symbolic
from certune.equations.cascade import Combination, Network, Realization, combined
from certune.errors import InputError
from certune.model.plant.minimal import minimal
from certune.model.plant.transfer import Transfer, realize

Grid = Sequence[Sequence[Factored]]
Sums = Sequence[Sequence[Sequence[Factored]]]  # by row and column, the parts that are added


def read_entry(text: str, symbols: Mapping[str, Rational], discrete: bool) -> Delayed:
    """The value of an expression, if a model can realize it."""
    value = parse_model(text, symbols, discrete)
    if any(part.excess > 0 for _, part in value.terms):
        raise InputError("it is improper: it has more zeros than poles. Add a fast pole.")
    integrating = [term for term in value.terms if VARIABLE in term[1].poles]
    if any(delay != integrating[0][0] for delay, _ in integrating):
        deepest = max(part.poles.count(VARIABLE) for _, part in integrating)
        if not sum((_at_rest(part, deepest) for _, part in integrating), ZERO):
            raise InputError(
                "its pole at 0 cancels between its delays, but would stay in the loop as a state. "
                "For a hold or a moving average over T, write exp(-T/2*s)."
            )
    return value


def _at_rest(part: Factored, power: int) -> Rational:
    """The limit of ``s^power · part`` at s = 0."""
    lowest = (
        reduce(Rational.__mul__, (factor[0] for factor in side), ONE)
        for side in (part.zeros, without(part.poles, [VARIABLE] * power))
    )
    return part.gain * next(lowest) / next(lowest) if part.poles.count(VARIABLE) == power else ZERO


def realize_delayed(grid: Sequence[Sequence[Delayed]], factored: bool = True) -> Network:
    """With the delays at the inputs, or at the outputs if that needs fewer states.

    Without `factored` the states are those of a companion form, as a polytope needs.
    """
    if not factored:
        grid = [[entry.joined() for entry in row] for row in grid]
    network = _delayed_inputs(grid, factored)
    if (
        factored
        and any(network.delays)
        and (len(grid) > 1 or len(grid[0]) > 1 or len(grid[0][0].terms) > 1)
    ):
        return min(network, _delayed_outputs(grid), key=lambda each: len(each.rates))
    return network


def _by_delay(
    lines: Sequence[Sequence[Delayed]],
) -> list[tuple[int, Rational, list[list[Factored]]]]:
    """Each line split in one for each delay in it."""
    split: list[tuple[int, Rational, list[list[Factored]]]] = []
    for index, line in enumerate(lines):
        for place, entry in enumerate(line):
            for delay, part in entry.terms:
                if not any((index, delay) == each[:2] for each in split):
                    split.append((index, delay, [[] for _ in line]))
                next(each for each in split if (index, delay) == each[:2])[2][place].append(part)
    return split or [(0, ZERO, [[] for _ in lines[0]])]


def _delayed_inputs(grid: Sequence[Sequence[Delayed]], factored: bool) -> Network:
    network, columns = Network(len(grid[0])), _by_delay(list(zip(*grid, strict=True)))
    sources = [network.signal({("u", index): ONE}, delay) for index, delay, _ in columns]
    parts = list(zip(*(column for _, _, column in columns), strict=True))
    network.outputs = _attach_sums(network, sources, parts, factored)
    return network


def _delayed_outputs(grid: Sequence[Sequence[Delayed]]) -> Network:
    network, rows = Network(len(grid[0])), _by_delay(grid)
    sources: list[Combination] = [{("u", index): ONE} for index in range(network.inputs)]
    early = _attach_sums(network, sources, [row for _, _, row in rows], True)
    network.outputs = [{} for _ in grid]
    for (index, delay, _), output in zip(rows, early, strict=True):
        late = network.signal(output, delay)
        network.outputs[index] = combined([(ONE, network.outputs[index]), (ONE, late)])
    return network


def _attach_sums(
    network: Network, sources: Sequence[Combination], grid: Sums, factored: bool
) -> list[Combination]:
    """What the parts share goes in series, and parts that share no pole go in parallel."""
    if any(len(parts) > 1 for row in grid for parts in row):
        before = [_shared(column) for column in zip(*grid, strict=True)]
        after = [_shared(row) for row in grid]
        options = [
            (sum(degree(each.poles) for each in side), side is before)
            for side in (before, after)
            if any(each != Factored(ONE) for each in side)
        ]
        if options:
            return _attach_series(
                network, sources, grid, *((before, []) if min(options)[1] else ([], after))
            )
        if len(groups := _apart(grid)) > 1:
            outputs = [_attach_sums(network, sources, group, factored) for group in groups]
            return [combined((ONE, each) for each in row) for row in zip(*outputs, strict=True)]
    joined = [
        [reduce(Factored.__add__, parts or [Factored(ZERO)]) for parts in row] for row in grid
    ]
    return _attach_grid(network, sources, joined, factored)


def _attach_series(
    network: Network,
    sources: Sequence[Combination],
    grid: Sums,
    before: Sequence[Factored],
    after: Sequence[Factored],
) -> list[Combination]:
    """With a factor taken out of each column, or else out of each row."""

    def through(signals: Sequence[Combination], side: Sequence[Factored]) -> list[Combination]:
        if not side:
            return list(signals)
        pairs = zip(map(network.signal, signals), side, strict=True)
        return [network.signal(network.cascade(*pair)) for pair in pairs]

    rest = [
        [
            [part * (before[column] if before else after[row]).inverse() for part in parts]
            for column, parts in enumerate(entries)
        ]
        for row, entries in enumerate(grid)
    ]
    return through(_attach_sums(network, through(sources, before), rest, True), after)


def _shared(line: Sequence[Sequence[Factored]]) -> Factored:
    """The parameters, poles and zeros that all parts have, if it and what it leaves are proper."""
    parts = [part for entry in line for part in entry]
    if all(part.poles == parts[0].poles for part in parts):
        return Factored(ONE)
    above = reduce(and_, (part.gain.numerator.factors()[1] for part in parts))
    gain = Rational(product(above), reduce(and_, (part.gain.denominator for part in parts)))
    zeros, poles = parts[0].zeros, parts[0].poles
    for part in parts:
        zeros = without(zeros, without(zeros, part.zeros))
        poles = without(poles, without(poles, part.poles))
    while degree(zeros) > degree(poles):
        zeros = zeros[1:]
    shared = Factored(gain, zeros, poles)
    return shared if all(part.excess <= shared.excess for part in parts) else Factored(gain)


def _apart(grid: Sums) -> list[Sums]:
    """Grids that add up to this one, of which no two have a factor of their poles in common."""
    groups: list[tuple[tuple[Factor, ...], list[tuple[int, int, Factored]]]] = []
    for row, entries in enumerate(grid):
        for column, part in ((at, part) for at, parts in enumerate(entries) for part in parts):
            poles, members = part.poles, [(row, column, part)]
            for other in [each for each in groups if any(pole in each[0] for pole in part.poles)]:
                groups.remove(other)
                poles, members = other[0] + without(poles, other[0]), other[1] + members
            groups.append((poles, members))
    return [
        [
            [
                [part for *at, part in members if at == [row, column]]
                for column in range(len(entries))
            ]
            for row, entries in enumerate(grid)
        ]
        for _, members in groups
    ]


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
