"""Tune fixed-structure controllers for uncertain linear plants, and prove the result.

Examples
--------
>>> import certune
>>> gain = certune.Parameter("gain", 0.8, 1.2)
>>> plant = certune.Plant.from_transfer_function([gain], [5, 1])
>>> result = certune.design(plant, certune.PID("pi"), require=certune.Poles(decay=0.5))
>>> certune.verify(result).proved
True
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from certune.errors import InputError
from certune.model.blocks.ellipsoid import Ellipsoid
from certune.model.blocks.pid import PID, PID2
from certune.model.blocks.state_space import Gain, StateSpace
from certune.model.blocks.transfer_function import TransferFunction
from certune.model.diagram.connect import Block, connect
from certune.model.formula import exp, s, z
from certune.model.goals.goals import Stability
from certune.model.goals.loop_goals import (
    ComplementarySensitivity,
    ControlEffort,
    DiskMargin,
    LoadDisturbance,
    Sensitivity,
    Tracking,
)
from certune.model.goals.loop_shape import LoopShape, MaxLoopGain, MinLoopGain
from certune.model.goals.norms import H2, LQ, Hinf
from certune.model.goals.poles import Abscissa, Poles, StableController
from certune.model.goals.step_tracking import StepTracking
from certune.model.plant.plant import Plant
from certune.model.problem import Problem
from certune.model.uncertainty.dynamic import Uncertain
from certune.model.uncertainty.parameter import Parameter, Tunable
from certune.results.result import Result
from certune.version import __version__ as __version__
from certune.workflows.verification import verify

if TYPE_CHECKING:
    from certune.api import analyze, compare, cover, design, margin
    from certune.io.export import export
    from certune.io.formats.comparison_files import plot_comparison, save_comparison
    from certune.io.formats.controller_file import load_controller
    from certune.io.formats.problem_file import load_plant, load_problem
    from certune.io.formats.response_file import load_responses
    from certune.io.formats.result_file import load_result, save_result
    from certune.io.plots import (
        plot_convergence,
        plot_ellipsoid,
        plot_poles,
        plot_singular_values,
        plot_step,
    )
    from certune.io.report import report

# These need SciPy, a solver or Matplotlib, so they are imported when they are first used.
_LATE = {
    "certune.api": ("analyze", "compare", "cover", "design", "margin"),
    "certune.io.formats.comparison_files": ("plot_comparison", "save_comparison"),
    "certune.io.export": ("export",),
    "certune.io.plots": (
        "plot_convergence", "plot_ellipsoid", "plot_poles", "plot_singular_values", "plot_step",
    ),
    "certune.io.report": ("report",),
    "certune.io.formats.problem_file": ("load_plant", "load_problem"),
    "certune.io.formats.response_file": ("load_responses",),
    "certune.io.formats.controller_file": ("load_controller",),
    "certune.io.formats.result_file": ("load_result", "save_result"),
}  # fmt: skip

__all__ = [
    "H2", "LQ", "PID", "PID2", "Abscissa", "Block", "ComplementarySensitivity", "ControlEffort",
    "DiskMargin", "Ellipsoid", "Gain", "Hinf", "InputError", "LoadDisturbance", "LoopShape",
    "MaxLoopGain", "MinLoopGain", "Parameter", "Plant", "Poles", "Problem", "Result", "Sensitivity",
    "Stability", "StableController", "StateSpace", "StepTracking", "Tracking", "TransferFunction",
    "Tunable", "Uncertain", "analyze", "compare", "connect", "cover", "design", "exp", "export",
    "load_controller", "load_plant", "load_problem", "load_responses", "load_result", "margin",
    "plot_comparison", "plot_convergence", "plot_ellipsoid", "plot_poles", "plot_singular_values",
    "plot_step", "report", "s", "save_comparison", "save_result", "verify", "z",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for module, names in _LATE.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'certune' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
