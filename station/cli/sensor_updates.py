"""`station sensor update`, `rollback` and `history`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from metrology.errors import InputError
from station.cli.output import JsonFlag, print_table, print_warnings
from station.cli.remote import Count, Follow, RequestId, finish, listed, read_file, remote, show
from station.cli.sensor_table import commands as commands
from station.cli.sensor_table import sensor
from station.cli.views import print_sensor_updates

if TYPE_CHECKING:
    from station.client import Client


@sensor.command()
@remote
def update(
    client: "Client",
    adapter: Annotated[str, typer.Argument(help="The two-port's name, which the sensor stores too.")],
    s2p: Annotated[Path | None, typer.Option(help="Its Touchstone file. Without one it is measured.")] = None,
    uncertainty: Annotated[Path | None, typer.Option(help="The file's uncertainty file.")] = None,
    flip: Annotated[bool, typer.Option("--flip", help="Port 1 of the files faces the sensor.")] = False,
    request_id: RequestId = "",
    wait: Follow = True,
    as_json: JsonFlag = False,
) -> None:
    """Give the station's power sensor a verified table for the two-port in front of it."""
    from metrology.sensors.table import read_table
    from station.v1.sensor_pb2 import UpdateSensorRequest

    if s2p:
        # Read here first, so that a message names the file.
        read_table(s2p, uncertainty, flip=flip)
    elif uncertainty or flip:
        raise InputError("--uncertainty and --flip describe a supplied file, so they need --s2p")
    files = {"s2p": read_file(s2p) or b"", "uncertainty": read_file(uncertainty) or b""}
    request = UpdateSensorRequest(request_id=request_id, adapter=adapter, flip=flip, **files)
    run = client.rpc.UpdateSensor(request).run
    finish(client, run, wait=wait, as_json=as_json, view=lambda run: _print_outcome(client, run))


@sensor.command()
@remote
def rollback(
    client: "Client",
    update_id: Annotated[str, typer.Argument(metavar="UPDATE", help="The update to undo.")],
    request_id: RequestId = "",
    wait: Follow = True,
    as_json: JsonFlag = False,
) -> None:
    """Give the sensor back the data set and the table that it had before an update."""
    from station.v1.sensor_pb2 import RollBackSensorRequest

    run = client.rpc.RollBackSensor(
        RollBackSensorRequest(request_id=request_id, sensor_update_id=update_id)
    ).run
    finish(client, run, wait=wait, as_json=as_json, view=lambda run: _print_outcome(client, run))


@sensor.command()
@remote
def history(
    client: "Client",
    serial: Annotated[str, typer.Option(help="Only this sensor's.")] = "",
    count: Count = 20,
    as_json: JsonFlag = False,
) -> None:
    """List sensor updates, newest first."""
    found = listed(_updates(client, serial), count)
    show({"sensor_updates": found}, as_json, lambda _: print_sensor_updates(found))


def _updates(client: "Client", serial: str = "") -> Any:
    from station.v1.sensor_pb2 import ListSensorUpdatesRequest

    return client.pages(client.rpc.ListSensorUpdates, ListSensorUpdatesRequest(sensor_serial=serial))


def _print_outcome(client: "Client", run: dict[str, Any]) -> None:
    (made,) = listed((each for each in _updates(client) if each.run_id == run["id"]), 1)
    figures = ("predicted_db", "measured_db", "tolerance_db")
    rows = (
        (check["name"], f"{check['frequency_hz'] / 1e6:g}", *(f"{check[key]:.3f}" for key in figures))
        for check in made["checks"]
    )
    if made["checks"]:
        print_table("Verification", ("Check", "MHz", "Table dB", "Readings dB", "Tolerance dB"), rows)
    print_sensor_updates([made])
    print_warnings(made["warnings"])
