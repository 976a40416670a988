"""The two-disk example of Karimi and Sadabadi (2013)."""

from functools import cache, partial

import control
import numpy as np
from matplotlib.figure import Figure

import certune
from benchmarks.published.tables import VARIANTS, Row, Table, example, proved

CORNERS = ((0, 0), (1.8, 0), (1.8, 5), (0, 5))  # in the paper's order
LARGEST_K = 8.0

s = control.tf("s")
WEIGHT = 1.2 / (s + 0.04)
CONTROLLERS = {
    "K0": -13038.35 * (s + 1.064) * (s + 16.71) / ((s + 0.7969) * (s + 883.9)),
    "K2": -13743 * (s + 0.4598) * (s + 16.71) / ((s + 0.04193) * (s + 879)),
    "FDRC": -454.7689 * (s**2 + 1.195 * s + 3.967) / (s + 1) ** 2,
    "K3": -609.9401 * (s**2 + 3.1 * s + 3.804) / ((s + 5.726) * (s + 0.1234)),
    "HIFOO": -1506 * (s + 2363) * (s + 13.01) / ((s + 1865) * (s + 14.88)),
}
PIDS = [  # the paper's first, fourth, second and third, which is our order of the vertices
    -gain * (s + slow) * (s + fast) / (s * (s + 833.3))
    for gain, slow, fast in (
        (11621.35, 0.407, 8.65),
        (12546.07, 0.602, 15.85),
        (12786.91, 0.5226, 13.5),
        (13088.56, 0.7177, 19.63),
    )
]
NORMS = {
    "K0": "0.6200, 1.7356, 4.4813, 2.4660",
    "K2": "0.6559, 0.7149, 0.8145, 0.7374",
    "FDRC": "0.6604, 0.6868, 0.7286, 0.6956",
    "K3": "0.4636, 0.4813, 0.5078, 0.4872",
    "HIFOO": "0.7795, 0.7837, 0.7895, 0.7895",
}
DESIGNS = {"K0": "0.8743 (13)", "FDRC": "0.7353 (4)", "none": ""}


def matrices(rho1: object, rho2: object) -> tuple[list, list, list]:
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [rho1 - 200, -200, -1, 0], [-400, rho2 - 400, 0, -2]]
    return A, [[0], [0], [0.1], [0]], [[0, -1, 0, 0]]


def largest_polytope(start: str) -> list[object]:
    """Example 1: the largest k at which Theorem 1 gives a controller from this start."""

    def succeeds(k: float, variant: str) -> bool:
        rho1, rho2 = certune.Parameter("rho1", 0, 9 * k), certune.Parameter("rho2", 0, 25 * k)
        options = {"variant": variant}
        return certune.design(
            certune.Plant(*matrices(rho1, rho2)),
            certune.StateSpace(2),
            initial=CONTROLLERS.get(start),
            method="spr-pair",
            options=options if start in CONTROLLERS else options | {"controllers": PIDS},
            jobs=1,
        ).proved

    def bisected(variant: str) -> str:
        lower, upper = 0.0, LARGEST_K
        if succeeds(upper, variant):
            return f"{upper:g} or more"
        while upper - lower > 0.01 * max(lower, 0.1):
            k = (lower + upper) / 2
            lower, upper = (k, upper) if succeeds(k, variant) else (lower, k)
        return f"{lower:.3g}"

    return [bisected(variant) for variant in VARIANTS]


def vertex_norms(name: str) -> list[object]:
    goal = certune.Sensitivity(weight=WEIGHT)
    plants = (certune.Plant(*matrices(*corner)) for corner in CORNERS)
    results = (certune.analyze(plant, CONTROLLERS[name], goal, jobs=1) for plant in plants)
    return [", ".join(f"{result.goals[0].worst:.4f}" for result in results)]


@cache
def design(start: str, variant: str) -> certune.Result:
    initial, method = CONTROLLERS.get(start), f"spr-pair:{variant}"
    return certune.design(example("two-disk-hinf"), initial=initial, method=method, jobs=1)


def bounds(start: str, variant: str) -> list[object]:
    result = design(start, variant)
    return [result.method_bound, len(result.history), proved(result)]


def draw(figure: Figure) -> None:
    """Figures 1 and 2."""
    figure.set_size_inches(10, 3.6)
    history, bode = figure.subplots(1, 2)
    for variant in VARIANTS:
        values = [record["value"] for record in design("K0", variant).history]
        history.plot(range(1, len(values) + 1), values, ".-", label=variant)
    history.plot(13, 0.8743, "k*", label="the paper's last")
    history.set(xlabel="Iteration", ylabel="γ", title="Figure 1: the bound, from K0")
    history.locator_params("x", integer=True)
    history.legend()
    frequencies, result = np.logspace(-3, 3, 1500), design("K0", "printed")
    for corner in CORNERS:
        G, jw = control.ss(*matrices(*corner), 0), 1j * frequencies
        gain = np.abs(WEIGHT(jw) / (1 - G(jw) * result.controller(jw)))
        bode.semilogx(frequencies, 20 * np.log10(gain), label=f"ρ = {corner}")
    bode.axhline(20 * np.log10(result.method_bound), color="k", linestyle="--", label="γ")
    bode.set(xlabel="Frequency (rad/s)", ylabel="|W S| (dB)")
    bode.set_title("Figure 2: the printed variant's controller")
    bode.legend()


TABLES = [
    Table(
        "spr-polytope",
        ("Start", "Paper", "Printed", "Improved"),
        [
            Row((start, paper), partial(largest_polytope, start))
            for start, paper in (("four PIDs", 0.58), ("K0", 1))
        ],
    ),
    Table(
        "spr-designs",
        ("Start", "Paper (iterations)", "Variant", "Own bound", "Iterations", "Proved"),
        [
            Row(
                (start, paper, variant),
                partial(bounds, start, variant),
                quick=(start, variant) == ("FDRC", "improved"),
            )
            for start, paper in DESIGNS.items()
            for variant in VARIANTS
        ],
    ),
    Table(
        "spr-norms",
        ("Controller", "Paper", "Computed"),
        [Row((name, paper), partial(vertex_norms, name), True) for name, paper in NORMS.items()],
    ),
]
CHARTS = {"karimi-sadabadi": draw}
