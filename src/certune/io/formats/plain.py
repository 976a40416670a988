"""Values as JSON holds them."""

import math
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from certune.equations.schedule import Schedule, ScheduledNumber
from certune.model.blocks.schedules import write_schedule


def plain(value: object) -> Any:
    """Dataclasses, arrays and tuples as the dicts, lists and numbers of JSON."""
    if isinstance(value, Schedule):
        return write_schedule(value)
    if isinstance(value, ScheduledNumber):
        return {"schedule": write_schedule(value.schedule)}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if value.size else []
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if is_dataclass(value):
        entries = {field.name: getattr(value, field.name) for field in fields(value) if field.init}
        return plain({name: entry for name, entry in entries.items() if entry is not None})
    return str(value) if isinstance(value, float) and math.isinf(value) else value
