"""Diagrams against python-control's `interconnect`, their files, and what they refuse."""

import json
import tomllib

import control
import numpy as np
import pytest
from support import document

import certune
from certune import PID, Block, InputError, Parameter, Tunable, connect, s
from certune.io.formats.problem_file import read_problem
from certune.io.formats.result_file import read_result


def random_system(random, outputs, inputs, dt):
    order = random.integers(3)
    A, B, C, D = (
        random.normal(size=shape)
        for shape in ((order, order), (order, inputs), (outputs, order), (outputs, inputs))
    )
    return control.ss(0.3 * A - (0 if dt else 2) * np.eye(order), B, C, 0.3 * D * (order == 0), dt)


@pytest.mark.parametrize("seed", range(30))
def test_random_diagrams_agree_with_interconnect(seed):
    random, dt = np.random.default_rng(seed), 0.1 * (seed % 2)
    outputs = [[f"y{b}_{i}" for i in range(random.integers(1, 3))] for b in range(4)]
    signals = ["r", "d", *(name for names in outputs for name in names)]
    blocks, systems, tuning = {}, [], {}
    for index, names in enumerate(outputs):
        # python-control cannot close an algebraic loop, so a static block reads earlier ones only.
        system = random_system(random, len(names), random.integers(1, 3), dt)
        allowed = signals if system.nstates else signals[: signals.index(names[0])]
        gains = np.round(random.normal(size=(system.ninputs, len(allowed))), 2)
        gains *= random.random(gains.shape) < 0.5
        sums = [" + ".join(f"{g}*{n}" for g, n in zip(row, allowed, strict=True)) for row in gains]
        tunable = index % 2
        given = certune.StateSpace(system.nstates) if tunable else system
        blocks[f"b{index}"] = Block(given, sums, names)
        tuning |= {f"b{index}": system} if tunable else {}
        matrices = system.A, system.B @ gains, system.C, system.D @ gains
        systems.append(control.ss(*matrices, dt, inputs=allowed, outputs=names))
    expected = control.interconnect(systems, inputs=["r", "d"], outputs=signals[2:])
    diagram = connect(blocks, ["r", "d"], dt=dt)
    result = certune.Result(
        "unproved", "", (p := certune.Problem(diagram)), p.read_controller(tuning)
    )
    for each in (result, read_result(document(result))):
        found = each.transfer(["r", "d"], signals[2:])
        assert (found.nstates, found.dt) == (expected.nstates, dt)
        assert found(0.2 + 1.1j) == pytest.approx(expected(0.2 + 1.1j), abs=1e-9)


def test_python_control_systems_connect_by_their_own_names():
    process = control.tf([1], [1, 1], inputs="u", outputs="y", name="process")
    error = control.summing_junction(["r", "-y"], "e", name="error")
    diagram = connect([process, error, Block(PID("pi"), "e", "u", name="pi")], "r")
    result = certune.analyze(diagram, {"Kp": 2, "Ki": 2})
    assert result.transfer("r", "y")(1j) == pytest.approx(2 / (2 + 1j))
    assert (result.controller.input_labels, result.controller.output_labels) == (["e"], ["u"])


def test_one_name_stands_for_a_vector():
    G = control.ss(-np.eye(2), np.eye(2), [[1, 0.5], [0, 1]], 0)
    blocks = [Block(G, "u", "y"), Block(certune.Gain(), "e", ["u[0]", "u[1]"], name="K")]
    diagram = connect(blocks, ["r[0]", "r[1]"], {"e": "r - y"})
    result = certune.analyze(diagram, {"K": 2 * np.eye(2)})
    assert result.transfer("r", "y")(1j) == pytest.approx(control.feedback(2 * G, np.eye(2))(1j))


def test_a_closed_loop_comes_at_any_parameter_value_and_with_signals_opened():
    k, a = Parameter("k", 1, 3), Tunable("a", 1, 10)
    blocks = {"G": Block(k / (s + 1), "u", "y"), "F": Block(a / (s + a), "r - y", "u")}
    result = certune.analyze(connect(blocks, "r"), {"a": 4})
    L = 3 / (1j + 1) * 4 / (1j + 4)
    assert result.transfer("r", "y", {"k": 3})(1j) == pytest.approx(L / (1 + L))
    assert result.transfer("r", "y", {"k": 3}, open="y")(1j) == pytest.approx(L)
    assert result.transfer("u", "u", {"k": 3})(1j) == pytest.approx(1 / (1 + L))
    assert (result.tunable, result.blocks["F"](1j)) == ({"a": 4}, pytest.approx(4 / (1j + 4)))
    with pytest.raises(InputError, match="'K' is not an uncertain parameter"):
        result.transfer("r", "y", {"K": 3})


