"""Notes the step in progress, so that a restart can say which one a crash cut short."""

import json
from contextlib import suppress
from pathlib import Path

ENTRY_BYTES = 2048


class StepJournal:
    """One entry, overwritten in place and not synced: it outlives a kill, and may be stale after a power loss.

    Nothing but a message depends on it, so its errors are not worth stopping for.
    """

    def __init__(self, path: Path) -> None:
        path.touch()
        self._file = path.open("rb+", buffering=0)
        self._at_start = self._file.read()

    def note(self, run_id: str, step: str) -> None:
        with suppress(OSError):
            self._file.seek(0)
            self._file.write(json.dumps({run_id: step}).encode().ljust(ENTRY_BYTES))

    def interrupted_step(self, run_id: str) -> str:
        try:
            return str(json.loads(self._at_start)[run_id])
        except (ValueError, LookupError, TypeError):
            return "unknown"

    def close(self) -> None:
        self._file.close()
