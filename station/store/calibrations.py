"""Every calibration attempt, with its solution and its sweeps."""

import sqlite3
import threading
from collections import OrderedDict
from collections.abc import Mapping

from hal.interfaces import SweepSettings
from metrology.calibration import Solution
from metrology.network import RawSweep
from sequences.records import Calibration
from station.store.database import Database, Page, not_found
from station.store.events import Events
from station.store.sweeps import Sweeps

CACHED_SOLUTIONS = 8


class Calibrations:
    def __init__(self, database: Database, events: Events, sweeps: Sweeps) -> None:
        self._database = database
        self._events = events
        self._sweeps = sweeps
        self._cache: OrderedDict[str, Solution] = OrderedDict()
        self._cache_lock = threading.Lock()

    def add(self, calibration: Calibration, solution: Solution, sweeps: Mapping[str, RawSweep]) -> None:
        kit = calibration.kit
        with self._database.transaction():
            # Its fundamental or its kit may have been revoked while it was being measured.
            revocation = self._database.value(
                "SELECT max(revocation) FROM (SELECT revocation FROM calibrations WHERE id = ? UNION ALL "
                "SELECT revocation FROM documents WHERE kind = 'kit' AND name = ? AND version = ?)",
                (calibration.fundamental_id, kit.name, kit.version),
            )
            self._database.insert(
                "calibrations",
                id=calibration.id,
                kind=calibration.kind,
                accepted=calibration.accepted,
                recipe=calibration.recipe,
                sweep=_key(calibration.sweep),
                fundamental_id=calibration.fundamental_id,
                kit=kit.name,
                kit_version=kit.version,
                rebaselined=calibration.accepted
                and (calibration.rebaselined or bool(calibration.confirmation)),
                revocation=revocation or "",
                body=calibration.model_dump_json(),
            )
            self._database.insert("solutions", calibration_id=calibration.id, data=solution.to_bytes())
            for name, raw in sweeps.items():
                self._sweeps.add(calibration.id, raw, name)
            self._events.add("calibration", calibration)
        self._keep(calibration.id, solution)

    def get(self, calibration_id: str) -> Calibration:
        found = self._latest("id = ?", calibration_id)
        if not found:
            raise not_found("calibration", calibration_id)
        return found[0]

    def revocation(self, calibration_id: str) -> str:
        return (
            self._database.value("SELECT revocation FROM calibrations WHERE id = ?", (calibration_id,)) or ""
        )

    def solution(self, calibration_id: str) -> Solution:
        solution = self._cache.get(calibration_id)
        if solution is None:
            data = self._database.value(
                "SELECT data FROM solutions WHERE calibration_id = ?", (calibration_id,)
            )
            if data is None:
                raise not_found("calibration", calibration_id)
            solution = Solution.from_bytes(data)
        self._keep(calibration_id, solution)
        return solution

    def page(self, cursor: int, size: int, kind: str = "", recipe: str = "") -> Page[Calibration]:
        filters = {"kind = ?": kind, "recipe = ?": recipe}
        return self._database.page("calibrations", filters, cursor, size, _read, newest_first=True)

    def fundamental(self) -> Calibration | None:
        return next(iter(self._latest("kind = 'fundamental' AND accepted = 1")), None)

    def anchor(self, fundamental: Calibration, sweep: SweepSettings) -> Calibration:
        condition = "rebaselined = 1 AND fundamental_id = ? AND revocation = '' AND +sweep IN (?, ?)"
        return next(
            iter(self._latest(condition, fundamental.id, _key(sweep), _key(fundamental.sweep))), fundamental
        )

    def transfers(self, after: Calibration, sweep: SweepSettings, count: int) -> list[Calibration]:
        condition = (
            "sweep = ? AND +kind = 'transfer' AND accepted AND revocation = '' "
            "AND seq >= (SELECT seq FROM calibrations WHERE id = ?)"
        )
        return self._latest(condition, _key(sweep), after.id, count=count)

    def rejection_since(self, calibration_id: str, reason: str) -> Calibration | None:
        condition = "seq > (SELECT seq FROM calibrations WHERE id = ?) AND json_extract(body, '$.reason') = ?"
        return next(iter(self._latest(condition, calibration_id, reason)), None)

    def _latest(self, condition: str, *parameters: object, count: int = 1) -> list[Calibration]:
        sql = f"SELECT body, revocation FROM calibrations WHERE {condition} ORDER BY seq DESC LIMIT ?"
        return [_read(row) for row in self._database.rows(sql, (*parameters, count))]

    def _keep(self, calibration_id: str, solution: Solution) -> None:
        with self._cache_lock:
            self._cache[calibration_id] = solution
            self._cache.move_to_end(calibration_id)
            if len(self._cache) > CACHED_SOLUTIONS:
                self._cache.popitem(last=False)


def _key(sweep: SweepSettings) -> str:
    values = (sweep.start_hz, sweep.stop_hz, sweep.points, sweep.if_bandwidth_hz, sweep.power_dbm)
    return " ".join(repr(float(value)) for value in values)


def _read(row: sqlite3.Row) -> Calibration:
    calibration = Calibration.model_validate_json(row["body"])
    return (
        calibration.model_copy(update={"revocation": row["revocation"]}) if row["revocation"] else calibration
    )
