"""The helicopter's ellipsoids in Peaucelle, Arzelier and Bertrand (2002): Figures 2 and 3."""

from functools import cache, partial

import numpy as np
from matplotlib.figure import Figure

import certune
from benchmarks.published.tables import VARIANTS, Row, Table, example

TOLERANCES = (0.0, 0.25, 0.5)
VOLUMES = {"helicopter-resilient": (0.0005, 0.004, 0.009), "helicopter-bounded": (None, None, 2)}
CENTERS = {"helicopter-resilient": (-0.3567, 0.7547), "helicopter-bounded": (2.2307, 10.9023)}


@cache
def design(name: str, delta: float, variant: str) -> certune.Result:
    problem = example(name).with_tolerance({"relative": delta})
    return certune.design(problem, method=f"ellipsoid:{variant}", jobs=1)


def volumes(name: str, delta: float) -> list[object]:
    printed, improved = (design(name, delta, variant) for variant in VARIANTS)
    first, grown = (
        f"{result.ellipsoid.volume:.3g}" if result.proved else result.status
        for result in (printed, improved)
    )
    return [first, len(printed.history), grown]


def draw(figure: Figure) -> None:
    figure.set_size_inches(10, 4.2)
    angles = np.linspace(0, 2 * np.pi, 400)
    circle = np.stack([np.cos(angles), np.sin(angles)], axis=1)[:, :, None]
    for number, (name, axes) in enumerate(zip(VOLUMES, figure.subplots(1, 2), strict=True), 2):
        for index, delta in enumerate(TOLERANCES):
            if ellipsoid := design(name, delta, "printed").ellipsoid:
                axes.plot(*ellipsoid.at(circle)[:, :, 0].T, f"C{index}", label=f"δ = {delta:g}")
                axes.plot(*ellipsoid.center, f"C{index}.")
        if within := example(name).structure.within:
            axes.plot(*within.at(circle)[:, :, 0].T, "k--", label="allowed gains")
        axes.plot(*CENTERS[name], "k*", label="the paper's centre for δ = 0.5")
        axes.set(title=f"Figure {number}: {name}", xlabel="k₁", ylabel="k₂")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)


TABLES = [
    Table(
        "ellipsoids",
        ("Problem", "δ", "Paper", "Printed", "its steps", "Improved"),
        [
            Row((name, delta, paper), partial(volumes, name, delta), quick=delta == 0.5)
            for name, papers in VOLUMES.items()
            for delta, paper in zip(TOLERANCES, papers, strict=True)
        ],
    )
]
CHARTS = {"peaucelle": draw}
