"""One loop for each of several plants, open at a static gain and closed by it.

Every array has a leading axis over the loops. Rows are the states' rates, then z and the inputs of
uncertain blocks, then the gain's input y, then what is sent to the delays. Columns match them.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from certune.numerics.arrays import ComplexMatrix, Mask, Matrix
from certune.numerics.regions import Poles
from certune.systems.delay_poles import across_delays, pade_reach, pade_response
from certune.systems.delays import DelaySystem
from certune.systems.scaling import diagonal_balance
from certune.systems.simulation import COARSE, Simulation
from certune.systems.system import System

Indices = NDArray[np.intp]
Array = TypeVar("Array", Matrix, ComplexMatrix)

_WORST_CONDITION = 1e6  # of an eigenvalue, beyond which sums over modes lose too many digits
_HIGHEST_PADE = 20
_MOST_RESIDUES = 200_000  # entries in a table of them, for one loop


class Entries(NamedTuple):
    """Where the gain's free entries are."""

    rows: Indices
    columns: Indices


class Responses(NamedTuple):
    """A closed loop's four maps, each by sample, output and input.

    u is added to the gain's output, and y is its input. So a change Δ in the gain turns the map
    from w to z into ``zw + zu Δ inv(I − yu Δ) yw``.
    """

    zw: ComplexMatrix
    zu: ComplexMatrix
    yw: ComplexMatrix
    yu: ComplexMatrix


@dataclass(frozen=True, eq=False)
class OpenLoops:
    """The part that does not depend on the gain. `mask` has the gain's shape and free entries."""

    matrix: Matrix
    order: int
    period: float
    delays: Matrix  # by loop and delay
    mask: Mask
    least_pade: int = 5
    factors: Matrix | None = None  # an error in each entry of the gain, the same in all loops

    @classmethod
    def of(
        cls,
        matrices: Matrix,
        order: int,
        period: float,
        delays: Matrix | None = None,
        before: tuple[int, int] = (0, 0),
        mask: Mask | None = None,
        pade: int = 5,
    ) -> Self:
        """From matrices whose delays' channel comes after `before` rows and columns, and whose last
        outputs and inputs are y and u. With no `mask` they have none."""
        delays = np.zeros((len(matrices), 0)) if delays is None else delays
        for axis, at in enumerate(before if delays.size else (), 1):
            own = np.arange(at, at + delays.shape[1])
            others = np.delete(np.arange(matrices.shape[axis]), own)
            matrices = matrices.take(np.append(others, own), axis)
        if order:
            typical = matrices[0] if len(matrices) == 1 else matrices.mean(axis=0)
            scale = diagonal_balance(System(typical, order, period > 0))
            matrices = matrices.copy()
            matrices[:, :order] *= scale[:, None]
            matrices[:, :, :order] /= scale
        mask = np.zeros((0, 0), bool) if mask is None else mask
        return cls(matrices, order, period, delays, mask, pade)

    def closed_by(self, gain: Matrix | None = None) -> "ClosedLoops":
        """A stack of gains gives all the loops under the first, then under the second, and on."""
        gain = np.zeros(self.mask.shape) if gain is None else gain
        return ClosedLoops(self, gain if self.factors is None else gain * self.factors)

    @cached_property
    def pade(self) -> int:
        """The order of the filters whose poles stand for those of the delays. They follow a delay
        past the plant's resonances, where a loop's gain may be above 1 and only its phase keeps it
        stable."""
        if not self.delays.size:
            return 0
        poles = self.poles
        lags = 1.2 * self.delays.max(axis=1, keepdims=True) * np.abs(poles)
        within = (poles.real > -0.3 * np.abs(poles)) & (lags < pade_reach(_HIGHEST_PADE))
        orders = range(self.least_pade, _HIGHEST_PADE + 1)
        return next(order for order in orders if pade_reach(order) > lags[within].max(initial=0))

    @property
    def cost(self) -> float:
        """Roughly the microseconds that closing the loops and finding their modes takes."""
        order = self.rational_order
        own = len(self.matrix) * (10 + 0.3 * order**2 + 0.004 * order**3)
        return own + 100 + 300 * bool(self.delays.size)

    @cached_property
    def through(self) -> Matrix:
        """By loop, the feedthrough from u to y."""
        (z, w), (controls, measurements) = self.sizes, self.mask.shape
        return self.matrix[:, self.order + z :, self.order + w :][:, :measurements, :controls]

    @cached_property
    def entries(self) -> Entries:
        return Entries(*self.mask.nonzero())

    @cached_property
    def sizes(self) -> tuple[int, int]:
        """Of z and of w, each with the channel of the uncertain blocks."""
        others = self.order + self.delays.shape[1] + np.array(self.mask.shape[::-1])
        outputs, inputs = (self.matrix.shape[1:] - others).tolist()
        return outputs, inputs

    @cached_property
    def filter_delays(self) -> Matrix:
        """A delay of zero gets a very fast filter, so that all loops have one order."""
        fastest = np.abs(self.matrix[:, : self.order, : self.order]).max(initial=1e-100)
        shortest = self.delays[self.delays > 0].min(initial=1 / fastest)
        return np.where(self.delays > 0, self.delays, 1e-4 * shortest)

    @cached_property
    def rational(self) -> Matrix:
        """With a Padé filter across each delay. The channel stays, for what the filter lacks."""
        if not self.delays.size:
            return self.matrix
        return across_delays(self.matrix, self.order, self.filter_delays, self.pade)

    @property
    def rational_order(self) -> int:
        return self.order + self.pade * int(self.delays.shape[1])

    @cached_property
    def poles(self) -> ComplexMatrix:
        """With no gain and the delays cut: those of the plant and of the weights."""
        return np.linalg.eigvals(self.matrix[:, : self.order, : self.order]).astype(complex)


