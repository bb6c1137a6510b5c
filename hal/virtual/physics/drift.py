"""How the analyzer's error terms move with time and temperature. The movement is bounded for ever."""

import cmath
import math

from hal.virtual.physics.profile import Profile, generator

_HOUR_S, _DAY_S = 3600.0, 86400.0
# Size and period. The room's temperature turns the phase, and the instrument's, which lags, moves the
# gain; so each cycle is a circle, and drift is about equally fast whenever a calibration is made.
_CYCLES = ((0.020, 13.7 * _HOUR_S), (0.001, 3.1 * _HOUR_S))
_AGEING, _AGEING_TIME_S = 0.006, 30 * _DAY_S
_WARM_UP, _WARM_UP_TIME_S = 0.025, 600.0
_NIGHT_PACE = 0.05


class Drift:
    def __init__(self, seed: int, profile: Profile, epoch_s: float) -> None:
        self._profile = profile
        self._epoch_s = epoch_s
        self._phases = generator(seed, "drift").uniform(0, 2 * math.pi, len(_CYCLES))

    def at(self, time_s: float, powered_on_s: float | None) -> complex:
        """The relative change of a tracking term. Times are POSIX times."""
        elapsed_s = self._active_s(time_s) - self._active_s(self._epoch_s)
        change: complex = _AGEING * math.tanh(elapsed_s / _AGEING_TIME_S)
        for (size, period_s), phase in zip(_CYCLES, self._phases, strict=True):
            change += cmath.rect(size, 2 * math.pi * elapsed_s / period_s + phase)
        if powered_on_s is not None:
            change += 1j * _WARM_UP * math.exp(-max(time_s - powered_on_s, 0.0) / _WARM_UP_TIME_S)
        return self._profile.drift * change

    def _active_s(self, time_s: float) -> float:
        """A time that runs slowly at night."""
        if not self._profile.calm_nights:
            return time_s
        morning_s, evening_s = (hour * _HOUR_S for hour in self._profile.day_hours_utc)
        length_s = (evening_s - morning_s) % _DAY_S
        days, since_morning_s = divmod(time_s - morning_s, _DAY_S)
        daytime_s = days * length_s + min(since_morning_s, length_s)
        return daytime_s + _NIGHT_PACE * (time_s - daytime_s)
