"""Step responses from rest until they have settled, with true delays, and their derivatives.

In continuous time the method is collocation at Radau's points, which damps what a step does not
resolve (Hairer and Wanner, 1996). The steps grow as the fast modes die, and are divided where the
polynomials' last terms are not small. A delay reads the polynomials of earlier steps.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from certune.numerics.arrays import ComplexMatrix, Matrix
from certune.systems.delay_poles import across_delays
from certune.systems.delays import DelaySystem
from certune.systems.piecewise import Piecewise
from certune.systems.scaling import diagonal_balance, transformed
from certune.systems.system import System

_NODES = 10  # in each step. With fewer, the loop over the steps takes longer than it saves
_SETTLED = 24.0  # time constants, after which a mode is below rounding in a sum
_SAMPLES_FOR_A_STEP = 128  # in discrete time, this many cost about as much
_ECHOES = 300  # sums of delays at which a step may have to end

_POINTS = np.append(legendre.legroots([0] * (_NODES - 1) + [-1, 1])[:-1], 1.0)
_SHARES, _POWERS = (_POINTS + 1) / 2, np.arange(1, _NODES + 1)
_TO_POWERS = np.linalg.inv(np.vander(_POINTS, increasing=True))
_LAST_TERMS = np.linalg.inv(legendre.legvander(_POINTS, _NODES - 1))[-2:] * [[0.1], [1]]
_RUNGE_KUTTA = (_POINTS[:, None] ** _POWERS - (-1.0) ** _POWERS) / (2 * _POWERS) @ _TO_POWERS


def _partial_fractions() -> tuple[ComplexMatrix, ComplexMatrix]:
    """Poles μ and residues R, one of each pair, with ``inv(inv(tableau) − z) = Re Σ R/(μ − z)``."""
    values, vectors = np.linalg.eig(_RUNGE_KUTTA)
    residues = 2 * np.einsum("aj,jb->jab", vectors, np.linalg.inv(vectors))
    return 1 / values[values.imag > 0].astype(complex), residues[values.imag > 0]


_POLES, _RESIDUES = _partial_fractions()


class Accuracy(NamedTuple):
    tolerance: float  # of each signal's largest value
    most_steps: int
    rounds: int  # of dividing steps
    echoes: int  # sums of delays at which a step always ends


FINE, COARSE = Accuracy(1e-7, 30_000, 30, 10), Accuracy(3e-4, 600, 4, 4)


class Simulation:
    """The responses of a stable system to a unit step in each of its first `inputs`.

    `period` is the sample time, or 0. `poles` are those of the loop with Padé filters, if known.
    """

    def __init__(
        self,
        system: DelaySystem,
        period: float,
        inputs: int | None = None,
        accuracy: Accuracy = FINE,
        poles: ComplexMatrix | None = None,
    ) -> None:
        steps = np.eye(len(system.outer[1]))[:, :inputs]
        self._scheme: _Convolution | _Collocation
        if period:
            self._scheme = _Convolution(system.system, period, accuracy)
            self._values = self._scheme.step_response(steps)
        else:
            self._scheme, self._values = _adapted(system, steps, accuracy, poles)

    @cached_property
    def response(self) -> Piecewise:
        """By output and input."""
        return self._scheme.piecewise(self._values)

    def sensitivity(self, source: int, inputs: np.ndarray, outputs: np.ndarray) -> Piecewise:
        """The derivative of one input's response, by output and gain, in gains that are 0.

        Each of them leads from one of `outputs` back to one of `inputs`.
        """
        signals = self._values[..., outputs, source]
        return self._scheme.piecewise(self._scheme.driven(inputs, signals))


def trajectories(matrix: Matrix, delays: Matrix) -> tuple[Matrix, Matrix]:
    """The edges and coefficients of the states and the delayed signals, after a step in each input.

    `matrix` leads from those signals, and then the inputs, to the rates and to what is sent.
    """
    size, order = len(matrix), len(matrix) - len(delays)
    rows = np.vstack([matrix[:order], np.eye(size, matrix.shape[1]), matrix[order:]])
    system = System(rows, order, False)
    system = transformed(system, diagonal_balance(system)) if order else system
    response = Simulation(DelaySystem(system, delays, (size, 0)), 0.0, None, FINE).response
    return response.edges, response.coefficients


class _Convolution:
    """Discrete time. Values are by sample, and the last is the steady state."""

    def __init__(self, system: System, period: float, accuracy: Accuracy) -> None:
        radius = np.abs(np.linalg.eigvals(system.A)).max(initial=1e-3)
        needed = _SETTLED / max(-math.log(radius), 1e-12) + 2 * system.order + 2
        count = math.ceil(min(needed, _SAMPLES_FOR_A_STEP * accuracy.most_steps))
        self._period, self._resolved = period, math.inf if count >= needed else (count - 1) * period
        # Markov parameters, as products of two short tables
        half = math.ceil(math.log2(count) / 2)
        states, readers, power = system.B[None], system.C[None], system.A
        for _ in range(half):
            states, power = np.concatenate([states, power @ states]), power @ power
        for _ in range(half):
            readers, power = np.concatenate([readers, readers @ power]), power @ power
        products = np.tensordot(readers, states, (2, 1)).swapaxes(1, 2)
        self._pulse = np.concatenate([[system.D], products.reshape(-1, *system.D.shape)])[:count]
        self._gain = system.response(1.0).real

    def step_response(self, steps: Matrix) -> Matrix:
        return np.asarray(np.concatenate([self._pulse.cumsum(axis=0), [self._gain]]) @ steps)

    def driven(self, inputs: np.ndarray, signals: Matrix) -> Matrix:
        count = len(self._pulse)
        size = 2 ** math.ceil(math.log2(2 * count))
        pulse = np.fft.rfft(self._pulse, size, axis=0)[:, :, inputs]
        values = np.fft.irfft(pulse * np.fft.rfft(signals[:-1, None], size, axis=0), axis=0)
        return np.concatenate([values[:count], [self._gain[:, inputs] * signals[-1]]])

    def piecewise(self, values: Matrix) -> Piecewise:
        times = np.arange(len(values), dtype=np.float64) * self._period
        joined = Piecewise.through(times, values, self._period)
        return replace(joined, resolved=self._resolved)


class _Collocation:
    """Continuous time, on given steps. Values are by step and node; the delays' are last."""

    resolved = math.inf

    def __init__(self, system: DelaySystem, edges: Matrix) -> None:
        self.edges, self._delays, widths = edges, system.delays, np.diff(edges)
        self.times = edges[:-1, None] + widths[:, None] * _SHARES
        cut, order = system.cut.system, system.system.order
        self._order, self._shape = order, cut.D.shape
        _, first, self._kinds = np.unique(np.log(widths).round(8), True, True)
        shifted = (_POLES / widths[first, None])[..., None, None] * np.eye(order) - cut.A
        moved = np.asarray(np.linalg.solve(shifted, cut.matrix[None, None, :order]), complex)
        kept = np.eye(order, cut.matrix.shape[1])
        self._to_state = _at_nodes(moved, kept, order, slice(-1, None))
        self._to_outputs = _at_nodes(cut.C @ moved, cut.matrix[order:], order, slice(None))

    def run(self, inputs: Matrix) -> tuple[Matrix, Matrix]:
        """The outputs, and what leaves the delays, for inputs by step, node, input and case."""
        (steps, _, _, cases), order, count = inputs.shape, self._order, len(self._delays)
        rows = np.arange(self._shape[0] * _NODES)[(self._shape[0] - count) * _NODES :]
        advance = np.concatenate([self._to_state, self._to_outputs[:, rows]], axis=1)
        given = np.zeros((steps, advance.shape[2], cases))  # the state, the inputs, the delayed
        delayed = slice(advance.shape[2] - count * _NODES, None)
        given[:, order : delayed.start] = inputs.swapaxes(1, 2).reshape(steps, -1, cases)
        state, matrices = np.zeros((order, cases)), list(advance)
        if count:
            places, weights, implicit = self._history
            sent = np.zeros((steps, count * _NODES, cases))
            past = sent.reshape(-1, _NODES, cases)
        for step, (kind, now) in enumerate(zip(self._kinds.tolist(), given, strict=True)):
            now[:order] = state
            state = matrices[kind].dot(now)
            if count:  # a delay that is shorter than the step reads the step's own values
                sent[step] = state[order:]
                now[delayed] = implicit[step].dot((weights[step] @ past[places[step]])[:, 0])
                state = matrices[kind].dot(now)
                state, sent[step] = state[:order], state[order:]
        outputs, left = (
            each.reshape(steps, -1, _NODES, cases).swapaxes(1, 2)
            for each in (self._to_outputs[self._kinds] @ given, given[:, order:])
        )
        return outputs, left[:, :, inputs.shape[2] :]

    @cached_property
    def _history(self) -> tuple[np.ndarray, Matrix, Matrix]:
        """For each delay at each node: the step that it reads, and the weights of its nodes."""
        steps, count, widths = len(self.times), len(self._delays), np.diff(self.edges)
        times = self.times[:, None] - self._delays[:, None]
        # A node on an edge belongs to the step before it.
        index = self.edges.searchsorted(times - 1e-6 * widths[:, None, None]) - 1
        variable = np.clip(2 * (times - self.edges[index]) / widths[index] - 1, -1, 1)
        weights = np.vander(variable.ravel(), _NODES, increasing=True) @ _TO_POWERS
        weights = weights.reshape(*index.shape, _NODES) * (index >= 0)[..., None]
        own = weights * (index == np.arange(steps)[:, None, None])[..., None]
        through = self._to_outputs[:, -count * _NODES :, -count * _NODES :][self._kinds]
        around = (own @ through.reshape(steps, count, _NODES, -1)).reshape(through.shape)
        implicit = np.tile(np.eye(count * _NODES), (steps, 1, 1))
        short = own.any(axis=(1, 2, 3))
        implicit[short] = np.linalg.inv(implicit[short] - around[short])
        places = np.maximum(index, 0) * count + np.arange(count)[:, None]
        return places.reshape(steps, -1), weights.reshape(steps, -1, 1, _NODES), implicit

    def driven(self, inputs: np.ndarray, signals: Matrix) -> Matrix:
        selection = np.eye(self._shape[1] - len(self._delays))[:, inputs]
        return self.run(signals[:, :, None] * selection)[0]

    def piecewise(self, values: Matrix) -> Piecewise:
        kept = values[:, :, : self._shape[0] - len(self._delays)]
        return Piecewise(self.edges, _polynomials(kept), 0.0, self.resolved)

    def errors(self, values: Matrix, delayed: Matrix) -> Matrix:
        """An estimate for each step, relative to the signals' largest values."""
        sizes = np.abs(values).max(axis=(0, 1))
        sizes = np.maximum(sizes, 1e-9 * sizes.max(axis=0)) + 1e-300  # the others are rounding
        flat = (values / sizes).reshape(len(values), _NODES, -1)
        errors = np.abs(_LAST_TERMS @ flat).max(axis=(1, 2))
        # A short pulse can pass between the nodes, so what was sent must also have arrived.
        arrived = Piecewise(self.edges, _polynomials(delayed))
        for at, delay in enumerate(self._delays):
            row, times = at - len(self._delays), self.times[:, :-1].ravel() + delay
            lost = arrived[at,](times) - values[:, :-1, row].reshape(len(times), -1)
            steps = self.edges[1:-1].searchsorted(times)
            np.maximum.at(errors, steps, np.abs(lost / sizes[row]).max(axis=1) / 10)
        return np.asarray(errors)


