import re

import control
import numpy as np
import pytest
import scipy.io

import certune
from certune import Block
from certune.io.export import export

s = certune.s


def test_arrays_hold_each_block_the_numbers_and_the_whole(cascade, tmp_path):
    export(cascade, tmp_path / "k.mat")
    arrays = scipy.io.loadmat(tmp_path / "k.mat")
    assert [name.item() for name in arrays["measurements"].ravel()] == ["r", "y2", "y1"]
    assert [arrays[name].item() for name in ("tunable_a", "outer_Kp", "inner_Ki")] == [8, 1.5, 2]
    assert control.ss(*(arrays[f"block1_{name}"] for name in "ABCD"))(2j) == pytest.approx(
        8 / (8 + 2j)
    )
    inner, filtered = 1 + 2 / 2j, 8 / (8 + 2j)
    expected = [inner * (0.75 + 0.8 / 2j), -inner, -inner * (1.5 + 0.8 / 2j) * filtered]
    assert control.ss(*(arrays[name] for name in "ABCD"))(2j)[2] == pytest.approx(expected)


def test_the_notes_say_of_each_goal_what_is_known(cascade, tmp_path):
    plain = certune.analyze(cascade.problem.plant, jobs=1)
    notes = export(plain, tmp_path / "k.npz", 0.05, blocks="inner")
    assert np.load(tmp_path / "k.npz")["measurements"].tolist() == ["y2", "setpoint"]
    assert "Outside this file, and taken to be as designed: the block outer, a = 8.0." in notes
    assert "Proved: the sampled loop is stable" in notes
    notes = export(cascade, tmp_path / "k.npz", 0.05, time_limit=1e-9)
    assert "sensitivity at setpoint: not measured, since setpoint is a signal inside" in notes
    # With the outer loop open, the inner one has L = 3 k/s, and the least k is 0.8.
    values = re.search(r"min-loop-gain at y2 above \S+ rad/s: (\S+) -> (\S+);", notes).groups()
    assert list(map(float, values)) == pytest.approx([10**-0.1 / 0.8] * 2, rel=1e-5)


def test_a_tuned_sum_is_a_block_and_blocks_in_a_ring_are_one(tmp_path):
    k = certune.Tunable("k", 0, 5, 2)
    blocks = [
        Block(1 / (s + 1), "u", "y"),
        Block(certune.Gain(), "u", "v", name="back", initial=[[0.25]]),
    ]
    diagram = certune.connect(blocks, signals={"u": "-k*(y + v)"}, parameters=[k])
    notes = export(certune.analyze(diagram, jobs=1), tmp_path / "k.npz", 0.1)
    assert np.load(tmp_path / "k.npz")["D"].ravel() == pytest.approx([-1 / 3, -4 / 3])
    assert "Proved: the sampled loop is stable" in notes


def test_a_delay_and_an_uncertain_block_are_in_the_proof(delayed, tmp_path):
    notes = export(delayed, tmp_path / "k.npz", 0.1)
    bound = float(notes.partition("proved at most ")[2].split()[0])
    assert delayed.goals[0].worst < bound < 1.05 * delayed.goals[0].worst
    assert np.load(tmp_path / "k.npz")["proved"]
    with pytest.raises(certune.InputError, match="unstable"):
        export(delayed, tmp_path / "k.npz", 15, computing_delay=True)


def test_what_code_cannot_compute_is_refused(cascade, pi, tmp_path):
    gain = certune.Parameter("gain", 1, 2)
    blocks = [Block(1 / (s + 1), "u", "y"), Block(certune.Gain(), "-gain*y", "u", initial=[[1]])]
    uncertain = certune.analyze(certune.connect(blocks, parameters=[gain]), jobs=1)
    fixed = certune.analyze(certune.connect([blocks[0], Block(2, "-y", "u")]), jobs=1)
    for result, names, words in [
        (cascade, "fast", "not a block without uncertainty"),
        (pi, "controller", "only in a diagram"),
        (uncertain, None, "uncertain parameter gain"),
        (fixed, None, "Nothing in this diagram is tuned"),
    ]:
        with pytest.raises(certune.InputError, match=words):
            export(result, tmp_path / "k.npz", blocks=names)


def test_a_goal_whose_loop_holds_none_of_the_code_is_as_designed(cascade, tmp_path):
    inner = certune.Sensitivity(at="y2", open="y1", max=1.01)
    result = certune.analyze(cascade.problem.plant, goals=inner, jobs=1)
    notes = export(result, tmp_path / "k.npz", 0.1, blocks="outer")
    assert "sensitivity at y2: as designed, since none of this code is in its loop" in notes
    assert np.load(tmp_path / "k.npz")["proved"]
