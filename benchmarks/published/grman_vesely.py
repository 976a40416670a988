"""The four algorithms of Grman and Veselý: one example, and the protocol of their Table 2.

The paper gives the sizes and C of its random plants, but no generator. This one was fixed before
any ranking was seen, and no plant is discarded.
"""

from functools import cache, partial

import numpy as np
from matplotlib.figure import Figure

import certune
from benchmarks.published.tables import VARIANTS, Row, Table, example, proved, proved_margin
from certune.results.comparison import Comparison, Standing

METHODS = ("vf-iteration", "two-step", "linearization", "henrion")
PLANTS, SLOWEST_POLE, DEVIATION = 25, -0.5, 0.2
# Table 2, by number of states: each method's rating, mean margin and deviation.
PUBLISHED = {
    4: [(2.94, 1.47, 0.80), (3.16, 1.36, 1.14), (1.60, 2.97, 2.05), (2.00, 2.29, 1.07)],
    5: [(2.64, 1.62, 0.79), (3.58, 1.10, 0.63), (1.92, 2.05, 1.27), (1.80, 2.04, 0.92)],
}


def on_the_example(method: str, variant: str) -> list[object]:
    problem = example("three-state-gain")
    result = certune.design(problem, method=f"{method}:{variant}", jobs=1)
    if not result.proved:
        return [None, result.status, None, None]
    margin = certune.margin(problem.with_goals(), result, gap=0.002, jobs=1)
    varying = result.certificate.time_varying
    return [result.method_bound, proved(result), varying and varying.cost, proved_margin(margin)]


def random_problem(states: int, index: int) -> certune.Problem:
    random = np.random.default_rng([0, states, index])
    A, B = random.standard_normal((states, states)), random.standard_normal((states, 2))
    A += (SLOWEST_POLE - np.linalg.eigvals(A).real.max()) * np.eye(states)
    for name in ("e1", "e2"):
        parameter = certune.Parameter(name, -1, 1)
        A = A + random.normal(0, DEVIATION, A.shape) * parameter
        B = B + random.normal(0, DEVIATION, B.shape) * parameter
    C = np.zeros((2, states))
    C[:, :4] = [[1, 0, 1, 0], [0, 1, 0, 1]]
    return certune.Problem(certune.Plant(A, B, C), minimize=certune.LQ(Q=1, R=1))


@cache
def study(states: int, variant: str) -> Comparison:
    """Margins within 1% of each other are tied."""
    problems = [random_problem(states, index) for index in range(PLANTS)]
    return certune.compare(problems, [f"{name}:{variant}" for name in METHODS], gap=0.01, jobs=1)


def standing(states: int, variant: str, method: str) -> Standing:
    ranking = study(states, variant).ranking
    return next(each for each in ranking if each.method.partition(":")[0] == method)


def standings(states: int, method: str) -> list[object]:
    found = (standing(states, variant, method) for variant in VARIANTS)
    return [f"{s.rating:.2f}, {s.mean_margin:.2f}, {s.deviation:.2f} ({s.solved})" for s in found]


def draw_study(figure: Figure) -> None:
    """Figures 3 and 4."""
    figure.set_size_inches(10, 5)
    axes = figure.subplots(2, 2, sharex=True, sharey="row")
    for column, (states, paper) in zip(axes.T, PUBLISHED.items(), strict=True):
        bars = {"paper": paper} | {
            variant: [standing(states, variant, method)[1:] for method in METHODS]
            for variant in VARIANTS
        }
        for field, ax in enumerate(column):
            for place, (label, values) in enumerate(bars.items()):
                heights = [each[field] for each in values]
                ax.bar(np.arange(4) + 0.27 * (place - 1), heights, 0.25, label=label)
        column[0].set_title(f"{states} states")
        column[1].set_xticks(range(4), METHODS)
    axes[0, 0].set_ylabel("Rating (1 is best)")
    axes[1, 0].set_ylabel("Mean margin")
    axes[0, 1].legend()


TABLES = [
    Table(
        "quadratic-methods",
        ("Method", "Variant", "Own bound", "Proved cost", "If time-varying", "Margin"),
        [
            Row(
                (f"`{method}`", variant),
                partial(on_the_example, method, variant),
                quick=(method, variant) != ("henrion", "printed"),
            )
            for method in METHODS
            for variant in VARIANTS
        ],
    ),
    Table(
        "random-plants",
        ("States", "Method", "Paper", "Printed", "Improved"),
        [
            Row(
                (states, f"`{method}`", ", ".join(f"{value:.2f}" for value in values)),
                partial(standings, states, method),
            )
            for states, paper in PUBLISHED.items()
            for method, values in zip(METHODS, paper, strict=True)
        ],
    ),
]
CHARTS = {"grman-vesely": draw_study}
