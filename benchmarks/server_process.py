"""A real `station serve` process on a virtual bench, to be timed, stopped and killed."""

import json
import socket
import subprocess
import sys
from pathlib import Path

from hal.virtual import VirtualBench
from station.client import Client
from station.simulation.files import starter_text
from station.v1 import calibration_pb2, run_pb2

STATION = [sys.executable, "-c", "from station.cli.main import main; main()"]
SETTINGS = """
[calibration]
warm_up_minutes = 0
sweep = {{ start_hz = 0.9e9, stop_hz = 3.1e9, points = {points} }}

[recovery]
first_wait_s = 0.01
probe_interval_s = 0.2
longest_probe_interval_s = 0.5
"""


class ServerProcess:
    """It keeps its address across restarts, so one client serves throughout."""

    def __init__(
        self,
        folder: Path,
        bench: VirtualBench,
        *,
        recipe: str = "",
        timeout_s: float = 5.0,
        points: int = 221,
    ) -> None:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.address = f"127.0.0.1:{probe.getsockname()[1]}"
        self.config, self.data_dir = folder / "station.toml", folder / "station-data"
        files = {
            self.config: SETTINGS.format(points=points) + bench.settings_toml(timeout_s),
            folder / "recipes/demo.toml": recipe or starter_text("demo.toml"),
            folder / "kits/virtual.toml": bench.kit_toml(),
        }
        for path, text in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
        self.client = Client(self.address)

    def __enter__(self) -> "ServerProcess":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.client.close()
        self.kill()

    def start(self) -> None:
        command = [*STATION, "serve", "--config", str(self.config), "--listen", self.address, "--json"]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        with self.process.stdout as output:
            if "address" not in (answer := json.loads(output.readline() or "{}")):
                raise RuntimeError(f"the station did not start: {answer}")

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def terminate(self) -> int:
        self.process.terminate()
        return self.process.wait(40)

    def finish(self, run_id: str) -> run_pb2.Run:
        run = self.client.wait(run_id)
        if run.state != run_pb2.RUN_STATE_FINISHED:
            raise RuntimeError(f"{run.reason}: {run.message}")
        return run

    def fundamental(self) -> None:
        self.finish(
            self.client.rpc.CalibrateFundamental(calibration_pb2.CalibrateFundamentalRequest()).run.id
        )
