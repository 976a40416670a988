"""Remove the modes that a realization has only because its entries were realized one by one."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from fractions import Fraction

from certune.algebra.polynomial import ZERO, Rational
from certune.algebra.symbolic import Symbolic
from certune.equations.cascade import Realization
from certune.model.plant.transfer import Entries

Number = Fraction | int
Vector = dict[int, Number]
_PRIME = 2**61 - 1


def minimal(family: Sequence[Realization]) -> list[Realization]:
    """Without the states that are uncontrollable or unobservable, in every member alike.

    The arithmetic is exact, and the change of coordinates is the same at all parameter values, so
    the transfer functions, and those of the polytope between the members, stay as they are.
    """
    observed = [each.transposed() for each in _controllable(family)]
    return [each.transposed() for each in _controllable(observed)]


def _controllable(family: Sequence[Realization]) -> Sequence[Realization]:
    maps = [part for each in family for part in _parts(each.A)]
    starts = [column for each in family for part in _parts(each.B) for column in part.values()]
    # Numbers grow quickly in exact elimination, and a full rank modulo a prime is one for certain.
    order = family[0].A.shape[0]
    if (
        len(_invariant_span(starts, maps, _residue, lambda entry: pow(int(entry), -1, _PRIME)))
        == order
    ):
        return family
    basis = _invariant_span(starts, maps, Fraction, lambda entry: 1 / Fraction(entry))
    if len(basis) == order:
        return family
    kept = sorted(basis)
    return [
        Realization(
            _product(A.take(kept), [basis[state] for state in kept]),
            B.take(kept),
            _product(C, [basis[state] for state in kept]),
            D,
        )
        for A, B, C, D in family
    ]


def _residue(value: Number) -> Number:
    return value.numerator * pow(value.denominator, -1, _PRIME) % _PRIME


def _parts(matrix: Symbolic) -> Iterable[Mapping[int, Vector]]:
    """Constant matrices, by columns, of which the matrix is a combination at every point."""
    parts: defaultdict[Hashable, defaultdict[int, Vector]] = defaultdict(lambda: defaultdict(dict))
    for (row, column), entry in matrix.entries().items():
        for monomial, weight in entry.numerator.terms:
            parts[monomial, frozenset(entry.denominator.items())][column][row] = weight
    return parts.values()


def _invariant_span(
    starts: Sequence[Vector],
    maps: Sequence[Mapping[int, Vector]],
    normal: Callable[[Number], Number],
    inverse: Callable[[Number], Number],
) -> dict[int, Vector]:
    """The smallest space that holds `starts` and that `maps` keep, in reduced echelon form."""

    def combined(terms: Iterable[tuple[Number, Vector]]) -> Vector:
        total: defaultdict[int, Number] = defaultdict(int)
        for factor, vector in terms:
            for index, entry in vector.items():
                total[index] += factor * normal(entry)
        return {index: value for index, entry in total.items() if (value := normal(entry))}

    basis: dict[int, Vector] = {}
    pending = [combined([(1, start)]) for start in starts]
    while pending:
        vector = pending.pop()
        vector = combined([(1, vector), *((-vector[i], basis[i]) for i in vector.keys() & basis)])
        if not vector:
            continue
        pivot = min(vector)
        vector = combined([(inverse(vector[pivot]), vector)])
        for index, old in basis.items():
            basis[index] = combined([(1, old), (-old[pivot], vector)]) if pivot in old else old
        basis[pivot] = vector
        pending += [combined((e, each.get(i, {})) for i, e in vector.items()) for each in maps]
    return basis


def _product(matrix: Symbolic, columns: Sequence[Vector]) -> Symbolic:
    result: Entries = {}
    for (row, state), entry in matrix.entries().items():
        for column, vector in enumerate(columns):
            if state in vector:
                term = entry * Rational.term(Fraction(vector[state]))
                result[row, column] = result.get((row, column), ZERO) + term
    return Symbolic.of((matrix.shape[0], len(columns)), result)
