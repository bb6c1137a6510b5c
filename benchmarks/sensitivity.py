"""The smallest fault that a transfer calibration rejects, and how often it rejects a good one.

The real station runs the starter recipe with its default limits, in simulated time. Each size is found by
bisection, for a fault that strikes just after an accepted transfer, and is the largest over three benches.
Good transfers are spread over 50 benches, all four analyzers and gaps of up to two hours; a transfer counts as
wrongly rejected even if measuring it again cured that.
"""

import random
import sys
import tempfile
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from hal.bench import Bench
from hal.clock import SimulatedClock
from hal.errors import InstrumentError
from hal.interfaces import SweepSettings
from hal.virtual import Fault, VirtualBench
from station.config import LogSettings
from station.logs import configure_logs
from station.simulation.driver import Driver, drive
from station.v1 import calibration_pb2

ANALYZERS = ("znb", "zvr", "zvre", "zvrl")
GARBLED_SWEEPS = 200
GOOD_BENCHES, GOOD_TRANSFERS = 50, 100

# What is injected, with which keyword its size is given, and the largest size that is tried.
FAULTS = {
    "Worn relay contact, ohm": (Fault.WORN_RELAY, "size", 3.0),
    "Pad in the through's place, dB": (Fault.MISSING_THROUGH, "size", 3.0),
    "Adapter in the through's place, mm": (Fault.MISSING_THROUGH, "length_mm", 12.0),
    "Bumped cable, as the change that it makes": (Fault.BUMPED_CABLE, "size", 0.6),
}


def transfer(driver: Driver) -> calibration_pb2.Calibration:
    """The first attempt of a new transfer."""
    run = driver.client.wait(driver.rpc.Calibrate(calibration_pb2.CalibrateRequest(recipe="demo")).run.id)
    latest = driver.rpc.ListCalibrations(calibration_pb2.ListCalibrationsRequest(page_size=3)).calibrations
    return next(each for each in latest if (each.run_id, each.attempt) == (run.id, 1))


def smallest(is_caught: Callable[[float], bool], largest: float) -> float:
    low, high = largest / 1000, largest
    if not is_caught(high):
        raise RuntimeError(f"a fault of size {largest} is not caught")
    while high > 1.1 * low:
        middle = (low * high) ** 0.5
        low, high = (low, middle) if is_caught(middle) else (middle, high)
    return high


def smallest_caught(seed: int, check_device: bool) -> dict[str, float]:
    with (
        tempfile.TemporaryDirectory() as folder,
        drive(Path(folder), seed=seed, check_device=check_device) as driver,
    ):
        driver.fundamental()
        found = {}
        for name, (fault, keyword, largest) in FAULTS.items():

            def is_caught(size: float, fault: Fault = fault, keyword: str = keyword) -> bool:
                confirmation = calibration_pb2.ConfirmThroughRequest(reason="a new start")
                driver.client.wait(driver.rpc.ConfirmThrough(confirmation).run.id)
                transfer(driver)
                driver.bench.faults.inject(fault, **{keyword: size})
                calibration = transfer(driver)
                driver.bench.faults.clear(fault)
                return not calibration.accepted or calibration.rebaselined

            found[name] = smallest(is_caught, largest)
    return found


def wrongly_rejected(seed: int) -> int:
    gaps, analyzer = random.Random(seed), ANALYZERS[seed % len(ANALYZERS)]
    with tempfile.TemporaryDirectory() as folder, drive(Path(folder), seed=seed, analyzer=analyzer) as driver:
        driver.fundamental()
        rejected = 0
        for _ in range(GOOD_TRANSFERS):
            driver.clock.sleep(gaps.uniform(0, 7200))
            rejected += not transfer(driver).accepted
    return rejected


def garbled_share_caught(size_bytes: int) -> float:
    """Of sweeps in which that many neighbouring bytes of a block are replaced by random ones."""
    clock, settings, caught = SimulatedClock(), SweepSettings(start_hz=1e9, stop_hz=3e9, points=201), 0
    with (
        VirtualBench(clock=clock) as virtual,
        closing(Bench(virtual.settings(0.2), clock, virtual.connect)) as bench,
    ):
        for _ in range(GARBLED_SWEEPS):
            bench.connect()
            virtual.faults.inject(Fault.GARBLED_BLOCK, on="INIT1:IMM", size=size_bytes)
            try:
                bench.analyzer.sweep(settings)
            except InstrumentError:
                caught += 1
    return caught / GARBLED_SWEEPS


def main() -> None:
    configure_logs(LogSettings(), None, to_stderr=False)
    sizes = {device: [smallest_caught(seed, device) for seed in range(3)] for device in (True, False)}
    for name in FAULTS:
        with_device, without = (max(each[name] for each in sizes[device]) for device in (True, False))
        print(f"{name}: {with_device:.2g} with a check device, {without:.2g} without")
    for size_bytes in (1, 4, 8, 16, 32):
        print(
            f"Blocks with {size_bytes} garbled bytes that are caught: {garbled_share_caught(size_bytes):.1%}"
        )
    rejected, total = sum(map(wrongly_rejected, range(GOOD_BENCHES))), GOOD_BENCHES * GOOD_TRANSFERS
    print(f"Good transfers rejected: {rejected} of {total} (target 0.1 %)")
    sys.exit(rejected > total / 1000)


if __name__ == "__main__":
    main()
