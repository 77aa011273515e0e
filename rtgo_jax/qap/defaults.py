"""Both methods' settings for a QAP."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rtgo_jax.core.choice import JAX_SLOWDOWN, SEATS, Choice, Given, default_effort, patience
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.operator import Operator
from rtgo_jax.qap import blocks, bounds, clusters, growth
from rtgo_jax.qap.blocks import Blocks
from rtgo_jax.qap.ejection import Ejection
from rtgo_jax.qap.exchange import Exchange
from rtgo_jax.qap.growth import Growth
from rtgo_jax.qap.relaxation import Relaxation
from rtgo_jax.qap.tabu import Tabu
from rtgo_jax.qap.tensors import QapTensors
from rtgo_jax.table.renewal import Renewal

PAPER = Choice("MP(U/P/PM)", Exchange(), agents=50, sessions=500)
TRACED = Choice("U/P/PM", Tabu(), agents=16, sessions=100, renewal=Renewal(30, 1 / 3))

_SAMPLE = 128  # rows and columns that the features are taken from
_STRUCTURED = 3.5  # the structure from which a matrix is no noise
_SPARSE, _HEAVY_TAILED = 1.5, 1.9  # spreads
_DENSE = 0.3  # the share of entries that are not zero
_TINY = 10  # facilities; fewer get the same time
_SMALL = 30  # facilities; any style solves fewer
_FEWEST_IN_BLOCKS = 50
_AMPLE = 40  # moves for each entry of a matrix
_START_SHARE = 0.1  # of the effort, at most
_OTHER_SEARCH = 2  # the time of another local search, over that of a walk of n moves
_FEWEST_WALKS = 40  # of `Ejection`; long ones are better, but a time limit may waste the last
_LONGEST_WALK = 10_000  # steps for each facility
_FARTHEST = 10  # deviations of an entry from the mean, at which `Ejection` keeps six values for one of them
_WIDEST_LINEAR = 80  # likewise for the linear term's range, over the product of both matrices' deviations


class _Features(NamedTuple):
    """Of a sample of one matrix's entries off the diagonal, or of each matrix of a batch."""

    structure: Array  # of the spectrum: about 2 for independent entries, far more for maps or clusters
    spread: Array  # the deviation, over the mean distance from the median
    mean: Array
    deviation: Array


