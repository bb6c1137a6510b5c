"""Runs a loader, and takes it and all that it started down when the station lets go, however that happens.

A loader that outlived a killed station could write to the sensor after the next station had restored it.
Usage: guard.py SECONDS PROGRAM [ARGUMENT ...]. The station holds the other end of standard input, which
the system closes even after a kill. This file is run as a script, and needs only the standard library.
"""

import os
import signal
import subprocess
import sys
import threading

EXIT_NOT_STARTED = 127

if sys.platform == "win32":
    import ctypes
    from ctypes import wintypes

    def _bind_descendants() -> None:
        """Joins a job object that kills its processes when its only handle, ours, closes."""
        kernel = ctypes.WinDLL("kernel32", use_last_error=True)
        kernel.CreateJobObjectW.restype = kernel.GetCurrentProcess.restype = wintypes.HANDLE
        job, process = map(wintypes.HANDLE, (kernel.CreateJobObjectW(None, None), kernel.GetCurrentProcess()))
        # JOBOBJECT_EXTENDED_LIMIT_INFORMATION, class 9, has its LimitFlags at byte 16.
        limits = (wintypes.DWORD * (36 if sys.maxsize > 2**32 else 28))()
        limits[4] = 0x2000  # JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE
        if not (
            kernel.SetInformationJobObject(job, 9, limits, ctypes.sizeof(limits))
            and kernel.AssignProcessToJobObject(job, process)
        ):
            raise ctypes.WinError(ctypes.get_last_error())

    def _end_all() -> None:
        os.kill(os.getpid(), signal.SIGTERM)

else:

    def _bind_descendants() -> None:
        """Leads a process group of its own, so that `_end_all` can hit nothing else."""
        if os.getpgrp() != os.getpid():
            os.setsid()

    def _end_all() -> None:
        os.killpg(os.getpid(), signal.SIGKILL)


def _end_with_station() -> None:
    os.read(sys.stdin.fileno(), 1)
    _end_all()


def main(time_limit_s: str, *command: str) -> int:
    try:
        _bind_descendants()
        loader = subprocess.Popen(command, stdin=subprocess.DEVNULL)
    except OSError as error:
        sys.stderr.write(f"cannot be started: {error}\n")
        return EXIT_NOT_STARTED
    threading.Thread(target=_end_with_station, daemon=True).start()
    try:
        return loader.wait(float(time_limit_s))
    except subprocess.TimeoutExpired:  # The station is frozen, or it would have ended the loader by now.
        _end_all()
        raise


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
