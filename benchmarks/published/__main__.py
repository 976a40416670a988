"""Compute tables and charts, and write them into the manual.

python -m benchmarks.published [NAME ...]
"""

import sys

from matplotlib.figure import Figure

from benchmarks.published.contents import CHARTS, TABLES
from benchmarks.published.tables import PAGE


def main(names: list[str]) -> None:
    if unknown := set(names) - {*TABLES, *CHARTS}:
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join([*TABLES, *CHARTS])}.")
    for name in names or [*TABLES, *CHARTS]:
        if name in TABLES:
            TABLES[name].write()
        else:
            figure = Figure(layout="constrained")
            CHARTS[name](figure)
            figure.savefig(PAGE.parent / "images" / f"{name}.png", dpi=90)


if __name__ == "__main__":
    main(sys.argv[1:])