def test_a_pid_with_two_degrees_of_freedom_has_one_integrator_and_one_filter():
    pid = Block(certune.PID2(filter=0.1, c=0), ["r", "y"], "u", name="pid")
    diagram = connect([Block(1 / (s + 1) ** 2, "u", "y"), pid], "r")
    result = certune.analyze(diagram, {"pid": {"Kp": 3, "Ki": 2, "Kd": 1}, "pid_b": 0.5})
    assert result.proved
    block, p = result.blocks["pid"], 2j
    assert block.nstates == 2
    assert block(p)[0] == pytest.approx([1.5 + 2 / p, -(3 + 2 / p + p / (0.1 * p + 1))])
    stored = document(result)
    assert stored["blocks"]["pid"]["setpoint"] == {"b": 0.5, "c": 0}
    assert certune.verify(read_result(stored))


def test_setpoint_weights_are_tuned_within_their_bounds():
    pid = Block(certune.PID2("pi", bounds={"b": [0, 1]}, max_gain=5), ["r", "y"], "u", name="pid")
    diagram = connect([Block(1 / (s + 1), "u", "y"), pid], "r")
    goal = certune.StepTracking(reference=4 / (s + 2) ** 2, inputs="r", outputs="y")
    result = certune.design(diagram, minimize=goal, jobs=1)
    assert result.proved
    assert result.goals[0].bound < 2e-3  # Kp = 3, Ki = 4 and b = 0 match it exactly
    assert result.tunable["pid_b"] == pytest.approx(0, abs=2e-3)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_transfer_function_of_given_degrees_matches_a_state_space_one(dt):
    G = control.tf([1], [1, 0.2, 1])
    goals = [certune.Sensitivity(weight=0.8), certune.ControlEffort(weight=0.2)]
    goals.append(certune.LoadDisturbance())
    one, other = (
        certune.design(G.sample(dt) if dt else G, structure, goals, jobs=1)
        for structure in (certune.TransferFunction(1, 1), certune.StateSpace(1))
    )
    assert one.proved
    assert max(g.worst for g in one.goals) == pytest.approx(max(g.worst for g in other.goals), 3e-3)


@pytest.mark.parametrize(
    ("structure", "name", "expected"),
    [
        (PID("pi", bounds={"Kp": [0, 0.5], "Ki": [0, 2]}), "Kp", 0.5),
        (PID("pi", bounds={"Kp": [0.25, 0.25], "Ki": [0, 2]}), "Kp", 0.25),
        (PID("pd", bounds={"Kp": [9, 9], "Kd": [0, 2], "filter": [0.2, np.inf]}), "filter", 0.2),
        (certune.Gain(bounds={"D": [-3, np.inf]}), "D", -3),
    ],
)
def test_a_bound_holds_where_the_optimum_lies_beyond_it(structure, name, expected):
    result = certune.design(1 / (s**2 + s + 1), structure, certune.LoadDisturbance(), jobs=1)
    assert result.proved
    assert np.ravel(getattr(result.gains, name))[0] == pytest.approx(expected, rel=2e-2)
    stored = document(result)
    stored["problem"]["controller"]["bounds"][name] = [7, 8]
    stored["problem"]["controller"].pop("max_gain", None)
    assert "outside its bounds" in certune.verify(read_result(stored)).message


def test_each_block_has_its_own_tolerance():
    def diagram(first, second):
        blocks = [
            Block(certune.Gain(tolerance=first), "-y", "v", name="first", initial=[[2]]),
            Block(certune.Gain(tolerance=second), "v", "u", name="second", initial=[[1]]),
        ]
        return connect([*blocks, Block(1 / (s - 1), "u", "y")])

    goal = certune.Abscissa()
    for second in ({"relative": 0.2}, {"coefficients": 0.2}, {"absolute": 0.2}):
        result = certune.analyze(diagram({"coefficients": 0.1}, second), goals=goal)
        assert result.proved
        assert result.goals[0].worst == pytest.approx(1 - 2 * 0.9 * 0.8)
    margin = certune.margin(diagram({"relative": 0.1}, None)).margin
    assert margin.proved == pytest.approx(5, rel=1e-3)


def test_a_tolerance_on_the_whole_diagram_covers_its_tunable_numbers():
    k = Tunable("k", start=2)
    diagram = connect([Block(k, "-y", "u"), Block(1 / (s - 1), "u", "y")])
    result = certune.analyze(diagram, goals=certune.Abscissa(), tolerance={"coefficients": 0.25})
    assert (result.status, result.goals[0].worst) == ("proved", pytest.approx(-0.5))
    assert certune.verify(read_result(document(result)))
    assert certune.analyze(diagram, rounding=True).margin.proved == pytest.approx(0.5, rel=0.02)


