"""SPR-pair design: the paper's data, its two theorems, and each source of a central matrix."""

import math
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import tf2ss

import certune
from certune import PID, Abscissa, Gain, Hinf, Parameter, Plant, Poles, Problem, StateSpace
from certune.published.spr_pair import SPRPair
from certune.published.spr_pair.channel import Channel, ScaledChannel
from certune.published.spr_pair.iteration import in_controller_states
from certune.published.spr_pair.steps import find_centre, pair_for_centre, pair_for_gain
from certune.published.spr_pair.vertex_controllers import at_vertices
from certune.published.toolkit.feedback import StaticFeedback
from certune.runtime import Clock, Run
from certune.search.method import Auto
from certune.systems.norms import peak_gain
from certune.systems.system import System

PROBLEMS = Path(__file__).parents[1] / "problems"
a, b = Parameter("a", 0.5, 1.0), Parameter("b", 0.8, 1.2)
FIRST_ORDER = Plant([[a]], [[1]], [[1]], Bw=[[1]], Cz=[[1]])


def load(name):
    return certune.load_problem(PROBLEMS / f"{name}.toml")


def design(*arguments, options=None, **keywords):
    return certune.design(*arguments, method="spr-pair", options=options, jobs=1, **keywords)


def factored(gain, zeros, poles):
    """``gain Π(s + zero)/Π(s + pole)``."""
    sides = gain * np.poly(np.negative(zeros)), np.poly(np.negative(poles))
    return dict(zip("ABCD", tf2ss(*sides), strict=True))


K0 = factored(-13038.35, [1.064, 16.71], [0.7969, 883.9])
K1 = factored(-12284.83, [46.73, 13.82], [34.2, 937.5])
K3 = factored(-609.9401, -np.roots([1, 3.1, 3.804]), [5.726, 0.1234])
FDRC = factored(-454.7689, -np.roots([1, 1.195, 3.967]), [1, 1])
PIDS = [  # the paper's first, fourth, second and third, which is our order of the vertices
    factored(-11621.35, [0.407, 8.65], [0, 833.3]),
    factored(-12546.07, [0.602, 15.85], [0, 833.3]),
    factored(-12786.91, [0.5226, 13.5], [0, 833.3]),
    factored(-13088.56, [0.7177, 19.63], [0, 833.3]),
]


def vertex_norms(controller):
    """In the paper's order of the vertices."""
    problem = load("two-disk-hinf")
    feedback = StaticFeedback.of(problem)
    vertices, K = feedback.polytopes()[0].vertices(), feedback.read_gain(controller, "K")
    loops = [System.of(*vertices[i].closed(K), False) for i in (0, 2, 3, 1)]
    assert all(np.linalg.eigvals(loop.A).real.max() < 0 for loop in loops)
    return [peak_gain(loop).value for loop in loops]


@pytest.fixture
def no_default_search(monkeypatch):
    monkeypatch.setattr(Auto, "propose", lambda *_: pytest.fail("The default search was used."))


def test_the_norms_printed_for_fdrc_lie_just_below_its_peaks():
    s = 1j * np.logspace(-2, 2, 40000)
    K = -454.7689 * (s**2 + 1.195 * s + 3.967) / (s + 1) ** 2
    peaks = []
    for rho1, rho2 in ((0, 0), (1.8, 0), (1.8, 5), (0, 5)):
        G = -40 / ((s**2 + s + 200 - rho1) * (s**2 + 2 * s + 400 - rho2) - 80000)
        peaks.append(np.abs(1.2 / (s + 0.04) / (1 + G * K)).max())
    assert vertex_norms(FDRC) == pytest.approx(peaks, rel=1e-5)
    shares = np.divide([0.6604, 0.6868, 0.7286, 0.6956], peaks)
    assert np.all((shares > 0.99) & (shares < 1))


def test_the_two_inequalities_are_congruent():
    A, M, P, root = np.random.default_rng(0).normal(size=(4, 3, 3))
    X, U = root @ root.T, np.block([[np.eye(3), np.zeros((3, 3))], [A - M, np.eye(3)]])
    assert U.T @ pair_for_gain(A, M, P, X) @ U == pytest.approx(pair_for_centre(A, X @ M, P, X))


