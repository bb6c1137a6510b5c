"""What the analyzers share: set-up with read-back, and sweeps that prove under what they were taken."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property

import numpy as np

from hal.analyzers.commands import UNCONFIRMED
from hal.analyzers.settings import AnalyzerSettings
from hal.errors import CommandRejected, DeviceError, SettingsLost
from hal.interfaces import SweepSettings
from hal.scpi.instrument import ScpiInstrument
from hal.scpi.settings import fill
from hal.scpi.syntax import Field
from hal.scpi.wiring import Wiring
from metrology.network import ComplexArray, RawSweep, RealArray, Receivers

_POWER_ON_BIT, _LOCAL_BIT = 128, 64
_MISSING_DATA = 9.91e37
# No receiver gives a ratio outside this range, while nearly all random bytes do.
_SMALLEST_PART, _LARGEST_PART = 1e-25, 1e9
_LARGEST_RATIO = 1e4
# The reported sweep time may cover one drive direction only.
_SWEEP_TIME_MARGIN = 3.0
_SLOWEST_TRANSFER_BYTES_PER_S = 1e6

# For each field of SweepSettings: its command, and by how much the value read back may differ.
_SETTINGS = {
    "start_hz": ("SENS1:FREQ:STAR", 0.5),
    "stop_hz": ("SENS1:FREQ:STOP", 0.5),
    "points": ("SENS1:SWE:POIN", 0.0),
    "if_bandwidth_hz": ("SENS1:BAND", 1e-3),
    "power_dbm": ("SOUR1:POW", 0.006),
}


class ScpiAnalyzer(ScpiInstrument, ABC):
    _status_queries = ("*ESR?",)
    _axis_query: str

    def __init__(self, settings: AnalyzerSettings, wiring: Wiring, *, padded_blocks: bool = False) -> None:
        super().__init__("analyzer", settings, wiring, padded_blocks=padded_blocks)
        self.settings = settings
        self.power_ons = 0
        # Entered around each measurement; the bench uses it to make sure of the switch unit's state.
        self.guard: Callable[[], AbstractContextManager[None]] = nullcontext
        self._commands = UNCONFIRMED[settings.family] | settings.commands
        self._prepared = False
        self._transmitting = False
        self._sweep: SweepSettings | None = None
        self._frequencies_hz: RealArray = np.empty(0)
        self._sweep_time_s = 0.0
        self._state: list[Field] = []
        self._last_data: Field = b""

    @property
    def receivers(self) -> Receivers:
        return self.settings.receivers

    def sweep(self, settings: SweepSettings) -> RawSweep:
        with self._wiring:
            self._set_up(settings)
            with self.guard():
                return self._measure(settings)

    def transmit(self, frequency_hz: float, power_dbm: float) -> None:
        with self._wiring:
            if not self._transmitting:
                self._prepare()
            with self.guard():
                # Only a preset is sure to undo the carrier's settings.
                self._prepared, self._sweep, self._transmitting = False, None, True
                carrier = self._command("carrier", frequency_hz=f"{frequency_hz:.15g}")
                self.exchange([*self._carrier_commands(), carrier])
                self._apply("frequency_hz", frequency_hz, 0.5, [self._command("carrier_query")])
                self._apply_setting("power_dbm", power_dbm)
                self._switch_rf(True, "INIT1:CONT ON")

    def rf_off(self) -> None:
        self._switch_rf(False)

    def preset(self) -> None:
        """Returns the analyzer to a known state, with RF off and without uploaded terms."""
        with self._wiring:
            self._distrust()
            preset_s = self.settings.timeout_s
            self.exchange(["*RST", self._rf_command(False), "INIT1:CONT OFF", "*OPC?"], preset_s)
            self.exchange([*self._preparation(), *self.settings.setup, "*OPC?"], preset_s)
            self._prepared = True

    def upload(self, settings: SweepSettings, twelve_terms: ComplexArray) -> None:
        raise CommandRejected(self.name, "upload", "only a ZNB or ZNBT takes error terms")

    def sweep_corrected(self, settings: SweepSettings) -> tuple[RawSweep, ComplexArray]:
        raise CommandRejected(self.name, "upload", "only a ZNB or ZNBT takes error terms")

    @abstractmethod
    def _preparation(self) -> list[str]:
        """The commands that follow a preset."""

    @abstractmethod
    def _state_queries(self) -> list[str]:
        """What, beyond the sweep settings, must not change between set-up and the end of a sweep."""

    @abstractmethod
    def _measure(self, settings: SweepSettings) -> RawSweep: ...

    @abstractmethod
    def _carrier_commands(self) -> list[str]:
        """Leaves port 1 as the only one that drives."""

    @abstractmethod
    def _rf_command(self, on: bool) -> str: ...

    @abstractmethod
    def _rf_query(self) -> str: ...

    def _command(self, name: str, **values: object) -> str:
        return fill(self._commands[name], **values)

    def _distrust(self) -> None:
        self._prepared, self._sweep, self._transmitting = False, None, False

    def _start(self) -> None:
        if self._read_events(self._link.send("*ESR?", answered=True)[0]):
            self._unanswered = None  # A preset or a restart explains any error.
        super()._start()

    def _check_status(self, command: str, answers: list[Field]) -> None:
        if event := self._read_events(answers[0]):
            self._drain_errors()
            raise SettingsLost(self.name, command, f"it was {event}")

    def _read_events(self, field: Field) -> str | None:
        events = int(self._number("*ESR?", field))
        if events & _POWER_ON_BIT:
            self.power_ons += 1
            return "restarted"
        return "operated from its front panel" if events & _LOCAL_BIT else None

    def _switch_rf(self, on: bool, *then: str) -> None:
        command = self._rf_command(on)
        (answer,) = self.exchange([command, *then, self._rf_query()])
        if answer not in (("1", "ON") if on else ("0", "OFF")):
            raise DeviceError(self.name, command, f"the RF state reads back as {answer!r}")

    def _prepare(self) -> None:
        if not self._prepared:
            self.preset()

    def _set_up(self, settings: SweepSettings) -> None:
        if settings is self._sweep or settings == self._sweep:
            return
        self._prepare()
        self._sweep = None
        for name in _SETTINGS:
            self._apply_setting(name, getattr(settings, name))
        axis, duration, *self._state = self.exchange(
            [self._axis_query, "SENS1:SWE:TIME?", *self._proof], self._transfer_time_s(settings.points)
        )
        found_hz = np.frombuffer(self._payload(self._axis_query, axis, 8 * settings.points), "<f8")
        self._frequencies_hz = settings.frequencies_hz
        if not np.allclose(found_hz, self._frequencies_hz, rtol=1e-9, atol=1.0):
            raise self._bad_reply(self._axis_query, "the frequencies are not those of the sweep that was set")
        self._sweep_time_s = self._number("SENS1:SWE:TIME?", duration)
        self._sweep = settings

    def _apply_setting(self, name: str, value: float) -> None:
        header, tolerance = _SETTINGS[name]
        try:
            self._apply(name, value, tolerance, [f"{header} {value:.15g}", f"{header}?"])
        except CommandRejected as error:
            if not error.detail.startswith("error -22"):
                raise
            low, high = (
                self._offered(header, end) for end in self.exchange([f"{header}? MIN", f"{header}? MAX"])
            )
            detail = f"it cannot take {name} = {value:.12g}; it offers {low:.12g} to {high:.12g}"
            raise CommandRejected(self.name, error.command, detail) from error

    def _apply(self, name: str, value: float, tolerance: float, commands: list[str]) -> None:
        """Runs `commands`, the last of which reads `value` back."""
        found = self._offered(commands[-1], self.exchange(commands)[0])
        if abs(found - value) > tolerance:
            detail = f"it cannot take {name} = {value:.12g}; the nearest that it offers is {found:.12g}"
            raise CommandRejected(self.name, commands[0], detail)

    def _offered(self, command: str, field: Field) -> float:
        return self._number(command, field)

    @cached_property
    def _proof(self) -> list[str]:
        return [*(f"{header}?" for header, _ in _SETTINGS.values()), "INIT1:CONT?", *self._state_queries()]

    def _acquire(self, points: int, before: Sequence[str], queries: Sequence[str]) -> ComplexArray:
        """Sweeps once and reads one trace for each query, all in one round trip."""
        sweep = self._command("sweep")
        commands = [*before, self._rf_command(True), sweep, *queries, self._rf_query(), *self._proof]
        extra_s = _SWEEP_TIME_MARGIN * self._sweep_time_s + self._transfer_time_s(points * len(queries))
        try:
            done, *answers = self.exchange(commands, extra_s)
        except CommandRejected:
            # A preset by another program deletes the traces, which is not the command's fault.
            self._check_state(sweep, self.exchange(self._proof))
            raise
        blocks, (rf, *state) = answers[: len(queries)], answers[len(queries) :]
        self._check_state(sweep, state)
        if rf not in ("1", "ON"):
            self._distrust()
            raise SettingsLost(self.name, sweep, "RF was turned off during the sweep")
        if self._number(sweep, done) != 1:
            raise self._bad_reply(sweep, f"the sweep ended with {done!r} instead of 1")
        # Noise never repeats.
        if blocks[0] == self._last_data:
            raise self._bad_reply(queries[0], "the data is that of the sweep before")
        self._last_data = blocks[0]
        return self._traces(queries, blocks, points)

    def _check_state(self, command: str, state: list[Field]) -> None:
        for query, was, now in zip(self._proof, self._state, state, strict=True):
            if was != now:
                self._distrust()
                raise SettingsLost(self.name, command, f"{query} answered {was!r} at set-up, and now {now!r}")

    def _traces(self, queries: Sequence[str], blocks: list[Field], points: int) -> ComplexArray:
        payloads = (
            self._payload(query, block, 16 * points) for query, block in zip(queries, blocks, strict=True)
        )
        parts = np.frombuffer(bytearray().join(payloads), "<f8").reshape(len(queries), -1)
        all_sizes = np.abs(parts)
        for query, sizes, smallest, largest in zip(
            queries, all_sizes, all_sizes.min(1), all_sizes.max(1), strict=True
        ):
            # Written so that a NaN fails. A part may be exactly 0.
            if not 0 < largest < _LARGEST_PART or (
                smallest < _SMALLEST_PART and sizes[sizes < _SMALLEST_PART].any()
            ):
                missing = np.isclose(largest, _MISSING_DATA)
                raise self._bad_reply(
                    query, "points are missing (9.91E37)" if missing else "the data is garbled"
                )
        return parts.view("<c16")

    def _raw_sweep(self, ratios: ComplexArray, switch_terms: ComplexArray | None = None) -> RawSweep:
        if np.abs(ratios.view(float)).max() > _LARGEST_RATIO:
            raise self._bad_reply(self._command("sweep"), "a ratio is above 80 dB; is the source working?")
        return RawSweep(self._frequencies_hz.copy(), ratios, switch_terms)

    def _payload(self, query: str, field: Field, length: int) -> bytes:
        if not isinstance(field, bytes):
            raise self._bad_reply(query, "text came instead of a binary block")
        if len(field) != length:
            raise self._bad_reply(query, f"the block has {len(field)} bytes instead of {length}")
        return field

    @staticmethod
    def _transfer_time_s(complex_values: int) -> float:
        return 16 * complex_values / _SLOWEST_TRANSFER_BYTES_PER_S
