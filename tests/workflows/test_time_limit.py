"""A limit of 3 s ends a run within 5 s. The clock here advances only by the work that is done."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import lapack

import certune
from certune.analysis import margins
from certune.lmi import Program
from certune.lmi.interior import schur
from certune.model.diagram.loop import Loop
from certune.runtime import clock

LIMIT = {"jobs": 1, "time_limit": 3}
RUNS = {
    "design": lambda plant: certune.design(plant, minimize=certune.Hinf(), **LIMIT),
    "analyze": lambda plant: certune.analyze(plant, 0, certune.Hinf(), **LIMIT),
    "margin": lambda plant: certune.margin(plant, 0, **LIMIT),
}


@pytest.fixture
def watch(monkeypatch):
    """`watch.charge` makes each call of a function take so many seconds."""
    watch = SimpleNamespace(seconds=0.0)

    def charge(owner, name, seconds):
        original = getattr(owner, name)

        def charged(*arguments, **keywords):
            watch.seconds += seconds(*arguments)
            return original(*arguments, **keywords)

        monkeypatch.setattr(owner, name, charged)

    watch.charge = charge
    monkeypatch.setattr(clock, "time", SimpleNamespace(time=lambda: watch.seconds))
    return watch


def plant_of(states, parameters):
    random = np.random.default_rng(0)
    A = np.diag(-np.arange(1.0, states + 1)).astype(object)
    for index in range(parameters):
        size = 4.8 / parameters  # so that every plant is stable
        A[index % states, (index + 1) % states] += certune.Parameter(f"p{index}", -size, size)
    B, C = random.normal(size=(states, 1)), random.normal(size=(1, states))
    return certune.Plant(A if parameters else A.astype(float), B, C, Bw=B, Cz=C, Dzu=1)


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize("parameters", [12, 30])
def test_many_parameters(watch, run, parameters):
    watch.charge(Program, "positive", lambda *_: 0.02)
    watch.charge(schur, "gram", lambda *_: 0.02)
    watch.charge(Loop, "stack", lambda *_: 0.02)
    watch.charge(lapack, "dgeev", lambda *_: 0.005)
    result = RUNS[run](plant_of(4, parameters))
    assert 1 < watch.seconds < 5
    assert result.proved or "Time ran out" in result.message


@pytest.mark.parametrize(
    ("run", "states", "status"),
    [("design", 60, "not-found"), ("analyze", 60, "unproved"), ("analyze", 100, "unproved")],
)
def test_many_states(watch, monkeypatch, run, states, status):
    monkeypatch.setattr(clock, "_ORDER_PER_SECOND", 85)  # so each state takes as long as ten
    for owner, name in ((lapack, "dgeev"), (np.linalg, "eigvals"), (np.linalg, "cholesky")):
        watch.charge(owner, name, lambda A, *_: clock.eigenvalue_seconds(A.shape[-1]))
    result = RUNS[run](plant_of(states, 0))
    assert watch.seconds < 5
    assert result.status == status
    assert "raise the time limit" in result.message
    assert status in str(result)


def test_a_margin_that_is_slow_to_prove_near_its_failure_is_proved_further_in(watch, monkeypatch):
    """The loop fails at a factor of 4. Within 5% of that, every proof runs out of time."""
    prove = margins.prove

    def slow_near_the_failure(found, run, effort):
        result, found = prove(found, run, effort)
        if found.problem.scale < 3.8:
            return result, found
        watch.seconds = run.clock.deadline + 0.3
        return replace(result, goals=(replace(result.goals[0], bound=None),)), found

    monkeypatch.setattr(margins, "prove", slow_near_the_failure)
    plant = certune.Plant(certune.Parameter("a", -1, 1), 1, 1)
    result = certune.margin(plant, -4, **LIMIT)
    assert result.proved
    assert 3.5 < result.margin.proved < 3.8


def test_the_filters_of_many_delays_count_as_states():
    lag = certune.exp(-0.1 * certune.s) / (certune.s + 1)
    blocks = [certune.Block(lag, f"x{index}", f"x{index + 1}") for index in range(150)]
    loop = certune.connect([*blocks, certune.Block(certune.PID("pi"), "-x150", "x0")])
    result = certune.design(loop, require=certune.Sensitivity(at="x0", max=2), **LIMIT)
    assert "Time is too short for 901 states" in result.message
