"""The command cover."""

from argparse import Namespace
from pathlib import Path

from certune.errors import InputError
from certune.io.formats.problem_file import load_plant, load_problem
from certune.io.formats.response_file import holds_responses, load_responses
from certune.model.plant.plant import Plant
from certune.workflows import cover as covering


def cover(arguments: Namespace) -> int:
    models = [model for path in arguments.models for model in _load(path)]
    nominal, *others = _load(arguments.nominal) if arguments.nominal else [None]
    if others:
        raise InputError(f"--nominal {arguments.nominal} holds several responses. Give one.")
    print(covering.cover(models, nominal, arguments.at, arguments.order))
    return 0


def _load(path: Path) -> list[object]:
    suffix = path.suffix.lower()
    if suffix in (".toml", ".json"):
        plant = load_problem(path).plant
        if not isinstance(plant, Plant):
            raise InputError(f"{path} is a diagram. Give a file with a [plant].")
        return [plant]
    is_model = suffix in (".mat", ".npz") and not holds_responses(path)
    return [load_plant(path)] if is_model else [*load_responses(path)]
