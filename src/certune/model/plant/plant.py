"""The uncertain plant."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self, cast

import numpy as np

from certune.algebra.enclosure import functions_in
from certune.algebra.polynomial import Polynomial, Rational, product
from certune.equations.plant import MATRICES, ExactPlant
from certune.equations.sets import UncertainSet
from certune.errors import InputError
from certune.model.arguments import MatrixLike
from certune.model.formula import Symbol
from certune.model.inputs import Table, flag, listed, positive, shown, table, whole
from certune.model.matrices import entries_of, formula, parameters_in
from certune.model.plant import python_control
from certune.model.plant.identified import Identified
from certune.model.plant.models import read_models, with_delay
from certune.model.plant.time_units import common_time_unit, time_symbol
from certune.model.uncertainty.dynamic import Uncertain, read_uncertainty
from certune.model.uncertainty.parameter import Parameter
from certune.model.uncertainty.ranges import distinct, set_of, symbols_of

DEFAULT_PADE = 3
OPTIONS = (
    "dt", "time_unit", "delay", "internal_delays", "pade", "uncertainty", "minimal", "names",
)  # fmt: skip


class Ports(NamedTuple):
    """What a controller is connected to: the names of its controls "u" and measurements "y"."""

    names: Mapping[str, tuple[str, ...]]
    dt: float | bool
    time_unit: str | None = None
    parameters: tuple[Parameter, ...] = ()  # on the measured ones, it may be scheduled

    @property
    def sizes(self) -> dict[str, int]:
        return {signal: len(names) for signal, names in self.names.items()}

    @property
    def period(self) -> float:
        return float(self.dt)


class Plant(ExactPlant):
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
        The matrices of the equations above.
    Cd : array_like, optional
        An ideal derivative acts on ``Cd x`` instead of ``C x``.
    dt : float or True
        0 for continuous time, the sample time, or True for discrete time with none given.
    time_unit : str, optional
        Such as "minutes": the unit of every time in the problem. It labels results, and keeps
        models and controllers in other units out. Nothing is converted.
    delay : float, formula or list of them, optional
        The delay of every input in `u`, or of each.
    internal_delays : list of float or formula, optional
        With k of them, the last k outputs come back to the last k inputs, each after its delay.
    pade : int
        The order of the Padé approximation, where one stands in for a delay.
    uncertainty : Uncertain or list of them, optional
        Unmodelled dynamics, each with its `at`.
    names : dict, optional
        Lists of signal names under the keys "u", "y", "w" and "z".
    parameters : iterable of Parameter
        Needed only for entries that are written as text.

    Examples
    --------
    >>> import certune
    >>> k = certune.Parameter("k", 0.5, 2.0)
    >>> certune.Plant([[0, 1], [-k, -0.1]], [[0], [1]], [[1, 0]])
    Plant(continuous, 2 states, 1 control, 1 measurement, k in [0.5, 2])
    """

    def __init__(
        self,
        A: MatrixLike,
        B: MatrixLike,
        C: MatrixLike,
        D: MatrixLike | None = None,
        *,
        Bw: MatrixLike | None = None,
        Cz: MatrixLike | None = None,
        Dzw: MatrixLike | None = None,
        Dzu: MatrixLike | None = None,
        Dyw: MatrixLike | None = None,
        E: MatrixLike | None = None,
        Cd: MatrixLike | None = None,
        dt: float | bool = 0,
        time_unit: str | None = None,
        delay: MatrixLike | None = None,
        internal_delays: Sequence[object] = (),
        pade: int = DEFAULT_PADE,
        uncertainty: Uncertain | Sequence[Uncertain] = (),
        names: Mapping[str, Sequence[str]] | None = None,
        parameters: Iterable[Parameter] = (),
    ) -> None:
        given = zip(MATRICES, (A, B, C, Bw, Cz, Dzw, Dzu, Dyw, D, E, Cd), strict=True)
        matrices = {key: matrix for key, matrix in given if matrix is not None}
        self._build(
            [matrices], dt=dt, delay=delay, internal_delays=internal_delays, pade=pade,
            uncertainty=uncertainty, names=names, parameters=parameters, time_unit=time_unit,
        )  # fmt: skip

    @classmethod
    def from_vertices(
        cls,
        vertices: Sequence[object],
        nmeas: int | Sequence[str] | None = None,
        ncon: int | Sequence[str] | None = None,
        *,
        hull: bool = True,
        **options: object,
    ) -> Self:
        """The polytope between several models or, with ``hull=False``, just those models.

        The polytope is that of the matrices, so the models must share their state coordinates.
        Transfer functions are put in companion form.

        Parameters
        ----------
        vertices : list
            python-control systems, expressions in `s`, ``(A, B, C, D)`` tuples with inputs
            ``[w, u]`` and outputs ``[z, y]``, dicts of the matrices that `Plant` takes, or plants.
        nmeas, ncon : int or list of str, optional
            How many of the last outputs are `y` and of the last inputs are `u`, or their names.
            All of them by default.
        hull : bool
            Whether the plants between the models are in the set too.
        **options
            `dt`, `delay`, `uncertainty` and the others, as for `Plant`.

        Returns
        -------
        Plant

        Examples
        --------
        >>> import certune
        >>> certune.Plant.from_vertices([([[-1]], [[1]], [[1]]), ([[-2]], [[1]], [[3]])])
        Plant(continuous, 1 state, 1 control, 1 measurement, 2 vertices)
        """
        options = table(options, "the plant's options", [*OPTIONS, "parameters"])
        plants = [each for each in listed(vertices) if isinstance(each, Plant)]
        if plants:
            if nmeas is not None or ncon is not None:
                raise InputError("A Plant has its own u and y. Leave nmeas and ncon out.")
            vertices, options = _unpacked(vertices, flag(hull, "hull"), options)
        models, found = python_control.read_vertices(vertices, nmeas, ncon, options.pop("dt", None))
        plant = cls.__new__(cls)
        found["parameters"] += options.pop("parameters", ())
        plant._build(models, hull=flag(hull, "hull"), **{**found, **options})
        plant.files = {path: digest for each in plants for path, digest in each.files.items()}
        return plant

    @classmethod
    def from_system(
        cls,
        system: object,
        nmeas: int | Sequence[str] | None = None,
        ncon: int | Sequence[str] | None = None,
        **options: object,
    ) -> Self:
        """The plant of one model.

        Parameters
        ----------
        system : object
            A python-control or scipy.signal system, an expression in `s`, or ``(A, B, C, D)``.
        nmeas, ncon, **options
            As for `from_vertices`.

        Returns
        -------
        Plant

        Examples
        --------
        >>> import certune
        >>> two_inputs = [[-1]], [[1, 2]], [[1]]
        >>> certune.Plant.from_system(two_inputs, ncon=1).names["w"]
        ('w[0]',)
        """
        return cls.from_vertices([system], nmeas, ncon, **cast(Table, options))

    @classmethod
    def from_transfer_function(cls, num: object, den: object, **options: object) -> Self:
        """The plant ``y = num/den u``.

        Parameters
        ----------
        num, den : array_like
            Coefficients by descending powers. For several inputs or outputs, ``num[i][j]`` and
            ``den[i][j]`` lead from input j to output i; a single `den` serves them all.
        **options
            As for `from_vertices`.

        Returns
        -------
        Plant

        Examples
        --------
        >>> import certune
        >>> gain = certune.Parameter("gain", 0.8, 1.2)
        >>> certune.Plant.from_transfer_function([gain], [5, 1], delay=1.0)
        Plant(continuous, 1 state, 1 control, 1 measurement, gain in [0.8, 1.2])
        """
        return cls.from_vertices([{"num": num, "den": den}], **cast(Table, options))

    def _build(
        self,
        models: Sequence[Mapping[str, object]],
        *,
        hull: bool = True,
        dt: object = 0,
        time_unit: object = None,
        delay: MatrixLike | None = None,
        internal_delays: object = (),
        pade: object = DEFAULT_PADE,
        uncertainty: object = (),
        minimal: object = True,
        names: object = None,
        parameters: Iterable[Symbol] = (),
    ) -> None:
        self.dt = sample_time(dt)
        self.time_unit = common_time_unit([("plant.time_unit", time_unit)])
        self.files: dict[Path, str] = {}  # that it was read from, each with its digest
        self.identified: Identified | None = None
        self.hull = hull or len(models) == 1
        self.minimal = flag(minimal, "plant.minimal")
        found = parameters_in([models, delay, internal_delays])
        self.parameters, self.tunables = distinct([*parameters, *found])
        symbols = symbols_of(self.parameters + self.tunables)
        key = "plant.internal_delays"
        self.internal_delays = tuple(entries_of(internal_delays, key).ravel().tolist())
        if self.dt and self.internal_delays:
            raise InputError(
                f"{key} needs continuous time. Add a delay of whole samples as states."
            )
        self.sources, self.models, self.sizes, self.orders, self.internal = read_models(
            models,
            symbols,
            hull=self.hull,
            discrete=bool(self.dt),
            internal=tuple(formula(entry, key, symbols) for entry in self.internal_delays),
            reduce=self.minimal,
        )
        self.is_transfer_function = "A" not in self.sources[0]
        self.pade = whole(pade, "plant.pade", 1, 10)
        self.delay = self._read_delay(delay)
        self.input_delays = tuple(formula(entry, "plant.delay", symbols) for entry in self.delay)
        self.dynamic = read_uncertainty(uncertainty)
        self.names = self._read_names({} if names is None else names)
        self._check()

    def _read_delay(self, delay: object) -> tuple[float | str, ...]:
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

    def _read_names(self, names: object) -> dict[str, tuple[str, ...]]:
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
        if len(self.models) > 1 and self.used & {each.name for each in self.parameters}:
            raise InputError("plant.vertices cannot be combined with parameters. Use one of them.")
        if len({"Cd" in model for model in self.models}) > 1:
            raise InputError("plant.Cd is given for some vertices only. Give it for all or none.")
        uncertain = self.uncertainty()
        known = {*uncertain.names, *functions_in(self.used)}
        uncertain.refuse_undefined(self.used)
        self.lengthened = ()
        for delay in (delay for delay in self.delays if delay.names <= known):
            uncertain.refuse_zeros(delay.denominator)
            self._check_delay(delay, uncertain)
        uncertain.refuse_zeros(self.denominators())

    def _check_delay(self, delay: Rational, uncertain: UncertainSet) -> None:
        """It is nowhere negative. One that can be zero is noted, with a longer one beside it."""
        ends = ("lower", "upper", "nominal")
        points = ({each.name: getattr(each, end) for each in uncertain.ranges} for end in ends)
        samples = [
            Fraction(delay.at({name: float(value) for name, value in at.items()}))
            if functions_in(delay.names)
            else delay.numerator(at) / product(delay.denominator)(at)
            for at in points
        ]
        longest = Rational.term(max(samples))
        if min(samples) > 0 and uncertain.keeps_sign(delay.numerator):
            return
        barely = delay + longest * Rational.term(2.0**-60)
        if min(samples) < 0 or not (barely and uncertain.keeps_sign(barely.numerator)):
            raise InputError(
                "plant.delay is negative, or can be. Give a delay of zero or more, as exp(-L*s)."
            )
        self.lengthened += ((delay, delay + longest * Rational.term(2.0**-10)),)

    @property
    def delay_can_vanish(self) -> bool:
        return bool(self.lengthened)

    @property
    def period(self) -> float:
        """The sample time as a number: 0 in continuous time, and 1 where none is given."""
        return float(self.dt)

    @property
    def ports(self) -> Ports:
        names = {signal: self.names[signal] for signal in "uy"}
        return Ports(names, self.dt, self.time_unit, self.parameters)

    @property
    def time_symbol(self) -> str:
        return time_symbol(self.time_unit, self.dt)

    @cached_property
    def used(self) -> set[str]:
        """The names that the model depends on."""
        return set().union(*(entry.names for entry in self._formulas()))

    def _formulas(self) -> list[Rational]:
        matrices = (matrix for model in self.models for matrix in model.values())
        return [*(entry for matrix in matrices for entry in matrix.formulas.values()), *self.delays]

    def denominators(self) -> set[Polynomial]:
        """What the model divides by, unless it is tuned. Padé filters divide by their delay."""
        entries = self._formulas() + [Rational.term(1) / self.for_pade(d) for d in self.delays]
        tuned = {each.name for each in self.tunables}
        return {f for entry in entries for f in entry.denominator if not f.names & tuned}

    def uncertainty(self) -> UncertainSet:
        return set_of(self.parameters, len(self.models), self.hull)

    def __repr__(self) -> str:
        counts = (("x", "state"), ("u", "control"), ("y", "measurement"))
        words = ["discrete" if self.dt else "continuous"]
        words += [f"{self.sizes[s]} {word}{'s' * (self.sizes[s] != 1)}" for s, word in counts]
        words += [f"{p.name} in [{p.lower:g}, {p.upper:g}]" for p in self.parameters]
        if len(self.models) > 1:
            words.append(f"{len(self.models)} {'vertices' if self.hull else 'models'}")
        return f"Plant({', '.join(words)})"


