"""A second opinion on a result file. It imports nothing from certune.

It closes the loop with textbook formulas, takes norms from Slycot and SciPy, and samples the set.
A Padé filter of order 8 stands in for a true delay; `frequency_oracle` has the delay itself.
"""

import itertools
import math

import control
import numpy as np
import scipy.linalg
import scipy.signal
import slycot


def numbers(entries, values):
    if isinstance(entries, list):
        return [numbers(entry, values) for entry in entries]
    return eval(entries.replace("^", "**"), {}, values) if isinstance(entries, str) else entries


def transfer_matrices(num, den):
    if not any(num):
        return np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.zeros((1, 1))
    if len(den) == 1:
        return np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.array([[num[-1] / den[0]]])
    return scipy.signal.tf2ss(np.trim_zeros(np.array(num, dtype=float), "f"), den)


def side_by_side(systems):
    return [scipy.linalg.block_diag(*parts) for parts in zip(*systems, strict=True)]


def plant_at(problem, values, weights, order=8):
    """The matrices of one plant, with a Padé filter of that order for any delay in front."""
    given = problem["plant"]
    models = given.get("vertices", [given])
    if "num" in given:
        assert len(given["num"]) == len(given["num"][0]) == 1
        parts = transfer_matrices(*(numbers(given[key][0][0], values) for key in ("num", "den")))
        plant = dict(zip("ABCD", parts, strict=True))
    else:
        names = [name for name in models[0] if name[0].isupper()]
        plant = {
            name: sum(
                w * np.array(numbers(m[name], values), dtype=float)
                for w, m in zip(weights, models, strict=True)
            )
            for name in names
        }
    n, nu, ny = len(plant["A"]), plant["B"].shape[1], len(plant["C"])
    nw, nz = plant.get("Bw", np.zeros((n, 0))).shape[1], len(plant.get("Cz", []))
    shapes = {
        "D": (ny, nu),
        "Bw": (n, nw),
        "Cz": (nz, n),
        "Dzw": (nz, nw),
        "Dzu": (nz, nu),
        "Dyw": (ny, nw),
    }
    plant = {name: np.zeros(shape) for name, shape in shapes.items()} | plant
    for name in ("A", "B", "Bw"):
        plant[name] = np.linalg.solve(plant.get("E", np.eye(n)), plant[name])
    if "delay" in given:
        lags = [control.pade(numbers(delay, values), order) for delay in given["delay"]]
        a, b, c, d = side_by_side(transfer_matrices(*lag) for lag in lags)
        plant["A"] = np.block([[plant["A"], plant["B"] @ c], [np.zeros((len(a), n)), a]])
        plant["B"], plant["Bw"] = (
            np.vstack([plant["B"] @ d, b]),
            np.vstack([plant["Bw"], np.zeros((len(a), nw))]),
        )
        for output, direct in (("C", "D"), ("Cz", "Dzu")):
            plant[output], plant[direct] = (
                np.hstack([plant[output], plant[direct] @ c]),
                plant[direct] @ d,
            )
    return plant | {"states": n}


def controller_matrices(controller, period):
    """(A, B, C, D) and the gain on an ideal derivative."""
    if "Kp" not in controller:
        D = np.array(controller["D"], dtype=float)
        order = len(controller["A"])
        shapes = (order, order), (order, D.shape[1]), (len(D), order)
        return [
            np.reshape(controller[name], shape) for name, shape in zip("ABC", shapes, strict=True)
        ] + [D], 0 * D
    Kp, Ki, Kd = (np.array(controller[name], dtype=float) for name in ("Kp", "Ki", "Kd"))
    left, sizes, right = np.linalg.svd(Ki)
    rank = min(Ki.any(axis=0).sum(), Ki.any(axis=1).sum())
    A, B, C = (
        float(period > 0) * np.eye(rank),
        (period or 1) * right[:rank],
        left[:, :rank] * sizes[:rank],
    )
    lag, used = controller["filter"] + period, Kd.any(axis=0)
    if not lag or not used.any():
        return [A, B, C, Kp], Kd
    # Kd s/(lag s + 1) = Kd/lag (1 - 1/(lag s + 1)), and likewise in z.
    pole, feed = (controller["filter"] / lag, period / lag) if period else (-1 / lag, 1 / lag)
    A = scipy.linalg.block_diag(A, pole * np.eye(used.sum()))
    B = np.vstack([B, feed * np.eye(len(used))[used]])
    return [A, B, np.hstack([C, -Kd[:, used] / lag]), Kp + Kd / lag], 0 * Kd


