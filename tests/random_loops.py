"""Seeded problems with delays, with uncertain blocks, and of any diagram, as files hold them.

Each comes with the denominators of its fixed blocks, which the oracle needs to count roots. The
gains follow a rule of thumb times a random factor, so that some loops are not stable.
"""

import numpy as np


class Draw:
    def __init__(self, seed, dt=0):
        self.random, self.dt = np.random.default_rng(seed), dt
        self.parameters, self.denominators = {}, []

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def number(self, low, high):
        return float(f"{np.exp(self.random.uniform(np.log(low), np.log(high))):.3g}")

    def maybe_uncertain(self, value, chance=0.25):
        if len(self.parameters) > 1 or self.random.random() > chance:
            return value
        name, spread = f"p{len(self.parameters)}", self.number(0.03, 0.25)
        self.parameters[name] = [value * (1 - spread), value * (1 + spread)]
        return name

    def lag(self, time):
        """With a gain of 1 at rest."""
        if self.dt:
            pole = round(float(np.exp(-self.dt / time)), 4)
            speed = self.maybe_uncertain(round(1 - pole, 4))
            self.denominators.append([1, f"{speed} - 1"])
            return f"{speed}/(z - 1 + {speed})"
        time = self.maybe_uncertain(time)
        self.denominators.append([time, 1])
        return f"1/({time}*s + 1)"

    def process(self, time, gain=1.0):
        factors = [str(self.maybe_uncertain(gain)), self.lag(time)]
        extra = (
            self.pick("none", "none", "lag", "resonance", "zero")
            if not self.dt
            else self.pick("none", "lag")
        )
        if extra == "lag":
            factors.append(self.lag(self.number(0.1 * time, 0.4 * time)))
        elif extra == "resonance":
            w, damping = self.number(3 / time, 15 / time), self.number(0.02, 0.4)
            self.denominators.append([1, 2 * damping * w, w**2])
            factors.append(f"{w}^2/(s^2 + 2*{damping}*{w}*s + {w}^2)")
        elif extra == "zero":  # of neutral type behind a delay
            factors.append(f"({self.pick(1, -1) * self.number(0.05 * time, 0.4 * time)}*s + 1)")
        return "*".join(factors)

    def delay(self, value):
        return f"exp(-{self.maybe_uncertain(value, 0.4)}*s)"

    def pid(self, time, delay, size=1, terms=None, ideal=False):
        terms, Kp = (
            terms or self.pick("pi", "pi", "pid"),
            time / (2 * delay + 0.4 * time) * self.number(0.3, 3),
        )
        lag = 0 if ideal else self.number(0.03 * time, 0.2 * time)
        gains = {
            "Kp": Kp,
            "Ki": Kp / time * ("i" in terms),
            "Kd": Kp * 0.2 * min(delay, time) * ("d" in terms),
        }
        initial = {term: (round(gain, 4) * np.eye(size)).tolist() for term, gain in gains.items()}
        own = {"filter": lag} if "d" in terms else {}
        return {"type": "pid", "terms": terms, **own, "initial": initial | own}

    def peak_goal(self, speed):
        lowpass = f"{speed * self.dt:.4g}/(z - 1)" if self.dt else f"{speed}/s"
        goal = self.pick(
            {"goal": "sensitivity"},
            {"goal": "sensitivity", "weight": f"0.5 + {lowpass}"},
            {"goal": "complementary-sensitivity"},
            {"goal": "disk-margin"},
            {"goal": "tracking", "bandwidth": speed, "error": self.pick(0, 0.01), "peak": 2},
            {"goal": "min-loop-gain", "shape": lowpass},
        )
        band = {"band": [self.pick(0, speed / 2), speed * self.number(1, 10)]}
        return goal | (band if self.random.random() < 0.15 else {})

    def finished(self, problem, goal):
        return problem | {
            "parameters": self.parameters,
            "minimize": [goal] if goal else [],
        }, self.denominators


