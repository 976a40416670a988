"""The command identify, and the problem that `design` makes of measured data."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from certune.errors import InputError
from certune.io.atomic import check_writable, write_atomically
from certune.io.formats import measurements
from certune.io.formats.plant_table import write_identified, write_plant
from certune.io.formats.problem_file import read_problem
from certune.io.wording import printable
from certune.model.inputs import Table
from certune.model.plant.plant import Plant
from certune.model.problem import Problem

DATA_SUFFIXES = (".csv", ".tsv", ".txt", ".mat")


def identify(arguments: Namespace) -> int:
    if output := arguments.output:
        check_writable(output)
    plant = _plant(arguments.files, arguments)
    assert plant.identified
    document = _document(plant)
    document["plant.identified"] = write_identified(plant.identified, curves=False)
    text = measurements.as_toml(document, str(plant.identified))
    if output:
        check_writable(output, plant.files)
        write_atomically(output, text)
        text = (
            f"{plant.identified}\nWrote {output}. Edit its goals, and run: certune design {output}"
        )
    print("\n".join(map(printable, text.splitlines())))
    return 0


def problem_from_data(path: Path, arguments: Namespace) -> Problem:
    """It is printed, so that it can be saved and changed."""
    plant = _plant([path], arguments)
    document = _document(plant)
    print("", *map(printable, measurements.as_toml(document).splitlines()), "", sep="\n")
    problem = read_problem(document, None)
    assert isinstance(problem.plant, Plant)
    problem.plant.identified, problem.plant.files = plant.identified, plant.files
    return problem


def _plant(paths: Sequence[Path], arguments: Namespace) -> Plant:
    pairs = [each.partition("=") for text in arguments.columns for each in text.split(",")]
    if not all(equals for _, equals, _ in pairs):
        raise InputError("--columns needs ROLE=NAME, as in --columns u=Q1,y=T1.")
    columns = {role.strip(): name.strip() for role, _, name in pairs}
    return measurements.identify(
        list(paths), columns=columns, before=arguments.before, model=arguments.model
    )


def _document(plant: Plant) -> Table:
    """With the commonest goals: the best rejection of a load at a sound robustness."""
    assert plant.identified
    keys = write_plant(plant)
    controller: Table = {"type": "pid", "terms": "pi"}
    phase = plant.identified.curves.get("phase")
    if phase and phase[0][1, 0] < -135:  # a mass: no PI stabilizes it
        controller = {"type": "pid"}
    return {
        "parameters": {each.name: [each.lower, each.upper] for each in plant.parameters},
        "plant": {k: v for k, v in keys.items() if k not in ("dt", "names", "pade", "identified")},
        "controller": controller | {"sign": -1},
        "minimize": [{"goal": "load-disturbance", "weight": "1/s"}],
        "require": [{"goal": "sensitivity", "max": 1.6}],
    }
