"""Theorems 1 and 2 as they are printed: SPR pairs in the plant's own states, and bisection on γ.

The LMIs are solved in states ``T x`` in which a Lyapunov matrix is near I. There the paper's block
``−2I`` reads ``−2X`` with ``X = (T T')⁻¹``, up to a factor that the Lyapunov matrices absorb.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from certune.lmi import STAR, Program, block, sym, trace
from certune.lmi.expression import Array
from certune.numerics.arrays import Matrix
from certune.published.spr_pair.channel import Channel
from certune.published.spr_pair.iteration import SPRIteration, everywhere
from certune.published.spr_pair.phases import PhaseResult
from certune.published.spr_pair.steps import congruence, pair_for_gain
from certune.published.spr_pair.vertex_controllers import at_vertices, with_balanced_states
from certune.published.toolkit.feedback import StaticFeedback
from certune.published.toolkit.gains import GainSet
from certune.published.toolkit.vertex import Entry, Vertex
from certune.runtime import Run

Found = TypeVar("Found")

# Of the feasible central matrices, those with a larger X beside P ≈ I leave the gain little room.
_LARGEST_FACTOR = 1e3
_SOLVER_TOLERANCE = 1e-2  # only the sign of a margin matters
_LARGEST_LYAPUNOV = 100.0
_SHARE_OF_STEP = 0.02  # a bisection also ends when this little is left to gain
_DOUBLINGS = 12  # of γ, in the search for the first central matrices


class CentralPair(NamedTuple):
    """M, or ``M_n`` and ``M_p``, with the factor on X and the mean matrix paired with each."""

    M: Sequence[Array]
    factor: float
    means: Sequence[Array]


@dataclass(frozen=True, eq=False)
class PrintedTheorems:
    """The LMIs on `plants`, which are in the states ``T x``. An infinite γ asks for stability."""

    plants: Sequence[Vertex]
    T: Matrix
    gains: GainSet
    run: Run

    @classmethod
    def about(
        cls, channel: Channel, vertex_gains: Sequence[Matrix], gains: GainSet, run: Run
    ) -> "PrintedTheorems":
        T = np.asarray(np.linalg.cholesky(channel.first_lyapunov(vertex_gains, 0.0)).T, float)
        plants = [plant.in_states(T, np.linalg.inv(T)) for plant in channel.plants]
        return cls(plants, T / np.linalg.svd(T, compute_uv=False)[-1], gains, run)

    def central(self, vertex_gains: Sequence[Matrix], gamma: float) -> CentralPair | None:
        """(17), or (32) and (33), with the widest margin."""
        pairs = zip(self.plants, vertex_gains, strict=True)
        vertices = [_paired_matrices(plant, gain, gamma) for plant, gain in pairs]
        means, T, order = np.mean(vertices, axis=0), self.T, len(self.T)
        program, inverse, identity = Program(), np.linalg.inv(T), np.eye(order)
        margin, factor = program.scalar(), program.scalar()
        offsets = [program.matrix(order, order) for _ in means]  # factor · T⁻¹ (M − mean)
        lyapunov = [program.symmetric(order) for _ in vertices]
        for P, matrices in zip(lyapunov, vertices, strict=True):
            program.positive(P)
            for A, mean, offset in zip(matrices, means, offsets, strict=True):
                program.negative(block([
                    [sym(P @ A) + margin * identity,                     STAR],
                    [T.T @ P - factor * (inverse @ (A - mean)) + offset, factor * (-2 * identity)],
                ]))  # fmt: skip
        program.positive(order * len(lyapunov) - sum(map(trace, lyapunov)))
        program.positive(_LARGEST_FACTOR - factor)
        solution = program.minimize(-margin, self.run.solver, _SOLVER_TOLERANCE, self.run.clock)
        if not solution.ok or solution.objective > -1e-7:
            return None
        size = solution.scalar(factor)
        M = [mean + T @ solution[each] / size for mean, each in zip(means, offsets, strict=True)]
        return CentralPair(M, size, list(means))

    def gain(self, central: CentralPair, about: Matrix, gamma: float) -> Matrix | None:
        """(13), or (23) and (24), with the widest margin."""
        program, order, inverse = Program(), len(self.T), np.linalg.inv(self.T)
        X, margin = central.factor * inverse.T @ inverse, program.scalar()
        K = self.gains.variable_about(program, about, self.plants)
        top = np.diag(np.arange(2 * order) < order).astype(float)
        for plant in self.plants:
            P = program.symmetric(order)
            program.positive(P)
            program.positive(order - trace(P) / _LARGEST_LYAPUNOV)  # or the margin has no maximum
            matrices = _paired_matrices(plant, K, gamma)
            for A, M, mean in zip(matrices, central.M, central.means, strict=True):
                U = congruence(M, X, mean)
                program.negative(U.T @ pair_for_gain(A, M, P, X) @ U + margin * top)
        solution = program.minimize(-margin, self.run.solver, _SOLVER_TOLERANCE, self.run.clock)
        return self.gains.clip(solution[K]) if solution.ok and solution.objective < 0 else None


def _paired_matrices(plant: Vertex, K: Entry, gamma: float) -> list[Entry]:
    """A, or ``A_n`` and ``A_p`` of (25) and (26)."""
    A, B, _, _ = plant.closed(K)
    return [A] if gamma == math.inf else [A + sign / gamma * (B @ plant.Cz) for sign in (-1, 1)]


def from_central_matrix(
    feedback: StaticFeedback, M: Matrix, iteration: SPRIteration
) -> PhaseResult:
    """Theorem 1 for a given M. For a norm, its gain is then the start of Theorem 2."""
    plants = feedback.stability[0].vertices()
    theorems = PrintedTheorems(plants, np.eye(len(M)), feedback.gains, iteration.run)
    central = CentralPair([M], 1 / float(np.linalg.norm(M, 2)), [M])
    gain = theorems.gain(central, feedback.gains.zero(), math.inf)
    if gain is None:
        return PhaseResult(None, unmet="stability")
    is_peak = feedback.polytopes()[0].is_peak
    return from_controllers(feedback, [gain], iteration) if is_peak else PhaseResult(gain)


def from_controllers(
    feedback: StaticFeedback, gains: Sequence[Matrix], iteration: SPRIteration
) -> PhaseResult:
    """The design from one controller, or from one for each vertex."""
    channel = Channel.of(feedback.polytopes()[0])
    best = PhaseResult(None, unmet=channel.polytope.goal.name)
    if not gains:
        return best
    gains = [with_balanced_states(gain, iteration.states) for gain in gains]
    starts = (at_vertices(gains, feedback) if gains[1:] else everywhere(gains[0]))(channel)
    with suppress(np.linalg.LinAlgError):
        if not channel.polytope.is_peak:
            gain = _stabilize(channel, starts, feedback.gains, iteration.run)
            return best if gain is None else PhaseResult(gain)
        last, minimized = math.inf, channel.polytope.spec.minimized
        for gain, gamma in _lower_norm(channel, starts, iteration):
            iteration.record(gamma, channel)
            if not minimized and gamma < channel.limit:
                return PhaseResult(gain)
            best = PhaseResult(gain, gamma) if minimized else best._replace(gain=gain)
            if last - gamma < iteration.tolerance * gamma or iteration.exhausted:
                break
            last = gamma
    return best


def _stabilize(
    channel: Channel, vertex_gains: Sequence[Matrix], gains: GainSet, run: Run
) -> Matrix | None:
    """Section 2: a central matrix from the vertices' controllers, and a gain from that."""
    if channel.worst_vertex(vertex_gains) >= 0:
        return None
    theorems = PrintedTheorems.about(channel, vertex_gains, gains, run)
    central = theorems.central(vertex_gains, math.inf)
    return central and theorems.gain(central, np.mean(vertex_gains, axis=0), math.inf)


