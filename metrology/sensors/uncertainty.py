"""The uncertainty of a two-port's S-parameters, on a frequency grid of its own."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from metrology.errors import InputError
from metrology.files.text import read_bytes
from metrology.files.touchstone.document import parse_document
from metrology.network import RealArray

# Frequencies this close are the same entry, written in other units.
SAME_FREQUENCY = 1e-12


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Expanded uncertainties (k = 2) of shape (2, 2, entries): linear for reflection, dB for transmission."""

    frequencies_hz: RealArray
    values: RealArray
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not len(self.frequencies_hz) or self.values.shape != (2, 2, len(self.frequencies_hz)):
            raise InputError("an uncertainty needs four values at each of at least one frequency")
        if not (np.isfinite(self.frequencies_hz).all() and (np.diff(self.frequencies_hz) > 0).all()):
            raise InputError("the frequencies of an uncertainty must ascend")
        if not (np.isfinite(self.values).all() and (self.values >= 0).all()):
            raise InputError("an uncertainty must be finite and not negative")

    def at(self, frequencies_hz: RealArray) -> RealArray:
        """On an entry its own values, between two the higher ones, outside the range the nearest entry's."""
        below = np.searchsorted(self.frequencies_hz, frequencies_hz * (1 + SAME_FREQUENCY), "right") - 1
        above = np.searchsorted(self.frequencies_hz, frequencies_hz * (1 - SAME_FREQUENCY), "left")
        return np.maximum(*(self.values.take(index, axis=2, mode="clip") for index in (below, above)))


def read_uncertainty(path: Path) -> Uncertainty:
    return parse_uncertainty(read_bytes(path), str(path))


def parse_uncertainty(data: bytes, name: str) -> Uncertainty:
    """Reads a `# Hz U` file: a frequency and the values of S11, S21, S12 and S22, or one value for all."""
    document = parse_document(data, name)
    if (parameter := document.options.parameter) != "U":
        raise document.error(
            document.option_line, f"this file holds {parameter}-parameters; an uncertainty file has '# Hz U'"
        )
    for keyword in document.keywords.values():
        raise document.error(keyword.line, "an uncertainty file has no [keywords]")
    counts, lines = document.numbers.counts, document.numbers.lines
    width = 2 if (counts == 2).all() else 5
    if len(odd := np.flatnonzero(counts != width)):
        raise document.error(
            lines[odd[0]], f"{counts[odd[0]]} numbers, but a row has a frequency, then S11, S21, S12 and S22"
        )
    rows = document.numbers.values.reshape(-1, width)
    document.require_finite(rows, lines)
    if len(negative := np.flatnonzero((rows[:, 1:] < 0).any(axis=1))):
        raise document.error(lines[negative[0]], "an uncertainty cannot be negative")
    if width == 2:
        document.warn(
            lines[0], "one value a row; took it for all four, linear for reflection and dB for S21, S12"
        )
    values = np.broadcast_to(rows[:, 1:], (len(rows), 4)).reshape(-1, 2, 2).T
    return Uncertainty(document.frequencies_hz(rows[:, 0], lines), values, tuple(document.warnings))
