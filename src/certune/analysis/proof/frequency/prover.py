"""Prove a bound on one goal by cells over frequency."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from certune import limits
from certune.analysis.proof.frequency.restatements import restatements
from certune.analysis.proof.frequency.sweep import Sweeper, Unproved
from certune.analysis.proof.prove import Bound, Prover
from certune.analysis.worst_case.ascent import ascend
from certune.analysis.worst_case.values import evaluate
from certune.equations.sets import Cell, Point
from certune.errors import InputError
from certune.model.diagram.loop import Loop
from certune.results.certificate import Proof, Restatement
from certune.runtime import Clock, Run
from certune.verify.frequency.restatement import restated
from certune.verify.frequency.sweeps import fits_in_cells, frequency_claims
from certune.verify.rejection import Rejection

_TIGHT_CELLS = 3000  # attempts after which a peak's bound begins to give way
_TOO_MANY_CORNERS = (
    f"A cell over frequency may have {limits.VERTICES:,} corners: list fewer models, or fix the "
    "parameters that matter least."
)
_AS_ERRORS = (
    "The set has too many corners to list, so {} parameters were bounded by scalings, "
    "which is conservative: fix those that matter least."
)


@dataclass
class FrequencyProver(Prover):
    """A `Prover` whose cells are over the parameters and the frequency."""

    cause: str = ""
    suspect: Point | None = None
    late: bool = False  # whether the level gave way to the clock

    def prove(self) -> Bound:
        for how in restatements(self.loop, self.plants, self.worst, self.run):
            bound = self._restated(how)
            self.worst = bound.worst
            if bound.proof or bound.cause or bound.late or bound.worst.value >= self.limit:
                break
        return bound

    def _restated(self, how: Restatement) -> Bound:
        try:
            loop = restated(self.loop, how)
        except (np.linalg.LinAlgError, Rejection, InputError):
            loop, how = self.loop, Restatement()
        if not fits_in_cells(loop):
            return Bound(math.inf, None, self.worst, cause=_TOO_MANY_CORNERS)
        bound = replace(self, loop=loop)._swept()
        if bound.proof:
            proof = replace(bound.proof, enclosed=self._encloses, restatement=how)
            bound = bound._replace(proof=proof)
        if how.parameters and bound.cause:
            return bound._replace(cause=_AS_ERRORS.format(len(how.parameters)))
        return bound

    def _swept(self) -> Bound:
        bound = super().prove()
        return bound._replace(cause=self.cause, suspect=self.suspect, late=bound.late or self.late)

    def _prove_norm(self) -> tuple[float, Proof | None]:
        return self._cover(self.gap, self.run)

    def _cover(self, gap: float, run: Run, patience: float = 1.0) -> tuple[float, Proof | None]:
        target = _Target(self, gap, run, patience * self.effort.patience)
        with suppress(Unproved), np.errstate(all="ignore"):
            cells = self.loop.set.cells()
            sweeps = tuple(
                tuple(Sweeper(self.loop, claim, target).sweep(cell) for cell in cells)
                for claim in frequency_claims(self.loop, target.level)
            )
            return target.level, Proof((), bool(self.loop.size("error")), sweeps)
        return math.inf, None


@dataclass
class _Target:
    """The level of one attempt at a proof.

    A peak's level follows the worst case that is known, and gives way as time and cells run out,
    so that some bound is reached. A pole region cannot change during a sweep.
    """

    prover: FrequencyProver
    gap: float
    run: Run
    patience: float
    level: float = field(init=False)
    _attempts: int = 0
    _widen_by: tuple[Clock, float] = field(init=False)  # a deadline, and a number of attempts

    def __post_init__(self) -> None:
        self.level = self.prover.level(self.gap)
        self._widen_by = self.run.clock.portion(0.5), self.patience * _TIGHT_CELLS

    @property
    def room(self) -> float:
        return 0.0 if self.level == self.prover.limit else min(self.gap / 4, 0.05)

    def spend(self, attempts: int = 1) -> None:
        self._attempts += attempts
        if self.run.clock.expired() or self._attempts > self.patience * limits.CELLS:
            raise Unproved
        if not self._attempts % 100:
            self.run.say(f"proving {self.prover.loop.goal.name}: {self._attempts} cells")
        clock, most = self._widen_by
        if self._is_peak and (clock.expired() or self._attempts > most):
            self.prover.late |= clock.expired() and self.level < self.prover.limit
            self._raise_to(self.level * (1 + 3 * self.gap))
            self.gap *= 4
            more = self.patience * _TIGHT_CELLS / 3
            self._widen_by = self.run.clock.portion(0.3), self._attempts + more

    def search(self, plant: Cell) -> None:
        prover, uncertain = self.prover, self.prover.plants.set
        values = uncertain.nominal().values
        values[: len(plant.box)] = plant.ends[0]
        point = Point(plant.weights(uncertain.models)[0], values)
        if prover.plants.size("error") or not uncertain.contains(point):
            return
        prover.suspect, found = point, evaluate(prover.plants, point)
        prover.worst = max(
            prover.worst,
            found,
            ascend(prover.plants, [point], self.run),
            key=lambda finding: finding.value,
        )
        if prover.worst.value >= (prover.limit if self._is_peak else self.level):
            raise Unproved
        if self._is_peak:
            self._raise_to(prover.level(self.gap))

    def admit(self, bound: float, frequency: float) -> None:
        self.prover.cause = _conservatism(self.prover.loop, frequency, bound < math.inf)
        if bound >= self.prover.limit:
            raise Unproved
        self._raise_to(bound * (1 + 2 * self.room))

    @property
    def _is_peak(self) -> bool:
        return self.prover.loop.goal.measure == "peak"

    def _raise_to(self, level: float) -> None:
        self.level = min(max(self.level, level), self.prover.limit)


def _conservatism(loop: Loop, frequency: float, with_goal: bool) -> str:
    """Why one plant at one frequency may resist proof, though it is no counterexample."""
    channels = loop.size("w") if loop.performance == "diagonal" else 1
    blocks = len(loop.uncertain_blocks) + channels * with_goal
    if frequency == math.inf and len(loop.delays) > 1:
        return (
            "At high frequency the proof gives each delay its own phase, and the gain around "
            "them does not fall: add a filter."
        )
    if blocks > 3:
        return (
            f"With {blocks} complex blocks, which is more than three, the bound from scalings may "
            "lie above mu, and the search below it."
        )
    if loop.real_errors:
        return "With real errors, the bound from scalings may lie above the worst case."
    if loop.enclosed:
        return "The proof also covers complex errors in the controller, which is conservative."
    return ""
