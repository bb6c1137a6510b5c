"""Raw sweeps, kept bit for bit."""

import numpy as np

from hal.clock import Clock
from metrology.errors import Refused
from metrology.network import RawSweep
from station.store.database import Database

PRUNE_BATCH = 200


class Sweeps:
    def __init__(self, database: Database, clock: Clock) -> None:
        self._database = database
        self._clock = clock

    def add(self, owner_id: str, raw: RawSweep, name: str = "") -> None:
        self._database.insert(
            "sweeps",
            owner_id=owner_id,
            name=name,
            time_s=self._clock.now().timestamp(),
            frequencies_hz=np.asarray(raw.frequencies_hz, "<f8").tobytes(),
            ratios=np.asarray(raw.ratios, "<c16").tobytes(),
            switch_terms=None if raw.switch_terms is None else np.asarray(raw.switch_terms, "<c16").tobytes(),
        )

    def get(self, owner_id: str, name: str = "") -> RawSweep:
        row = self._database.row("SELECT * FROM sweeps WHERE owner_id = ? AND name = ?", (owner_id, name))
        if row is None:
            raise Refused(
                "SWEEP_NOT_KEPT", f"The raw sweep of {owner_id} is older than keep_raw_days, and is gone."
            )
        switch_terms = row["switch_terms"]
        return RawSweep(
            np.frombuffer(row["frequencies_hz"], "<f8"),
            np.frombuffer(row["ratios"], "<c16").reshape(2, 2, -1),
            None if switch_terms is None else np.frombuffer(switch_terms, "<c16").reshape(2, -1),
        )

    def prune(self, keep_days: float) -> int:
        """Deletes a batch of old sweeps, but none of a fundamental or of a lot that is not released."""
        return self._database.write(
            """DELETE FROM sweeps WHERE rowid IN (
                SELECT rowid FROM sweeps WHERE time_s < ?
                AND NOT EXISTS (SELECT 1 FROM calibrations WHERE id = owner_id AND kind = 'fundamental')
                AND NOT EXISTS (SELECT 1 FROM results JOIN lots ON lots.id = lot_id
                    WHERE results.id = owner_id AND disposition != 'released')
                LIMIT ?)""",
            (self._clock.now().timestamp() - keep_days * 86_400, PRUNE_BATCH),
        ).rowcount