def centre_for(plant, value):
    channel = Channel.of(StaticFeedback.of(Problem(plant, minimize=Hinf())).polytopes()[0])
    scaled = ScaledChannel.of(channel, np.eye(len(channel.plants[0].A)), 1.0, value)
    return find_centre(scaled, [np.zeros((1, 1))] * len(channel.plants), value, 10.0, Run())


@pytest.mark.parametrize("D", [0.0, 0.7, -0.7, 5.0, -5.0])
def test_theorem_2_is_exact_for_one_plant_with_any_feedthrough(D):
    A, B, C = np.array([[0, 1], [-1, -0.8]]), np.array([[0], [1]]), np.array([[1, 0.5]])
    s = 1j * np.logspace(-3, 4, 20000)
    norm = np.abs((1 + 0.5 * s) / (s**2 + 0.8 * s + 1) + D).max()
    plant = Plant(A, B, C, Bw=B, Cz=C, Dzw=[[D]])
    assert centre_for(plant, 0.99 * norm) is None
    P = centre_for(plant, 1.01 * norm)[1]
    for sign in (1, -1):
        loop = A + sign * B @ C / (1.01 * norm - sign * D)
        assert np.linalg.eigvalsh(loop.T @ P + P @ loop).max() < 0


def test_a_feedthrough_above_gamma_is_refused_though_both_loops_are_stable():
    # At γ = 1 the two loops have their poles at −1 + 0.1/(1 − 5) and −1 − 0.1/(1 + 5).
    plant = Plant([[-1]], [[1]], [[1]], Bw=[[1]], Cz=[[0.1]], Dzw=[[5]])
    assert centre_for(plant, 1.0) is None


@pytest.mark.usefixtures("no_default_search")
def test_the_bound_never_increases():
    result = design(load("two-disk-hinf"), initial=K0, options={"iterations": 4})
    values = [record["value"] for record in result.history]
    assert result.proved
    assert result.goals[0].worst <= result.method_bound == values[-1] < values[0] / 2
    assert all(later <= earlier for earlier, later in pairwise(values))


@pytest.mark.usefixtures("no_default_search")
@pytest.mark.parametrize(
    "source",
    [
        {"options": {"controllers": PIDS}},
        {"options": {"poles": [-1, -2, "-1+24j", "-1-24j", -10, -20]}},
        {"initial": K0},
        {"initial": K1},
    ],
    ids=["controllers", "poles", "K0", "K1"],
)
def test_each_source_stabilizes_the_two_disks(source):
    assert design(load("two-disk-stabilize"), **source).proved


def test_it_finds_vertex_controllers_itself():
    assert design(load("two-disk-stabilize")).proved


@pytest.mark.usefixtures("no_default_search")
def test_a_fitting_eigenstructure_needs_one_step():
    plant = Plant([[0, 1], [a, 0]], [[0], [b]], np.eye(2))
    options = {"poles": [-2 + 1j, -2 - 1j], "eigenvectors": [[1, 1], [-2 + 1j, -2 - 1j]]}
    result = design(plant, options=options)
    assert result.proved
    assert result.history[0]["value"] < 0


def test_realizations_of_one_controller_are_made_equal():
    problem = load("two-disk-stabilize")
    feedback = StaticFeedback.of(problem.with_start(problem.read_controller(K3)))
    changes = np.random.default_rng(1).normal(size=(4, 2, 2))
    gains = [in_controller_states(feedback.start, T) for T in changes]
    for gain in at_vertices(gains, feedback)(Channel.of(feedback.stability[0])):
        assert gain == pytest.approx(gains[-1])


@pytest.mark.parametrize("solver", ["interior-point", "clarabel"])
@pytest.mark.parametrize(("goal", "best"), [(Hinf(), 0.25), (Hinf(weight=8), 2), (Abscissa(), -4)])
def test_both_solvers_reach_known_optima(solver, goal, best):
    result = design(FIRST_ORDER, Gain(max_gain=5), goal, initial=[[0]], solver=solver)
    assert result.proved
    assert result.method_bound == pytest.approx(best, rel=2e-3)
    assert abs(result.gains.D.item()) <= 5


def test_control_effort_where_the_gain_enters_every_matrix():
    # K S is k (s − a)/(s − a + k), whose peak k·max(1, a/(k − a)) is least at k = 2a.
    result = design(FIRST_ORDER, minimize=certune.ControlEffort(), initial=[[-10]])
    assert result.proved
    assert result.method_bound == pytest.approx(2, rel=0.01)


