"""The S-parameters of standards, from their coefficients."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval

from metrology.kits.tables import Match, Offset, Open, Reflect, Short
from metrology.matrices import two_port
from metrology.network import SPEED_OF_LIGHT_M_PER_S, SYSTEM_IMPEDANCE_OHM, ComplexArray, RealArray

_DB_PER_NEPER = 20 / math.log(10)


@dataclass(frozen=True)
class Standard:
    """`response` gives (2, 2, points); a reflection standard has port 1's in S11 and port 2's in S22.

    For a reflect, a line or an unknown through it is only an estimate.
    """

    response: Callable[[RealArray], ComplexArray]
    uncertainty: float
    uncertainty_per_ghz: float
    uncertainty_assumed: bool
    electrical_length_m: float = 0.0

    def uncertainty_at(self, frequencies_hz: RealArray) -> RealArray:
        return self.uncertainty + self.uncertainty_per_ghz * frequencies_hz / 1e9


def offset_line(offset: Offset, frequencies_hz: RealArray) -> ComplexArray:
    """A coaxial line with skin loss, which also makes its impedance complex (Keysight's model)."""
    if not offset.delay_s:
        return two_port(np.zeros(len(frequencies_hz), complex), 1)
    loss_ohm_per_s = (offset.loss_gohm_per_s or 0) * 1e9
    if offset.loss_db_per_sqrt_ghz:
        # R&S states the loss there and back.
        loss_ohm_per_s = offset.loss_db_per_sqrt_ghz * offset.offset_z0_ohm / (_DB_PER_NEPER * offset.delay_s)
    # The model divides by the frequency; at 1 Hz it has reached its value for direct current.
    omega = 2 * np.pi * np.maximum(frequencies_hz, 1.0)
    skin = loss_ohm_per_s * np.sqrt(omega / (2e9 * np.pi))
    impedance = offset.offset_z0_ohm + (1 - 1j) * skin / (2 * omega)
    passage = np.exp(-offset.delay_s * ((1 + 1j) * skin / (2 * offset.offset_z0_ohm) + 1j * omega))
    step = (impedance - SYSTEM_IMPEDANCE_OHM) / (impedance + SYSTEM_IMPEDANCE_OHM)
    echoes = 1 - (step * passage) ** 2
    return two_port(step * (1 - passage**2) / echoes, passage * (1 - step**2) / echoes)


def reflection(table: Open | Short | Match, units: str | None, frequencies_hz: RealArray) -> ComplexArray:
    """The termination, seen through its offset."""
    j_omega, z0 = 2j * np.pi * frequencies_hz, SYSTEM_IMPEDANCE_OHM
    # Keysight's 1e-27 F/Hz is a thousandth of R&S's fF/GHz; the same holds for all but C0 and L0.
    scales = np.array([1, 1e-3, 1e-3, 1e-3]) if units == "keysight" else np.ones(4)
    if isinstance(table, Open):
        farads = 1e-15 * polyval(frequencies_hz / 1e9, scales * (table.c0, table.c1, table.c2, table.c3))
        end = (1 - j_omega * farads * z0) / (1 + j_omega * farads * z0)
    elif isinstance(table, Short):
        henries = 1e-12 * polyval(frequencies_hz / 1e9, scales * (table.l0, table.l1, table.l2, table.l3))
        end = (j_omega * henries - z0) / (j_omega * henries + z0)
    else:
        branch = table.resistance_ohm + j_omega * table.inductance_ph * 1e-12
        load = branch / (1 + j_omega * table.capacitance_ff * 1e-15 * branch)
        end = (load - z0) / (load + z0)
    (s11, s12), (s21, s22) = offset_line(table, frequencies_hz)
    seen: ComplexArray = s11 + s21 * s12 * end / (1 - s22 * end)
    return seen


def air_line(length_m: float, frequencies_hz: RealArray) -> ComplexArray:
    passage = np.exp(-2j * np.pi * length_m / SPEED_OF_LIGHT_M_PER_S * frequencies_hz)
    return two_port(np.zeros_like(passage), passage)


def reflect_estimate(table: Reflect, frequencies_hz: RealArray) -> ComplexArray:
    there_and_back = air_line(2e-3 * table.offset_mm, frequencies_hz)[1, 0]
    return two_port(there_and_back if table.kind == "open" else -there_and_back)
