"""Limit masks, and the verdict that they give on a corrected sweep."""

import math
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from metrology.files.toml import Table
from metrology.network import PARAMETER_INDEX, ComplexArray, RealArray
from sequences.records import LimitResult, Verdict

UNITS = {"magnitude_db": "dB", "vswr": "", "phase_deg": "deg", "group_delay_ns": "ns", "ripple_db": "dB"}

# A band edge typed in decimal and a sweep point computed in binary may differ by this much.
EDGE_TOLERANCE = 1e-12

# One number, or a straight line given at the band's two edges.
Bound = float | tuple[float, float]


class Limit(Table):
    parameter: Literal["S11", "S21", "S12", "S22"]
    quantity: Literal["magnitude_db", "vswr", "phase_deg", "group_delay_ns", "ripple_db"] = "magnitude_db"
    start_hz: float = Field(ge=0)
    stop_hz: float = Field(ge=0)
    min: Bound | None = None
    max: Bound | None = None
    name: str = Field(default="", max_length=100)
    aperture_steps: int = Field(default=2, ge=1)

    @field_validator("parameter", mode="before")
    @classmethod
    def _any_case(cls, value: object) -> object:
        return value.upper() if isinstance(value, str) else value

    @model_validator(mode="after")
    def _can_pass_and_fail(self) -> Self:
        low, high = (self.bound_at(side, np.array([self.start_hz, self.stop_hz])) for side in ("min", "max"))
        if self.stop_hz < self.start_hz:
            raise ValueError("stop_hz must not be below start_hz")
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both")
        if np.any(low > high):
            raise ValueError("min must not be above max")
        if self.quantity == "phase_deg" and np.any(high - low >= 360):
            raise ValueError("a phase limit needs both min and max, less than 360 degrees apart")
        if self.quantity == "vswr" and (self.parameter in ("S21", "S12") or np.any(high < 1)):
            raise ValueError("vswr applies to S11 and S22, and is never below 1")
        if self.quantity == "ripple_db" and (self.min is not None or isinstance(self.max, tuple)):
            raise ValueError("ripple_db takes one number as max, and no min")
        if self.quantity != "group_delay_ns" and "aperture_steps" in self.model_fields_set:
            raise ValueError("aperture_steps applies to group_delay_ns only")
        return self

    @property
    def label(self) -> str:
        return (
            self.name
            or f"{self.parameter} {self.quantity} {self.start_hz / 1e6:g}-{self.stop_hz / 1e6:g} MHz"
        )

    def band(self, frequencies_hz: RealArray) -> slice:
        first = np.searchsorted(frequencies_hz, self.start_hz * (1 - EDGE_TOLERANCE), "left")
        last = np.searchsorted(frequencies_hz, self.stop_hz * (1 + EDGE_TOLERANCE), "right")
        return slice(int(first), int(last))

    def bound_at(self, side: str, frequencies_hz: RealArray) -> RealArray:
        """The "min" or "max" line; infinite where the limit has none."""
        bound = self.min if side == "min" else self.max
        if isinstance(bound, tuple):
            return np.interp(frequencies_hz, (self.start_hz, self.stop_hz), bound)
        absent = -math.inf if side == "min" else math.inf
        return np.full(len(frequencies_hz), absent if bound is None else bound)

    def require_covered_by(self, frequencies_hz: RealArray) -> None:
        first_hz, last_hz = frequencies_hz[0], frequencies_hz[-1]
        points = len(frequencies_hz[self.band(frequencies_hz)])
        sweep = f"the sweep has {len(frequencies_hz)} points from {first_hz:g} to {last_hz:g} Hz"
        if points == 0:
            raise ValueError(f"covers no measured point; {sweep}")
        if self.start_hz < first_hz * (1 - EDGE_TOLERANCE) or self.stop_hz > last_hz * (1 + EDGE_TOLERANCE):
            raise ValueError(f"reaches beyond the sweep, so a part of it would go untested; {sweep}")
        if self.quantity == "ripple_db" and points < 2:
            raise ValueError(f"covers one point, which has no ripple; {sweep}")
        if self.quantity == "group_delay_ns" and self.aperture_steps >= len(frequencies_hz):
            raise ValueError(f"has an aperture wider than the sweep; {sweep}")


def judge(
    limit: Limit, frequencies_hz: RealArray, s: ComplexArray, expanded: RealArray, guard_band: float
) -> LimitResult:
    """Judges one limit; `guard_band` is in multiples of the `expanded` uncertainty, 0 for simple acceptance."""
    index, band = PARAMETER_INDEX[limit.parameter.lower()], limit.band(frequencies_hz)
    band_hz = frequencies_hz[band]
    low, high = limit.bound_at("min", band_hz), limit.bound_at("max", band_hz)
    with np.errstate(all="ignore"):
        value, below, above = _quantity(limit, frequencies_hz, s[index], expanded[index], band)
        if limit.quantity == "phase_deg":
            centre = (low + high) / 2
            value = centre + (value - centre + 180) % 360 - 180
        value = np.where(np.isfinite(s[index][band]), value, np.nan)
        return judge_values(
            limit.label, UNITS[limit.quantity], band_hz, value, (below, above), (low, high), guard_band
        )


