import io

import control
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import certune
from certune.io import plots
from certune.io.plots import singular_values
from certune.io.plots.ellipsoid import shadow_edge, slice_edge


def drawn(plot, source, panels=1):
    figure = Figure()
    axes = [figure.add_subplot(1, panels, index + 1) for index in range(panels)]
    assert plot(source, axes[0] if panels == 1 else axes) is figure
    return axes


def curve(ax, label):
    (line,) = (line for line in ax.lines if line.get_label().startswith(label))
    return np.asarray(line.get_xdata()), np.asarray(line.get_ydata())


def pi_loop(k):
    return control.tf([k], [5, 6, 1]), control.tf([1, 0.25], [1, 0])


def test_poles_are_those_of_the_worst_plant(pi):
    (ax,) = drawn(plots.plot_poles, pi)
    real, imaginary = curve(ax, "worst case")
    G, K = pi_loop(pi.goals[1].at["k"])
    expected = control.feedback(G * K).poles()
    assert np.sort_complex(real + 1j * imaginary) == pytest.approx(np.sort_complex(expected))


def test_the_shaded_region_is_the_asked_one(pi):
    (ax,) = drawn(plots.plot_poles, pi)
    (shaded,) = (each for each in ax.collections if each.filled)
    assert shaded.get_paths()[0].vertices[:, 0].max() == pytest.approx(-0.1)


def test_singular_values_reach_the_worst_value_under_the_bound(pi):
    (ax,) = drawn(plots.plot_singular_values, pi)
    frequencies, gains = curve(ax, "worst case")
    G, K = pi_loop(pi.goals[0].at["k"])
    assert gains == pytest.approx(abs(control.feedback(1, G * K)(1j * frequencies)))
    assert gains.max() == pytest.approx(pi.goals[0].worst)
    assert curve(ax, "bound")[1][0] == pi.goals[0].bound
    assert curve(ax, "asked")[1][0] == 1.3


def test_discrete_frequencies_are_per_second(discrete):
    (ax,) = drawn(plots.plot_singular_values, discrete)
    frequencies, gains = curve(ax, "nominal")
    G = control.ss([[0.9, 0.1], [0, 0.5]], [[1, 0], [0.2, 1]], np.eye(2), 0, 0.1)
    loop = np.moveaxis((G * discrete.controller)(np.exp(0.1j * frequencies)), -1, 0)
    assert frequencies[-1] == pytest.approx(np.pi / 0.1)
    assert gains == pytest.approx(np.linalg.norm(np.linalg.inv(np.eye(2) + loop), 2, axis=(1, 2)))


def test_steps_in_the_reference_and_the_load_match_python_control(pi):
    G, K = pi_loop(1.0)
    systems = control.feedback(G * K), control.feedback(K, G), control.feedback(G, K)
    for ax, system in zip(drawn(plots.plot_step, pi, 3), systems, strict=True):
        times, values = curve(ax, "nominal")
        assert values == pytest.approx(control.step_response(system, times).outputs, abs=1e-9)
        assert abs(values[-1] - system.dcgain()) < 0.03 * np.ptp(values)


def test_steps_go_from_w_to_z_where_there_is_a_channel(channel):
    plant = control.ss(
        [[0, 1], [-1, -0.2]], [[0, 0], [1, 1]], [[1, 0], [0, 0], [1, 0]], [[0, 0], [0, 0.3], [0, 0]]
    )
    for index, ax in enumerate(drawn(plots.plot_step, channel, 2)):
        times, values = curve(ax, "nominal")
        expected = control.step_response(plant.lft(channel.controller), times).outputs[index, 0]
        assert values == pytest.approx(expected, abs=1e-9)


def test_discrete_steps_match_python_control(discrete):
    (ax,) = drawn(plots.plot_step, discrete)
    times, values = curve(ax, "nominal")
    G = control.ss([[0.9, 0.1], [0, 0.5]], [[1, 0], [0.2, 1]], np.eye(2), 0, 0.1)
    expected = control.step_response(control.feedback(G * discrete.controller, np.eye(2)), times)
    assert values == pytest.approx(expected.outputs[0, 0], abs=1e-9)


def test_an_ideal_derivative_follows_the_reference(ideal):
    (ax,) = drawn(plots.plot_step, ideal)
    times, values = curve(ax, "nominal")
    loop = control.tf([1.5, 2, 0.5], [1, 0]) * control.tf([1], [1, 0.2, 1])
    expected = control.step_response(control.feedback(loop), times).outputs
    assert values == pytest.approx(expected, abs=1e-9)


def test_convergence_leaves_gaps_where_there_is_no_value(pi):
    history = ({"value": None}, {"value": 3.0}, {"other": 1.0}, {"value": 2.0})
    (ax,) = drawn(
        plots.plot_convergence, certune.Result("unproved", "", pi.problem, history=history)
    )
    np.testing.assert_array_equal(curve(ax, "method")[1], [np.nan, 3, np.nan, 2])


