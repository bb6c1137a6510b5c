"""From a calibration with the bench's imperfect kit to corrected power, all through the real drivers."""

import numpy as np
import pytest

from hal.doctor.sensor import examine_sensor
from hal.interfaces import Connection, Item, SweepSettings
from hal.virtual.sensor import LoaderFault
from metrology.calibration import CheckLimits, Method, plan_calibration, solve_manual
from metrology.calibration.terms import SOURCE_MATCH
from metrology.kits import parse_kit
from metrology.network import Network
from metrology.sensors.correction import Reflection, correction_at, to_dbm
from metrology.sensors.loader_files import write_loader_files
from metrology.sensors.table import build_table
from tests.hal.rig import THROUGH, open_rig, standard
from tests.hal.sensors.tables import LABEL, true_table_files

SWEEP = SweepSettings(start_hz=100e6, stop_hz=4e9, points=79, if_bandwidth_hz=1e3)
POWER_DBM = -10.0


def calibrate(rig):
    kit, receivers = parse_kit(rig.virtual.kit_toml(), "kit", None), rig.analyzer.receivers
    sweeps = {
        step.id: [rig.measure(THROUGH if step.id == "through" else standard(step.id), 0, SWEEP)]
        for step in plan_calibration(kit, Method.TOSM, receivers, SWEEP.frequencies_hz, autokal=False)
    }
    return solve_manual(kit, Method.TOSM, receivers, sweeps, CheckLimits()).terms


def worst_errors_db(rig, folder):
    terms, sensor = calibrate(rig), rig.bench.sensor
    adapter, bare_sensor = (
        terms.correct(rig.measure(Connection(item, ""), 0, SWEEP)) for item in (Item.ADAPTER, Item.SENSOR)
    )
    table = build_table(Network(SWEEP.frequencies_hz, adapter, (50, 50)))
    rig.virtual.sensor.load_table(write_loader_files(table, folder), LABEL)
    rig.fixture.present(Connection(Item.ADAPTER_AND_SENSOR, ""))
    sensor.zero()
    errors_db = {}
    for point in range(0, SWEEP.points, 6):
        frequency_hz = SWEEP.frequencies_hz[point]
        source, own = terms.values[0, SOURCE_MATCH, point], Reflection(bare_sensor[0, 0, point])
        rig.analyzer.transmit(frequency_hz, POWER_DBM)
        incident_w = sensor.measure_w(frequency_hz)
        powers_w = {
            "host": correction_at(table, frequency_hz, own, Reflection(source)).apply(incident_w),
            "sensor": sensor.measure_w(frequency_hz, corrected=True, source_reflection=source),
            "no source match": correction_at(table, frequency_hz, own).apply(incident_w),
            "no sensor match": correction_at(table, frequency_hz, source=Reflection(source)).apply(
                incident_w
            ),
        }
        true_dbm = to_dbm(rig.virtual.true_power_w(frequency_hz, POWER_DBM))
        for way, power_w in powers_w.items():
            errors_db.setdefault(way, []).append(abs(to_dbm(power_w) - true_dbm))
    return {way: np.max(errors) for way, errors in errors_db.items()}


@pytest.mark.parametrize(
    ("seed", "options"),
    [(0, {}), (1, {"analyzer": "zvre", "sensor_route": "base-unit"}), (2, {"switch_port": 2})],
)
def test_corrected_power_is_within_0_02_db_and_needs_both_reflections(seed, options, tmp_path):
    with open_rig(seed, **options) as rig:
        worst_db = worst_errors_db(rig, tmp_path)
    assert max(worst_db["host"], worst_db["sensor"]) < 0.02
    assert min(worst_db["no source match"], worst_db["no sensor match"]) > 0.02


def test_a_wrong_table_shows_in_the_power_and_not_on_the_host(tmp_path):
    with open_rig() as rig:
        rig.virtual.sensor.loader_fault = LoaderFault.WRONG_TABLE
        worst_db = worst_errors_db(rig, tmp_path)
    assert worst_db["host"] < 0.02
    assert worst_db["sensor"] == pytest.approx(0.5, abs=0.02)


def test_the_doctor_tries_the_sensor_without_writing_and_misses_a_loader(tmp_path):
    loader = {"command": [str(tmp_path / "absent"), "{s2p}"]}
    with open_rig(edit=lambda file: file["sensor"].update(loader=loader)) as rig:
        rig.virtual.sensor.load_table(true_table_files(rig, tmp_path), LABEL)
        holds = {finding.name: finding.holds for finding in examine_sensor(rig.bench.sensor)}
        assert (rig.virtual.sensor.flash_writes, rig.bench.sensor.correction_is_on()) == (1, True)
    assert [name for name in holds if not holds[name]] == ["sensor loader"]
    assert holds["sensor correction"]
