"""A second opinion on a loop with delays or uncertain blocks, from its transfer functions alone.

It imports nothing from certune and realizes nothing. It evaluates the expressions as they were
written, with the true delay, and counts roots by the argument principle.
"""

import itertools

import numpy as np

GRID = np.geomspace(1e-4, 300, 900)


def evaluate(text, names):
    return eval(str(text).replace("^", "**"), {"exp": np.exp}, names)


def state_space(system, points):
    A, B, C, D = (np.array(system[name], dtype=float) for name in "ABCD")
    if not A.size:
        return D + 0 * points[:, None, None]
    return C @ np.linalg.inv(points[:, None, None] * np.eye(len(A)) - A) @ B + D


def as_diagram(problem):
    """[plant] and [controller] as blocks, for u = -K y."""
    if "plant" not in problem:
        return problem["diagram"], problem["blocks"]
    plant = problem["plant"]
    u, y = (
        [f"{s}{i}" for i in range(n)]
        for s, n in zip("uy", np.shape(plant["transfer"])[::-1], strict=True)
    )
    drive, exact = list(u), [f"g{name}" for name in y]
    sums, blocks = dict(zip(y, exact, strict=True)), {}
    for each in plant.get("uncertainty", []):
        at = each["at"]
        outputs = [f"{at}{i}" for i in range(len(u if at == "input" else y))]
        inputs = exact if at == "output" else u
        blocks[at] = each | {"type": "uncertain", "inputs": inputs, "outputs": outputs}
        for index, name in enumerate(outputs):
            if at == "input":
                drive[index] += f" + {name}"
            else:
                sums[y[index]] += f" + {name}"
    delay = plant.get("delay", 0)
    transfer = [
        [f"({e})*exp(-({delay})*s)" if delay else e for e in row] for row in plant["transfer"]
    ]
    blocks["plant"] = {"transfer": transfer, "inputs": drive, "outputs": exact}
    blocks["controller"] = problem["controller"] | {"inputs": [f"-{n}" for n in y], "outputs": u}
    return {"dt": plant.get("dt", 0), "signals": sums, "input": u, "output": y}, blocks


