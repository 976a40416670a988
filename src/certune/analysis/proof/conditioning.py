"""Choose the coordinates of a cell so that its Lyapunov matrices and multipliers are near 1."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from certune.equations.sets import Cell
from certune.model.diagram.loop import Loop
from certune.model.goals.goals import Stability
from certune.numerics import regions
from certune.numerics.arrays import Matrix
from certune.systems.lyapunov import as_continuous
from certune.systems.scaling import (
    balance_pair,
    diagonal_balance,
    equilibrate,
    floored,
    gramian_balance,
    schur_balance,
)
from certune.systems.system import System
from certune.verify.corners import Groups
from certune.verify.elimination import Signals, eliminate, uncertain_rows
from certune.verify.inequalities import Inequality, inequality_of, padded_cost

_SCHUR_PASSES = 3
_ACCURATE = 1e4  # the condition of a change of states up to which doubles can follow it


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A cell's signals in doubles, and the changes of coordinates that led to them."""

    loop: Loop
    cell: Cell
    groups: Groups
    signals: Signals
    states: Matrix
    residuals: Matrix
    input_noise: Matrix  # the rounding error in each row of B, in the given states

    @classmethod
    def given(cls, loop: Loop, cell: Cell, groups: Groups = ()) -> Self:
        states, residuals = np.eye(loop.order), np.eye(len(uncertain_rows(loop, cell)))
        balls = eliminate(loop, cell, states, residuals, groups)
        noise = balls.rates.radius[:, loop.signals["w"]].max(axis=1, initial=0)
        noise = np.where(noise > 1e-140, noise, 0)
        return cls(loop, cell, groups, _midpoints(balls), states, residuals, noise)

    def recomputed(self) -> Self:
        """The same coordinates, without the rounding errors that `changed` has gathered."""
        balls = eliminate(self.loop, self.cell, self.states, self.residuals, self.groups)
        return replace(self, signals=_midpoints(balls))

    def unforced(self) -> Self:
        """The loop without w and z, whose only goal is stability."""
        kept = np.delete(np.arange(self.signals.states.shape[1]), self.loop.signals["w"])
        parts = {name: part[..., kept] for name, part in vars(self.signals).items()}
        parts |= {"inputs": parts["inputs"][:0], "outputs": 0 * parts["outputs"]}
        loop = replace(self.loop, goal=Stability(), initial=None)
        return replace(self, loop=loop, signals=Signals(**parts))

    def changed(self, states: Matrix | None = None, residuals: Matrix | None = None) -> Self:
        order, free = self.loop.order, self.loop.free
        states = np.eye(order) if states is None else states
        residuals = np.eye(len(self.residuals)) if residuals is None else residuals
        basis = np.eye(free + len(residuals))
        basis[:order, :order], basis[free:, free:] = np.linalg.inv(states), np.linalg.inv(residuals)
        parts = {name: part @ basis for name, part in vars(self.signals).items()}
        for name, change in (("states", states), ("rates", states), ("residuals", residuals)):
            parts[name] = change @ parts[name]
        states, residuals = states @ self.states, residuals @ self.residuals
        return replace(self, signals=Signals(**parts), states=states, residuals=residuals)

    @property
    def starts(self) -> Matrix | None:
        """LQ's initial states."""
        return None if self.loop.initial is None else self.states @ self.loop.initial

    def center(self) -> System:
        """The loop at the mean of the corners, with LQ's initial states as inputs."""
        loop, order = self.loop, self.loop.order
        outputs = np.linalg.cholesky(padded_cost(loop)).T @ self.signals.outputs
        matrix = np.vstack([self.signals.rates, outputs])[:, : order + loop.size("w")]
        if self.starts is not None:
            matrix = np.hstack(
                [matrix, np.vstack([self.starts, np.zeros((len(outputs), self.starts.shape[1]))])]
            )
        return System(matrix, order, loop.discrete)

    def excited(self) -> System:
        """The centre, with the corners' changes in B and C as further inputs and outputs.

        A controller may cancel B or C at the centre, whose own Gramians would then be misleading.
        """
        center, signals, free = self.center(), self.signals, self.loop.free
        in_B = signals.rates[:, free:] @ signals.residuals[:, :, self.loop.signals["w"]]
        in_C = signals.outputs[:, free:] @ signals.residuals[:, :, : self.loop.order]
        B = np.hstack([center.B, *in_B / len(in_B) ** 0.5, 1e9 * self.states * self.input_noise])
        C = np.vstack([center.C, *in_C / len(in_C) ** 0.5])
        B, C = np.linalg.qr(B.T).R.T, np.linalg.qr(C).R  # the same Gramians, and small
        return System.of(center.A, B, C, np.zeros((len(C), B.shape[1])), center.discrete)

    def diagonally_balanced(self) -> Self:
        # Entries that are zero at the centre but not at the corners couple the states too.
        center, order = self.excited(), self.loop.order
        changes = self.signals.rates[:, self.loop.free :] @ self.signals.residuals[:, :, :order]
        sizes = np.abs(center.matrix)
        sizes[:order, :order] = np.abs(center.A - center.discrete * np.eye(order))
        sizes[:order, :order] += np.abs(changes).max(axis=0)
        return self.changed(np.diag(diagonal_balance(System(sizes, order, False))))

    def normalized(self, factor: float = 100) -> Self:
        """States in which the loop's poles and Gramians can be computed accurately.

        They are only scaled, unless a dense change shrinks A by `factor`.
        """
        scaled = self.diagonally_balanced()
        for _ in range(_SCHUR_PASSES):
            if (states := schur_balance(scaled.center(), factor)) is None:
                break
            scaled = scaled.changed(states).recomputed().diagonally_balanced()
        return scaled

    def balanced(self, region: regions.Region, level: float, floor: float) -> Self:
        """Gramian-balanced states. Raises LinAlgError if the centre has a pole outside `region`."""
        system = self.excited()
        states, largest = gramian_balance(hurwitz_form(system, region), floor)
        typical = 1.0  # the size of P in those states
        if self.loop.goal.measure != "poles" and not system.B.any():
            typical = largest  # nothing excites the states, so P only has to be large enough
        elif self.loop.goal.measure == "peak":
            typical = level * min(1.0, level / largest)
        elif self.loop.goal.measure == "energy":
            budget = level if self.starts is not None else level**2
            typical = budget / (float(np.sum((states @ system.B) ** 2)) or 1.0)
        balanced = self.changed(states * np.sqrt(typical))
        return balanced.recomputed() if np.linalg.cond(states) > _ACCURATE else balanced

    def with_balanced_residuals(self, region: regions.Region, level: float) -> Self:
        """Balance how much each residual varies against its effect on the Lyapunov function."""
        if not len(self.residuals):
            return self
        form = _typical_form(
            inequality_of(self.loop, self.signals, _without_slant(region, self.loop)), level
        )
        known, free = self.loop.order + self.loop.size("w"), self.loop.free
        scale = equilibrate(form[:known, :known])
        effect = scale[:, None] * form[:known, free:]
        variation = self.signals.residuals[:, :, :known] * scale
        observability = effect.T @ effect + form[free:, free:]
        controllability = (variation @ variation.mT).mean(axis=0)
        # Each residual has its own unit, so they are made comparable before they are floored.
        seen, reached = observability.diagonal(), controllability.diagonal()
        typical = np.sqrt(seen * reached).max() or 1.0
        with np.errstate(all="ignore"):
            squared = np.where(reached > 0, np.sqrt(seen / reached), seen / typical)
            squared = np.where(seen > 0, squared, typical / reached)
        unit = np.sqrt(np.where((squared > 0) & np.isfinite(squared), squared, 1.0))
        pair = controllability * np.outer(unit, unit), observability / np.outer(unit, unit)
        change = balance_pair(*(floored(square, 1e-6) for square in pair))[0]
        return self.changed(residuals=change * unit)


