"""Where the search starts."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from certune.equations.blocks.wiring import CompanionWiring, PIDWiring, Wiring
from certune.equations.controllers import BlockController, PIDController, Tuning
from certune.model.blocks.state_space import Gain
from certune.model.problem import Problem
from certune.model.uncertainty.parameter import Tunable
from certune.numerics.arrays import Mask, Matrix
from certune.search.descent import Candidate, resumed
from certune.search.frequency_terms import FrequencyTerm
from certune.search.lqg_start import lqg_gain
from certune.search.sampled import SampledProblem
from certune.search.sizes import order_of
from certune.search.space import Space

_WEAKER = 1, -1, 0.1, -0.1, 0.01, -0.01


def start(
    problem: Problem, sampled: SampledProblem, index: int, random: np.random.Generator
) -> Candidate:
    """The user's start, one with hardly any feedback, an LQG design, then random ones."""
    space = sampled.space
    strength = 1e-3 if index == 1 else 10 ** random.uniform(-1.5, 1.0)
    crossover = int(random.integers(len(space.speeds)))
    gain, sizes = _random_gain(problem, space, random, strength, crossover)
    given = given_start(problem) if index == 0 else Tuning({}, {})
    # Goals over frequency need a design as a start far more often than plain norms do.
    wanted = index == 2 or (
        index % 2 == 0 and any(isinstance(t, FrequencyTerm) for t in sampled.terms)
    )
    designed = lqg_gain(sampled, gain, random) if wanted and not given.blocks else None
    gain = gain if designed is None else designed
    boldness = 0.1 if given.blocks or given.tunable or designed is not None else None
    if isinstance(problem.structure, Gain) and (within := problem.structure.within):
        gain = within.sample(1, int(random.integers(2**32)))[0]
        sizes = np.sqrt(np.outer(np.linalg.inv(within.Z).diagonal(), within.R.diagonal()))
    else:  # bold first steps reach other basins
        sizes = sizes * (boldness or 10 ** random.uniform(-0.5, 1.0))
    whole = space.whole
    for name, controller in given.blocks.items():
        wiring = whole.blocks[name]
        gain[whole.places[name]] = wiring.gain(_with_filter(controller, wiring, space))
    drawn = zip(whole.tunables, gain[whole.numbers], strict=True)
    gain[whole.numbers] = [given.tunable.get(name, value) for name, value in drawn]
    sizes[whole.numbers] = (boldness or 0.5) * np.where(gain[whole.numbers], gain[whole.numbers], 1)
    candidate = Candidate(*space.start(gain, sizes), softness=0.1 * (index % 2))
    if boldness:
        return resumed(sampled, candidate)
    if sampled.is_large:  # most large plants are stable, and so is a weak loop
        for factor in _WEAKER:
            weaker = Candidate(*space.start(_weakened(space, gain, factor), abs(factor) * sizes))
            if (weaker := resumed(sampled, weaker)).is_stable:
                return weaker
    return candidate


def scaled(
    problem: Problem, sampled: SampledProblem, factors: Sequence[float], random: np.random.Generator
) -> list[Candidate]:
    """For each factor a random gain, and first steps, of that many times the natural sizes.

    The sizes are for crossovers that are spread evenly over the band, as a few draws would not be.
    """
    space, starts = sampled.space, []
    crossovers = np.linspace(len(space.speeds) - 1, 0, len(factors), endpoint=False)
    for factor, crossover in zip(factors, crossovers, strict=True):
        gain, sizes = _random_gain(problem, space, random, factor, round(crossover))
        starts.append(resumed(sampled, Candidate(*space.start(gain, factor * sizes))))
    return starts


def nearby(sampled: SampledProblem, leader: Candidate, random: np.random.Generator) -> Candidate:
    """The leader changed by about its own size, or by less if that is unstable."""
    point, spread = leader.point, random.choice([0.5, 1.5])
    factors = np.exp(random.normal(0.5, 1.0) + random.normal(0, spread, len(point)))
    change = point * (np.where(random.random(len(point)) < spread / 4, -factors, factors) - 1)
    for share in (1, 0.4, 0.15, 0.05):
        candidate = resumed(
            sampled, Candidate(point + share * change, 0.3 * np.abs(point) + 1e-3 * leader.sizes)
        )
        if candidate.is_stable or (random.random() < 0.35 and not sampled.is_large):
            break
    return candidate


