"""Result files of earlier formats, restated in today's keys with the meaning that they had."""

from certune.algebra.delayed import as_expanded
from certune.model.inputs import Table, listed


def migrated(document: Table) -> Table:
    """The document as today's format would say it."""
    try:
        if document["format"] in (1, 2):
            document = document | {"problem": _with_sums_expanded(document["problem"])}
        return _for_pade(_with_old_defaults(document)) if document["format"] == 1 else document
    except (KeyError, TypeError, AttributeError):  # the reader says what is wrong with it
        return document


def _with_sums_expanded(value: object, key: str = "") -> object:
    """Formats 1 and 2 put even a long sum over a common denominator, which gives other states."""
    if isinstance(value, dict):
        return {name: _with_sums_expanded(entry, name) for name, entry in value.items()}
    if isinstance(value, list):
        return [_with_sums_expanded(entry, key) for entry in value]
    return as_expanded(value) if key == "transfer" and isinstance(value, str) else value


def _for_pade(document: Table) -> Table:
    """Format 1 measured and proved every goal with Padé filters in place of the delays."""
    plant = document["problem"]["plant"]
    if not plant.get("delay") or not any(listed(plant["delay"])):
        return document
    return document | {
        "goals": [goal | {"pade": plant["pade"]} for goal in document["goals"]],
        "certificate": (document["certificate"] or {}) | {"pade_only": True},
    }


def _with_old_defaults(document: Table) -> Table:
    """Format 1 differs in two defaults, which show only with several inputs or outputs.

    Its transfer functions were not reduced, and its disk margin coupled the signals.
    """
    problem = document["problem"]
    plant, names = problem["plant"], problem["plant"]["names"]
    if len(names["u"]) * len(names["y"]) == 1:
        return document
    if any("num" in model for model in plant.get("vertices", [plant])):
        plant = plant | {"minimal": False}
    coupled = {"structure": "full"} if len(names["y"]) > 1 else {}
    goals = {
        key: [goal | coupled if goal["goal"] == "disk-margin" else goal for goal in problem[key]]
        for key in ("minimize", "require")
    }
    return document | {"problem": problem | goals | {"plant": plant}}
