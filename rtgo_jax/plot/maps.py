"""Points in the plane for the locations of a QAP, from their distances alone."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rtgo_jax.core.inputs import Array

_TOLERANCE = 0.02  # leaves room for distances that were rounded
_MOST_REFINED = 150
_REFINEMENTS = 60


def exact_map(distance: Array) -> Array | None:
    """Points ``[n, 2]`` with these distances, if there are such: straight, squared, or along aisles."""
    apart = _symmetric(distance)
    if len(apart) < 2 or np.count_nonzero(apart > 0) < len(apart) * (len(apart) - 1):
        return None
    best, least = None, _TOLERANCE
    for points, fitted in _candidates(apart):
        error = float(np.linalg.norm(fitted - apart) / np.linalg.norm(apart))
        if error < least and _distinct(points):
            best, least = points, error
        if least < 1e-9:
            break
    return None if best is None else _upright(best)


def rough_map(distance: Array) -> Array | None:
    """Points whose distances are close to the given ones, if there are such."""
    points, values = _scaling(_symmetric(distance))
    flat = len(values) > 2 and values[-2] > 0.01 * values[-1] > 0
    fits = flat and values[-2:].sum() > 0.45 * np.abs(values).sum()
    return points if fits and _distinct(points) else None


def _symmetric(distance: Array) -> Array:
    apart = (distance.astype(float) + distance.T) * (1 - np.eye(len(distance)))
    return apart / (np.abs(apart).max() or 1)


def _distinct(points: Array) -> bool:
    return len(np.unique(points.round(3), axis=0)) == len(points)


def _between(points: Array, order: int) -> Array:
    return np.linalg.norm(points[:, None] - points, order, axis=2)


def _scaling(apart: Array) -> tuple[Array, Array]:
    """Classical scaling: the points, and the eigenvalues in rising order."""
    squares = apart**2
    centred = squares - squares.mean(0)[None] - squares.mean(1)[:, None] + squares.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    return vectors[:, :-3:-1] * np.sqrt(np.maximum(values[:-3:-1], 0)), values


def _candidates(apart: Array) -> Iterator[tuple[Array, Array]]:
    """Points, each with the distances that they have in their own metric."""
    for points in _from_corners(apart):
        yield points, _between(points, 1)
    straight = _scaling(apart)[0]
    yield straight, _between(straight, 2)
    rooted = _scaling(np.sqrt(apart))[0]
    yield rooted, _between(rooted, 2) ** 2
    for angle in np.arange(6) * np.pi / 12 if len(apart) <= _MOST_REFINED else ():
        points = _along_aisles(_turned(straight, angle), apart)
        yield points, _between(points, 1)


def _from_corners(apart: Array) -> Iterator[Array]:
    """Along aisles, the distance from one corner is x + y, and that from the next is x − y and a constant."""
    ends = np.argsort(-apart.max(axis=1), kind="stable")[:4]
    sample = np.linspace(0, len(apart) - 1, 8).astype(int)
    for first in ends:
        along_first = np.abs(apart[first] - apart[first, sample, None])
        errors = [
            np.abs(np.maximum(along_first, np.abs(row - row[sample, None])) - apart[sample]).sum()
            for row in apart
        ]
        second = np.argmin(errors)
        yield np.column_stack([apart[first] + apart[second], apart[first] - apart[second]]) / 2


def _along_aisles(points: Array, apart: Array) -> Array:
    """Fit Manhattan distances without corners. In a given order along each axis, they are linear."""
    n = len(points)
    for _ in range(_REFINEMENTS):
        signs = np.sign(points[:, None] - points).transpose(2, 0, 1)
        products = signs[:, None] * signs
        laplacians = products.sum(axis=3)[..., None] * np.eye(n) - products
        system = laplacians.transpose(0, 2, 1, 3).reshape(2 * n, 2 * n)
        target = (signs * apart).sum(axis=2).ravel()
        # A slight pull towards the old points fixes the free shift.
        moved = np.linalg.solve(system + 1e-6 * np.eye(2 * n), target + 1e-6 * points.T.ravel())
        moved = moved.reshape(2, n).T
        if np.allclose(moved, points, atol=1e-7):
            break
        points = moved
    return points


def _turned(points: Array, angle: float) -> Array:
    return points @ np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def _upright(points: Array) -> Array:
    """The points with their rows level, wider than high, and the first at the top left."""
    lengths = _between(points, 2) + np.diag(np.full(len(points), np.inf))
    steps = points[lengths.argmin(axis=1)] - points
    direction = np.exp(4j * np.arctan2(steps[:, 1], steps[:, 0])).mean()
    if abs(direction) > 0.9:  # the nearest neighbours lie along two axes
        points = _turned(points, float(np.angle(direction)) / 4)
    width, height = np.ptp(points, axis=0).round(6)
    if height > width or (height == width and abs(steps[0, 1]) > abs(steps[0, 0])):
        points = points[:, ::-1]
    points = points - points.mean(axis=0)
    return points * np.where(points[0] * [1, -1] > 0, -1, 1)
