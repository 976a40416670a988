"""Time and memory of whole runs on seeded random plants, at the usual size and far beyond it.

    python benchmarks/proofs.py [CASE...]

Each case runs in a process of its own, on one core.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import certune


def nominal(states, random):
    A = random.normal(size=(states, states)) / np.sqrt(states)
    A -= (np.linalg.eigvals(A).real.max() + 0.5) * np.eye(states)
    shapes = {"B": (states, 2), "C": (2, states), "Bw": (states, 2), "Cz": (2, states)}
    return {"A": A, "Dzu": np.eye(2)} | {
        name: random.normal(size=shape) / states**0.25 for name, shape in shapes.items()
    }


def polytope(states, vertices):
    """Every entry of A differs between the vertices."""
    random = np.random.default_rng(0)
    plant = nominal(states, random)
    changes = 0.05 * random.normal(size=(vertices, states, states)) / np.sqrt(states)
    return certune.Plant.from_vertices([plant | {"A": plant["A"] + change} for change in changes])


def box(states, parameters):
    """Every parameter enters every entry of A."""
    random = np.random.default_rng(0)
    plant = nominal(states, random)
    for index in range(parameters):
        direction = 0.1 * random.normal(size=(states, states)) / np.sqrt(states * parameters)
        plant["A"] = plant["A"] + direction * certune.Parameter(f"p{index}", -1, 1)
    return certune.Plant(**plant)


def chain(masses, spread, dampers):
    """Masses and springs in a line, lightly damped. All are uncertain, and perhaps the dampers."""

    def uncertain(name, nominal):
        ends = nominal * (1 - spread), nominal * (1 + spread)
        return np.array([certune.Parameter(f"{name}{i}", *ends) for i in range(masses)])

    stretch, identity = np.eye(masses) - np.eye(masses, k=-1), np.eye(masses)
    m, k = uncertain("m", 1)[:, None], uncertain("k", 1)
    c = uncertain("c", 0.1) if dampers else np.full(masses, 0.1)
    forces = [-(stretch.T * each) @ stretch / m for each in (k, c)]
    pushes = np.vstack([0 * identity, identity / m])
    positions = np.eye(masses, 2 * masses)
    return certune.Plant(
        np.block([[0 * identity, identity], forces]),
        pushes[:, :2],
        positions[:2],
        Bw=pushes[:, -1:],
        Cz=positions[-1:],
    )


def rod(states):
    """Heat spreads along a rod, and the first 30 sections lose it at uncertain rates."""
    losses = [certune.Parameter(f"p{i}", 0.3, 0.7) if i < 30 else 0.5 for i in range(states)]
    A = np.eye(states, k=1) + np.eye(states, k=-1) - 2 * np.eye(states) - np.diag(losses)
    ends = np.eye(states)[[0, -1]]
    return certune.Plant(A, ends.T, ends, Bw=np.ones((states, 1)), Cz=np.ones((1, states)))


CASES = {
    "6-states-4-vertices": lambda: polytope(6, 4),
    "20-states-4-vertices": lambda: polytope(20, 4),
    "60-states-4-vertices": lambda: polytope(60, 4),
    "6-states-40-vertices": lambda: polytope(6, 40),
    "6-states-256-vertices": lambda: polytope(6, 256),
    "6-states-8-parameters": lambda: box(6, 8),
    "6-states-12-parameters": lambda: box(6, 12),
    "10-states-10-parameters": lambda: box(10, 10),
    "10-states-30-parameters": lambda: box(10, 30),
    "chain-10-states-10-parameters": lambda: chain(5, 0.1, dampers=False),
    "chain-10-states-15-parameters": lambda: chain(5, 0.1, dampers=True),
    "rod-60-states-30-parameters": lambda: rod(60),
    "500-states-1-plant": lambda: polytope(500, 1),
}


def measure(name):
    plant = CASES[name]()
    start = time.process_time()
    result = certune.analyze(plant, np.zeros((2, 2)), certune.Hinf(), jobs=1)
    analyzed = time.process_time()
    certune.verify(result)
    goal, memory = result.goals[0], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    gap = f"{goal.bound / goal.worst - 1:.2%}" if result.proved else "none"
    times = f"{analyzed - start:.1f} | {time.process_time() - analyzed:.2f}"
    return f"| {name} | {result.status} | {gap} | {times} | {memory:.0f} |"


if __name__ == "__main__":
    print("| H∞ proof | status | gap | CPU s | verify, CPU s | MB |\n|---|---|---|---|---|---|")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for line in pool.map(measure, sys.argv[1:] or CASES):
            print(line, flush=True)