class Loop:
    """One plant of the set. `denominators` are the fixed blocks', by descending powers."""

    def __init__(self, problem, denominators, result, values):
        self.diagram, self.blocks = as_diagram(problem)
        self.gains = result.get("blocks") or {"controller": result["controller"]}
        self.values, self.dt = values | result.get("tunable", {}), self.diagram.get("dt", 0)
        made = [name for block in self.blocks.values() for name in block["outputs"]]
        self.names = [*self.diagram.get("inputs", []), *made, *self.diagram.get("signals", {})]
        self.unit = dict(zip(self.names, np.eye(len(self.names)), strict=True))
        self.uncertain = {n: b for n, b in self.blocks.items() if b.get("type") == "uncertain"}
        roots = [np.roots([evaluate(c, self.values) for c in den]) for den in denominators]
        self.poles = np.concatenate([[], *roots, *map(self.own_poles, self.blocks)])

    def own_poles(self, name):
        if self.blocks[name].get("type") in (None, "uncertain"):
            return []
        gains = self.gains[name]
        if "Kp" not in gains:
            return np.linalg.eigvals(gains["A"]) if gains["A"] else []
        lag, ranks = gains["filter"], [np.linalg.matrix_rank(gains[t]) for t in ("Ki", "Kd")]
        filters = [lag / (lag + self.dt) if self.dt else -1 / lag] * ranks[1] if lag else []
        return [float(self.dt > 0)] * ranks[0] + filters

    def rows(self, texts):
        return np.array([evaluate(text, self.values | self.unit) for text in texts])

    def expression(self, text, points):
        return evaluate(text, self.values | {"sz"[self.dt > 0]: points}) + 0 * points

    def response(self, name, points):
        block, p = self.blocks[name], points[:, None, None]
        if "transfer" in block:
            rows = np.atleast_2d(np.array(block["transfer"], dtype=object))
            return np.moveaxis([[self.expression(e, points) for e in row] for row in rows], 2, 0)
        gains, owner = self.gains[name], "" if name == "controller" else f"{name},"
        factor = 1 + self.values.get(f"error[{owner}gain]", 0)
        if "Kp" not in gains:
            return factor * state_space(gains, points)
        Kp, Ki, Kd = (factor * np.array(gains[term]) for term in ("Kp", "Ki", "Kd"))
        lag, dt = gains["filter"], self.dt
        integral, slope = (
            (dt / (p - 1), (p - 1) / ((lag + dt) * p - lag)) if dt else (1 / p, p / (lag * p + 1))
        )
        whole = Kp + Ki * integral + Kd * slope
        if "setpoint" not in gains:
            return whole
        b, c = gains["setpoint"].values()
        return np.concatenate([b * Kp + Ki * integral + c * Kd * slope, -whole], axis=2)

    def links(self, points, deltas=None):
        """H, for which each signal that is made is H times the signals that are read."""
        H = np.zeros((len(points), len(self.names), len(self.names)), dtype=complex)
        for name, text in self.diagram.get("signals", {}).items():
            H[:, self.names.index(name)] = self.rows([text])
        for name, block in self.blocks.items():
            outputs = [self.names.index(each) for each in block["outputs"]]
            if name not in self.uncertain:
                H[:, outputs] = self.response(name, points) @ self.rows(block["inputs"])
            elif deltas:
                H[:, outputs] = state_space(deltas[name], points) @ self.weighted(block, points)
        return H

    def weighted(self, block, points):
        return self.expression(block["weight"], points)[:, None, None] * self.rows(block["inputs"])

    def roots_beyond(self, edge, deltas=None):
        """How many poles of the closed loop lie right of `edge`, or in discrete time outside it."""
        known = self.poles[(np.abs(self.poles) if self.dt else self.poles.real) > edge - 0.02]

        def characteristic(places):
            """On the upper half of a closed path: places from 0 to 2."""
            if self.dt:
                points = edge * np.exp(0.5j * np.pi * (places + 1e-7))
            else:
                line = 1j * 1e-3 * np.sinh(np.minimum(places, 1) * np.arcsinh(3e5) + 1e-4)
                points = edge + line * np.exp(-0.5j * np.pi * np.maximum(places - 1, 0))
            factors = (points[:, None] - known) / (points[:, None] + (0 if self.dt else 1 - edge))
            return np.linalg.det(
                np.eye(len(self.names)) - self.links(points, deltas)
            ) * factors.prod(1)

        places = np.linspace(0, 2, 1001)
        values = characteristic(places)
        for _ in range(40):
            turns = np.angle(values[1:] / values[:-1])
            coarse = np.flatnonzero(
                (np.abs(turns) > 0.4) | (np.abs(np.diff(np.log(np.abs(values)))) > 0.4)
            )
            if not len(coarse) or len(places) > 50_000:
                break
            middles = (places[coarse] + places[coarse + 1]) / 2
            places, values = (
                np.insert(places, coarse + 1, middles),
                np.insert(values, coarse + 1, characteristic(middles)),
            )
        return round(-turns.sum() / np.pi)

    def points(self, frequencies):
        return np.exp(1j * frequencies * self.dt) if self.dt else 1j * frequencies

    def signals(self, given):
        return [n for name in np.atleast_1d(given) for n in self.diagram.get(name, [name])]

    def maps(self, goal, frequencies):
        """For each part of a goal, the matrices from (w, Δ's outputs) to (z, Δ's inputs)."""
        points, kind = self.points(frequencies), goal["goal"]
        at = self.signals(goal.get("at", "output")) if kind != "stability" else []
        inputs, outputs = goal.get("inputs", at), goal.get("outputs", at)
        if "input" in self.diagram and kind in ("control-effort", "load-disturbance"):
            sides = self.signals("output"), self.signals("input")
            inputs, outputs = sides if kind == "control-effort" else sides[::-1]
        disturbed = [name for block in self.uncertain.values() for name in block["outputs"]]
        added = np.reshape(
            [self.unit[name] for name in [*inputs, *disturbed]], (-1, len(self.names))
        ).T
        kept = np.array([name not in goal.get("open", []) for name in self.names])[:, None]
        read = np.linalg.solve(np.eye(len(kept)) - kept * self.links(points), added)
        z, w = (
            read[:, [self.names.index(name) for name in outputs]],
            np.eye(len(outputs), len(added.T)),
        )
        causes = [self.weighted(block, points) @ read for block in self.uncertain.values()]
        s = (2 / self.dt * (points - 1) / (points + 1) if self.dt else points)[:, None, None]

        def given(key):
            return self.expression(goal.get(key, 1), points)[:, None, None]

        if kind == "tracking":
            error = z - w if "inputs" in goal else z
            parts = [
                error
                * (s / goal["peak"] + goal["bandwidth"])
                / (s + goal["bandwidth"] * goal["error"])
            ]
        elif kind == "step-tracking":
            parts = [(z - given("reference") * w) / s, (1 - given("reference")) * w / s]
        elif "shape" in goal:
            low, high = z * given("shape"), (w - z) / given("shape")
            parts = {"min-loop-gain": [low], "max-loop-gain": [high]}.get(
                kind, [low / 10**0.1, high / 10**0.1]
            )
        else:
            share = {"complementary-sensitivity": 1, "disk-margin": 0.5}.get(kind, 0)
            parts = [given("weight") * (z - share * w)]
        return (
            [np.concatenate([part, *causes], axis=1) for part in parts],
            len(outputs),
            len(inputs),
        )

    def shapes(self):
        sizes = (
            (len(b["outputs"]), len(b["inputs"]), b.get("structure"))
            for b in self.uncertain.values()
        )
        return [
            each
            for p, q, kind in sizes
            for each in ([(1, 1)] * p if kind == "diagonal" else [(p, q)])
        ]


