"""One process for each data folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from metrology.errors import InputError, Refused


@contextmanager
def lock_data_folder(folder: Path) -> Iterator[None]:
    """Makes the folder if need be. The system drops the lock when its holder dies."""
    lock = FileLock(folder / "station.lock", thread_local=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except Timeout:
        remedy = "Stop that station, or choose another folder."
        raise Refused("DATA_FOLDER_IN_USE", f"A running station is using {folder}.", remedy) from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be the data folder: {error.strerror}") from error
    try:
        yield
    finally:
        lock.release()
