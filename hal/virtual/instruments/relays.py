"""Virtual relay controllers. Like most real ones, they read back the command and not the contacts."""

import re

from hal.virtual.instruments.scpi import Answer, Request, ScpiError, VirtualInstrument
from hal.virtual.physics.world import World


def drive_relays(world: World, lines: int) -> None:
    """Line 0 makes state 1, and line 1 makes state 2."""
    world.switch(2 if lines & 2 else lines & 1)


class VirtualController(VirtualInstrument):
    """Two changeover relays, addressed as on an R&S OSP."""

    def __init__(self, world: World, serial: str) -> None:
        super().__init__(world, "autokal-station", "Virtual relay controller", serial)
        self.commands |= {"ROUT:CLOS": self._close, "ROUT:CLOS?": self._compare}
        self._lines = 0

    def reset(self) -> None:
        self._set_lines(0)

    def _set_lines(self, lines: int) -> None:
        self._lines = lines
        drive_relays(self.world, lines)

    def _close(self, request: Request) -> None:
        lines = self._lines
        for line, position in self._channels(request):
            lines = lines & ~(1 << line) | position << line
        self._set_lines(lines)

    def _compare(self, request: Request) -> str:
        return ",".join(
            str(int(self._lines >> line & 1 == position)) for line, position in self._channels(request)
        )

    @staticmethod
    def _channels(request: Request) -> list[tuple[int, int]]:
        entries = request.word().removeprefix("(@").removesuffix(")").split(",")
        matches = [re.fullmatch(r"F01M01\(0([01])0([12])\)", entry) for entry in entries]
        if not all(matches):
            raise ScpiError(-224)
        return [(int(match[2]) - 1, int(match[1])) for match in matches if match]


class VirtualMiniCircuits(VirtualController):
    """The same relays behind the dialect of a Mini-Circuits RC switch."""

    greeting = b"\n"

    def execute(self, request: Request) -> Answer:
        if match := re.fullmatch(r"SET([AB])=([01])", request.text):
            line = "AB".index(match[1])
            self._set_lines(self._lines & ~(1 << line) | int(match[2]) << line)
            return "1\r"
        answers = {"MN?": "MN=Virtual-2SPDT", "SN?": f"SN={self.reported_serial}", "FIRMWARE?": "virtual"}
        return (answers | {"SWPORT?": str(self._lines)}).get(request.text, "0") + "\r"