def _polynomials(values: Matrix) -> Matrix:
    return (_TO_POWERS @ values.reshape(len(values), _NODES, -1)).reshape(values.shape)


def _at_nodes(moved: ComplexMatrix, direct: Matrix, order: int, nodes: slice) -> Matrix:
    """For each width, the map from the state and each input's nodes to each signal's `nodes`.

    The signals are `direct` times the first state and the inputs, plus the state's movement.
    """
    residues, (widths, _, rows, columns) = _RESIDUES[:, nodes], moved.shape
    count = residues.shape[1]
    free = np.tensordot(moved[..., :order], residues.sum(axis=2), (1, 0)).real.swapaxes(2, 3)
    free = free + direct[:, None, :order]
    forced = np.tensordot(moved[..., order:], residues, (1, 0)).real.swapaxes(2, 3)
    passed = direct[:, None, order:, None] * np.eye(_NODES)[nodes, None]
    inputs = (columns - order) * _NODES
    whole = np.concatenate([free, (forced + passed).reshape(widths, rows, count, inputs)], axis=3)
    return np.asarray(whole.reshape(widths, rows * count, order + inputs), float)


@np.errstate(all="ignore")  # an unstable system's response overflows
def _adapted(
    system: DelaySystem, steps: Matrix, accuracy: Accuracy, poles: ComplexMatrix | None
) -> tuple[_Collocation, Matrix]:
    edges, echoes = _first_edges(system, accuracy, poles)
    for _ in range(accuracy.rounds):
        scheme = _Collocation(system, edges)
        values, delayed = scheme.run(np.broadcast_to(steps, (*scheme.times.shape, *steps.shape)))
        errors = scheme.errors(values, delayed) / accuracy.tolerance
        if not errors.max() > 1 or not np.isfinite(errors).all():
            break
        coarse = errors > 1
        known = echoes[coarse[edges[1:-1].searchsorted(echoes)] & ~np.isin(echoes, edges)]
        coarse[edges[1:-1].searchsorted(known)] = False
        added = [known, 4 * edges[-1:][errors[-1:] > 1]]
        for shares, chosen in (([0.5], coarse), ([0.25, 0.75], coarse & (errors > 100))):
            added.append((edges[:-1] + np.outer(shares, np.diff(edges)))[:, chosen].ravel())
        finer = _merged(np.concatenate([edges, *added]))
        if not len(edges) < len(finer) <= accuracy.most_steps:
            break
        edges = finer
    scheme.resolved = float(scheme.edges[:-1][errors > 100].min(initial=math.inf))
    return scheme, values


