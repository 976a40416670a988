"""Result files of earlier formats, restated in today's keys with the meaning that they had."""

from typing import Any


def migrated(document: dict[str, Any]) -> dict[str, Any]:
    """Format 1 differs in two defaults, which show only with several inputs or outputs.

    Its transfer functions were not reduced, and its disk margin coupled the signals.
    """
    try:
        problem = document["problem"]
        plant, names = problem["plant"], problem["plant"]["names"]
        if document["format"] != 1 or len(names["u"]) * len(names["y"]) == 1:
            return document
        if any("num" in model for model in plant.get("vertices", [plant])):
            plant = plant | {"minimal": False}
        coupled = {"structure": "full"} if len(names["y"]) > 1 else {}
        goals = {
            key: [
                goal | coupled if goal["goal"] == "disk-margin" else goal for goal in problem[key]
            ]
            for key in ("minimize", "require")
        }
        return document | {"problem": problem | goals | {"plant": plant}}
    except (KeyError, TypeError, AttributeError):  # the reader says what is wrong with it
        return document
