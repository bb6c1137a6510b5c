"""Saves a store of the present schema version, with all that the API reads from it.

Run `python -m tests.station.stored.make` once for each new version. A released version's files never change.
"""

import json
import lzma
import tempfile
from datetime import UTC, datetime
from pathlib import Path

from hal.clock import SimulatedClock
from hal.virtual import Fault
from station.messages import to_plain
from station.simulation.driver import drive
from station.simulation.files import starter_text
from station.store.schema import MIGRATIONS
from station.v1 import calibration_pb2, document_pb2, event_pb2, lot_pb2, run_pb2, schedule_pb2, sensor_pb2

START = datetime(2026, 12, 1, tzinfo=UTC)
REQUEST = lot_pb2.SubmitLotRequest(
    request_id="kept", lot_id="queued", recipe="small", serials=["007", "<b>ß"]
)


def read_everything(driver):
    def listed(method, request):
        return [to_plain(item) for item in driver.client.pages(method, request)]

    def values(result):
        # Not their uncertainty, which is worked out anew and may be refined.
        (piece,) = rpc.ReadTrace(lot_pb2.ReadTraceRequest(result_id=result.id))
        return [[*trace.real, *trace.imaginary] for trace in piece.parameters]

    rpc, results = driver.rpc, driver.client.results()
    return {
        "events": listed(rpc.ListEvents, event_pb2.ListEventsRequest()),
        "runs": listed(rpc.ListRuns, run_pb2.ListRunsRequest()),
        "calibrations": listed(rpc.ListCalibrations, calibration_pb2.ListCalibrationsRequest()),
        "lots": [to_plain(driver.client.lot(lot_id)) for lot_id in ("released", "retested", "queued")],
        "results": [to_plain(result) for result in results],
        "traces": [values(result) for result in results],
        "documents": listed(rpc.ListDocuments, document_pb2.ListDocumentsRequest()),
        "schedules": listed(rpc.ListSchedules, schedule_pb2.ListSchedulesRequest()),
        "sensor_updates": listed(rpc.ListSensorUpdates, sensor_pb2.ListSensorUpdatesRequest()),
        "repeated_request": to_plain(rpc.SubmitLot(REQUEST)),
    }


def main():
    changes = {"calibration": {"sweep": {"start_hz": 1e9, "stop_hz": 3e9, "points": 101}}, "time_zone": "UTC"}
    with (
        tempfile.TemporaryDirectory() as name,
        drive(Path(name), SimulatedClock(START), changes=changes) as driver,
    ):
        driver.fundamental()
        driver.put_recipe(starter_text("demo.toml").replace("points = 201", "points = 21"), "small")
        driver.finish(driver.rpc.UpdateSensor(sensor_pb2.UpdateSensorRequest(adapter="pad")).run.id)
        driver.run_lot("released", 2, "small")
        driver.bench.faults.inject(Fault.WORN_RELAY, instrument="fixture", on="retested-001")
        driver.client.wait(driver.submit("retested", 1, "small").run_id)
        driver.bench.faults.clear()
        driver.until(lambda status: to_plain(status)["state"] == "idle", tick_s=5)
        driver.finish(driver.rpc.RetestLot(lot_pb2.RetestLotRequest(lot_id="retested")).lot.run_id)
        schedule = schedule_pb2.Schedule(name="yearly", cron="0 0 1 6 *", recipe="small")
        driver.rpc.PutSchedule(schedule_pb2.PutScheduleRequest(schedule=schedule))
        driver.until_idle()
        driver.station.control.pause()
        driver.rpc.SubmitLot(REQUEST)
        driver.station.store.database.copy_to(Path(name, "copy"))
        contents = {
            "json": json.dumps(read_everything(driver)).encode(),
            "sqlite": Path(name, "copy").read_bytes(),
        }
    for kind, data in contents.items():
        with Path(__file__).with_name(f"v{len(MIGRATIONS)}.{kind}.xz").open("xb") as file:
            file.write(lzma.compress(data))


if __name__ == "__main__":
    main()
