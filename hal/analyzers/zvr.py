"""The R&S ZVR, ZVRE and ZVRL. Each of their four channels measures one quantity."""

import re

import numpy as np

from hal.analyzers.base import ScpiAnalyzer
from hal.analyzers.settings import AnalyzerSettings
from hal.interfaces import Identity, SweepSettings
from hal.scpi.syntax import Field
from hal.scpi.wiring import Wiring
from metrology.network import PARAMETER_INDEX, ComplexArray, RawSweep, Receivers

WIDEST_BANDWIDTH_HZ = 26e3

_PARAMETERS = {Receivers.THREE: ("s11", "s21", "s12", "s22"), Receivers.ONE_PATH: ("s11", "s21")}


class Zvr(ScpiAnalyzer):
    _axis_query = "TRAC:STIM? CH1DATA"

    def __init__(self, settings: AnalyzerSettings, wiring: Wiring) -> None:
        super().__init__(settings, wiring, padded_blocks=True)
        self._parameters = _PARAMETERS.get(self.receivers, ())
        self._channels = range(1, (len(self._parameters) or 3) + 1)
        self._queries = [f"TRAC? CH{channel}DATA" for channel in self._channels]

    def _measure(self, settings: SweepSettings) -> RawSweep:
        if not self._parameters:
            # Four channels cannot hold six ratios, so each direction takes a sweep.
            (s11, s21, forward), (s22, s12, reverse) = (self._drive(port, settings.points) for port in (1, 2))
            return self._raw_sweep(np.array([[s11, s12], [s21, s22]]), np.array([forward, reverse]))
        ratios = np.zeros((2, 2, settings.points), complex)
        for name, trace in zip(
            self._parameters, self._acquire(settings.points, [], self._queries), strict=True
        ):
            ratios[PARAMETER_INDEX[name]] = trace
        return self._raw_sweep(ratios)

    def _drive(self, port: int, points: int) -> ComplexArray:
        """Reflection, transmission and the switch term while `port` drives."""
        idle = 3 - port
        waves = [(f"B{port}", f"A{port}"), (f"B{idle}", f"A{port}"), (f"A{idle}", f"B{idle}")]
        ratios = [
            self._command("measure_ratio", channel=channel, numerator=numerator, denominator=denominator)
            for channel, (numerator, denominator) in enumerate(waves, start=1)
        ]
        return self._acquire(points, [self._command("drive_port", port=port), *ratios], self._queries)

    def _check_model(self, identity: Identity) -> None:
        if re.split(r"[^A-Z]", identity.model.upper())[0] != self.settings.model.upper():
            raise self._wrong_instrument(
                identity, f"the station file expects a {self.settings.model.upper()}"
            )

    def _apply_setting(self, name: str, value: float) -> None:
        if name == "if_bandwidth_hz" and value == WIDEST_BANDWIDTH_HZ:
            # The widest filter is only about that wide.
            self._apply(name, value, 1e3, ["SENS1:BAND MAX", "SENS1:BAND?"])
        else:
            super()._apply_setting(name, value)

    def _offered(self, command: str, field: Field) -> float:
        return WIDEST_BANDWIDTH_HZ if field == "MAX" and "BAND" in command else self._number(command, field)

    def _preparation(self) -> list[str]:
        return [
            "FORM:DATA REAL,64",
            self._command("couple_channels"),
            "SENS1:SWE:TIME:AUTO ON",
            *(self._command("correction_off", channel=channel) for channel in self._channels),
            *(
                self._command("measure_parameter", channel=channel, parameter=name.upper())
                for channel, name in enumerate(self._parameters, start=1)
            ),
        ]

    def _state_queries(self) -> list[str]:
        # The ZVR's own quantities are set anew for every sweep.
        quantities = [f"SENS{channel}:FUNC?" for channel in self._channels if self._parameters]
        return [
            "FORM:DATA?",
            *quantities,
            *(self._command("correction_query", channel=c) for c in self._channels),
        ]

    def _carrier_commands(self) -> list[str]:
        return [
            self._command("measure_parameter", channel=channel, parameter="S11") for channel in self._channels
        ]

    def _rf_command(self, on: bool) -> str:
        return self._command("rf_on" if on else "rf_off")

    def _rf_query(self) -> str:
        return self._command("rf_query")