def judge_values(
    name: str,
    unit: str,
    frequencies_hz: RealArray,
    value: RealArray,
    uncertainty: tuple[RealArray, RealArray],
    bounds: tuple[RealArray, RealArray],
    guard_band: float,
) -> LimitResult:
    """Judges values whose truth may lie `uncertainty[0]` below or `uncertainty[1]` above them."""
    (low, high), (below, above) = bounds, uncertainty
    over_low, under_high = _distance(value, low), _distance(-value, -high)
    guard_below, guard_above = (guard_band * below, guard_band * above) if guard_band else (0.0, 0.0)
    # The margins at the end of each interval that is nearest to a limit, and at the end that is farthest.
    at_worst = np.minimum(_shifted(over_low, -guard_below), _shifted(under_high, -guard_above))
    at_best = np.minimum(_shifted(over_low, guard_above), _shifted(under_high, guard_below))
    if np.isnan(value).any():
        verdict, point = Verdict.FAIL, np.isnan(value).argmax()
    elif (at_best < 0).any():
        verdict, point = Verdict.FAIL, np.nanargmin(at_best)
    else:
        point = at_worst.argmin()
        verdict = Verdict.PASS if at_worst[point] >= 0 else Verdict.INCONCLUSIVE
    nearer_low = over_low[point] < under_high[point]
    return LimitResult(
        name=name,
        verdict=verdict,
        unit=unit,
        frequency_hz=frequencies_hz[point],
        value=_finite(value[point]),
        min=_finite(low[point]),
        max=_finite(high[point]),
        margin=_finite((over_low if nearer_low else under_high)[point]),
        uncertainty=_finite((below if nearer_low else above)[point]),
    )


def deciding_limit(limits: Sequence[LimitResult]) -> LimitResult:
    """The limit whose verdict is the DUT's. Margins in different units compare through their uncertainties."""

    def rank(limit: LimitResult) -> tuple[int, float]:
        severity = (Verdict.FAIL, Verdict.INCONCLUSIVE, Verdict.PASS).index(limit.verdict)
        if limit.margin is None:
            return severity, math.inf if limit.verdict is Verdict.PASS else -math.inf
        return severity, limit.margin / (limit.uncertainty or math.inf)

    return min(limits, key=rank)


def _quantity(
    limit: Limit, frequencies_hz: RealArray, trace: ComplexArray, expanded: RealArray, band: slice
) -> tuple[RealArray, RealArray, RealArray]:
    """The quantity at each point of the band, and how far below and above it the truth may lie."""
    if limit.quantity == "group_delay_ns":
        return _group_delay_ns(frequencies_hz, trace, expanded, band, limit.aperture_steps)
    trace, expanded = trace[band], expanded[band]
    if limit.quantity == "phase_deg":
        spread_deg = np.degrees(_phase_uncertainty_rad(trace, expanded))
        return np.degrees(np.angle(trace)), spread_deg, spread_deg
    magnitude = np.abs(trace)
    span = np.stack([magnitude, np.maximum(magnitude - expanded, 0), magnitude + expanded])
    if limit.quantity == "vswr":
        value, least, most = (1 + span) / np.maximum(1 - span, 0)
    else:
        value, least, most = 20 * np.log10(span)
    if limit.quantity == "ripple_db":
        # Each point's depth below the band's peak: the deepest is the ripple.
        value, least, most = value.max() - value, least.max() - most, most.max() - least
    return value, value - least, most - value


def _group_delay_ns(
    frequencies_hz: RealArray, trace: ComplexArray, expanded: RealArray, band: slice, aperture_steps: int
) -> tuple[RealArray, RealArray, RealArray]:
    """tau = -d(phase)/d(omega), over an aperture that is moved inwards at the ends of the sweep."""
    left = np.clip(np.arange(band.start, band.stop) - aperture_steps // 2, 0, len(trace) - 1 - aperture_steps)
    used = slice(left[0], left[-1] + aperture_steps + 1)
    phase_rad = np.unwrap(np.angle(trace[used]))
    spread_rad = _phase_uncertainty_rad(trace[used], expanded[used])
    ns_per_rad = 1e9 / (2 * np.pi * (frequencies_hz[left + aperture_steps] - frequencies_hz[left]))
    near, far = left - left[0], left - left[0] + aperture_steps
    # Taken as independent, which overstates errors that neighbouring points share.
    spread_ns = np.hypot(spread_rad[near], spread_rad[far]) * ns_per_rad
    return (phase_rad[near] - phase_rad[far]) * ns_per_rad, spread_ns, spread_ns


def _phase_uncertainty_rad(trace: ComplexArray, expanded: RealArray) -> RealArray:
    ratio = expanded / np.abs(trace)
    return np.where(ratio < 1, np.arcsin(ratio), np.pi)


def _distance(value: RealArray, low: RealArray) -> RealArray:
    return np.where(np.isinf(low), np.inf, value - low)


def _shifted(margin: RealArray, shift: RealArray | float) -> RealArray:
    """An infinite margin stays as it is, whatever the uncertainty."""
    return np.where(np.isinf(margin), margin, margin + shift)


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
