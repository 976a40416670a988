"""Place the nodes of a block diagram in columns, and route its wires at right angles.

Signals flow to the right. Those that close a loop return along lanes underneath.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from graphlib import TopologicalSorter
from itertools import combinations, pairwise, permutations
from typing import Literal, NamedTuple

Kind = Literal["input", "sum", "weighted sum", "fixed", "tuned", "uncertain", "wire"]
XY = tuple[float, float]

RADIUS = 9  # of a sum
_PITCH, _GAP, _TRACK, _LEAD = 24, 14, 10, 14  # between ports, nodes and wires; before a port
_LETTER = 6.8  # the mean width of one
_MOST_PERMUTED = 5


@dataclass(eq=False)
class Node:
    """`inputs` are signals, each with the text at its port. x is the left edge, y the middle."""

    kind: Kind
    lines: list[str]
    inputs: list[tuple[str, str]]
    outputs: list[str]
    column: int = 0
    x: float = 0.0
    y: float = 0.0
    ports: list[float] = field(default_factory=list)  # each input's height, from the middle

    def __post_init__(self) -> None:
        self.ports = _spread(len(self.inputs))

    @property
    def width(self) -> float:
        if self.kind in ("sum", "wire"):
            return 2 * RADIUS * (self.kind == "sum")
        marks = max((text_width(mark) for _, mark in self.inputs), default=0)
        return max(map(text_width, self.lines)) + marks + (4 if self.kind == "input" else 20)

    @property
    def reach(self) -> float:
        """How far it extends above and below its middle."""
        if self.kind in ("wire", "input"):
            return 4
        if self.kind == "sum":
            return max(RADIUS, *map(abs, self.ports))
        return max(_PITCH * max(len(self.inputs), len(self.outputs)), 15 * len(self.lines) + 14) / 2

    def output_at(self, signal: str) -> float:
        return self.y + _spread(len(self.outputs))[self.outputs.index(signal)]


class Layout(NamedTuple):
    nodes: list[Node]
    lines: list[list[XY]]
    arrows: list[list[XY]]  # lines that end in an arrowhead
    junctions: list[XY]


class _Run(NamedTuple):
    """One signal in the gutter between two columns: what it joins on each side, and its lane."""

    source: Node | None
    signal: str
    sinks: list[tuple[Node, int]]
    lane: float | None

    @property
    def left(self) -> list[float]:
        return [self.source.output_at(self.signal)] if self.source else []

    @property
    def right(self) -> list[float]:
        return [node.y + node.ports[port] for node, port in self.sinks]

    @property
    def span(self) -> XY:
        heights = self.left + self.right + ([] if self.lane is None else [self.lane])
        return min(heights), max(heights)


def text_width(text: str) -> float:
    return _LETTER * len(text)


def _spread(count: int) -> list[float]:
    return [_PITCH * (index - (count - 1) / 2) for index in range(count)]


def arrange(nodes: list[Node]) -> Layout:
    """Loops are cut in front of the earliest of the `nodes` that is on them."""
    sources = {signal: node for node in nodes for signal in node.outputs}
    _assign_columns(nodes, sources)
    columns: list[list[Node]] = [[] for _ in range(max(node.column for node in nodes) + 1)]
    for node in nodes:
        columns[node.column].append(node)
    for signal, source in sources.items():
        last = max((node.column for node in nodes if signal in dict(node.inputs)), default=0)
        for column in range(source.column + 1, last):
            columns[column].append(Node("wire", [], [(signal, "")], [signal], column))
    _assign_heights(columns)
    return _route(columns, _lanes(columns, sources))


def _assign_columns(nodes: list[Node], sources: dict[str, Node]) -> None:
    readers = defaultdict(list)
    for node in nodes:
        for signal, _ in node.inputs:
            readers[sources[signal]].append(node)
    before: dict[Node, list[Node]] = {}

    def visit(node: Node, path: set[Node]) -> None:
        before[node] = []
        for reader in readers[node]:
            if reader not in before:
                visit(reader, path | {reader})
            if reader not in path:
                before[reader].append(node)

    for node in nodes:
        if node not in before:
            visit(node, {node})
    order = list(TopologicalSorter(before).static_order())
    for node in order:
        node.column = max((earlier.column + 1 for earlier in before[node]), default=0)
    for node in order:
        if node.kind == "input" and readers[node]:
            node.column = min(reader.column for reader in readers[node]) - 1


def _assign_heights(columns: list[list[Node]]) -> None:
    """Each node lines up with what feeds it; where two want one place, the longer path wins."""

    @cache
    def length(node: Node) -> int:
        following = columns[node.column + 1] if node.column + 1 < len(columns) else []
        readers = (each for each in following if any(s in node.outputs for s, _ in each.inputs))
        return (node.kind != "wire") + max(map(length, readers), default=0)

    for previous, column in pairwise([[], *columns]):
        feeders = {signal: node for node in previous for signal in node.outputs}
        placed: list[Node] = []
        for node in sorted(column, key=lambda each: (each.kind == "uncertain", -length(each))):
            if node.kind != "input":
                _settle(node, _aligned(node, feeders), placed)
        placed = [node for node in previous if node.kind != "input"]
        for node in (node for node in previous if node.kind == "input"):
            ports = (
                each.y + port
                for each in column
                for (signal, _), port in zip(each.inputs, each.ports, strict=True)
                if signal in node.outputs
            )
            _settle(node, next(ports, 0), placed)


def _aligned(node: Node, feeders: dict[str, Node]) -> float:
    """The height at which a node's most central input is straight. A sum's ports are ordered."""

    def height(entry: tuple[str, str]) -> float:
        feeder = feeders.get(entry[0])
        if feeder is None or feeder.kind == "input":
            return 1e6 if feeder is None else -1e6
        return feeder.output_at(entry[0])

    if node.kind in ("sum", "weighted sum"):
        node.inputs.sort(key=height)
    heights = [height(entry) for entry in node.inputs]
    if not heights:
        return 0
    main = min(range(len(heights)), key=lambda index: abs(heights[index]))
    if node.kind == "sum" and len(heights) == 2:
        node.ports = [_PITCH * (index - main) for index in range(2)]
    return heights[main] - node.ports[main] if abs(heights[main]) < 1e6 else 0


def _settle(node: Node, wanted: float, placed: list[Node]) -> None:
    """Take the nearest free height, above rather than below, where the feedback runs."""
    clear = [(other.y, other.reach + node.reach + _GAP) for other in placed]
    heights = [wanted, *(y + side * room for y, room in clear for side in (-1, 1))]
    free = (each for each in heights if all(abs(each - y) >= room for y, room in clear))
    node.y = min(free, key=lambda each: (abs(each - wanted), each))
    placed.append(node)


def _lanes(columns: list[list[Node]], sources: dict[str, Node]) -> dict[str, float]:
    """The height at which each signal that is fed back returns. Short loops lie inside."""
    spans: dict[str, range] = {}
    for node in (node for column in columns for node in column):
        for signal, _ in node.inputs:
            if node.column <= sources[signal].column:
                spans.setdefault(signal, range(node.column, sources[signal].column + 1))
    floors = [max((node.y + node.reach for node in column), default=0) for column in columns]
    lanes = {}
    for signal, span in sorted(spans.items(), key=lambda entry: len(entry[1])):
        lanes[signal] = max(floors[column] for column in span) + _GAP + 4
        for column in range(max(span.start - 1, 0), min(span.stop + 1, len(floors))):
            floors[column] = max(floors[column], lanes[signal] - 4)
    return lanes


def _route(columns: list[list[Node]], lanes: dict[str, float]) -> Layout:
    layout = Layout([node for column in columns for node in column], [], [], [])
    drops: dict[str, list[float]] = defaultdict(list)
    x = 0.0
    for previous, column in pairwise([[], *columns, []]):
        labelled = (node for node in previous if node.kind not in ("input", "wire"))
        x += max((text_width(label(s)) + 8 for n in labelled for s in n.outputs), default=0)
        runs, rising = _runs(previous, column, lanes)
        bent = _ordered([run for run in runs if run.span[0] < run.span[1]])
        straight = [(run, x) for run in runs if run not in bent]
        tracks = [(run, x + _TRACK * index) for index, run in enumerate(bent)]
        x += _TRACK * max(len(bent) - 1, 0) + _LEAD
        widest = max((node.width for node in column), default=0)
        for node in column:
            node.x = x + (widest - node.width) / (1 if node.kind == "input" else 2)
        for run, track in straight + tracks:
            _draw_run(run, track, layout)
            drops[run.signal] += [track] * (run.lane is not None)
        for node, signal in rising:
            middle = node.x + RADIUS
            layout.arrows.append([(middle, lanes[signal]), (middle, node.y + RADIUS)])
            drops[signal].append(middle)
        x += widest
    for signal, lane in lanes.items():
        first, *between, last = sorted(drops[signal])
        layout.lines.append([(first, lane), (last, lane)])
        layout.junctions.extend((at, lane) for at in between)
    return layout


def label(signal: str) -> str:
    """What is written on a wire. A sum at a block's input has a key that starts with a space."""
    return "" if signal.startswith(" ") else signal


