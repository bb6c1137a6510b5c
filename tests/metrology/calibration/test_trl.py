import tomllib
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skrf import calibration as peer

from hal.virtual.physics.two_ports import delay, line, terminations
from metrology.calibration import Method, plan_calibration
from metrology.calibration.segments import LineSet, suggest_lengths_m
from metrology.files.touchstone import read_touchstone
from metrology.job import run_job
from metrology.network import SPEED_OF_LIGHT_M_PER_S as C0
from metrology.network import Receivers
from tests.metrology.bench import LINES, REFLECTIONS, Bench, make_kit, network, worst

REFLECT = '[reflect]\nkind = "short"\n'


def lines(*lengths_mm):
    return "".join(f"[[lines]]\nelectrical_length_mm = {mm}\n" for mm in lengths_mm)


def test_borders_follow_the_manual_with_a_through_that_has_length():
    segments = LineSet({"short": 0.008, "long": 0.105, "middle": 0.025}, 0.005).segments(with_match=True)
    assert [segment.standard for segment in segments] == ["match", "long", "middle", "short"]
    assert [segment.start_hz for segment in segments[1:]] == pytest.approx(
        [
            C0 / (18 * 0.105),
            np.sqrt(4 * C0 / (9 * 0.1) * C0 / (18 * 0.02)),
            np.sqrt(4 * C0 / (9 * 0.02) * C0 / (18 * 0.003)),
        ]
    )


def test_ranges_that_do_not_overlap_keep_the_geometric_border_and_get_a_warning():
    bench = Bench(points=80, kit=make_kit(REFLECT + lines(200, 10)))
    solution = bench.manual("trl")
    assert solution.segments[1].start_hz == pytest.approx(np.sqrt(4 * C0 / 1.8 * C0 / 0.18))
    assert "no line covers 50 MHz, 700 MHz to 1.65 GHz" in solution.warnings[0]


@pytest.mark.parametrize(
    ("start_hz", "stop_hz", "wanted"),
    [
        (1e7, 4e9, {"match", "line_1", "line_2", "line_3"}),
        (1e9, 4e9, {"line_3"}),
        (3e8, 2e9, {"line_1"}),
        (1e7, 6e8, {"match", "line_2"}),
        (1e6, 5e7, {"match"}),
    ],
)
def test_only_the_standards_that_the_band_needs_are_asked_for(start_hz, stop_hz, wanted):
    bench = Bench()
    bench.f = np.linspace(start_hz, stop_hz, 101)
    plan = plan_calibration(bench.kit, Method.TRL, Receivers.FOUR, bench.f, autokal=False)
    assert {step.id for step in plan} == wanted | {"reflect", "through"}
    solution = bench.manual("trl")
    assert (bench.error(solution) < 1e-10, solution.warnings) == (True, ())


@given(start_hz=st.floats(1e6, 1e10), span=st.floats(1.01, 511), through_m=st.floats(0, 0.05))
def test_suggested_lines_cover_their_band(start_hz, span, through_m):
    lengths_m = suggest_lengths_m(start_hz, start_hz * span, through_m)
    suggested = LineSet({str(n): length for n, length in enumerate(lengths_m)}, through_m)
    assert suggested.describe(False, start_hz, start_hz * span)[1] == []
    assert 8 ** (len(lengths_m) - 1) < span


@pytest.mark.parametrize(("plane", "phase_deg"), [("ends", -120), ("centre", -90)])
def test_a_through_with_length_puts_the_plane_where_the_result_says(plane, phase_deg):
    mm = C0 / 1e9 / 360 * 1e3
    tables = (
        f'{REFLECT}{lines(120 * mm)}[through]\nelectrical_length_mm = {30 * mm}\nreference_plane = "{plane}"'
    )
    bench = Bench(perfect=True, kit=make_kit(tables))
    bench.f = np.array([1e9])
    centre, long = -delay(bench.f, 30 / 360e9), line(bench.f, 120 / 360e9)
    solution = bench.manual("trl", reflect=terminations(centre, centre), line_1=long)
    assert solution.terms.correct(bench.sweep(long))[1, 0, 0] == pytest.approx(
        np.exp(1j * np.radians(phase_deg))
    )
    assert plane in solution.reference_plane


@pytest.mark.parametrize("method", ["trl", "multiline"])
def test_the_lines_supply_the_loss_of_a_through_with_length(method):
    bench = Bench(1, kit=make_kit(REFLECTIONS + LINES + "[through]\nelectrical_length_mm = 9"))
    assert bench.error(bench.manual(method, through=line(bench.f, 0.009 / C0, 0.09))) < 1e-10


