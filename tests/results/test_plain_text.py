import io
import sys

import pytest

import certune
from certune.cli import main
from certune.results.plain_text import plain_text


def terminal(monkeypatch, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    return lambda: stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("utf-8", "μ <= 1, Δ -> ±5°, Größe x₁ 温"),
        ("cp1252", "mu <= 1, Delta -> ±5°, Größe x1 \\u6e29"),
        ("ascii", "mu <= 1, Delta -> +-5 deg, Gro\\xdfe x1 \\u6e29"),
    ],
)
def test_what_an_encoding_lacks_is_spelled_out(monkeypatch, encoding, expected):
    terminal(monkeypatch, encoding)
    assert plain_text("μ ≤ 1, Δ → ±5°, Größe x₁ 温") == expected


def test_results_print_on_a_windows_terminal(monkeypatch, tmp_path):
    plant = certune.Plant([[certune.Parameter("θ", -2, -1)]], [[1]], [[1]])
    result = certune.analyze(plant, [[-1]], certune.Sensitivity(max=2), jobs=1)
    certune.save_result(result, tmp_path / "result.json")
    for show in (print, lambda _: main(["analyze", str(tmp_path / "result.json"), "--jobs", "1"])):
        shown = terminal(monkeypatch, "cp1252")
        show(result)
        assert "<= 2" in shown()
        assert "theta = " in shown()
