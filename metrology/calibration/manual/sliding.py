"""A sliding match: its readings lie on a circle around the reading of a perfect load."""

from dataclasses import dataclass

import numpy as np

from metrology.calibration.checks import Checklist, Reason
from metrology.calibration.terms import REFLECTION_TRACKING, SOURCE_MATCH
from metrology.grids import Mask
from metrology.matrices import power
from metrology.network import ComplexArray, RealArray

# Positions over an arc of 60 degrees give about this spread.
_MIN_SPREAD = 0.05
# Mere noise, from an element that was not moved, gives about 0.3.
_MAX_UNROUNDNESS = 0.1


@dataclass(frozen=True, eq=False)
class Circle:
    readings: ComplexArray
    centre: ComplexArray
    radius: RealArray

    def perfect_load(self, ports: ComplexArray | None) -> ComplexArray:
        """The source match moves a circle's centre a little, which rough terms of the ports undo."""
        if ports is None:
            return self.centre
        return self.centre - (ports[:, SOURCE_MATCH] / ports[:, REFLECTION_TRACKING]).conj() * self.radius**2

    def judge(self, checklist: Checklist, used: Mask) -> None:
        spokes = (self.readings - self.centre) / self.radius
        spread = 1 - np.abs((spokes / np.abs(spokes)).mean(axis=0)).max(axis=0)
        fault = "the sliding match's positions lie too close together to fix a circle"
        checklist.at_least(
            "sliding spread", np.where(used, spread, 1), _MIN_SPREAD, Reason.ILL_CONDITIONED, fault
        )
        unroundness = np.abs(spokes).std(axis=0).max(axis=0)
        fault = "the sliding match's readings lie on no circle, so it was not moved or its connector is loose"
        checklist.at_most(
            "sliding circle", unroundness, _MAX_UNROUNDNESS, Reason.WRONG_STANDARD, fault, median=used
        )


def fit_circle(readings: ComplexArray) -> Circle:
    """Least squares on |z - centre|² = radius² (Kasa's fit) over the first axis."""
    middle = readings.mean(axis=0)
    z = readings - middle
    size, skew, moment = power(z).mean(axis=0), (z**2).mean(axis=0), (z * power(z)).mean(axis=0)
    offset = (size * moment - skew * moment.conj()) / (size**2 - power(skew))
    return Circle(readings, middle + offset, np.sqrt(size + power(offset)))
