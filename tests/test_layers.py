"""Imports point down the layers with no circle, and what the verifier trusts stays small."""

import ast
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from functools import partial
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import certune
from certune.verify.checker import check_statement

SOURCE = Path(certune.__file__).parent
LAYERS = [
    "__main__", "cli", "io", "examples", "api", "workflows", "identification", "published",
    "search", "analysis", "verify", "results", "model", "measures", "equations", "algebra", "lmi",
    "systems", "numerics", "runtime", "limits", "notices", "errors", "version",
]  # fmt: skip
TRUSTED = ("certune.verify", "certune.equations")
MODULES = {
    ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in SOURCE.rglob("*.py")
}


def imports(module):
    """Every module that one imports, also inside a function or for type checking."""
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, module
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in MODULES else node.module


GRAPH = {module: set(imports(module)) & MODULES.keys() for module in MODULES}


def layer(module):
    return module.split(".")[1]


def trusted():
    """Blocks are called through a protocol, so all of `equations` counts, imported or not."""
    found = {module for module in MODULES if module.startswith(TRUSTED)}
    while more := set().union(*(GRAPH[module] for module in found)) - found:
        found |= more
    return found


def test_every_package_is_a_layer():
    assert {layer(module) for module in MODULES if module != "certune"} == set(LAYERS)


@pytest.mark.parametrize("name", LAYERS)
def test_imports_point_down(name):
    for module in MODULES.keys() - {"certune"}:
        if layer(module) == name:
            assert "certune" not in GRAPH[module], module
            assert {*map(layer, GRAPH[module])} <= set(LAYERS[LAYERS.index(name) :]), module


def test_no_imports_form_a_circle():
    assert len(list(TopologicalSorter(GRAPH).static_order())) == len(MODULES)


def test_the_verifier_has_no_solver():
    assert not {layer(module) for module in trusted()} & {"lmi", "runtime", "analysis"}
    outside = {name.split(".")[0] for module in trusted() for name in imports(module)}
    assert outside - set(sys.stdlib_module_names) == {"certune", "numpy", "scipy"}


def test_the_verifier_imports_nothing_that_reads_or_prints():
    shared = {module for module in trusted() if not module.startswith(TRUSTED)}
    assert {module.removeprefix("certune.") for module in shared} == {
        "algebra.enclosure", "algebra.factored", "algebra.polynomial", "algebra.sparse",
        "algebra.symbolic", "results.exclusion",
        "numerics.arrays", "numerics.regions", "systems.system",
        "results.certificate", "results.statement", "errors", "limits",
    }  # fmt: skip


def test_the_verifier_runs_no_code_that_it_does_not_import():
    """The front end extends some of its classes, so an import graph alone would not show this."""
    results = map(certune.load_result, Path(__file__).parent.glob("format-*/*.json"))
    statements, files = [result.statement() for result in results if result.proved], set()

    def record(frame, *_):
        files.add(frame.f_code.co_filename)

    def unrecorded(simulate, *arguments):
        """A simulation is only a guess, whose residual the verifier bounds."""
        sys.setprofile(None)
        guess = simulate(*arguments)
        sys.setprofile(record)
        return guess

    sys.setprofile(record)
    try:
        for statement in statements:
            check_statement(replace(statement, simulate=partial(unrecorded, statement.simulate)))
    finally:
        sys.setprofile(None)
    ran = {module for module, path in MODULES.items() if str(path) in files}
    assert {"certune.equations.blocks.controller", "certune.verify.frequency.cell"} <= ran
    assert ran <= trusted()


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
        "numpy",
        "scipy",
        "rich",
        "clarabel",
    }


def test_a_design_needs_neither_python_control_nor_matplotlib():
    code = "import certune; assert certune.design((1, 1, 1), minimize=certune.LQ()).proved"
    assert not loaded_after(code) & {"control", "matplotlib", "cvxpy", "slycot"}


def test_what_the_verifier_trusts_stays_small():
    """A kind of proof with a package of its own is trusted only for the results that use it."""
    lines, kinds = Counter(), Counter()
    for module in trusted():
        count = len(MODULES[module].read_text(encoding="utf-8").splitlines())
        package = MODULES[module].parent
        if package.parent.name == "verify" and package.name != "frequency":
            kinds[package.name] += count
        else:
            lines[layer(module)] += count
    print(f"The verifier trusts {lines.total():,} lines: {dict(lines)}, and by kind {dict(kinds)}")
    assert lines["verify"] <= 2_500
    assert lines.total() <= 7_000
    assert max(kinds.values()) <= 1_200
