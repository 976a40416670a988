"""Matplotlib plots of a result. They show sampled plants; only the bounds in them are proved."""

from collections.abc import Iterable

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from certune.errors import InputError
from certune.io.plots.convergence import convergence_panels
from certune.io.plots.ellipsoid import ellipsoid_panels
from certune.io.plots.loop_gain import bode_panels, loop_gains, nichols_panels, nyquist_panels
from certune.io.plots.panel import draw_panels
from certune.io.plots.poles import pole_panels
from certune.io.plots.possible import region_panels, tradeoff_panel
from certune.io.plots.singular_values import singular_value_panels
from certune.io.plots.step import step_panels
from certune.model.blocks.ellipsoid import Ellipsoid
from certune.model.inputs import SignalList
from certune.results.result import Result
from certune.results.tradeoff import Tradeoff
from certune.workflows.verification import verify

Panels = Axes | Iterable[Axes]


def plot_poles(result: Result, ax: Panels | None = None) -> Figure:
    """Plot the closed-loop poles of sampled plants against the region that was asked for.

    A second panel enlarges the slowest poles where fast ones would hide them.

    Parameters
    ----------
    result : Result
        From `design`, `analyze`, `margin` or `load_result`.
    ax : Axes or list of Axes, optional
        Where to draw, one panel in each; further panels are left out. By default all panels are
        drawn in a new pyplot figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import certune
    >>> result = certune.analyze(certune.Parameter("k", 1, 2) / (5 * certune.s + 1), {"Kp": 2})
    >>> certune.plot_poles(result).savefig("poles.png")
    """
    return draw_panels(pole_panels(_checked(result)), ax)


def plot_singular_values(result: Result, ax: Panels | None = None) -> Figure:
    """Plot the gain over frequency against the bound, in one panel for each goal that is a norm.

    With no such goal, the plot is of w → z, or else of the sensitivity.

    Parameters
    ----------
    result : Result
        From `design`, `analyze`, `margin` or `load_result`.
    ax : Axes or list of Axes, optional
        As for `plot_poles`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import certune
    >>> result = certune.analyze(certune.Parameter("k", 1, 2) / (5 * certune.s + 1), {"Kp": 2})
    >>> figure = certune.plot_singular_values(result)
    """
    return draw_panels(singular_value_panels(result, bool(verify(_checked(result)))), ax)


def plot_step(result: Result, ax: Panels | None = None) -> Figure:
    """Plot the envelope of the step responses of sampled plants, with the worst case marked.

    A goal in time has its own response, with the limits that were asked and the proved tube.
    Otherwise the steps are in `w` where the plant has a channel w → z, and in the reference
    where it has none or there are loop goals.

    Parameters
    ----------
    result : Result
        From `design`, `analyze`, `margin` or `load_result`.
    ax : Axes or list of Axes, optional
        As for `plot_poles`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import certune
    >>> result = certune.analyze(certune.Parameter("k", 1, 2) / (5 * certune.s + 1), {"Kp": 2})
    >>> figure = certune.plot_step(result)
    """
    in_time = any(spec.goal.measure == "time" for spec in _checked(result).problem.goals)
    return draw_panels(step_panels(result, in_time and bool(verify(result))), ax)


def plot_bode(result: Result, ax: Panels | None = None, *, at: SignalList | None = None) -> Figure:
    """Plot each loop's gain and phase on sampled plants, with the nominal margins.

    Parameters
    ----------
    result : Result
        From `design`, `analyze`, `margin` or `load_result`.
    ax : Axes or list of Axes, optional
        As for `plot_poles`.
    at : str or list of str, optional
        The signals at which a loop is cut, one at a time. By default those of the loop goals, or
        else the tuned blocks' outputs.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import certune
    >>> result = certune.analyze(certune.Parameter("k", 1, 2) / (5 * certune.s + 1), {"Kp": 2})
    >>> figure = certune.plot_bode(result)
    """
    return draw_panels(bode_panels(loop_gains(result, bool(verify(_checked(result))), at)), ax)


