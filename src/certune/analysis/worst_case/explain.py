"""Say why a goal fails."""

import math

import numpy as np

from certune.analysis.worst_case.ascent import corner_points
from certune.analysis.worst_case.in_time import cause_of_infinity
from certune.analysis.worst_case.refute import Case
from certune.analysis.worst_case.witness import perturbed
from certune.equations.sets import NamedPoint, Point
from certune.model.diagram.loop import Loop
from certune.model.goals.time import TimeGoal
from certune.results.figures import figure
from certune.results.summary import place
from certune.results.witness import VARIATION, Witness
from certune.runtime import Run
from certune.systems.delay_poles import neutral_radius
from certune.systems.norms import instability


def describe_failure(case: Case) -> str:
    loop, point, goal, limit = case.loop, case.finding.point, case.spec.goal, case.spec.limit
    if _is_ill_posed(loop, point):
        return (
            f"The loop is ill-posed{where(loop, point)}: its algebraic part (I - D K, the ideal "
            "derivative's I − B Kd C, or E) is singular there or close by. Lower the direct or "
            "derivative gain."
        )
    witness = case.witness()
    under = _under(witness)
    if (pole := _unstable_pole(loop, witness)) is not None:
        subject = goal.describe_loop(case.spec.label)
        return (
            f"The {subject} is not stable{where(loop, point)}{under}: it has a pole at "
            f"{describe_pole(pole)}.{_neutral(loop, point)}"
        )
    value, missed = case.value(), f"{case.spec.label} is missed"
    if goal.name == "h2" and value == math.inf and loop.at(point).D.any():
        return (
            f"The H2 norm is infinite{where(loop, point)}: w reaches z directly, through "
            "Dzw + Dzu K Dyw. Use a strictly proper controller and Dzw = 0, or 'hinf'."
        )
    if isinstance(goal, TimeGoal) and value == math.inf:
        return f"{case.spec.label} has no finite value{where(loop, point)}{under}{_cause(case)}"
    if value == math.inf:
        return f"{missed}{where(loop, point)}: the loop is on the edge of stability."
    if goal.measure == "poles":
        return f"{missed}{where(loop, point)}: a pole lies {figure(value - limit)} outside."
    return (
        f"{missed} by {figure(value - limit)}{_at(case.at)}{under}: "
        f"{figure(value)} against a limit of {figure(limit)}."
    )


def _cause(case: Case) -> str:
    loop, goal, finding = case.loop, case.spec.goal, case.finding
    assert isinstance(goal, TimeGoal)
    cause = cause_of_infinity(loop, perturbed(loop, finding.point, finding.perturbation))
    return f": {goal.without_value(cause)}" if cause else ": the loop is not stable."


def unstable_filter(loop: Loop, run: Run) -> str | None:
    """Say so if an ideal derivative is stable only without a filter."""
    if not loop.derivatives:
        return None
    for point in [loop.set.nominal(), *corner_points(loop.set, 64, run.random(2))]:
        if (pole := max(loop.filter_poles(point), key=np.real)).real >= 0:
            return (
                f"The loop is not stable{where(loop, point)} with any real derivative, however "
                f"fast: a filter T puts a pole near {describe_pole(complex(pole))} over T. Only "
                "the ideal derivative hides that. Change the sign or the size of Kd."
            )
    return None


def _unstable_pole(loop: Loop, witness: Witness) -> complex | None:
    if witness.pole is None and loop.delays:
        return None
    named = witness.pole is not None
    poles = np.array([witness.pole]) if named else np.linalg.eigvals(loop.at(witness.point).A)
    if not len(poles) or instability(poles.astype(complex), loop.discrete) < 0:
        return None
    return complex(max(poles, key=abs if loop.discrete else np.real))


def _under(witness: Witness) -> str:
    names = [name for name in witness.perturbation if name != VARIATION]
    if witness.frequency is None and witness.pole is None and names:
        return f" under the stored perturbation of {', '.join(names)}"
    place = "infinite frequency" if witness.frequency is None else f"{witness.frequency:.4g} rad/s"
    return f" under the perturbation of {', '.join(names)} that is worst at {place}" * bool(names)


def _neutral(loop: Loop, point: Point) -> str:
    radius = neutral_radius(loop.delay_system(point)) if loop.delays else 0
    if radius < 1:
        return ""
    return (
        f" The gain around the delay tends to {radius:.4g} at high frequency, and must stay below "
        "1: filter the derivative, or lower the direct gain."
    )


def _is_ill_posed(loop: Loop, point: Point) -> bool:
    """Next to a singular algebraic loop a pole runs off to infinity, and refutation follows it."""
    try:
        loop.at(point)
    except np.linalg.LinAlgError:
        return True
    here, nominal = (
        np.linalg.slogdet(loop.equations_at(each)[:, loop.free :]).logabsdet
        for each in (point, loop.set.nominal())
    )
    return bool(loop.set.hull and here < nominal - 12)


def where(loop: Loop, point: Point) -> str:
    return _at(loop.set.describe(point))


def _at(at: NamedPoint) -> str:
    return f" at {place(at)}" if at else ""


def describe_pole(pole: complex) -> str:
    real = 0.0 if abs(pole.real) < 1e-12 * abs(pole) else pole.real + 0.0
    return f"{real:.6g} ± {abs(pole.imag):.6g}j" if pole.imag else f"{real:.6g}"
