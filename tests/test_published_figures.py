"""Every row of docs/published-figures.md is computed again, and must agree with the page."""

import re

import pytest

from benchmarks.published.contents import TABLES

NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?")
ROWS = [
    pytest.param(table, index, id=f"{name}-{index}", marks=[] if row.quick else pytest.mark.slow)
    for name, table in TABLES.items()
    for index, row in enumerate(table.rows)
]


@pytest.mark.parametrize(("table", "index"), ROWS)
def test_a_row_agrees_with_the_page(table, index):
    cells = zip(table.titles, table.rows[index].cells(), table.in_page()[index], strict=True)
    for title, computed, shown in cells:
        assert NUMBER.sub("#", computed) == NUMBER.sub("#", shown), title
        found, expected = (list(map(float, NUMBER.findall(text))) for text in (computed, shown))
        # When an iteration stops depends on rounding, far more than what it reaches does.
        is_count = title.lower() in ("iterations", "its steps")
        assert found == pytest.approx(expected, rel=0.5 if is_count else 0.02), title


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_the_page_has_no_other_rows(table):
    assert len(table.in_page()) == len(table.rows)
