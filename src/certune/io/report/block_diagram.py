"""The problem's diagram as nodes to draw."""

from collections.abc import Iterator, Sequence

from certune.algebra.polynomial import Rational
from certune.equations.interconnection import DiagramBlock, Sum
from certune.io.plots.panel import short
from certune.io.report.drawing import drawing
from certune.io.report.layout import Kind, Node
from certune.io.report.markup import Html, note, section, tag
from certune.io.wording import formula
from certune.model.blocks.pid import PID
from certune.model.blocks.state_space import StateSpace
from certune.model.diagram.blocks import FixedBlock, TunableBlock
from certune.model.diagram.diagram import Diagram
from certune.model.diagram.sums import read_sum
from certune.model.plant.plant import Plant
from certune.model.problem import Problem
from certune.results.figures import counted

_MOST_WIRES = 150


def diagram_section(problem: Problem) -> Html:
    nodes = list(nodes_of(problem))
    if sum(len(node.inputs) for node in nodes) > _MOST_WIRES:
        return section("Diagram", note("It has too many signals to draw."))
    kinds = {node.kind for node in nodes}
    key = "Blue blocks are tuned. " * ("tuned" in kinds)
    key += "Dashed blocks stand for unmodelled dynamics. " * ("uncertain" in kinds)
    return section("Diagram", tag("div", drawing(nodes), class_="scroll diagram"), note(key))


def nodes_of(problem: Problem) -> Iterator[Node]:
    """The first block is one that the references drive, so that feedback is what returns to it."""
    diagram = problem.diagram

    def rank(block: DiagramBlock) -> tuple[bool, bool]:
        read = {name for each in block.inputs for name in each}
        read |= {name for each in read for name in diagram.sums.get(each, ())}
        return block not in diagram.tuned_blocks, not read & {*diagram.inputs}

    if isinstance(problem.plant, Plant):
        yield from _two_blocks(problem, problem.plant)
        return
    sums = {name: _sum(terms, name) for name, terms in diagram.sums.items()}
    for block in sorted(diagram.blocks, key=rank):
        written = [read_sum(t, diagram.signals, diagram.symbols) for t in diagram.texts[block.name]]
        yield from (sums.pop(name) for each in written for name in each if name in sums)
        yield from _block(diagram, block, written, block.outputs)
    yield from sums.values()
    yield from (Node("input", [short(name)], [], [name]) for name in diagram.inputs)


def _two_blocks(problem: Problem, plant: Plant) -> Iterator[Node]:
    """Each of u, y, w and z is drawn as one wire."""
    diagram = problem.diagram
    sign, wires = Rational.term(problem.sign), {}
    for block in sorted(diagram.blocks, key=lambda each: each not in diagram.tuned_blocks):
        inputs = [{_wire(n): factor for n, factor in each.items()} for each in block.inputs]
        if isinstance(block, TunableBlock):
            inputs = [{"y": sign}]
        inputs = list({tuple(each): each for each in inputs}.values())
        yield from _block(diagram, block, inputs, list(dict.fromkeys(map(_wire, block.outputs))))
    for name, terms in diagram.sums.items():
        wires[_wire(name)] = {_wire(each): factor for each, factor in terms.items()}
    yield from (_sum(terms, name) for name, terms in wires.items())
    yield from [Node("input", ["w"], [], ["w"])] * bool(plant.sizes["w"])


def _wire(name: str) -> str:
    return name.rpartition("[")[0]


def _block(
    diagram: Diagram, block: DiagramBlock, inputs: Sequence[Sum], outputs: Sequence[str]
) -> Iterator[Node]:
    ports = []
    for index, terms in enumerate(inputs):
        if [factor.constant for factor in terms.values()] == [1]:
            ports += list(terms)
        else:
            ports.append(f" {block.name} {index}")
            yield _sum(terms, ports[-1])
    kind: Kind = "uncertain" if block in diagram.uncertain_blocks else "fixed"
    kind = "tuned" if block in diagram.tuned_blocks else kind
    lines = [short(block.name), *_description(block)]
    yield Node(kind, lines, [(name, "") for name in ports], list(outputs))


def _description(block: DiagramBlock) -> list[str]:
    if isinstance(block, FixedBlock):
        plant, order = block.plant, block.plant.sizes["x"]
        parts = [counted(order, "state")] * bool(order) + ["delay"] * bool(plant.delays)
        names = [short(", ".join(sorted(plant.used)))] * bool(plant.used)
        return [", ".join(parts) or "gain", *names]
    if not isinstance(block, TunableBlock):
        return ["Δ · weight"]
    structure = block.structure
    if isinstance(structure, PID):
        return [structure.terms.upper()]
    return [
        counted(structure.order, "state") if isinstance(structure, StateSpace) else structure.kind
    ]


def _sum(terms: Sum, output: str) -> Node:
    inputs = [(name, _factor(factor)) for name, factor in terms.items()]
    is_plain = 0 < len(inputs) <= 3 and all(mark in "+−" for _, mark in inputs)
    return Node("sum" if is_plain else "weighted sum", ["Σ"], inputs, [output])


def _factor(factor: Rational) -> str:
    if factor.constant in (1, -1):
        return "+" if factor.constant == 1 else "−"
    return short(formula(factor))
