"""What a proof consists of. `certune.verify` explains the inequalities that it satisfies."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import NamedTuple

import numpy as np

from certune.numerics.arrays import ComplexMatrix, Matrix, frozen


@dataclass(frozen=True, eq=False)
class Leaf:
    """The proof for one cell."""

    states: Matrix  # the change of coordinates: the Lyapunov function is in `states @ x`
    residuals: Matrix  # the same for the residuals of the uncertain equations
    lyapunov: Matrix  # P for each corner, or one for them all
    multipliers: tuple[Matrix, ...]  # F for each inequality
    scalings: Matrix  # by inequality, the weight of each bound on an enclosed error
    energies: Matrix  # for H2, a bound on each corner's impulse energies
    groups: tuple[int, ...] = ()  # of each term of N, if corners are listed group by group
    offsets: tuple[Matrix, ...] = ()  # by inequality, what each group adds to its forms

    def __post_init__(self) -> None:
        for name in (each.name for each in fields(self)):
            value = getattr(self, name)
            if name in ("multipliers", "offsets"):
                object.__setattr__(self, name, tuple(map(frozen, value)))
            elif name != "groups":
                object.__setattr__(self, name, frozen(value))


@dataclass(frozen=True, eq=False)
class FrequencyLeaf:
    """The proof for one cell of parameters and frequencies."""

    multiplier: ComplexMatrix  # F
    scalings: Matrix  # the weight of each block, for each corner or once for them all
    phased: tuple[bool, ...] = ()  # for each delay: whether its phase is followed, or left free

    def __post_init__(self) -> None:
        object.__setattr__(self, "multiplier", _frozen_complex(self.multiplier))
        object.__setattr__(self, "scalings", frozen(self.scalings))


def _frozen_complex(array: ComplexMatrix) -> ComplexMatrix:
    copy = np.array(array, dtype=complex, order="C")
    copy.flags.writeable = False
    return copy


@dataclass(frozen=True, eq=False)
class TimeLeaf:
    """The proof for one cell of a goal in time."""

    above: int  # how many halvings above it the cell is on which the loop is enclosed
    cornered: tuple[bool, ...]  # for each parameter: whether its ends are simulated, or its middle


@dataclass(frozen=True, eq=False)
class Split:
    """A cell is proved by proving its two halves, so the cells cover the set by construction."""

    cut: tuple[int, ...]
    halves: tuple["Tree", "Tree"]


@dataclass(frozen=True, eq=False)
class FrequencySplit:
    """A cell is proved by proving its parts below and above one frequency."""

    at: float
    halves: tuple["Tree", "Tree"]


# None stands for a cell with no point of the set.
Tree = Leaf | FrequencyLeaf | TimeLeaf | Split | FrequencySplit | None


def leaves(tree: Tree) -> Iterator[Leaf | FrequencyLeaf | TimeLeaf]:
    if isinstance(tree, Split | FrequencySplit):
        for half in tree.halves:
            yield from leaves(half)
    elif tree is not None:
        yield tree


@dataclass(frozen=True, eq=False)
class Anchor:
    """The proof that one rational loop, in the middle of a cell, has its poles in a region."""

    pade: tuple[int, ...]  # the order of the filter that stands for each delay
    basis: ComplexMatrix  # the states in which the identity is a Lyapunov matrix

    def __post_init__(self) -> None:
        object.__setattr__(self, "basis", _frozen_complex(self.basis))


@dataclass(frozen=True, eq=False)
class Sweep:
    """One of the set's cells at every frequency. A claim about poles has an anchor too."""

    tree: Tree
    anchor: Anchor | None = None


@dataclass(frozen=True, eq=False)
class Restatement:
    """How a loop is rewritten before its cells over frequency are checked."""

    states: Matrix | None = None  # the new states are about `states @ x`
    parameters: tuple[str, ...] = ()  # which become bounded errors, and have no corners


class LyapunovPolynomial(NamedTuple):
    """``P = Σ θ^powers[term] · coefficients[term]``, where θ are the named parameters."""

    parameters: tuple[str, ...]
    powers: np.ndarray
    coefficients: Matrix


@dataclass(frozen=True, eq=False)
class Proof:
    """One goal over the whole set: for each of its claims, a tree for each of the set's cells.

    The trees are in `claims` if they hold Lyapunov matrices, and in `sweeps` if they are over
    frequency. Those of `determinants` are only their cuts, as text. Where the goal is for a Padé
    loop, `true_delay` proves the true loop stable.
    """

    claims: tuple[tuple[Tree, ...], ...]
    enclosed: bool = False  # whether an error in the controller is an input, not parameters
    sweeps: tuple[tuple[Sweep, ...], ...] = ()
    true_delay: "Proof | None" = None
    restatement: Restatement = Restatement()  # for `sweeps`
    determinants: tuple[str, ...] = ()
    transients: tuple[Sweep, ...] = ()  # for a goal in time, one for each of the set's cells
    decay: float = 0.0  # of their poles; in discrete time, the distance from the unit circle
    #: Where the loop holds functions: how its set is divided, and a proof for each piece.
    cuts: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    pieces: tuple["Proof", ...] = ()
    lyapunov: LyapunovPolynomial | None = None  # for parameters that move: on all the pieces
    scale: Matrix | None = None  # for a sampled loop: of the plant's states

    @property
    def cells(self) -> int:
        """The most cells that any of its claims needed."""
        swept = ([sweep.tree for sweep in sweeps] for sweeps in (*self.sweeps, self.transients))
        counts = (sum(1 for tree in ts for _ in leaves(tree)) for ts in (*self.claims, *swept))
        others = [sum(each.cells for each in self.pieces), int(self.lyapunov is not None)]
        return max(*counts, *others, *((len(tree) + 1) // 2 for tree in self.determinants))


@dataclass(frozen=True, eq=False)
class TimeVaryingProof:
    """One Lyapunov matrix for the whole set. It shows stability, or with a `cost` the `lq` goal."""

    proof: Proof
    cost: float | None = None


@dataclass(frozen=True, eq=False)
class Certificate:
    goals: tuple[Proof | None, ...] = ()
    ellipsoid: tuple[Proof, ...] = ()  # the requirements again, for every gain of the ellipsoid
    inclusion: float | None = None  # the multiplier that puts the ellipsoid inside `within`
    time_varying: TimeVaryingProof | None = None
    pade_only: bool = False  # from format 1, which put a Padé filter in place of every delay
