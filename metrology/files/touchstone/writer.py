"""Writes Touchstone 1 in Hz and RI, with every number exactly as it is held."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import orjson

from metrology.errors import InputError
from metrology.files.text import write_atomically
from metrology.network import Network, RealArray

# Other readers take data from comments that start with these words.
_LOADED_WORDS = ("port", "gamma", "number of points", "nports")


def write_touchstone(path: Path, network: Network, comments: Iterable[str] = ()) -> None:
    write_atomically(path, _encode(network, comments))


def format_touchstone(network: Network, comments: Iterable[str] = ()) -> str:
    return _encode(network, comments).decode("utf-8")


def comment_lines(comments: Iterable[str]) -> list[str]:
    """Each line of each comment behind its own '!', with control characters spelled out."""
    lines = []
    for comment in comments:
        for line in comment.splitlines():
            text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)
            lines.append(f"! - {text}" if text.lstrip().lower().startswith(_LOADED_WORDS) else f"! {text}")
    return lines


def network_rows(network: Network) -> RealArray:
    """The frequency, then the real and imaginary parts of S11, S21, S12 and S22."""
    pairs = np.ascontiguousarray(network.s.T, np.complex128).reshape(len(network.frequencies_hz), -1)
    return np.column_stack([network.frequencies_hz, pairs.view(np.float64)])


def _encode(network: Network, comments: Iterable[str]) -> bytes:
    if len(set(network.z0_ohm)) > 1:
        raise InputError(
            "Touchstone 1 has one reference impedance for all ports; renormalise the network first"
        )
    rows = network_rows(network)
    if len(unusable := np.flatnonzero(~np.isfinite(rows).all(axis=1))):
        raise InputError(
            f"the S-parameters at {rows[unusable[0], 0]:.12g} Hz are not finite and cannot be written"
        )
    header = [
        *comment_lines(comments),
        # Lets a reader notice a copy that was cut between two rows.
        f"! Number of points: {len(rows)}",
        f"# Hz S RI R {repr(float(network.z0_ohm[0])).removesuffix('.0')}\n",
    ]
    # orjson prints the shortest digits that read back exactly, ten times as fast as repr.
    table = orjson.dumps(np.ascontiguousarray(rows), option=orjson.OPT_SERIALIZE_NUMPY)[2:-1]
    return "\n".join(header).encode("utf-8") + table.replace(b",[", b"").translate(
        bytes.maketrans(b",]", b" \n")
    )
