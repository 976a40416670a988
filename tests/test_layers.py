"""Imports point down the layers, and the checker stands on the model alone."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import certune

SOURCE = Path(certune.__file__).parent
LAYERS = [
    "cli",
    "io",
    "api",
    "methods",
    "analysis",
    "verify",
    "runtime",
    "lmi",
    "numerics",
    "model",
]


def imports(layer):
    for path in [SOURCE / "api.py"] if layer == "api" else (SOURCE / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, path
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def layers_used(layer):
    return {name.split(".")[1] for name in imports(layer) if name.startswith("certune.")} - {
        "__version__",
        "examples",
    }


def test_every_package_is_a_layer():
    assert {path.parent.name for path in SOURCE.glob("*/__init__.py")} - {"examples"} == set(
        LAYERS
    ) - {"api"}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    assert layers_used(layer) <= set(LAYERS[LAYERS.index(layer) :])


def test_the_checker_has_no_solver():
    assert layers_used("verify") == {"verify", "model"}
    outside = {name.split(".")[0] for name in imports("verify")} - set(sys.stdlib_module_names)
    assert outside == {"certune", "numpy", "scipy"}


def loaded_after(code):
    report = "import sys; print(*{name.split('.')[0] for name in sys.modules})"
    run = subprocess.run(
        [sys.executable, "-c", f"{code}\n{report}"], capture_output=True, check=True
    )
    return set(run.stdout.decode().split())


def test_importing_loads_nothing_heavy():
    assert not loaded_after("import certune.cli") & {
        "control",
        "matplotlib",
        "scipy",
        "rich",
        "clarabel",
    }


def test_a_design_needs_neither_python_control_nor_matplotlib():
    code = "import certune; assert certune.design((1, 1, 1), minimize=certune.LQ()).proved"
    assert not loaded_after(code) & {"control", "matplotlib", "cvxpy", "slycot"}
