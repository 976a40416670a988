"""What the proof of a global bound consists of. `certune.verify.optimum` explains it."""

from dataclasses import dataclass
from typing import NamedTuple

from certune.equations.criterion import Criterion
from certune.equations.diagram import ExactDiagram


class Member(NamedTuple):
    """One plant of the set, with the response of all uncertain blocks at one frequency."""

    weights: tuple[float, ...]  # of the listed models; only their ratios count
    values: tuple[float, ...]  # of the parameters
    delta: tuple[tuple[complex, ...], ...] = ()  # block diagonal; empty for Δ = 0


class Probe(NamedTuple):
    """A plant and a point at which some controllers show a goal's value to be above `level`."""

    goal: int  # the place in `BoundStatement.goals`
    level: float
    member: Member
    point: complex  # for a peak jω, per sample in discrete time; for poles, a value of s or z
    piece: int = 0  # of a pole region, the half-plane or disk that `point` is outside of


class Cut(NamedTuple):
    """A cell is the union of its parts below and above one value of one tuned number."""

    axis: int
    at: float


Shares = tuple[tuple[int, float], ...]  # the probes that exclude a cell: their places and weights


@dataclass(frozen=True, eq=False)
class Exclusion:
    """A tree of cells of tuned numbers. Each cut is followed by its lower part, then its upper."""

    probes: tuple[Probe, ...]
    cells: tuple[Cut | Shares, ...]


class BoundGoal(NamedTuple):
    label: str
    criterion: Criterion
    limit: float
    importance: float | None  # the factor on its value if it is minimized


class BoundStatement(NamedTuple):
    """Each controller in the `box` misses a limit, or has an objective of at least `lower`."""

    diagram: ExactDiagram
    goals: tuple[BoundGoal, ...]
    box: dict[str, tuple[float, float]]
    lower: float
    exclusion: Exclusion
