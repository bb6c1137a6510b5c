"""Sweeps cut down to what a page can show."""

from dataclasses import dataclass

import numpy as np

from metrology.network import ComplexArray, RealArray

MAX_COLUMNS = 400


@dataclass(frozen=True, eq=False)
class Band:
    """The range from `low` to `high` at each frequency. A line is a band of no width."""

    frequencies_hz: RealArray
    low: RealArray
    high: RealArray

    @classmethod
    def of(cls, frequencies_hz: RealArray, low: RealArray, high: RealArray | None = None) -> "Band":
        """A long sweep keeps the extremes of each run of points, so that no spike is lost."""
        starts = np.arange(0, len(frequencies_hz), -(-len(frequencies_hz) // MAX_COLUMNS))
        centres_hz = np.add.reduceat(frequencies_hz, starts) / np.diff(starts, append=len(frequencies_hz))
        high = low if high is None else high
        return cls(centres_hz, np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts))

    def joined(self, other: "Band | None") -> "Band":
        if other is None:
            return self
        return Band(self.frequencies_hz, np.fmin(self.low, other.low), np.fmax(self.high, other.high))


def decibels(values: ComplexArray | RealArray) -> RealArray:
    with np.errstate(all="ignore"):
        levels: RealArray = 20 * np.log10(np.abs(values))
    return levels