BASE = """
[parameters]
k = [1, 2]
[tunable]
a = { range = [1, 10] }
[diagram]
inputs = ["r"]
[diagram.signals]
e = "r - f"
[blocks.process]
transfer = "k/(s + 1)"
inputs = ["u"]
outputs = ["y"]
[blocks.lowpass]
transfer = "a/(s + a)"
inputs = ["y"]
outputs = ["f"]
[blocks.control]
type = "pid"
terms = "pi"
inputs = ["e"]
outputs = ["u"]
[[minimize]]
goal = "sensitivity"
weight = "1/s"
at = ["y"]
"""


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('["e"]', '["error"]', ["blocks.control.inputs", "signal error"]),
        ('["f"]', '["y"]', ["signal y is defined twice", "blocks.process", "blocks.lowpass"]),
        ('["u"]\noutputs = ["y"]', '["u", "r"]\noutputs = ["y"]', ["blocks.process", "1 inputs"]),
        ('"r - f"', '"r + e"', ["algebraic loop through e", "ill posed"]),
        ('"r - f"', '"r*f"', ["diagram.signals", "not linear"]),
        ('"r - f"', '"r - f + 1"', ["not linear"]),
        ('"r - f"', '"r - s*f"', ["block of its own"]),
        ('"r - f"', '"r - f/(k - 1.5)"', ["can be zero"]),
        ('"k/(s + 1)"', '"k/(z + 1)"\ndt = 0.1', ["blocks.process", "blocks.lowpass", "sample"]),
        ('"k/(s + 1)"', '"k*s"', ["blocks.process.transfer", "improper"]),
        ('"a/(s + a)"', '"1/(s + 1)"', ["tunable.a", "nothing uses it"]),
        ('terms = "pi"', 'terms = "pd"', ["minimize[0]", "no controller of this structure"]),
        ('"1/s"', '"s"', ["minimize[0]", "improper", "no controller of this structure"]),
        ('"1/s"', '"k/s"', ["minimize[0]", "depends on k"]),
        ('at = ["y"]', "", ["minimize[0]", "needs at"]),
        ('at = ["y"]', 'at = ["r"]', ["external input"]),
        ('at = ["y"]', 'at = ["y"]\nopen = ["yy"]', ["open", "'yy'"]),
        ('at = ["y"]', 'at = ["y"]\nband = [2, 1]', ["band", "empty"]),
        ('terms = "pi"', 'terms = "pi"\nsign = -1', ["blocks.control.sign"]),
        ('terms = "pi"', 'terms = "pi"\nbounds = { Kd = [0, 1] }', ["blocks.control.bounds", "Kd"]),
        ('terms = "pi"', 'terms = "pi"\norder = 2', ["blocks.control.order"]),
        ("k = [1, 2]", "k = [1, 2]\ny = [1, 2]", ["y is both a signal and a parameter"]),
        ("[diagram]", "[plant]\nnum = 1\n[diagram]", ["both a diagram and [plant]"]),
        ("[1, 10] }", "[1, 10], start = 0 }", ["tunable.a", "outside"]),
        ('"sensitivity"\nweight = "1/s"\nat = ["y"]', '"lq"', ["lq", "h2"]),
        ('"sensitivity"\nweight = "1/s"\nat = ["y"]', '"hinf"', ["needs outputs"]),
    ],
)
def test_bad_input_names_the_block_or_the_signal(old, new, words):
    assert old in BASE
    with pytest.raises(InputError) as caught:
        certune.design(read_problem(tomllib.loads(BASE.replace(old, new)), None), jobs=1)
    assert [word for word in words if word not in str(caught.value)] == [], caught.value


def test_a_stored_block_must_be_the_one_that_its_numbers_give():
    problem = read_problem(tomllib.loads(BASE), None)
    stored = document(certune.analyze(problem, {"control": {"Kp": 1, "Ki": 1}, "a": 5}))
    assert (stored["format"], stored["controller"], stored["tunable"]) == (3, None, {"a": 5})
    assert certune.verify(read_result(stored))
    for block, key in (("lowpass", "A"), ("control", "D")):
        edited = json.loads(json.dumps(stored))
        edited["blocks"][block][key][0][0] *= 1.001
        with pytest.raises(InputError, match=f"blocks.{block}: A, B, C and D are not"):
            read_result(edited)
    with pytest.raises(InputError, match="no value for the tunable number a"):
        certune.analyze(problem, {"control": {"Kp": 1, "Ki": 1}})
    assert (
        "outside its range"
        in certune.analyze(problem, {"control": {"Kp": 1, "Ki": 1}, "a": 50}).message
    )


def test_a_cancellation_between_blocks_counts_against_stability():
    blocks = [Block(1 / (s - 1), "u", "y"), Block((s - 1) / (s + 1), "v", "u")]
    diagram = connect([*blocks, Block(certune.Gain(), "-y", "v")])
    assert certune.design(diagram, jobs=1).status == "infeasible"


def test_a_controller_may_be_given_as_an_expression():
    lead = Block(certune.TransferFunction(1, 1), "-y", "u", initial=4 * (s + 1) / (s + 5))
    result = certune.analyze(connect([Block(1 / s**2, "u", "y"), lead]))
    assert result.proved
    assert result.controller(2j) == pytest.approx(4 * (2j + 1) / (2j + 5))
    with pytest.raises(InputError, match="improper"):
        certune.analyze(1 / s**2, s + 1)
