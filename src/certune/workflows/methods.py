"""Methods by name."""

from collections.abc import Mapping
from dataclasses import fields

from certune.errors import InputError
from certune.model.inputs import choice, table
from certune.model.problem import Problem
from certune.published.convexify import Convexify
from certune.published.descriptor_pid import DescriptorPID
from certune.published.ellipsoid import EllipsoidMethod
from certune.published.henrion import Henrion
from certune.published.linearization import Linearization
from certune.published.spr_pair import SPRPair
from certune.published.toolkit.method import PublishedMethod
from certune.published.two_step import TwoStep
from certune.published.vf_iteration import VFIteration
from certune.search.base import Method
from certune.search.method import Auto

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


def method_named(name: str, options: Mapping[str, object] | None = None) -> Method:
    """The method with these options. ``"henrion:printed"`` also sets the option `variant`."""
    plain, _, variant = name.partition(":") if isinstance(name, str) else (name, "", "")
    kind = METHODS[choice(plain, "method", list(METHODS))]
    known = [field.name for field in fields(kind)]
    given = table(dict(options or {}), f"options of {kind.name}", known)
    if variant and given.setdefault("variant", variant) != variant:
        raise InputError(f"The method '{name}' and the option variant disagree. Keep one.")
    return kind(**table(given, f"options of {kind.name}", known))


def every_variant() -> list[str]:
    """The label of each method, and after a published one that of its printed variant."""
    return [
        name + suffix
        for name, kind in METHODS.items()
        for suffix in (("", ":printed") if issubclass(kind, PublishedMethod) else ("",))
    ]


def _objection(method: Method, problem: Problem) -> str | None:
    is_plain = not (problem.bases or problem.exact.is_sampled or problem.diagram.has_functions)
    if not is_plain and not isinstance(method, Auto):
        return "it takes no schedule, sample_time, or function of a parameter"
    return method.objection(problem)


def covering(problem: Problem) -> list[str]:
    """The names of the methods that cover a problem."""
    return [name for name, kind in METHODS.items() if _objection(kind(), problem) is None]


def refuse_unless_covered(method: Method, problem: Problem) -> None:
    if reason := _objection(method, problem):
        raise InputError(
            f"The method '{method.label}' does not cover this problem: {reason}. "
            f"These do: {', '.join(covering(problem))}."
        )
