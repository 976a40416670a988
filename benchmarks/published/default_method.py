"""The default method on the papers' examples, with default options."""

from functools import partial

import certune
from benchmarks.published.tables import Row, Table, example, proved

PUBLISHED = {
    "two-disk-hinf": "0.7353",
    "decentralized-hinf": "only plotted",
    "three-state-pd": "4.8172, from the printed gains",
    "aircraft-pd": "",
    "three-state-gain": "",
    "three-state-decentralized-pid": "",
    "two-mass-spring": "",
}


def design(name: str) -> list[object]:
    result = certune.design(example(name), jobs=1)
    return [result.goals[0].worst, proved(result)]


TABLES = [
    Table(
        "default-method",
        ("Problem", "Paper", "Worst", "Proved"),
        [Row((name, paper), partial(design, name)) for name, paper in PUBLISHED.items()],
    )
]
CHARTS = {}
