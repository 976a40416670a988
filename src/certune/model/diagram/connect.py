"""Make a diagram from blocks as users give them, and check it."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace

from certune import limits
from certune.algebra.polynomial import ONE, ZERO, Rational
from certune.equations.interconnection import DiagramBlock, Sum
from certune.errors import InputError
from certune.model.blocks.controller import read_controller
from certune.model.blocks.filters import Filter
from certune.model.blocks.pid import PID, PID2, tunable_name
from certune.model.blocks.state_space import Gain
from certune.model.blocks.structure import Structure
from certune.model.diagram.blocks import FixedBlock, TunableBlock, UncertainBlock
from certune.model.diagram.diagram import Diagram
from certune.model.diagram.expansion import filter_plant, with_error_block
from certune.model.diagram.sums import read_sum, scalar_texts
from certune.model.inputs import listed, located, shown
from certune.model.matrices import formulas_in, parameters_in
from certune.model.plant.plant import Plant, Ports, sample_time
from certune.model.plant.python_control import adapted, common_sample_time, time_base_of
from certune.model.plant.time_units import common_time_unit
from certune.model.signal_names import permutation
from certune.model.uncertainty.dynamic import Uncertain
from certune.model.uncertainty.parameter import Parameter, Tunable
from certune.model.uncertainty.ranges import distinct, symbols_of


@dataclass(frozen=True, eq=False)
class Block:
    """One block of a diagram, with the signals that it reads and those that it makes.

    Parameters
    ----------
    system : object
        What is fixed: an expression in `s`, a number, a matrix of those, a python-control system or
        a `Plant`. What is tuned: a structure, such as ``PID()``, or a filter, such as ``Notch()``.
        Or `Uncertain` dynamics.
    inputs : str or list of str
        Signals, or weighted sums of them such as ``"r - y"``.
    outputs : str or list of str
        New signals. One name y, for a system with several outputs, makes y[0], y[1] and so on.
    name : str, optional
        The first output's name by default.
    initial : object, optional
        For a structure: where `design` starts, and what `analyze` takes by default.

    Examples
    --------
    >>> import certune
    >>> certune.Block(certune.PID("pi"), "r - y", "u", name="control").name
    'control'
    """

    system: object
    inputs: str | Sequence[str]
    outputs: str | Sequence[str]
    _: KW_ONLY
    name: str | None = None
    initial: object = None


def connect(
    blocks: Sequence[Block] | Mapping[str, Block],
    inputs: str | Sequence[str] = (),
    signals: Mapping[str, str] | None = None,
    *,
    dt: float | bool | None = None,
    parameters: Iterable[Parameter | Tunable] = (),
) -> Diagram:
    """Join blocks by the names of their signals.

    Parameters
    ----------
    blocks : list of Block, or dict of them by name
        A python-control system is a block too, with its own name and those of its signals.
    inputs : str or list of str
        The external signals.
    signals : dict, optional
        More signals, each a weighted sum of others, as in ``{"e": "r - y"}``.
    dt : float or True, optional
        The sample time. By default that of the blocks, or continuous time.
    parameters : iterable of Parameter and Tunable
        Needed only for those that appear in text alone.

    Returns
    -------
    Diagram
        It takes the place of a plant and a structure in `design`, `analyze` and `margin`.

    Examples
    --------
    >>> import certune
    >>> s, Block = certune.s, certune.Block
    >>> process = Block(2 / (s + 1) ** 2, "u", "y", name="process")
    >>> loop = certune.connect([process, Block(certune.PID("pi"), "r - y", "u", name="pi")], "r")
    >>> result = certune.design(loop, minimize=certune.LoopShape(shape=1 / s, at="y"))
    >>> result.status, list(result.blocks)
    ('proved', ['pi'])
    """
    named, signals = _by_name(blocks), {} if signals is None else signals
    if not isinstance(signals, Mapping):
        raise InputError('diagram.signals must be a table, with lines like e = "r - y".')
    dt, declared = _time_base(named, dt), list(parameters)
    named = {name: _with_model(name, block, dt, declared) for name, block in named.items()}
    named, added = _expanded(named)
    signals = added | dict(signals)
    plants = {f"blocks.{n}": b.system for n, b in named.items() if isinstance(b.system, Plant)}
    unit = common_time_unit((key, plant.time_unit) for key, plant in plants.items())
    files = {path: digest for plant in plants.values() for path, digest in plant.files.items()}
    for name, block in named.items():
        system = block.system
        declared += [*system.parameters, *system.tunables] if isinstance(system, Plant) else []
        own = _setpoint_tunables(name, system) if isinstance(system, PID2) else []
        declared += [each for each in own if each.name not in {d.name for d in declared}]
    uncertain, tunables = distinct(declared)
    symbols = symbols_of(uncertain + tunables)
    externals = _names(inputs, "diagram.inputs")
    owners = [(name, "diagram.inputs") for name in externals]
    owners += [(n, f"blocks.{name}") for name, block in named.items() for n in block.outputs]
    texts = _sum_texts(signals, [name for name, _ in owners])
    known = _each_once([*owners, *((name, "diagram.signals") for name in texts)], symbols)
    with located("diagram.signals"):
        sums = {name: read_sum(text, known, symbols) for name, text in texts.items()}
    made, written = [], {"": list(texts.values())}
    for name, block in named.items():
        with located(f"blocks.{name}.inputs"):
            written[name] = [t for each in listed(block.inputs) for t in scalar_texts(each, known)]
            read = tuple(read_sum(text, known, symbols) for text in written[name])
        with located(f"blocks.{name}", instead_of="controller"):
            made.append(
                _connected(
                    name, block, read, written[name], Ports({}, dt, unit, uncertain), symbols
                )
            )
    diagram = Diagram(tuple(made), externals, sums, dt, uncertain, tunables, written, unit, files)
    _check(diagram)
    return diagram


def _by_name(blocks: object) -> dict[str, Block]:
    given = blocks.items() if isinstance(blocks, Mapping) else ((None, b) for b in listed(blocks))
    named: dict[str, Block] = {}
    for name, block in given:
        if hasattr(block, "input_labels"):
            block = Block(block, block.input_labels, block.output_labels, name=block.name)
        if not isinstance(block, Block):
            raise InputError(f"blocks holds {shown(block)}. Give certune.Block objects.")
        outputs = _names(block.outputs, f"blocks.{name or block.name or '…'}.outputs")
        name = str(name or block.name or next(iter(outputs), ""))
        if not outputs or not listed(block.inputs):
            raise InputError(f"blocks.{name} needs at least one input and one output.")
        if name in named:
            raise InputError(f"Two blocks are named {name}. Rename one.")
        named[name] = replace(block, outputs=outputs)
    if not named:
        raise InputError("The diagram has no blocks. Add some.")
    limits.within_limit(len(named), limits.BLOCKS, "blocks", "Merge some.")
    return named


def _names(given: object, key: str) -> tuple[str, ...]:
    names = listed(given)
    if not all(
        isinstance(name, str)
        and name.strip()
        and not set(name) & set("+*/")
        and " -" not in f" {name}"
        for name in names
    ):
        raise InputError(f"{key} is {shown(given)}. Give plain names of signals, in quotes.")
    return tuple(name.strip() for name in names)


def _time_base(blocks: Mapping[str, Block], dt: float | bool | None) -> float | bool:
    found, owner = None if dt is None else sample_time(dt), "The diagram"
    for name, block in blocks.items():
        periods = [period for each in formulas_in(block.system) for period in each.periods]
        for period in [*periods, getattr(adapted(block.system), "dt", None)]:
            common = common_sample_time(found, period, f"{owner} and blocks.{name}")
            found, owner = common, f"blocks.{name}" if found is None else owner
    if found is None and all(
        getattr(adapted(b.system), "dt", 0) is None or isinstance(b.system, Structure)
        for b in blocks.values()
    ):
        found = next(filter(None, (time_base_of(b.initial) for b in blocks.values())), None)
    return sample_time(found)


def _with_model(name: str, block: Block, dt: float | bool, declared: Sequence[object]) -> Block:
    """A fixed block with its system as a `Plant`, and with a name for each of its outputs."""
    system = block.system
    if block.initial is not None and not isinstance(system, Structure | Filter):
        raise InputError(f"blocks.{name} is not tunable, so it takes no initial. Remove it.")
    if isinstance(system, Structure | Filter | Uncertain):
        return block
    if not isinstance(system, Plant):
        model = (
            system
            if isinstance(system, tuple | dict) or hasattr(system, "dt")
            else {"transfer": system}
        )
        with located(f"blocks.{name}", instead_of="plant"):
            system = Plant.from_system(model, dt=dt, parameters=[*declared, *parameters_in(system)])
    if "Cd" in system.models[0]:
        raise InputError(
            f"blocks.{name}: Cd is for a problem with a plant. In a diagram, feed the derivative "
            "its own signal."
        )
    size, outputs = system.sizes["z"] + system.sizes["y"], tuple(block.outputs)
    if len(outputs) == 1 < size:
        outputs = tuple(f"{outputs[0]}[{index}]" for index in range(size))
    inputs = _by_own_names(listed(block.inputs), system.names["w"] + system.names["u"])
    outputs = _by_own_names(outputs, system.names["z"] + system.names["y"])
    return replace(block, system=system, inputs=inputs, outputs=outputs)


def _expanded(named: Mapping[str, Block]) -> tuple[dict[str, Block], dict[str, str]]:
    """With each filter as its expression, and each plant's Δ as a block; and the sums for those."""
    plants = [block.system for block in named.values() if isinstance(block.system, Plant)]
    found: dict[str, Block] = {}
    sums: dict[str, str] = {}
    for name, block in named.items():
        found[name], system = block, block.system
        with located(f"blocks.{name}"):
            if isinstance(system, Filter):
                plant = filter_plant(name, system, block.initial, plants)
                found[name] = replace(block, system=plant, initial=None)
            elif isinstance(system, Plant) and system.dynamic:
                parts, own = with_error_block(name, system, listed(block.inputs), block.outputs)
                if f"{name}_error" in named:
                    raise InputError(f"its uncertainty is the block {name}_error. Rename that one.")
                found |= {key: Block(*part) for key, part in parts.items()}
                sums |= own
    return found, sums


