"""A block diagram as SVG that needs no style sheet."""

from collections.abc import Iterator

from certune.io.plots.panel import BLUE, GREY, ORANGE
from certune.io.report.layout import RADIUS, XY, Node, arrange, label
from certune.io.report.markup import Html, tag

_INK, _MARGIN = "#1c2128", 16
_LOOKS = {
    "fixed": {"fill": "#f6f8fa", "stroke": _INK},
    "weighted sum": {"fill": "#ffffff", "stroke": _INK},
    "tuned": {"fill": "#e3eefa", "stroke": BLUE, "stroke_width": "1.8"},
    "uncertain": {"fill": "#fff1e7", "stroke": ORANGE, "stroke_dasharray": "5 3"},
}


def drawing(nodes: list[Node]) -> Html:
    """It shrinks with the page, but only while its text stays legible."""
    layout = arrange(nodes)
    points = [point for line in layout.lines + layout.arrows for point in line]
    points += [
        (n.x + n.width * (side > 0), n.y + side * n.reach) for n in nodes for side in (-1, 1)
    ]
    (left, right), (top, bottom) = (
        (min(values) - _MARGIN, max(values) + _MARGIN) for values in zip(*points, strict=True)
    )
    wires = " ".join(map(_path, layout.lines + layout.arrows))
    return tag(
        "svg",
        tag("path", d=wires, fill="none", stroke=_INK, stroke_width="1.2", stroke_linecap="square"),
        tag("path", d=" ".join(_arrowhead(*line[-2:]) for line in layout.arrows), fill=_INK),
        *(_shape("circle", cx=x, cy=y, r=2.6, fill=_INK) for x, y in layout.junctions),
        *(part for node in nodes for part in _node(node)),
        viewBox=f"{left:g} {top:g} {right - left:g} {bottom - top:g}",
        style=f"max-width:{1.15 * (right - left):.0f}px;min-width:{0.62 * (right - left):.0f}px",
        role="img",
        aria_label="Block diagram",
        font_size="12",
        fill=_INK,
    )


def _node(node: Node) -> Iterator[Html]:
    middle, right = node.x + node.width / 2, node.x + node.width
    marks = [(mark, port) for (_, mark), port in zip(node.inputs, node.ports, strict=True)]
    if node.kind == "input":
        yield _text(node.lines[0], right - 4, node.y, "end", font_style="italic")
        return
    if node.kind == "sum":
        yield _shape("circle", cx=middle, cy=node.y, r=RADIUS, fill="#ffffff", stroke=_INK)
        for mark, port in marks:
            x, y = (middle + 10, port / abs(port) * 17) if port else (node.x - 7, -10)
            yield _text(mark, x, node.y + y, "middle")
    else:
        box = {"x": node.x, "y": node.y - node.reach, "width": node.width, "height": 2 * node.reach}
        yield _shape("rect", **box, rx=4, **_LOOKS[node.kind])
        yield from (_text(mark, node.x + 5, node.y + port, "start") for mark, port in marks if mark)
        x, anchor = (right - 7, "end") if node.kind == "weighted sum" else (middle, "middle")
        for index, line in enumerate(node.lines):
            look = {"fill": GREY, "font_size": "11"} if index else {"font_weight": "600"}
            yield _text(line, x, node.y + 15 * (index - (len(node.lines) - 1) / 2), anchor, **look)
    for signal in filter(label, node.outputs):
        yield _text(signal, right + 5, node.output_at(signal) - 9, "start", font_style="italic")


def _text(text: str, x: float, y: float, anchor: str, **look: str) -> Html:
    return tag("text", text, x=f"{x:g}", y=f"{y + 4:g}", text_anchor=anchor, **look)


def _shape(name: str, **attributes: float | str) -> Html:
    texts = {key: v if isinstance(v, str) else f"{v:g}" for key, v in attributes.items()}
    return tag(name, **texts)


def _path(points: list[XY]) -> str:
    return "M" + "L".join(f"{x:g} {y:g}" for x, y in points)


def _arrowhead(start: XY, tip: XY) -> str:
    along = complex(*tip) - complex(*start)
    corners = (complex(*tip) - along / abs(along) * offset for offset in (0, 7 + 3j, 7 - 3j))
    return _path([(corner.real, corner.imag) for corner in corners]) + "Z"
