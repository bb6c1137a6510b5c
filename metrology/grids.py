"""Compares frequency grids, and carries traces from one grid to another."""

import numpy as np
from numpy.typing import NDArray

from metrology.errors import InputError
from metrology.network import ComplexArray, RealArray

Mask = NDArray[np.bool_]

MAX_PHASE_STEP_DEG = 90.0
MAX_INTERPOLATION_ERROR = 0.002
# Below this magnitude a trace's phase may jump, as it does through a null.
_SIGNIFICANT = 0.05
_NODES = 6
_BANDS_NAMED = 4


def format_hz(frequency_hz: float, digits: int = 6) -> str:
    for scale, unit in ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz")):
        if frequency_hz >= scale:
            return f"{frequency_hz / scale:.{digits}g} {unit}"
    return f"{frequency_hz:.{digits}g} Hz"


def format_band(start_hz: float, stop_hz: float) -> str:
    return format_hz(start_hz) if start_hz == stop_hz else f"{format_hz(start_hz)} to {format_hz(stop_hz)}"


def format_bands(frequencies_hz: RealArray, chosen: Mask) -> str:
    """Names the runs of chosen points."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    bands = [format_band(frequencies_hz[a], frequencies_hz[b - 1]) for a, b in edges[:_BANDS_NAMED]]
    more = len(edges) - len(bands)
    return ", ".join(bands) + (f" and {more} more" if more else "")


def is_same_grid(a_hz: RealArray, b_hz: RealArray) -> bool:
    if a_hz is b_hz or np.array_equal(a_hz, b_hz):
        return True
    return len(a_hz) == len(b_hz) and bool((np.abs(a_hz - b_hz) <= _rounding_hz(b_hz)).all())


def require_same_grid(frequencies_hz: RealArray, name: str, reference_hz: RealArray, reference: str) -> None:
    if is_same_grid(frequencies_hz, reference_hz):
        return
    if len(frequencies_hz) == len(reference_hz):
        point = int(np.argmin(np.abs(frequencies_hz - reference_hz) <= _rounding_hz(reference_hz)))
        ours, theirs = (format_hz(grid[point], 10) for grid in (frequencies_hz, reference_hz))
        ours = f"point {point + 1} at {ours}"
        theirs = f"it at {theirs}"
    else:
        ours, theirs = (
            f"{len(grid):,} points ({format_band(grid[0], grid[-1])})"
            for grid in (frequencies_hz, reference_hz)
        )
    raise InputError(
        f"the frequency grids differ: {name} has {ours}, but {reference} has {theirs}; "
        "sweep both with the same settings"
    )


def nearest_points(known_hz: RealArray, wanted_hz: RealArray) -> NDArray[np.intp]:
    return np.searchsorted((known_hz[1:] + known_hz[:-1]) / 2, wanted_hz)


class Interpolator:
    """Takes each trace's mean delay out, fits a polynomial through six neighbours, and puts the delay back.

    It never extrapolates. A wanted point that is also a known one keeps its value exactly.
    """

    def __init__(self, known_hz: RealArray, wanted_hz: RealArray, name: str) -> None:
        self._known_hz, self._name = known_hz, name
        self._nearest = nearest_points(known_hz, wanted_hz)
        self._between = np.abs(known_hz[self._nearest] - wanted_hz) > _rounding_hz(known_hz)[self._nearest]
        self._wanted_hz = wanted_hz[self._between]
        if not ((self._wanted_hz > known_hz[0]) & (self._wanted_hz < known_hz[-1])).all():
            raise InputError(
                f"{name} covers {format_band(known_hz[0], known_hz[-1])}, but the sweep runs from "
                f"{format_band(wanted_hz[0], wanted_hz[-1])}; nothing is extrapolated"
            )
        self._below = np.searchsorted(known_hz, self._wanted_hz) - 1

    def __call__(self, traces: ComplexArray) -> ComplexArray:
        """Interpolates without judging the result."""
        result = traces[..., self._nearest]
        if self._between.any():
            result[..., self._between] = self._polynomial(traces, _NODES)
        return result

    def checked(self, traces: ComplexArray, what: str) -> ComplexArray:
        """Interpolates S-parameters, unless they turn or bend too much between two known points."""
        self.require_small_phase_steps(traces, what)
        result = self(traces)
        if self._between.any() and len(self._known_hz) > _NODES:
            # The next term of the polynomial estimates the error.
            errors = np.abs(self._polynomial(traces, _NODES + 1) - result[..., self._between])
            error = errors.reshape(-1, errors.shape[-1]).max(axis=0)
            if error.max() > MAX_INTERPOLATION_ERROR:
                raise self._too_coarse(
                    error,
                    f"{what} would be off by about {error.max():.2g} (at most {MAX_INTERPOLATION_ERROR:g}), "
                    "as across a resonance,",
                )
        return result

    def require_small_phase_steps(self, traces: ComplexArray, what: str) -> None:
        if not self._between.any():
            return
        rows = traces.reshape(-1, traces.shape[-1])
        low, high = rows[:, self._below], rows[:, self._below + 1]
        significant = np.minimum(np.abs(low), np.abs(high)) > _SIGNIFICANT
        # The mean delay exposes whole turns in a gap that is wider than the others.
        expected = self._slopes(rows) * np.diff(self._known_hz)[self._below]
        steps = expected + np.angle(high * low.conj() * np.exp(-1j * expected))
        step_deg = np.degrees(np.abs(steps) * significant).max(axis=0)
        if step_deg.max() > MAX_PHASE_STEP_DEG:
            raise self._too_coarse(
                step_deg,
                f"{what} takes a phase step of {step_deg.max():.0f} degrees (at most {MAX_PHASE_STEP_DEG:g})",
            )

    def _too_coarse(self, figure: RealArray, fault: str) -> InputError:
        below = self._below[np.argmax(figure)]
        low, high = map(format_hz, self._known_hz[below : below + 2])
        return InputError(
            f"{self._name} is too coarse to interpolate: {fault} between {low} and {high}; "
            "it needs more points, or the sweep must use its frequencies"
        )

    def _slopes(self, rows: ComplexArray) -> RealArray:
        """Each row's mean phase slope in radians per hertz, from the steps that are not unusually wide."""
        widths_hz = np.diff(self._known_hz)
        steps = rows[:, 1:] * rows[:, :-1].conj()
        weights = np.abs(steps) * (widths_hz <= 2 * np.median(widths_hz))
        span = (weights * widths_hz).sum(axis=1, keepdims=True)
        slopes: RealArray = (weights * np.angle(steps)).sum(axis=1, keepdims=True) / np.where(span, span, 1)
        return slopes

    def _polynomial(self, traces: ComplexArray, count: int) -> ComplexArray:
        count = min(count, len(self._known_hz))
        first = np.clip(self._below - (count // 2 - 1), 0, len(self._known_hz) - count)
        nodes_hz = self._known_hz[first + np.arange(count)[:, None]]
        rows = traces.reshape(-1, traces.shape[-1])
        slopes = self._slopes(rows)
        slow = rows * np.exp(-1j * slopes * self._known_hz)
        total = np.zeros((len(rows), len(self._wanted_hz)), complex)
        for node in range(count):
            others_hz = np.delete(nodes_hz, node, axis=0)
            weight = ((self._wanted_hz - others_hz) / (nodes_hz[node] - others_hz)).prod(axis=0)
            total += weight * slow[:, first + node]
        total *= np.exp(1j * slopes * self._wanted_hz)
        return total.reshape(*traces.shape[:-1], -1)


def _rounding_hz(frequencies_hz: RealArray) -> RealArray:
    """How far a frequency may move when a file prints it with few digits."""
    return np.minimum(1e-6 * frequencies_hz, 0.01 * float(np.diff(frequencies_hz).min(initial=np.inf)))
