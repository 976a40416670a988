"""Close a diagram with a controller, for one goal."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from certune.algebra.enclosure import functions_in
from certune.equations.blocks.schedule import wired
from certune.equations.blocks.tolerance import GainError
from certune.equations.blocks.wiring import wiring_of
from certune.equations.controllers import Controller, ExactEllipsoid, LinearController, as_tuning
from certune.equations.criterion import Criterion
from certune.equations.diagram import ExactDiagram
from certune.equations.goal_equations import GoalEquations, goal_equations
from certune.equations.interconnection import Setting
from certune.equations.loop import ExactLoop
from certune.equations.schedule import exact_number
from certune.equations.sets import NormBall, UncertainSet
from certune.errors import InputError


def under_controller(
    diagram: ExactDiagram,
    criterion: Criterion,
    controller: Controller,
    enclosed: bool = False,
    pade: bool | int | None = None,
) -> ExactLoop:
    """The loop under a controller, and the errors in it.

    `enclosed` makes an error in the controller an input, not parameters. `pade` puts Padé filters
    in place of the delays, of the diagram's order or of the one given. By default the delays are
    true, unless the criterion has no exact form.
    """
    if diagram.is_sampled:
        raise InputError(
            "This is not available for a controller with a sample_time: only design, analyze, "
            "verify and export are."
        )
    tuning = as_tuning(controller, diagram.tuned_blocks)
    wirings, gains = {}, {}
    for name, each in tuning.blocks.items():
        wirings[name], gains[name] = wired(each, diagram.period, diagram.stated.moving)
    for name, block in diagram.tuned_blocks.items():
        own = tuning.blocks[name]
        companion = block.structure.companion(own.sign)
        if companion and diagram.error_in_each_number(block.tolerance):  # that is, in num and den
            if own.schedule or not (isinstance(own, LinearController) and companion.holds(own)):
                raise InputError(f"{name} is not a fixed transfer function of the asked degrees.")
            wirings[name], gains[name] = companion, companion.exact_gain(own)
    errors = diagram.errors(wirings, {name: gain.pattern for name, gain in gains.items()}, enclosed)
    values = {name: exact_number(value) for name, value in tuning.tunable.items()}
    values |= {e.block: values[e.block] * e.factor for e in errors if e.kind == "tunable"}
    return _closed(diagram, criterion, Setting(wirings, gains, values, errors=errors), pade)


def under_ellipsoid(
    diagram: ExactDiagram,
    criterion: Criterion,
    ellipsoid: ExactEllipsoid,
    pade: bool | int | None = None,
) -> ExactLoop:
    """The loop under any gain of an ellipsoid: its centre, and an enclosed error."""
    ((name, block),) = diagram.tuned_blocks.items()
    wiring = wiring_of(LinearController.static(ellipsoid.center, block.sign), diagram.period)
    error = GainError("absolute", Fraction(1), enclosed=True, block=name)
    setting = Setting({name: wiring}, {name: ellipsoid.center}, errors=(error,))
    return replace(_closed(diagram, criterion, setting, pade), ellipsoid=ellipsoid)


def _closed(
    diagram: ExactDiagram, criterion: Criterion, setting: Setting, pade: bool | int | None
) -> ExactLoop:
    pade = not criterion.has_exact_form if pade is None else pade
    setting = replace(setting, pade=pade, factors=diagram.factors, decay=diagram.decay)
    if criterion.piece:
        piece = diagram.restricted(criterion.where).uncertainty().on(criterion.piece)
        values = {name: each.substituted(piece.enclosures) for name, each in setting.values.items()}
        diagram, setting = (
            replace(diagram, piece=piece),
            replace(setting, values={**values, **piece.enclosures}),
        )
    is_delayed = pade is False and bool(diagram.has_delays or criterion.channel.lag)
    if criterion.measure == "energy" and is_delayed:
        # These equations exist only if the loop cancels each integrator of a weight.
        filtered = goal_equations(diagram, criterion, replace(setting, pade=True))
        try:
            written = goal_equations(diagram, criterion.in_steps(diagram.period), setting)
        except InputError:
            # An impulse passes. The filters keep that path, and so no proof can be found.
            loop = exact_loop(diagram, criterion, filtered, setting.errors)
            if not loop.reaches("w", "z").any():
                raise
            return loop
        return exact_loop(diagram, criterion.in_steps(diagram.period), written, setting.errors)
    if criterion.transient:
        criterion = criterion.in_steps(diagram.period)
    written = goal_equations(diagram, criterion, setting)
    return exact_loop(diagram, criterion, written, setting.errors)


def exact_loop(
    diagram: ExactDiagram,
    criterion: Criterion,
    written: GoalEquations,
    errors: tuple[GainError, ...],
) -> ExactLoop:
    """A goal's equations over the diagram's set, which the errors in the controller extend."""
    assembled, equations = written.assembled, written.equations
    uncertain = _extended(diagram.restricted(criterion.where), errors)
    denominators = assembled.denominators | diagram.denominators
    sources = equations.channels["delayed"]
    delays = tuple(delay for name in sources for delay in equations.delays[name])
    functions = functions_in(set().union(*assembled.monomials, *(each.names for each in delays)))
    uncertain.refuse_undefined(functions)
    uncertain.refuse_zeros(
        each for each in denominators if each.names <= {*uncertain.names, *functions_in(each.names)}
    )
    powers = [[each.count(name) for name in uncertain.names] for each in assembled.monomials]
    return ExactLoop(
        criterion.measure,
        criterion.region,
        diagram.period,
        uncertain,
        assembled.coefficients,
        assembled.remainders,
        np.array(powers, dtype=int).reshape(len(powers), -1),
        assembled.signals,
        assembled.order,
        errors,
        written.cost,
        written.initial,
        delays=delays,
        functions=functions,
        function_powers=tuple(tuple(map(each.count, functions)) for each in assembled.monomials),
        uncertain_blocks=tuple(equations.uncertain_blocks),
        band=criterion.band,
        performance=criterion.performance,
        transient=criterion.transient,
        factors={name: float(factor) for name, factor in diagram.factors.items()},
        error_sizes=tuple(equations.error_sizes),
        real_errors=tuple(equations.real_errors),
        derivatives=tuple(
            at - assembled.free
            for name in equations.ideal_derivatives
            for at in range(assembled.signals[name].start, assembled.signals[name].stop)
        ),
        named={
            n: assembled.signals[v].start + i
            for n, (v, i) in written.made.items()
            if v in assembled.signals
        },
    )


def _extended(diagram: ExactDiagram, errors: tuple[GainError, ...]) -> UncertainSet:
    """The entries of an absolute error come last, and lie in a ball."""
    uncertain = diagram.uncertainty()
    ordered = sorted(errors, key=lambda each: len(each.ranges) * (each.kind == "absolute"))
    ranges = tuple(entry for each in ordered for entry in each.ranges)
    ball = None
    if ranges and ordered[-1].kind == "absolute" and ordered[-1].ranges:
        rows, columns = ordered[-1].entries[-1]
        ball = NormBall((rows + 1, columns + 1), float(ordered[-1].size))
    return replace(uncertain, ranges=uncertain.ranges + ranges, ball=ball)