def contractions(shapes, count, random, near=None, spread=1.0):
    """Block-diagonal complex matrices with blocks of norm 1."""
    deltas = np.zeros((count, *np.sum([(0, 0), *shapes], axis=0)), dtype=complex)
    row = column = 0
    for rows, columns in shapes:
        place = slice(row, row := row + rows), slice(column, column := column + columns)
        block = spread * random.normal(size=(count, rows, columns, 2)) @ [1, 1j]
        left, _, right = np.linalg.svd(
            block + (0 if near is None else near[place]), full_matrices=False
        )
        deltas[:, *place] = left @ right
    return deltas


def radius(matrices):
    return np.abs(np.linalg.eigvals(matrices)).max(axis=-1, initial=0)


def gains(goal, M, z, w, deltas, size):
    """For each matrix and Δ. Beyond the Δ's, the last rows hold a multiloop margin's variation."""
    count = M.shape[-1] - w, M.shape[-2] - z
    delta, variation = (
        size * deltas[..., : count[0], : count[1]],
        deltas[..., count[0] :, count[1] :],
    )
    around = M[..., z:, w:] @ delta
    if goal["goal"] == "stability":
        return radius(around)
    closed = M[..., :z, :w] + M[..., :z, w:] @ delta @ np.linalg.solve(
        np.eye(count[1]) - around, M[..., z:, :w]
    )
    value = (
        radius(closed @ variation) if variation.size else np.linalg.norm(closed, 2, axis=(-2, -1))
    )
    return np.where(radius(around) < 1, value, np.inf)


def peak(loop, goal, size, random, hint=None):
    """The largest value that is found, by sampled Δ's and then by climbing from the worst."""
    low, high = goal.get("band", (0, np.inf))
    high = min(high, np.pi / loop.dt * (1 - 1e-9) if loop.dt else np.inf)
    frequencies = np.clip(np.r_[GRID[:: 3 if loop.uncertain else 1], hint or 1], low, high)
    best, delta, spread = -np.inf, None, 1.0
    for step in range(8):
        parts, z, w = loop.maps(goal, frequencies)
        shapes = loop.shapes() + [(1, 1)] * (w if goal["goal"] == "disk-margin" and w > 1 else 0)
        deltas = contractions(shapes, (24 if step else 6) if shapes else 1, random, delta, spread)
        values = np.max([gains(goal, M[:, None], z, w, deltas, size) for M in parts], axis=0)
        at, which = np.unravel_index(values.argmax(), values.shape)
        if values[at, which] > best:
            best, centre, delta = values[at, which], frequencies[at], deltas[which]
        frequencies = np.clip(centre * np.exp(np.linspace(-0.06, 0.06, 7) / 2**step), low, high)
        spread *= 0.6
    return best


def step_distance(loop, goal):
    frequencies = np.geomspace(1e-6, 1e5, 6000)
    parts, _, _ = loop.maps(goal, frequencies)
    squares = [np.sum(np.abs(part) ** 2, axis=(1, 2)) * frequencies for part in parts]
    return np.sqrt(squares[0].sum() / squares[1].sum())


def members(problem, result, random):
    """The worst points that the result names, every corner, and two points inside."""
    ranges = dict(problem.get("parameters", {}))
    for name, block in as_diagram(problem)[1].items():
        for size in block.get("tolerance", {}).values():
            ranges[f"error[{'' if name == 'controller' else name + ','}gain]"] = -size, size
    points = [tuple(row["at"][name] for name in ranges) for row in result["goals"]]
    points += itertools.product(*ranges.values())
    points += [tuple(random.uniform(*ends) for ends in ranges.values()) for _ in range(2)]
    return [dict(zip(ranges, point, strict=True)) for point in dict.fromkeys(points)]


