import numpy as np
import pytest

from metrology.calibration.terms import ErrorTerms, from_error_boxes
from metrology.drift import Basis, Series, forecast, reflection_change, wear
from metrology.network import Receivers

HOUR_S, DAY_S = 3600.0, 86_400.0
BUDGET, FALLBACK_S, NOISE = 0.01, 1800.0, 5e-4
# Spends the budget in an hour.
PACE = BUDGET / HOUR_S


def steady(_time_s):
    return np.full(np.shape(_time_s), PACE)


def by_day(time_s, first_hour=6, last_hour=18):
    hour = time_s % DAY_S / HOUR_S
    return np.where((hour >= first_hour) & (hour < last_hour), PACE, PACE / 20)


class Line:
    """A line that calibrates whenever it is told to, on a bench whose pace is a function of time."""

    def __init__(self, pace):
        self.pace, self.now_s, self.steps = pace, 0.0, []

    def wait(self, duration_s, jump=0.0):
        drift = self.pace(self.now_s + duration_s * (np.arange(200) + 0.5) / 200).mean() * duration_s
        self.now_s += duration_s
        self.steps.append((self.now_s, duration_s, max(drift + jump + NOISE / 2, NOISE)))
        return drift

    def outlook(self, budget=BUDGET):
        return forecast(Series(*np.reshape(self.steps, (-1, 3)).T, NOISE), budget, FALLBACK_S)

    def follow(self, until_s):
        """The drift at the end of each life, in budgets."""
        spent = []
        while self.now_s < until_s:
            spent.append(self.wait(self.outlook().life_s) / BUDGET)
        return np.array(spent)


def learnt(pace, days=3):
    line = Line(pace)
    line.follow(days * DAY_S)
    return line


def test_the_first_steps_use_the_fallback():
    line = Line(steady)
    for _ in range(3):
        assert (line.outlook().life_s, line.outlook().basis) == (FALLBACK_S, Basis.TOO_FEW_STEPS)
        line.wait(FALLBACK_S)


def test_one_fast_step_shortens_the_fallback():
    line = Line(lambda time_s: 4 * steady(time_s))
    line.wait(FALLBACK_S)
    assert line.outlook().basis is Basis.LATEST_STEP
    assert 0.7 < line.follow(DAY_S).min() < line.follow(2 * DAY_S).max() <= 1


def test_a_first_calm_night_promises_nothing_for_the_morning():
    line = Line(by_day)
    line.follow(5.5 * HOUR_S)
    assert (line.outlook().life_s, line.outlook().basis) == (pytest.approx(FALLBACK_S), Basis.UNSEEN_HOURS)


def test_a_steady_drift_uses_most_of_the_budget_and_no_more():
    spent = learnt(steady).follow(4 * DAY_S)
    assert 0.9 < spent.min() <= spent.max() <= 1


def test_nights_are_long_and_every_morning_is_foreseen():
    line = Line(by_day)
    assert line.follow(10 * DAY_S).max() <= 1
    assert len(line.follow(11 * DAY_S)) <= 17


def test_a_morning_may_begin_twenty_minutes_early():
    line = learnt(by_day)
    line.pace = lambda time_s: by_day(time_s, first_hour=6 - 1 / 3)
    assert line.follow(4 * DAY_S).max() <= 1


def test_a_day_that_runs_late_is_followed():
    line = learnt(by_day)
    line.pace = lambda time_s: by_day(time_s, last_hour=23)
    assert line.follow(4 * DAY_S).max() <= 1


@pytest.mark.parametrize("pace", [lambda time_s: 2 * by_day(time_s), lambda time_s: by_day(time_s, 3)])
def test_a_faster_or_much_earlier_day_is_learnt_from_its_first_overruns(pace):
    line = learnt(by_day)
    line.pace = pace
    assert 1 <= (line.follow(4 * DAY_S) > 1).sum() <= 2
    assert (line.follow(6 * DAY_S) > 1).sum() <= 1
    assert line.follow(8 * DAY_S).max() <= 1


