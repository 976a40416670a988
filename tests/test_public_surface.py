"""What users may rely on. `public_surface.json` and `format-*` are only ever added to."""

import inspect
import json
from dataclasses import fields
from pathlib import Path

import pytest
from support import document

import certune
from certune.cli.arguments import build_parser
from certune.model.blocks.kinds import STRUCTURES
from certune.model.problem import GOALS
from certune.workflows.methods import METHODS

HERE = Path(__file__).parent
FIXTURES = sorted((HERE / "format-1").glob("*.json"))
LATER = sorted(HERE.glob("format-[23]/*.json"))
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
    assert (stored.pop("format"), again.pop("format")) == (1, 3)
    assert holds(again, stored)


def holds(newer, older):
    """Whether a document has everything that an older one has. It may have more keys."""
    if isinstance(older, dict):
        return all(key in newer and holds(newer[key], older[key]) for key in older)
    if isinstance(older, list):
        return len(newer) == len(older) and all(map(holds, newer, older))
    return newer == older


@pytest.mark.parametrize("path", LATER, ids=lambda path: path.stem)
def test_results_of_later_formats_open_whole_and_verify(path):
    stored, result = json.loads(path.read_text()), certune.load_result(path)
    assert certune.verify(result).proved == (stored["status"] == "proved")
    assert document(result)["problem"] == stored["problem"]
    assert document(result)["certificate"] == stored["certificate"]


def test_the_fixtures_cover_every_goal():
    documents = (json.loads(path.read_text()) for path in FIXTURES + LATER)
    goals = {goal["goal"] for each in documents for goal in each["goals"]}
    assert goals == set(GOALS)
