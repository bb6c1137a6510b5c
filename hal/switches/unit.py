"""The three-state switch unit, whatever moves its relays."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from hal.errors import DeviceError, InstrumentError, SettingsLost
from hal.interfaces import SWITCH_STATES, Identity
from hal.scpi.wiring import Wiring
from hal.switches.settings import SwitchSettings


class RelayDrive(Protocol):
    @property
    def is_connected(self) -> bool: ...

    @property
    def commanded(self) -> int | None:
        """The state that was last commanded, unless something may have undone it. No I/O."""

    def connect(self) -> object: ...

    def close(self) -> None: ...

    def probe(self) -> None: ...

    def move(self, state: int) -> None: ...

    def contradiction(self, state: int) -> tuple[str, str] | None:
        """Asks the hardware; gives the query and its answer if they speak against `state`."""


class RelayUnit:
    def __init__(self, settings: SwitchSettings, drive: RelayDrive, wiring: Wiring) -> None:
        self.port = settings.port
        self.operations = 0
        self.drive = drive
        self._settings = settings
        self._wiring = wiring
        self._wanted = 0
        self._settled: int | None = None

    def connect(self) -> Identity:
        self._settled = None
        self.drive.connect()
        # The unit is passive, so only the station file knows who it is.
        return Identity("", "AutoKal switch unit", self._settings.serial)

    def interrupt(self) -> None:
        self._wiring.interrupt()

    def close(self) -> None:
        self._settled = None
        self.drive.close()

    def select(self, state: int) -> None:
        if state not in SWITCH_STATES:
            raise ValueError(f"the switch unit has states {SWITCH_STATES}, not {state}")
        if state == self._settled == self.drive.commanded:
            return
        with self._wiring:
            self.operations += state != self._wanted
            self._wanted, self._settled = state, None
            self.drive.move(state)
            self._wiring.sleep(self._settings.settling_s)
            self._confirm(DeviceError)
            self._settled = state

    def make_sure_of(self, state: int) -> None:
        """Like `select`, but asks the hardware instead of trusting memory."""
        with self._wiring:
            if self._settled == state and self.drive.contradiction(state):
                self._settled = None
            self.select(state)

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Makes sure that the selected state holds before a measurement, and that it still does after it."""
        self.select(self._wanted)
        yield
        self._confirm(SettingsLost)

    def _confirm(self, failure: type[InstrumentError]) -> None:
        if found := self.drive.contradiction(self._wanted):
            self._settled = None
            query, answer = found
            raise failure("switch", query, f"the answer {answer!r} is not that of state {self._wanted}")
