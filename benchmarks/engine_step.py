"""The engine's cost of a step that does nothing, against an OpenHTF phase that does nothing.

They take turns, 300 at a time, and the median of seven turns counts. Our step is journalled, bound to the log
and wrapped in its retries. A step syncs nothing, so one synced write, which each result costs, is shown apart.
"""

import logging
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import openhtf

from hal.clock import Clock
from hal.virtual import VirtualBench
from station.config import LogSettings
from station.engine.run_context import RunContext
from station.engine.station import Station
from station.logs import configure_logs
from station.records import Run, RunKind
from station.simulation.files import simulated_config

STEPS, TURNS = 300, 7


def each_us(work: Callable[[], object]) -> float:
    started_s = time.perf_counter()
    work()
    return 1e6 * (time.perf_counter() - started_s) / STEPS


def nothing() -> None:
    pass


def main() -> None:
    sys.argv[1:] = ["--quiet"]
    peer = openhtf.Test(*[nothing] * STEPS)
    with tempfile.TemporaryDirectory() as name, VirtualBench() as bench, ThreadPoolExecutor(1) as beside:
        configure_logs(LogSettings(), Path(name, "logs"), to_stderr=False)
        logging.getLogger("openhtf").propagate = False
        with Station(simulated_config(bench, Path(name), {}), Clock()) as station:
            run = Run(id="run", kind=RunKind.CUSTOM, requested_by="benchmark", create_time=Clock().now())
            context, database = (
                RunContext(station.parts, station.scheduler, beside, run),
                station.store.database,
            )
            context.step("connect", nothing)
            turns = [
                (
                    each_us(lambda: [context.step("nothing", nothing, serial="S") for _ in range(STEPS)]),
                    each_us(lambda: peer.execute(test_start=lambda: "S")),
                    each_us(lambda: [database.remember("benchmark", index) for index in range(STEPS)]),
                )
                for _ in range(TURNS)
            ]
            context.bench.close()
        configure_logs(LogSettings(), None, to_stderr=False)
    ours_us, theirs_us, sync_us = map(statistics.median, zip(*turns, strict=True))
    print(
        f"A step: {ours_us:.0f} us. An OpenHTF phase: {theirs_us:.0f} us. Ratio {ours_us / theirs_us:.2f} (target 1)"
    )
    print(f"A synced write: {sync_us:.0f} us")


if __name__ == "__main__":
    main()