def _runs(
    previous: list[Node], column: list[Node], lanes: dict[str, float]
) -> tuple[list[_Run], list[tuple[Node, str]]]:
    """The runs in a gutter, and the feedback that rises straight into a sum instead."""
    sinks, rising = defaultdict(list), []
    sources = {signal: node for node in previous for signal in node.outputs}
    lowest = max(column, key=lambda node: node.y, default=None)
    for node in column:
        for port, (signal, _) in enumerate(node.inputs):
            is_open_below = node is lowest and node.kind == "sum" and node.ports[port] > 0
            if is_open_below and signal not in sources:
                rising.append((node, signal))
            else:
                sinks[signal].append((node, port))
    runs = []
    for signal in sources | sinks:
        source = sources.get(signal)
        passes = source is not None and source.kind == "wire"
        runs.append(_Run(source, signal, sinks[signal], None if passes else lanes.get(signal)))
    return runs, rising


def _ordered(runs: list[_Run]) -> list[_Run]:
    """From left to right, so that no two wires overlap and few cross."""

    def cost(first: _Run, second: _Run) -> int:
        overlaps = sum(abs(left - right) < 4 for left in second.left for right in first.right)
        crossings = sum(first.span[0] < y < first.span[1] for y in second.left)
        return (
            100 * overlaps
            + crossings
            + sum(second.span[0] < y < second.span[1] for y in first.right)
        )

    if len(runs) > _MOST_PERMUTED:
        return sorted(runs, key=lambda run: sum(cost(run, o) - cost(o, run) for o in runs))
    return list(min(permutations(runs), key=lambda o: sum(cost(*p) for p in combinations(o, 2))))


def _draw_run(run: _Run, track: float, layout: Layout) -> None:
    top, bottom = run.span
    if run.source:
        (y,) = run.left
        if not run.sinks and run.lane is None:  # an output that nothing reads
            layout.arrows.append([(run.source.x + run.source.width, y), (track - 6, y)])
            return
        layout.lines.append([(run.source.x + run.source.width, y), (track, y)])
    if top < bottom:
        layout.lines.append([(track, top), (track, bottom)])
    for node, port in run.sinks:
        drawn = layout.lines if node.kind == "wire" else layout.arrows
        drawn.append([(track, node.y + node.ports[port]), *_entrance(node, node.ports[port])])
    ends = run.left + run.right
    layout.junctions.extend(
        (track, y) for y in sorted({*ends}) if ends.count(y) + (y > top) + (y < bottom) > 2
    )


def _entrance(node: Node, port: float) -> Iterator[XY]:
    if node.kind == "sum" and port:
        yield node.x + RADIUS, node.y + port
        yield node.x + RADIUS, node.y + RADIUS * port / abs(port)
    else:
        yield node.x, node.y + port
