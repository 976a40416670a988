"""The helicopter's ellipsoids in Peaucelle, Arzelier and Bertrand (2002), beside ours."""

from dataclasses import replace
from pathlib import Path

import certune

PROBLEMS = Path(__file__).parents[2] / "tests" / "problems"
TOLERANCES = (0.0, 0.25, 0.5)
# The volume and the centre, where the paper prints them.
PUBLISHED = {
    "helicopter-resilient": [("0.0005", "-"), ("0.004", "-"), ("0.009", "(-0.357, 0.755)")],
    "helicopter-bounded": [("-", "-"), ("-", "-"), ("2", "(2.23, 10.9)")],
}


def our_cells(problem: certune.Problem) -> list[str]:
    first, grown = (
        certune.design(problem, method="ellipsoid", options={"grow": grow}, jobs=1)
        for grow in (False, True)
    )
    if not (first.proved and grown.proved and first.ellipsoid and grown.ellipsoid):
        return [str(len(first.history)), "no proved ellipsoid", "-", "-"]
    center = ", ".join(f"{entry:.3g}" for entry in grown.ellipsoid.center.flat)
    limited = " (at the built-in limit)" * ("built-in limit" in grown.message)
    return [
        str(len(first.history)),
        f"{first.ellipsoid.volume:.2g}",
        f"{grown.ellipsoid.volume:.3g}{limited}",
        f"({center})",
    ]


def main() -> None:
    titles = ("problem", "δ", "paper's volume", "paper's centre")
    titles += ("steps to the first", "first volume", "grown volume", "grown centre")
    print("|", " | ".join(titles), "|")
    print("|" + " --- |" * len(titles))
    for name, published in PUBLISHED.items():
        spec = certune.load_problem(PROBLEMS / f"{name}.toml")
        for delta, theirs in zip(TOLERANCES, published, strict=True):
            structure = replace(spec.structure, tolerance={"relative": delta})
            ours = our_cells(certune.Problem(spec.plant, structure, require=spec.require))
            print("|", " | ".join([name, f"{delta:g}", *theirs, *ours]), "|")


if __name__ == "__main__":
    main()
