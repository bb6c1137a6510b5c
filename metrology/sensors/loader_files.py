"""Writes a table in the plainest form that the NRP-Z5x manual describes for "Update S-Parameters".

That is ASCII with Windows line ends, comments only on lines of their own, and one row a frequency.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from metrology.errors import InputError
from metrology.files.text import write_atomically
from metrology.files.touchstone.writer import comment_lines, network_rows
from metrology.network import RealArray
from metrology.sensors.table import SensorTable


@dataclass(frozen=True)
class LoaderFiles:
    s2p: Path
    uncertainty: Path | None


def write_loader_files(table: SensorTable, folder: Path, comments: Iterable[str] = ()) -> LoaderFiles:
    """The files are named by the table's digest, so that one table never overwrites another."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder: {error.strerror}") from error
    s2p = folder / f"table-{table.digest[:12]}.s2p"
    header = comment_lines([*comments, f"Sensor table {table.digest}", "The sensor is at port 2."])
    _write(s2p, [*header, "# HZ S RI R 50"], network_rows(table.network))
    if table.uncertainty is None:
        return LoaderFiles(s2p, None)
    rows = np.column_stack([table.frequencies_hz, table.uncertainty.T.reshape(-1, 4)])
    _write(s2p.with_suffix(".unc"), [*header, "! S11, S21 (dB), S12 (dB), S22; k = 2", "# Hz U"], rows)
    return LoaderFiles(s2p, s2p.with_suffix(".unc"))


def _write(path: Path, header: list[str], rows: RealArray) -> None:
    # All digits, so that the file reads back to the same digest.
    body = [" ".join(f"{value:.16E}" for value in row) for row in rows.tolist()]
    write_atomically(path, "\r\n".join([*header, *body, ""]).encode("ascii", "backslashreplace"))
