"""The lot report."""

from collections.abc import Iterator

from hal.interfaces import Identity
from sequences.records import Calibration, CalibrationKind
from station.records import DocumentKind
from station.reports import plots
from station.reports.archive import Archive, LotSnapshot, is_virtual
from station.reports.lot_traces import LotTraces
from station.reports.pages import render
from station.reports.statistics import MIN_PARTS_FOR_CPK, LotStatistics


def lot_report(archive: Archive, snapshot: LotSnapshot) -> Iterator[str]:
    lot, recipe, records = snapshot.lot, snapshot.recipe, archive.store.calibrations
    statistics = LotStatistics.of(snapshot.entries())
    brackets = sorted(statistics.brackets.values(), key=lambda bracket: bracket.number)
    used_ids = dict.fromkeys(name for b in brackets for name in (b.opening_id, b.closing_id) if name)

    # The calibrations that were made with a kit, from which all others derive.
    origins: dict[str, Calibration] = {}
    instruments: dict[tuple[str, Identity], None] = {}
    revocations: dict[str, None] = {}
    virtual = False
    for calibration in map(records.get, used_ids):
        origin_id = (
            calibration.fundamental_id if calibration.kind is CalibrationKind.TRANSFER else calibration.id
        )
        origins[origin_id] = origins.get(origin_id) or records.get(origin_id)
        instruments |= dict.fromkeys(calibration.instruments.items())
        revocations |= {calibration.revocation: None} if calibration.revocation else {}
        virtual |= is_virtual(calibration)

    traces = LotTraces(archive, recipe, statistics)
    return render(
        "lot.html",
        archive,
        lot=lot,
        recipe=recipe,
        recipe_document=archive.store.documents.get(DocumentKind.RECIPE, recipe.name, recipe.version),
        statistics=statistics,
        min_parts=MIN_PARTS_FOR_CPK,
        brackets=brackets,
        calibrations=map(records.get, used_ids),
        origins=origins.values(),
        sensor_updates=sorted(
            map(archive.store.sensors.get, statistics.sensor_update_ids),
            key=lambda update: update.create_time,
        ),
        instruments=instruments,
        revocations=revocations,
        virtual=virtual,
        traces=traces,
        plots=plots,
        entries=snapshot.entries,
    )
