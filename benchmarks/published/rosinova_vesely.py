"""The two examples of Rosinová and Veselý (2007): Tables 1 and 2."""

from functools import partial

import numpy as np

import certune
from benchmarks.published.tables import VARIANTS, Row, Table, example
from certune.published.toolkit.feedback import StaticFeedback
from certune.published.toolkit.lq_vertex import LQVertex

# By S: Kp, Kd, and the slowest pole of each vertex.
TABLE_1 = {
    1e-6: (
        [[-1.0567, -0.5643], [-2.1825, -1.4969]],
        [[-0.3126, -0.2243], [-0.0967, 0.0330]],
        "-2.4074, -3.8368 ± 1.1165j, -4.7436, -4.8644",
    ),
    0.1: (
        [[-1.0724, -0.5818], [-2.1941, -1.4642]],
        [[-0.3227, -0.2186], [-0.0969, 0.0340]],
        "-2.2211, -3.7823 ± 1.4723j, -4.7751, -4.9546",
    ),
}
OPEN_LOOP = "1.5014, -3.9243, -4.0896 ± 2.1956j, -4.9595"
# By S: q_max and the slowest pole. The first S is printed as 10e-8.
TABLE_2 = {1e-7: (1.1, -0.189), 0.1: (1.1, -0.1101), 0.2: (1.1, -0.0863), 0.29: (1.02, -0.0590)}
AIRCRAFT_Q = 1.1  # the range in aircraft-pd.toml


def weighted(name: str, S: float, *require: object) -> certune.Problem:
    (cost,) = example(name).minimize
    return example(name).with_goals((certune.LQ(Q=cost.Q, R=cost.R, S=S),), require)


def slowest_poles(problem: certune.Problem, controller: object) -> list[complex]:
    """Of each vertex, the slowest first."""
    feedback = StaticFeedback.of(problem)
    gain, loop = feedback.read_gain(controller, "controller"), feedback.stability[0].loop
    poles = [np.sort_complex(LQVertex.at(loop, at).poles(gain))[-1] for at in feedback.points]
    return list(np.sort_complex(poles)[::-1])


def listed(poles: list[complex]) -> str:
    return ", ".join(f"{p.real:.4f}" + f" ± {abs(p.imag):.4f}j" * bool(p.imag) for p in poles)


def from_gains(Kp: object, Kd: object) -> list[object]:
    return [listed(slowest_poles(example("three-state-pd"), {"Kp": Kp, "Kd": Kd}))]


def cost_of_gains(S: float) -> list[object]:
    Kp, Kd, _ = TABLE_1[S]
    result = certune.analyze(weighted("three-state-pd", S), {"Kp": Kp, "Kd": Kd}, jobs=1)
    return [None, result.goals[0].worst]


def design(problem: certune.Problem, variant: str) -> certune.Result:
    return certune.design(problem, method=f"descriptor-pid:{variant}", jobs=1)


def cost_of_design(S: float, variant: str) -> list[object]:
    result = design(weighted("three-state-pd", S), variant)
    return [result.method_bound, result.goals[0].worst]


def aircraft(S: float, variant: str) -> list[object]:
    """At the paper's q: the design, and the bound when the paper's pole is required too."""
    q, pole = TABLE_2[S]
    problem = weighted("aircraft-pd", S).scaled(q / AIRCRAFT_Q)
    free = design(problem, variant)
    fast = design(
        weighted("aircraft-pd", S, certune.Poles(decay=-pole)).scaled(q / AIRCRAFT_Q), variant
    )
    slowest = slowest_poles(problem, free.gains)[0].real
    return [f"{slowest:.3g}", free.method_bound, fast.method_bound or fast.status]


def largest_q(S: float) -> list[object]:
    problem = weighted("aircraft-pd", S)
    settings = {"options": {"tolerance": 0.5}, "gap": 0.02, "jobs": 1}  # the cost need not settle
    methods = (f"descriptor-pid:{variant}" for variant in VARIANTS)
    results = (certune.margin(problem, design=True, method=each, **settings) for each in methods)
    return [f"{AIRCRAFT_Q * result.method_bound:.3g}" for result in results]


TABLES = [
    Table(
        "pid-poles",
        ("Gains", "Paper", "Computed"),
        [Row(("none", OPEN_LOOP), partial(from_gains, np.zeros((2, 2)), np.zeros((2, 2))), True)]
        + [
            Row((f"for S = {S:g}", poles), partial(from_gains, Kp, Kd), True)
            for S, (Kp, Kd, poles) in TABLE_1.items()
        ],
    ),
    Table(
        "pid-costs",
        ("S", "Gains", "Own bound", "Worst `lq` cost"),
        [
            row
            for S in TABLE_1
            for row in (
                Row((S, "the paper's"), partial(cost_of_gains, S), True),
                Row((S, "printed"), partial(cost_of_design, S, "printed")),
                Row((S, "improved"), partial(cost_of_design, S, "improved")),
            )
        ],
    ),
    Table(
        "pid-aircraft",
        ("S", "Paper's pole", "Variant", "Slowest pole", "Own bound", "With the paper's pole"),
        [
            Row((S, pole, variant), partial(aircraft, S, variant))
            for variant in VARIANTS
            for S, (_, pole) in TABLE_2.items()
        ],
    ),
    Table(
        "pid-ranges",
        ("S", "Paper", "Printed", "Improved"),
        [Row((S, TABLE_2[S][0]), partial(largest_q, S)) for S in (1e-7, 0.29)],
    ),
]
CHARTS = {}
