"""First and second derivatives of singular values, energies and poles in the gain's free entries.

A change Δ in the gain turns the closed loop's map from w to z into
``zw + zu Δ inv(I − yu Δ) yw``, where u enters at the gain's output and y is the gain's input.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from certune.numerics.arrays import Matrix
from certune.search.pieces import Pieces, Responses
from certune.systems.lyapunov import SchurForm
from certune.systems.modes import Complex, Modes
from certune.systems.system import System

Indices = NDArray[np.intp]

LOWEST = 0.5  # singular values below this share of the peak are no pieces


class Entries(NamedTuple):
    """Where the gain's free entries are."""

    rows: Indices
    columns: Indices


def singular_value_pieces(
    responses: Responses, entries: Entries, peak: float, flanked: int = 0
) -> Pieces:
    """The large singular values of zw at each frequency, divided by `peak`, which is the largest.

    The last ``3 · flanked`` frequencies are, for each of so many local peaks, one just below it,
    its own, and one as far above. They tell how the peak shifts, which is most of its curvature if
    it is sharp.
    """
    zw, zu, yw, yu = responses
    rows, columns = entries
    if zw.shape[1] < zw.shape[2]:  # the transpose has the smaller Gram matrix
        zw, zu, yw, yu, rows, columns = zw.mT, yw.mT, zu.mT, yu.mT, columns, rows
    zw, zu, plain = zw / (peak or 1), zu / (peak or 1), len(zw) - 3 * flanked
    squares, vectors = np.linalg.eigh(zw.conj().mT @ zw)
    # By frequency, singular vector and entry. In these vectors, an entry changes the Gram matrix
    # by the outer product of left and right, plus its adjoint.
    left = ((zw @ vectors).conj().mT @ zu).take(rows, 2)
    right = (yw @ vectors).mT.take(columns, 2)
    sizes = np.sqrt(np.maximum(squares, 1e-30))
    slopes = (left * right).real / sizes[:, :, None]
    listed = sizes > LOWEST
    listed[plain::3] = listed[plain + 2 :: 3] = False
    at, rank = listed.nonzero()
    if not len(at):
        raise np.linalg.LinAlgError("A norm that is zero has no derivatives.")

    def hessian(shares: Matrix, rounding: float) -> Matrix:
        active = shares.nonzero()[0]
        f, r, shares = at[active], rank[active], shares[active]
        weights = (shares / sizes[f, r])[:, None]
        lefts, rights, own, pushes = left[f, r], right[f, r], slopes[f, r], zu.take(f, 0)
        onward = yu.take(f, 0).take(columns, 1).take(rows, 2)
        spread = (pushes.conj().mT @ pushes).take(rows, 1).take(rows, 2)
        first = (2 * lefts)[:, :, None] * onward + rights.conj()[:, :, None] * spread
        total = (first * (weights * rights)[:, None]).real.sum(axis=0) - (weights * own).T.dot(own)
        for sample, k, share in zip(f.tolist(), r.tolist(), shares.tolist(), strict=True):
            if sample >= plain:
                below, top, above = sizes[sample - 1 : sample + 2, k].tolist()
                shift = slopes[sample + 1, k] - slopes[sample - 1, k]
                sharpness = max(2 * top - below - above, rounding / 100)
                total += (share / (4 * sharpness) * shift)[:, None] * shift
        if squares.shape[1] > 1:
            # Each lower singular value repels an active one, the more the closer it is.
            gaps = np.maximum(squares[f, r][:, None] - squares.take(f, 0), rounding)
            repulsion = weights * (np.arange(squares.shape[1]) < r[:, None]) / gaps
            mixing = lefts[:, None] * right.take(f, 0) + (left.take(f, 0) * rights[:, None]).conj()
            mixing = mixing.reshape(repulsion.size, -1)
            total += (mixing.conj().T * repulsion.ravel()).dot(mixing).real
        return np.asarray((total + total.T) / 2)

    return Pieces(sizes[at, rank], slopes[at, rank], hessian)


