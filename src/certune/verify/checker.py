"""Check a whole result against the problem and the controller that it holds."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from certune.errors import InputError
from certune.model.blocks.controller import Controller, LinearController
from certune.model.blocks.ellipsoid import Ellipsoid
from certune.model.blocks.kinds import departure, excess
from certune.model.blocks.state_space import Gain, within_of
from certune.model.diagram.loop import Loop, closed_loop, ellipsoid_loop
from certune.model.goals.goals import Goal, Stability
from certune.model.problem import Problem
from certune.results.certificate import Proof
from certune.results.data import ResultData
from certune.verify.ball import Ball, is_positive_definite
from certune.verify.derivative import check_derivatives
from certune.verify.proofs import check_goal
from certune.verify.rejection import Rejection, demand
from certune.verify.scope import scope_of_proof
from certune.verify.time_varying import check_time_varying, covers_time_variation
from certune.verify.witness import check_witnesses

AnyResult = TypeVar("AnyResult", bound=ResultData)


@dataclass(frozen=True)
class Verdict:
    """True in a condition if, and only if, the result is proved.

    Attributes
    ----------
    proved : bool
    message : str
        What was shown, or the first claim that was not.
    time_varying : bool
        One Lyapunov matrix covers the whole set, so the loop also stays stable when the parameters
        vary in time, however fast.
    """

    proved: bool
    message: str
    time_varying: bool = False

    def __bool__(self) -> bool:
        return self.proved


def verify(result: ResultData) -> Verdict:
    """Check every claim of a result, with no solver and with rigorous bounds on rounding.

    A result whose status is not "proved" claims no proof, and is rejected.
    """
    if not isinstance(result, ResultData):
        raise InputError("verify needs a Result. Read a result file with certune.load_result.")
    try:
        demand(result.status == "proved", f"the result's own status is '{result.status}'")
        with _checking():
            _check(result)
    except Rejection as rejection:
        return Verdict(False, f"Not proved: {rejection}.")
    time_varying = covers_time_variation(result)
    return Verdict(True, scope_of_proof(result, time_varying), time_varying)


def certify(result: AnyResult) -> tuple[AnyResult, Verdict]:
    """The result with the status "proved" if `verify` accepts that. Nothing else sets it."""
    claimed = replace(result, status="proved")
    verdict = verify(claimed)
    return (claimed if verdict else result), verdict


@contextmanager
def _checking(part: str = "") -> Iterator[None]:
    """Whatever cannot be checked is rejected, and a rejection says which part it is about."""
    try:
        with np.errstate(all="ignore"):  # an overflow or a NaN fails the check that meets it
            yield
    except (Rejection, np.linalg.LinAlgError, InputError, OverflowError) as reason:
        raise Rejection(f"{part}: {reason}" if part else str(reason)) from None


def _check(result: ResultData) -> None:
    problem, controller = result.subject, result.gains
    if controller is None:
        raise Rejection("there is no controller")
    if result.margin:
        demand((result.margin.proved or 0) > 0, "the margin is not above zero")
    check_structure(problem, controller)
    names = [spec.goal.name for spec in problem.goals]
    demand([found.goal for found in result.goals] == names, "the goals are not the problem's")
    demand(len(result.certificate.goals) == len(problem.parts), "a goal has no certificate")
    pade_only = result.certificate.pade_only
    demand(any(problem.plant.delays) or not pade_only, "it has no delay to approximate")
    orders = [
        problem.plant.pade if pade_only else problem.pade_order(s.goal) for s in problem.goals
    ]
    demand([found.pade for found in result.goals] == orders, "a row misstates its Padé order")
    bounds = {
        spec.key: found.bound for spec, found in zip(problem.goals, result.goals, strict=True)
    }
    for spec, proof in zip(problem.parts, result.certificate.goals, strict=True):
        with _checking(spec.label):
            bound = bounds[spec.key]
            if proof is None or bound is None or not math.isfinite(bound):
                raise Rejection("it has no bound with a proof")
            loop_of = partial(closed_loop, problem, controller=controller)
            _check_goal(result, loop_of, spec.goal, bound, proof)
        demand(bound <= spec.limit, f"{spec.key} is not met")
    check_derivatives(closed_loop(problem, Stability(), controller))
    if result.ellipsoid:
        check_ellipsoid(result, result.ellipsoid)
    with _checking("time-varying parameters"):
        check_time_varying(result)
    check_witnesses(result, controller)


def _check_goal(
    result: ResultData, loop_of: Callable[..., Loop], goal: Goal, bound: float, proof: Proof
) -> None:
    """The value is below `bound`. If that is for the Padé loop, the true one is stable too."""
    pade_only = result.certificate.pade_only
    check_goal(loop_of(goal, enclosed=proof.enclosed, pade=pade_only or None), bound, proof)
    if result.problem.pade_order(goal) and not pade_only:
        if (true := proof.true_delay) is None:
            raise Rejection("the true delay has no proof")
        loop = loop_of(goal.exact_part, enclosed=true.enclosed, pade=False)
        check_goal(loop, goal.exact_part.limit(loop.period), true)


def check_structure(problem: Problem, controller: Controller) -> None:
    """Raise a `Rejection` unless the controller is one that the problem allows."""
    diagram, tuning = problem.diagram, problem.diagram.tuning(controller)
    asked = {b.name for b in diagram.tunable_blocks}, {each.name for each in diagram.tunables}
    demand(({*tuning.blocks}, {*tuning.tunable}) == asked, "other things were to be tuned")
    for each in diagram.tunables:
        inside = each.lower <= tuning.tunable[each.name] <= each.upper
        demand(inside, f"{each.name} is outside its range")
    for block in diagram.tunable_blocks:
        structure, own = block.structure, tuning.blocks[block.name]
        subject = f"the block {block.name}" if diagram is problem.plant else "the controller"
        reason = departure(structure, own, block.ports)
        demand(reason is None, f"{subject} is not as asked: {reason}")
        demand(own.sign == block.sign, f"{subject} has the other sign")
        reason = excess(structure, own, block.ports)
        demand(reason is None, f"{subject} {reason}")
        if isinstance(structure, Gain) and structure.within and isinstance(own, LinearController):
            within = structure.within
            offset = Ball.of(own.D) - within.center
            inside = is_positive_definite(within.R - offset.T @ within.Z @ offset)
            demand(inside, "the gain is not strictly inside `within`")


def check_ellipsoid(result: ResultData, ellipsoid: Ellipsoid) -> None:
    """Every gain of the ellipsoid meets the requirements on every plant, and lies in `within`."""
    problem, certificate = result.subject.requirements(), result.certificate
    block = problem.diagram.only_gain
    gains = block and result.gains and problem.diagram.tuning(result.gains).blocks[block.name]
    if block is None or not isinstance(gains, LinearController):
        raise Rejection("only a static gain can have an ellipsoid")
    demand(np.array_equal(ellipsoid.center, gains.D), "the ellipsoid's centre is not the gain")
    demand(len(certificate.ellipsoid) == len(problem.parts), "a goal has no proof on the ellipsoid")

    def loop_of(goal: Goal, enclosed: bool, pade: bool | None) -> Loop:
        return ellipsoid_loop(problem, goal, ellipsoid, pade)  # its error is always enclosed

    for spec, proof in zip(problem.parts, certificate.ellipsoid, strict=False):
        with _checking(f"{spec.key} on the ellipsoid"):
            _check_goal(result, loop_of, spec.goal, spec.limit, proof)
    if within := within_of(block.structure):
        # With the error p = Δ y, the ellipsoid is p'Z p ≤ y'R y, and K − within.center is `offset`.
        controls, measurements = ellipsoid.center.shape
        y, p = np.vsplit(np.eye(measurements + controls), [measurements])
        offset = (Ball.of(ellipsoid.center) - within.center) @ y + p
        room = y.T @ Ball.of(within.R) @ y - offset.T @ within.Z @ offset
        allowed = y.T @ Ball.of(ellipsoid.R) @ y - p.T @ Ball.of(ellipsoid.Z) @ p
        inside = is_positive_definite(room - abs(certificate.inclusion or 0) * allowed)
        demand(inside, "the ellipsoid is not inside `within`")
