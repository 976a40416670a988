"""What the notes say about the sampled loop, against loops closed here from the written arrays."""

import re

import control
import numpy as np
import pytest

import certune
from certune.io.export import export

CIRCLE = np.exp(1j * np.r_[np.geomspace(1e-6, 0.1, 4000), np.linspace(0.1, np.pi, 4000)])
ONLY_CHECK = {"time_limit": 1e-9}


def figures(notes, goal):
    """As designed, as written, and the proved bound or None."""
    (line,) = (line for line in notes.splitlines() if line.startswith(f"  {goal}"))
    designed, written = re.search(r": (\S+) -> ([-+.\de]+)", line).groups()
    bound = re.search(r"proved at most (\S+)", line)
    return float(designed), float(written), bound and float(bound[1])


def written(path):
    arrays = np.load(path)
    return control.ss(*(arrays[name] for name in "ABCD"), arrays["dt"].item())


def peak_sensitivity(plant, controller, late=0):
    loop = plant.sample(controller.dt)(CIRCLE) * controller(CIRCLE) / CIRCLE**late
    return abs(1 / (1 + loop)).max()


@pytest.mark.parametrize(
    ("period", "options"), [(1e-4, {"single": True}), (0.3, {"computing_delay": True}), (2, {})]
)
def test_the_proved_bound_is_just_above_the_truth(pi, period, options, tmp_path):
    notes = export(pi, tmp_path / "k.npz", period, **options)
    plant, K = control.ss(control.tf([1.2], [5, 6, 1])), written(tmp_path / "k.npz")
    truth = peak_sensitivity(plant, K, late="computing_delay" in options)
    _, checked, bound = figures(notes, "sensitivity")
    assert checked == pytest.approx(truth, rel=1e-5)
    assert truth <= bound <= 1.01 * truth
    assert "Proved: the sampled loop is stable" in notes
    assert ("ABOVE the limit of 1.3" in notes) == ("WARNING" in notes) == (truth > 1.3)
    assert np.load(tmp_path / "k.npz")["proved"] == (truth < 1.3)
    assert np.array_equal(K.B, K.B.astype(np.float32)) == ("single" in options or period == 2)


@pytest.mark.parametrize(("shortest", "slack"), [(0.002, 1.01), (0.001, 2.5)])
def test_a_mode_far_faster_than_the_sampling_is_proved(shortest, slack, tmp_path):
    """Where such a mode is uncertain, one enclosure for the whole set is wide."""
    lag = certune.Parameter("lag", shortest, 0.002)
    plant = certune.Plant([[-1, 1], [0, -1 / lag]], [[0], [1 / lag]], [[1, 0]])
    result = certune.analyze(plant, {"Kp": 2, "Ki": 3}, certune.Sensitivity(), jobs=1)
    _, _, bound = figures(export(result, tmp_path / "k.npz", 0.1), "sensitivity")
    slowest = control.ss(control.tf([1], [0.002, 1.002, 1]))
    truth = peak_sensitivity(slowest, written(tmp_path / "k.npz"))
    assert truth <= bound <= slack * truth


def test_the_proved_abscissa_holds_between_the_vertices(tmp_path):
    models = [([[0, 1], [-k, -0.3]], [[0], [1]], [[1, 0]], [[0]]) for k in (1, 2)]
    lead = {"A": [[-5]], "B": [[1]], "C": [[27]], "D": [[-6]]}
    result = certune.analyze(certune.Plant.from_vertices(models), lead, certune.Abscissa(), jobs=1)
    _, _, bound = figures(export(result, tmp_path / "k.npz", 0.1), "abscissa")
    plants = (control.ss([[0, 1], [-k, -0.3]], *models[0][1:]) for k in np.linspace(1, 2, 11))
    loops = (control.feedback(G.sample(0.1), written(tmp_path / "k.npz"), 1) for G in plants)
    truth = max(np.log(abs(loop.poles()).max()) / 0.1 for loop in loops)
    assert truth <= bound <= 0.97 * truth


def test_an_instability_that_sampling_brings_is_refused(tmp_path):
    """Sampled at 1 s, the mode is out of reach where its frequency is 2π, and grows there."""
    w = certune.Parameter("w", 6.2, 6.32)
    plant = certune.Plant([[1e-7, w], [-w, 1e-7]], [[0], [1]], [[0, 1]])
    result = certune.analyze(plant, [[-0.1]], jobs=1)
    assert result.proved
    with pytest.raises(certune.InputError, match=r"unstable on \d+ plants"):
        export(result, tmp_path / "k.npz", 1, time_limit=5)
    assert not (tmp_path / "k.npz").exists()


