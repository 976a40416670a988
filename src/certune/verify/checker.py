"""Check all that a result claims, against the problem and the controller that it holds."""

import math
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from certune.equations.closing import under_controller, under_ellipsoid
from certune.equations.controllers import ExactEllipsoid, LinearController, as_tuning
from certune.equations.criterion import Criterion
from certune.equations.loop import ExactLoop, pieces_of
from certune.results.certificate import Proof
from certune.results.statement import Coverage, Statement
from certune.verify.derivative import check_derivatives
from certune.verify.moving.lyapunov import check_lyapunov, covers_trajectories, obstacle
from certune.verify.proofs import check_goal
from certune.verify.rejection import Rejection, checking, demand
from certune.verify.sampled.loop import check_sampled
from certune.verify.structure import check_inclusion, check_structure, is_in_range
from certune.verify.time.claims import check_transient
from certune.verify.time_varying import check_time_varying, covers_time_variation


class _Closing(Protocol):
    """The loop of a criterion, under the controller or under any gain of the ellipsoid."""

    def __call__(self, criterion: Criterion, *, enclosed: bool, pade: bool | None) -> ExactLoop: ...


def check_statement(statement: Statement) -> Coverage:
    """Raise a `Rejection` unless the certificate proves every claim."""
    with checking():
        if statement.margin:
            demand(statement.margin.scale > 0, "the margin is not above zero")
        diagram = statement.subject.diagram
        check_structure(diagram, statement.controller)
        if diagram.is_sampled:
            _check_sampled(statement)
            return Coverage(False, True)
        _check_bounds(statement)
        check_derivatives(under_controller(diagram, Criterion(), statement.controller))
        if statement.ellipsoid:
            check_ellipsoid(statement, statement.ellipsoid)
        with checking("time-varying parameters"):
            check_time_varying(statement)
        in_range = not statement.ellipsoid or is_in_range(diagram, statement.ellipsoid)
        return Coverage(covers_time_variation(statement), in_range)


def _check_bounds(statement: Statement) -> None:
    """Each goal is below its stated bound, and that is within the goal's limit."""
    problem, rows, certificate = statement.subject, statement.bounds, statement.certificate
    diagram, names = problem.diagram, [goal.name for goal in problem.goals]
    demand([row.goal for row in rows] == names, "the goals are not the problem's")
    demand(len(certificate.goals) == len(problem.parts), "a goal has no certificate")
    demand(diagram.has_delays or not certificate.pade_only, "it has no delay to approximate")
    whole = (each.implies_stability and covers_trajectories(each) for *_, each in problem.parts)
    demand(not diagram.stated.moving or any(whole), "nothing shows it stable while parameters move")
    bounds = {goal.key: row for goal, row in zip(problem.goals, rows, strict=True)}
    for (goal, _, criterion), proof in zip(problem.parts, certificate.goals, strict=True):
        order = diagram.pade if _is_for_pade(statement, criterion, proof) else None
        demand(bounds[goal.key].pade == order, "a row misstates its Padé order")
    close = partial(under_controller, diagram, controller=statement.controller)
    for (goal, label, criterion), proof in zip(problem.parts, certificate.goals, strict=True):
        with checking(label):
            bound = bounds[goal.key].bound
            if proof is None or bound is None or not math.isfinite(bound):
                raise Rejection("it has no bound with a proof")
            _check_criterion(statement, close, criterion, bound, proof)
        demand(bound <= goal.limit, f"{goal.key} is not met")


def _check_sampled(statement: Statement) -> None:
    problem, rows, certificate = statement.problem, statement.bounds, statement.certificate
    others = statement.margin, statement.ellipsoid, certificate.time_varying, certificate.pade_only
    demand(not any((*others, *(row.pade for row in rows))), "it claims more than its sampled goals")
    names = [goal.name for goal in problem.goals]
    demand([row.goal for row in rows] == names, "the goals are not the problem's")
    bounds = {goal.key: row.bound for goal, row in zip(problem.goals, rows, strict=True)}
    for (goal, label, _), loop, proof in zip(
        problem.parts, statement.sampled, certificate.goals, strict=True
    ):
        with checking(label):
            bound = bounds[goal.key]
            if proof is None or proof.scale is None or bound is None or not math.isfinite(bound):
                raise Rejection("it has no bound with a proof")
            # Stability is proved in Tustin's variable, where no other bound is the goal's.
            check_sampled(loop, proof.scale, bound, proof)
            is_edge = loop.plant.measure == "peak" or bound == 0
        demand(bound <= goal.limit and is_edge, f"{goal.key} is not met")