def _weakened(space: Space, gain: Matrix, factor: float) -> Matrix:
    """With every block's output scaled by the factor."""
    gain = gain.copy()
    for name, wiring in space.whole.blocks.items():
        own = gain[space.whole.places[name]]
        own[
            : len(own) - wiring.tuned_filters if isinstance(wiring, PIDWiring) else wiring.controls
        ] *= factor
    return gain


def given_start(problem: Problem) -> Tuning:
    """What the user gave as a start, which in a diagram may be a part of what is tuned."""
    diagram = problem.diagram
    if problem.initial is not None:
        return diagram.tuning(problem.initial)
    blocks = {block.name: block.initial for block in diagram.tunable_blocks if block.initial}
    return Tuning(blocks, {t.name: t.start for t in diagram.tunables if t.start is not None})


def _with_filter(initial: BlockController, wiring: Wiring, space: Space) -> BlockController:
    tuned = isinstance(wiring, PIDWiring) and wiring.tuned_filters
    if isinstance(initial, PIDController) and tuned and not initial.filter:
        return replace(initial, filter=0.01 * (space.period or 1) / space.speeds[-1])
    return initial


def _random_gain(
    problem: Problem, space: Space, random: np.random.Generator, strength: float, crossover: int
) -> tuple[Matrix, Matrix]:
    """A gain whose own poles are stable, and the natural size of each of its entries for a
    crossover at that one of the speeds."""
    whole = space.whole
    poles = {
        name: space.speeds[crossover] * 10 ** random.normal(0.3, 0.8, order_of(wiring))
        for name, wiring in whole.blocks.items()
    }
    poles = {name: np.minimum(each, 1.0) if space.period else each for name, each in poles.items()}
    sizes = space.sizes.typical(crossover, poles)
    gain = sizes * random.normal(size=sizes.shape)
    for name, wiring in whole.blocks.items():
        place = whole.places[name]
        _shape_block(
            gain[place],
            sizes[place],
            space.mask[place],
            wiring,
            poles[name],
            space.period,
            strength,
            random,
        )
    tunables = zip(problem.diagram.tunables, sizes[whole.numbers], strict=True)
    gain[whole.numbers] = [_random_number(each, size, random) for each, size in tunables]
    # A draw on the wrong side of a limit at zero is as good on the other side.
    entries = space.entries(gain)
    mirrored = ((entries < space.lower) & (space.lower >= 0)) | (
        (entries > space.upper) & (space.upper <= 0)
    )
    gain[space.free] = np.where(
        mirrored, np.abs(entries) * np.where(space.lower >= 0, 1, -1), entries
    )[space.slots]
    return gain, sizes


def _shape_block(
    gain: Matrix,
    sizes: Matrix,
    mask: Mask,
    wiring: Wiring,
    poles: Matrix,
    period: float,
    strength: float,
    random: np.random.Generator,
) -> None:
    """Scale a block's random gain by `strength` and give it stable poles, in place."""
    gain[: wiring.controls] *= strength
    if isinstance(wiring, PIDWiring):
        gain[wiring.controls :] *= strength
        for entry in range(-wiring.tuned_filters, 0):
            gain[entry, entry] = sizes[entry, entry]
    elif isinstance(wiring, CompanionWiring):
        gain[1] = -np.poly(1 / (1 + poles) if period else -poles)[::-1][: wiring.shape[1]]
    elif order := len(poles):
        coupling = random.normal(size=(order, order)) * random.random()
        dynamics = (coupling - coupling.T - np.eye(order)) * (sizes * mask)[-order:, -order:]
        gain[-order:, -order:] = np.linalg.inv(np.eye(order) - dynamics) if period else dynamics


def _random_number(tunable: Tunable, size: float, random: np.random.Generator) -> float:
    """Near its natural size, and mostly of the plausible sign; or else anywhere in its range."""
    value = size * 10 ** random.normal(0, 0.6) * (-1 if random.random() < 0.2 else 1)
    lower, upper, share = tunable.lower, tunable.upper, random.random()
    if math.isinf(upper - lower) or (lower < value < upper and random.random() < 0.5):
        return float(value)
    return float(
        lower * (upper / lower) ** share if lower * upper > 0 else lower + share * (upper - lower)
    )
