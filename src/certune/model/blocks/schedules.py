"""The basis that a `schedule` stands for, and the values that users give for one."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from math import prod

from certune import limits
from certune.algebra.enclosure import functions_in
from certune.algebra.expression import INDEXED, parse
from certune.equations.controllers import PID_TERMS, BlockController, PIDController, Tuning
from certune.equations.schedule import Basis, Schedule, ScheduledNumber
from certune.equations.structure import has_spare_integrators
from certune.errors import InputError, suggest
from certune.model.inputs import Table, listed, located, number, shown, table
from certune.model.uncertainty.parameter import Parameter
from certune.model.uncertainty.ranges import set_of, symbols_of
from certune.model.uncertainty.schedule import CheckedScheduling, read_scheduling
from certune.numerics.arrays import frozen

SCHEDULE_KEYS = ("basis", "breakpoints", "terms")
_MOST_TERMS = 400


def basis_of(given: object, parameters: Sequence[Parameter], key: str) -> Basis | None:
    """Several parameters give all products of their own functions."""
    if (scheduling := read_scheduling(given, key)) is None:
        return None
    if not isinstance(scheduling, dict):
        return _basis({}, scheduling, parameters, key)
    breakpoints, factors = {}, []
    for name, form in scheduling.items():
        if isinstance(form, int):
            _require_measured(name, parameters, key)
            factors.append(["1", name, *(f"{name}^{k}" for k in range(2, form + 1))][: form + 1])
        elif isinstance(form[0], str):
            factors.append(list(map(str, form)))
        else:
            breakpoints[name] = tuple(map(float, form))
    limits.within_limit(prod(map(len, factors)), _MOST_TERMS, f"terms in {key}", "Use fewer.")
    return _basis(breakpoints, [_product(each) for each in product(*factors)], parameters, key)


def _product(texts: Sequence[str]) -> str:
    factors = [text for text in texts if text != "1"]
    if len(factors) < 2:
        return "".join(factors) or "1"
    plain = (INDEXED.fullmatch(text.rstrip("0123456789").rstrip("^")) for text in factors)
    return "*".join(t if bare else f"({t})" for t, bare in zip(factors, plain, strict=True))


def _basis(
    breakpoints: Mapping[str, tuple[float, ...]],
    texts: Sequence[str],
    parameters: Sequence[Parameter],
    key: str,
) -> Basis:
    count = prod(map(len, breakpoints.values())) * len(texts)
    limits.within_limit(count, _MOST_TERMS, f"terms in {key}", "Use fewer.")
    expressions = {}
    for text in texts:
        with located(f"{key}: {shown(text)}"):
            if text in expressions:
                raise InputError("it is listed twice. Keep one.")
            expressions[text] = parse(text, symbols_of(parameters))
    names = {*breakpoints}.union(*(each.names for each in expressions.values()))
    for name in sorted(names.difference(functions_in(names))):
        own, points = _require_measured(name, parameters, key), breakpoints.get(name)
        if points and (points[1] <= own.lower or points[-2] >= own.upper):
            raise InputError(
                f"{key}.{name} has a breakpoint that has no effect in the range [{own.lower:g}, "
                f"{own.upper:g}]. Remove it."
            )
    operating = set_of([each for each in parameters if each.name in names])
    with located(key):
        operating.refuse_undefined(names)
        operating.refuse_zeros(f for each in expressions.values() for f in each.denominator)
    return Basis(operating, breakpoints, expressions)


def _require_measured(name: str, parameters: Sequence[Parameter], key: str) -> Parameter:
    known = {each.name: each for each in parameters}
    if name not in known:
        advice = suggest(name, known) if known else "Declare it under [parameters]."
        raise InputError(f"{key}: {shown(name)} is not a parameter. {advice}")
    if not known[name].measured:
        raise InputError(f"{key}: {name} is not measured. Give it measured = true.")
    if known[name].lower == known[name].upper:
        raise InputError(f"{key}: {name} has one value. Give it a range, or remove the schedule.")
    return known[name]


def scheduling_of(basis: Basis) -> CheckedScheduling:
    """The inverse of `basis_of`."""
    texts = tuple(basis.expressions)
    if not basis.breakpoints:
        return texts
    return {**basis.breakpoints} if texts == ("1",) else {**basis.breakpoints, "": texts}


def _read_form(
    given: object, parameters: Sequence[Parameter], key: str
) -> tuple[Basis, list[object]]:
    """The basis of a table of values, and its terms as they are given."""
    if isinstance(given, Schedule):
        given = write_schedule(given)
    keys = table(given, key, SCHEDULE_KEYS, needed=["terms"])
    if not keys.keys() & {"basis", "breakpoints"}:
        raise InputError(f"{key} needs basis or breakpoints, to say what its terms multiply.")
    if not isinstance(tables := keys.get("breakpoints", {}), Mapping):
        raise InputError(f"{key}.breakpoints is {shown(tables)}. Give {{ q = [1, 2, 5] }}.")
    texts = [str(text) for text in listed(keys.get("basis", "1"))]
    basis = basis_of({**tables, "": texts}, parameters, key) if texts else None
    terms = listed(keys["terms"])
    if basis is None or len(terms) != len(basis.functions):
        count = len(basis.functions) if basis else 0
        raise InputError(f"{key} has {len(terms)} terms for {count} functions. Give one for each.")
    return basis, terms


def write_schedule(schedule: Schedule) -> Table:
    """A block's terms are tables of matrices, and those of a tunable number are numbers."""
    basis, terms = schedule.basis, schedule.terms
    written: Table = {}
    if basis.breakpoints:
        written["breakpoints"] = {name: list(points) for name, points in basis.breakpoints.items()}
    if not basis.breakpoints or list(basis.expressions) != ["1"]:
        written["basis"] = list(basis.expressions)
    if "value" in terms:
        return written | {"terms": terms["value"].ravel().tolist()}
    return written | {
        "terms": [
            {name: stack[at].tolist() if stack.size else [] for name, stack in terms.items()}
            for at in range(len(basis.functions))
        ]
    }


