import re

import numpy as np
import pytest
import skrf
from hypothesis import given
from hypothesis import strategies as st

from metrology.errors import InputError, Refused
from metrology.network import Network
from metrology.sensors.correction import Reflection, correction_at, to_dbm
from metrology.sensors.loader_files import write_loader_files
from metrology.sensors.table import SensorTable, build_table, read_table
from metrology.sensors.uncertainty import Uncertainty, parse_uncertainty

# Tables 3-4 and 3-5 of the NRP-Z5x manual, in GHz.
GIVEN = {0.1: 0.01, 1.0: 0.01, 1.1: 0.005, 10.0: 0.005, 10.1: 0.01, 40.0: 0.01}
LOOKED_UP = {0.9: 0.01, 0.95: 0.01, 1.0: 0.01, 1.05: 0.01, 1.1: 0.005, 1.15: 0.005, 1.2: 0.005}
PER_GHZ = {"Hz": 1e9, "kHz": 1e6, "MHz": 1e3, "GHz": 1}


def two_port(s21=0.316, *, s11=0.0, s22=0.0, s12=None, points=None, z0_ohm=50.0):
    frequencies_hz = np.linspace(1e9, 2e9, points or np.size(s21))
    traces = np.broadcast_arrays(s11, s21 if s12 is None else s12, s21, s22, frequencies_hz)[:4]
    return Network(frequencies_hz, np.array(traces, complex).reshape(2, 2, -1), (z0_ohm,) * 2)


def turning(degrees, points):
    return 0.316 * np.exp(-1j * np.radians(np.linspace(0, degrees, points)))


def s21_error_db(network, kept_hz):
    f, s21 = network.frequencies_hz, network.s[1, 0]
    return np.abs(20 * np.log10(np.abs(np.interp(f, kept_hz, np.interp(kept_hz, f, s21)) / s21))).max()


FOUR_VALUES = parse_uncertainty(b"# GHz U\n1 0.001 0.02 0.03 0.004\n2 0.001 0.02 0.03 0.004\n", "u")


@pytest.mark.parametrize("s2p_unit", PER_GHZ)
@pytest.mark.parametrize("unit", PER_GHZ)
def test_the_manuals_example_holds_in_any_units(tmp_path, s2p_unit, unit):
    s2p, uncertainty = tmp_path / "a.s2p", tmp_path / "a.unc"
    rows = "".join(f"{f * PER_GHZ[s2p_unit]:.12g} 0 0 .3 0 .3 0 0 0\n" for f in LOOKED_UP)
    s2p.write_text(f"# {s2p_unit}\n{rows}", encoding="ascii")
    rows = "".join(f"{f * PER_GHZ[unit]:.12g} {u} {u} {u} {u}\n" for f, u in GIVEN.items())
    uncertainty.write_text(f"# {unit} U\n{rows}", encoding="ascii")
    table = read_table(s2p, uncertainty)
    assert table.uncertainty.reshape(4, -1).tolist() == [list(LOOKED_UP.values())] * 4
    assert table.warnings == ()


def test_an_entry_one_kilohertz_higher_lowers_all_above_it():
    uncertainty = parse_uncertainty(b"# GHz U\n1 0.01\n1.000001 0.005\n2 0.005\n", "u")
    assert uncertainty.at(np.array([1e9, 1e9 + 1, 1.000001e9, 1.05e9]))[1, 0].tolist() == [
        0.01,
        0.01,
        0.005,
        0.005,
    ]
    assert "one value a row" in uncertainty.warnings[0]


def test_each_column_is_looked_up_alone_and_outside_the_nearest_entry_counts():
    uncertainty = parse_uncertainty(b"# GHz U\n1.2 1 2 3 4\n1.8 4 3 2 1\n", "u")
    table = build_table(two_port(points=3), uncertainty)
    assert table.uncertainty.T.reshape(3, 4).tolist() == [[1, 2, 3, 4], [4, 3, 3, 4], [4, 3, 2, 1]]
    assert "nearest entry" in table.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# Hz S\n1 1 1 1 1\n", "line 1: this file holds S-parameters"),
        ("# Hz U\n1 1 1 1 1\n2 1\n", "line 3: 2 numbers"),
        ("# Hz U\n1 1 -1 1 1\n", "line 2: .* negative"),
        ("# Hz U\n1 1 nan 1 1\n", "line 2: value 3"),
        ("# Hz U\n2 1 1 1 1\n1 1 1 1 1\n", "line 3: .* ascend"),
        ("# Hz U\n", "no data"),
    ],
)
def test_a_bad_uncertainty_file_is_refused_by_line(text, message):
    with pytest.raises(InputError, match=message):
        parse_uncertainty(text.encode(), "u")