def all_pass(loop, random):
    """A stable Δ of gain 1 for each block, with a corner at a random frequency."""
    deltas = {}
    for name, block in loop.uncertain.items():
        p, q = len(block["outputs"]), len(block["inputs"])
        turn = np.linalg.svd(random.normal(size=(p, q)), full_matrices=False)
        D = (
            np.diag(random.choice([-1.0, 1], p))
            if block.get("structure") == "diagonal"
            else turn[0] @ turn[2]
        )
        a = random.uniform(-0.9, 0.99) if loop.dt else -(10 ** random.uniform(-1, 1.5))
        direct, residue = (-a, 1 - a**2) if loop.dt else (1, 2 * a)
        deltas[name] = {"A": a * np.eye(q), "B": np.eye(q), "C": residue * D, "D": direct * D}
    return deltas


def false_claims(problem, denominators, result, seed=0):
    """What a sample contradicts in a result that is proved."""
    random, found = np.random.default_rng(seed), []
    goals = [*problem.get("minimize", []), *problem.get("require", []), {"goal": "stability"}]
    for values in members(problem, result, random):
        loop = Loop(problem, denominators, result, values)
        edge = float(loop.dt > 0)
        if loop.roots_beyond(edge, all_pass(loop, random)):
            return [("unstable", values)]
        if loop.uncertain and peak(loop, {"goal": "stability"}, 1, random) >= 1:
            return [("not robustly stable", values)]
        for goal, row in zip(goals, result["goals"], strict=False):
            bound, kind = row["bound"], goal["goal"]
            if kind in ("abscissa", "poles"):
                decay = goal.get("decay", 0) / (bound if goal in problem.get("minimize", []) else 1)
                level = (
                    bound if kind == "abscissa" else np.exp(-decay * loop.dt) if loop.dt else -decay
                )
                found += [(kind, bound, values)] * bool(loop.roots_beyond(level + 1e-9))
            elif kind != "stability" and not row.get("pade"):
                size = 1 / bound if goal.get("mu") else 1
                value = (
                    step_distance(loop, goal) * (1 - 1e-4)
                    if kind == "step-tracking"
                    else peak(loop, goal, size, random, row["frequency"])
                )
                found += [(kind, bound, value, values)] * bool(value > bound * (1 + 1e-7))
    return found or false_witnesses(problem, denominators, result, goals)


def false_witnesses(problem, denominators, result, goals):
    """Each peak's `worst` must be what its parameters, its frequency and its Δ give."""
    found = []
    for goal, row in zip(goals, result["goals"], strict=False):
        if not row["frequency"] or goal["goal"] in ("stability", "abscissa", "poles"):
            continue
        loop, frequency = (
            Loop(problem, denominators, result, row["at"]),
            np.array([row["frequency"]]),
        )
        if not 1e-4 < frequency[0] * (loop.dt or 1) < (3.14 if loop.dt else 1e4):
            continue
        parts, z, w = loop.maps(goal, frequency)
        stored = row.get("perturbation", {})
        names = [
            *(n for n in loop.uncertain if n in stored),
            *(n for n in stored if n not in loop.uncertain),
        ]
        blocks = [state_space(stored[name], loop.points(frequency))[0] for name in names]
        delta = np.zeros(np.sum([(0, 0), *(b.shape for b in blocks)], axis=0), dtype=complex)
        for block, name, row_end, end in zip(
            blocks,
            names,
            *np.cumsum([b.shape for b in blocks], axis=0).T.reshape(2, -1),
            strict=True,
        ):
            scale = 1 if name in loop.uncertain else np.linalg.norm(block, 2)
            delta[row_end - len(block) : row_end, end - block.shape[1] : end] = block / scale
        if loop.uncertain and not stored:
            delta = 0 * contractions(loop.shapes(), 1, np.random.default_rng(0))[0]
        value = max(gains(goal, M[0], z, w, delta, 1) for M in parts)
        allowed = 1 / row["worst"] if goal.get("mu") else 1
        too_large = any(
            np.linalg.norm(b, 2) > allowed * 1.001 for b in blocks[: len(loop.uncertain)]
        )
        if (
            too_large
            or value < row["worst"] * 0.999
            or (value > row["worst"] * 1.001 and not goal.get("mu"))
        ):
            found.append((goal["goal"], "worst", row["worst"], float(value)))
    return found


def fails_where_named(problem, denominators, result):
    """Whether a loop that is called unstable is so, at a named point, for some Δ."""
    random = np.random.default_rng(0)
    for row in result["goals"]:
        loop = Loop(problem, denominators, result, row["at"])
        deltas = (
            row.get("perturbation")
            if row.get("perturbation", {}).keys() == loop.uncertain.keys()
            else None
        )
        edge = float(loop.dt > 0) - 1e-6
        if loop.roots_beyond(edge) or (deltas and loop.roots_beyond(edge, deltas)):
            return True
        if (
            loop.uncertain
            and peak(loop, {"goal": "stability"}, 1, random, row["frequency"]) > 0.995
        ):
            return True
    return False
