"""Chooses the points of a dense sweep between which the sensor's interpolation errs least."""

import heapq
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from metrology.network import ComplexArray, RealArray

# d(dB) = DB_PER_NEPER * d|x| / |x|
DB_PER_NEPER = 20 / np.log(10)
# The reflection of sensor and source that weighs the other three parameters against S21.
_TYPICAL_REFLECTION = 0.1
_ROUNDS = 8

Indices = NDArray[np.intp]


def thin(frequencies_hz: RealArray, s: ComplexArray, max_points: int) -> tuple[Indices, float]:
    """The indices to keep, both ends among them, and the worst error that this causes in a corrected power.

    Splitting the worst interval finds resonances and steps, but leaves smooth stretches up to four times
    too coarse. So the points are then spread until all intervals err alike, and the best round wins.
    """
    count = len(frequencies_hz)
    if count <= max_points:
        return np.arange(count), 0.0
    kept, rounds = np.array([0, count - 1]), []
    for _ in range(_ROUNDS):
        kept = _split_worst(frequencies_hz, s, kept, max_points)
        errors_db = _interval_errors_db(frequencies_hz, s, kept)
        rounds.append((kept, float(errors_db.max())))
        # A chord's error grows with the square of its length.
        share = np.concatenate([[0], np.cumsum(np.sqrt(errors_db) + 1e-9)])
        spread = np.interp(np.linspace(0, share[-1], max_points), share, kept)
        kept = np.unique(np.rint(spread).astype(np.intp))
    return min(rounds, key=lambda candidate: candidate[1])


def _split_worst(frequencies_hz: RealArray, s: ComplexArray, kept: Indices, max_points: int) -> Indices:
    errors_db = _interval_errors_db(frequencies_hz, s, kept)
    # Among equal errors the longest interval comes first, which spaces a flat response evenly.
    heap = [(-error, a - b, a, b) for error, (a, b) in zip(errors_db, pairwise(kept.tolist()), strict=True)]
    heapq.heapify(heap)

    def errors_between(a: int, b: int) -> RealArray:
        return _errors_db(frequencies_hz[a : b + 1], s[..., a : b + 1], np.array([0, b - a]))

    while len(heap) < max_points - 1:
        error, _, start, stop = heapq.heappop(heap)
        middle = start + int(errors_between(start, stop).argmax()) if error else (start + stop) // 2
        for a, b in ((start, middle), (middle, stop)):
            heapq.heappush(heap, (-errors_between(a, b).max(), a - b, a, b))
    return np.array(sorted([0, *(stop for *_, stop in heap)]))


def _interval_errors_db(frequencies_hz: RealArray, s: ComplexArray, kept: Indices) -> RealArray:
    return np.maximum.reduceat(_errors_db(frequencies_hz, s, kept), kept[:-1])


def _errors_db(frequencies_hz: RealArray, s: ComplexArray, kept: Indices) -> RealArray:
    """At each point: the error of |S21|, plus the most that the other errors add through mismatch."""
    traces = s[0, 0], s[0, 1], s[1, 0], s[1, 1]
    s11, s12, s21, s22 = (np.interp(frequencies_hz, frequencies_hz[kept], trace[kept]) for trace in traces)
    transmission = np.abs(np.log(np.maximum(np.abs(s21 / s[1, 0]), 1e-12)))
    reflection = np.abs(s11 - s[0, 0]) + np.abs(s22 - s[1, 1])
    loop = np.abs(s12 * s21 - s[0, 1] * s[1, 0])
    errors_db = DB_PER_NEPER * (
        transmission + _TYPICAL_REFLECTION * reflection + _TYPICAL_REFLECTION**2 * loop
    )
    # Rounding noise must not steer the choice.
    return np.asarray(np.round(errors_db, 10), np.float64)
