from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import certune
from certune import PID, Ellipsoid, Gain, Parameter, Plant, Poles, Problem, StateSpace
from certune.published.ellipsoid import EllipsoidMethod
from certune.workflows.settings import start_run

PROBLEMS = Path(__file__).parents[1] / "problems"
A = np.array(
    [
        [-0.0366, 0.0271, 0.0188, -0.4555],
        [0.0482, -1.01, 0.0024, -4.0208],
        [0.1002, 0.3681, -0.707, 1.42],
        [0, 0, 1, 0],
    ]
)
B = np.array([[0.4422, 0.1761], [3.5446, -7.5922], [-5.52, 4.49], [0, 0]])
C = np.array([[0.0, 1, 0, 0]])
HELICOPTER, SCALAR = Plant(A, B, C), Plant([[1]], [[1]], [[1]])


def design(problem, solver="auto", **options):
    return certune.design(problem, method="ellipsoid", options=options, solver=solver, jobs=1)


def proved_ellipsoid(problem, **settings):
    """The result's ellipsoid, which the proof must not have had to shrink."""
    result = design(problem, **settings)
    assert certune.verify(result).proved, result.message
    assert result.ellipsoid.volume == result.history[-1]["volume"]
    return result.ellipsoid


def edge_poles(ellipsoid, A, B, C, D=None):
    K = ellipsoid.sample(300, boundary=True)
    if D is not None:
        K = np.linalg.solve(np.eye(len(K[0])) - K @ D, K)
    return np.linalg.eigvals(A + B @ K @ C)


def ends(interval):
    return interval.at(np.array([[[-1.0]], [[1.0]]])).ravel()


@pytest.mark.parametrize(("name", "decay", "volume"), [("resilient", 0, 1), ("bounded", 0.15, 3.7)])
def test_the_papers_helicopter(name, decay, volume):
    problem = certune.load_problem(PROBLEMS / f"helicopter-{name}.toml")
    ellipsoid = proved_ellipsoid(problem)
    assert ellipsoid.volume > volume
    assert edge_poles(ellipsoid, A, B, C).real.max() < -decay
    assert 0.5 * ellipsoid.center in ellipsoid
    if problem.structure.within:
        assert np.linalg.norm(ellipsoid.sample(300, boundary=True) - 10, axis=1).max() < 10


@pytest.mark.parametrize("solver", ["interior-point", "clarabel"])
@pytest.mark.parametrize(
    ("problem", "exact"),
    [
        (Problem(SCALAR, require=Poles(decay=1, max_frequency=5)), (-6, -2)),
        (Problem(SCALAR, Gain(sign=-1, within=Ellipsoid.ball([[0]], 4))), (1, 4)),
        (Problem(Plant([[2]], [[1]], [[1]], dt=True)), (-3, -1)),
        # The pole is 1 + K/(1 + K/4).
        (Problem(Plant([[1]], [[1]], [[1]], [[-0.25]]), require=Poles(disk=[-2, 1])), (-2, -4 / 3)),
        (Problem(Plant([[Parameter("a", 1.5, 2)]], [[1]], [[1]], dt=True)), (-2.5, -1)),
    ],
)
def test_a_scalar_gain_fills_its_exact_interval(problem, exact, solver):
    lower, upper = ends(proved_ellipsoid(problem, solver=solver))
    assert exact[0] < lower < upper < exact[1]
    assert (lower, upper) == pytest.approx(exact, abs=0.02)


def test_additive_resilience_holds_a_ball():
    ellipsoid = proved_ellipsoid(Problem(HELICOPTER, Gain(tolerance={"absolute": 1})))
    assert ellipsoid.includes(Ellipsoid.ball(ellipsoid.center, 1))
    assert edge_poles(ellipsoid, A, B, C).real.max() < 0


@pytest.mark.parametrize(
    ("tolerance", "fits"),
    [
        ({"absolute": 0.95}, True),
        ({"absolute": 1.05}, False),
        ({"relative": 0.48}, True),
        ({"relative": 0.52}, False),
    ],
)
def test_a_tolerance_is_met_just_when_it_can_be(tolerance, fits):
    problem = Problem(Plant([[2]], [[1]], [[1]], dt=True), Gain(tolerance=tolerance))  # −3 < K < −1
    with start_run(jobs=1) as run:
        proposal = EllipsoidMethod(iterations=30, grow=False).propose(problem, run)
    assert (proposal.ellipsoid is not None, proposal.failure is None) == (fits, fits)


def test_an_intersection_of_regions():
    goal = Poles(decay=0.1, damping=0.2, max_frequency=30)
    poles = edge_poles(proved_ellipsoid(Problem(HELICOPTER, require=goal)), A, B, C)
    assert poles.real.max() < -0.1
    assert (-poles.real / abs(poles)).min() > 0.2
    assert abs(poles).max() < 30


def test_a_polytope_in_which_every_matrix_varies():
    def matrices(t):
        return [[0, 1], [1 + t, -1]], [[0], [1 + t / 2]], [[1, t / 4], [0, 1]], [[t / 20], [0]]

    problem = Problem(Plant(*matrices(Parameter("t", -0.4, 0.4))), require=Poles(disk=[-3, 2.8]))
    ellipsoid = proved_ellipsoid(problem)
    for t in np.linspace(-0.4, 0.4, 9):
        assert abs(edge_poles(ellipsoid, *map(np.array, matrices(t))) + 3).max() < 2.8