@pytest.mark.parametrize(("frequencies_hz", "value"), [([1, 2], -1), ([1, 2], np.nan), ([2, 1], 1), ([1], 1)])
def test_bad_uncertainty_arrays_are_refused(frequencies_hz, value):
    with pytest.raises(InputError):
        Uncertainty(np.array(frequencies_hz, float), np.full((2, 2, 2), value))


def test_a_flip_turns_the_uncertainty_too():
    table = build_table(two_port(0.3, s12=0.4, s11=0.1, s22=0.2), FOUR_VALUES, flip=True)
    assert table.s.T.ravel().tolist() == [0.2, 0.4, 0.3, 0.1]
    assert table.uncertainty.T.ravel().tolist() == [0.004, 0.03, 0.02, 0.001]


def test_another_impedance_is_converted():
    table = build_table(two_port(1e-4, z0_ohm=75.0))
    assert table.s[0, 0, 0] == pytest.approx(0.2)
    assert "converted from 75 ohm" in table.warnings[0]


@pytest.mark.parametrize(
    ("network", "options", "warning"),
    [
        (two_port(turning(720, 49)), {"band_hz": (1e9, 2e9)}, None),
        (two_port(1.0, s11=[0.001, -0.001], points=2), {}, None),
        (two_port(turning(720, 48)), {}, "phase of S21"),
        (two_port(s22=[0.2, 0.2j], points=2), {}, "phase of S22"),
        (two_port(1.01), {}, "gain of up to 0.09 dB"),
        (two_port(s11=1.1), {}, "gain"),
        (two_port(0.01, s12=0.9), {}, "flip"),
        (two_port(points=2), {"band_hz": (1e9, 2.1e9)}, "does not cover"),
        (two_port(turning(120, 101)), {"max_points": 11}, "thinning 101 points to 11"),
    ],
)
def test_warns_only_of_what_spoils_a_correction(network, options, warning):
    warnings = build_table(network, **options).warnings
    assert warning in warnings[0] if warning else warnings == ()


@pytest.mark.parametrize(
    ("network", "reason"),
    [(two_port(turning(720, 201)), "THINNING_ERROR_EXCEEDED"), (two_port(0), "NO_TRANSMISSION")],
)
def test_a_table_that_cannot_correct_is_refused(network, reason):
    with pytest.raises(Refused) as caught:
        build_table(network, max_points=20)
    assert caught.value.reason == reason


def test_a_thousand_points_stay_and_one_more_is_thinned():
    assert len(build_table(two_port(points=1000)).frequencies_hz) == 1000
    assert len(build_table(two_port(points=1001)).frequencies_hz) == 1000


def test_thinning_finds_a_narrow_resonance_that_even_spacing_misses():
    offset = np.linspace(-1, 1, 4001) - 0.123
    network = two_port(turning(90, 4001) * (1 - 0.3 / (1 + 1j * offset / 0.003)))
    table = build_table(network, max_points=100)
    actual_db = s21_error_db(network, table.frequencies_hz)
    assert actual_db <= table.thinning_error_db < 1.1 * actual_db
    assert actual_db < s21_error_db(network, np.linspace(1e9, 2e9, 100)) / 100


def test_thinning_a_plain_delay_is_as_good_as_even_spacing_which_is_best_there():
    network = two_port(turning(720, 9901))
    even_db = s21_error_db(network, np.linspace(1e9, 2e9, 100))
    assert build_table(network, max_points=100).thinning_error_db < 1.1 * even_db


@given(st.integers(3, 40), st.integers(2, 12), st.sampled_from([0, 1e-3, 0.1]))
def test_thinning_keeps_the_ends_and_never_understates_its_error(points, max_points, noise):
    network = two_port(0.5 + noise * np.random.default_rng(points).normal(size=points))
    table = build_table(network, max_points=max_points, max_error_db=100)
    assert table.frequencies_hz[[0, -1]].tolist() == [1e9, 2e9]
    assert len(np.unique(table.frequencies_hz)) == min(points, max_points)
    assert s21_error_db(network, table.frequencies_hz) <= table.thinning_error_db + 1e-9


@pytest.fixture
def table():
    return build_table(two_port(turning(20, 5), s12=0.3, s11=0.1j, s22=-0.15), FOUR_VALUES)


