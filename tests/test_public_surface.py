"""What users may rely on. `public_surface.json` and `format-1` are only ever added to."""

import inspect
import json
from dataclasses import fields
from pathlib import Path

import pytest
from support import document

import certune
from certune.cli.arguments import build_parser
from certune.methods.registry import METHODS
from certune.model.blocks.structure import STRUCTURES
from certune.model.problem import GOALS

HERE = Path(__file__).parent
FIXTURES = sorted((HERE / "format-1").glob("*.json"))
NO_CALL = ("InputError", "s", "z")


def arguments(function):
    """Positional arguments with their place, and keywords without."""
    parameters = enumerate(inspect.signature(function).parameters.values())
    return [
        f"{at}:{p.name}" if p.kind == p.POSITIONAL_OR_KEYWORD else p.name for at, p in parameters
    ]


def surface():
    callables = {name: getattr(certune, name) for name in certune.__all__ if name not in NO_CALL}
    for name in (
        "Plant.from_vertices",
        "Plant.from_system",
        "Plant.from_transfer_function",
        "Ellipsoid.ball",
    ):
        owner, _, method = name.partition(".")
        callables[name] = getattr(callables[owner], method)
    found = {name: arguments(function) for name, function in callables.items()}
    found["names"] = [*certune.__all__]
    found["settings"] = [*certune.api.Settings.__annotations__]
    for command, parser in build_parser()._subparsers._group_actions[0].choices.items():
        found[f"certune {command}"] = [
            flag for action in parser._actions for flag in action.option_strings
        ]
    for label, kinds in (("method", METHODS), ("goal", GOALS), ("controller", STRUCTURES)):
        found |= {
            f"{label} {name}": [field.name for field in fields(kind)]
            for name, kind in kinds.items()
        }
    return found


def test_the_public_surface_is_the_pinned_one():
    assert surface() == json.loads((HERE / "public_surface.json").read_text())


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: path.stem)
def test_results_of_format_1_open_whole_and_verify(path):
    stored, result = json.loads(path.read_text()), certune.load_result(path)
    assert certune.verify(result).proved == (stored["status"] == "proved")
    again = document(result)
    if stored["ellipsoid"]:
        stored["ellipsoid"]["volume"] = pytest.approx(stored["ellipsoid"]["volume"])
    assert again == stored


def test_the_fixtures_cover_every_goal():
    goals = {goal["goal"] for path in FIXTURES for goal in json.loads(path.read_text())["goals"]}
    assert goals == set(GOALS)