def with_delays(seed):
    draw = Draw([1, seed])
    time = draw.number(0.5, 5)
    delay, speed = draw.number(0.1 * time, 3 * time), draw.number(0.03 / time, 0.3 / time)
    kind = draw.pick("input", "input", "entry", "entries", "output", "smith", "ideal")
    goal = draw.pick(*[draw.peak_goal(speed)] * 6, None, {"goal": "abscissa"})
    controller = draw.pid(time, delay, 1 + (kind == "entries"))
    if kind == "ideal":
        plant = {"transfer": [[f"{draw.lag(time)}*{draw.delay(delay)}"]]}
        controller = draw.pid(time, delay, terms="pid", ideal=True)
    elif kind == "input":
        plant = {"transfer": [[draw.process(time)]], "delay": draw.maybe_uncertain(delay, 0.5)}
    elif kind == "entry":
        echo = draw.pick("", f" + 0.3*exp(-{1.5 * delay:.3g}*s)")
        plant = {"transfer": [[f"{draw.process(time)}*({draw.delay(delay)}{echo})"]]}
    elif kind == "entries":
        gains = [[1, draw.number(0.1, 0.6)], [-draw.number(0.1, 0.6), 1]]
        rows = [
            [
                f"{g}*{draw.lag(draw.number(time / 2, time * 2))}"
                f"*exp(-{draw.number(delay / 2, delay)}*s)"
                for g in row
            ]
            for row in gains
        ]
        plant = {"transfer": rows}
    else:
        blocks = {
            "process": {"transfer": draw.process(time), "inputs": ["u"], "outputs": ["x"]},
            "transport": {"transfer": draw.delay(delay), "inputs": ["x"], "outputs": ["y"]},
            "control": controller | {"inputs": ["r - y"], "outputs": ["u"]},
        }
        if kind == "smith":
            if goal and ("/s" in str(goal) or goal.get("error") == 0):
                goal = {"goal": "sensitivity"}  # a weight cannot integrate what a delay cancels
            draw.denominators.append([time, 1])
            model = f"(1 - exp(-{delay}*s))/({time}*s + 1)"
            blocks["predictor"] = {"transfer": model, "inputs": ["u"], "outputs": ["ahead"]}
            blocks["control"] = draw.pid(time, 0.2 * delay) | {
                "inputs": ["r - y - ahead"],
                "outputs": ["u"],
            }
        at = {"at": [draw.pick("y", "y", "u" if kind == "output" else "y")]}
        goal = goal and goal | (at if goal["goal"] != "abscissa" else {})
        return draw.finished({"diagram": {"inputs": ["r"]}, "blocks": blocks}, goal)
    if (
        goal
        and goal["goal"] != "abscissa"
        and kind in ("input", "entry")
        and draw.random.random() < 0.3
    ):
        goal = goal | {"at": "input"}
    return draw.finished({"plant": plant, "controller": controller | {"sign": -1}}, goal)


def with_uncertain_blocks(seed):
    draw = Draw([2, seed], 0.1 * (seed % 4 == 0))
    time, size = draw.number(0.5, 3), draw.pick(1, 1, 1, 2)
    delay = draw.pick(0, 0, 0, draw.number(0.05 * time, time)) * (not draw.dt and size == 1)
    if size == 1:
        transfer = [[draw.process(time) + (f"*{draw.delay(delay)}" if delay else "")]]
    else:
        lags = [draw.lag(draw.number(time / 2, time * 2)) for _ in range(2)]
        transfer = [[lags[0], f"{draw.number(0.1, 0.6)}*{lags[1]}"], [f"-0.3*{lags[0]}", lags[1]]]

    def block(at):
        low, high, corner = (
            draw.number(0.02, 0.3),
            draw.number(0.1, 1.5),
            draw.number(2 / time, 20 / time),
        )
        high = min(high, 0.2) if at == "additive" else high
        weight = (
            f"{low} + {high}*(z - 1)/(z - 0.3)"
            if draw.dt
            else f"({high}*s + {low * corner:.3g})/(s + {corner})"
        )
        return {"at": at, "weight": weight, "structure": draw.pick("full", "diagonal")}

    places = draw.pick(["input"], ["input"], ["output"], ["additive"], ["input", "output"])
    plant = {"transfer": transfer, "dt": draw.dt, "uncertainty": [block(at) for at in places]}
    goal = draw.pick(
        *[draw.peak_goal(draw.number(0.03 / time, 0.3 / time))] * 5,
        {"goal": "load-disturbance"},
        None,
    )
    if goal and goal["goal"] != "disk-margin" and draw.random.random() < 0.4:
        goal = goal | {"mu": True}
    controller = draw.pid(time, delay + 0.3 * time, size) | {"sign": -1}
    return draw.finished({"plant": plant, "controller": controller}, goal)