class Modes(NamedTuple):
    """``A = right @ diag(poles) @ left``. Sums over modes are accurate where `well_conditioned`."""

    right: ComplexMatrix
    left: ComplexMatrix
    well_conditioned: Mask


@dataclass(frozen=True, eq=False)
class ClosedLoops:
    """Each result is computed when it is first asked for. An ill-posed loop raises LinAlgError."""

    opened: OpenLoops
    gain: Matrix
    _residues: dict[bool, tuple[ComplexMatrix, ...]] = field(default_factory=dict)
    _simulations: dict[tuple[int, int], Simulation] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.opened.matrix) * (len(self.gain) if self.gain.ndim == 3 else 1)

    @property
    def discrete(self) -> bool:
        return self.opened.period > 0

    @property
    def entries(self) -> Entries:
        return self.opened.entries

    def for_each(self, by_plant: Array) -> Array:
        """An array of the open loops, repeated for each gain."""
        return by_plant if self.gain.ndim == 2 else np.tile(by_plant, (len(self.gain), 1))

    @cached_property
    def delays(self) -> Matrix:
        return self.for_each(self.opened.delays)

    @cached_property
    def matrix(self) -> Matrix:
        """With u and y as in `Responses`."""
        return self._closed(self.opened.matrix) if self.delays.size else self.rational

    @cached_property
    def rational(self) -> Matrix:
        """The same with Padé filters, whose states are last."""
        return self._closed(self.opened.rational)

    def _closed(self, matrix: Matrix) -> Matrix:
        count, (controls, measurements) = self.opened.delays.shape[1], self.opened.mask.shape
        rows, columns = matrix.shape[1] - count, matrix.shape[2] - count
        y, u = slice(rows - measurements, rows), slice(columns - controls, columns)
        gain = self.gain if self.gain.ndim == 2 else self.gain[:, None]
        if (through := matrix[:, y, u]).any():
            gain = np.linalg.inv(np.eye(controls) - gain @ through) @ gain
        closed = matrix + matrix[:, :, u] @ gain @ matrix[:, y]
        return np.asarray(closed.reshape(len(self), *matrix.shape[1:]))

    def system(self, index: int, ported: bool = False) -> DelaySystem:
        """One loop with its true delays, from w to z; if `ported`, from (w, u) to (z, y)."""
        matrix, order = self.matrix[index], self.opened.order
        if not ported:
            matrix = matrix[np.ix_(*self._without_ports(order))]
        outputs, inputs = (size - order - self.delays.shape[1] for size in matrix.shape)
        system = System(matrix, order, self.discrete)
        return DelaySystem(system, self.delays[index], (outputs, inputs))

    def simulation(self, index: int, inputs: int) -> Simulation:
        """A quick one of a stable loop with its ports, for a step in each of so many inputs."""
        if (key := (index, inputs)) not in self._simulations:
            system, period = self.system(index, ported=True), self.opened.period
            self._simulations[key] = Simulation(system, period, inputs, COARSE, self.poles[index])
        return self._simulations[key]

    def rational_system(self, index: int, ported: bool = False) -> System:
        """The same with Padé filters in place of the delays."""
        order, (outputs, inputs) = self.opened.rational_order, self.opened.sizes
        controls, measurements = self.opened.mask.shape if ported else (0, 0)
        kept = self.rational[index, : order + outputs + measurements, : order + inputs + controls]
        return System(kept, order, self.discrete)

    def pull_back(self, index: int, gradient: Matrix) -> Matrix:
        """From gradients in the matrix of `system` or of `rational_system`, as their shape tells,
        to gradients in the gain's free entries. There may be a stack of them."""
        (outputs, inputs), (rows, columns) = self.opened.sizes, self.entries
        order = self.opened.rational_order
        matrix, kept = self.rational, (np.arange(order + outputs), np.arange(order + inputs))
        if gradient.shape[-2] != order + outputs:
            order = self.opened.order
            matrix, kept = self.matrix, self._without_ports(order)
        acted = matrix[index][np.ix_(kept[0], order + inputs + rows)]
        sensed = matrix[index][np.ix_(order + outputs + columns, kept[1])]
        return np.asarray((acted * (gradient @ sensed.T)).sum(axis=-2))

    def _without_ports(self, order: int) -> tuple[Indices, Indices]:
        (outputs, inputs), count = self.opened.sizes, self.delays.shape[1]
        delays = np.arange(-count, 0)
        return np.append(np.arange(order + outputs), delays), np.append(
            np.arange(order + inputs), delays
        )

    @cached_property
    def _eigenvectors(self) -> tuple[Poles, ComplexMatrix]:
        order = self.opened.rational_order
        poles, right = np.linalg.eig(self.rational[:, :order, :order])
        return poles.astype(complex, copy=False), right.astype(complex, copy=False)

    @property
    def poles(self) -> Poles:
        """By loop. With delays they are those of the Padé filters, which hold at low frequency."""
        return self._eigenvectors[0]

    @cached_property
    def instability(self) -> Matrix:
        """By loop, how far the worst of those poles is beyond the edge of stability."""
        distances = np.abs(self.poles) - 1 if self.discrete else self.poles.real
        return np.asarray(distances.max(axis=1, initial=-math.inf))

    @cached_property
    def modes(self) -> Modes:
        right = self._eigenvectors[1]
        try:
            left = np.linalg.inv(right)
        except np.linalg.LinAlgError:  # a Jordan block
            left = np.linalg.inv(right + 1e-15 * np.eye(right.shape[1]))
        worst = np.abs(left).max(axis=(1, 2), initial=0)
        return Modes(right, np.asarray(left, complex), worst < _WORST_CONDITION)

    def transfer(
        self, loops: Indices, points: ComplexMatrix, ported: bool = False, cut: bool = False
    ) -> ComplexMatrix:
        """For each of `loops`, its transfer matrix at that one of the points of the complex plane.

        The delays are exact; if `cut`, their channel is left open, and last. Samples of one loop
        should stand together.
        """
        C, B, D, *table = self._modal(ported)
        count, accurate = self.delays.shape[1], self.modes.well_conditioned
        resolvent = 1 / (points[:, None] - self.poles[loops if len(self) > 1 else 0])
        ends = [*(np.flatnonzero(loops[1:] != loops[:-1]) + 1).tolist(), len(loops)]
        runs = [(loops[a], slice(a, b)) for a, b in zip([0, *ends], ends, strict=False) if a < b]
        G = np.empty((len(points), *D.shape[1:]), complex)
        for index, run in runs:
            if table:
                G[run] = resolvent[run].dot(table[0][index]).reshape(-1, *D.shape[1:]) + D[index]
            else:
                G[run] = [(C[index] * row) @ B[index] + D[index] for row in resolvent[run]]
        if count:
            delays = self.for_each(self.opened.filter_delays)[loops]
            lags = 0 if cut else np.exp(-points[:, None] * self.delays[loops])
            G = _through_last(G, lags - pade_response(points[:, None] * delays, self.opened.pade))
            G = G if cut else G[:, :-count, :-count]
        for index, run in () if accurate.all() else runs:
            if not accurate[index]:
                system = self.system(index, ported)
                G[run] = (system.cut if cut else system).transfer(points[run])
        return G

    def responses(self, loops: Indices, points: ComplexMatrix) -> Responses:
        """`transfer`, with the gain's ports."""
        G, (z, w) = self.transfer(loops, points, ported=True), self.opened.sizes
        return Responses(G[:, :z, :w], G[:, :z, w:], G[:, z:, :w], G[:, z:, w:])

    def _modal(self, ported: bool) -> tuple[ComplexMatrix, ...]:
        """C, B and D in modal coordinates and, unless it is large, a table of the residues."""
        if ported not in self._residues:
            order, matrix = self.opened.rational_order, self.rational
            if not ported:
                rows, columns = self._without_ports(order)
                matrix = matrix.take(rows, 1).take(columns, 2)
            C = matrix[:, order:, :order] @ self.modes.right
            B, D = self.modes.left @ matrix[:, :order, order:], matrix[:, order:, order:]
            found = self._residues[ported] = C, B, D.astype(complex)
            if order * D[0].size < _MOST_RESIDUES:
                table = (C.mT[..., None] * B[:, :, None]).reshape(len(D), order, D[0].size)
                self._residues[ported] = *found, table
        return self._residues[ported]


def _through_last(G: ComplexMatrix, gains: ComplexMatrix) -> ComplexMatrix:
    """With each of the last outputs fed back to its input, through a gain. The channel stays."""
    count = gains.shape[1]
    sent = gains[:, :, None] * G[:, -count:]
    if count == 1:
        return np.asarray(G + G[:, :, -1:] * (sent / (1 - sent[:, :, -1:])))
    return np.asarray(
        G + G[:, :, -count:] @ np.linalg.solve(np.eye(count) - sent[:, :, -count:], sent)
    )