def as_plant(given: object, controller: object = None) -> Plant:
    """The plant of a system, or of a list of them. With no time base, it takes the controller's."""
    is_list = isinstance(given, list) and not python_control.is_transfer_matrix(given)
    systems = listed(given) if is_list else [given]
    is_open = all(getattr(python_control.adapted(each), "dt", 0) is None for each in systems)
    dt = python_control.time_base_of(controller) if is_open else None
    return Plant.from_vertices(systems, dt=dt)


def _unpacked(vertices: Sequence[object], hull: bool, given: Table) -> tuple[list[object], Table]:
    """The models of a list with plants in it, and the options that they must share."""
    plants = [each if isinstance(each, Plant) else as_plant(each) for each in vertices]
    if not hull and any(each.hull and len(each.models) > 1 for each in plants):
        raise InputError("A list of models cannot hold a polytope. Set hull = true.")
    first, dt = plants[0], given.get("dt")
    delays_differ = any(each.delay != first.delay for each in plants)
    for index, each in enumerate(plants):
        dt = python_control.common_sample_time(dt, each.dt, "The plant's models")
        if (each.internal_delays, repr(each.dynamic)) != (
            first.internal_delays,
            repr(first.dynamic),
        ):
            raise InputError(
                f"plant.vertices[{index}] differs from the first in its uncertainty or its "
                "internal delays, which a list of models shares. Give all the same."
            )
        for signal, names in each.names.items():
            if names != first.names[signal] and {*names} == {*first.names[signal]}:
                raise InputError(
                    f"plant.vertices[{index}] has the signals {signal} in another order than the "
                    "first. Give all the same order."
                )
    own: Table = {
        "delay": () if delays_differ else first.delay,
        "internal_delays": first.internal_delays,
        "uncertainty": first.dynamic,
    }
    for key in (key for key in own if key in given and (own[key] or delays_differ)):
        raise InputError(f"plant.{key} cannot be added to plants that have their own. Remove one.")
    units = [(f"plant.vertices[{at}]", each.time_unit) for at, each in enumerate(plants)]
    shared = {
        "dt": dt,
        "time_unit": common_time_unit([("plant.time_unit", given.get("time_unit")), *units]),
        "parameters": [
            *given.get("parameters", ()),
            *(symbol for each in plants for symbol in each.parameters + each.tunables),
        ],
    }
    own |= {"names": first.names, "pade": max(each.pade for each in plants)}
    models: list[object] = [
        with_delay(source, each.delay) if delays_differ and each.delay else dict(source)
        for each in plants
        for source in each.sources
    ]
    return models, own | {"minimal": all(each.minimal for each in plants)} | given | shared


def sample_time(dt: object) -> float | bool:
    """0, True or a period, as python-control has it."""
    if isinstance(dt, bool | np.bool_) or str(dt).strip().lower() in ("true", "false"):
        return True if flag(dt, "plant.dt") else 0
    return 0 if dt is None else positive(dt, "plant.dt", zero=True) or 0