def _lower_norm(
    channel: Channel, vertex_gains: Sequence[Matrix], iteration: SPRIteration
) -> Iterator[tuple[Matrix, float]]:
    """Section 3.1: the gain and its γ after each iteration, while the LMIs are feasible."""
    gains, precision, run = iteration.allowed, iteration.tolerance / 2, iteration.run
    gamma = math.inf
    while (least := channel.worst_vertex(vertex_gains)) < math.inf and not run.clock.expired():
        theorems = PrintedTheorems.about(channel, vertex_gains, gains, run)
        trials = [gamma] if gamma < math.inf else least * 2.0 ** np.arange(1, _DOUBLINGS)
        first = _bisect(partial(theorems.central, vertex_gains), least, trials, precision)
        if first is None:
            return
        central, gamma = first
        step = partial(theorems.gain, central, np.mean(vertex_gains, axis=0))
        if (second := _bisect(step, 0.0, [gamma], precision)) is None:
            return
        gain, gamma = second
        vertex_gains = [gain] * len(vertex_gains)
        yield gain, gamma


def _bisect(
    solve: Callable[[float], Found | None],
    lower: float,
    uppers: Sequence[float] | Array,
    precision: float,
) -> tuple[Found, float] | None:
    """The solution at the least γ, from the first of `uppers` that has one."""
    for upper in map(float, uppers):
        if (best := solve(upper)) is not None:
            break
        lower = upper
    else:
        return None
    first = upper
    while upper - lower > max(precision * upper, _SHARE_OF_STEP * (first - upper)):
        middle = (lower + upper) / 2
        if (found := solve(middle)) is None:
            lower = middle
        else:
            best, upper = found, middle
    return best, upper
