"""The Schur complement ``Hᵢⱼ = ⟨Aᵢ, Aⱼ⟩`` of the Newton equations, and its Cholesky factor.

Groups of unknowns meet only through the shared ones, so ``H`` is an arrow, and each group is
eliminated on its own::

    ⎡ D₁       C₁ ⎤
    ⎢     D₂   C₂ ⎥
    ⎣ C₁' C₂'  E  ⎦

Each ``C`` is stored only for the shared unknowns that its group meets.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterator
from itertools import accumulate, combinations_with_replacement, groupby, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from certune.lmi.expression import Array, Indices
from certune.lmi.interior.batches import Batch, gram
from certune.lmi.interior.ordering import Ordering

CHUNK = 2**19
"""Entries formed at a time, which bounds temporary memory and the wait between polls."""
PANEL = 512
"""Rows eliminated between polls."""
SINGLE_OPERATIONS = 2e8
"""Above this cost, the first iterations use single precision, which is twice as fast."""
WEAKEST_SINGLE_PIVOT = 1e-6
"""As a fraction of its diagonal entry. A pivot can weaken fiftyfold in one iteration."""
MAX_REGULARIZATION = 1e-5
"""Redundant variables make ``H`` singular, so its diagonal is raised, by up to this fraction."""

_Index = tuple[slice | Indices, ...]


class Task(NamedTuple):
    """Some rows of the `gram` block of two parts, and where it and its transpose belong."""

    batch: int
    first: int
    second: int
    rows: slice
    summed: bool
    targets: list[tuple[int, bool, Array, Any]]  # constraint, transposed, array, index


class Coupling(NamedTuple):
    """The ``C`` of neighbouring groups that meet the same shared unknowns."""

    rows: slice  # of H
    columns: Indices  # of E
    C: Array


class Schur:
    """The factor of ``H``, which is formed and overwritten in place, calling `poll` often.

    Attributes
    ----------
    diagonal : ndarray
        That of the last ``H`` that was factored, with ones in place of zeros.
    """

    def __init__(self, batches: list[Batch], ordering: Ordering, poll: Callable[[], None]) -> None:
        self.diagonal: Array = np.empty(0)
        self._poll = poll
        self._batches, self._ordering = batches, ordering
        self._starts = list(accumulate(ordering.group_sizes, initial=0))
        self._spans = [slice(*ends) for ends in pairwise(self._starts)]
        self._local = self._starts[-1]
        self._regularization = 1e-16 * np.sqrt(self._local + ordering.shared_size + 16)
        self._weakest_pivot = 1.0
        self._allocate(np.float32 if ordering.operations() > SINGLE_OPERATIONS else np.float64)

    def factor(self, batches: list[Batch]) -> None:
        """Form and factor ``H`` for the original batches or a scaling of them."""
        if self._E.dtype == np.float32:
            if self._weakest_pivot > 50 * WEAKEST_SINGLE_PIVOT and self._try(batches, 0.0):
                pivots = np.concatenate([U.diagonal() for U in (*self._D, self._E)])
                self._weakest_pivot = np.min(pivots**2 / self.diagonal)
                if self._weakest_pivot > WEAKEST_SINGLE_PIVOT:
                    return
            self._allocate(np.float64)
        while not self._try(batches, self._regularization):
            self._regularization *= 30
            if self._regularization > MAX_REGULARIZATION:
                raise np.linalg.LinAlgError("the Schur complement is not positive definite")

    def solve(self, right_side: Array) -> Array:
        """Solve with the factored matrix."""
        x = right_side.astype(self._E.dtype)
        local, shared = x[: self._local], x[self._local :]
        for D, span in zip(self._D, self._spans, strict=True):
            local[span] = self._trsv(D.T, local[span], lower=1)
        if shared.size:
            for rows, columns, C in self._couplings:
                shared[columns] -= local[rows] @ C
            half = self._trsv(self._E.T, shared, lower=1)
            shared[:] = self._trsv(self._E.T, half, lower=1, trans=1)
            for rows, columns, C in self._couplings:
                local[rows] -= C @ shared[columns]
        for D, span in zip(self._D, self._spans, strict=True):
            local[span] = self._trsv(D.T, local[span], lower=1, trans=1)
        return np.asarray(x, dtype=float)

    def _allocate(self, dtype: type[np.floating[Any]]) -> None:
        shared = self._ordering.shared_size
        self._D = [np.zeros((size, size), dtype) for size in self._ordering.group_sizes]
        self._couplings: list[Coupling] = []
        self._C: list[Coupling] = []  # each group's own rows of those
        positions = self._ordering.positions()
        for met, run in groupby(range(len(self._spans)), self._ordering.coupled.__getitem__):
            spans = [self._spans[group] for group in run]
            start, stop = spans[0].start, spans[-1].stop
            columns = np.array(sorted(k for variable in met for k in positions[variable]), np.intp)
            columns -= self._local
            C = np.zeros((stop - start, len(columns)), dtype)
            self._couplings.append(Coupling(slice(start, stop), columns, C))
            self._C += [Coupling(s, columns, C[s.start - start : s.stop - start]) for s in spans]
        self._E = np.zeros((shared, shared), dtype)
        self._tasks = [task for item in enumerate(self._batches) for task in self._plan(*item)]
        self._trsv, self._trsm, self._syrk = get_blas_funcs(("trsv", "trsm", "syrk"), dtype=dtype)
        self._potrf = get_lapack_funcs("potrf", dtype=dtype)

    def _try(self, batches: list[Batch], regularization: float) -> bool:
        self._form(batches)
        self._regularize(regularization)
        return self._eliminate()

    def _form(self, batches: list[Batch]) -> None:
        for array in (*self._D, *(C for _, _, C in self._couplings), self._E):
            array.fill(0.0)
        for batch, first, second, rows, summed, targets in self._tasks:
            self._poll()
            parts = batches[batch].parts
            blocks = gram(parts[first], parts[second], rows, self._E.dtype, summed=summed)
            for constraint, transposed, target, index in targets:
                target[index] += blocks[constraint].T if transposed else blocks[constraint]

    def _regularize(self, increase: float) -> None:
        diagonals = [array.ravel()[:: len(array) + 1] for array in (*self._D, self._E)]
        for diagonal in diagonals:
            diagonal[:] = np.where(diagonal <= 0, 1.0, diagonal * (1.0 + increase))
        self.diagonal = np.concatenate(diagonals, dtype=float)

    def _eliminate(self) -> bool:
        # LAPACK works in place on the transposes, which are in Fortran order.
        for D, (_, _, C) in zip(self._D, self._C, strict=True):
            if not self._cholesky(D):
                return False
            if C.size:
                self._trsm(1.0, D.T, C.T, side=1, lower=1, trans_a=1, overwrite_b=1)
        for _, columns, C in self._couplings:
            whole = len(columns) == len(self._E)
            update = self._E if whole else np.zeros((len(columns),) * 2, C.dtype)
            for start in range(0, len(C) if C.size else 0, PANEL):
                self._poll()
                self._syrk(-1.0, C[start : start + PANEL].T, 1.0, update.T, lower=1, overwrite_c=1)
            if not whole:
                self._E[np.ix_(columns, columns)] += update
        return self._cholesky(self._E)

    def _cholesky(self, H: Array) -> bool:
        """Overwrite the upper triangle of ``H = U'U`` with ``U``, a panel of rows at a time."""
        for start in range(0, len(H), PANEL):
            self._poll()
            end = start + PANEL
            if start:
                H[start:end, start:] -= H[:start, start:end].T @ H[:start, start:]
            L, failed = self._potrf(H[start:end, start:end].T, lower=1, clean=0, overwrite_a=1)
            if failed:
                return False
            H[start:end, start:end] = L.T
            if end < len(H):
                rest = H[start:end, end:]
                rest[:] = self._trsm(1.0, L, rest.T, side=1, lower=1, trans_a=1).T
        return True

    def _plan(self, number: int, batch: Batch) -> Iterator[Task]:
        for first, second in combinations_with_replacement(range(len(batch.parts)), 2):
            down, across = batch.parts[first].positions, batch.parts[second].positions
            summed = bool((down == down[0]).all() and (across == across[0]).all())
            if summed:
                down, across = down[:1], across[:1]
            height = max(16, CHUNK // across.size)
            for start in range(0, down.shape[1], height):
                self._poll()
                rows = slice(start, start + height)
                targets = []
                for k, (i, j) in enumerate(zip(down[:, rows], across, strict=True)):
                    targets += [(k, False, *place) for place in self._places(i, j)]
                    if first != second:
                        targets += [(k, True, *place) for place in self._places(j, i)]
                yield Task(number, first, second, rows, summed, targets)

    def _places(self, rows: Indices, columns: Indices) -> list[tuple[Array, _Index]]:
        """The array and index that hold a block of ``H``; none for ``C'``, which isn't stored."""
        local = self._local
        if rows[0] >= local:
            return [(self._E, _index(rows - local, columns - local))] if columns[0] >= local else []
        group = bisect_right(self._starts, rows[0]) - 1
        if columns[0] >= local:
            span, met, C = self._C[group]
            return [(C, _index(rows - span.start, np.searchsorted(met, columns - local)))]
        return [(self._D[group], _index(rows - self._starts[group], columns - self._starts[group]))]


def _index(rows: Indices, columns: Indices) -> _Index:
    """An index for increasing rows and columns; of slices if possible, which are much faster."""
    down, across = (
        slice(int(k[0]), int(k[-1]) + 1) if k[-1] - k[0] + 1 == len(k) else k
        for k in (rows, columns)
    )
    if isinstance(down, slice) or isinstance(across, slice):
        return down, across
    return np.ix_(rows, columns)
