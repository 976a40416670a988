"""The two examples of Adegas and Stoustrup (2011): Table 1 and Figures 1 to 3."""

from functools import cache, partial

import numpy as np
from matplotlib.figure import Figure

import certune
from benchmarks.published.tables import VARIANTS, Row, Table, example, proved, proved_margin
from certune.lmi import STAR, Program, block

# The file's |α|, whether the gain is designed, and the paper's |α| with its iterations.
MARGINS = {
    "open-loop": (1.0, False, "0.4619 (23)"),
    "full-feedback": (1.24, True, "0.9833 (41)"),
    "output-feedback": (0.7665, True, "0.7665 (32)"),
}
A = np.array([[0.8, -0.25, 0, 1], [1, 0, 0, 0], [0, 0, 0.2, 0.03], [0, 0, 1, 0]])
COLUMN, ROW = np.eye(4)[:, [2]], np.array([[0.8, -0.5, 0, 1]])  # α multiplies their product
FILE_RANGE = 0.04
RANGES = (0.001, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06)
STEP = 0.001
STEPS = (0.0005, STEP, 0.002)  # the text names the last two of Figure 3's three


@cache
def widened(name: str, variant: str) -> certune.Result:
    unit, redesign, _ = MARGINS[name]
    options = {"step": 0.1 / unit, "tolerance": 1e-4 / unit} if variant == "printed" else {}
    method, problem = f"convexify:{variant}", example(f"four-state-{name}")
    return certune.margin(
        problem, design=redesign, vary="alpha", method=method, options=options, jobs=1
    )


def margins(name: str, variant: str) -> list[object]:
    result, unit = widened(name, variant), MARGINS[name][0]
    return [unit * result.method_bound, len(result.history), proved_margin(result, unit)]


def by_test(test: str) -> list[object]:
    return [proved_margin(certune.margin(example("four-state-open-loop"), test=test, jobs=1))]


def by_small_gain() -> list[object]:
    plant = certune.Plant(A, COLUMN, ROW, Bw=COLUMN, Cz=ROW, dt=True)
    return [1 / certune.analyze(plant, 0, certune.Hinf(), jobs=1).goals[0].bound]


def by_de_oliveira(inputs: list[np.ndarray]) -> list[object]:
    """The largest |α| that meets the LMI of de Oliveira et al. (1999), with the gain ``L G⁻¹``."""

    def is_feasible(size: float) -> bool:
        program = Program()
        G, L = program.matrix(4, 4), program.matrix(1, 4, [[bool(np.any(inputs))] * 4])
        for alpha in (-size, size):
            for B in inputs:
                P = program.symmetric(4)
                program.positive(block([
                    [P,    (A + alpha * COLUMN @ ROW) @ G + B @ L],
                    [STAR, G + G.T - P],
                ]), 1.0)  # fmt: skip
        return program.minimize().ok

    lower, upper = 0.0, 2.0
    while upper - lower > 5e-5:
        size = (lower + upper) / 2
        lower, upper = (size, upper) if is_feasible(size) else (lower, size)
    return [lower]


@cache
def decentralized(size: float, variant: str, step: float) -> certune.Result:
    options = {"step": step / size, "tolerance": 1e-3} if variant == "printed" else {}
    problem = example("decentralized-hinf").scaled(size / FILE_RANGE)
    return certune.design(problem, method=f"convexify:{variant}", options=options, jobs=1)


def norms(size: float) -> list[object]:
    printed, improved = (decentralized(size, variant, STEP) for variant in VARIANTS)
    own = [printed.method_bound, len(printed.history), proved(printed)]
    return [*own, improved.method_bound, proved(improved)]


def ramp(step: float) -> list[object]:
    result = decentralized(FILE_RANGE, "printed", step)
    squares = [record["value"] ** 2 for record in result.history if record["minimizing"]]
    return [max(squares), result.method_bound**2, len(result.history)]


def draw(figure: Figure) -> None:
    """Figures 1 to 3, by the printed variant. Their γ is the squared norm."""
    figure.set_size_inches(10, 8.5)
    (ranges, steps), (curve, nominal), (ramps, bounds) = figure.subplots(3, 2)
    for name, (unit, _, _) in MARGINS.items():
        records = [record for record in widened(name, "printed").history if "step" in record]
        ranges.plot([unit * record["scale"] for record in records], ".-", label=name)
        steps.semilogy([unit * record["step"] for record in records], ".-")
    ranges.set(title="Figure 1: the range", xlabel="Iteration", ylabel="α")
    steps.set(title="Figure 1: the step", xlabel="Iteration", ylabel="δα")
    for variant, style in zip(VARIANTS, ("o-", "x--"), strict=True):
        squares = [decentralized(size, variant, STEP).method_bound ** 2 for size in RANGES]
        curve.plot(RANGES, squares, style, label=variant)
    curve.set(title="Figure 2a: performance against uncertainty", xlabel="Range of α", ylabel="γ")
    nominal.plot(
        [record["value"] ** 2 for record in decentralized(RANGES[0], "printed", STEP).history]
    )
    nominal.set(title="Figure 2b: α = 0.001", xlabel="Iteration", ylabel="γ")
    for step in STEPS:
        history = decentralized(FILE_RANGE, "printed", step).history
        ramps.plot([FILE_RANGE * record["scale"] for record in history], label=f"δα = {step}")
        bounds.plot([record["value"] ** 2 for record in history])
    ramps.set(title="Figure 3a: the range, up to 0.04", xlabel="Iteration", ylabel="α")
    bounds.set(title="Figures 3b and 3c: the bound", xlabel="Iteration", ylabel="γ")
    for axes in (ranges, curve, ramps):
        axes.legend()


TABLES = [
    Table(
        "convexify-margins",
        ("Problem", "Paper (iterations)", "Variant", "Own condition", "Iterations", "Proved"),
        [
            Row(
                (f"four-state-{name}", paper, variant),
                partial(margins, name, variant),
                quick=(name, variant) != ("full-feedback", "improved"),
            )
            for name, (_, _, paper) in MARGINS.items()
            for variant in VARIANTS
        ],
    ),
    Table(
        "other-conditions",
        ("Condition", "Paper", "Computed"),
        [
            Row(("exact; `--test auto`", 0.4619), partial(by_test, "auto"), True),
            Row(("`--test slack`", None), partial(by_test, "slack"), True),
            Row(("`--test henrion`", None), partial(by_test, "henrion"), True),
            Row(("`--test quadratic`", 0.4279), partial(by_test, "quadratic"), True),
            Row(("small gain (RH∞)", 0.2956), by_small_gain, True),
            Row(("de Oliveira et al. (1999)", 0.4619), partial(by_de_oliveira, [0 * COLUMN]), True),
            Row(
                ("the same, with full feedback", 0.8892),
                partial(by_de_oliveira, [COLUMN, np.eye(4)[:, [0]]]),
                True,
            ),
        ],
    ),
    Table(
        "convexify-norms",
        ("Range", "Printed: own bound", "iterations", "proved", "Improved: own bound", "proved"),
        [Row((size,), partial(norms, size)) for size in RANGES],
    ),
    Table(
        "convexify-ramps",
        ("First δα", "Largest γ", "Final γ", "Iterations"),
        [Row((step,), partial(ramp, step), step == STEP) for step in STEPS],
    ),
]
CHARTS = {"adegas-stoustrup": draw}
