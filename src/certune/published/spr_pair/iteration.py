"""Update the central matrices and the gain in turn, so that the value never increases."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from certune.numerics.arrays import Matrix
from certune.published.spr_pair.channel import Channel, ScaledChannel, speed_of
from certune.published.spr_pair.steps import (
    CentralMatrices,
    GainStep,
    find_centre,
    find_gain,
)
from certune.published.toolkit.gains import GainSet
from certune.runtime import Run
from certune.search.base import Record

VertexGains = Callable[[Channel], Sequence[Matrix]]  # one for each vertex

_X_LIMITS = (10.0, 1.0, 100.0, 0.1)
_SLOW = 0.03  # a share of the value: after a step that gains less, the next limit on X is tried
_PATIENCE = 50  # iterations within which the present pace must promise success
_RAISES = 6
_STRIDES = (0.5, 1, 2, 4, 8, 16)
_RUNAWAY = 100


class BoundedGain(NamedTuple):
    gain: Matrix
    value: float


def everywhere(gain: Matrix) -> VertexGains:
    return lambda channel: [gain] * len(channel.plants)


@dataclass
class SPRIteration:
    """The iteration, which remembers each channel's last Lyapunov matrix for its scaling."""

    allowed: GainSet
    states: int  # of the controller, where their coordinates are free
    state_signal: str
    tolerance: float
    iterations: int
    run: Run
    history: list[Record] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    lyapunov: dict[Channel, Matrix] = field(default_factory=dict)
    X_limits: deque[float] = field(default_factory=lambda: deque(_X_LIMITS))

    @property
    def exhausted(self) -> bool:
        return len(self.history) >= self.iterations or self.run.clock.expired()

    def centres(
        self, channels: Sequence[Channel], gains: VertexGains, value: float
    ) -> list[CentralMatrices] | None:
        """A central matrix for each channel that shows this value, if all have one."""
        found = []
        for channel in channels:
            try:
                answer = self._centre(channel, gains(channel), value)
            except np.linalg.LinAlgError:
                answer = None
            if answer is None:
                return None
            centre, self.lyapunov[channel] = answer
            found.append(centre)
        return found

    def _centre(
        self, channel: Channel, gains: Sequence[Matrix], value: float
    ) -> tuple[CentralMatrices, Matrix] | None:
        if self.run.clock.expired() or not channel.worst_vertex(gains) < value:
            return None
        lyapunov = self.lyapunov.get(channel)
        if lyapunov is None:
            lyapunov = channel.first_lyapunov(gains, value)
        scaled = ScaledChannel.of(
            channel, lyapunov, speed_of(channel.plants[0].closed(gains[0]).A), value
        )
        return find_centre(scaled, gains, value, self.X_limits[0], self.run)

    def descend(
        self, lowered: Sequence[Channel], held: Sequence[Channel], gains: VertexGains
    ) -> Iterator[BoundedGain]:
        """The best gain after each iteration on `lowered`, while `held` keep their limits."""
        best, ahead, setbacks = None, None, 0
        while not self.exhausted and setbacks < len(_X_LIMITS):
            before = math.inf if best is None else best.value
            step = None if ahead is None else self._step(lowered, held, everywhere(ahead), before)
            step, ahead = step or self._step(lowered, held, gains, before), None
            if step is not None and step.value < before:
                self.lyapunov.update(zip([*lowered, *held], step.lyapunov, strict=True))
                realize = self._new_states(lowered[0])
                if best is not None:
                    ahead = self._further(lowered, realize(best.gain), realize(step.gain))
                best = BoundedGain(realize(step.gain), step.value)
                gains, setbacks = everywhere(best.gain), 0
            else:
                setbacks += 1
            if best is None or before - best.value < _SLOW * abs(best.value):
                self.X_limits.rotate(-1)
            if best is not None:
                self.record(best.value, lowered[0])
                yield best

    def satisfy(
        self, lowered: Sequence[Channel], held: Sequence[Channel], gains: VertexGains
    ) -> BoundedGain | None:
        """Go on until the channels meet their limit, or that looks hopeless."""
        best, limit, values = None, lowered[0].limit, []
        for best in self.descend(lowered, held, gains):
            values.append(best.value)
            if best.value < limit or _pace(values) * _PATIENCE < best.value - limit:
                break
        return best

    def minimize(
        self, lowered: Sequence[Channel], held: Sequence[Channel], gains: VertexGains
    ) -> BoundedGain | None:
        """Go on until the value settles, or runs off as it does where gains may grow for ever."""
        best, values = None, []
        speed = speed_of(lowered[0].plants[0].closed(gains(lowered[0])[0]).A)
        for best in self.descend(lowered, held, gains):
            values.append(best.value)
            far = values[0] / _RUNAWAY**2 if lowered[0].polytope.is_peak else -_RUNAWAY * speed
            if best.value < far:
                self.notes.append(
                    "It stopped with the value still falling: set controller.max_gain."
                )
            if self.notes or _pace(values) < self.tolerance * abs(best.value):
                break
        return best

    def record(self, value: float, channel: Channel) -> None:
        self.history.append({"value": value, "minimizing": float(channel.polytope.spec.minimized)})
        self.run.say(f"the bound on {channel.polytope.goal.name} is {value:.6g}")

    def _step(
        self, lowered: Sequence[Channel], held: Sequence[Channel], gains: VertexGains, shown: float
    ) -> GainStep | None:
        kept: list[CentralMatrices] = []
        for channel in held:
            if (own := self.centres([channel], gains, channel.limit)) is None:
                return None
            kept += own
        with suppress(np.linalg.LinAlgError):
            for value in _trial_values(lowered, gains, shown):
                if centres := self.centres(lowered, gains, value):
                    gain = np.mean(gains(lowered[0]), axis=0)
                    floor = floor_under(centres[0].scaled, value)
                    return find_gain(centres, kept, gain, floor, self.allowed, self.run)
        return None

    def _further(self, channels: Sequence[Channel], last: Matrix, gain: Matrix) -> Matrix | None:
        """A gain beyond the last step that does better at the vertices, to centre on next."""
        found, least = None, _worst_vertex(channels, everywhere(gain))
        for stride in _STRIDES:
            trial = self.allowed.clip(gain + stride * (gain - last))
            if (value := _worst_vertex(channels, everywhere(trial))) >= least:
                break
            found, least = trial, value
        return found

    def _new_states(self, channel: Channel) -> Callable[[Matrix], Matrix]:
        """Move to controller states that the Lyapunov matrix weighs alike; return the gains' map.

        Left alone, the states drift towards each other until rounding ends the iteration.
        """
        if not self.states:
            return lambda gain: gain
        own, last = channel.polytope.loop.signals[self.state_signal], slice(-self.states, None)
        weights = self.lyapunov[channel][own, own] * self.allowed.mask[last, last]
        T = np.eye(self.states)
        with suppress(np.linalg.LinAlgError):
            T = np.asarray(np.linalg.cholesky(weights).T, dtype=float)
        inverse = np.linalg.inv(T)
        for each, P in self.lyapunov.items():
            own = each.polytope.loop.signals[self.state_signal]
            P[own] = inverse.T @ P[own]
            P[:, own] = P[:, own] @ inverse
        return lambda gain: in_controller_states(gain, T)


