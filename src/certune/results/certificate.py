"""What a proof consists of. `certune.verify` explains the inequalities that it satisfies."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

from certune.numerics.arrays import Matrix, frozen


@dataclass(frozen=True, eq=False)
class Leaf:
    """The proof for one cell."""

    states: Matrix  # the change of coordinates: the Lyapunov function is in `states @ x`
    residuals: Matrix  # the same for the residuals of the uncertain equations
    lyapunov: Matrix  # P for each corner, or one for them all
    multipliers: tuple[Matrix, ...]  # F for each inequality
    scalings: Matrix  # by inequality, the weight of each bound on an enclosed error
    energies: Matrix  # for H2, a bound on each corner's impulse energies

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            value = getattr(self, name)
            locked = tuple(map(frozen, value)) if name == "multipliers" else frozen(value)
            object.__setattr__(self, name, locked)


@dataclass(frozen=True, eq=False)
class Split:
    """A cell is proved by proving its two halves, so the cells cover the set by construction."""

    cut: tuple[int, ...]
    halves: tuple["Tree", "Tree"]


Tree = Leaf | Split | None  # None: the cell holds no point of the set


def leaves(tree: Tree) -> Iterator[Leaf]:
    if isinstance(tree, Split):
        for half in tree.halves:
            yield from leaves(half)
    elif tree is not None:
        yield tree


@dataclass(frozen=True, eq=False)
class Proof:
    """One goal over the whole set: for each of its claims, a tree for each of the set's cells."""

    claims: tuple[tuple[Tree, ...], ...]
    enclosed: bool = False  # whether an error in the controller is an input, not parameters

    @property
    def cells(self) -> int:
        """The most cells that any of its claims needed."""
        counts = (sum(1 for tree in trees for _ in leaves(tree)) for trees in self.claims)
        return max(counts, default=0)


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