def _by_own_names(signals: Sequence[str], own: Sequence[str]) -> tuple[str, ...]:
    """Signals that have the model's own names are joined to those, in whatever order."""
    order = all(isinstance(signal, str) for signal in signals) and permutation(signals, own)
    return tuple(signals[index] for index in order or range(len(signals)))


def _setpoint_tunables(name: str, structure: PID2) -> list[Tunable]:
    bounds = structure.bounds or {}
    with located(f"blocks.{name}"):
        return [
            Tunable(tunable_name(name, w), *bounds.get(w, ()))
            for w in "bc"
            if w in structure.tuned()
        ]


def _sum_texts(signals: Mapping[str, str], others: list[str]) -> dict[str, str]:
    """A sum of vectors is a vector, which the sums after it may use."""
    texts: dict[str, str] = {}
    for name, text in zip(_names(list(signals), "diagram.signals"), signals.values(), strict=True):
        with located(f"diagram.signals.{name}"):
            entries = scalar_texts(text, [*others, *texts])
        texts |= {name if len(entries) == 1 else f"{name}[{i}]": e for i, e in enumerate(entries)}
    return texts


def _each_once(owners: Sequence[tuple[str, str]], symbols: Mapping[str, Rational]) -> list[str]:
    for name, count in Counter(name for name, _ in owners).items():
        places = [owner for each, owner in owners if each == name] if count > 1 else []
        if places:
            raise InputError(
                f"The signal {name} is defined twice, in {' and in '.join(places)}. Rename one."
            )
        if name in symbols:
            raise InputError(f"{name} is both a signal and a parameter. Rename one.")
    return [name for name, _ in owners]


