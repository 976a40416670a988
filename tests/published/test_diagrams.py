"""A published method takes a diagram that reduces to its case, and otherwise says why not."""

import numpy as np
import pytest

import certune
from certune import LQ, PID, Block, Gain, Hinf, Parameter, Plant, Poles, Problem, StateSpace, s
from certune.workflows.methods import covering, every_variant, method_named

PUBLISHED = [label for label in every_variant() if label != "auto"]
CONTINUOUS = ["vf-iteration", "two-step", "linearization", "henrion", "descriptor-pid", "spr-pair"]
a = Parameter("a", 0.5, 1.0)
SCALAR = Plant([[a]], [[1]], [[1]])


def cascade(outer=None, inner=None, dt=0):
    """ẋ₁ = a x₁ + x₂ and ẋ₂ = −x₂ + u, with u = k₁ x₁ + k₂ x₂."""
    blocks = [
        Block(Plant([[a]], [[1]], [[1]], dt=dt), "speed", "position", name="load"),
        Block(Plant([[-1]], [[1]], [[1]], dt=dt), "first + second + d", "speed", name="drive"),
        Block(outer or Gain(), "position", "first", name="outer"),
        Block(inner or Gain(), "speed", "second", name="inner"),
    ]
    return certune.connect(blocks, inputs="d")


def one_loop(controller, *others, plant=SCALAR):
    blocks = [Block(plant, "u + d", "y", name="process"), Block(controller, "y", "u", name="law")]
    return certune.connect([*blocks, *others], inputs="d")


@pytest.mark.parametrize("method", [*CONTINUOUS, "ellipsoid", "convexify"])
def test_two_blocks_are_one_decentralized_gain(method):
    dt = int(method == "convexify")
    options = {} if method == "two-step" else {"iterations": 15}
    result = certune.design(cascade(dt=dt), method=method, options=options, jobs=1)
    assert result.proved, result.message
    k1, k2 = (result.gains.blocks[name].D.item() for name in ("outer", "inner"))
    poles = np.linalg.eigvals([[[pole, 1], [k1, k2 - 1]] for pole in np.linspace(0.5, 1, 9)])
    assert (abs(poles).max() < 1) if dt else (poles.real.max() < 0)


@pytest.mark.parametrize("method", ["linearization", "spr-pair"])
def test_a_state_space_block_beside_another(method):
    diagram = cascade(StateSpace(1))
    assert certune.design(diagram, method=method, options={"iterations": 15}, jobs=1).proved


def test_a_norm_between_named_signals_reaches_its_optimum():
    diagram, goal = one_loop(Gain(bounds={"D": [-5, 0]})), Hinf(inputs="d", outputs="y")
    result = certune.design(diagram, minimize=goal, method="spr-pair", jobs=1)
    assert result.method_bound == pytest.approx(1 / (5 - 1), rel=2e-3)


def test_a_lone_gain_in_a_diagram_has_its_ellipsoid():
    diagram = one_loop(Gain(max_gain=4))
    result = certune.design(diagram, method="ellipsoid", jobs=1)
    assert certune.verify(result)
    ends = result.ellipsoid.at(np.array([[[-1.0]], [[1.0]]])).ravel()
    assert ends == pytest.approx([-4, -1], abs=0.02)
    assert certune.plot_ellipsoid(result) is not None


@pytest.mark.parametrize("method", [m for m in PUBLISHED if m.split(":")[0] in CONTINUOUS[:5]])
def test_bounds_bind(method):
    # Without them the best gain is −1 − √2. At −4 the cost is (1 + 4²)/(2 (4 − 1)).
    problem = Problem(Plant([[1]], [[1]], [[1]]), Gain(bounds={"D": [-np.inf, -4]}), LQ())
    result = certune.design(problem, method=method, jobs=1)
    assert result.proved, result.message
    assert result.gains.D.item() <= -4
    if method not in ("vf-iteration:printed", "two-step:printed"):  # these minimize nothing
        assert result.method_bound == pytest.approx(17 / 6, rel=2e-3)


@pytest.mark.parametrize(("bounds", "exact"), [([-2.5, np.inf], (-2.5, -1)), ([-9, -2], (-3, -2))])
def test_an_ellipsoid_keeps_to_bounds(bounds, exact):
    plant = Plant([[2]], [[1]], [[1]], dt=True)  # −3 < K < −1
    result = certune.design(plant, Gain(bounds={"D": bounds}), method="ellipsoid", jobs=1)
    assert "exceed" not in result.message
    assert result.ellipsoid.at(np.array([[[-1.0]], [[1.0]]])).ravel() == pytest.approx(
        exact, abs=0.02
    )


def delayed_integrator(**keywords):
    """Stable for −π/2 < K < 0. With a Padé filter of order 1, for −2 < K < 0."""
    return Plant([[0]], [[1]], [[1]], delay=1, pade=1, **keywords)


def test_a_design_on_the_pade_loop_is_judged_on_the_true_one():
    def design(bounds):
        structure = Gain(bounds={"D": bounds})
        return certune.design(delayed_integrator(), structure, method="descriptor-pid", jobs=1)

    good, bad = design([-1.5, -1.4]), design([-1.8, -1.7])
    assert (good.status, bad.status) == ("proved", "violated")
    assert "replaced the delay by a Padé filter of order 1" in good.message


def test_an_ellipsoid_is_proved_for_the_true_delay_or_left_out():
    result = certune.design(delayed_integrator(), method="ellipsoid", jobs=1)
    assert result.proved
    lower, upper = result.ellipsoid.at(np.array([[[-1.0]], [[1.0]]])).ravel()
    assert -np.pi / 2 < lower < upper < 0


def with_goal(**keys):
    return Problem(one_loop(Gain()), minimize=Hinf(inputs="d", outputs="y", **keys))


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (lambda: with_goal(band=[0, 1]), "minimize[0] has a band"),
        (lambda: with_goal(open="u"), "minimize[0] has open"),
        (lambda: Problem(one_loop(Gain()), minimize=Poles(decay=1)), "minimizes them"),
        (
            lambda: Problem(cascade(), minimize=certune.DiskMargin(at=["first", "second"])),
            "structured singular value",
        ),
        (lambda: Problem(one_loop(certune.Tunable("k") / (s + 9))), "not the number 'k'"),
        (
            lambda: Problem(Plant(1, 1, 1, uncertainty=[{"at": "input", "weight": 0.1}])),
            "not the uncertain block",
        ),
        (lambda: Problem(SCALAR, Gain(bounds={"D": [-2, -2]})), "leave each gain some room"),
    ],
)
def test_what_no_paper_covers_is_refused_by_name(problem, reason):
    assert covering(problem()) == ["auto"]
    for label in PUBLISHED:
        assert reason in method_named(label).objection(problem())


def test_blocks_in_series_are_not_affine_in_the_gains():
    blocks = [
        Block(SCALAR, "u", "y", name="process"),
        Block(PID("pi"), "y", "demand", name="outer"),
        Block(Gain(), "demand - y", "u", name="inner"),
    ]
    problem = Problem(certune.connect(blocks))
    for method in CONTINUOUS:
        assert "(D = 0)" in method_named(method).objection(problem)
