from dataclasses import dataclass
from typing import ClassVar

from certune.methods.base import Method
from certune.model.problem import Problem


@dataclass(frozen=True, kw_only=True)
class TwoStep(Method):
    name: ClassVar[str] = "two-step"

    def objection(self, problem: Problem) -> str | None:
        return "it is not written yet"