def schedule_in(given: object) -> object:
    """The schedule of a given controller or number, whose keys may also stand by themselves."""
    if not isinstance(given, dict):
        return getattr(given, "schedule", None)
    own = {name: given[name] for name in SCHEDULE_KEYS if name in given}
    return given.get("schedule") or own or None


def read_scheduled(
    given: Table,
    parameters: Sequence[Parameter],
    key: str,
    read: Callable[[Table, str], BlockController],
) -> BlockController:
    """`read` takes one term. Beside the terms, a matrix is only its value at the nominal point."""
    basis, entries = _read_form(schedule_in(given), parameters, key := f"{key}.schedule")
    matrices = {*"ABCD", *PID_TERMS}
    shared = {n: given[n] for n in given.keys() - matrices - {"schedule", *SCHEDULE_KEYS}}
    tables = [table(each, f"{key}.terms", [*matrices, "filter", "sign", "dt"]) for each in entries]
    named = set[str]().union(*tables)
    for name in sorted(given.keys() & matrices - named - ({*"ABCD"} if "Kp" in named else set())):
        raise InputError(f"{key}: {name} is missing from its terms. Move it into them.")
    for each in tables:
        shared |= {name: each[name] for name in each.keys() - matrices - shared.keys()}
    terms = [read(shared | each, f"{key}.terms[{at}]") for at, each in enumerate(tables)]
    if len({(type(each), each.sign, each.system(1.0).D.shape, _own(each)) for each in terms}) > 1:
        raise InputError(f"{key}: its terms differ in their form, order, sign or filter.")
    names = PID_TERMS if isinstance(terms[0], PIDController) else "ABCD"
    stacks = {name: frozen([getattr(each, name) for each in terms]) for name in names}
    if "Ki" in stacks and has_spare_integrators(abs(stacks["Ki"]).sum(axis=0) > 0):
        raise InputError(f"{key}: {SPARE_INTEGRATORS}")
    return terms[0].scheduled(Schedule(basis, stacks))


SPARE_INTEGRATORS = (
    "a scheduled Ki acts before the integrators, so each control has its own, and here there are "
    "more of them than measurements. Use a state-space controller, or several blocks."
)


def _own(term: BlockController) -> float:
    return term.filter if isinstance(term, PIDController) else term.order


def read_number(given: object, parameters: Sequence[Parameter], key: str) -> float:
    """The value of a tunable number, which may be a schedule."""
    if (schedule := schedule_in(given)) is None:
        return number(given, key)
    basis, terms = _read_form(schedule, parameters, key)
    values = frozen([[[number(term, f"{key}.terms")]] for term in terms])
    return ScheduledNumber(Schedule(basis, {"value": values}))


def schedules_of(tuning: Tuning) -> dict[str, Schedule]:
    """Those of the blocks and of the tunable numbers, by name."""
    tuned = (*tuning.blocks.items(), *tuning.tunable.items())
    return {name: own for name, each in tuned if (own := getattr(each, "schedule", None))}
