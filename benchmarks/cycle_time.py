"""What the station adds to the instruments' own time, at 1,601 points with 100 ms sweeps.

The server is a process of its own, and syncs every write. The bench has no check device and its handler
moves in no time, since both would pad the busy time. Times run from the client's request until it hears that
the run has ended, which for a lot includes both calibrations and the second look at every DUT.
"""

import asyncio
import multiprocessing
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.synchronize import Event
from pathlib import Path

import grpc
import numpy as np
import psutil

from benchmarks.server_process import ServerProcess
from hal.clock import SimulatedClock
from hal.virtual import VirtualBench
from station.client import Client
from station.simulation.files import starter_text
from station.v1 import calibration_pb2, event_pb2

RECIPE = (
    starter_text("demo.toml")
    .replace("points = 201", "points = 1601")
    .replace("if_bandwidth_hz = 10e3", "if_bandwidth_hz = 100e3")
    .replace("after_duts = 100", "fresh_for_minutes = 0")
    .replace("residual = 0.002", "residual = 0.004")
)
STREAMS = 100
STATUS_INTERVAL_S = 0.02


@contextmanager
def station(**bench_options: object) -> Iterator[tuple[VirtualBench, ServerProcess]]:
    with (
        tempfile.TemporaryDirectory() as folder,
        VirtualBench(move_s=0, check_device=False, **bench_options) as bench,
        ServerProcess(Path(folder), bench, recipe=RECIPE, points=1601) as server,
    ):
        server.fundamental()
        yield bench, server


def over_busy_time(bench: VirtualBench, server: ServerProcess, submit: Callable[[], str]) -> float:
    busy_s, started_s = bench.busy_s, time.perf_counter()
    server.finish(submit())
    return (time.perf_counter() - started_s) / (bench.busy_s - busy_s)


def lot(server: ServerProcess, lot_id: str, duts: int = 200) -> Callable[[], str]:
    return lambda: (
        server.client.submit_lot(lot_id, "demo", [f"{lot_id}-{index}" for index in range(duts)]).run_id
    )


def watch(address: str, after_number: int, ready: Event, done: Event) -> None:
    """Each stream has its own connection. The first is far behind, has a tiny window, and is never read."""

    async def read(number: int, options: list[tuple[str, int]]) -> None:
        async with grpc.aio.insecure_channel(
            address, [("grpc.use_local_subchannel_pool", 1), *options]
        ) as channel:
            request = event_pb2.WatchEventsRequest(after_number=number).SerializeToString()
            stream = channel.unary_stream("/station.v1.StationService/WatchEvents")(request)
            if options:
                await asyncio.Event().wait()
            async for _ in stream:
                pass

    async def main() -> None:
        tasks = [
            asyncio.create_task(read(0, [("grpc.http2.bdp_probe", 0), ("grpc.http2.lookahead_bytes", 1024)]))
        ]
        tasks += [asyncio.create_task(read(after_number, [])) for _ in range(STREAMS - 1)]
        await asyncio.sleep(1)
        ready.set()
        await asyncio.to_thread(done.wait)
        if any(task.done() for task in tasks):
            raise RuntimeError("a stream ended early")

    asyncio.run(main())


def poll(address: str, ready: Event, done: Event, answers: multiprocessing.Queue) -> None:
    latencies_s = []
    with Client(address) as client:
        client.status()
        ready.wait()
        while not done.wait(STATUS_INTERVAL_S):
            started_s = time.perf_counter()
            client.status()
            latencies_s.append(time.perf_counter() - started_s)
    answers.put(latencies_s)


def watched_lot(bench: VirtualBench, server: ServerProcess) -> tuple[float, list[float]]:
    spawn = multiprocessing.get_context("spawn")
    ready, done, answers = spawn.Event(), spawn.Event(), spawn.Queue()
    clients = [
        spawn.Process(
            target=watch, args=(server.address, server.client.status().last_event_number, ready, done)
        ),
        spawn.Process(target=poll, args=(server.address, ready, done, answers)),
    ]
    for client in clients:
        client.start()
    ready.wait()
    ratio = over_busy_time(bench, server, lot(server, "watched"))
    done.set()
    latencies_s = answers.get()
    for client in clients:
        client.join()
        if client.exitcode:
            raise RuntimeError("a client failed")
    return ratio, latencies_s


def memory_growth_mb() -> float:
    """The bench's clock is simulated here, so that 10,000 sweeps take no time."""
    with station(clock=SimulatedClock(), settling_s=0.0) as (_, server):
        sizes = []
        for number in range(50):
            server.finish(lot(server, f"L{number}")())
            sizes.append(psutil.Process(server.process.pid).memory_info().rss)
    return (sizes[-1] - sizes[4]) / 1e6


def main() -> None:
    with station() as (bench, server):
        request = calibration_pb2.CalibrateRequest(recipe="demo")
        transfers = [
            over_busy_time(bench, server, lambda: server.client.rpc.Calibrate(request).run.id)
            for _ in range(21)
        ]
        print(f"Transfer over busy time: {statistics.median(transfers):.3f}, the median of 21 (target 1.10)")
        quiet = over_busy_time(bench, server, lot(server, "quiet"))
        print(f"Lot of 200 over busy time: {quiet:.3f} (target 1.05)")
        watched, latencies_s = watched_lot(bench, server)
        print(
            f"With {STREAMS} streams: status p99 {1e3 * np.percentile(latencies_s, 99):.1f} ms over {len(latencies_s)} "
            f"calls (target 25); the lot is {watched / quiet - 1:.1%} slower (target 10%)"
        )
    print(f"Memory growth from 1,000 to 10,000 DUTs: {memory_growth_mb():.1f} MB (target 10)")


if __name__ == "__main__":
    main()
