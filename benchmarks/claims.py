"""The claims of the paper's section 4.1, as comparisons of curves ``[agents, instances, runs, 2]``."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

Measure = Callable[[Any, Any], float]


def same_agents(column: int, agents: slice = slice(None)) -> Measure:
    """The difference in deviation (column 0), or in ms to best (column 1), at the same N."""
    return lambda a, b: (a - b)[agents, ..., column].mean() * (1, 1000)[column]


def same_time(a: Any, b: Any) -> float:
    """The difference in deviation at the same time to best, over the span of times that both curves cover.

    Curves with no time in common are compared at their nearest ends.
    """
    (low, low_time), (high, high_time) = (curve.mean(axis=(1, 2)).T for curve in (a, b))
    times = np.log(low_time), np.log(high_time)
    span = np.linspace(max(part.min() for part in times), min(part.max() for part in times), 20)
    at = [np.interp(span, np.sort(x), y[np.argsort(x)]) for x, y in zip(times, (low, high), strict=True)]
    return (at[0] - at[1]).mean()


DEVIATION, TIME = same_agents(0), same_agents(1)
# The figure, what is compared, the measure, two operators, and the paper's sign of first - second.
CLAIMS: list[tuple[int, str, Measure, str, str, int]] = [
    (2, "deviation at N = 10", same_agents(0, slice(1)), "2P/O/-", "1P/O/-", -1),
    (2, "deviation at N ≥ 20", same_agents(0, slice(1, None)), "2P/O/-", "1P/O/-", 1),
    (2, "deviation at equal time", same_time, "1P/O/-", "2P/O/-", -1),
    (2, "deviation at equal time", same_time, "U/O/-", "1P/O/-", 1),
    (2, "deviation at equal time", same_time, "U/O/-", "2P/O/-", 1),
    (3, "deviation at equal time", same_time, "1P/O/-", "1P/P/O", -1),
    (3, "deviation at equal time", same_time, "1P/O/-", "1P/P/R", -1),
    (3, "deviation at equal time", same_time, "1P/P/O", "1P/P/R", -1),
    (4, "deviation at equal time", same_time, "CA1P/O/-", "1P/O/-", -1),
    (4, "deviation at equal time", same_time, "MP(1P/O/-)", "1P/O/-", -1),
    (4, "deviation", DEVIATION, "CA1P/O/-", "1P/O/-", -1),
    (4, "time to best", TIME, "CA1P/O/-", "1P/O/-", 1),
    (4, "deviation", DEVIATION, "MP(1P/O/-)", "1P/O/-", 1),
    (4, "time to best", TIME, "MP(1P/O/-)", "1P/O/-", -1),
    (4, "deviation at equal time", same_time, "MP(CA1P/O/-)", "1P/O/-", -1),
    (4, "deviation at equal time", same_time, "MP(CA1P/O/-)", "CA1P/O/-", -1),
    (4, "deviation at equal time", same_time, "MP(CA1P/O/-)", "MP(1P/O/-)", -1),
    (5, "deviation", DEVIATION, "U/P/PM", "1P/P/PM", -1),
    (5, "deviation", DEVIATION, "U/P/PM", "2P/P/PM", -1),
    (5, "time to best", TIME, "U/P/PM", "1P/P/PM", 1),
    (5, "time to best", TIME, "U/P/PM", "2P/P/PM", 1),
    (5, "deviation at equal time", same_time, "1P/P/PM", "U/P/PM", 2),
    (5, "deviation at equal time", same_time, "2P/P/PM", "U/P/PM", 2),
    (6, "deviation at equal time", same_time, "U/P/R", "U/O/-", -1),
    (6, "deviation at equal time", same_time, "U/P/PM", "U/O/-", -1),
    (6, "deviation at equal time", same_time, "U/P/PM", "U/P/R", -1),
    (6, "deviation", DEVIATION, "U/P/R", "U/O/-", -1),
    (6, "deviation", DEVIATION, "U/P/PM", "U/P/R", -1),
    (7, "deviation", DEVIATION, "MP(U/P/PM)", "U/P/PM", 0),
    (7, "deviation at equal time", same_time, "MP(U/P/PM)", "U/P/PM", 0),
]
WORDS = {-1: "lower {} than", 1: "higher {} than", 0: "the same {} as", 2: "no lower {} than"}


def check(curves: dict[tuple[str, str], Any]) -> Iterator[list[object]]:
    """A table row for each claim. Standard errors come from resampling each instance's runs."""
    rng = np.random.default_rng(0)

    def resampled(curve: Any) -> Any:
        return np.take_along_axis(curve, rng.integers(curve.shape[2], size=(*curve.shape[:3], 1)), axis=2)

    for figure, what, measure, first, second, sign in CLAIMS:
        a, b = (curves["flowshop" if figure < 5 else "qap", sbx] for sbx in (first, second))
        value, runs = measure(a, b), a.shape[2]
        error = np.std([measure(resampled(a), resampled(b)) for _ in range(300)]) * np.sqrt(runs / (runs - 1))
        found = int(np.sign(value)) if abs(value) > 2 * error else 0
        holds = found >= 0 if sign == 2 else found == sign
        verdict = "holds" if holds else "within noise" if found == 0 else "**does not hold**"
        claim = f"`{first}` has {WORDS[sign].format(what)} `{second}`"
        yield [figure, claim, f"{value:+.3f} ± {error:.3f}{' ms' * (measure is TIME)}", verdict]
