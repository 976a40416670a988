"""What every published method has: a condition of its own, and two variants."""

from dataclasses import dataclass
from typing import ClassVar

from certune.methods.base import Method
from certune.model.inputs import choice

VARIANTS = ("improved", "printed")
GIVEN_START = "controller.initial"


@dataclass(frozen=True, kw_only=True, eq=False)
class PublishedMethod(Method):
    """A paper's method.

    Parameters
    ----------
    variant : {"improved", "printed"}
        "printed" follows the paper's text, corrected only where that is wrong.
    """

    has_condition: ClassVar[bool] = True
    variant: str = "improved"

    def __post_init__(self) -> None:
        self._set(variant=choice(self.variant, "variant", VARIANTS))

    @property
    def printed(self) -> bool:
        return self.variant == "printed"

    @property
    def label(self) -> str:
        return f"{self.name}:printed" if self.printed else self.name
