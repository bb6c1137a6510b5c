"""From a sensor's reading behind a two-port to the power of the source in front of it.

With Pi incident on the sensor, the source would deliver to a 50 ohm load

    P = Pi |D|² / |S21|²,  D = (1 - Γg S11)(1 - Γs S22) - Γg Γs S12 S21,

where Γs is the sensor's reflection and Γg the source's.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from metrology.errors import Refused
from metrology.sensors.table import SensorTable
from metrology.sensors.thinning import DB_PER_NEPER
from metrology.sensors.uncertainty import Uncertainty


@dataclass(frozen=True)
class Reflection:
    """A reflection coefficient, with the expanded uncertainty (k = 2) of each of its two parts."""

    value: complex
    uncertainty: float = 0.0

    @classmethod
    def unknown(cls, max_magnitude: float) -> Self:
        """Of unknown phase, so each part has a U-shaped distribution with σ = magnitude / √2."""
        return cls(0j, math.sqrt(2) * max_magnitude)


# A VSWR of 1.22 and of 1.5.
UNKNOWN_SENSOR = Reflection.unknown(0.1)
UNKNOWN_SOURCE = Reflection.unknown(0.2)


@dataclass(frozen=True)
class Correction:
    """`budget_db` is the expanded uncertainty (k = 2) by cause, without that of the reading itself."""

    correction_db: float
    budget_db: dict[str, float]

    @property
    def uncertainty_db(self) -> float:
        return math.hypot(*self.budget_db.values())

    def apply(self, reading_w: float) -> float:
        """The source's power in watts, for a reading taken with the sensor's own correction off."""
        return float(reading_w * 10 ** (self.correction_db / 10))


def correction_at(
    table: SensorTable,
    frequency_hz: float,
    sensor: Reflection = UNKNOWN_SENSOR,
    source: Reflection = UNKNOWN_SOURCE,
) -> Correction:
    """A reflection that is not known counts as zero, and widens the uncertainty."""
    if not table.covers(frequency_hz, frequency_hz):
        first_hz, last_hz = table.frequencies_hz[[0, -1]]
        raise Refused(
            "OUTSIDE_SENSOR_TABLE",
            f"{frequency_hz:.12g} Hz is outside the sensor's table, {first_hz:.12g} to {last_hz:.12g} Hz",
            "Update the sensor's table with a sweep that covers this frequency.",
        )
    (s11, s12), (s21, s22) = table.at(frequency_hz)
    gs, gg, loop = sensor.value, source.value, s12 * s21
    mismatch = (1 - gg * s11) * (1 - gs * s22) - gg * gs * loop
    if not (abs(s21) > 0 and abs(mismatch) > 0):
        raise Refused("NO_TRANSMISSION", f"the sensor's table gives no correction at {frequency_hz:.12g} Hz")

    def effect_db(derivative: complex, uncertainty: float) -> float:
        """A change dD moves the power by 8.686 Re(dD / D) dB."""
        return float(DB_PER_NEPER * abs(derivative / mismatch) * uncertainty)

    # Two quantities that are both near zero still act through their product: σ = √2 σ1 σ2.
    product = sensor.uncertainty * source.uncertainty / math.sqrt(2)
    # Where S21 turns between two points, the chord is shorter than the arc.
    arc = np.interp(frequency_hz, table.frequencies_hz, np.abs(table.s[1, 0]))
    budget_db = {
        "sensor reflection": effect_db(s22 * (1 - gg * s11) + gg * loop, sensor.uncertainty),
        "source reflection": effect_db(s11 * (1 - gs * s22) + gs * loop, source.uncertainty),
        "source with sensor": effect_db(s11 * s22 - loop, product),
        "interpolation": max(table.thinning_error_db, abs(20 * math.log10(arc / abs(s21)))),
    }
    if table.uncertainty is not None:
        (u11, u12), (u21, u22) = Uncertainty(table.frequencies_hz, table.uncertainty).at(
            np.array(frequency_hz)
        )
        budget_db |= {
            "s11": effect_db((1 - gs * s22) * _typical_magnitude(source), u11),
            "s21": float(abs(1 + gg * gs * loop / mismatch) * u21),
            "s12": float(abs(gg * gs * loop / mismatch) * u12),
            "s22": effect_db((1 - gg * s11) * _typical_magnitude(sensor), u22),
        }
    return Correction(20 * math.log10(abs(mismatch / s21)), budget_db)


def to_dbm(power_w: float) -> float:
    """NaN for a reading that noise has taken to zero or below, so that it passes no limit."""
    return 10 * math.log10(power_w) + 30 if power_w > 0 else math.nan


def _typical_magnitude(reflection: Reflection) -> float:
    """The root mean square over its distribution."""
    return math.hypot(abs(reflection.value), reflection.uncertainty / math.sqrt(2))