def energy_derivatives(
    loop: System,
    outputs: int,
    inputs: int,
    entries: Entries,
    schur: SchurForm,
    modes: Modes,
    Y: Matrix,
) -> tuple[Matrix, Matrix]:
    """The gradient and Hessian of zw's squared H2 norm. Y is its observability Gramian."""
    rows, columns = entries
    A, Bw, Bu = loop.A, loop.B[:, :inputs], loop.B[:, inputs:]
    Cz, Cy = loop.C[:outputs], loop.C[outputs:]
    Dzw, Dzu = loop.D[:outputs, :inputs], loop.D[:outputs, inputs:]
    Dyw, Dyu = loop.D[outputs:, :inputs], loop.D[outputs:, inputs:]
    X = schur.controllability(Bw.dot(Bw.T))
    seen, felt = X.dot(Cy.T), Y.dot(Bu)
    push, direct_push = Bu.T.dot(felt), Dzu.T.dot(Dzu)
    sight, direct_sight = Cy.dot(seen), Dyw.dot(Dyw.T)
    poles = modes.poles
    if loop.discrete:
        sensed, acted = A.dot(seen) + Bw.dot(Dyw.T), A.T.dot(felt) + Cz.T.dot(Dzu)
        gradient = felt.T.dot(sensed) + Dzu.T.dot(Cz.dot(seen) + Dzw.dot(Dyw.T))
        pairs, kernel = (
            [(push + direct_push, sight + direct_sight)],
            1 / (1 - poles[:, None] * poles),
        )
    else:
        sensed, acted = seen + Bw.dot(Dyw.T), felt + Cz.T.dot(Dzu)
        gradient = felt.T.dot(sensed) + Dzu.T.dot(Cz.dot(seen))
        pairs, kernel = [(direct_push, sight), (push, direct_sight)], -1 / (poles[:, None] + poles)
    hessian = sum(
        u.take(rows, 0).take(rows, 1) * y.take(columns, 0).take(columns, 1) for u, y in pairs
    )
    cross = gradient.take(rows, 0).take(columns, 1) * Dyu.take(columns, 0).take(rows, 1)
    if modes.well_conditioned:  # how each entry changes X, solved in modal coordinates
        left, right = modes.left.T, modes.right
        changes = (
            Bu.T.dot(left).take(rows, 0)[:, :, None] * sensed.T.dot(left).take(columns, 0)[:, None]
        )
        effects = (
            acted.T.dot(right).take(rows, 0)[:, :, None] * Cy.dot(right).take(columns, 0)[:, None]
        )
        changes = ((changes + changes.mT) * kernel).reshape(-1, kernel.size)
        cross += effects.reshape(changes.shape).dot(changes.T).real
    return 2 * gradient[rows, columns], 2 * (hessian + cross + cross.T)


def pole_pieces(
    loop: System,
    entries: Entries,
    modes: Modes,
    which: Indices,
    normals: Complex,
    bends: Matrix,
    values: Matrix,
) -> Pieces:
    """How far some poles move along their normals, to edges that have these curvatures."""
    rows, columns = entries
    pushes, sights = (
        modes.left.dot(loop.B).take(rows, 1),
        loop.C.dot(modes.right).T.take(columns, 1),
    )
    lefts, rights = pushes.take(which, 0) * normals.conj()[:, None], sights.take(which, 0)

    def hessian(shares: Matrix, rounding: float) -> Matrix:
        active = shares.nonzero()[0]
        distances = modes.poles[which[active], None] - modes.poles
        # yu at each pole, without that pole's own term
        resolvent = np.divide(1, distances, out=np.zeros_like(distances), where=distances != 0)
        onward = (sights.T * resolvent[:, None]) @ pushes + loop.D.take(columns, 0).take(rows, 1)
        weighted = shares[active, None] * lefts[active]
        half = (weighted[:, :, None] * onward * rights[active][:, None]).real.sum(axis=0)
        along = moves.imag[active]
        return np.asarray(half + half.T + (along.T * (shares * bends)[active]).dot(along))

    moves = lefts * rights
    return Pieces(values, moves.real, hessian)
