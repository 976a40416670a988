"""State-space forms of saved models, with their delays as channels or as states."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from certune import limits
from certune.algebra.symbolic import Symbolic
from certune.equations.cascade import Realization
from certune.errors import InputError
from certune.io.readers.matlab_model import MatlabModel
from certune.io.readers.zeros_and_poles import Roots, realize_roots
from certune.model.plant.minimal import minimal
from certune.model.plant.transfer import Transfer, realize
from certune.numerics.arrays import Matrix


@dataclass(frozen=True)
class DelayedSystem:
    """Its last inputs and outputs, one for each delay, are joined through the delays."""

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    E: Matrix | None = None
    delays: tuple[float, ...] = ()

    def fed_through(self, sources: ArrayLike, delays: Matrix) -> Self:
        """The system whose input j is the new input `sources[j]`, delayed by `delays[j]`."""
        sources, late = np.asarray(sources), np.flatnonzero(delays)
        feed = np.eye(sources.max() + 1)[sources]
        direct = block_diag(feed * (delays == 0)[:, None], np.eye(len(self.delays)))
        inputs = np.hstack([direct, np.eye(len(direct))[:, late]])
        to_delays = np.pad(feed[late], [(0, 0), (0, len(self.delays) + len(late))])
        return replace(
            self,
            B=self.B @ inputs,
            C=np.pad(self.C, [(0, len(late)), (0, 0)]),
            D=np.vstack([self.D @ inputs, to_delays]),
            delays=(*self.delays, *delays[late].tolist()),
        )

    def transposed(self) -> Self:
        E = None if self.E is None else self.E.T
        return replace(self, A=self.A.T, B=self.C.T, C=self.B.T, D=self.D.T, E=E)

    def with_delays_as_states(self) -> Self:
        """In discrete time, where each delay is a shift register of that many samples."""
        if not self.delays:
            return self
        if any(delay < 1 or delay % 1 for delay in self.delays):
            raise InputError("a delay in discrete time is not a whole number of samples above 0.")
        states = len(self.A) + int(sum(self.delays))
        limits.within_limit(states, limits.STATES, "states, with the delays,", "Reduce the model.")
        lengths, count = [int(delay) for delay in self.delays], len(self.delays)
        shift = block_diag(*(np.eye(length, k=-1) for length in lengths))
        into = block_diag(*(np.eye(length)[:, :1] for length in lengths))
        out = block_diag(*(np.eye(length)[-1:] for length in lengths))
        B, C, D = self.B, self.C, self.D
        own, channel = slice(-count), slice(-count, None)
        A = np.block(
            [
                [self.A, B[:, channel] @ out],
                [into @ C[channel], shift + into @ D[channel, channel] @ out],
            ]
        )
        return type(self)(
            A,
            np.vstack([B[:, own], into @ D[channel, own]]),
            np.hstack([C[own], D[own, channel] @ out]),
            D[own, own],
            None if self.E is None else block_diag(self.E, np.eye(len(shift))),
        )


def delayed_system(model: MatlabModel) -> DelayedSystem:
    """The whole model. Only in continuous time does it keep delays."""
    if model.matrices:
        system = DelayedSystem(**model.matrices, delays=tuple(model.internal_delays.tolist()))
        system = system.fed_through(range(len(model.inputs)), model.input_delays)
    else:
        system = _from_entries(model)
    system = system.transposed().fed_through(range(len(model.outputs)), model.output_delays)
    return system.transposed().with_delays_as_states() if model.dt else system.transposed()


def _from_entries(model: MatlabModel) -> DelayedSystem:
    """An input whose entries have different delays is realized once for each delay."""
    total = model.entry_delays + model.input_delays
    columns = [(source, delay) for source, each in enumerate(total.T) for delay in np.unique(each)]
    rows = range(len(total))
    if model.roots:
        nothing = Roots(np.zeros(0, complex), np.zeros(0, complex), 0.0)
        roots = [
            [model.roots[i][j] if total[i, j] == delay else nothing for j, delay in columns]
            for i in rows
        ]
        whole = Realization(*map(Symbolic, realize_roots(roots, bool(model.dt))))
    else:
        fractions = [
            [(model.fractions[i][j] if total[i, j] == delay else (0, 1)) for j, delay in columns]
            for i in rows
        ]
        grid = [[Transfer.read(num, den, "it", {}) for num, den in row] for row in fractions]
        whole = realize(grid)
    A, B, C, D = (matrix.rounded() for matrix in minimal([whole])[0])
    sources, delays = zip(*columns, strict=True)
    return DelayedSystem(A, B, C, D).fed_through(sources, np.array(delays))
