"""Every command in every state, through a real server."""

from contextlib import ExitStack, contextmanager

import pytest

from hal.virtual import Fault
from station.engine.states import TRANSITIONS, State
from station.v1 import calibration_pb2, lot_pb2, run_pb2, status_pb2
from tests.station.helpers import (
    assert_true_results,
    at_step,
    is_safe,
    next_prompt,
    refused,
    until_state,
    word,
)

REFUSED = None
# The state after pause, resume, abort and stop.
OUTCOMES = {
    "starting": ("pausing", "starting", "aborting", "stopping"),
    "idle": ("paused", "idle", "paused", "stopping"),
    "running": ("pausing", "running", "aborting", "stopping"),
    "pausing": ("pausing", "running", "aborting", "stopping"),
    "paused": ("paused", "starting", "paused", "stopping"),
    "aborting": ("aborting", REFUSED, "aborting", "stopping"),
    "faulted": ("pausing", "starting", "aborting", "stopping"),
    "stopping": (REFUSED, REFUSED, REFUSED, "stopping"),
    "stopped": (REFUSED, REFUSED, REFUSED, "stopped"),
}
COMMANDS = ("Pause", "Resume", "Abort", "Stop")


def send(driver, command):
    if command == "Stop":
        with driver.station.control.lock:
            driver.station.control.stop(0)
            return driver.station.control.state
    return word(getattr(driver.rpc, command)(getattr(status_pb2, f"{command}Request")()))


@contextmanager
def held_in(state, start):
    """A station that stays in `state`: its instruments are frozen, so the worker cannot move on."""
    with start(fixture="operator") as driver, ExitStack() as stack:
        driver.until_idle()
        if state in ("running", "pausing", "aborting", "faulted"):
            driver.rpc.CalibrateFundamental(calibration_pb2.CalibrateFundamentalRequest())
            next_prompt(driver)
        if state == "faulted":
            driver.bench.faults.inject(Fault.WRONG_INSTRUMENT)
            driver.rpc.AnswerPrompt(status_pb2.AnswerPromptRequest(prompt_id=next_prompt(driver).id))
            until_state(driver, "faulted")
            driver.bench.faults.clear()
        if state == "stopped":
            driver.station.stop()
        stack.enter_context(driver.bench.world.lock)
        ways = {"starting": ("Pause", "Resume"), "pausing": ("Pause",), "paused": ("Pause",)}
        for command in (ways | {"aborting": ("Abort",), "stopping": ("Stop",)}).get(state, ()):
            send(driver, command)
        assert word(driver.client.status()) == state
        yield driver


def test_the_table_and_this_test_cover_every_state():
    assert set(TRANSITIONS) == set(State) == set(OUTCOMES)


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("state", OUTCOMES)
def test_a_control_command_leads_to_its_state_and_the_bench_ends_safe(start, state, command):
    expected = OUTCOMES[state][COMMANDS.index(command)]
    with held_in(state, start) as driver:
        if expected is REFUSED:
            with refused("INVALID_STATE", state):
                send(driver, command)
        else:
            assert send(driver, command) == expected
    assert driver.station.stopped_safely
    assert is_safe(driver.bench)


@pytest.mark.parametrize("state", OUTCOMES)
def test_work_can_be_queued_extended_and_cancelled_in_every_state(start, state):
    with held_in(state, start) as driver:
        fundamental = driver.rpc.CalibrateFundamental(calibration_pb2.CalibrateFundamentalRequest()).run
        transfer = driver.rpc.Calibrate(calibration_pb2.CalibrateRequest(recipe="demo")).run
        lot = driver.rpc.SubmitLot(lot_pb2.SubmitLotRequest(lot_id="L", recipe="demo", open=True)).lot
        assert (
            driver.rpc.AddSerials(lot_pb2.AddSerialsRequest(lot_id="L", serials=["A"])).lot.serial_count == 1
        )
        with refused("PROMPT_NOT_OPEN"):
            driver.rpc.AnswerPrompt(status_pb2.AnswerPromptRequest(prompt_id="an old one"))
        with refused("LOT_IN_PROGRESS"):
            driver.rpc.ReleaseLot(lot_pb2.ReleaseLotRequest(lot_id="L", reason="too early"))
        for run_id in (lot.run_id, transfer.id, fundamental.id):
            driver.rpc.CancelRun(run_pb2.CancelRunRequest(run_id=run_id))
            assert word(driver.client.wait(run_id)) == "aborted"
        assert [doubt.reason for doubt in driver.client.lot("L").doubts] == ["NOT_TESTED"]


# A lot of two: two calibrations of seven steps each, and two steps for each DUT.
STEPS = 18


@pytest.mark.parametrize("command", ["Pause", "Abort"])
def test_pause_and_abort_at_every_step_of_a_lot(driver, command):
    for step in range(1, STEPS + 1):
        driver.clock.sleep(3600)
        driver.station.catch_up()
        seen = at_step(driver, step, lambda: send(driver, command))
        lot = driver.submit(f"L{step}", 2)
        until_state(driver, "paused")
        assert is_safe(driver.bench)
        send(driver, "Resume")
        run = driver.client.wait(lot.run_id)
        driver.until_idle()
        lot = driver.client.lot(lot.id)
        if command == "Pause":
            assert (word(run), word(lot, "disposition")) == ("finished", "released")
            assert_true_results(driver, lot.id, 2)
        elif word(run) == "aborted":
            assert (word(lot, "disposition"), lot.doubt_count) == ("held", 2)
        else:
            assert step == STEPS
    assert len(seen) == STEPS


def test_a_pause_outlasts_a_restart(start):
    with start() as driver:
        driver.fundamental()
        send(driver, "Pause")
        driver.submit("L", 1)
    with start() as driver:
        assert until_state(driver, "paused").queue_length == 1
        send(driver, "Resume")
        driver.until_idle()
        assert word(driver.client.lot("L")) == "finished"


def test_abort_ends_a_paused_lot_and_keeps_the_rest_of_the_queue(driver):
    at_step(driver, 9, lambda: send(driver, "Pause"))
    first, second = driver.submit("A", 3), driver.submit("B", 1)
    assert word(until_state(driver, "paused").run) == "suspended"
    send(driver, "Abort")
    send(driver, "Abort")
    assert word(driver.client.wait(first.run_id)) == "aborted"
    reasons = [doubt.reason for doubt in driver.client.lot("A").doubts]
    assert reasons == ["NO_CLOSING_CALIBRATION", "NOT_TESTED", "NOT_TESTED"]
    send(driver, "Resume")
    assert word(driver.client.wait(second.run_id)) == "finished"


def test_the_station_never_looks_idle_between_two_queued_runs(driver):
    send(driver, "Pause")
    for lot_id in "ABC":
        driver.submit(lot_id, 1)
    send(driver, "Resume")
    driver.until_idle()
    assert [word(change) for change in driver.events("state")][-3:] == ["starting", "running", "idle"]
