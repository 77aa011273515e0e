"""Flowshop variants for the tests: every combination of options, and their recurrence in plain Python."""

import itertools

import numpy as np
from reference import below, fork

import rtgo_jax as rtgo

COMBINATIONS = [
    dict(zip(("objective", "waiting", "zero", "setups", "release", "weights"), values, strict=True))
    for values in itertools.product(
        ("makespan", "flow_time", "tardiness"),
        ("free", "none", "blocking"),
        ("visit", "skip"),
        (None, "shared", "each"),
        (False, True),
        (False, True),
    )
    if not (values[0] == "makespan" and values[-1])
]


def label(options):
    return "-".join(value if isinstance(value, str) else name for name, value in options.items() if value)


def variant(n, m, seed=0, top=20, setups=None, release=False, weights=False, **rules):
    """A random shop. A quarter of its times are zero, and some jobs are overdue from the start."""
    rng = np.random.default_rng(seed)
    shapes = {"shared": (n, n), "each": (m, n, n)}
    return rtgo.FlowShop(
        rng.integers(1, top, (n, m)) * (rng.random((n, m)) > 0.25),
        due=rng.integers(-top, top * (n + m) // 2, n),
        weights=rng.integers(0, 5, n) if weights else None,
        release=rng.integers(0, top * n // 3 + 1, n) if release else None,
        setups=rng.integers(0, top, shapes[setups]) if setups else None,
        **rules,
    )


class Plain:
    """A problem in Python's own numbers, with one operation worked out at a time. `exact` converts each."""

    def __init__(self, problem, exact=None):
        n, self.m = problem.n, problem.m
        self.objective, self.waiting, self.zero = problem.objective_name, problem.waiting, problem.zero
        self.times = problem.times.tolist()
        self.due = [0] * n if problem.due is None else problem.due.tolist()
        self.release = [0] * n if problem.release is None else problem.release.tolist()
        self.weights = [1] * n if problem.weights is None else problem.weights.tolist()
        self.setups = np.broadcast_to(
            0 if problem.setups is None else problem.setups, (self.m, n, n)
        ).tolist()
        if exact:
            for name in ("times", "due", "release", "weights", "setups"):
                setattr(
                    self, name, np.frompyfunc(exact, 1, 1)(np.array(getattr(self, name), object)).tolist()
                )

    def operations(self, order):
        """For each job its completion, and by machine its set-up's start and end, start, end and leaving."""
        left, previous = [0] * self.m, [None] * self.m
        for job in order:
            times = self.times[job]
            route = [i for i in range(self.m) if times[i] or self.zero == "visit"]
            ready = {
                i: left[i] + (0 if previous[i] is None else self.setups[i][previous[i]][job]) for i in route
            }
            now, starts = self.release[job], {}
            if self.waiting == "none":
                now = max([now] + [ready[i] - sum(times[:i]) for i in route])
            for i in route:
                starts[i] = max(now, ready[i])
                now = starts[i] + times[i]
            found = {}
            for i, onward in itertools.zip_longest(route, route[1:]):
                end = starts[i] + times[i]
                leaves = starts[onward] if self.waiting == "blocking" and onward is not None else end
                found[i] = left[i], ready[i], starts[i], end, leaves
                left[i], previous[i] = leaves, job
            yield now, found

    def __call__(self, order):
        """The cost of an order of some or all of the jobs."""
        ends = {job: end for job, (end, _) in zip(order, self.operations(order), strict=True)}
        if self.objective == "makespan":
            return max(ends.values())
        if self.objective == "flow_time":
            return sum(self.weights[job] * (end - self.release[job]) for job, end in ends.items())
        return sum(self.weights[job] * max(0, end - self.due[job]) for job, end in ends.items())


def moved(order, source, block, target):
    rest = order[:source] + order[source + block :]
    return rest[:target] + order[source : source + block] + rest[target:]


def best_of(cost, options, bits):
    costs = list(map(cost, options))
    best = [option for option, value in zip(options, costs, strict=True) if value == min(costs)]
    return best[below(bits, len(best))]


def allowance(bits, heat, temperature, step, steps):
    draw = (bits >> 16) + 1
    octave = draw.bit_length() - 1
    variate = 256 * (17 - octave) - 256 * draw // 2**octave
    mean = int(temperature * 2**16) * (256 * (steps - step) // steps) // 2**9
    return heat * (mean * variate // 2**12) // 2**11


def anneal(cost, key, order, heat, steps, temperature, block, reach):
    best, n = order, len(order)
    for step in range(steps * (n > 1)):
        bits, length = fork(key, step), min(1 + step % block, n - 1)
        source = below(fork(bits, 0), n - length + 1)
        targets = [k for k in range(n - length + 1) if 0 < abs(k - source) <= reach]
        new = best_of(cost, [moved(order, source, length, k) for k in targets], fork(bits, 1))
        if cost(new) - cost(order) <= allowance(fork(bits, 2), heat, temperature, step, steps):
            order = new
        best = min(order, best, key=cost)
    return best