def plot_nyquist(
    result: Result, ax: Panels | None = None, *, at: SignalList | None = None
) -> Figure:
    """Plot each loop's Nyquist curves on sampled plants, with the circle of its Ms.

    Parameters
    ----------
    result : Result
        From `design`, `analyze`, `margin` or `load_result`.
    ax : Axes or list of Axes, optional
        As for `plot_poles`.
    at : str or list of str, optional
        As for `plot_bode`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import certune
    >>> result = certune.analyze(certune.Parameter("k", 1, 2) / (5 * certune.s + 1), {"Kp": 2})
    >>> figure = certune.plot_nyquist(result)
    """
    return draw_panels(nyquist_panels(loop_gains(result, bool(verify(_checked(result))), at)), ax)


def plot_nichols(
    result: Result, ax: Panels | None = None, *, at: SignalList | None = None
) -> Figure:
    """Plot each loop's gain against its phase on sampled plants, with the contour of its Ms.

    Parameters
    ----------
    result : Result
        From `design`, `analyze`, `margin` or `load_result`.
    ax : Axes or list of Axes, optional
        As for `plot_poles`.
    at : str or list of str, optional
        As for `plot_bode`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import certune
    >>> result = certune.analyze(certune.Parameter("k", 1, 2) / (5 * certune.s + 1), {"Kp": 2})
    >>> figure = certune.plot_nichols(result)
    """
    return draw_panels(nichols_panels(loop_gains(result, bool(verify(_checked(result))), at)), ax)


def plot_convergence(result: Result, ax: Panels | None = None) -> Figure:
    """Plot the value at each iteration of the search.

    Parameters
    ----------
    result : Result
        From `design`, `analyze`, `margin` or `load_result`.
    ax : Axes or list of Axes, optional
        As for `plot_poles`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import certune
    >>> result = certune.design(1 / (certune.s - 1), minimize=certune.LQ())
    >>> figure = certune.plot_convergence(result)
    """
    return draw_panels(convergence_panels(_checked(result)), ax)


def plot_ellipsoid(result_or_ellipsoid: Result | Ellipsoid, ax: Panels | None = None) -> Figure:
    """Plot an ellipsoid of gains, in one panel for each pair of entries.

    With more than two entries, a panel shows the slice through the centre, which is all inside
    the ellipsoid, and the outline of its shadow, which is not.

    Parameters
    ----------
    result_or_ellipsoid : Result or Ellipsoid
        A result of the method "ellipsoid", or any set of gains.
    ax : Axes or list of Axes, optional
        As for `plot_poles`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import certune
    >>> figure = certune.plot_ellipsoid(certune.Ellipsoid.ball([[1, 2]], 0.5))
    """
    given = result_or_ellipsoid
    return draw_panels(
        ellipsoid_panels(given if isinstance(given, Ellipsoid) else _checked(given)), ax
    )


def plot_region(result: Result, ax: Panels | None = None) -> Figure:
    """Plot the values of two tuned numbers that meet the requirements, with the design marked.

    Parameters
    ----------
    result : Result
        Of a problem with two tuned numbers, such as a PI.
    ax : Axes or list of Axes, optional
        As for `plot_poles`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import certune
    >>> plant, goal = 1 / (certune.s + 1) ** 3, certune.Sensitivity(max=1.6)
    >>> figure = certune.plot_region(certune.design(plant, certune.PID("pi"), require=goal))
    """
    return draw_panels(region_panels(_checked(result)), ax)


def plot_tradeoff(tradeoff: Tradeoff, ax: Panels | None = None) -> Figure:
    """Plot the proved objective against what a trade-off varied.

    Parameters
    ----------
    tradeoff : Tradeoff
        From `certune.tradeoff`.
    ax : Axes or list of Axes, optional
        As for `plot_poles`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import certune
    >>> goals = certune.ControlEffort(), certune.Abscissa(max=-1)
    >>> problem = certune.Problem(1 / certune.s, certune.Gain(), *goals)
    >>> figure = certune.plot_tradeoff(certune.tradeoff(problem, "abscissa", [-1, -2]))
    """
    if not isinstance(tradeoff, Tradeoff):
        raise InputError("plot_tradeoff needs what certune.tradeoff returns.")
    return draw_panels([tradeoff_panel(tradeoff)], ax)


def _checked(result: object) -> Result:
    if not isinstance(result, Result):
        raise InputError("A plot needs a Result. Read a result file with certune.load_result.")
    return result
