"""The calibration solvers against scikit-rf: `python -m benchmarks.solvers [POINTS ...]`.

Both get the same noisy sweeps in memory, one of each standard, and must agree on the device. Ours evaluates
the kit, solves, runs every check and corrects one device; scikit-rf is handed its ideal standards, solves and
corrects. They take turns in one process, and the best run counts: of three, or of one for scikit-rf above
20,000 points, where its multiline takes minutes.

Then come the station's own steps at 1,601 points on a grid between the fundamental's points, the peak memory
of a whole process at 100,001 points, and `station correct` on a TOM job of 20,001 points against a script
that does the same with scikit-rf, both as whole processes.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from skrf import calibration as peer

from metrology.calibration import solve_transfer
from metrology.files.touchstone import write_touchstone
from metrology.network import Network
from metrology.uncertainty import Assumptions, UncertaintyModel
from tests.metrology.bench import LIMITS, LINES, Bench, make_kit, network

POINTS = (1_601, 10_001, 100_001)
REFLECT = '[reflect]\nkind = "short"\n'
JOB = """receivers = "four"
[manual]
method = "tom"
switch_terms = ["forward.s1p", "reverse.s1p"]
through = { raw = ["through.s2p", "state1.s2p", "state2.s2p"] }
open = { raw = "open.s2p", definition = "open.s1p" }
match = { raw = "match.s2p", definition = "match.s1p" }
"""
TRANSFER = """[transfer]
switch_terms = ["forward.s1p", "reverse.s1p"]
through = { raw = ["through.s2p", "state1.s2p", "state2.s2p"] }
"""
PEER_JOB = """
import skrf
from skrf.calibration import EightTerm
from skrf.network import Network, two_port_reflect
measured = [Network(f"{name}.s2p") for name in ("open", "match", "through")]
ideals = [two_port_reflect(one, one) for one in map(Network, ("open.s1p", "match.s1p"))]
ideals.append(skrf.media.DefinedGammaZ0(measured[0].frequency).thru())
terms = [Network("forward.s1p"), Network("reverse.s1p")]
EightTerm(measured, ideals, switch_terms=terms).apply_cal(Network("dut.s2p")).write_touchstone("peer")
"""
OUR_JOB = "from station.cli.main import main; main()"
# Linux's own count for this process; getrusage would include the parent's memory before the fork.
REPORT_PEAK = (
    "import atexit, sys; atexit.register(lambda: sys.stderr.write(open('/proc/self/status').read())); "
)


def seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def contestants(name: str, points: int) -> tuple[Callable[[], np.ndarray], Callable[[], np.ndarray]]:
    method = {"AutoKal transfer": "tom"}.get(name, name.lower())
    kit = {"trl": REFLECT + "[[lines]]\nelectrical_length_mm = 30", "multiline": REFLECT + LINES}.get(method)
    bench = Bench(0, "three" if method == "tosm" else "four", noise=1e-4, kit=kit and make_kit(kit))
    bench.f = f = np.linspace(6e8, 4e9, points)
    sweeps = {id: group[:1] for id, group in bench.sweeps(method).items()}
    raw = bench.sweep(bench.dut())
    measured = [network(f, sweep.ratios) for (sweep,) in sweeps.values()]
    ideals = [network(f, bench.standard(id)) for id in sweeps]
    options = {}
    if raw.switch_terms is not None:
        options["switch_terms"] = [network(f, term[None, None]) for term in raw.switch_terms]
    through_first = [measured[-1], *measured[:-1]]

    def ours():
        return bench.manual(method, sweeps)

    if name == "AutoKal transfer":
        fundamental = bench.fundamental("tom")
        states = [bench.sweep(bench.standard("through"), state) for state in range(3)]
        measured = [network(f, sweep.ratios) for sweep in states]
        ideals = [network(f, s) for s in fundamental.switch_unit.standards]

        def ours():
            return solve_transfer(fundamental, states, LIMITS, previous=fundamental)

    theirs = {
        "tom": lambda: peer.EightTerm(measured, ideals, **options),
        "tosm": lambda: peer.SOLT(measured, ideals),
        "trl": lambda: peer.TRL(through_first, [None, -1, ideals[1]], **options),
        "multiline": lambda: peer.NISTMultilineTRL(
            through_first, [-1], [0, *bench.kit.line_lengths_m.values()], **options
        ),
    }[method]
    device = network(f, raw.ratios)
    return lambda: ours().terms.correct(raw), lambda: np.moveaxis(theirs().apply_cal(device).s, 0, -1)


def race(name: str, points: int) -> tuple[float, float]:
    jobs, results, times = contestants(name, points), {}, ([], [])
    for run in range(3):
        for side in (0, 1)[: 1 if run and points > 20_000 else 2]:
            times[side].append(seconds(lambda side=side: results.update({side: jobs[side]()})))
    np.testing.assert_allclose(results[0], results[1], atol=5e-3)
    return min(times[0]), min(times[1])


def station_steps() -> dict[str, float]:
    bench = Bench(points=2001, noise=1e-4)
    fundamental = bench.fundamental("tom")
    bench.f = np.linspace(1e9, 3e9, 1601)
    states = [bench.sweep(bench.standard("through"), state) for state in range(3)]
    check, raw = bench.sweep(bench.check_device()), bench.sweep(bench.dut())
    transfer = bench.transfer(fundamental)
    s, assumptions = transfer.terms.correct(raw), Assumptions()
    first_s = seconds(lambda: UncertaintyModel(fundamental, transfer, assumptions))
    model = UncertaintyModel(fundamental, transfer, assumptions)
    steps = {
        "Transfer: solve, check, serialise": lambda: solve_transfer(
            fundamental, states, LIMITS, previous=transfer, check_device=check
        ).to_bytes(),
        "Correct one device": lambda: transfer.terms.correct(raw),
        "Uncertainty model, each transfer": lambda: UncertaintyModel(fundamental, transfer, assumptions),
        "Uncertainty of one device": lambda: model.budget(raw, s).expanded,
    }
    best = {name: min(seconds(step) for _ in range(20)) for name, step in steps.items()}
    return best | {"Uncertainty model, first on a grid": first_s}


def write_job(folder: Path, points: int, job: str) -> None:
    bench = Bench(points=points, noise=1e-4)
    raw = bench.sweep(bench.dut())
    files = {f"{id}.s2p": bench.sweep(bench.standard(id)).ratios for id in ("open", "match", "through")}
    files |= {f"state{k}.s2p": bench.sweep(bench.standard("through"), k).ratios for k in (1, 2)}
    files |= {f"{id}.s1p": bench.standard(id)[:1, :1] for id in ("open", "match")}
    files |= {
        "dut.s2p": raw.ratios,
        "forward.s1p": raw.switch_terms[None, :1],
        "reverse.s1p": raw.switch_terms[None, 1:],
    }
    for name, s in files.items():
        write_touchstone(folder / name, Network(bench.f, s, (50.0,) * len(s)))
    (folder / "job.toml").write_text(job, encoding="utf-8")


def run_python(folder: Path, code: str) -> str:
    command = [sys.executable, "-c", code, "correct", "job.toml", "dut.s2p", "-o", "out.s2p", "--json"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr


def main() -> None:
    warnings.simplefilter("ignore")
    print("| Method | Points | Ours (ms) | scikit-rf (ms) | Ratio |\n|---|---|---|---|---|")
    for points in [int(argument) for argument in sys.argv[1:]] or POINTS:
        for name in ("AutoKal transfer", "TOM", "TOSM", "TRL", "Multiline"):
            ours_s, theirs_s = race(name, points)
            print(
                f"| {name} | {points:,} | {ours_s * 1e3:.1f} | {theirs_s * 1e3:.0f} | {theirs_s / ours_s:.0f} |",
                flush=True,
            )
    print("\n| Step at 1,601 points | Time (ms) |\n|---|---|")
    for name, step_s in station_steps().items():
        print(f"| {name} | {step_s * 1e3:.2f} |")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_job(folder, 20_001, JOB)
        runs = [
            [seconds(lambda code=code: run_python(folder, code)) for code in (OUR_JOB, PEER_JOB)]
            for _ in range(3)
        ]
        ours_s, theirs_s = np.min(runs, axis=0)
        print(
            f"\nWhole process at 20,001 points: {ours_s:.2f} s against {theirs_s:.2f} s, ratio {theirs_s / ours_s:.1f}"
        )
        if sys.platform == "linux":
            write_job(folder, 100_001, JOB + TRANSFER)
            peak_kib = int(run_python(folder, REPORT_PEAK + OUR_JOB).split("VmHWM:")[1].split()[0])
            print(
                f"Peak memory of a fundamental and a transfer at 100,001 points: {peak_kib * 1024 / 1e6:.0f} MB"
            )


if __name__ == "__main__":
    main()
