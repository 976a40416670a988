"""The functions that tune, analyze and compare."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypedDict, Unpack

from certune.equations.controllers import Controller
from certune.errors import InputError
from certune.model.arguments import SystemLike
from certune.model.blocks.pid import PID
from certune.model.blocks.structure import Structure
from certune.model.diagram.diagram import Diagram
from certune.model.goals.goals import Goal
from certune.model.inputs import Table, flag, listed, shown, table
from certune.model.plant.plant import Plant, as_plant
from certune.model.plant.responses import is_response, read_response
from certune.model.problem import Problem
from certune.results.comparison import Comparison
from certune.results.cover import Cover
from certune.results.result import Result
from certune.results.tradeoff import Tradeoff
from certune.workflows import analyze as analyzing
from certune.workflows import compare as comparing
from certune.workflows import cover as covering
from certune.workflows import design as designing
from certune.workflows import margin as bracketing
from certune.workflows import tradeoff as sweeping
from certune.workflows.given import about_controller
from certune.workflows.methods import method_named
from certune.workflows.optimum import optimal_design
from certune.workflows.settings import start_run

Goals = Goal | Sequence[Goal]
Models = Plant | SystemLike | Sequence[Plant | SystemLike]
PlantLike = Problem | Diagram | Models
ControllerLike = Result | Controller | SystemLike


class Settings(TypedDict, total=False):
    """The keyword arguments that every run takes. `design` describes them."""

    seed: int
    jobs: int | None
    time_limit: float | None
    gap: float | None
    solver: str
    executor: Any
    progress: Callable[[str], None] | None


def design(
    plant: PlantLike,
    structure: Structure | None = None,
    minimize: Goals = (),
    require: Goals = (),
    *,
    initial: ControllerLike | None = None,
    method: str = "auto",
    options: Mapping[str, object] | None = None,
    optimal: bool = False,
    **settings: Unpack[Settings],
) -> Result:
    """Tune a controller, and prove its goals for every plant in the set.

    Parameters
    ----------
    plant : Plant, diagram or Problem
        Or a system, an expression in `s`, a list of systems, or measured responses, as for
        `identify`. A diagram from `connect` brings its own structures,
        and a `Problem` its goals and start too.
    structure : Gain, StateSpace, PID or TransferFunction, optional
        A static gain by default.
    minimize : goal or list of goals
        The worst of weight × value is minimized.
    require : goal or list of goals
        Stability is always required.
    initial : object, optional
        A start, which need not stabilize.
    method : str
        "auto", or the name of a published method.
    options : dict, optional
        The method's own options.
    optimal : bool
        Also prove a lower bound for every controller within the structure's `bounds`, or that
        none meets the requirements. It takes up to four tuned numbers.
    **settings
        ``seed`` (0)
            The same seed gives the same result for any ``jobs``, unless time runs out.
        ``jobs`` (all cores)
            How many processes may be used.
        ``time_limit`` (600)
            Seconds for the whole run. Time is kept back for the proof.
        ``gap`` (0.01, and 0.001 for single plants)
            How far above the worst case a bound may be, as a share of it.
        ``solver`` ("auto")
            For LMIs: "interior-point", "clarabel", "cvxpy" or "cvxpy:NAME".
        ``executor``
            A Dask client or a `concurrent.futures` executor, to use instead of local processes.
        ``progress``
            A function that is called with a line of news now and then.

    Returns
    -------
    Result
        A goal that cannot be met is a status with advice, not an exception.

    Examples
    --------
    >>> import certune
    >>> a = certune.Parameter("a", 0.5, 1.0)
    >>> plant = certune.Plant([[a]], [[1]], [[1]])
    >>> result = certune.design(plant, minimize=certune.LQ(Q=1, R=1))
    >>> result.status, round(result.goals[0].worst, 3), result.goals[0].at
    ('proved', 2.414, {'a': 1.0})
    """
    problem = _as_problem(plant, structure, minimize, require, initial)
    with start_run(**_checked(settings)) as run:
        work = optimal_design if flag(optimal, "optimal") else designing.design
        return work(problem, method_named(method, options), run)


def analyze(
    plant: PlantLike,
    controller: ControllerLike | None = None,
    goals: Goals = (),
    *,
    sign: int | None = None,
    tolerance: Mapping[str, float] | None = None,
    test: str = "auto",
    rounding: bool = False,
    **settings: Unpack[Settings],
) -> Result:
    """Find a given controller's worst case for each goal, and prove a bound on it.

    Parameters
    ----------
    plant : Plant, diagram or Problem
        As for `design`.
    controller : object, optional
        A gain matrix, a python-control system, an expression in `s`, a dict of A, B, C, D or of Kp,
        Ki, Kd and filter, or a `Result`. For a diagram, a dict of those and of the tunable numbers,
        by name. By default the problem's own.
    goals : goal or list of goals
        Those with a limit are required, and the others are bounded. They are reported in that
        order: bounded first.
    sign : {1, -1}, optional
        The loop is closed by ``u = sign · K y``. For a controller that does not bring its own.
    tolerance : dict, optional
        An error in the controller, as for the structures.
    test : {"auto", "quadratic", "henrion", "slack"}
        Use one published test, on the whole set at once, instead of the default proof.
    rounding : bool
        Ask instead how much relative error each coefficient can take before stability or a
        requirement is lost. The answer is ``result.margin``.
    **settings
        As for `design`.

    Returns
    -------
    Result
        Its status is "violated" if some plant in the set fails.

    Examples
    --------
    >>> import certune
    >>> plant = certune.Parameter("k", 1, 2) / (certune.s * (certune.s + 2))
    >>> result = certune.analyze(plant, [[1]], certune.Sensitivity(), sign=-1)
    >>> result.status, round(result.goals[0].worst, 2), result.goals[0].at
    ('proved', 1.27, {'k': 2.0})
    """
    problem = _about_controller(plant, controller, goals, sign, tolerance, required=rounding)
    with start_run(**_checked(settings)) as run:
        return (bracketing.rounding if rounding else analyzing.analyze)(problem, run, test)


def margin(
    plant: PlantLike,
    controller: ControllerLike | None = None,
    require: Goals = (),
    *,
    design: bool = False,
    vary: str | Sequence[str] = (),
    sign: int | None = None,
    tolerance: Mapping[str, float] | None = None,
    method: str = "auto",
    options: Mapping[str, object] | None = None,
    test: str = "auto",
    **settings: Unpack[Settings],
) -> Result:
    """Bracket the factor by which the uncertainty can grow before a requirement fails.

    The answer is ``result.margin``, and `gap` (0.0001 by default) is the bracket's width.

    Parameters
    ----------
    plant, controller, sign, tolerance, test
        As for `analyze`. With `design`, `controller` may be a structure instead.
    require : goal or list of goals
        What must hold besides stability.
    design : bool
        Redesign the controller to make the margin as large as possible.
    vary : str or list of str
        The parameters whose ranges are scaled, about their nominal values; all by default.
        "tolerance" scales the error in the controller.
    method, options, **settings
        As for `design`.

    Returns
    -------
    Result
        Its status is about the scaled set, so check that ``margin.proved`` is at least 1.

    Examples
    --------
    >>> import certune
    >>> plant = certune.Plant([[certune.Parameter("a", -1, 1)]], [[1]], [[1]])
    >>> found = certune.margin(plant, [[-3]]).margin
    >>> round(found.proved, 2), round(found.fails, 2)
    (3.0, 3.0)
    """
    if isinstance(controller, Structure) or (design and controller is None):
        problem = _with_options(_as_problem(plant, controller, (), require, None), sign, tolerance)
    else:
        problem = _about_controller(plant, controller, require, sign, tolerance, required=True)
    chosen = method_named(method, options)
    with start_run(**_checked(settings)) as run:
        return bracketing.margin(problem, chosen, tuple(listed(vary)), design, run, test)


def compare(
    problems: Problem | Sequence[Problem] | Mapping[str, Problem],
    methods: str | Sequence[str] | None = None,
    **settings: Unpack[Settings],
) -> Comparison:
    """Design with every method that applies, and prove each controller's stability margin.

    Parameters
    ----------
    problems : Problem, list of them, or dict of them by name
        What to design for.
    methods : str or list of str, optional
        All by default. One that does not cover a problem is left out of it.
    **settings
        As for `design`, but `time_limit` is for each method on each problem, margin included.

    Returns
    -------
    Comparison
        Its `rows` have one entry for each run, and its `ranking` one for each method.

    Examples
    --------
    >>> import certune
    >>> plant = certune.Plant([[certune.Parameter("a", 0.5, 1.0)]], [[1]], [[1]])
    >>> problem = certune.Problem(plant, minimize=certune.LQ(Q=1, R=1))
    >>> row = certune.compare(problem, "auto").rows[0]
    >>> row.status, round(row.margin, 1)
    ('proved', 6.7)
    """
    named = _by_name(problems)
    asked = [] if methods is None else listed(methods)
    if methods is not None and not asked:
        raise InputError("methods is empty. Name at least one, or leave it out for all.")
    with start_run(**_checked(settings)) as run:
        return comparing.compare(named, asked, run)


def tradeoff(
    problem: Problem, vary: str | int, values: Iterable[float], **settings: Unpack[Settings]
) -> Tradeoff:
    """Design for each value of one limit, of the sample time or of the controller's order.

    Parameters
    ----------
    problem : Problem
        One with a goal to minimize.
    vary : str or int
        A requirement, as "require[0]", its name or its place in ``goals``; or "sample_time"; or
        "order".
    values : list of float
        A requirement's are its `max`, or for a disk margin its `min`.
    **settings
        As for `design`. The time limit is for all the designs.

    Returns
    -------
    Tradeoff
        With the `values`, a proved result for each in `results`, and their `objectives`.

    Examples
    --------
    >>> import certune
    >>> s = certune.s
    >>> goals = certune.LoadDisturbance(weight=1 / s), certune.Sensitivity(max=1.4)
    >>> problem = certune.Problem(1 / (s + 1) ** 3, certune.PID("pi"), *goals)
    >>> [round(each, 1) for each in certune.tradeoff(problem, "sensitivity", [1.4, 2]).objectives]
    [3.1, 1.5]
    """
    (named,) = _by_name(problem).values()
    with start_run(**_checked(settings)) as run:
        return sweeping.tradeoff(named, vary, list(values), run)


def cover(
    models: Models, nominal: Plant | SystemLike | None = None, *, at: str = "input", order: int = 2
) -> Cover:
    """Fit a stable weight w such that an uncertain block ``w Δ`` covers a set of models.

    The weight is checked against every model on a fine grid and at the peaks between its points,
    or at every measured frequency. That check is numerical, and no part of a proof.

    Parameters
    ----------
    models : list
        python-control systems or `FrequencyResponseData`, expressions in `s`, `Plant` objects, or
        what `load_responses` returns.
        An uncertain plant stands for its corners and a sample of its inside.
    nominal : object, optional
        The model G that the uncertainty is added to. By default the first, at its nominal values.
        Give 1 where the models are factors that the nominal one leaves out.
    at : {"input", "output", "additive"}
        The set is ``G (I + w Δ)``, ``(I + w Δ) G`` or ``G + w Δ``, with one full block Δ.
    order : int
        The most poles that the weight may have, from 0 to 10.

    Returns
    -------
    Cover
        With `weight` (a python-control system), `expression` and `uncertainty` (an entry for a
        plant's ``uncertainty``), and the `frequencies`, `errors` and `magnitudes` of the check.

    Examples
    --------
    >>> import certune
    >>> nominal = 1 / (certune.s + 1)
    >>> found = certune.cover(nominal / (0.1 * certune.s + 1), nominal, order=1)
    >>> round(found.gain, 2), found.poles
    (1.0, ((1.0, 10.0),))
    """
    return covering.cover(listed(models), nominal, at, order)


def _by_name(problems: object) -> dict[str, Problem]:
    if not isinstance(problems, Mapping):
        problems = {f"problem {count}": each for count, each in enumerate(listed(problems), 1)}
    named = {str(name): problem for name, problem in problems.items()}
    if not named or len(named) < len(problems):
        raise InputError("problems: give at least one, and each under a name of its own.")
    for name, problem in named.items():
        if not isinstance(problem, Problem):
            raise InputError(
                f"problems: {shown(name)} is {shown(problem)}. Give a certune.Problem, or read one "
                "with certune.load_problem."
            )
    return named


def _checked(settings: Settings) -> Table:
    return table(dict(settings), "keyword arguments", list(Settings.__annotations__))


def _fitted(plant: object) -> object:
    """Measured responses as a set of plants, and anything else as it is."""
    entries = listed(plant)
    if not entries or not all(map(is_response, entries)):
        return plant
    from certune.identification.identify import identified_plant  # late: it loads much of SciPy

    return identified_plant([read_response(e, f"response {n}") for n, e in enumerate(entries, 1)])


def _as_problem(
    plant: object, structure: Structure | None, minimize: Goals, require: Goals, initial: object
) -> Problem:
    if not isinstance(plant, Problem):
        return Problem(_fitted(plant), structure, minimize, require, initial)
    if structure is not None or listed(minimize) or listed(require):
        raise InputError(
            "A Problem has its own structure and goals. To change them, pass its .plant."
        )
    if initial is None:
        return plant
    return Problem(plant.plant, plant.structure, plant.minimize, plant.require, initial)


def _with_options(
    problem: Problem, sign: int | None, tolerance: Mapping[str, float] | None
) -> Problem:
    if sign is None and tolerance is None:
        return problem
    structure = _changed(problem, problem.structure, sign, tolerance)
    return Problem(problem.plant, structure, problem.minimize, problem.require, problem.initial)


def _changed(
    problem: Problem, structure: Structure, sign: int | None, tolerance: Mapping[str, float] | None
) -> Structure:
    if sign is not None and isinstance(problem.plant, Diagram):
        raise InputError("sign is not for a diagram, whose sums hold the signs. Leave it out.")
    sign = structure.sign if sign is None else sign
    return replace(structure, tolerance=tolerance or structure.tolerance, sign=sign)


def _about_controller(
    plant: object,
    controller: object,
    goals: Goals,
    sign: int | None,
    tolerance: Mapping[str, float] | None,
    *,
    required: bool,
) -> Problem:
    """With `required`, a goal such as `Tracking` is held to the limit that it has by default."""
    plant = _fitted(plant)
    problem = plant if isinstance(plant, Problem) else Problem(plant)
    if not isinstance(plant, Problem | Diagram | Plant):
        problem = Problem(as_plant(plant, controller))
    minimize, require = problem.minimize, problem.require
    if entries := listed(goals):
        free = [goal for goal in entries if isinstance(goal, Goal) and not goal.is_limited]
        minimize = tuple(goal for goal in free if not required or goal.default_limit == math.inf)
        require = tuple(goal for goal in entries if goal not in minimize)
    structure, given = problem.structure, problem.initial if controller is None else controller
    if (
        isinstance(given, dict)
        and given.keys() & {"Kp", "Kc", "band"}
        and not isinstance(plant, Problem | Diagram)
    ):
        structure = PID()  # so that a PID has the default sign that it has in a design
    stated = problem.states_form
    problem = Problem(
        problem.plant, _changed(problem, structure, sign, tolerance), minimize, require
    )
    problem = problem if stated else problem.with_any_form()
    if given is None:
        return problem
    read = problem.read_controller(given)
    if sign not in (None, read.sign):
        raise InputError(f"sign is {sign}, but the controller has sign {read.sign}. Leave it out.")
    return about_controller(problem, read)
