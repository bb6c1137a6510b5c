"""The steps from each transfer calibration to the next, and which of them show the pace of drift."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metrology.grids import Mask
from metrology.network import RealArray

# A step this short tells nothing unless its change stands clear of the noise.
SHORT_S = 600.0
CLEAR_OF_NOISE = 2.0
# In a longer step the analyzer may have drifted away and back, or have been off.
GAP_S = 13 * 3600.0
# A bump or a warm-up is this many times faster than the drift both this long before it and after it.
DISTURBANCE_RATIO, DISTURBANCE_S = 2.0, 1800.0
# One that comes at the same time of day on this many days is expected from then on.
HABIT_DAYS = 3
DAY_S = 86_400.0


@dataclass(frozen=True, eq=False)
class Series:
    """One entry a step, oldest first. `end_s` is POSIX time, and `noise` is the change that no drift gives."""

    end_s: RealArray
    duration_s: RealArray
    change: RealArray
    noise: float

    @cached_property
    def pace(self) -> RealArray:
        """Change per second; for a faint step, the most that it can be.

        Only the noise along a clear change adds to it, which is about half.
        """
        return (self.change - ~self.is_faint * self.noise / 2) / np.maximum(self.duration_s, 1e-3)

    @cached_property
    def is_faint(self) -> Mask:
        return self.change < CLEAR_OF_NOISE * self.noise

    @cached_property
    def age_s(self) -> RealArray:
        """From the end of each step to the end of the last, whatever was done to the wall clock meanwhile."""
        return np.asarray(self.duration_s.sum() - np.cumsum(self.duration_s))

    @cached_property
    def is_telling(self) -> Mask:
        is_noise = (self.duration_s < SHORT_S) & self.is_faint
        return ~is_noise & (self.duration_s <= GAP_S)

    @cached_property
    def is_drift(self) -> Mask:
        """The telling steps less the disturbances. A jump counts as one until a later step keeps its pace."""
        # Twice, so that the jump at the start of a warm-up does not bear out the rest of it.
        is_drift = self._borne_out(self._borne_out(self.is_telling))
        others = np.flatnonzero(self.is_telling & ~is_drift)
        days, rest_s = np.divmod(self.end_s[others] - self.end_s[others, None] + DISTURBANCE_S, DAY_S)
        for step, each, is_same_time in zip(others, days, rest_s < 2 * DISTURBANCE_S, strict=True):
            is_drift[step] = len(set(each[is_same_time])) >= HABIT_DAYS
        return is_drift

    def _borne_out(self, steps: Mask) -> Mask:
        pace, end_s = self.pace[steps], -self.age_s[steps]
        start_s = end_s - self.duration_s[steps]
        before = np.searchsorted(start_s, start_s - DISTURBANCE_S, "right") - 1
        after = np.searchsorted(end_s, end_s + DISTURBANCE_S)
        # Beyond either end of the series there is nothing to bear a pace out.
        around, kept = np.append(pace, 0.0), steps.copy()
        kept[steps] = pace <= DISTURBANCE_RATIO * np.maximum(around[before], around[after])
        return kept
