"""Every table and chart, by name."""

from benchmarks.published import (
    adegas_stoustrup,
    default_method,
    grman_vesely,
    karimi_sadabadi,
    peaucelle,
    rosinova_vesely,
)

_MODULES = (
    default_method, karimi_sadabadi, adegas_stoustrup, rosinova_vesely, peaucelle, grman_vesely,
)  # fmt: skip
TABLES = {table.name: table for module in _MODULES for table in module.TABLES}
CHARTS = {name: draw for module in _MODULES for name, draw in module.CHARTS.items()}
