"""From logs or measured responses to a `Plant` that is a set."""

from collections.abc import Iterable, Sequence

from certune.errors import InputError
from certune.identification.logs import FORMS, identify_logs
from certune.identification.responses import identify_responses
from certune.model.inputs import choice, whole
from certune.model.plant.plant import Plant
from certune.model.plant.responses import FrequencyResponse, Log
from certune.model.uncertainty.parameter import Parameter, Tunable

Measurement = Log | FrequencyResponse


def identified_plant(
    data: Sequence[Measurement],
    model: object = None,
    prefix: str = "",
    parameters: Iterable[Parameter | Tunable] = (),
    **options: object,
) -> Plant:
    """Its own parameters' names start with `prefix`. `parameters` are the problem's others."""
    kind: str | int | None = None
    if model is not None:
        is_order = str(model).strip().isdigit()
        kind = whole(model, "model", 1, 60) if is_order else choice(model, "model", list(FORMS))
    logs = [each for each in data if isinstance(each, Log)]
    responses = [each for each in data if isinstance(each, FrequencyResponse)]
    if bool(logs) == bool(responses):
        raise InputError("Give logs or frequency responses: at least one, and all of one kind.")
    source = ", ".join(dict.fromkeys(each.label.rpartition(" of ")[2] for each in data))
    found = (
        identify_logs(logs, kind, prefix)
        if logs
        else identify_responses(responses, kind, prefix, source)
    )
    own = [Parameter(name, *ends) for name, ends in found.ranges.items()]
    keys = dict(found.model)
    options |= {"delay": keys.pop("delay")} if "delay" in keys else {}
    options |= {"parameters": [*parameters, *own], "uncertainty": [found.weight.uncertainty]}
    plant = Plant.from_vertices([keys], None, None, hull=True, **options)
    plant.identified = found.identified
    return plant
