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
GAP_S = 9 * 3600.0
# A bump or a warm-up is this many times faster than the drift both this long before it and after it.
DISTURBANCE_RATIO, DISTURBANCE_S = 2.0, 1800.0


@dataclass(frozen=True, eq=False)
class Series:
    """One entry a step, oldest first. `end_s` is POSIX time, and `noise` is the change that no drift gives."""

    end_s: RealArray
    duration_s: RealArray
    change: RealArray
    noise: float

    @cached_property
    def pace(self) -> RealArray:
        """Change per second. It includes the noise, so it errs on the fast side."""
        return self.change / np.maximum(self.duration_s, 1e-3)

    @cached_property
    def age_s(self) -> RealArray:
        """From the end of each step to the end of the last, whatever was done to the wall clock meanwhile."""
        return np.asarray(self.duration_s.sum() - np.cumsum(self.duration_s))

    @cached_property
    def is_telling(self) -> Mask:
        is_noise = (self.duration_s < SHORT_S) & (self.change < CLEAR_OF_NOISE * self.noise)
        return ~is_noise & (self.duration_s <= GAP_S)

    @cached_property
    def is_drift(self) -> Mask:
        """The telling steps less the disturbances. A jump counts as one until a later step keeps its pace."""
        is_drift = self.is_telling.copy()
        pace, end_s = self.pace[is_drift], -self.age_s[is_drift]
        start_s, steps = end_s - self.duration_s[is_drift], np.arange(len(pace))
        before = np.minimum(np.searchsorted(end_s, start_s - DISTURBANCE_S), steps - 1)
        after = np.searchsorted(end_s, end_s + DISTURBANCE_S)
        # Beyond either end of the series there is nothing to bear a pace out.
        around = np.append(pace, 0.0)
        is_drift[self.is_telling] = pace <= DISTURBANCE_RATIO * np.maximum(around[before], around[after])
        return is_drift
