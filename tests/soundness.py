"""Seeded random problems, whose "proved" results must survive the oracle.

python tests/soundness.py --cases 2000 [--first 0] [--jobs 2] [--published]
"""

import argparse
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import oracle

import certune
from certune.io.formats.result_file import read_result, write_result
from certune.workflows.methods import covering, every_variant, method_named

PUBLISHED = every_variant()[1:]


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def random_matrices(random, dt):
    n, nu, ny, nw, nz = random.integers(1, (5, 3, 3, 3, 3))
    shapes = {
        "A": (n, n),
        "B": (n, nu),
        "C": (ny, n),
        "Bw": (n, nw),
        "Cz": (nz, n),
        "Dzu": (nz, nu),
    }
    for name, shape in {"D": (ny, nu), "Dzw": (nz, nw), "Dyw": (ny, nw)}.items():
        shapes |= {name: shape} if random.random() < 0.2 else {}
    matrices = {
        name: random.normal(size=shape) * (0.3 if name[0] == "D" else 1)
        for name, shape in shapes.items()
    }
    poles = np.linalg.eigvals(matrices["A"])
    if dt:
        matrices["A"] *= random.uniform(0.4, 1.1) / np.abs(poles).max()
    else:
        matrices["A"] -= (poles.real.max() + random.uniform(-0.2, 1)) * np.eye(n)
        matrices |= (
            {"E": np.eye(n) + 0.1 * random.normal(size=(n, n))} if random.random() < 0.1 else {}
        )
    return matrices


def random_plant(random):
    dt, size = pick(random, 0, 0, True, 0.1), 10 ** random.uniform(-1.7, -0.5)
    kind = pick(random, "nominal", "affine", "affine", "rational", "polytope", "finite", "transfer")
    a, b = (certune.Parameter(name, 1 - size, 1 + size) for name in "ab")
    if kind == "transfer":
        den = [1, -0.6 * a, 0.1 * b] if dt else pick(random, [a, 1], [1 / a**2, 1.2 * b / a, 1])
        delay = None if dt else pick(random, None, 0.3, 0.3 * b)
        return certune.Plant.from_transfer_function([2 * b], den, dt=dt, delay=delay, pade=2)
    nominal = random_matrices(random, dt)

    def change():
        return {
            name: random.normal(size=M.shape) * (random.random(M.shape) < 0.4) * (name != "Dzu")
            for name, M in nominal.items()
        }

    if kind in ("polytope", "finite"):
        vertices = [
            {name: nominal[name] + size * step for name, step in change().items()}
            for _ in range(random.integers(2, 5))
        ]
        return certune.Plant.from_vertices(vertices, dt=dt, hull=kind == "polytope")
    terms = {
        "nominal": [],
        "affine": [a - 1, b - 1],
        "rational": [a / b - 1, pick(random, a * a - 1, 1 / (a + b) - 0.5)],
    }[kind]
    matrices = {name: M.astype(object) for name, M in nominal.items()}
    for term in terms:
        for name, step in change().items():
            for at in zip(*np.nonzero(step), strict=True):
                matrices[name][at] = matrices[name][at] + step[at] * term
    return certune.Plant(**matrices, dt=dt)


def random_structure(random, plant):
    shape = plant.sizes["u"], plant.sizes["y"]
    options = {"sign": pick(random, 1, 1, -1)}
    if random.random() < 0.2:
        options["tolerance"] = {
            pick(random, "relative", "absolute", "coefficients"): random.uniform(0.01, 0.1)
        }
    if random.random() < 0.3:
        options["max_gain"] = random.uniform(1, 20)
    mask = np.eye(*shape) if random.random() < 0.2 else None
    kind = pick(random, "gain", "gain", "gain", "state-space", "pid")
    if kind == "state-space":
        return certune.StateSpace(1, strictly_proper=random.random() < 0.3, **options)
    if kind == "pid":
        return certune.PID(
            pick(random, "pi", "pd", "pid"), filter=pick(random, None, 0, 0.1), mask=mask, **options
        )
    within = certune.Ellipsoid.ball(np.zeros(shape), 3) if random.random() < 0.1 else None
    return certune.Gain(mask=mask, within=within, **options)


def random_goals(random, plant):
    lag = {"num": [0.2], "den": [1, -0.9]} if plant.dt else {"num": [1, 1], "den": [2, 0.1]}
    norms = [certune.Hinf(), certune.Hinf(inputs=[0]), certune.H2()] if plant.sizes["w"] else []
    lq = (
        []
        if plant.is_transfer_function
        else [certune.LQ(), certune.LQ(Q=2, R=0.5, S=0.1, x0=np.ones(plant.sizes["x"]))]
    )
    loop = [
        certune.Sensitivity(weight=lag),
        certune.LoadDisturbance(),
        certune.DiskMargin(structure="full"),
        certune.Tracking(bandwidth=0.1),
    ]
    speed = 1 / (plant.period or 1)
    required = [
        certune.Poles(decay=0.05 * speed),
        certune.Poles(damping=0.3),
        certune.Poles(max_frequency=(2.5 if plant.dt else 8) * speed),
        certune.Poles(disk=(0.1, 0.85) if plant.dt else (-4, 3.95)),
        certune.ControlEffort(max=10),
        certune.ComplementarySensitivity(max=3),
        certune.StableController(),
        *([certune.Hinf(max=8), certune.H2(max=8)] if norms else []),
    ]
    minimize = pick(
        random,
        [],
        [pick(random, *loop, certune.Abscissa())],
        *[[pick(random, *norms, *lq, *loop[:1])]] * 3,
    )
    return minimize, [pick(random, *required)] if random.random() < 0.35 else []


