"""The virtual bench's own table loader: `python -m hal.virtual.sensor_loader --help`.

It is not R&S's program, has other arguments, and works on the virtual sensor only.
"""

import argparse
import sys
import threading
from contextlib import closing
from datetime import date
from pathlib import Path

from hal.clock import Clock
from hal.errors import InstrumentError
from hal.scpi.wiring import Wiring
from hal.sensors.commands import COMMANDS
from hal.sensors.nrp import NrpSensor
from hal.sensors.records import DataSet, TableLabel
from hal.sensors.settings import SensorSettings
from hal.virtual.sensor import LoaderFault
from hal.virtual.sensor_flash import StoredTable, VirtualDataSet
from hal.virtual.server import HOST
from metrology.errors import InputError
from metrology.files.toml import validate
from metrology.sensors.loader_files import LoaderFiles


def load(arguments: argparse.Namespace) -> None:
    given = vars(arguments)
    settings = validate({key: given[key] for key in ("resource", "route")}, SensorSettings, "arguments")
    if not settings.resource.startswith(f"TCPIP::{HOST}::"):
        raise InputError(f"this loader serves only the virtual sensor, which listens on {HOST}")
    values = {key: given[key] for key in TableLabel.model_fields} | {
        "on_by_default": arguments.on_by_default == "1"
    }
    label = validate(values, TableLabel, "arguments")
    with closing(NrpSensor(settings, Wiring(Clock()), rf_off=lambda: None)) as sensor:
        old = sensor.backup()
        data_set = VirtualDataSet.unpack(old.content)
        today, _, planned = str(sensor.exchange(["VIRT:LOAD?"])[0]).partition(",")
        fault = arguments.fault or LoaderFault(planned)
        data_set.table = StoredTable.from_files(
            LoaderFiles(arguments.s2p, arguments.uncertainty),
            label,
            date.fromisoformat(today),
            wrong=fault is LoaderFault.WRONG_TABLE,
        )
        sensor.restore(DataSet(old.serial, data_set.pack()))
    if fault is LoaderFault.FAIL:
        raise InputError("failed on purpose, after writing")
    if fault is LoaderFault.HANG:
        threading.Event().wait()
    sys.stdout.write(f"virtual loader: loaded {label.name} into {old.serial}\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("resource")
    parser.add_argument("s2p", type=Path)
    parser.add_argument("--uncertainty", type=Path)
    parser.add_argument("--route", choices=COMMANDS, default="direct")
    parser.add_argument("--name", required=True)
    parser.add_argument("--min-power-w", type=float, required=True)
    parser.add_argument("--max-power-w", type=float, required=True)
    parser.add_argument("--on-by-default", choices=("0", "1"), default="0")
    parser.add_argument("--fault", type=LoaderFault, choices=list(LoaderFault), help="go wrong on purpose")
    try:
        load(parser.parse_args())
    except (InputError, InstrumentError) as error:
        sys.exit(f"virtual loader: {error}")


if __name__ == "__main__":
    main()