def test_a_finite_set_need_not_be_stable_between_its_models(tmp_path):
    path = tmp_path / "two.toml"
    path.write_text(
        "[plant]\ndt = true\nhull = false\nB = [[1], [0]]\nC = [[1, 0]]\n"
        "[[plant.vertices]]\nA = [[0, 2.5], [0, 0]]\n[[plant.vertices]]\nA = [[0, 0], [2.5, 0]]\n"
    )
    assert ends(proved_ellipsoid(certune.load_problem(path))) == pytest.approx((-1, 1), abs=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_random_plants_in_badly_chosen_units(seed):
    random = np.random.default_rng(seed)
    closed, B, C, K = (random.normal(size=shape) for shape in [(4, 4), (4, 2), (2, 4), (2, 2)])
    A = closed - (np.linalg.eigvals(closed).real.max() + 0.3) * np.eye(4) - B @ K @ C
    x, u, y, speed = (10 ** random.uniform(-4, 4, size) for size in (4, 2, 2, None))
    plant = speed * x[:, None] * A / x, speed * x[:, None] * B * u, y[:, None] * C / x
    ellipsoid = proved_ellipsoid(Problem(Plant(*plant), require=Poles(decay=0.1 * speed)))
    assert edge_poles(ellipsoid, *plant).real.max() < -0.1 * speed


def test_the_centre_honours_a_mask_and_every_member_max_gain():
    plant = np.array([[1, 0.5], [0.2, 2]]), np.array([[1, 0.3], [0, 1]]), np.eye(2)
    ellipsoid = proved_ellipsoid(Problem(Plant(*plant), Gain(mask=np.eye(2), max_gain=4)))
    reach = np.sqrt(np.linalg.inv(ellipsoid.Z).diagonal() * ellipsoid.R.diagonal())
    assert abs(ellipsoid.center.diagonal()) + reach == pytest.approx([4, 4], abs=0.02)
    assert abs(ellipsoid.sample(2000, boundary=True).diagonal(0, 1, 2)).max() <= 4
    assert np.count_nonzero(ellipsoid.center) == 2
    assert edge_poles(ellipsoid, *plant).real.max() < 0


@pytest.mark.parametrize("structure", [StateSpace(1), PID("pd", filter=0.05)])
def test_a_dynamic_controller_is_the_centre_alone(structure):
    result = design(Problem(Plant([[0, 1], [0, 0]], [[0], [1]], [[1, 0]]), structure), grow=False)
    assert result.proved
    assert result.ellipsoid is None


def test_growth_only_gains_and_says_when_it_meets_the_limit():
    first, grown = (design(Problem(SCALAR, initial=[[-2]]), grow=grow) for grow in (False, True))
    volumes = [first.ellipsoid.volume, *(r["volume"] for r in grown.history if "volume" in r)]
    assert len(volumes) > 1
    assert volumes == sorted(volumes)
    assert "built-in limit" in grown.message
    assert "built-in limit" not in design(Problem(Plant([[2]], [[1]], [[1]], dt=True))).message


def test_failures_name_the_step():
    result = design(Problem(Plant([[0, 1], [0, 0]], [[0], [1]], [[1, 0]])), iterations=5)
    assert (result.proved, result.ellipsoid, len(result.history)) == (False, None, 5)
    assert "Cone complementarity found no ellipsoid in 5 steps" in result.message
    with start_run(jobs=1) as run:
        hidden = Problem(Plant(np.diag([1, -1]), [[1], [1]], [[0, 1]]))
        assert "first LMI" in EllipsoidMethod().propose(hidden, run).failure
        assert "Time ran out" in EllipsoidMethod().propose(Problem(SCALAR), run.portion(0)).failure


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (Problem(SCALAR, minimize=certune.LQ()), "nothing to minimize"),
        (Problem(SCALAR, require=certune.LQ(max=9)), "only requirements on the poles"),
        (Problem(SCALAR, Gain(tolerance={"coefficients": 0.1})), "absolute, or relative"),
        (Problem(SCALAR, Gain(tolerance={"relative": 1})), "below 0.99"),
        (Problem(SCALAR, StateSpace(1, tolerance={"relative": 0.1})), "only on a static gain"),
        (Problem(SCALAR, StateSpace(1), require=certune.StableController()), "controller's own"),
        (Problem(Plant([[1 / Parameter("a", 1, 2)]], [[1]], [[1]])), "affinely"),
        (Problem(Plant(np.eye(100), np.ones((100, 1)), np.ones((1, 100)))), "too large"),
    ],
)
def test_objections(problem, reason):
    assert reason in EllipsoidMethod().objection(problem)


@pytest.mark.parametrize("options", [{"grow": "maybe"}, {"iterations": 0}])
def test_bad_options(options):
    with pytest.raises(certune.InputError, match=next(iter(options))):
        design(Problem(SCALAR), **options)


@pytest.mark.parametrize(
    ("structure", "caveats"),
    [
        (Gain(max_gain=4), set()),
        (Gain(max_gain=4, tolerance={"relative": 0.1}), {"centre only"}),
        (Gain(max_gain=4, mask=[[1, 0]]), {"structure's zeros"}),
    ],
)
def test_the_claim_says_what_the_ellipsoid_leaves_out(structure, caveats):
    result = design(
        Problem(Plant(np.diag([1, -1]), [[1], [1]], np.eye(2)), structure), iterations=9
    )
    said = ("centre only", "structure's zeros", "exceed max_gain")
    assert {words for words in said if words in certune.verify(result).message} == caveats
    assert abs(result.ellipsoid.sample(500, boundary=True)[:, 0, 0]).max() <= 4


@pytest.mark.parametrize(("limit", "exceeds"), [(2.9, True), (3.0, False)])
def test_the_verifier_finds_out_whether_the_ellipsoid_keeps_to_max_gain(limit, exceeds):
    plant = Plant([[2]], [[1]], [[1]], dt=True)  # −3 < K < −1
    result = replace(design(Problem(plant)), problem=Problem(plant, Gain(max_gain=limit)))
    assert ("exceed max_gain" in certune.verify(result).message) == exceeds
