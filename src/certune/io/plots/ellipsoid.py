"""An ellipsoid of gains, seen two entries at a time."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from certune.io.plots.panel import BLUE, GREEN, PALE_BLUE, NothingToPlot, Panel, short
from certune.model.blocks.ellipsoid import Ellipsoid
from certune.model.blocks.state_space import within_of
from certune.numerics.arrays import Matrix, root
from certune.results.result import Result

Entry = tuple[int, int]

_MOST_PANELS = 6
_ANGLES = np.linspace(0, 2 * np.pi, 181)


def ellipsoid_panels(source: Result | Ellipsoid) -> list[Panel]:
    ellipsoid = source.ellipsoid if isinstance(source, Result) else source
    if ellipsoid is None:
        raise NothingToPlot("The result has no ellipsoid. Design with the method 'ellipsoid'.")
    rows, columns = ellipsoid.center.shape
    labels = {(i, j): f"K[{i}, {j}]" for i in range(rows) for j in range(columns)}
    within = None
    if isinstance(source, Result):
        block = source.problem.diagram.tunable_blocks[0]
        names = block.ports.names
        if (rows, columns) != (len(names["u"]), len(names["y"])):
            raise NothingToPlot("The ellipsoid is not of the gain's size. Design it again.")
        within = within_of(block.structure)
        labels = {(i, j): f"{short(names['y'][j])} → {short(names['u'][i])}" for i, j in labels}
    entries = list(labels)
    if len(entries) == 1:
        return [Panel("Interval of gains", "", partial(_draw_interval, ellipsoid, labels[0, 0]))]
    if len(entries) == 2:
        panels = [Panel("Ellipse of gains", "", partial(_draw, ellipsoid, None, labels, entries))]
        if within:
            draw = partial(_draw, ellipsoid, within, labels, entries)
            panels.append(Panel("Among the allowed gains", "", draw))
        return panels
    pairs = [entries[start : start + 2] for start in range(0, len(entries) - 1, 2)]
    pairs += [entries[-2:]] * (len(entries) % 2)
    caption = (
        "In the slice, the other entries stay at the centre, and every gain belongs to the "
        "ellipsoid. The shadow is how far these two reach when the others move to suit them."
    )
    if len(pairs) > _MOST_PANELS:
        caption += f" Only the first {2 * _MOST_PANELS} of {len(entries)} entries are shown."
    return [
        Panel("Ellipsoid of gains", caption, partial(_draw, ellipsoid, None, labels, pair))
        for pair in pairs[:_MOST_PANELS]
    ]


def _draw_interval(ellipsoid: Ellipsoid, label: str, ax: Axes) -> None:
    ends = ellipsoid.at(np.array([[[-1.0]], [[1.0]]])).ravel()
    ax.plot(ends, [0, 0], color=PALE_BLUE, linewidth=14, solid_capstyle="butt", label="gains")
    ax.plot(ellipsoid.center.item(), 0, "k+", markersize=8, label="centre")
    ax.set(xlabel=label, yticks=[])


def _draw(
    ellipsoid: Ellipsoid,
    within: Ellipsoid | None,
    labels: dict[Entry, str],
    pair: list[Entry],
    ax: Axes,
) -> None:
    whole = ellipsoid.center.size == 2
    edge = slice_edge(ellipsoid, pair)
    ax.fill(*edge, facecolor=PALE_BLUE, edgecolor=BLUE, label="gains" if whole else "slice")
    if not whole:
        ax.plot(*shadow_edge(ellipsoid, pair), color=BLUE, lw=1, linestyle="--", label="shadow")
    if within:
        ax.plot(*slice_edge(within, pair), color=GREEN, linewidth=1, label="allowed")
    ax.plot(*(ellipsoid.center[entry] for entry in pair), "k+", markersize=8, label="centre")
    ax.set(xlabel=labels[pair[0]], ylabel=labels[pair[1]])
    ax.locator_params(nbins=6)


def slice_edge(ellipsoid: Ellipsoid, pair: list[Entry]) -> Matrix:
    """The edge of the members whose other entries are the centre's, as two rows of coordinates."""
    steps, offsets = _round_the_plane(root(ellipsoid.Z), root(ellipsoid.R, -0.5), pair)
    center = np.array([[ellipsoid.center[entry]] for entry in pair])
    return np.asarray(center + steps / np.linalg.norm(offsets, 2, axis=(1, 2)))


def shadow_edge(ellipsoid: Ellipsoid, pair: list[Entry]) -> Matrix:
    """The edge of the projection. The contraction that goes furthest along U Σ V' is U V'."""
    _, directions = _round_the_plane(root(ellipsoid.Z, -0.5), root(ellipsoid.R), pair)
    U, _, Vt = np.linalg.svd(directions, full_matrices=False)
    members = ellipsoid.at(U @ Vt)
    return np.array([members[:, row, column] for row, column in pair])


def _round_the_plane(left: Matrix, right: Matrix, pair: list[Entry]) -> tuple[Matrix, Matrix]:
    """Values of the two entries of X, and ``left X right`` for each.

    The products are evenly spaced on a circle, so that a thin ellipse still has smooth ends.
    """
    images = np.array([np.outer(left[:, row], right[column]) for row, column in pair])
    triangle = np.linalg.qr(images.reshape(2, -1).T, mode="r")
    steps = np.linalg.solve(triangle, [np.cos(_ANGLES), np.sin(_ANGLES)])
    return steps, np.tensordot(steps.T, images, axes=1)
