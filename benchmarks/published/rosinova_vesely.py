"""Tables 1 and 2 of Rosinová and Veselý beside ours, and `auto` on both examples."""

from pathlib import Path

import numpy as np

import certune
from certune.model.diagram.loop import closed_loop
from certune.model.uncertainty.sets import Point

PROBLEMS = Path(__file__).parents[2] / "tests" / "problems"

# By S: Kp, Kd, and the slowest pole of each vertex.
TABLE_1 = {
    1e-6: (
        [[-1.0567, -0.5643], [-2.1825, -1.4969]],
        [[-0.3126, -0.2243], [-0.0967, 0.0330]],
        [-4.8644, -2.4074, -3.8368 + 1.1165j, -4.7436],
    ),
    0.1: (
        [[-1.0724, -0.5818], [-2.1941, -1.4642]],
        [[-0.3227, -0.2186], [-0.0969, 0.0340]],
        [-4.9546, -2.2211, -3.7823 + 1.4723j, -4.7751],
    ),
}
# By S: q_max and the slowest pole. The first S is printed as 10e-8.
TABLE_2 = {1e-7: (1.1, -0.189), 0.1: (1.1, -0.1101), 0.2: (1.1, -0.0863), 0.29: (1.02, -0.0590)}
AIRCRAFT_Q = 1.1  # the range in aircraft-pd.toml


def example(name: str, S: float) -> certune.Problem:
    problem = certune.load_problem(PROBLEMS / f"{name}.toml")
    (cost,) = problem.minimize
    return problem.with_goals((certune.LQ(Q=cost.Q, R=cost.R, S=S),))


def slowest_poles(result: certune.Result) -> list[complex]:
    """Of each vertex, the slowest first."""
    loop = closed_loop(result.problem, certune.Stability(), result.gains)
    corners = np.array(np.meshgrid(*loop.set.cells()[0].ends.T)).reshape(len(loop.degrees), -1)
    vertices = (loop.at(Point(np.ones(1), values)).A for values in corners.T)
    return by_speed([by_speed(np.linalg.eigvals(A))[0] for A in vertices])


def by_speed(poles: list[complex]) -> list[complex]:
    return sorted(poles, key=lambda pole: -pole.real)


def listed(poles: list[complex]) -> str:
    return ", ".join(f"{p.real:.4f}" + f" ± {abs(p.imag):.4f}j" * bool(p.imag) for p in poles)


def table_1() -> None:
    print("| S | gains | slowest pole of each vertex | worst cost | own bound |")
    print("| ---: | --- | --- | ---: | ---: |")
    for S, (Kp, Kd, poles) in TABLE_1.items():
        problem = example("three-state-pd", S)
        printed = certune.analyze(problem, {"Kp": Kp, "Kd": Kd}, jobs=1)
        ours = certune.design(problem, method="descriptor-pid", jobs=1)
        print(f"| {S:g} | published | {listed(by_speed(poles))} | | |")
        for title, result in ("published, recomputed", printed), ("descriptor-pid", ours):
            poles, cost = listed(slowest_poles(result)), result.goals[0].worst
            print(f"| {S:g} | {title} | {poles} | {cost:.4f} | {shown(result.method_bound)} |")


def table_2() -> None:
    print(
        "| S | q_max, published | q_max | slowest pole, published | slowest pole | its margin q |"
    )
    print("| ---: | ---: | ---: | ---: | ---: | ---: |")
    for S, (q, pole) in TABLE_2.items():
        problem = example("aircraft-pd", S)
        widest = certune.margin(problem, design=True, method="descriptor-pid", gap=0.005, jobs=1)
        ours = certune.design(problem.scaled(q / AIRCRAFT_Q), method="descriptor-pid", jobs=1)
        own = certune.margin(problem.with_goals(), ours, jobs=1)
        q_max, reach = (AIRCRAFT_Q * result.margin.proved for result in (widest, own))
        slowest = slowest_poles(ours)[0].real
        print(f"| {S:g} | {q} | {q_max:.3f} | {pole} | {slowest:.4f} | {reach:.3f} |")


def designs() -> None:
    print("| problem | method | status | own bound | worst cost | proved cost |")
    print("| --- | --- | --- | ---: | ---: | ---: |")
    for name in "three-state-pd", "aircraft-pd":
        for method in "descriptor-pid", "auto":
            result = certune.design(example(name, 0.1), method=method, jobs=1)
            figures = (result.method_bound, result.goals[0].worst, result.goals[0].bound)
            print(f"| {name} | {method} | {result.status} | {' | '.join(map(shown, figures))} |")


def shown(figure: float | None) -> str:
    return "" if figure is None else f"{figure:.4f}"


def main() -> None:
    print("Table 1, on three-state-pd. The cost weighs all of u.\n")
    table_1()
    print(
        "\nTable 2, on aircraft-pd. Our pole and its margin are for a design at the published q.\n"
    )
    table_2()
    print("\nBoth examples with S = 0.1.\n")
    designs()


if __name__ == "__main__":
    main()
