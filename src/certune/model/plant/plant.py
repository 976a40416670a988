"""The uncertain plant."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, Self

import numpy as np

from certune import limits
from certune.algebra.polynomial import Polynomial, Rational, product
from certune.errors import InputError
from certune.model.inputs import flag, listed, positive, shown, table, whole
from certune.model.matrices import entries_of, formula, parameters_in
from certune.model.plant import python_control
from certune.model.plant.models import MATRICES, read_models
from certune.model.uncertainty.parameter import Parameter
from certune.model.uncertainty.sets import Range, UncertainSet

_DEFAULT_PADE = 3
_OPTIONS = ("dt", "delay", "pade", "names", "parameters")


class Plant:
    """A linear plant with uncertain parameters.

    ::

        E x' = A x + Bw w + B u
           z = Cz x + Dzw w + Dzu u
           y = C x + Dyw w + D u

    Entries are numbers or formulas in `Parameter` objects. An omitted matrix is zero, and `E` is
    the identity.

    Parameters
    ----------
    A, B, C, D, Bw, Cz, Dzw, Dzu, Dyw, E : array_like
    Cd : array_like, optional
        An ideal derivative acts on ``Cd x`` instead of ``C x``.
    dt : float or True
        0 for continuous time, the sample time, or True for discrete time with none given.
    delay : float, formula or list of them, optional
        The delay of every input in `u`, or of each. It is replaced by its Padé approximation.
    pade : int
        The order of that approximation.
    names : dict, optional
        Lists of signal names under the keys "u", "y", "w" and "z".
    parameters : iterable of Parameter
        Needed only for entries that are written as text.

    Examples
    --------
    >>> k = Parameter("k", 0.5, 2.0)
    >>> Plant([[0, 1], [-k, -0.1]], [[0], [1]], [[1, 0]])
    Plant(continuous, 2 states, 1 control, 1 measurement, k in [0.5, 2])
    """

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any,
        D: Any = None,
        *,
        Bw: Any = None,
        Cz: Any = None,
        Dzw: Any = None,
        Dzu: Any = None,
        Dyw: Any = None,
        E: Any = None,
        Cd: Any = None,
        dt: float | bool = 0,
        delay: Any = None,
        pade: int = _DEFAULT_PADE,
        names: Mapping[str, Sequence[str]] | None = None,
        parameters: Iterable[Parameter] = (),
    ) -> None:
        given = zip(MATRICES, (A, B, C, Bw, Cz, Dzw, Dzu, Dyw, D, E, Cd), strict=True)
        matrices = {key: matrix for key, matrix in given if matrix is not None}
        self._build([matrices], dt=dt, delay=delay, pade=pade, names=names, parameters=parameters)

    @classmethod
    def from_vertices(
        cls,
        vertices: Sequence[Any],
        nmeas: int | Sequence[str] | None = None,
        ncon: int | Sequence[str] | None = None,
        *,
        hull: bool = True,
        **options: Any,
    ) -> Self:
        """The polytope between several models or, with ``hull=False``, just those models.

        The polytope is that of the matrices, so the models must share their state coordinates.
        Transfer functions are put in companion form.

        Parameters
        ----------
        vertices : list
            python-control systems, ``(A, B, C, D)`` tuples with inputs ``[w, u]`` and outputs
            ``[z, y]``, or dicts of the matrices that `Plant` takes.
        nmeas, ncon : int or list of str, optional
            How many of the last outputs are `y` and of the last inputs are `u`, or their names.
            All of them by default.
        **options
            `dt`, `delay`, `pade`, `names` and `parameters`, as for `Plant`.
        """
        options = table(options, "the plant's options", _OPTIONS)
        models, found = python_control.read_vertices(vertices, nmeas, ncon, options.pop("dt", None))
        plant = cls.__new__(cls)
        found["parameters"] += options.pop("parameters", ())
        plant._build(models, hull=flag(hull, "hull"), **{**found, **options})
        return plant

    @classmethod
    def from_system(
        cls,
        system: Any,
        nmeas: int | Sequence[str] | None = None,
        ncon: int | Sequence[str] | None = None,
        **options: Any,
    ) -> Self:
        """One python-control system or ``(A, B, C, D)`` tuple; see `from_vertices`."""
        return cls.from_vertices([system], nmeas, ncon, **options)

    @classmethod
    def from_transfer_function(cls, num: Any, den: Any, **options: Any) -> Self:
        """The plant ``y = num/den u``, from coefficients by descending powers.

        For several inputs or outputs, ``num[i][j]`` and ``den[i][j]`` lead from input j to output
        i; a single `den` serves them all. `options` are as for `from_vertices`.

        Examples
        --------
        >>> gain, lag = Parameter("gain", 0.8, 1.2), Parameter("lag", 4, 6)
        >>> Plant.from_transfer_function([gain], [lag, 1], delay=1.0).sizes["x"]
        1
        """
        return cls.from_vertices([{"num": num, "den": den}], **options)

    def _build(
        self,
        models: Sequence[Mapping[str, Any]],
        *,
        hull: bool = True,
        dt: Any = 0,
        delay: Any = None,
        pade: Any = _DEFAULT_PADE,
        names: Any = None,
        parameters: Iterable[Parameter] = (),
    ) -> None:
        self.dt = sample_time(dt)
        self.hull = hull or len(models) == 1
        self.parameters = _distinct([*parameters, *parameters_in([models, delay])])
        symbols = {
            parameter.name: Rational.term(parameter.lower)
            if parameter.lower == parameter.upper
            else Rational.term(1, parameter.name)
            for parameter in self.parameters
        }
        self.sources, self.models, self.sizes, self.padded = read_models(
            models, symbols, self.hull, bool(self.dt)
        )
        self.pade = whole(pade, "plant.pade", 1, 10)
        self.delay = self._read_delay(delay)
        self.delays = tuple(formula(entry, "plant.delay", symbols) for entry in self.delay)
        self.names = self._read_names({} if names is None else names)
        self._check()

    def _read_delay(self, delay: Any) -> tuple[Any, ...]:
        if delay is None:
            return ()
        entries = entries_of(delay, "plant.delay").ravel().tolist()
        if all(entry == 0 for entry in entries):
            return ()
        if self.dt:
            raise InputError(
                "plant.delay needs continuous time. Add a delay of whole samples as states, or as "
                "trailing zeros of den."
            )
        if len(entries) not in (1, self.sizes["u"]):
            raise InputError(
                f"plant.delay has {len(entries)} entries. Give one, or one for each of the "
                f"{self.sizes['u']} inputs."
            )
        return tuple(entries * (self.sizes["u"] // len(entries)))

    def _read_names(self, names: Any) -> dict[str, tuple[str, ...]]:
        given = table(names, "plant.names", list("uywz"))
        result = {}
        for signal in "uywz":
            size = self.sizes[signal]
            labels = listed(given.get(signal, [f"{signal}[{index}]" for index in range(size)]))
            if not all(isinstance(label, str) for label in labels) or not (
                len(labels) == len(set(labels)) == size
            ):
                raise InputError(
                    f"plant.names.{signal} is {shown(labels)}. Give {size} different names."
                )
            result[signal] = tuple(labels)
        return result

    def _check(self) -> None:
        if not self.sizes["u"] or not self.sizes["y"]:
            raise InputError("plant.B and plant.C need at least one control and one measurement.")
        if not self.sizes["x"] and not any(self.delays):
            raise InputError("The plant has no states. Give it at least one pole or a delay.")
        if len(self.models) > 1 and self.uncertainty().ranges:
            raise InputError("plant.vertices cannot be combined with parameters. Use one of them.")
        if len({"Cd" in model for model in self.models}) > 1:
            raise InputError("plant.Cd is given for some vertices only. Give it for all or none.")
        nominal = {entry.name: entry.nominal for entry in self.uncertainty().ranges}
        for delay in self.delays:
            try:
                self.uncertainty().refuse_zeros([delay.numerator] if delay else [])
            except InputError:
                raise InputError(
                    "plant.delay can be zero. Start its range a little above."
                ) from None
        self.uncertainty().refuse_zeros(self.denominators())
        for delay in self.delays:
            if delay and delay.numerator(nominal) * product(delay.denominator)(nominal) < 0:
                raise InputError("plant.delay is negative. Give a delay of zero or more.")

    @property
    def period(self) -> float:
        """The sample time as a number: 0 in continuous time, and 1 where none is given."""
        return float(self.dt)

    @property
    def is_transfer_function(self) -> bool:
        return "num" in self.sources[0]

    def denominators(self) -> set[Polynomial]:
        """Everything that the model divides by. Padé approximations divide by their delay."""
        entries = [
            entry
            for model in self.models
            for matrix in model.values()
            for entry in matrix.formulas.values()
        ]
        entries += [*self.delays, *(Rational.term(1) / delay for delay in self.delays if delay)]
        return {factor for entry in entries for factor in entry.denominator}

    def uncertainty(self) -> UncertainSet:
        ranges = tuple(
            Range(each.name, Fraction(each.lower), Fraction(each.upper), Fraction(each.nominal))
            for each in self.parameters
            if each.lower < each.upper
        )
        return UncertainSet(ranges, len(self.models), self.hull)

    def __repr__(self) -> str:
        counts = (("x", "state"), ("u", "control"), ("y", "measurement"))
        words = ["discrete" if self.dt else "continuous"]
        words += [f"{self.sizes[s]} {word}{'s' * (self.sizes[s] != 1)}" for s, word in counts]
        words += [f"{p.name} in [{p.lower:g}, {p.upper:g}]" for p in self.parameters]
        if len(self.models) > 1:
            words.append(f"{len(self.models)} {'vertices' if self.hull else 'models'}")
        return f"Plant({', '.join(words)})"


def sample_time(dt: Any) -> float | bool:
    """0, True or a period, as python-control has it."""
    if isinstance(dt, bool | np.bool_) or str(dt).strip().lower() in ("true", "false"):
        return True if flag(dt, "plant.dt") else 0
    return 0 if dt is None else positive(dt, "plant.dt", zero=True) or 0


def _distinct(parameters: Iterable[Parameter]) -> tuple[Parameter, ...]:
    by_name: dict[str, Parameter] = {}
    for parameter in parameters:
        if not isinstance(parameter, Parameter):
            raise InputError(
                f"parameters holds {shown(parameter)}. Give certune.Parameter objects."
            )
        first = by_name.setdefault(parameter.name, parameter)
        if any(getattr(first, end) != getattr(parameter, end) for end in ("lower", "upper")):
            raise InputError(f"Two different parameters are named {parameter.name}. Rename one.")
    uncertain = sum(parameter.lower < parameter.upper for parameter in by_name.values())
    advice = "A box has 2^n corners: fix the parameters that matter least, or list vertices."
    limits.within_limit(uncertain, limits.PARAMETERS, "uncertain parameters", advice)
    return tuple(by_name.values())
