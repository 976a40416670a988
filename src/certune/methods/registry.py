"""Methods by name."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from certune.errors import InputError
from certune.methods.auto import Auto
from certune.methods.base import Method
from certune.methods.published.convexify import Convexify
from certune.methods.published.descriptor_pid import DescriptorPID
from certune.methods.published.ellipsoid import EllipsoidMethod
from certune.methods.published.henrion import Henrion
from certune.methods.published.linearization import Linearization
from certune.methods.published.spr_pair import SPRPair
from certune.methods.published.two_step import TwoStep
from certune.methods.published.vf_iteration import VFIteration
from certune.model.inputs import choice, table
from certune.model.problem import Problem

METHODS: dict[str, type[Method]] = {
    method.name: method
    for method in (
        Auto,
        VFIteration,
        TwoStep,
        Linearization,
        Henrion,
        DescriptorPID,
        Convexify,
        EllipsoidMethod,
        SPRPair,
    )
}


def method_named(name: str, options: Mapping[str, Any] | None = None) -> Method:
    kind = METHODS[choice(name, "method", list(METHODS))]
    known = [field.name for field in fields(kind)]
    return kind(**table(dict(options or {}), f"options of {kind.name}", known))


def covering(problem: Problem) -> list[str]:
    """The names of the methods that cover a problem."""
    return [name for name, kind in METHODS.items() if kind().objection(problem) is None]


def refuse_unless_covered(method: Method, problem: Problem) -> None:
    if reason := method.objection(problem):
        raise InputError(
            f"The method '{method.name}' does not cover this problem: {reason}. "
            f"These do: {', '.join(covering(problem))}."
        )
