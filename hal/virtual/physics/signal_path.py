"""What lies between the receivers and the test ports: reflectometers, cables and the switch unit."""

import numpy as np

from hal.virtual.physics.profile import generator
from hal.virtual.physics.two_ports import cascade, delay, line, series, shunt, two_port
from metrology.network import ComplexArray, RealArray

_TOP_HZ = 4e9
# A matched pi attenuator of 1.5 dB. One relay adds a shunt resistor, the other frees a series resistor.
_PI_SHUNT_OHM, _PI_SERIES_OHM = 580.5, 8.68
_SWITCHED_SHUNT_OHM, _SWITCHED_SERIES_OHM = 25.0, 100.0
_CONTACT_OHM, _CONTACT_HENRY, _OPEN_CONTACT_FARAD = 0.1, 0.1e-9, 0.03e-12


class Port:
    """One reflectometer and its cable, on one frequency grid. Port 2 of each network faces the DUT."""

    def __init__(self, seed: int, number: int, frequencies_hz: RealArray) -> None:
        random = generator(seed, "port", number)
        rise = np.minimum(frequencies_hz / _TOP_HZ, 1.0)

        def term(low: float, high: float, shortest_s: float, longest_s: float) -> ComplexArray:
            size = random.uniform(low, high) * np.exp(2j * np.pi * random.uniform())
            return np.asarray(size * delay(frequencies_hz, random.uniform(shortest_s, longest_s)))

        self._directivity = term(0.02, 0.05, 0.1e-9, 0.4e-9) * (0.5 + 0.5 * rise)
        self._match = term(0.05, 0.10, 0.1e-9, 0.4e-9) * (0.5 + 0.5 * rise)
        self._outgoing = term(0.96, 1.0, 0.1e-9, 0.2e-9)
        self._incoming = term(1.15, 1.25, 0.1e-9, 0.2e-9)
        # What the port reflects while the other one drives.
        self.switch_term = term(0.05, 0.12, 0.3e-9, 0.8e-9) * (0.5 + 0.5 * rise)
        self._cable = line(frequencies_hz, random.uniform(1e-9, 2e-9), random.uniform(0.2, 0.3))
        # Each wave passes two of the four paths, so each takes about half of the drift.
        self._tracking_drift = random.uniform(0.47, 0.53) * (0.75 + 0.25 * rise)
        self._directivity_drift = term(0.05, 0.10, 0.1e-9, 0.4e-9)
        self._match_drift = term(0.05, 0.10, 0.1e-9, 0.4e-9)
        self._bump_shape = 0.5 + 0.5 * rise
        self._bump_echo = term(1, 1, 0.2e-9, 0.6e-9)

    def network(self, drift: complex, bump: float) -> ComplexArray:
        """`bump` is about the largest change that a bent cable makes to a measured S-parameter."""
        gain = 1 + drift * self._tracking_drift
        reflectometer = two_port(
            self._directivity + drift * self._directivity_drift,
            self._outgoing * gain,
            self._incoming * gain,
            self._match + drift * self._match_drift,
        )
        if not bump:
            return cascade(reflectometer, self._cable)
        # A bend turns the phase, loses a little, and reflects a little.
        size = bump * self._bump_shape
        passed, echo = np.exp((-0.25 - 0.4j) * size), 0.3 * size * self._bump_echo
        return cascade(reflectometer, self._cable, two_port(echo, passed, passed, -echo.conj()))


def switch_unit(frequencies_hz: RealArray, state: int, wear_ohm: float) -> ComplexArray:
    """The pi network of the application note, with the parasitics of real relays."""
    omega = 2 * np.pi * frequencies_hz
    closed = _CONTACT_OHM + 1j * omega * _CONTACT_HENRY
    opened = 1 / (1j * omega * _OPEN_CONTACT_FARAD)
    shunt_relay = closed + wear_ohm if state == 1 else opened
    bypass_relay = opened if state == 2 else closed
    return cascade(
        line(frequencies_hz, 60e-12),
        shunt(1 / _PI_SHUNT_OHM),
        series(_PI_SERIES_OHM + 1 / (1 / _SWITCHED_SERIES_OHM + 1 / bypass_relay)),
        shunt(1 / _PI_SHUNT_OHM + 1 / (_SWITCHED_SHUNT_OHM + shunt_relay)),
        line(frequencies_hz, 80e-12),
    )