def test_without_time_for_a_proof_it_says_that_it_only_checked(pi, tmp_path):
    notes = export(pi, tmp_path / "k.npz", 0.01, **ONLY_CHECK)
    assert "A check, not a proof" in notes
    assert figures(notes, "sensitivity")[2] is None
    assert not np.load(tmp_path / "k.npz")["proved"]


def test_a_discrete_design_is_proved_again_where_the_code_differs(tmp_path):
    plant = certune.Plant([[certune.Parameter("a", 0.8, 0.9)]], [[1]], [[1]], dt=0.1)
    result = certune.analyze(plant, [[-0.6]], certune.Abscissa(), jobs=1)
    assert "sampled" not in export(result, tmp_path / "law.c")
    notes = export(result, tmp_path / "law.c", computing_delay=True)
    assert 0.6**0.5 <= figures(notes, "abscissa")[2] <= 0.6**0.5 * 1.01  # of z² − a z + 0.6
    result = certune.analyze(plant, [[-1.2]], jobs=1)
    with pytest.raises(certune.InputError, match=r"unstable.*computing delay"):
        export(result, tmp_path / "law.c", computing_delay=True)


@pytest.mark.parametrize(("kind", "goals"), [("pi", ["poles"]), ("channel", ["hinf", "h2", "lq"])])
def test_sampled_values_tend_to_the_continuous_ones(kind, goals, request, tmp_path):
    result = request.getfixturevalue(kind)
    notes = [export(result, tmp_path / "k.npz", period, **ONLY_CHECK) for period in (0.1, 1e-4)]
    for goal in goals:
        (designed, coarse, _), (_, fine, _) = (figures(each, goal) for each in notes)
        assert fine == pytest.approx(designed, rel=1e-3)
        assert abs(fine - designed) < abs(coarse - designed) / 20


@pytest.mark.parametrize(
    ("goal", "weight", "name"),
    [
        (certune.Sensitivity(weight="(s + 3)/(s + 0.01)"), lambda s: (s + 3) / (s + 0.01), "sens"),
        (certune.Tracking(bandwidth=0.1, error=0), lambda s: (s / 2 + 0.1) / s, "tracking above"),
        (certune.ComplementarySensitivity(weight="s"), lambda s: s / (1 + 0.5 * s / np.pi), "comp"),
    ],
)
def test_a_weight_acts_on_the_samples(goal, weight, name, tmp_path):
    plant = control.tf([1], [5, 6, 1])
    result = certune.analyze(plant, {"Kp": 1.0, "Ki": 0.25}, goal, jobs=1)
    _, checked, bound = figures(export(result, tmp_path / "k.npz", 0.5), name)
    circle = CIRCLE[np.angle(CIRCLE) > 1e-4][:-1]
    S = 1 / (1 + plant.sample(0.5)(circle) * written(tmp_path / "k.npz")(circle))
    truth = abs(weight(4 * (circle - 1) / (circle + 1)) * (S - (name == "comp"))).max()
    assert checked == pytest.approx(truth, rel=1e-4)
    assert truth <= bound <= 1.011 * truth


def test_the_sampled_cost_counts_what_happens_between_samples(tmp_path):
    """Under u = −x(k), x' = u runs in a straight line from x(k) to (1 − T) x(k)."""
    result = certune.analyze(certune.Plant([[0]], [[1]], [[1]]), [[-1]], certune.LQ(R=0), jobs=1)
    _, cost, bound = figures(export(result, tmp_path / "k.npz", 0.5), "lq")
    assert cost == pytest.approx((1 - 0.5**3) / 3 / (1 - 0.5**2), rel=1e-5)
    assert bound is None


def test_the_proof_sees_feedthrough_one_sample_late(tmp_path):
    plant = certune.Plant([[-1]], [[1]], [[1]], [[0.3]])
    result = certune.analyze(plant, {"Kp": 2, "Ki": 1}, certune.Sensitivity(), jobs=1)
    _, _, bound = figures(export(result, tmp_path / "k.npz", 0.05), "sensitivity")
    G = control.ss(-1, 1, 1, 0).sample(0.05)(CIRCLE) + 0.3 / CIRCLE
    truth = abs(1 / (1 + G * written(tmp_path / "k.npz")(CIRCLE))).max()
    assert truth <= bound <= 1.01 * truth


def test_a_margin_is_sampled_on_the_stated_set(tmp_path):
    plant = certune.Plant([[certune.Parameter("a", -1, 1)]], [[1]], [[1]])
    notes = export(certune.margin(plant, [[-3]], jobs=1), tmp_path / "k.npz", 0.1)
    assert "Proved: the sampled loop is stable" in notes
    assert "the set is as stated" in notes