@pytest.mark.parametrize("shape", [(2, 1), (1, 3), (2, 2), (3, 2)])
def test_the_slice_is_on_the_boundary_and_the_shadow_covers_every_member(shape):
    random = np.random.default_rng(1)
    Z, R = (
        each @ each.T + 0.1 * np.eye(len(each)) for each in (random.random((n, n)) for n in shape)
    )
    ellipsoid = certune.Ellipsoid(random.normal(size=shape), Z, R)
    pair = [(0, 0), (shape[0] - 1, shape[1] - 1)]
    rows, columns = map(list, zip(*pair, strict=True))
    for point in slice_edge(ellipsoid, pair).T:
        gain = ellipsoid.center.copy()
        gain[rows, columns] = point
        assert np.linalg.norm(ellipsoid.offset(gain), 2) == pytest.approx(1)
    directions = random.normal(size=(50, 2))
    members = ellipsoid.sample(5000, boundary=True)[:, rows, columns]
    center = ellipsoid.center[rows, columns]
    reached = (directions @ (members - center).T).max(axis=1)
    outlined = (directions @ (shadow_edge(ellipsoid, pair).T - center).T).max(axis=1)
    assert np.all(reached <= 1.001 * outlined)
    for direction, reach in zip(directions, outlined, strict=True):  # and it is no larger
        G = np.zeros(shape)
        G[rows, columns] = direction
        scaled = np.linalg.solve(np.linalg.cholesky(Z), G) @ np.linalg.cholesky(R)
        assert reach == pytest.approx(np.linalg.norm(scaled, "nuc"), rel=1e-3)


@pytest.mark.parametrize(("shape", "panels"), [((1, 1), 1), ((2, 1), 1), ((1, 3), 2), ((5, 5), 6)])
def test_without_axes_every_panel_goes_into_a_pyplot_figure(shape, panels):
    figure = plots.plot_ellipsoid(certune.Ellipsoid.ball(np.ones(shape), 2))
    assert len(figure.axes) == panels
    assert pyplot.fignum_exists(figure.number)
    pyplot.close(figure)


@pytest.mark.filterwarnings("ignore:Glyph")
def test_names_are_not_read_as_mathtext(odd_names):
    (ax,) = drawn(plots.plot_step, odd_names)
    ax.figure.savefig(io.BytesIO(), format="png")
    assert ax.get_ylabel() == odd_names.problem.plant.names["y"][0]


def test_what_is_missing_is_named(pi, infeasible):
    for plot, source, words in [
        (plots.plot_poles, infeasible, "no controller"),
        (plots.plot_step, infeasible, "no controller"),
        (plots.plot_singular_values, infeasible, "no controller"),
        (plots.plot_convergence, pi, "no history"),
        (plots.plot_ellipsoid, pi, "no ellipsoid"),
        (plots.plot_poles, "result.json", "load_result"),
    ]:
        with pytest.raises(certune.InputError, match=words):
            plot(source)
    with pytest.raises(certune.InputError, match="Axes"):
        plots.plot_poles(pi, Figure())


def test_the_curves_have_the_true_delay_and_lie_under_the_proved_one(delayed, monkeypatch):
    monkeypatch.setattr(singular_values, "_SECONDS", 1e4)
    (ax,) = drawn(plots.plot_singular_values, delayed)
    frequencies, nominal = curve(ax, "nominal")
    s = 1j * frequencies
    loop = (2 + 0.2 / s) * np.exp(-2 * s) / (10 * s + 1)
    worst = 1 / (abs(1 + loop) - abs(loop * s / (s + 5)))
    assert nominal == pytest.approx(1 / abs(1 + loop))
    assert curve(ax, "worst case")[1] == pytest.approx(worst)
    proved, edges, _ = next(each for each in ax.patches if each.get_label() == "proved").get_data()
    ratios = proved[np.searchsorted(edges[1:-1], frequencies)] / worst
    assert 1 <= ratios.min() < np.median(ratios) < 1.1


def test_nothing_moves_before_the_delay_is_over(delayed):
    (ax,) = drawn(plots.plot_step, delayed)
    times, values = curve(ax, "nominal")
    first = times < 4  # the PI's zero cancels the lag, so the output is a ramp until it returns
    assert values[first] == pytest.approx(0.2 * np.maximum(times[first] - 2, 0), abs=2e-3)


def test_an_unproved_result_has_no_proved_curve(forged):
    assert not drawn(plots.plot_singular_values, forged)[0].patches


def test_a_step_is_drawn_against_its_reference_model(cascade):
    (ax,) = drawn(plots.plot_step, cascade)
    times, values = curve(ax, "asked")
    assert values == pytest.approx(1 - np.exp(-times / 2))
    assert curve(ax, "nominal")[1][-1] == pytest.approx(1, abs=0.03)
