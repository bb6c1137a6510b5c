"""Puts a backup in place of a stopped station's store."""

import os
import shutil
from contextlib import closing
from pathlib import Path

from hal.clock import Clock
from metrology.errors import InputError, Refused
from station.store import DATABASE_NAME
from station.store.database import Database
from station.store.lock import lock_data_folder

SQLITE_SUFFIXES = ("", "-wal", "-shm")


def restore_backup(backup: Path, data_dir: Path, clock: Clock) -> Path | None:
    """Returns where the store that it replaced is kept, if there was one."""
    target, staged = data_dir / DATABASE_NAME, data_dir / "restoring.sqlite"
    with lock_data_folder(data_dir):
        try:
            shutil.copyfile(backup, staged)
            _prepare(staged, clock)
            with staged.open("rb+") as file:
                os.fsync(file.fileno())
            kept = data_dir / f"replaced-{clock.now():%Y%m%dT%H%M%S.%fZ}.sqlite" if target.exists() else None
            for suffix in SQLITE_SUFFIXES:
                if kept and Path(f"{target}{suffix}").exists():
                    Path(f"{target}{suffix}").rename(f"{kept}{suffix}")
            staged.replace(target)
        except (OSError, Refused) as error:
            raise InputError(f"{backup}: cannot be restored: {error.__cause__ or error}") from error
        finally:
            for suffix in SQLITE_SUFFIXES:
                Path(f"{staged}{suffix}").unlink(missing_ok=True)
    return kept


def _prepare(path: Path, clock: Clock) -> None:
    if path.stat().st_size == 0:
        raise OSError("the file is empty")
    with closing(Database(path)) as database:
        if (damage := database.value("PRAGMA integrity_check")) != "ok":
            raise OSError(f"it is damaged ({damage})")
        # Clients may have seen events that the backup lacks. Numbering on from the time in milliseconds
        # keeps every new number above theirs.
        sql = "UPDATE sqlite_sequence SET seq = max(seq, ?) WHERE name = 'events'"
        database.write(sql, (int(clock.now().timestamp() * 1000),))
        # The queue is as it was at the backup, so its lots may have been tested since.
        database.remember("paused", True)