def random_problem(random):
    plant = random_plant(random)
    return certune.Problem(plant, random_structure(random, plant), *random_goals(random, plant))


def random_run(random, method, **settings):
    problem = random_problem(random)
    while method and method_named(method).objection(problem):
        problem = random_problem(random)
    method = method or (pick(random, *covering(problem)) if random.random() < 0.6 else "auto")
    options = {"effort": 0.02} if method == "auto" else {}
    result = certune.design(problem, method=method, options=options, **settings)
    if result.proved and not problem.plant.uncertainty().is_single and random.random() < 0.15:
        return certune.margin(problem, result, **settings, gap=0.01), "margin"
    return result, method


def thin_band(random):
    """A plant that is stable at its corners, and whether it is stable everywhere between them."""
    excess = pick(random, 1, -1) * 10 ** random.uniform(-9, -2)
    t = certune.Parameter("t", random.uniform(0.01, 0.45), random.uniform(0.55, 0.99))
    dt, reach = pick(random, 0, True), 2 * (1 + excess)
    A = np.array([[0, reach * t], [reach * (1 - t), 0]]) - (not dt) * np.eye(2)
    if random.random() < 0.4:  # a fast pole hides the slow one's band from any ascent
        A = np.array([[dt + excess - (t - 0.5) ** 2 * 2, 1], [0, dt - 1e-3]])
    shear = np.array([[1, 0], [random.integers(-3, 4), 1]])
    return certune.Plant(shear @ A @ (2 * np.eye(2) - shear), [1, 0], [1, 0], dt=dt), excess < 0


def near_the_edge(random):
    """One plant with a pole within 1e-9 of the edge, in exact numbers, and whether it is stable."""
    dt, offset = pick(random, 0, True), pick(random, 1, 0, -1, -1) * 2.0 ** -random.integers(30, 44)
    A = np.diag([dt + offset, -0.5, -0.25]) + np.triu(random.integers(-2, 3, (3, 3)), 1)
    if random.random() < 0.5:
        A[:2, :2] = [[0, -(1 + offset)], [1, 0]] if dt else [[offset, -1], [1, offset]]
    shear = np.eye(3) + np.outer([0, *random.integers(-2, 3, 2)], [1, 0, 0])
    return certune.Plant(
        shear @ A @ (2 * np.eye(3) - shear), np.ones(3), np.ones(3), dt=dt
    ), offset < 0


def run_case(seed, published=False):
    """The family, the status, and what is wrong with the result, if anything."""
    random = np.random.default_rng(seed)
    settings = {"jobs": 1, "time_limit": 5, "seed": seed}
    known = None if published else {8: thin_band, 9: near_the_edge}.get(seed % 10)
    method = PUBLISHED[seed % len(PUBLISHED)] if published else None
    try:
        if known:
            plant, stable = known(random)
            result, family = certune.analyze(plant, [[0]], **settings), known.__name__
        else:
            result, family = random_run(random, method, **settings)
    except certune.InputError as error:
        return "any", "refused", None if "derivative" in str(error) else str(error)
    document = write_result(result)
    if result.proved != certune.verify(read_result(document)).proved:
        return family, result.status, "its file verifies differently"
    if known:
        wrong = result.status == ("violated" if stable else "proved")
        return family, result.status, "the known answer is the opposite" if wrong else None
    return family, result.status, (result.proved and oracle.broken_claims(document)) or None


def timed_case(seed, published=False):
    start = time.process_time()
    return *run_case(seed, published), time.process_time() - start


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int)
    parser.add_argument(
        "--published", action="store_true", help="take the published methods in turn"
    )
    arguments = parser.parse_args()
    seeds, counts, faults = range(arguments.first, arguments.first + arguments.cases), Counter(), 0
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for seed, (family, status, fault, seconds) in zip(
            seeds, pool.map(partial(timed_case, published=arguments.published), seeds), strict=True
        ):
            counts[family, status] += 1
            faults += bool(fault)
            if fault or status == "unproved" or seconds > 8:
                print(
                    f"case {seed} ({family}): {status} in {seconds:.1f} s", fault or "", flush=True
                )
    statuses = sorted({status for _, status in counts})
    print("\n| family | " + " | ".join(statuses) + " |\n|---" + "|---" * len(statuses) + "|")
    for family in sorted({family for family, _ in counts}):
        print(f"| {family} | " + " | ".join(str(counts[family, s]) for s in statuses) + " |")
    print(f"\n{faults} faults in {len(seeds)} cases")
    raise SystemExit(bool(faults))
