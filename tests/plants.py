"""Plants in plain Python, minute by minute: a validator, a simulation of dispatching rules, and a generator.

Nothing here uses the package. `options` are the keywords of FlowShop, with times in whole minutes, jobs and
machines by number, set-ups ``[machines, jobs, jobs]``, and shifts that are keys of `HOURS`.
"""

import datetime
import itertools

import numpy as np

START = datetime.datetime(2026, 3, 2, 6)  # a Monday
HOURS = {
    "Mon-Fri 06:00-22:00": lambda day, hour: (day < 5) & (hour >= 6) & (hour < 22),
    "Mon-Sat 06:00-12:00 13:00-18:00": lambda day, hour: (day < 6) & (hour >= 6) & (hour < 18) & (hour != 12),
    "Mon-Sun 22:00-08:00": lambda day, hour: (hour >= 22) | (hour < 8),
}
_MINUTES = 60_000


class Works:
    def __init__(self, options):
        self.options, self.times = options, np.asarray(options["times"])
        self.n, self.m = self.times.shape
        self.parallel = options.get("parallel", [1] * self.m)
        self.release = options.get("release", [0] * self.n)
        self.weights = np.asarray(options.get("weights", [1] * self.n))
        self.stations = [
            (stage, number + 1) for stage in range(self.m) for number in range(self.parallel[stage])
        ]
        self.worked = {
            key: np.r_[0, self._works(*key).cumsum()] for key in self.stations
        }  # up to each minute

    def _works(self, stage, station):
        shifts, since_monday = self.options.get("shifts"), np.arange(_MINUTES) + 6 * 60
        text = shifts.get(stage) if isinstance(shifts, dict) else shifts
        works = HOURS[text](since_monday // 1440 % 7, since_monday // 60 % 24) if text else since_monday > 0
        downtime = self.options.get("downtime", {})
        for begin, end in [*downtime.get(stage, ()), *downtime.get((stage, station), ())]:
            works[begin:end] = False
        return works

    def route(self, job):
        return [
            stage for stage in range(self.m) if self.times[job, stage] or self.options.get("zero") != "skip"
        ]

    def setup(self, stage, last, job):
        table = self.options.get("first_setups" if last is None else "setups")
        return 0 if table is None else table[stage][job] if last is None else table[stage][last][job]

    def after(self, station, time, work):
        return max(time, int(np.searchsorted(self.worked[station], self.worked[station][time] + work)))

    def measures(self, complete, setup_time):
        late = np.maximum(np.array(complete) - self.options.get("due", complete), 0)
        return {
            "makespan": max(complete),
            "flow_time": self.weights @ (np.array(complete) - self.release),
            "tardiness": self.weights @ late,
            "late_jobs": np.count_nonzero(late),
            "max_tardiness": late.max(),
            "setup_time": setup_time,
        }


def operations(schedule):
    """By job and machine."""
    rows = [dict(zip(schedule.columns, row, strict=True)) for row in schedule.rows()]
    found = {(row["job"], row["machine"]): row for row in rows}
    assert len(found) == len(rows)
    return found


def validate(options, schedule):
    """Assert that a schedule's table keeps every rule, and give its objectives."""
    works, rows, waiting = Works(options), operations(schedule), options.get("waiting", "free")
    assert set(rows) == {(job, stage) for job in range(works.n) for stage in works.route(job)}
    complete, entered, leaves = list(works.release), {}, {}
    for job in range(works.n):
        for step, stage in enumerate(route := works.route(job)):
            row = rows[job, stage]
            worked = works.worked[stage, row.get("station", 1)]
            assert row["start"] >= complete[job]
            assert row["start"] == complete[job] or waiting != "none" or not step
            assert worked[row["end"]] - worked[row["start"]] == works.times[job, stage]
            if works.times[job, stage]:  # it neither begins nor ends in time off
                assert worked[row["start"] + 1] > worked[row["start"]]
                assert worked[row["end"]] > worked[row["end"] - 1]
            complete[job] = leaves[job, stage] = row["end"]
            entered.setdefault(job, row["start"])
            if waiting == "blocking" and step:
                leaves[job, route[step - 1]] = row["start"]
    setup_time = 0
    for stage, station in works.stations:
        own = [row for row in rows.values() if (row["machine"], row.get("station", 1)) == (stage, station)]
        free, last = 0, None
        for row in sorted(own, key=lambda row: (row["start"], row["end"], row["place"])):
            setup = works.setup(stage, last, row["job"])
            assert row.get("setup", 0) == setup
            begin = row["setup_start"] if setup else row["start"]
            assert free <= begin
            assert works.after((stage, station), begin, setup) <= row["start"]
            free, last, setup_time = leaves[row["job"], stage], row["job"], setup_time + setup
    assert all(
        entered[a] <= entered[b] for a, b in options.get("before", ()) if a in entered and b in entered
    )
    return works.measures(complete, setup_time)


def in_turn(options, order):
    """The objectives if each machine takes the jobs in this order. There is one at each stage."""
    works = Works(options) if isinstance(options, dict) else options
    free, last, complete, setup_time = [0] * works.m, [None] * works.m, list(works.release), 0
    for job in order:
        for stage in works.route(job):
            setup = works.setup(stage, last[stage], job)
            ready = max(works.after((stage, 1), free[stage], setup), complete[job])
            complete[job] = free[stage] = works.after((stage, 1), ready, works.times[job, stage])
            last[stage], setup_time = job, setup_time + setup
    return works.measures(complete, setup_time)


def _urgency(job):
    """Apparent tardiness cost with set-ups (ATCS), as a logarithm."""
    slack = max(job["due"] - job["left"] - job["now"], 0)
    return np.log(job["time"] / job["weight"]) + slack / 2000 + job["setup"] / 15


RULES = {
    "first come": lambda job: job["ready"],
    "earliest due date": lambda job: job["due"],
    "least slack": lambda job: job["due"] - job["left"],
    "shortest time": lambda job: job["time"] / job["weight"],
    "longest time": lambda job: -job["time"],
    "critical ratio": lambda job: (job["due"] - job["now"]) / job["left"],
    "modified due date": lambda job: max(job["left"], job["due"] - job["now"]) / job["weight"],
    "shortest set-up": lambda job: (job["setup"], job["due"]),
    "apparent tardiness cost": _urgency,
}


def dispatch(options, rule):
    """The tardiness if the station that can work first always takes the job with the lowest `rule`."""
    works, due = Works(options), options["due"]
    routes, ready = [works.route(job) for job in range(works.n)], list(works.release)
    free, last, entered = dict.fromkeys(works.stations, 0), {}, {}
    earlier = [[a for a, b in options.get("before", ()) if b == job] for job in range(works.n)]
    while any(routes):
        queues = {}
        for job, route in enumerate(routes):
            if route and all(a in entered for a in earlier[job]):
                queues.setdefault(route[0], {})[job] = max([ready[job], *(entered[a] for a in earlier[job])])
        now, station = min(
            (works.after(key, max(free[key], min(queues[key[0]].values())), 1) - 1, key)
            for key in works.stations
            if key[0] in queues
        )
        stage, facts = station[0], {}
        for job in (job for job, since in queues[stage].items() if since <= now):
            setup, left = works.setup(stage, last.get(station), job), works.times[job, stage:].sum()
            facts[job] = {"now": now, "ready": ready[job], "due": due[job], "setup": setup, "left": left}
            facts[job] |= {"time": works.times[job, stage], "weight": works.weights[job]}
        job = min(facts, key=lambda job: rule(facts[job]))
        start = max(works.after(station, free[station], facts[job]["setup"]), now)
        entered.setdefault(job, works.after(station, start, 1) - 1)
        ready[job] = free[station] = works.after(station, start, facts[job]["time"])
        last[station] = job
        routes[job].pop(0)
    return works.measures(ready, 0)["tardiness"]


def every_option(n, m, seed):
    """A plant whose stages have about the same load, and whose due dates cannot all be met."""
    rng = np.random.default_rng(seed)
    parallel = [*rng.integers(1, 4, m - 1).tolist(), 3]
    times = rng.integers(10, 60, (n, m)) * np.array(parallel)[None] * (rng.random((n, m)) > 0.1)
    times[~times.any(axis=1)] = 30
    families, span = rng.integers(0, 6, n), 90 * n + 100 * m
    changeovers = rng.integers(5, 45, (m, 6, 6)) * (1 - np.eye(6, dtype=int))[None]
    release = rng.integers(0, span // 3, n) * (rng.random(n) < 0.3)
    downtime = {key: [(at := int(rng.integers(span)), at + 400)] for key in (0, m // 2, (m - 1, 2))}
    return {
        "times": times,
        "objective": "tardiness",
        "unit": "min",
        "start": START,
        "zero": "skip",
        "parallel": parallel,
        "shifts": dict(zip(range(m), itertools.cycle(list(HOURS)[:1] * 2 + list(HOURS)[1:2]))),
        "downtime": downtime,
        "release": release,
        "due": release + rng.integers(span // 8, span, n),
        "weights": rng.integers(1, 5, n),
        "setups": changeovers[:, families][:, :, families],
        "first_setups": rng.integers(0, 30, (m, 6))[:, families],
        "before": np.sort(rng.permutation(n)[: 2 * max(2, n // 10)].reshape(-1, 2)).tolist(),
    }
