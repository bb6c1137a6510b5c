"""An uncertainty budget, and the figures in it that the station cannot measure."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pydantic import Field

from metrology.files.toml import Table
from metrology.network import ComplexArray, RealArray

COVERAGE_FACTOR = 2.0
DRIFT = "drift"


class Assumptions(Table):
    """Standard uncertainties (k = 1) of the real part, and of the imaginary part, of an S-parameter."""

    connector_repeatability: float = Field(default=1e-4, ge=0, le=0.1)
    connector_repeatability_per_ghz: float = Field(default=1e-5, ge=0, le=0.1)
    # These two stand in where a calibration has no repeated sweeps to measure them from.
    noise: float = Field(default=2e-4, ge=0, le=0.1)
    switch_repeatability: float = Field(default=2e-4, ge=0, le=0.1)


@dataclass(frozen=True, eq=False)
class Contribution:
    """`standard` (2, 2, points) is a standard uncertainty; `assumed` says that nobody measured or stated it."""

    name: str
    standard: RealArray
    assumed: bool


@dataclass(frozen=True, eq=False)
class Budget:
    contributions: tuple[Contribution, ...]

    @cached_property
    def expanded(self) -> RealArray:
        """For k = 2 and one component of the value: its magnitude or, over the magnitude, its phase."""
        variance = np.sum([contribution.standard**2 for contribution in self.contributions], axis=0)
        expanded: RealArray = COVERAGE_FACTOR * np.sqrt(variance)
        return expanded

    def with_drift(self, s: ComplexArray, closing_s: ComplexArray) -> "Budget":
        """`closing_s` is the same sweep corrected with the calibration that closed the bracket.

        The true terms lay anywhere between the two, so the error is rectangular from 0 to the difference.
        """
        others = tuple(contribution for contribution in self.contributions if contribution.name != DRIFT)
        return Budget((*others, Contribution(DRIFT, np.abs(closing_s - s) / 3**0.5, assumed=False)))
