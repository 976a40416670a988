"""certune and dkpy on the distillation column of Skogestad and Postlethwaite, on one core.

    python -m venv dkpy-venv && dkpy-venv/bin/pip install dkpy
    python benchmarks/mu_synthesis.py dkpy-venv/bin/python [SEED...]

dkpy runs in its own environment, with the plant and the settings of its documentation. SLICOT's
AB13MD then measures μ for every controller there, on one grid. No time includes an import.
"""

import json
import os
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

PROBLEM = Path(__file__).parents[1] / "tests/problems/loops/column-mu.toml"


def measured_mu(plant, controller):
    import numpy as np
    from slycot import ab13md

    grid, sizes, kinds = np.geomspace(1e-8, 1e4, 481), np.array([1, 1, 2]), np.array([2, 2, 2])
    responses = plant.lft(controller)(1j * grid).transpose(2, 0, 1)
    values = [ab13md(M, sizes, kinds)[0] for M in responses]
    return f"{max(values):.4f} at {grid[np.argmax(values)]:.2g} rad/s"


def in_dkpy_environment(ours):
    import control
    import dkpy
    import numpy as np

    plant = dkpy.example_skogestad2006_p325()["P"]
    iteration = dkpy.DkIterListOrder(
        dkpy.HinfSynSlicot(), dkpy.SsvLmiBisection(n_jobs=1), dkpy.DScaleFitSlicot(), [4, 4, 4]
    )
    blocks = [dkpy.ComplexFullBlock(size, size) for size in (1, 1, 2)]
    started = time.process_time()
    controller, _, mu, *_ = iteration.synthesize(plant, 2, 2, np.logspace(-3, 3, 61), blocks)
    seconds = time.process_time() - started
    rows = [(f"dkpy {version('dkpy')}", controller, f"{mu:.4f} on its grid", seconds)]
    rows += [(name, control.ss(*matrices), claim, cpu) for name, matrices, claim, cpu in ours]
    print("| Tool | States | Its own μ | μ by AB13MD | CPU s | Share |\n" + "| --- " * 6 + "|")
    for name, K, claim, cpu in rows:
        mu = measured_mu(plant, K)
        print(f"| {name} | {K.nstates} | {claim} | {mu} | {cpu:.1f} | {cpu / seconds:.2f} |")


def design(seed):
    import certune

    started = time.process_time()
    result = certune.design(certune.load_problem(PROBLEM), seed=seed, jobs=1)
    seconds, K = time.process_time() - started, result.controller
    claim = f"{result.goals[0].bound:.4f}, proved" if result.proved else result.status
    return f"certune, seed {seed}", [m.tolist() for m in (K.A, K.B, K.C, K.D)], claim, seconds


if __name__ == "__main__":
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    if sys.argv[1:] == ["--dkpy"]:
        in_dkpy_environment(json.load(sys.stdin))
    elif len(sys.argv) < 2:
        sys.exit(__doc__)
    else:
        ours = json.dumps([design(int(seed)) for seed in sys.argv[2:] or "0"])
        subprocess.run([sys.argv[1], __file__, "--dkpy"], input=ours, text=True, check=True)