def of_any_diagram(seed):
    """A cascade with a filter in the return path, and feedforward of some kind."""
    draw = Draw([3, seed], 0.05 * (seed % 3 == 0))
    slow = draw.number(1, 4)
    fast, speed, corner = (
        slow / draw.number(3, 8),
        draw.number(0.05 / slow, 0.5 / slow),
        draw.number(0.2, 0.9),
    )
    inner = draw.pid(fast, 0.2 * fast, terms="pi")
    inner = draw.pick(
        inner, inner | {"tolerance": {"relative": 0.1}}, {"type": "gain", "initial": {"D": [[2.0]]}}
    )
    outer = draw.pid(slow, fast) | {"inputs": ["r - f"], "outputs": ["setpoint"]}
    if draw.random.random() < 0.3:
        outer |= {"type": "pid2", "b": 0.5, "inputs": ["r", "f"]} | (
            {"c": 0.2} if "filter" in outer else {}
        )
    draw.denominators.append([1, "a - 1"] if draw.dt else [1, "30*a"])
    pole = 0.7 if draw.dt else -2.0
    shaping = {"A": [[pole]], "B": [[1.0]], "C": [[draw.number(0.05, 0.3)]], "D": [[0.0]]}
    kind = draw.pick(
        {"type": "state-space", "order": 1}, {"type": "transfer-function", "zeros": 0, "poles": 1}
    )
    blocks = {
        "fast": {"transfer": draw.process(fast), "inputs": ["u + d"], "outputs": ["v"]},
        "slow": {"transfer": draw.lag(slow), "inputs": ["v"], "outputs": ["y"]},
        "sensor": {
            "transfer": "a/(z - 1 + a)" if draw.dt else "30*a/(s + 30*a)",
            "inputs": ["y"],
            "outputs": ["f"],
        },
        "outer": outer,
        "forward": kind | {"initial": shaping, "inputs": ["r"], "outputs": ["push"]},
        "inner": inner | {"inputs": ["e"], "outputs": ["u"]},
    }
    signals = {"e": f"setpoint + push - {draw.maybe_uncertain(1.0)}*v"}
    shape = f"{speed * draw.dt:.4g}/(z - 1)" if draw.dt else f"{speed}/s"
    opened = {
        "goal": draw.pick("sensitivity", "disk-margin"),
        "at": [draw.pick("u", "v")],
        "open": ["f"],
    }
    goal = draw.pick(
        draw.peak_goal(speed) | {"at": [draw.pick("y", "f", "setpoint", "u")]},
        {
            "goal": draw.pick("loop-shape", "max-loop-gain"),
            "shape": shape,
            "at": [draw.pick("y", "f")],
        },
        opened,
        {"goal": "disk-margin", "at": ["u", "f"]},
        {
            "goal": "tracking",
            "inputs": ["r"],
            "outputs": ["y"],
            "bandwidth": speed,
            "error": 0,
            "peak": 1.5,
        },
        {"goal": "hinf", "inputs": ["r", "d"], "outputs": ["y", "u"]},
        {"goal": "hinf", "inputs": ["d"], "outputs": ["y"], "weight": shape},
        {"goal": "poles", "decay": speed},
        {"goal": "abscissa"}
        if draw.dt
        else {
            "goal": "step-tracking",
            "inputs": ["r"],
            "outputs": ["y"],
            "reference": f"1/({slow}*s + 1)",
        },
    )
    problem = {
        "diagram": {"inputs": ["r", "d"], "signals": signals, "dt": draw.dt},
        "blocks": blocks,
    }
    return draw.finished(
        problem | {"tunable": {"a": {"range": [0.1, 0.95], "start": corner}}}, goal
    )


FAMILIES = {"delays": with_delays, "blocks": with_uncertain_blocks, "diagrams": of_any_diagram}