def _first_edges(
    system: DelaySystem, accuracy: Accuracy, poles: ComplexMatrix | None
) -> tuple[Matrix, Matrix]:
    """Edges that suit the poles, and further ones after each time that the step comes round."""
    delays = np.unique(system.delays[system.delays > 0])
    if poles is None:
        lengths = np.maximum(system.delays, 1e-3 * delays.min(initial=1e3))[None]
        matrix, order = system.cut.system.matrix, system.system.order + 2 * lengths.size
        matrix = (
            across_delays(matrix[None], system.system.order, lengths, 2)[0]
            if lengths.size
            else matrix
        )
        poles = np.linalg.eigvals(matrix[:order, :order]).astype(complex)
    slowest = np.abs(poles.real[poles.real != 0]).min(initial=math.inf)
    horizon = 2 * _SETTLED / slowest + 4 * system.delays.sum() or 1.0
    edges = _graded(poles, horizon, accuracy)
    if not len(delays):
        return edges, np.zeros(0)
    arrivals = np.zeros(1)
    for delay in delays:
        multiples = delay * np.arange(_ECHOES)
        sums = multiples[multiples <= _ECHOES * delays[0], None] + arrivals
        arrivals = _merged(sums.ravel())[:_ECHOES]
    arrivals = _merged(np.append(arrivals, delays[:, None] + arrivals[: accuracy.echoes]))
    offsets = _graded(np.linalg.eigvals(system.system.A), delays[-1], accuracy)
    echoes = (arrivals[:-1, None] + offsets)[offsets < 0.8 * np.diff(arrivals)[:, None]]
    start = arrivals[accuracy.echoes]
    later = edges[edges > start]
    lengthening = start * 2.0 ** np.arange(math.log2(later.min(initial=2 * start) / start))
    edges = _merged(np.concatenate([echoes[echoes < start], lengthening, later, [2 * start]]))
    return edges, echoes[echoes < edges[-1]]


