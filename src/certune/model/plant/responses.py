"""Measurements, and models that are seen only through their frequency responses."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from certune.errors import InputError
from certune.model.formula import Formula
from certune.model.inputs import number, shown
from certune.model.plant import python_control
from certune.model.plant.plant import Plant
from certune.numerics.arrays import ComplexMatrix, Matrix
from certune.systems.delays import DelaySystem
from certune.systems.system import System


@dataclass(frozen=True, eq=False)
class FrequencyResponse:
    """One measured response: a matrix at each of some frequencies in rad/s."""

    label: str
    frequencies: Matrix
    values: ComplexMatrix
    dt: float | bool | None = None

    def __post_init__(self) -> None:
        if not (np.isfinite(self.values).all() and np.isfinite(self.frequencies).all()):
            raise InputError(f"{self.label} has a value that is not finite. Remove that frequency.")
        if not len(self.frequencies) or self.frequencies.min() < 0:
            raise InputError(f"{self.label} needs frequencies of zero or more.")

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[1:]

    def response(self, frequencies: Matrix) -> ComplexMatrix:
        if np.array_equal(frequencies, self.frequencies):
            return self.values
        order = np.argsort(self.frequencies)
        found = np.searchsorted(self.frequencies[order], frequencies * (1 - 1e-9))
        places = order[found.clip(max=len(order) - 1)]
        absent = ~np.isclose(self.frequencies[places], frequencies, rtol=1e-9, atol=0)
        if absent.any():
            raise InputError(
                f"{self.label} was not measured at {frequencies[absent][0]:.6g} rad/s, as another "
                "response was. Give a nominal model, or responses at the same frequencies."
            )
        return np.asarray(self.values[places])


@dataclass(frozen=True, eq=False)
class Log:
    """One experiment in time, in seconds. The input holds each value until the next row.

    `before` is the input before the first row, and `names` are those of the input and the output.
    """

    label: str
    time: Matrix
    u: Matrix
    y: Matrix
    before: float | None = None
    setpoint: Matrix | None = None
    names: tuple[str, str] = ("u", "y")


class Model(NamedTuple):
    label: str
    system: DelaySystem
    dt: float | bool | None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.system.parts[3].shape

    def response(self, frequencies: Matrix) -> ComplexMatrix:
        return self.system.response(frequencies * (self.dt or 1))


Member = FrequencyResponse | Model


def is_response(given: object) -> bool:
    return isinstance(given, FrequencyResponse) or hasattr(given, "omega")


def read_response(given: python_control.Foreign, label: str) -> FrequencyResponse:
    """From python-control's `FrequencyResponseData`."""
    if isinstance(given, FrequencyResponse):
        return given
    data = vars(given)
    values = np.asarray(data.get("frdata", data.get("fresp")), dtype=complex)
    frequencies = np.asarray(given.omega, dtype=float)
    return FrequencyResponse(label, frequencies, values.transpose(2, 0, 1), data.get("dt") or None)


def read_member(given: object, label: str) -> Member | Plant:
    """From a response, a number, or anything that makes a plant."""
    if isinstance(given, Plant):
        return given
    if is_response(given):
        return read_response(given, label)
    if isinstance(given, int | float):
        gain = System(np.array([[number(given, label)]]), 0, False)
        return Model(label, DelaySystem(gain, np.zeros(0)), None)
    given = python_control.adapted(given)
    is_system = python_control.is_state_space(given) or python_control.is_transfer_function(given)
    if is_system or isinstance(given, Formula):
        return Plant.from_system(given)
    raise InputError(
        f"{label} is {shown(given)}. Give a python-control system or FRD, a certune.Plant, or what "
        "certune.load_responses reads from a CSV file."
    )
