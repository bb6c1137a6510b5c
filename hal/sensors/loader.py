"""Runs the vendor's loader as the station file names it: no shell, a time limit, and nothing left running."""

import os
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from queue import Empty
from typing import IO

from hal.errors import InstrumentError, Interrupted
from hal.scpi.settings import fill
from hal.scpi.wiring import Wiring
from hal.sensors import guard
from hal.sensors.records import TableLabel
from hal.sensors.settings import PYTHON, LoaderSettings
from metrology.sensors.loader_files import LoaderFiles

_GUARD_MARGIN_S = 2.0
_KEPT_OUTPUT_BYTES = 2000
_SHOWN_OUTPUT = 300


class LoaderFailed(InstrumentError):
    """The sensor's data set may have changed all the same."""

    reason = "LOADER_FAILED"
    remedy = "Run the command in [sensor.loader] by hand to see what it needs."


def loader_arguments(
    settings: LoaderSettings, files: LoaderFiles, label: TableLabel, serial: str, resource: str
) -> list[str]:
    program, *templates = settings.command
    values = {
        "s2p": files.s2p.resolve(),
        "name": label.name,
        "min_power_w": f"{label.min_power_w:.6g}",
        "max_power_w": f"{label.max_power_w:.6g}",
        "on_by_default": int(label.on_by_default),
        "serial": serial,
        "resource": resource,
    }
    if files.uncertainty:
        values["uncertainty"] = files.uncertainty.resolve()
        templates += settings.uncertainty_arguments
    return [sys.executable if program == PYTHON else program, *(fill(each, **values) for each in templates)]


def run_loader(arguments: list[str], timeout_s: float, wiring: Wiring) -> str:
    """Gives the end of what the program printed. However this ends, the program is no longer running."""
    shown = subprocess.list2cmdline(arguments)
    if wiring.transcript:
        wiring.transcript(f"sensor * run {shown}")
    try:
        with wiring, tempfile.TemporaryFile() as output:
            status = _run_guarded(arguments, timeout_s, wiring, output)
            output.seek(max(output.seek(0, os.SEEK_END) - _KEPT_OUTPUT_BYTES, 0))
            text = output.read().decode(errors="replace")
    except OSError as error:
        raise LoaderFailed("sensor loader", shown, f"cannot be started: {error}") from error
    printed = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    if status == 0:
        return printed
    outcome = (
        f"did not finish in {timeout_s:g} s and was ended" if status is None else f"exit status {status}"
    )
    raise LoaderFailed("sensor loader", shown, f"{outcome}: {printed[-_SHOWN_OUTPUT:]}".removesuffix(": "))


def _run_guarded(arguments: list[str], timeout_s: float, wiring: Wiring, output: IO[bytes]) -> int | None:
    """The exit status, or None if time ran out."""
    mailbox = wiring.mailbox()
    with subprocess.Popen(
        [sys.executable, "-I", "-S", guard.__file__, str(timeout_s + _GUARD_MARGIN_S), *arguments],
        stdin=subprocess.PIPE,
        stdout=output,
        stderr=subprocess.STDOUT,
        # A kill of the station's whole process group must leave the guard alive to do its work.
        start_new_session=True,
    ) as process:
        try:
            threading.Thread(target=lambda: mailbox.put(process.wait()), daemon=True).start()
            outcome = mailbox.get(timeout=timeout_s)
        except Empty:
            return None
        finally:
            _kill_with_descendants(process)
    if isinstance(outcome, Interrupted):
        raise outcome
    return int(outcome)


def _kill_with_descendants(process: subprocess.Popen[bytes]) -> None:
    with suppress(ProcessLookupError, PermissionError):
        if sys.platform == "win32":
            process.kill()  # The guard's job object takes the rest.
        else:
            os.killpg(process.pid, signal.SIGKILL)