def test_the_loaders_files_are_plain_and_read_back_to_the_same_table(tmp_path, table):
    files = write_loader_files(table, tmp_path / "new", ["Dämpfer\n# GHz"])
    for path, option_line in ((files.s2p, b"# HZ S RI R 50"), (files.uncertainty, b"# Hz U")):
        assert re.fullmatch(
            rb"(![ -~]*\r\n)*" + option_line + rb"\r\n([-+0-9.E ]+\r\n){5}", path.read_bytes()
        )
    assert read_table(files.s2p, files.uncertainty).digest == table.digest
    assert np.array_equal(skrf.Network(files.s2p).s, table.s.transpose(2, 0, 1))


def test_the_digest_follows_the_content_and_not_its_spelling(tmp_path):
    texts = ["# GHz DB\n1.1 -20 180 -20 90 -20 90 -40 0", "# MHz RI\n1100 -.1 0 0 .1 0 .1 .01 0"]
    digests = []
    for text in [*texts, texts[1].replace(".01", ".010001"), texts[1].replace("1100", "1101")]:
        (tmp_path / "a.s2p").write_text(text, encoding="ascii")
        digests.append(read_table(tmp_path / "a.s2p").digest)
    assert digests[0] == digests[1]
    assert len(set(digests)) == 3
    assert build_table(two_port()).digest != build_table(two_port(), FOUR_VALUES).digest


def test_a_stored_table_comes_back_exactly_and_damage_is_noticed(table):
    data = table.to_bytes()
    assert SensorTable.from_bytes(data).to_bytes() == data
    for damaged in (data[:-5], data.replace(b"-0.15", b"-0.25"), b"[]"):
        with pytest.raises(InputError, match="stored sensor table"):
            SensorTable.from_bytes(damaged)


def incident_w(s, sensor, source):
    """Solves the wave equations b = S a, a = source wave + Γ b, for a source of 1 W."""
    return np.abs(np.linalg.solve(np.eye(2) - s * [source, sensor], s[:, 0])[1]) ** 2


@given(st.complex_numbers(max_magnitude=0.5), st.complex_numbers(max_magnitude=0.5))
def test_the_correction_undoes_the_wave_equations(sensor, source):
    table = build_table(two_port(0.6j, s12=0.5, s11=0.2j, s22=-0.3))
    correction = correction_at(table, 1e9, Reflection(sensor), Reflection(source))
    assert correction.apply(incident_w(table.s[..., 0], sensor, source)) == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize("known", [True, False])
def test_the_uncertainty_agrees_with_a_monte_carlo_run(known):
    table = build_table(two_port(0.7, s11=0.05j, s22=-0.1), FOUR_VALUES)
    random, errors_db = np.random.default_rng(5), []
    stated = (
        [Reflection(0.1j, 0.02), Reflection(-0.2, 0.03)] if known else map(Reflection.unknown, (0.1, 0.2))
    )
    correction = correction_at(table, 1e9, *stated)
    for _ in range(2000):
        noise = (random.normal(size=4) + 1j * random.normal(size=4)) / 2
        s = table.s[..., 0] * 10 ** (random.normal(size=(2, 2)) * [[0, 0.03], [0.02, 0]] / 40)
        s += np.diag(noise[:2] * [0.001, 0.004])
        ring = np.exp(2j * np.pi * random.random(2)) * [0.1, 0.2]
        actual = [0.1j, -0.2] + noise[2:] * [0.02, 0.03] if known else ring
        errors_db.append(to_dbm(correction.apply(incident_w(s, *actual))) - 30)
    assert correction.uncertainty_db == pytest.approx(2 * np.std(errors_db), rel=0.05)


def test_half_way_through_a_15_degree_step_the_chord_costs_0_075_db():
    correction = correction_at(build_table(two_port(turning(15, 2))), 1.5e9)
    assert correction.budget_db["interpolation"] == pytest.approx(0.075, abs=5e-4)
    assert correction.correction_db == pytest.approx(10.006 + 0.075, abs=1e-3)


@pytest.mark.parametrize("frequency_hz", [0.99e9, 2.01e9, np.nan])
def test_the_host_does_not_extrapolate(table, frequency_hz):
    with pytest.raises(Refused, match="outside the sensor's table"):
        correction_at(table, frequency_hz)


def test_a_negative_reading_has_no_level():
    assert to_dbm(1e-3) == 0
    assert np.isnan(to_dbm(-1e-9))
