"""Lots, their serials, and the decision to release or hold them."""

import hashlib
import sqlite3
from collections.abc import Sequence
from datetime import UTC, datetime

from metrology.errors import InputError, Refused
from sequences.records import DoubtReason
from station.names import MAX_SERIALS_PER_LOT, clip
from station.records import Disposition, Doubt, Lot, Run, RunState
from station.store.database import Database, Page, not_found
from station.store.events import Events

# So that a lot with every serial in doubt fits into one 4 MiB message.
MAX_DOUBT_BYTES = 200

IN_DOUBT = "doubt_reason != '' AND NOT waived"
WAIVED = "SELECT 1 FROM serials WHERE lot_id = ? AND waived LIMIT 1"

SUMMARY = f"""SELECT lots.*, runs.state, runs.ended, count(serial) AS serial_count, count(verdict) AS tested,
    total(verdict = 'pass') AS pass_count, total(verdict = 'fail') AS fail_count,
    total(verdict = 'inconclusive') AS inconclusive_count, total({IN_DOUBT}) AS doubt_count,
    total(waiting OR unclosed) AS undecided
    FROM lots JOIN runs ON runs.id = run_id LEFT JOIN serials ON serials.lot_id = lots.id
    WHERE lots.id = ? GROUP BY lots.id"""