def test_monday_is_remembered_after_a_calm_weekend():
    line = Line(lambda time_s: np.where(time_s // DAY_S % 7 < 5, by_day(time_s), PACE / 20))
    assert line.follow(9 * DAY_S).max() <= 1


def test_a_fast_spell_is_forgotten_after_eight_days():
    line = learnt(lambda time_s: steady(time_s) * np.where(time_s < DAY_S, 1.5, 0.5), days=8)
    short_s = line.outlook().life_s
    line.follow(9.2 * DAY_S)
    assert line.outlook().life_s > 1.5 * short_s


def test_a_bump_costs_a_check_or_two_and_teaches_nothing():
    line = learnt(steady)
    usual_s = line.outlook().life_s
    line.wait(usual_s, jump=0.04)
    assert line.outlook().basis is Basis.JUMP
    assert len(line.follow(line.now_s + usual_s)) <= 3
    assert line.follow(line.now_s + 2 * DAY_S).min() > 0.9


def test_a_warm_up_is_followed_down_and_not_expected_tomorrow():
    line = learnt(steady)
    line.wait(HOUR_S / 2, jump=0.025)
    on_s = line.now_s
    line.pace = lambda time_s: np.maximum(PACE, 0.025 / 600 * np.exp((on_s - time_s) / 600))
    assert line.follow(on_s + 2 * HOUR_S).max() <= 1
    assert line.follow(on_s + 2 * DAY_S).min() > 0.75


def test_a_short_burst_at_the_same_time_each_day_comes_to_be_expected():
    line = Line(lambda time_s: by_day(time_s, 6, 6.25) * 8)
    assert line.follow(2 * DAY_S).max() > 1
    line.follow(5 * DAY_S)
    assert line.follow(7 * DAY_S).max() <= 1


def test_calibrations_in_quick_succession_are_not_taken_for_fast_drift():
    line = learnt(steady)
    usual_s = line.outlook().life_s
    for _ in range(20):
        line.wait(5)
        assert line.outlook().life_s == pytest.approx(usual_s, rel=0.01)


def test_calibrations_in_quick_succession_alone_are_no_history():
    line = Line(steady)
    for duration_s in [0.0, *[5.0] * 50]:
        line.wait(duration_s)
    assert (line.outlook().life_s, line.outlook().basis) == (FALLBACK_S, Basis.TOO_FEW_STEPS)


def test_a_gap_does_not_pass_for_calm_hours():
    line = Line(steady)
    line.follow(6 * HOUR_S)
    line.pace = lambda time_s: 0 * time_s
    line.wait(2.2 * DAY_S)
    assert (line.outlook().life_s, line.outlook().basis) == (pytest.approx(FALLBACK_S), Basis.UNSEEN_HOURS)


def test_a_bench_that_never_drifts_gets_the_longest_life():
    assert learnt(lambda time_s: 0 * time_s).outlook().life_s == 12 * HOUR_S


def test_a_budget_in_the_noise_is_named_and_gets_no_longer_life_than_a_wider_one():
    line = learnt(steady)
    outlook = line.outlook(budget=1e-4)
    assert outlook.basis is Basis.BUDGET_IN_NOISE
    assert 60 <= outlook.life_s <= line.outlook(budget=2e-3).life_s


@pytest.mark.parametrize("points", [3, 1601])
def test_a_full_reflection_adds_up_the_changes_of_its_port(points):
    def terms(directivity, match, tracking):
        ports = np.array([[0, 0, 0.5], [directivity, match, tracking]], complex)[..., None].repeat(points, 2)
        return ErrorTerms(
            np.arange(points) + 1.0, Receivers.FOUR, from_error_boxes(ports, np.ones((2, points)))
        )

    assert reflection_change(terms(0, 0, 0.5), terms(0.001, 0.003, 0.502)) == pytest.approx(0.009, rel=0.01)
    assert reflection_change(terms(0.1, 0.2j, 0.5), terms(0.1, 0.2j, 0.5)) < 1e-12


def residuals(seed, worn):
    noise = np.random.default_rng(seed).gumbel(3e-4, 3e-5, len(worn))
    return np.hypot(noise, worn)


@pytest.mark.parametrize("level", [1, 3])
def test_a_healthy_unit_never_warns_even_on_a_noisy_sweep_or_with_a_bad_connection(level):
    series = level * residuals(level, np.zeros(400))
    series[::50] = 0.0019
    assert not any(wear(series[:count], 0.002) for count in range(len(series)))


@pytest.mark.parametrize("calibrations", [20, 200, 900])
@pytest.mark.parametrize("exponent", [1, 3])
def test_wear_is_announced_with_time_to_spare(calibrations, exponent):
    series = residuals(0, np.append(np.zeros(20), 0.002 * np.linspace(0, 1, calibrations) ** exponent))
    first = next(count for count in range(len(series)) if wear(series[:count], 0.002))
    assert 20 < first <= len(series) - calibrations // 10


def test_the_calibrations_left_follow_from_the_trend():
    found = wear(residuals(0, np.linspace(0, 0.0015, 150)), 0.002)
    assert found.calibrations_left == pytest.approx(50, abs=10)


def test_a_residual_near_its_limit_warns_without_a_trend():
    assert wear(np.full(30, 0.0017), 0.002).calibrations_left is None