def close(plant, controller, period, error):
    """Rows over (x, controller state, w, input disturbance, output disturbance) for each signal."""
    (a, b, c, d), Kd = controller_matrices(controller, period)
    gain = controller["sign"] * (1 + error.get("relative", 0))
    c, d, Kd = gain * c, gain * d + controller["sign"] * error.get("absolute", 0), gain * Kd
    sizes = [len(plant["A"]), len(a), plant["Bw"].shape[1], len(d), d.shape[1]]
    x, xk, w, load, noise = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    rate = plant["A"] @ x + plant["Bw"] @ w + plant["B"] @ load
    y = plant["C"] @ x + plant["Dyw"] @ w + plant["D"] @ load + noise
    differentiated = Kd @ plant.get("Cd", plant["C"])
    loop = np.eye(len(d)) - d @ plant["D"] - differentiated @ plant["B"]
    u = np.linalg.solve(loop, c @ xk + d @ y + differentiated @ rate)
    rate, y = rate + plant["B"] @ u, y + plant["D"] @ u
    z = plant["Cz"] @ x + plant["Dzw"] @ w + plant["Dzu"] @ (u + load)
    rates = np.vstack([rate, a @ xk + b @ y])
    signals = {"x": x, "w": w, "load": load, "noise": noise, "u": u, "y": y, "z": z, "rates": rates}
    return signals | {"state": np.vstack([x, xk]), "controller": a}


def peak(A, B, C, D, period):
    domain = "D" if period else "C"
    return slycot.ab13dd(
        domain, "I", "S", "D", len(A), B.shape[1], len(C), A, np.eye(len(A)), B, C, D
    )[0]


def gramian(A, weight, period):
    if period:
        return scipy.linalg.solve_discrete_lyapunov(A.T, weight)
    return scipy.linalg.solve_continuous_lyapunov(A.T, -weight)


def slowest(poles, period):
    return (np.abs(poles) if period else poles.real).max(initial=-math.inf)


def outside(goal, poles, period):
    """Positive if a pole is outside the region."""
    with np.errstate(all="ignore"):
        s = np.log(poles.astype(complex) + 1e-300) / period if period else poles
    excess = [s.real.max() + goal.get("decay", 0)]
    if "damping" in goal:
        excess.append((goal["damping"] + s.real / np.abs(s)).max())
    if "max_frequency" in goal:
        excess.append(np.abs(s).max() - goal["max_frequency"])
    if "disk" in goal:
        excess.append(np.abs(poles - goal["disk"][0]).max() - goal["disk"][1])
    return max(excess)


