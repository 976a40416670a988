"""A PID's gains as controllers show them: the standard and series forms, and proportional band."""

import math

import numpy as np

from certune.errors import InputError
from certune.model.inputs import Table, choice, positive
from certune.model.matrices import numeric

FORM_KEYS = ("Kc", "Ti", "Td", "N", "band", "form")


def as_parallel(given: Table, key: str, shape: tuple[int, int], filter: float | None) -> Table:
    """The table with Kp, Ki, Kd and filter in place of the keys of another form.

    The standard form is ``Kc (1 + 1/(Ti s) + Td s/(Td/N s + 1))``, and the series form is
    ``Kc (1 + 1/(Ti s)) (Td s + 1)/(Td/N s + 1)``. A band in percent is 100/Kc.
    """
    gains = [name for name in ("Kc", "Kp", "band") if name in given]
    if len(gains) != 1 or given.keys() & {"Ki", "Kd"} or given.keys() >= {"N", "filter"}:
        raise InputError(
            f"{key} mixes the forms of a PID. Give Kp, Ki, Kd and filter, or Kc (or band), Ti, Td "
            "and N."
        )
    Kc = numeric(given[gains[0]], f"{key}.{gains[0]}", shape)
    if "band" in given:
        Kc = np.divide(100, Kc, out=np.zeros(shape), where=Kc != 0)
    absent = "Ti" not in given or str(given["Ti"]).lower() == "inf"
    Ti = np.full(shape, math.inf) if absent else numeric(given["Ti"], f"{key}.Ti", shape)
    Td = numeric(given.get("Td", 0), f"{key}.Td", shape)
    if (Ti[Kc != 0] <= 0).any() or (Td < 0).any():
        raise InputError(f"{key} needs Ti above zero, and Td of zero or more. Leave out either.")
    found = {name: given[name] for name in given.keys() - {*FORM_KEYS}}
    if "N" in given and Td.any():
        if np.ptp(Td[Td > 0]):
            raise InputError(f"{key}.N would give the loops different filters. Give one filter.")
        found["filter"] = Td.max() / positive(given["N"], f"{key}.N")
    Ki = np.divide(Kc, Ti, out=np.zeros(shape), where=Kc != 0)
    if choice(given.get("form", "standard"), f"{key}.form", ("standard", "series")) == "standard":
        return found | {"Kp": Kc, "Ki": Ki, "Kd": Kc * Td}
    lag = positive(found.get("filter", filter) or 0, f"{key}.filter", zero=True) * (Td > 0)
    Kp = Kc + Ki * (Td - lag)
    return found | {"Kp": Kp, "Ki": Ki, "Kd": Kc * Td - Kp * lag}


def other_forms(Kp: float, Ki: float, Kd: float, filter: float) -> dict[str, dict[str, float]]:
    """The standard form, and the series form where there is one that differs from it."""

    def form(Kc: float, Ti: float, Td: float) -> dict[str, float]:
        numbers = {"Kc": Kc, "Ti": Ti, "Td": Td, "N": Td / filter if filter else 0}
        return {name: value for name, value in numbers.items() if value}

    found = {"standard": form(Kp, Ki and Kp / Ki, Kd / Kp) | {"band": 100 / Kp}}
    if Ki and Kd:  # Ti and Td are then the time constants of the two zeros
        total, product = Kp / Ki + filter, (Kd + Kp * filter) / Ki
        if total > 0 and total**2 >= 4 * product > 0:
            Ti = total / 2 + math.sqrt(total**2 / 4 - product)
            found["series"] = form(Ki * Ti, Ti, product / Ti)
    return found