def _connected(
    name: str,
    block: Block,
    inputs: tuple[Sum, ...],
    texts: Sequence[str],
    shared: Ports,
    symbols: Mapping[str, Rational],
) -> DiagramBlock:
    system, outputs, dt = block.system, tuple(block.outputs), shared.dt
    if isinstance(system, Uncertain):
        if system.at:
            raise InputError(
                "at is for a plant's uncertainty; here the signals say where. Remove it."
            )
        return UncertainBlock.of(name, system, inputs, outputs, dt, symbols)
    if isinstance(system, Plant):
        sizes = system.sizes["w"] + system.sizes["u"], system.sizes["z"] + system.sizes["y"]
        for side, size, count in zip(
            ("inputs", "outputs"), sizes, map(len, (inputs, outputs)), strict=True
        ):
            if size != count:
                raise InputError(
                    f"its model has {size} {side}, but {count} are listed. Make them agree."
                )
        return FixedBlock(name, system, inputs, outputs)
    assert isinstance(system, Structure)  # anything else has become a plant
    if isinstance(system, Gain) and system.within:
        raise InputError("controller.within is for a problem with a plant. Use bounds.")
    if system.sign is not None:
        raise InputError('controller.sign is not for a block. Put the sign in its inputs: "-y".')
    if isinstance(system, PID2):
        if len(inputs) % 2 or 2 * len(outputs) < len(inputs):
            raise InputError(
                "it needs setpoints, then as many measurements, and an output for each."
            )
        inputs = with_setpoints(inputs, setpoint_weights(name, system))
        texts = texts[len(texts) // 2 :]
    ports = system.ports(shared._replace(names={"u": outputs, "y": tuple(texts)}))
    system.on(ports)
    initial = None
    if block.initial is not None:
        lag = system.filter if isinstance(system, PID) else None
        initial = read_controller(block.initial, ports, "controller.initial", 1, lag)
        if reason := system.on(ports).departure(initial) or (initial.sign < 0 and "it has sign -1"):
            raise InputError(f"controller.initial does not fit: {reason}. Change one of the two.")
    return TunableBlock(name, inputs, outputs, system, ports, initial=initial)


def setpoint_weights(name: str, pid: PID2) -> tuple[Rational, Rational]:
    """b and c, as numbers or as the names of tunable ones."""
    b, c = (
        Rational.term(1, tunable_name(name, w))
        if w in pid.tuned()
        else Rational.term(getattr(pid, w) or 0)
        for w in "bc"
    )
    return b, c


def with_setpoints(inputs: Sequence[Sum], weights: tuple[Rational, Rational]) -> tuple[Sum, ...]:
    """b r − y, r − y and c r − y, from r and y."""
    half = len(inputs) // 2
    return tuple(
        {n: entry for n in (*r, *y) if (entry := weight * r.get(n, ZERO) - y.get(n, ZERO))}
        for weight in (weights[0], ONE, weights[1])
        for r, y in zip(inputs[:half], inputs[half:], strict=True)
    )


def _check(diagram: Diagram) -> None:
    several = [block.name for block in diagram.fixed_blocks if len(block.plant.models) > 1]
    if len(several) > 1:
        raise InputError(
            f"blocks.{several[0]} and blocks.{several[1]} both have vertices. Merge them into one "
            "block, or give one of them parameters."
        )
    diagram.uncertainty().refuse_zeros(diagram.denominators())
