"""How long a new calibration stays inside an error budget. docs/drift.md gives the reasoning."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from metrology.drift.series import (
    CLEAR_OF_NOISE,
    DAY_S,
    DISTURBANCE_RATIO,
    DISTURBANCE_S,
    GAP_S,
    SHORT_S,
    Series,
)
from metrology.grids import Mask
from metrology.network import RealArray

SLOT_S = 300.0
SLOTS = round(DAY_S / SLOT_S)
# A week and a day, so that Monday is remembered after a calm weekend.
MEMORY_S = 8 * DAY_S
# The day may begin this much earlier than it ever has.
EARLY_S = 1800.0
# Any time of day may be this many times faster than it has been, up to the fastest pace of all.
HEADROOM = 1.7
MARGIN = 1.07
# Drift wanders, so a step that went far beyond the budget understates the pace within it.
WANDER_EXPONENT = 0.25
MIN_STEPS = 3
SHORTEST_LIFE_S = 60.0
# A longer life would end in a gap, from which nothing is learnt.
LONGEST_LIFE_S = GAP_S - 3600.0


class Basis(Enum):
    """What set the life."""

    TOO_FEW_STEPS = auto()
    BUDGET_IN_NOISE = auto()
    UNSEEN_HOURS = auto()
    EARLIER_DAYS = auto()
    LATEST_STEP = auto()
    JUMP = auto()


@dataclass(frozen=True)
class Forecast:
    life_s: float
    basis: Basis


def forecast(series: Series, budget: float, fallback_s: float) -> Forecast:
    """The life of the calibration that ends the series."""
    if budget < (smallest := CLEAR_OF_NOISE * series.noise):
        return Forecast(min(forecast(series, smallest, fallback_s).life_s, fallback_s), Basis.BUDGET_IN_NOISE)
    pace = MARGIN * series.pace * np.maximum(series.change / budget, 1) ** WANDER_EXPONENT
    remembered = series.is_drift & (series.age_s < MEMORY_S)
    latest_pace = _latest_pace(series, pace)
    if remembered.sum() < MIN_STEPS:
        candidates = [Forecast(fallback_s, Basis.TOO_FEW_STEPS)]
    else:
        seen = _by_time_of_day(series, remembered, pace)
        fastest = pace[remembered].max()
        usual = np.where(
            np.isnan(seen), max(fastest, budget / fallback_s), np.minimum(HEADROOM * seen, fastest)
        )
        now_s = series.end_s[-1]
        life_s = _time_to_spend(budget, np.maximum(usual, latest_pace), now_s)
        is_unseen = np.isnan(seen[_slots(now_s, life_s)]).any() and budget / fallback_s > fastest
        candidates = [Forecast(life_s, Basis.UNSEEN_HOURS if is_unseen else Basis.EARLIER_DAYS)]
        if jump_pace := _jump_pace(series, usual, budget):
            candidates.append(Forecast(budget / jump_pace, Basis.JUMP))
    if latest_pace:
        # A hair short, so that it gets the credit where it alone set the life.
        candidates.append(Forecast(budget / latest_pace - 1e-3, Basis.LATEST_STEP))
    shortest = min(candidates, key=lambda candidate: candidate.life_s)
    return Forecast(max(shortest.life_s, min(SHORTEST_LIFE_S, fallback_s)), shortest.basis)


def _latest(series: Series) -> int | None:
    """The last step that is not lost in noise, if it ended a short while ago."""
    steps = np.flatnonzero(
        (series.is_telling | (series.duration_s >= SHORT_S)) & (series.age_s < DISTURBANCE_S)
    )
    return int(steps[-1]) if len(steps) else None


def _latest_pace(series: Series, pace: RealArray) -> float:
    """Steps lost in noise cannot raise it, but they do show that the pace is no more than theirs."""
    latest = _latest(series)
    if latest is None:
        return 0.0
    # Of a change near the noise, only the excess says that today is faster than other days.
    own = pace[latest] - series.is_faint[latest] * series.noise / series.duration_s[latest]
    return max(float(pace[latest + 1 :].min(initial=own)), 0.0)


def _jump_pace(series: Series, usual: RealArray, budget: float) -> float:
    """A change that nothing foretold may have only just begun, as a warm-up does."""
    latest = _latest(series)
    if not latest:
        return 0.0
    duration_s = series.duration_s[latest]
    slots = _slots(series.end_s[latest] - duration_s, duration_s)
    before = series.pace[:latest][series.is_telling[:latest]][-1:].sum()
    expected = np.maximum(usual[slots], before).mean() * duration_s
    if series.change[latest] < max(budget, DISTURBANCE_RATIO * expected):
        return 0.0
    return float(series.pace[latest + 1 :].min(initial=MARGIN * series.change[latest] / SHORT_S))


def _by_time_of_day(series: Series, steps: Mask, pace: RealArray) -> RealArray:
    """The fastest pace in each slot of the day and shortly after it; NaN where no step has been."""
    duration_s, pace = series.duration_s[steps], pace[steps]
    start_s = (series.end_s[steps] - duration_s) % DAY_S
    first, last = np.ceil(start_s / SLOT_S).astype(int), ((start_s + duration_s) // SLOT_S).astype(int)
    lengths = last - first + 1
    slots = (np.arange(lengths.sum()) + np.repeat(last + 1 - np.cumsum(lengths), lengths)) % SLOTS
    # Noise makes a short calm step look fast. So only its excess over the noise outweighs a slower step.
    proven, slowest = np.zeros(SLOTS), np.full(SLOTS, np.inf)
    np.maximum.at(proven, slots, np.repeat(pace - series.noise / duration_s, lengths))
    np.minimum.at(slowest, slots, np.repeat(pace, lengths))
    seen = np.where(np.isinf(slowest), np.nan, np.maximum(proven, slowest))
    soon = (np.arange(SLOTS) + np.arange(round(EARLY_S / SLOT_S) + 1)[:, None]) % SLOTS
    return np.maximum(seen, np.fmax.reduce(seen[soon]))


def _slots(start_s: float, duration_s: float) -> list[int]:
    first = int(start_s // SLOT_S)
    return [slot % SLOTS for slot in range(first, first + min(int(duration_s // SLOT_S) + 1, SLOTS))]


def _time_to_spend(budget: float, pace: RealArray, now_s: float) -> float:
    """Adds up the pace of each slot from now on until that reaches the budget."""
    pace = np.roll(pace, -int(now_s // SLOT_S % SLOTS))
    spent, into_slot_s = np.append(0.0, np.cumsum(pace) * SLOT_S), now_s % SLOT_S
    end_s = np.interp(budget + pace[0] * into_slot_s, spent, SLOT_S * np.arange(SLOTS + 1))
    return min(float(end_s - into_slot_s), LONGEST_LIFE_S)