def test_requirements_are_met_and_held():
    require = [certune.ControlEffort(max=4), Poles(decay=1)]
    result = design(FIRST_ORDER, minimize=Hinf(), require=require, initial=[[0]])
    assert result.proved
    assert result.method_bound == pytest.approx(1 / 3, rel=0.01)


def test_a_pid_on_a_weighted_sensitivity():
    plant = Plant.from_transfer_function([b], [1, 3, 2])
    goal = certune.Sensitivity(weight={"num": [0.5, 1], "den": [1, 0.01]})
    result = design(plant, PID(filter=0.05, max_gain=20), goal, options={"iterations": 15})
    assert result.proved
    assert result.goals[0].worst <= result.method_bound < 1


def test_decentralized_with_uncertain_inputs():
    plant = Plant([[a, 0.3], [0.2, 1]], [[b, 0], [0.1, 1]], np.eye(2))
    structure = StateSpace(1, blocks=[{"u": 0, "y": 0}, {"u": 1, "y": 1}])
    result = design(plant, structure, require=Poles(decay=2))
    assert result.proved
    assert not any(getattr(result.gains, name)[[0, 1], [1, 0]].any() for name in "ABCD")


def test_units_do_not_matter():
    def bound(state, control, rate):
        A = rate * np.array([[0, state], [a / state, -1]])
        B, Bw = [[0], [rate * control]], [[0], [rate]]
        plant = Plant(A, B, [[1 / state, 1]], Bw=Bw, Cz=[[1 / state, 0]], Dzu=[[control]], Dyw=1)
        return design(plant, minimize=Hinf(), initial=[[-3 / control]]).method_bound

    assert bound(1e5, 1e-4, 1e3) == pytest.approx(bound(1, 1, 1), rel=0.01)


def test_it_says_when_the_gain_runs_off():
    result = design(FIRST_ORDER, minimize=Hinf(), initial=[[-2]])
    assert result.proved
    assert "still falling" in result.message


def test_failure_names_the_goal():
    result = design(FIRST_ORDER, require=certune.ControlEffort(max=1.5), initial=[[-3]])
    assert result.status == "not-found"
    assert "SPR pairs show 'control-effort'" in result.message


def test_an_expired_clock_ends_it():
    proposal = SPRPair().propose(load("two-disk-hinf-from-k0"), Run(clock=Clock.after(0)))
    assert "more time" in proposal.failure
    assert not proposal.history


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (Problem(Plant([[a]], [[1]], [[1]], dt=True)), "continuous time"),
        (Problem(FIRST_ORDER, minimize=certune.H2()), "minimize[0]"),
        (Problem(FIRST_ORDER, require=Poles(damping=0.5)), "require[0]"),
        (Problem(Plant([[a]], [[1]], [[1]], Bw=[[1, 1]], Cz=[[1]]), None, Hinf()), "one input"),
        (Problem(Plant([[1]], [[b]], [[b]])), "not both"),
        (Problem(FIRST_ORDER, PID()), "filter"),
        (Problem(Plant([[sum(Parameter(name, 0, 1) for name in "abcdefg")]], 1, 1)), "64 vertices"),
    ],
)
def test_objections(problem, reason):
    assert reason in SPRPair().objection(problem)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"poles": [1]}, "negative real parts"),
        ({"poles": [math.nan]}, "finite"),
        ({"poles": ["-1+2j"]}, "conjugate"),
        ({"poles": ["-1+j2j"]}, "Write it like"),
        ({"poles": [-1, -2]}, "each of the 1 states"),
        ({"eigenvectors": [[1]]}, "needs poles"),
        ({"poles": [-1], "eigenvectors": [[1, 2]]}, "not 1×1"),
        ({"poles": [-1, -2], "eigenvectors": [[1, 1], [1, 1]]}, "singular"),
        ({"poles": [-1 + 1j, -1 - 1j], "eigenvectors": np.eye(2)}, "complex M"),
        ({"poles": [-1], "controllers": [-2, -2]}, "Keep one"),
        ({"controllers": [-2]}, "each of 2 vertices"),
        ({"controllers": [-2, K0]}, r"controllers\[1\] does not fit"),
        ({"iterations": 0}, "iterations"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(certune.InputError, match=message):
        design(FIRST_ORDER, options=options)