def _is_for_pade(statement: Statement, criterion: Criterion, proof: Proof | None) -> bool:
    """Formats 1 and 2 proved an H2 norm by Lyapunov matrices, and so for Padé filters."""
    by_matrices = criterion.measure == "energy" and bool(proof and proof.claims)
    is_inexact = statement.certificate.pade_only or by_matrices or not criterion.has_exact_form
    return statement.problem.diagram.has_delays and is_inexact


def _check_criterion(
    statement: Statement, close: _Closing, criterion: Criterion, bound: float, proof: Proof
) -> None:
    """The value is below `bound`. If that is for the Padé loop, the true one is stable too."""
    is_for_pade = _is_for_pade(statement, criterion, proof)
    _check_loop(statement, close, criterion, bound, proof, is_for_pade)
    if is_for_pade and not statement.certificate.pade_only:
        if (true := proof.true_delay) is None:
            raise Rejection("the true delay has no proof")
        edge = float(statement.problem.diagram.period > 0)
        _check_loop(statement, close, criterion.exact_part, edge, true, False)


def _check_loop(
    statement: Statement,
    close: _Closing,
    criterion: Criterion,
    bound: float,
    proof: Proof,
    pade: bool,
) -> None:
    """By the kind of proof that this loop needs."""
    loop = close(criterion, enclosed=proof.enclosed, pade=pade)
    parts = [replace(criterion, piece=each) for each in pieces_of(loop, proof.cuts)]
    if loop.set.moving and covers_trajectories(criterion):
        cause = obstacle(statement.subject.diagram, criterion, statement.controller)
        if cause or proof.lyapunov is None:
            raise Rejection("its proof does not cover parameters that move")
        for part in parts:
            check_lyapunov(close(part, enclosed=False, pade=False), bound, proof.lyapunov)
    elif loop.functions:
        demand(len(parts) == len(proof.pieces) and not criterion.piece, "a piece has no proof")
        for part, own in zip(parts, proof.pieces, strict=False):
            _check_loop(statement, close, part, bound, own, pade)
    elif loop.transient:
        check_transient(loop, bound, proof, statement.simulate)
    else:
        check_goal(loop, bound, proof)


def check_ellipsoid(statement: Statement, ellipsoid: ExactEllipsoid) -> None:
    """Every gain of the ellipsoid meets the requirements on every plant, and lies in `within`."""
    problem, certificate = statement.scaled(statement.requirements), statement.certificate
    diagram = problem.diagram
    kinds = [block.structure.kind for block in diagram.tuned_blocks.values()]
    gains = next(iter(as_tuning(statement.controller, diagram.tuned_blocks).blocks.values()), None)
    if kinds != ["gain"] or diagram.tuned_numbers or not isinstance(gains, LinearController):
        raise Rejection("only a static gain can have an ellipsoid")
    demand(np.array_equal(ellipsoid.center, gains.D), "the ellipsoid's centre is not the gain")
    demand(len(certificate.ellipsoid) == len(problem.parts), "a goal has no proof on the ellipsoid")

    def close(criterion: Criterion, *, enclosed: bool, pade: bool | None) -> ExactLoop:
        return under_ellipsoid(diagram, criterion, ellipsoid, pade)  # its error is always enclosed

    for (goal, _, criterion), proof in zip(problem.parts, certificate.ellipsoid, strict=False):
        with checking(f"{goal.key} on the ellipsoid"):
            _check_criterion(statement, close, criterion, goal.limit, proof)
    (block,) = diagram.tuned_blocks.values()
    if within := block.structure.within:
        check_inclusion(ellipsoid, within, certificate.inclusion or 0)
