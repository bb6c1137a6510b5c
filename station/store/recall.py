"""Revokes a kit or a calibration, and finds everything that depended on it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

from station.records import DocumentKind
from station.store import Store
from station.store.results import REVOKED

CALIBRATIONS = "SELECT id FROM calibrations WHERE :id IN (id, nullif(fundamental_id, '')) OR kit = :kit"

# A closing calibration vouches for a result just as the opening one does, and so does a sensor table's.
RESULTS = f"""SELECT id FROM results WHERE calibration_id IN ({CALIBRATIONS})
    UNION SELECT id FROM results WHERE closing_id IN ({CALIBRATIONS})
    UNION SELECT id FROM results WHERE sensor_update_id NOT NULL
        AND sensor_update_id IN (SELECT id FROM sensor_updates WHERE calibration_id IN ({CALIBRATIONS}))"""


@dataclass(frozen=True)
class Recall:
    """The target is a calibration or a kit; the other name is empty."""

    store: Store
    calibration_id: str
    kit: str

    def __post_init__(self) -> None:
        if self.kit:
            self.store.documents.get(DocumentKind.KIT, self.kit)
        else:
            self.store.calibrations.get(self.calibration_id)

    def lots(self) -> Iterator[tuple[str, list[str]]]:
        """Each dependent lot with its dependent serials."""
        sql = f"SELECT lot_id, serial FROM results WHERE id IN ({RESULTS}) GROUP BY 1, 2 ORDER BY 1, min(seq)"
        rows = self.store.database.rows(sql, {"id": self.calibration_id, "kit": self.kit})
        for lot_id, members in groupby(rows, key=lambda row: row["lot_id"]):
            yield lot_id, [row["serial"] for row in members]

    def revoke(self, note: str) -> None:
        database = self.store.database
        names = {"id": self.calibration_id, "kit": self.kit, "note": note, **REVOKED}
        with database.transaction():
            for table, target in (
                ("documents", "kind = 'kit' AND name = :kit"),
                ("calibrations", f"id IN ({CALIBRATIONS})"),
            ):
                database.write(
                    f"UPDATE {table} SET revocation = :note WHERE revocation = '' AND {target}", names
                )
            database.write(
                "UPDATE serials SET doubt_reason = :reason, waived = 0, "
                "doubt_message = :message "
                f"WHERE result_id IN ({RESULTS})",
                names,
            )
            self.store.events.add(
                "revocation", {"kit": self.kit, "calibration_id": self.calibration_id, "reason": note}
            )
            for lot_id, _ in self.lots():
                self.store.lots.decide(lot_id)
