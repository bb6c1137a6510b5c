"""Our values and intervals against R&S's for two verification standards.

`python -m benchmarks.reference_values FOLDER`

The folder holds Ziad Hatab's 2.92 mm sweeps (github.com/ZiadHatab/srm-calibration): a `job.toml`, a
`dut_raw.s2p` with a mismatch on port 1 and an offset short on port 2, and R&S's values with covariances in
`ref_mismatch.csv` and `ref_offsetshort.csv`. Only frequencies that both have are compared. The job states no
uncertainty, so the kit's, the noise and the connector repeatability are all the station's assumed defaults.
The real and the imaginary part each count as one comparison; intervals are for k = 2.
"""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from metrology.job import run_job
from metrology.kits.kit import ASSUMED_UNCERTAINTY
from metrology.uncertainty import Assumptions, UncertaintyModel


@dataclass(frozen=True)
class Comparison:
    standard: str
    points: int
    median_difference: float
    worst_difference: float
    our_interval: float
    their_interval: float
    within_ours: float
    within_both: float


def compare(folder: Path) -> list[Comparison]:
    result = run_job(folder / "job.toml", folder / "dut_raw.s2p")
    s = result.final.accepted_terms.correct(result.dut)
    expanded = UncertaintyModel(result.first, result.final, Assumptions()).budget(result.dut, s).expanded
    comparisons = []
    for port, name in enumerate(("mismatch", "offsetshort")):
        table = np.loadtxt(folder / f"ref_{name}.csv", delimiter=",", skiprows=1, encoding="utf-8")
        _, ours, theirs = np.intersect1d(result.dut.frequencies_hz, table[:, 0], return_indices=True)
        difference = s[port, port, ours] - (table[theirs, 1] + 1j * table[theirs, 2])
        parts = np.abs([difference.real, difference.imag])
        our_interval, their_interval = expanded[port, port, ours], 2 * np.sqrt(table[theirs][:, [3, 6]].T)
        comparisons.append(
            Comparison(
                name,
                len(ours),
                float(np.median(np.abs(difference))),
                float(np.abs(difference).max()),
                float(np.median(our_interval)),
                float(np.median(their_interval)),
                float(np.mean(parts <= our_interval)),
                float(np.mean(parts <= np.hypot(our_interval, their_interval))),
            )
        )
    return comparisons


def main() -> None:
    if len(sys.argv) != 2 or not Path(sys.argv[1], "ref_mismatch.csv").is_file():
        sys.exit(__doc__)
    print("| Standard | Points | Median difference | Worst | Our U | R&S's U | Within our U | Within both |")
    print("|---|---|---|---|---|---|---|---|")
    for row in compare(Path(sys.argv[1])):
        print(
            f"| {row.standard} | {row.points} | {row.median_difference:.4f} | {row.worst_difference:.4f} | "
            f"{row.our_interval:.4f} | {row.their_interval:.4f} | {row.within_ours:.1%} | {row.within_both:.1%} |"
        )
    for name in ("open", "short", "match"):
        print("Assumed for the {}: {:g} + {:g} per GHz (k = 1)".format(name, *ASSUMED_UNCERTAINTY[name]))


if __name__ == "__main__":
    main()
