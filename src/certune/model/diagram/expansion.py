"""Blocks that stand for others: a filter, and a plant that brings its own unmodelled dynamics."""

from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np

from certune.errors import InputError
from certune.model.blocks.filters import Filter
from certune.model.diagram.open_loop import plant_loop
from certune.model.goals.goals import Stability
from certune.model.plant.plant import Plant
from certune.model.problem import Problem
from certune.model.uncertainty.dynamic import Uncertain
from certune.numerics.arrays import ComplexMatrix

Wired = tuple[Plant | Uncertain, list[str], list[str]]  # with its inputs and outputs


def filter_plant(name: str, block: Filter, initial: object, others: Sequence[Plant]) -> Plant:
    """Its tunable numbers are sought where the `others` have their dynamics."""
    if any(plant.dt for plant in others):
        raise InputError(f"a {block.kind} is for continuous time. Write it in z, with [tunable].")
    poles = np.concatenate([np.zeros(0, complex), *map(_poles, others)])
    text, tunables = block.written(name, poles, initial)
    return Plant.from_system({"transfer": text}, parameters=tunables)


def _poles(plant: Plant) -> ComplexMatrix:
    """Of the nominal model. A delay counts as a pole at its reciprocal."""
    with suppress(InputError, np.linalg.LinAlgError):  # a plain gain, or one that is tuned
        loop = plant_loop(Problem(plant), Stability(), pade=False)
        nominal = loop.delay_system(loop.set.nominal())
        return np.append(
            np.linalg.eigvals(nominal.system.A), -1 / nominal.delays[nominal.delays > 0]
        )
    return np.zeros(0, complex)


def with_error_block(
    name: str, plant: Plant, inputs: Sequence[str], outputs: Sequence[str]
) -> tuple[dict[str, Wired], dict[str, str]]:
    """The model and its uncertain block NAME_error, and the sums that join them."""
    if len(plant.dynamic) > 1 or plant.sizes["w"] or plant.sizes["z"]:
        raise InputError("uncertainty is too involved for one block. Add uncertain blocks instead.")
    (dynamic,), model, error = plant.dynamic, copy(plant), f"{name}_error"
    model.dynamic = ()

    def entries(signal: str, count: int) -> list[str]:
        return [f"{signal}[{index}]" for index in range(count)] if count > 1 else [signal]

    delta = replace(dynamic, at=None)
    if dynamic.at == "input":
        errors = entries(error, plant.sizes["u"])
        added = errors if len(inputs) == len(errors) else [error] * len(inputs)
        driven = [f"{text} + {each}" for text, each in zip(inputs, added, strict=True)]
        return {name: (model, driven, [*outputs]), error: (delta, [*inputs], errors)}, {}
    exact, errors = entries(f"{name}_model", len(outputs)), entries(error, len(outputs))
    sums = {y: f"{own} + {each}" for y, own, each in zip(outputs, exact, errors, strict=True)}
    read = exact if dynamic.at == "output" else [*inputs]
    return {name: (model, [*inputs], exact), error: (delta, read, errors)}, sums
