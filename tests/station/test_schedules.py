"""Schedules: on the station, and against clock changes."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from hal.clock import SimulatedClock
from metrology.errors import InputError
from station.engine.schedule import Schedule, Timer
from station.v1 import calibration_pb2, run_pb2, schedule_pb2
from tests.station.helpers import assert_true_results, at_step, operator, recipe_with, refused, word

BERLIN = ZoneInfo("Europe/Berlin")
HOUR_S = 3600


def firings(when, start, hours, jumps=None):
    """The local times at which a schedule fires, looking every five minutes. `jumps` are by hours elapsed."""
    clock = SimulatedClock(start.astimezone(UTC))
    timer, fired = Timer.start(Schedule(name="s", recipe="r", **when), clock, from_file=False), []
    for tick in range(1, hours * 12 + 1):
        clock.sleep(300)
        clock.jump((jumps or {}).get(tick / 12, 0) * HOUR_S)
        timer = timer.rewound(clock)
        if timer.is_due(clock, BERLIN):
            timer = timer.fired(clock, BERLIN)
            fired.append(f"{clock.now().astimezone(BERLIN):%d %H:%M}")
    return fired


@pytest.mark.parametrize(
    ("cron", "start", "hours", "expected"),
    [
        ("30 2 * * *", (2027, 3, 27), 72, ["27 02:30", "28 03:00", "29 02:30"]),
        ("30 2 * * *", (2027, 10, 30), 72, ["30 02:30", "31 02:30", "01 02:30"]),
        ("0 * * * *", (2027, 3, 28), 3, ["28 01:00", "28 03:00", "28 04:00"]),
        ("0 * * * *", (2027, 10, 31), 4, ["31 01:00", "31 02:00", "31 02:00", "31 03:00"]),
    ],
)
def test_daylight_saving_neither_skips_nor_doubles_a_run(cron, start, hours, expected):
    assert firings({"cron": cron}, datetime(*start, tzinfo=BERLIN), hours) == expected


@pytest.mark.parametrize(
    ("jumps", "expected"),
    [
        ({7: -2}, ["01 06:00", "02 06:00"]),
        ({31: -26}, ["01 06:00", "02 06:00"]),
        ({5: 3}, ["01 08:00", "02 06:00", "03 06:00"]),
        # Wrong by a year for an hour: the first run comes early, and no later one is lost.
        ({1: 366 * 24, 2: -366 * 24}, ["01 01:00", "02 06:00"]),
    ],
)
def test_a_clock_jump_neither_skips_nor_doubles_a_run(jumps, expected):
    assert firings({"cron": "0 6 * * *"}, datetime(2027, 6, 1, tzinfo=BERLIN), 52, jumps) == expected


def test_an_interval_ignores_the_wall_clock():
    start = datetime(2027, 6, 1, tzinfo=BERLIN)
    assert len(firings({"every_minutes": 60}, start, 10, {2.5: -48, 6.5: 500})) == 10


def put(driver, name="s", **fields):
    schedule = schedule_pb2.Schedule(name=name, **({"recipe": "demo"} | fields))
    return driver.rpc.PutSchedule(schedule_pb2.PutScheduleRequest(schedule=schedule)).schedule


def scheduled_runs(driver):
    runs = driver.client.pages(driver.rpc.ListRuns, run_pb2.ListRunsRequest())
    return [word(run) for run in runs if run.requested_by.startswith("schedule:")]


def let_pass(driver, minutes, step_minutes=5):
    for _ in range(minutes // step_minutes):
        driver.clock.sleep(60 * step_minutes)
        driver.station.catch_up()


@pytest.mark.parametrize("when", [{"cron": "0 * * * *"}, {"every_minutes": 60}])
def test_a_schedule_outlasts_a_restart_and_runs_missed_while_down_happen_once(start, when):
    clock = SimulatedClock(datetime(2027, 6, 1, 12, tzinfo=UTC))
    with start(clock) as driver:
        driver.fundamental()
        next_time = put(driver, **when).next_time.ToDatetime(UTC)
        assert abs(next_time - datetime(2027, 6, 1, 13, tzinfo=UTC)) < timedelta(minutes=1)
        let_pass(driver, 130)
        assert scheduled_runs(driver) == ["finished"] * 2
    clock.sleep(10 * HOUR_S)
    with start(clock) as driver:
        let_pass(driver, 10)
        assert scheduled_runs(driver) == ["finished"] * 3
        driver.rpc.DeleteSchedule(schedule_pb2.DeleteScheduleRequest(name="s"))
        let_pass(driver, 120, 60)
        assert len(scheduled_runs(driver)) == 3


@pytest.mark.parametrize(("boundary", "calibrations_used"), [("dut", 2), ("lot", 1)])
def test_a_due_calibration_waits_for_the_boundary_that_the_recipe_allows(driver, boundary, calibrations_used):
    driver.put_recipe(recipe_with(f'boundary = "{boundary}"'))
    put(driver, every_minutes=5)
    at_step(driver, 9, lambda: driver.clock.sleep(301))
    driver.run_lot("L", 3)
    driver.station.catch_up()
    assert len({result.calibration_id for result in assert_true_results(driver, "L", 3)}) == calibrations_used
    assert scheduled_runs(driver) == ["finished"]


def test_a_recipe_kept_fresh_starts_its_lot_without_calibrating(driver):
    put(driver, keep_fresh=True)
    let_pass(driver, 60, 2)
    assert 6 <= len(scheduled_runs(driver)) <= 7
    ready = driver.client.status().recipes[0].calibration_id
    driver.run_lot("L", 1)
    assert driver.client.results()[0].calibration_id == ready


def test_a_through_left_connected_serves_the_night_without_a_prompt(start):
    with start(fixture="operator") as driver:
        with operator(driver):
            driver.fundamental()
            driver.finish(driver.rpc.Calibrate(calibration_pb2.CalibrateRequest(recipe="demo")).run.id)
        prompts = len(driver.events("prompt"))
        put(driver, cron="0 * * * *")
        let_pass(driver, 180, 60)
        assert scheduled_runs(driver) == ["finished"] * 3
        assert len(driver.events("prompt")) == prompts


def test_the_station_files_schedules_are_changed_only_there(start):
    with start(changes={"schedules": [{"name": "s", "cron": "0 6 * * *", "recipe": "demo"}]}) as driver:
        with refused("SCHEDULE_IN_FILE"):
            put(driver, every_minutes=1)
        put(driver, "own", every_minutes=1)
    with start() as driver:
        assert [
            each.name for each in driver.rpc.ListSchedules(schedule_pb2.ListSchedulesRequest()).schedules
        ] == ["own"]
    with (
        pytest.raises(InputError, match="no recipe 'dmeo'"),
        start(changes={"schedules": [{"name": "s", "cron": "0 6 * * *", "recipe": "dmeo"}]}),
    ):
        pass


@pytest.mark.parametrize(
    "when", [{"cron": "61 * * * *"}, {"cron": "* * *"}, {"cron": "0 0 30 2 *"}, {}, {"every_minutes": -1}]
)
def test_a_bad_schedule_is_refused(start, when):
    with start() as driver, refused("INVALID_INPUT", next(iter(when), "exactly one")):
        put(driver, **when)
