"""Drops each batch into a folder, as a file that appears whole or not at all."""

import os
import sys
from contextlib import suppress

from metrology.errors import InputError
from metrology.files.text import write_atomically
from station.outbox.settings import FolderSettings
from station.outbox.target import Batch, Undelivered
from station.reports.files import safe_name


class DropFolder:
    def __init__(self, settings: FolderSettings, station: str, *, is_new: bool) -> None:
        """Only a new target's folder is made. Later, a missing folder means a share that is not mounted."""
        self._is_new = is_new
        self._folder = settings.path
        self._prefix = safe_name(station)

    def deliver(self, batch: Batch) -> None:
        first, last = batch.events[0], batch.events[-1]
        # A repeat that has grown gets a new name, so a reader never deletes more than it has read.
        # The id keeps apart two stations of one name.
        name = f"{self._prefix}-{first.number:016}-{last.number:016}-{last.id[:8]}"
        try:
            if self._is_new:
                self._folder.mkdir(parents=True, exist_ok=True)
            write_atomically(self._folder / f"{name}.json", batch.body.encode())
        except (OSError, InputError) as error:
            cause = getattr(error.__cause__ or error, "strerror", error)
            raise Undelivered(f"{self._folder} cannot be written: {cause}") from None
        self._is_new = False
        self._keep_the_name()

    def close(self) -> None:
        """Nothing stays open."""

    def _keep_the_name(self) -> None:
        """Puts the rename on disk, where the system and the file system offer that."""
        if sys.platform != "win32":
            with suppress(OSError):
                descriptor = os.open(self._folder, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)
