"""Shared by the station's tests."""

import threading
from contextlib import contextmanager

import pytest

from hal.interfaces import Connection, Item
from station.client import StationError
from station.messages import to_plain
from station.simulation.files import starter_text
from station.v1 import status_pb2

RECIPE = starter_text("demo.toml")


def recipe_with(calibration):
    """The demo recipe with other lines in its [calibration] table."""
    head, rest = RECIPE.split("[calibration]\n")
    return f"{head}[calibration]\n{calibration}\n{rest[rest.index('[calibration.limits]') :]}"


def word(message, field="state"):
    return to_plain(message)[field]


def until_state(driver, state, **options):
    return driver.until(lambda status: word(status) == state, **options)


def is_safe(bench):
    return not bench.rf_on and bench.switch_state == 0


@contextmanager
def refused(reason, text=""):
    with pytest.raises(StationError) as caught:
        yield
    assert caught.value.reason == reason
    assert text in str(caught.value)


def answer(driver, prompt):
    if prompt.item != "sensor_table":
        driver.bench.connect(Connection(Item(prompt.item), prompt.instruction, prompt.name))
    driver.rpc.AnswerPrompt(status_pb2.AnswerPromptRequest(prompt_id=prompt.id))


def next_prompt(driver):
    return driver.until(lambda status: status.HasField("prompt")).prompt


@contextmanager
def operator(driver):
    """Someone who does what each prompt asks. Gives the list of those prompts."""
    prompts, leaving = [], threading.Event()

    def work():
        while not leaving.wait(0.003):
            if (status := driver.client.status()).HasField("prompt"):
                prompts.append(status.prompt)
                answer(driver, status.prompt)

    thread = threading.Thread(target=work)
    thread.start()
    try:
        yield prompts
    finally:
        leaving.set()
        thread.join()


def at_step(driver, number, action):
    """Calls `action` once, just before the worker's `number`th step from now."""
    journal, seen = driver.station.parts.journal, []
    note = journal.note

    def noting(run_id, step):
        note(run_id, step)
        seen.append(step)
        if len(seen) == number:
            action()

    journal.note = noting
    return seen


def assert_true_results(driver, lot_id, count):
    results = driver.client.results(lot_id=lot_id)
    assert [result.serial for result in results] == [f"{lot_id}-{index:03}" for index in range(1, count + 1)]
    assert max(map(driver.error, results)) < 0.005
    return results
