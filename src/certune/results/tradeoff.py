"""Designs along one limit, a sample time or an order."""

from dataclasses import dataclass
from decimal import ROUND_CEILING

from certune.results.comparison import aligned
from certune.results.figures import figure
from certune.results.plain_text import plain_text
from certune.results.result import Result


@dataclass(frozen=True, repr=False)
class Tradeoff:
    """What `certune.tradeoff` returns. It prints as a table.

    Attributes
    ----------
    vary : str
        What was varied.
    values : tuple of float
    results : tuple of Result
        One for each value. Each has its own problem and proof, and can be saved.
    """

    vary: str
    values: tuple[float, ...]
    results: tuple[Result, ...]

    @property
    def objectives(self) -> list[float | None]:
        """The proved bound on the objective for each value, or None where there is no proof."""
        return [
            max(
                goal.importance * (row.bound or 0)
                for goal, row in zip(each.problem.minimize, each.goals, strict=False)
            )
            if each.proved
            else None
            for each in self.results
        ]

    def __str__(self) -> str:
        rows: list[tuple[str, ...]] = [(self.vary, "status", "objective", "binding, at a price")]
        for value, result, bound in zip(self.values, self.results, self.objectives, strict=True):
            prices = ", ".join(f"{row.goal} {row.price:g}" for row in result.goals if row.price)
            rows.append((f"{value:g}", result.status, figure(bound, ROUND_CEILING), prices))
        return plain_text("\n".join(aligned(rows)))

    __repr__ = __str__
