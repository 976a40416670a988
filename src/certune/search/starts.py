"""Where the search starts."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from certune.equations.blocks.wiring import CompanionWiring, PIDWiring, Wiring
from certune.equations.controllers import BlockController, PIDController, Tuning
from certune.model.blocks.state_space import Gain
from certune.model.problem import Problem
from certune.model.uncertainty.parameter import Tunable
from certune.numerics.arrays import Mask, Matrix
from certune.search.constants import (
    DISTINCT,
    FIRST_PENALTY,
    MULTIPLES,
    POPULATION,
    SCREENING_SECONDS,
    STRENGTHS,
)
from certune.search.descent import Candidate, resumed
from certune.search.loop_shaping import shaped_gains
from certune.search.lqg_start import lqg_gain
from certune.search.scenarios import Scenarios
from certune.search.sizes import order_of
from certune.search.space import Space
from certune.search.terms import Trial

_WEAKER = 1, -1, 0.1, -0.1, 0.01, -0.01


def screened(
    problem: Problem, scenarios: Scenarios, most: int, random: np.random.Generator
) -> list[Candidate]:
    """Stable starts of distinct sizes: the best of many on the nominal plant, and the largest.

    Most have a sound loop shape. The others are random, from very weak to very strong.
    """
    space, nominal = scenarios.space, Scenarios.of(problem, scenarios.space, [{}])
    if scenarios.within or not space.size:
        return []
    count = int(np.clip(SCREENING_SECONDS / (nominal.loops[0].cost * 5e-7), *POPULATION))
    strengths = np.logspace(*STRENGTHS, count // 6)
    drawn = [_random_gain(problem, space, random, each)[0] for each in strengths]
    shaped = shaped_gains(problem, space, nominal.loops[0], count - len(drawn), random)
    gains = np.concatenate([shaped, space.nearest(np.array(drawn))])
    with suppress(np.linalg.LinAlgError):
        gains, scores = _scored(nominal, gains)
        sizes = np.log(
            np.linalg.norm(space.entries(gains * _acting(space)) / scenarios.sizes, axis=1)
        )
        chosen: list[int] = []
        for index in scores.argsort()[: np.count_nonzero(scores < math.inf)].tolist():
            if np.all(np.abs(sizes[chosen] - sizes[index]) > math.log(DISTINCT)):
                chosen.append(index)
        largest = max(chosen, key=lambda index: sizes[index], default=None)
        chosen = [index for at, index in enumerate(chosen) if at < most - 1 or index == largest]
        starts = (space.start(gain, 0.3 * gain + _tiny(space, gain)) for gain in gains[chosen])
        return [resumed(scenarios, Candidate(*each)) for each in starts]
    return []


def _scored(nominal: Scenarios, gains: Matrix) -> tuple[Matrix, Matrix]:
    """The stable ones, each with its objective plus a penalty on its requirements."""
    instability = Trial(gains).close(nominal.loops[0]).instability
    trial = Trial(gains[instability < 0])
    if not nominal.terms or not len(trial.gain):
        return trial.gain, instability[instability < 0]
    objective, shortfall = (
        np.max([term.rough_values(trial) for term in terms], axis=0) if terms else None
        for terms in (nominal.objectives, nominal.constraints)
    )
    if objective is None or shortfall is None:
        return trial.gain, np.asarray(shortfall if objective is None else objective)
    return trial.gain, objective + FIRST_PENALTY * np.maximum(shortfall, 0)


def _tiny(space: Space, gain: Matrix) -> Matrix:
    """A first step for each entry of a gain that is zero."""
    typical = np.abs(space.sizes.typical(len(space.speeds) // 2))
    return np.asarray(1e-2 * typical * (gain == 0))


def start(
    problem: Problem, scenarios: Scenarios, index: int, random: np.random.Generator
) -> Candidate:
    """The user's start, one with hardly any feedback, an LQG design, then random ones."""
    space = scenarios.space
    strength = 1e-3 if index == 1 else 10 ** random.uniform(-1.5, 1.0)
    gain, sizes = _random_gain(problem, space, random, strength)
    given = given_start(problem) if index == 0 else Tuning({}, {})
    # These need a design as a start far more often than plain norms do.
    is_hard = problem.diagram.uncertain_blocks or any(problem.plant.delays)
    is_hard = is_hard or not all(term.measure.is_stacked for term in scenarios.terms)
    wanted = index == 2 or (index % 2 == 0 and is_hard)
    designed = lqg_gain(scenarios, gain, random) if wanted and not given.blocks else None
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
        return resumed(scenarios, candidate)
    if scenarios.is_large:  # most large plants are stable, and so is a weak loop
        for factor in _WEAKER:
            weak = np.where(_acting(space), factor * gain, gain)
            weaker = Candidate(*space.start(weak, abs(factor) * sizes))
            if (weaker := resumed(scenarios, weaker)).is_stable:
                return weaker
    return candidate


def nearby(scenarios: Scenarios, leader: Candidate, random: np.random.Generator) -> Candidate:
    """The leader changed by about its own size, or by less if that is unstable."""
    point, spread = leader.point, random.choice([0.5, 1.5])
    factors = np.exp(random.normal(0.5, 1.0) + random.normal(0, spread, len(point)))
    change = point * (np.where(random.random(len(point)) < spread / 4, -factors, factors) - 1)
    for share in (1, 0.4, 0.15, 0.05):
        moved = scenarios.space.clipped(point + share * change)
        candidate = resumed(scenarios, Candidate(moved, 0.3 * np.abs(point) + 1e-3 * leader.sizes))
        if candidate.is_stable or (random.random() < 0.35 and not scenarios.is_large):
            break
    return candidate


def stronger(scenarios: Scenarios, leader: Candidate) -> list[Candidate]:
    """A lower valley may lie at high gain, where random starts are seldom stable and a multiple
    of a good one often is. Requirements would bar the way there, and an energy grows with it."""
    if scenarios.constraints or scenarios.is_smooth:
        return []
    points = (scenarios.space.clipped(factor * leader.point) for factor in MULTIPLES)
    starts = [resumed(scenarios, Candidate(point, 0.3 * np.abs(point))) for point in points]
    return starts[:1] if starts[0].is_stable else starts


def _acting(space: Space) -> Mask:
    """The entries of the gain that scale the blocks' outputs, and the tunable numbers."""
    acting = np.zeros(space.mask.shape, bool)
    for name, wiring in space.whole.blocks.items():
        own = acting[space.whole.places[name]]
        is_pid = isinstance(wiring, PIDWiring)
        own[: len(own) - getattr(wiring, "tuned_filters", 0) if is_pid else wiring.controls] = True
    acting[space.whole.numbers] = not space.whole.blocks
    return acting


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
    problem: Problem, space: Space, random: np.random.Generator, strength: float
) -> tuple[Matrix, Matrix]:
    """A gain whose own poles are stable, and the natural size of each of its entries."""
    whole, crossover = space.whole, int(random.integers(len(space.speeds)))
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