def loop_goal(goal, loop, A, period):
    name, source = goal["goal"], loop["load" if goal["goal"] == "load-disturbance" else "noise"]
    output = {
        "control-effort": loop["u"],
        "complementary-sensitivity": loop["y"] - loop["noise"],
        "disk-margin": loop["y"] - loop["noise"] / 2,
    }.get(name, loop["y"])
    weights = [
        (weight["num"], weight["den"]) for weight in goal.get("weight", [{"num": [1], "den": [1]}])
    ]
    if name == "tracking":
        weights = [([1 / goal["peak"], goal["bandwidth"]], [1, goal["bandwidth"] * goal["error"]])]
        weights = [scipy.signal.bilinear(*weights[0], 1 / period)] if period else weights
    a, b, c, d = side_by_side(
        transfer_matrices(*w) for w in weights * (len(output) // len(weights))
    )
    B, C, D = loop["rates"] @ source.T, output @ loop["state"].T, output @ source.T
    joint = np.block([[A, np.zeros((len(A), len(a)))], [b @ C, a]])
    return peak(joint, np.vstack([B, b @ D]), np.hstack([d @ C, c]), d @ D, period)


def at_the_input(loop, goal):
    """`close` cannot differentiate output noise. One loop has the same S and T at its input."""
    if goal["goal"] == "load-disturbance":
        return loop
    assert len(loop["u"]) == len(loop["y"]) == 1
    return loop | {"noise": loop["load"], "y": loop["u"] + loop["load"]}


def value(goal, plant, controller, period, error):
    try:
        loop = close(plant, controller, period, error)
    except np.linalg.LinAlgError:
        return math.inf
    name, A = goal["goal"], loop["rates"] @ loop["state"].T
    poles = np.linalg.eigvals(loop["controller"] if name == "stable-controller" else A)
    if name in ("stability", "abscissa", "stable-controller"):
        return slowest(poles, period)
    if slowest(poles, period) >= (period > 0):
        return math.inf
    if name == "poles":
        return outside(goal, poles, period)
    if name == "lq":
        n = plant["states"]
        parts = zip("QRS", (loop["x"][:n], loop["u"], loop["rates"][:n]), strict=True)
        weight = sum(
            rows.T
            @ (goal[key] * np.eye(len(rows)) if np.ndim(goal[key]) == 0 else goal[key])
            @ rows
            for key, rows in parts
        )
        X = gramian(A, loop["state"] @ weight @ loop["state"].T, period)[:n, :n]
        return np.ravel(goal["x0"]) @ X @ np.ravel(goal["x0"]) if "x0" in goal else np.trace(X)
    if name not in ("hinf", "h2"):
        if controller.get("filter", 1) + period == 0 and np.any(controller["Kd"]):
            loop = at_the_input(loop, goal)
        return loop_goal(goal, loop, A, period)
    w, z = loop["w"][goal.get("inputs", slice(None))], loop["z"][goal.get("outputs", slice(None))]
    B, C, D = loop["rates"] @ w.T, z @ loop["state"].T, z @ w.T
    if name == "hinf":
        return peak(A, B, C, D, period)
    if np.abs(D).max() > 1e-12 and not period:
        return math.inf
    return math.sqrt(max(np.trace(B.T @ gramian(A, C.T @ C, period) @ B) + np.sum(D**2), 0))


def samples(result, count, random):
    """Parameter values and vertex weights: every corner, points on edges, and points inside."""
    problem, margin = result["problem"], result["margin"]
    scale, vary = (margin["proved"], margin["vary"]) if margin else (1, [])
    ranges = {
        name: [
            given["nominal"] + (scale if name in vary or not vary else 1) * (end - given["nominal"])
            for end in given["range"]
        ]
        for name, given in problem["parameters"].items()
    }
    models = len(problem["plant"].get("vertices", [0]))
    mixes = list(np.eye(models))
    if models > 1 and problem["plant"]["hull"]:
        mixes += [random.dirichlet(np.full(models, random.choice([0.1, 1]))) for _ in range(count)]
    boxes = list(itertools.product(*ranges.values()))
    for _ in range(count if ranges else 0):
        shares = np.clip(random.uniform(-0.2, 1.2, len(ranges)), 0, 1)
        boxes.append(
            [
                lower + share * (upper - lower)
                for share, (lower, upper) in zip(shares, ranges.values(), strict=True)
            ]
        )
    for box, mix in itertools.product(boxes, mixes):
        yield (
            dict(zip(ranges, box, strict=True)),
            1 / models + (1 if vary else scale) * (mix - 1 / models),
        )


def controllers(result, count, random):
    """The controller under errors that it must take, and whether each is from the ellipsoid."""
    controller, margin = result["controller"], result["margin"]
    shape = np.shape(controller.get("Kp") or controller["D"])
    yield controller, {}, False
    for _ in range(count):
        direction = random.normal(size=shape)
        direction /= np.linalg.norm(direction, 2)
        for kind, size in result["problem"]["controller"].get("tolerance", {}).items():
            size *= margin["proved"] if margin and "tolerance" in margin["vary"] else 1
            if kind == "coefficients":
                names = ("Kp", "Ki", "Kd") if "Kp" in controller else "ABCD"
                changed = {
                    n: (
                        np.array(controller[n])
                        * (1 + size * random.choice([-1, 1], np.shape(controller[n])))
                    ).tolist()
                    for n in names
                }
                yield controller | changed, {}, False
            else:
                yield (
                    controller,
                    {
                        kind: size
                        * (direction if kind == "absolute" else np.clip(random.normal(), -1, 1))
                    },
                    False,
                )
        if ellipsoid := result["ellipsoid"]:
            Z, R = (np.linalg.cholesky(ellipsoid[name]) for name in "ZR")
            yield (
                controller | {"D": ellipsoid["center"] + np.linalg.solve(Z.T, direction @ R.T)},
                {},
                True,
            )


def worst_values(result, count=100, seed=0):
    """The largest sampled value of each of the result's goals."""
    problem, random = result["problem"], np.random.default_rng(seed)
    minimized = [] if result["margin"] else problem["minimize"]
    goals = [*minimized, *problem["require"], {"goal": "stability"}][: len(result["goals"])]
    period, worst = float(problem["plant"]["dt"]), [-math.inf] * len(goals)
    points = list(samples(result, count, random))
    for values, weights in points:
        orders = [row.get("pade") or 8 for row in result["goals"]]
        plants = {order: plant_at(problem, values, weights, order) for order in set(orders)}
        for controller, error, on_ellipsoid in controllers(
            result, 1 + count // len(points), random
        ):
            for index, goal in enumerate(goals):
                found = value(goal, plants[orders[index]], controller, period, error)
                if not on_ellipsoid:
                    worst[index] = max(worst[index], found)
                elif index >= len(minimized) and found > goal.get(
                    "max", 0 if goal["goal"] == "poles" else period > 0
                ):
                    worst[index] = math.inf
    return worst


def broken_claims(result, count=100):
    """The goals of a proved result that a sample contradicts, beyond rounding."""
    return [
        (goal["goal"], goal["bound"], found)
        for goal, found in zip(result["goals"], worst_values(result, count), strict=True)
        if not found <= goal["bound"] + 1e-7 * abs(goal["bound"]) + 1e-11
    ]