class Lots:
    def __init__(self, database: Database, events: Events) -> None:
        self._database = database
        self._events = events

    def add(self, run: Run, serials: Sequence[str], *, is_open: bool) -> None:
        with self._database.transaction():
            if self._database.row("SELECT 1 FROM lots WHERE id = ?", (run.lot_id,)):
                remedy = "Choose a new lot id. To repeat a request safely, give it a request id."
                raise Refused("LOT_EXISTS", f"Lot {run.lot_id!r} exists already.", remedy)
            self._database.insert(
                "lots",
                id=run.lot_id,
                recipe=run.recipe,
                recipe_version=run.recipe_version,
                run_id=run.id,
                open=True,
                create_time_s=run.create_time.timestamp(),
            )
            self.add_serials(run.lot_id, serials, close=not is_open)

    def add_serials(self, lot_id: str, serials: Sequence[str], *, close: bool) -> None:
        with self._database.transaction():
            lot = self.get(lot_id)
            if not lot.open:
                raise Refused("LOT_CLOSED", f"Lot {lot_id!r} takes no more serials.")
            if lot.serial_count + len(serials) > MAX_SERIALS_PER_LOT:
                raise InputError(
                    f"serials: a lot may have {MAX_SERIALS_PER_LOT:,}, and has {lot.serial_count:,}"
                )
            for serial in serials:
                sql = "INSERT OR IGNORE INTO serials (lot_id, serial) VALUES (?, ?)"
                if not self._database.write(sql, (lot_id, serial)).rowcount:
                    raise Refused("SERIAL_EXISTS", f"Serial {serial!r} is in lot {lot_id!r} already.")
            self._database.write("UPDATE lots SET open = ? WHERE id = ?", (not close, lot_id))

    def get(self, lot_id: str, *, with_doubts: bool = False) -> Lot:
        lot = _read(self._summary(lot_id))
        if not with_doubts:
            return lot
        sql = f"SELECT * FROM serials WHERE lot_id = ? AND {IN_DOUBT} ORDER BY seq"
        doubts = tuple(
            Doubt(
                serial=row["serial"],
                reason=row["doubt_reason"],
                message=clip(row["doubt_message"], MAX_DOUBT_BYTES),
            )
            for row in self._database.rows(sql, (lot_id,))
        )
        return lot.model_copy(update={"doubts": doubts})

    def page(self, cursor: int, size: int, disposition: str = "") -> Page[Lot]:
        filters = {"disposition = ?": disposition}
        return self._database.page(
            "lots", filters, cursor, size, lambda row: self.get(row["id"]), newest_first=True
        )

    def require(self, lot_id: str) -> None:
        if not self._database.row("SELECT 1 FROM lots WHERE id = ?", (lot_id,)):
            raise not_found("lot", lot_id)

    def is_open(self, lot_id: str) -> bool:
        return bool(self._database.value("SELECT open FROM lots WHERE id = ?", (lot_id,)))

    def waiting_serials(self, lot_id: str) -> list[str]:
        sql = "SELECT serial FROM serials WHERE lot_id = ? AND waiting = 1 ORDER BY seq"
        return [row[0] for row in self._database.rows(sql, (lot_id,))]

    def retest(self, run: Run, serials: Sequence[str]) -> None:
        with self._database.transaction():
            doubtful = {doubt.serial for doubt in self._require_held(run.lot_id).doubts}
            if strays := [serial for serial in serials if serial not in doubtful]:
                raise Refused(
                    "SERIAL_NOT_IN_DOUBT", f"Serial {strays[0]!r} is not in doubt, so its result stands."
                )
            self._database.write_many(
                "UPDATE serials SET waiting = 1 WHERE lot_id = ? AND serial = ?",
                ((run.lot_id, serial) for serial in serials or doubtful),
            )
            self._database.write("UPDATE lots SET run_id = ? WHERE id = ?", (run.id, run.lot_id))

    def release(self, lot_id: str, note: str) -> None:
        with self._database.transaction():
            self._require_held(lot_id)
            self._database.write(f"UPDATE serials SET waived = 1 WHERE lot_id = ? AND {IN_DOUBT}", (lot_id,))
            self._database.write("UPDATE lots SET release_note = ? WHERE id = ?", (note, lot_id))
            self.decide(lot_id)

    def stop_testing(self, lot_id: str) -> None:
        """Closes a lot whose run has ended. A serial with no result is in doubt."""
        with self._database.transaction():
            self._database.write(
                "UPDATE serials SET doubt_reason = ?, doubt_message = ? WHERE lot_id = ? AND result_id IS NULL",
                (DoubtReason.NOT_TESTED, "The run ended before this DUT was tested.", lot_id),
            )
            self._database.write("UPDATE serials SET waiting = 0 WHERE lot_id = ? AND waiting = 1", (lot_id,))
            self._database.write("UPDATE lots SET open = 0 WHERE id = ?", (lot_id,))

    def decide(self, lot_id: str) -> None:
        """Sets the disposition from the serials, and announces a change of it or of the doubts."""
        with self._database.transaction():
            row = self._summary(lot_id)
            if row["doubt_count"]:
                disposition = Disposition.HELD
            elif row["ended"] and not row["undecided"]:
                disposition = Disposition.RELEASED
            else:
                disposition = Disposition.PENDING
            if disposition is Disposition.HELD and not self._database.row(WAIVED, (lot_id,)):
                # Nothing rests on the old release any more; the events keep it.
                self._database.write("UPDATE lots SET release_note = '' WHERE id = ?", (lot_id,))
            lot = self.get(lot_id, with_doubts=True).model_copy(update={"disposition": disposition})
            digest = hashlib.sha256(repr((lot.doubts, lot.run_id, row["ended"])).encode()).hexdigest()
            if disposition == row["disposition"] and (not lot.doubts or digest == row["decision_digest"]):
                return
            sql = "UPDATE lots SET disposition = ?, decision_digest = ? WHERE id = ?"
            self._database.write(sql, (disposition, digest, lot_id))
            self._events.add("lot_decided", lot)

    def _require_held(self, lot_id: str) -> Lot:
        lot = self.get(lot_id, with_doubts=True)
        if not lot.state.is_final:
            raise Refused(
                "LOT_IN_PROGRESS", f"Lot {lot_id!r} is {lot.state}.", "Wait for its run, or cancel it."
            )
        if lot.disposition is not Disposition.HELD:
            raise Refused("LOT_NOT_HELD", f"Lot {lot_id!r} is {lot.disposition}, not held.")
        return lot

    def _summary(self, lot_id: str) -> sqlite3.Row:
        row = self._database.row(SUMMARY, (lot_id,))
        if row is None:
            raise not_found("lot", lot_id)
        return row


def _read(row: sqlite3.Row) -> Lot:
    state = RunState(row["state"])
    if state.is_final and row["serial_count"]:
        # However the last run ended, the lot is finished exactly when every DUT has a result.
        unfinished = RunState.ABORTED if state is RunState.FINISHED else state
        state = RunState.FINISHED if row["tested"] == row["serial_count"] else unfinished
    create_time = datetime.fromtimestamp(row["create_time_s"], UTC)
    return Lot.model_validate({**row, "state": state, "create_time": create_time})