def _features(matrix: Array) -> _Features:
    step = -(-matrix.shape[-1] // _SAMPLE)
    sample = matrix[..., ::step, ::step].astype(float, order="C")
    *axes, n, _ = sample.shape
    if n == 1:
        return _Features(*np.zeros((4, *axes)))
    entries = np.sort(bounds.off_diagonal(sample).reshape(*axes, -1), axis=-1)
    varies = entries[..., 0] < entries[..., -1]
    mean = np.where(varies, entries.mean(axis=-1), entries[..., 0])
    sample -= mean[..., None, None]
    sample[..., range(n), range(n)] = 0
    gram = sample @ sample.mT
    squares = np.einsum("...ii->...", gram)
    deviation = np.sqrt(squares / (n * n - n))
    lower, upper = np.split(entries, 2, axis=-1)
    from_median = (upper - lower).sum(axis=-1) / (n * n - n)
    structure = n * np.einsum("...ij,...ij->...", gram, gram) / np.where(varies, squares**2, 1)
    return _Features(structure, deviation / np.where(varies, from_median, 1), mean, deviation)


def styles(flows: Array, distances: Array) -> list[Array]:
    """For each instance of a batch, the facts on which the style of its search turns."""
    n, matrices = flows.shape[-1], (flows, distances)
    features = list(map(_features, matrices))
    are_structured = [each.structure >= _STRUCTURED for each in features]
    spread = np.maximum(*(each.spread for each in features))
    facts = [np.logical_or(*are_structured), spread > _SPARSE]
    if n >= _SMALL:
        facts += [np.logical_and(*are_structured), spread > _HEAVY_TAILED]
        facts += [np.count_nonzero(matrix, axis=(1, 2)) >= _DENSE * n * n for matrix in matrices]
        facts += map(_has_outlier, matrices, features)
    return facts


def _has_outlier(matrix: Array, own: _Features) -> Array:
    apart = bounds.off_diagonal(matrix)
    farthest = np.maximum(apart.max(axis=(-2, -1)) - own.mean, own.mean - apart.min(axis=(-2, -1)))
    return farthest > _FARTHEST * own.deviation


def _rounds_well(tensors: QapTensors, features: list[_Features]) -> bool:
    """Whether `Ejection` keeps enough values, with no outlier or large linear term to crowd them out."""
    if any(map(_has_outlier, tensors.matrices, features)):
        return False
    widest = _WIDEST_LINEAR * features[0].deviation * features[1].deviation
    linear = tensors.matrices[2]
    return not tensors.has_linear or float(linear.max()) - float(linear.min()) <= widest


def attracts(tensors: QapTensors) -> bool:
    """Whether some entries gain by meeting, as edges do in matching graphs, or a layout's never do."""
    return bool(have_gains(*tensors.matrices[:2]))


def have_gains(flow: Array, distance: Array) -> Array:
    """`attracts` for matrices ``[..., n, n]``."""
    falls = [matrix.min(axis=(-2, -1)) < 0 for matrix in (flow, distance)]
    rises = [matrix.max(axis=(-2, -1)) > 0 for matrix in (flow, distance)]
    return (falls[0] & rises[1]) | (falls[1] & rises[0])


def move_seconds(tensors: QapTensors) -> float:
    """The time of one tabu move on one reference core, fitted to measurements."""
    n = tensors.length
    weight = {16: 1, 32: 1.6, 64: 3.2}[tensors.bits] * (1 if tensors.symmetric else 1.7)
    return 1e-6 * (0.08 + 0.003 * n + weight * n * n * (5.8e-5 if n * n * weight < 2e5 else 1.35e-4))


def ejection_seconds(tensors: QapTensors) -> float:
    """The time of one step of `Ejection` on one reference core, fitted to measurements."""
    n = tensors.length
    symmetric = 25 + 0.85 * n if n <= 128 else 1.7 * n + 0.004 * n * n
    return 1e-9 * symmetric * (1 if tensors.symmetric else 1.7)


class _Style(NamedTuple):
    """How the group searches one kind of problem."""

    steps: float  # of a walk
    generations: float  # the sessions that the group should have time for
    patience: int
    sbx: str = "U/P/PM"
    trials: int | None = None  # of the macro policy
    ejects: bool = False  # takes `Ejection` for `Tabu`, if the matrices round well


def choose(tensors: QapTensors, given: Given) -> Choice:
    """Long walks in a small group for noise, and short walks in a large group for structure."""
    n = tensors.length
    effort = given.effort or round(default_effort(n, 30, 100) * min(1, max(n, _TINY) / 20) ** 5, 2)
    features = [_features(matrix) for matrix in tensors.matrices[:2]]
    least_structure, structure = sorted(float(each.structure) for each in features)
    spread = max(float(each.spread) for each in features)
    start, start_seconds = _start(tensors, given.start, effort, structure >= _STRUCTURED)
    moves = 2 * max(effort - start_seconds, effort / 4) / move_seconds(tensors)
    style = _style(tensors, structure, spread, moves)
    is_layout = least_structure < _STRUCTURED <= structure and _is_dense(tensors)  # noise on a map
    if start is None and is_layout and n >= _SMALL and moves >= _AMPLE * n * n and not given.local_search:
        start = Relaxation(frank_wolfe=0, graduated=0)  # its ideas would draw the group into their valleys

    search = given.local_search or (
        Ejection() if style.ejects and _rounds_well(tensors, features) else Tabu()
    )
    if isinstance(search, Ejection):
        steps_in_a_move = move_seconds(tensors) / ejection_seconds(tensors)
        search = search.filled(
            steps=int(np.clip(moves * steps_in_a_move / _FEWEST_WALKS, 2 * n, _LONGEST_WALK * n))
        )
        search = search.completed(tensors)
        steps = search.known("steps", 20 * n) / steps_in_a_move
    elif isinstance(search, Tabu):
        steps = search.known("steps", style.steps)
        tenure = 8 * n if spread > _SPARSE else 3 * n // 2 if steps > 2 * n else 4 * n
        search = search.filled(steps=int(steps), tenure=min(2**16 - 1, tenure))
    else:
        steps, style = n, _Style(n, 4 * n, 50)
    setting_up = n / 3 + 4 + 2.5 * (style.trials or 0)  # the deltas and the trials, in moves
    searches = moves / (steps + setting_up)
    slowdown = 1 if isinstance(search, Tabu | Ejection) else _OTHER_SEARCH
    searches /= slowdown * (1 if search.has_kernels else JAX_SLOWDOWN)
    agents = given.agents or 4 * int(np.clip(round(searches / style.generations / 4), 1, SEATS // 4))
    sessions = max(1, round(searches / agents))
    renewal = Renewal(style.patience, 1 / 3)
    choice = Choice(style.sbx, search, agents, sessions, start, renewal, effort, SEATS, trials=style.trials)
    waits = patience(_waiting_moves(n), moves * agents / searches)
    return choice._replace(patience=waits, serial=start_seconds)


def _waiting_moves(n: int) -> float:
    """The moves without a gain after which more are unlikely to help."""
    return float(1e5 * (max(n, _TINY) / 12) ** 6.5)


def _is_dense(tensors: QapTensors) -> bool:
    return min(tensors.counts) >= _DENSE * tensors.length**2


def _style(tensors: QapTensors, structure: float, spread: float, moves: float) -> _Style:
    n = tensors.length
    if structure < _STRUCTURED and n >= 12:
        long_walks = _Style(min(200 * n, max(n, moves / 60)), 60, 10)
        if n < _SMALL or spread > _SPARSE:
            return long_walks
        # Good assignments of noise have nothing in common, so a neighbour's has nothing to give.
        # The better of two trials shuffles a third of the agent's own, on average.
        return long_walks._replace(sbx="MP(2P/-/R)", trials=2, ejects=True)
    if n >= _SMALL and spread > _HEAVY_TAILED and _is_dense(tensors):  # a few large flows decide the valley
        return _Style(n, 0.8 * n, 30, "MP(U/P/PM)", round(n / 20))
    return _Style(2 * n, 2 * n, 30)


def _start(
    tensors: QapTensors, asked: Operator | None, effort: float, is_structured: bool
) -> tuple[Operator | None, float]:
    """The start that the problem's shape calls for, or the user's, and the seconds that it should take."""
    n, budget = tensors.length, _START_SHARE * effort
    start: Operator
    if isinstance(asked, Growth) or (asked is None and n >= _SMALL and growth.could_fit(tensors)):
        layout_seconds = growth.layout_seconds(n)
        start = (asked or Growth()).filled(width=int(np.clip(budget / layout_seconds, 8, min(16 * n, 2**16))))
        return start, start.known("width", 1) * layout_seconds
    could_have_blocks = is_structured and n >= _FEWEST_IN_BLOCKS and clusters.seconds(n) < budget
    if isinstance(asked, Blocks) or (asked is None and could_have_blocks and not attracts(tensors)):
        levels = clusters.shared_levels(*tensors.matrices[:2])
        if levels:
            step_seconds = blocks.step_seconds(levels)
            start = (asked or Blocks()).filled(steps=int(min(budget / step_seconds, 20 * levels[-1].size)))
            return start, start.known("steps", 1) * step_seconds
    return asked, 0.0