def _midpoints(balls: Signals) -> Signals:
    return Signals(**{name: part.mid for name, part in vars(balls).items()})


def _without_slant(region: regions.Region, loop: Loop) -> regions.Region:
    return region if regions.is_plain(region) else regions.stable(loop.discrete)


def hurwitz_form(system: System, region: regions.Region) -> System:
    """A continuous system with the Lyapunov matrices that `region` asks of this one."""
    matrix, order = system.matrix.copy(), system.order
    if isinstance(region, regions.Disk):
        matrix[:order, :order] = (system.A - region.center * np.eye(order)) / region.radius
    elif isinstance(region, regions.Wedge) and not region.up:
        matrix[:order, :order] = region.across * system.A - region.edge * np.eye(order)
    else:
        return as_continuous(system)
    return as_continuous(System(matrix, order, isinstance(region, regions.Disk)))


def _typical_form(inequality: Inequality, level: float) -> Matrix:
    """The sizes of a form's entries for P = I, with no multipliers yet."""
    half = inequality.half_change(np.eye(len(inequality.pairs[0][0])))
    inputs = inequality.inputs
    return np.asarray(half + half.T + inequality.constant + 2 * level**2 * inputs.T @ inputs)


def equilibrated(inequality: Inequality, level: float) -> tuple[Inequality, Matrix, Matrix]:
    """The inequality in scaled variables η, the scale of each, and a typical τ for each bound."""
    sizes = np.abs(_typical_form(inequality, level))
    sizes += np.abs(inequality.residuals.mT @ inequality.residuals).mean(axis=0)
    scale = equilibrate(sizes)
    typical = np.array([_typical_scaling(bound, sizes, scale) for bound in inequality.error_bounds])
    bounds = [
        weight * bound for weight, bound in zip(typical, inequality.error_bounds, strict=True)
    ]
    if bounds:
        scale = equilibrate(sizes + sum(map(np.abs, bounds)))
    square = np.outer(scale, scale)
    scaled = replace(
        inequality,
        pairs=[(left * scale, right * scale) for left, right in inequality.pairs],
        constant=(inequality.constant + inequality.constant.T) / 2 * square,
        inputs=inequality.inputs * scale,
        error_bounds=[bound * square for bound in bounds],
        residuals=inequality.residuals * scale,
    )
    return scaled, scale, typical


def _typical_scaling(bound: Matrix, sizes: Matrix, scale: Matrix) -> float:
    """The S-procedure's weight at which an error's terms and its cause's are of equal size."""
    error = bound.diagonal() < 0
    effect = (
        sizes[~error][:, error] * scale[~error, None] / np.sqrt(-bound.diagonal()[error])
    ).max(initial=0)
    cause = np.sqrt((bound.diagonal() * scale**2)[~error].max(initial=0))
    return float(effect / cause) if effect > 0 and cause > 0 else 1.0
