import os
from contextlib import closing

import pytest

from hal.clock import SimulatedClock
from station.outbox import courier
from station.store import Store
from tests.station.outbox.rig import Postgres


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(courier, "GATHER_S", 0.01)
    monkeypatch.setattr(courier, "FIRST_WAIT_S", 0.02)


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path, SimulatedClock())) as store:
        yield store


@pytest.fixture(scope="package")
def postgres():
    if not Postgres.programs():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("PostgreSQL's server is not installed")
    with Postgres() as server:
        yield server
