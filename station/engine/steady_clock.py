"""A clock whose monotonic time carries on across restarts."""

from datetime import datetime

from hal.clock import Clock
from station.store.database import Database


class SteadyClock(Clock):
    """Time spent down is taken from the wall clock, but never as less than nothing."""

    def __init__(self, clock: Clock, database: Database) -> None:
        self._clock = clock
        self._database = database
        wall_s = clock.now().timestamp()
        saved_steady_s, saved_wall_s = database.recall("steady clock", (0.0, wall_s))
        self._offset_s: float = saved_steady_s + max(wall_s - saved_wall_s, 0.0) - clock.monotonic_s()
        self.save()

    def now(self) -> datetime:
        return self._clock.now()

    def monotonic_s(self) -> float:
        return self._clock.monotonic_s() + self._offset_s

    def sleep(self, duration_s: float) -> None:
        self._clock.sleep(duration_s)

    def save(self) -> None:
        self._database.remember("steady clock", (self.monotonic_s(), self.now().timestamp()))
