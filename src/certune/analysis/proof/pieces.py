"""Prove a loop that holds functions of the parameters, on pieces where polynomials enclose them."""

import math
from dataclasses import replace

from certune.algebra.enclosure import TooWide, enclosures, functions_in, interval_of, kinks
from certune.algebra.polynomial import Function
from certune.analysis.proof.choice import prove_loop
from certune.analysis.proof.prove import Bound, Effort
from certune.analysis.worst_case.finding import Finding
from certune.analysis.worst_case.values import evaluate
from certune.equations.closing import under_controller
from certune.equations.controllers import Controller
from certune.equations.loop import Cuts, pieces_of
from certune.equations.sets import ENCLOSING_DEGREE, Piece
from certune.model.diagram.loop import Loop
from certune.model.problem import Problem
from certune.results.certificate import Proof
from certune.runtime import Run

_REMAINDER = 2e-4  # of a function's size: well inside the gap of a proof
_MOST_PIECES = 64


def cuts_for(loop: Loop) -> Cuts:
    """At the breakpoints of tables, and then until every remainder is small."""
    ends = dict(zip(loop.set.names, loop.set.ends.T.tolist(), strict=True))
    cuts: dict[str, set[float]] = {}
    for name, at in kinks(loop.functions):
        if ends[name][0] < at < ends[name][1]:
            cuts.setdefault(name, set()).add(float(at))
    while True:
        found = {name: tuple(sorted(each)) for name, each in cuts.items()}
        pieces = pieces_of(loop, found)
        added = {
            (name, float(sum(piece.box[name]) / 2))
            for piece in pieces
            for function in _loose(piece)
            for name in function.argument.names & ends.keys()
        }
        if not added or len(pieces) >= _MOST_PIECES / 2:
            return found
        for name, middle in added:
            cuts.setdefault(name, set()).add(middle)


def _loose(piece: Piece) -> list[Function]:
    try:
        values, box = enclosures(piece.functions, piece.box, ENCLOSING_DEGREE)
        sizes = {name: max(map(abs, interval_of(value, box))) for name, value in values.items()}
    except TooWide:
        return [*functions_in(piece.functions)]
    return [
        function
        for function in functions_in(piece.functions)
        if dict(values[function].numerator.terms).get((f"remainder[{function}]",), 0)
        > _REMAINDER * sizes[function]
    ]


def loop_on(problem: Problem, loop: Loop, controller: Controller, piece: Piece) -> Loop:
    criterion = replace(loop.goal.on(problem.diagram), piece=piece)
    return Loop.of(under_controller(problem.exact, criterion, controller), loop.goal)


def prove_by_pieces(
    problem: Problem,
    controller: Controller,
    loop: Loop,
    limit: float,
    worst: Finding,
    run: Run,
    effort: Effort,
) -> Bound:
    """A worse plant that a piece turns up is measured again with the true functions."""
    cuts, bounds = cuts_for(loop), []
    pieces = pieces_of(loop, cuts)
    for index, piece in enumerate(pieces):
        own = loop_on(problem, loop, controller, piece)
        known = worst._replace(point=own.set.locate(loop.set.describe(worst.point)))
        share = min(1.0, 2 / (len(pieces) - index))
        bounds.append(bound := prove_loop(own, own, limit, known, run.portion(share), effort))
        if bound.worst.value > worst.value:
            there = evaluate(loop, loop.set.locate(own.set.describe(bound.worst.point)))
            worst = max(worst, there, key=lambda each: each.value)
        if bound.proof is None:
            return Bound(math.inf, None, worst, late=bound.late, cause=bound.cause)
    proof = Proof((), cuts=cuts, pieces=tuple(each.proof for each in bounds if each.proof))
    highest = max(bounds, key=lambda each: each.level)
    return highest._replace(proof=proof, worst=worst, suspect=None)
