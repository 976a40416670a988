from itertools import combinations, pairwise
from pathlib import Path

import pytest

import certune
from certune.io.report.block_diagram import nodes_of
from certune.io.report.layout import arrange

LOOPS = sorted((Path(__file__).parents[2] / "problems/loops").glob("*.toml"))


def box(node):
    return node.x, node.x + node.width, node.y - node.reach, node.y + node.reach


def overlap(first, second):
    return all(min(first[i + 1], second[i + 1]) >= max(first[i], second[i]) for i in (0, 2))


@pytest.mark.parametrize("path", LOOPS, ids=lambda path: path.stem)
def test_each_input_has_an_arrow_and_no_wire_crosses_a_block(path):
    nodes = list(nodes_of(certune.load_problem(path)))
    layout = arrange(nodes)
    assert not any(overlap(box(a), box(b)) for a, b in combinations(nodes, 2))
    tips = [(x, x, y, y) for *_, (x, y) in layout.arrows]
    for node in nodes:
        assert sum(overlap(box(node), tip) for tip in tips) == len(node.inputs)
    blocks = [box(node) for node in nodes if node.kind != "sum"]
    insides = [(left + 1, right - 1, top, bottom) for left, right, top, bottom in blocks]
    for line in layout.lines + layout.arrows:
        for (x, y), (u, v) in pairwise(line):
            assert x == u or y == v
            assert not any(overlap((*sorted((x, u)), *sorted((y, v))), each) for each in insides)