def in_controller_states(gain: Matrix, T: Matrix) -> Matrix:
    """The same controller, in the states ``T x``."""
    gain, last = gain.copy(), slice(-len(T), None)
    gain[last] = T @ gain[last]
    gain[:, last] = gain[:, last] @ np.linalg.inv(T)
    return gain


def _worst_vertex(channels: Sequence[Channel], gains: VertexGains) -> float:
    return max(channel.worst_vertex(gains(channel)) for channel in channels)


def _trial_values(channels: Sequence[Channel], gains: VertexGains, shown: float) -> list[float]:
    """One step of the paper's bisection below the value shown; at first, a search upward."""
    least = _worst_vertex(channels, gains)
    if shown < math.inf:
        return [(least + shown) / 2, shown] if shown - least > 0.05 * abs(shown) else [shown]
    first = channels[0]
    size = least if first.polytope.is_peak else speed_of(first.plants[0].closed(gains(first)[0]).A)
    return (
        [least + 0.05 * 5**count * (size or 1.0) for count in range(_RAISES)]
        if least < math.inf
        else []
    )


def floor_under(scaled: ScaledChannel, value: float) -> float:
    """How far one step may lower the value. Required poles need only be a little inside."""
    polytope = scaled.channel.polytope
    return (
        value - scaled.unit if polytope.is_peak or polytope.spec.minimized else -0.01 * scaled.unit
    )


def _pace(values: Sequence[float]) -> float:
    """The mean progress over the last round of limits on X."""
    return (
        (values[-1 - len(_X_LIMITS)] - values[-1]) / len(_X_LIMITS)
        if len(values) > len(_X_LIMITS)
        else math.inf
    )
