"""The types of what users may give."""

from collections.abc import Mapping, Sequence
from typing import Protocol, TypeAlias

from numpy.typing import ArrayLike

from certune.model.formula import Formula


class ForeignSystem(Protocol):
    """A system from python-control or scipy.signal, which publish no types."""

    @property
    def dt(self) -> float | bool | None: ...


#: Numbers, formulas in parameters, or text; alone or in nested lists.
MatrixLike: TypeAlias = ArrayLike | Formula | Sequence["MatrixLike"]
#: Also a system, a table such as ``{"num": ..., "den": ...}``, or a list of those.
SystemLike: TypeAlias = MatrixLike | ForeignSystem | Mapping[str, object] | Sequence["SystemLike"]