def _graded(poles: np.ndarray, horizon: float, accuracy: Accuracy) -> Matrix:
    """Steps that double whenever the modes that they would not resolve have decayed enough."""
    speeds = np.abs(poles[poles != 0])
    # A mode takes about 10/damping steps. Less damped ones get them only if they show.
    decays = np.maximum(np.abs(poles.real[poles != 0]), speeds * 30 / accuracy.most_steps)
    reach = 11 * accuracy.tolerance ** (1 / (_NODES - 1))  # in radians, for one step
    first = min(reach / speeds.max(initial=1e-300), horizon)
    widths = first * 2.0 ** np.arange(math.log2(horizon / first) + 1)
    excess = np.log(np.maximum(2 * widths[:, None] * speeds / reach, 1))
    ends = np.minimum(((_NODES - 1) * excess / decays).max(axis=1, initial=0), horizon)
    time, counts = 0.0, []
    for width, end in zip(widths.tolist(), ends.tolist(), strict=True):
        counts.append(max(math.ceil((end - time) / width), time < horizon))
        time += counts[-1] * width
    return np.append(0, np.repeat(widths, counts).cumsum())


def _merged(times: Matrix) -> Matrix:
    """In order, and without those that differ by rounding alone."""
    times = np.sort(times)
    return np.asarray(times[np.append(True, np.diff(times) > 1e-9 * times[1:])])