@pytest.mark.parametrize("kind", ["open", "short"])
@pytest.mark.parametrize(("offset_mm", "stated_mm"), [(0, 0), (80, 80), (-30, -30), (40, 0), (0, 40)])
def test_the_reflects_root_stays_right_with_any_offset_even_a_wrong_one(kind, offset_mm, stated_mm):
    bench = Bench(2, kit=make_kit(f'[match]\n[reflect]\nkind = "{kind}"\noffset_mm = {stated_mm}\n{LINES}'))
    reflect = (1 if kind == "open" else -1) * delay(bench.f, 2e-3 * offset_mm / C0)
    solution = bench.manual("trl", reflect=terminations(reflect, reflect))
    assert bench.error(solution) < 1e-10
    assert any("offset_mm" in warning for warning in solution.warnings) == (offset_mm != stated_mm)


def test_a_reflect_halfway_between_open_and_short_is_rejected():
    solution = Bench().manual("trl", reflect=terminations(1j, 1j))
    assert (solution.reason, "offset_mm" in solution.message) == ("WRONG_STANDARD", True)


@pytest.mark.parametrize("loss_db", [0, 0.01, 6])
@pytest.mark.parametrize("stretch", [0.8, 1, 1.2])
def test_the_lines_root_needs_neither_loss_nor_an_exact_length(loss_db, stretch):
    bench = Bench(3, kit=make_kit(REFLECT + lines(100)))
    assert bench.error(bench.manual("trl", line_1=line(bench.f, 0.1 * stretch / C0, loss_db))) < 1e-8


def test_multiline_is_quieter_than_segments():
    bench = Bench(4, points=801, noise=3e-4, kit=make_kit(REFLECT + LINES))
    bench.f = np.linspace(1e8, 4e9, 801)
    sweeps = bench.sweeps("multiline")
    solutions = [bench.manual(method, sweeps) for method in ("multiline", "trl")]
    bench.noise = 0
    multiline, segmented = (
        np.std(s.terms.correct(bench.sweep(bench.dut())) - bench.dut()) for s in solutions
    )
    assert multiline < 0.9 * segmented


def test_one_line_agrees_with_scikit_rf_on_noisy_sweeps():
    bench = Bench(5, noise=1e-4, kit=make_kit(REFLECT + lines(30)))
    bench.f = np.linspace(1e9, 4e9, 21)
    sweeps, raw = {id: group[:1] for id, group in bench.sweeps("trl").items()}, bench.sweep(bench.dut())
    measured = [network(bench.f, sweeps[id][0].ratios) for id in ("through", "reflect", "line_1")]
    terms = [network(bench.f, term[None, None]) for term in raw.switch_terms]
    theirs = peer.TRL(measured, [None, -1, network(bench.f, bench.standard("line_1"))], switch_terms=terms)
    ours = bench.manual("trl", sweeps).terms.correct(raw)
    assert worst(ours, np.moveaxis(theirs.apply_cal(network(bench.f, raw.ratios)).s, 0, -1)) < 1e-3


@pytest.mark.parametrize(
    ("case", "dut", "top_hz"),
    [("real-fr4-trl", "step_line.s2p", 14e9), ("real-microstrip-trl-and-match", "dut_stepline.s2p", 50e9)],
)
def test_multiline_agrees_with_scikit_rfs_on_real_lines(shared, tmp_path, case, dut, top_hz):
    folder = shared / "cases" / case
    text = (folder / "job.toml").read_text(encoding="utf-8")
    manual = tomllib.loads(text)["manual"]
    for file in folder.glob("*.s?p"):
        (tmp_path / file.name).write_bytes(file.read_bytes())
    (tmp_path / "job.toml").write_text(text.replace('"trl"', '"multiline"'), encoding="utf-8")
    result = run_job(tmp_path / "job.toml", folder / dut)
    band = result.dut.frequencies_hz <= top_hz

    def load(name):
        read = read_touchstone(folder / name).network
        return network(read.frequencies_hz[band], read.s[..., band])

    ordered = manual["lines"][::-1]
    with warnings.catch_warnings(action="ignore"):
        theirs = peer.NISTMultilineTRL(
            [load(table["raw"]) for table in (manual["through"], manual["reflect"], *ordered)],
            Grefls=[-1 if manual["reflect"]["kind"] == "short" else 1],
            l=[0, *(table["electrical_length_mm"] / 1e3 for table in ordered)],
            switch_terms=[load(name) for name in manual.get("switch_terms", [])] or None,
        ).apply_cal(load(dut))
    difference = np.abs(result.final.terms.correct(result.dut)[..., band] - np.moveaxis(theirs.s, 0, -1)).max(
        (0, 1)
    )
    # The FR4 lines themselves contradict each other by 0.004.
    assert np.median(difference) < 3e-3
    assert difference.max() < 2e-2
