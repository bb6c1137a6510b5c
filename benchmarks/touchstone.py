"""Reading and writing Touchstone files, against scikit-rf: `python -m benchmarks.touchstone`.

Both read the same two-port file from disk, and write the same network at full precision. They take turns
in one process, and the best of five runs counts. Files come in two styles: ours (17 digits, RI) and an
analyzer's (padded columns, signs, dB and degrees, Windows line ends). Our writer also flushes to the disk.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import skrf

from metrology.files.touchstone import read_touchstone, write_touchstone
from metrology.network import Network

POINTS = (1_601, 10_001, 100_001)
RUNS = 5


def race(ours: Callable[[], object], theirs: Callable[[], object]) -> list[float]:
    best_s = [np.inf, np.inf]
    for _ in range(RUNS):
        for side, job in enumerate((ours, theirs)):
            start = time.perf_counter()
            job()
            best_s[side] = min(best_s[side], time.perf_counter() - start)
    return best_s


def measure(points: int, folder: Path) -> dict[str, list[float]]:
    random = np.random.default_rng(points)
    s = random.normal(0, 0.3, (2, 2, points)) + 1j * random.normal(0, 0.3, (2, 2, points))
    network = Network(np.linspace(1e7, 2e10, points), s, (50.0, 50.0))
    plain, analyzer = folder / "plain.s2p", folder / "analyzer.s2p"
    write_touchstone(plain, network)
    polar = np.stack([20 * np.log10(np.abs(s.T)), np.angle(s.T, deg=True)], axis=-1).reshape(points, 8)
    rows = np.column_stack([network.frequencies_hz, polar])
    np.savetxt(analyzer, rows, "%+18.9E", newline="\r\n", header="# HZ S DB R 50", comments="")
    for path in (plain, analyzer):
        np.testing.assert_allclose(read_touchstone(path).network.s.transpose(2, 0, 1), skrf.Network(path).s)
    peer = skrf.Network(plain)
    return {
        "read, 17 digits": race(lambda: read_touchstone(plain), lambda: skrf.Network(plain)),
        "read, analyzer's": race(lambda: read_touchstone(analyzer), lambda: skrf.Network(analyzer)),
        "write": race(
            lambda: write_touchstone(plain, network), lambda: peer.write_touchstone(folder / "peer")
        ),
    }


def main() -> None:
    print("| Touchstone | Points | Ours (ms) | scikit-rf (ms) | Ratio |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for points in POINTS:
            for job, (ours_s, theirs_s) in measure(points, Path(folder)).items():
                times = f"{ours_s * 1e3:.1f} | {theirs_s * 1e3:.1f} | {theirs_s / ours_s:.1f}"
                print(f"| {job} | {points:,} | {times} |", flush=True)


if __name__ == "__main__":
    main()
