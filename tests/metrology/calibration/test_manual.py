import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skrf import calibration as peer

from hal.virtual.physics.two_ports import cascade, line, pad, series, terminations
from metrology.calibration import Method, plan_calibration
from metrology.calibration.terms import remove_switch_terms
from metrology.errors import InputError
from metrology.network import RawSweep, Receivers
from tests.metrology.bench import EVERY_METHOD, LINES, REFLECTIONS, Bench, make_kit, network, worst

SEEDS = st.integers(0, 2**32)
SLIDING = "[sliding_match]\npositions = 6\nmin_hz = 1.5e9\n"


def peer_error(bench, solution, kind, sweeps, names, **options):
    """How far our corrected device is from scikit-rf's, given the same noisy sweeps."""
    measured = [network(bench.f, sweeps[name][0].ratios) for name in names]
    for name, sweep in zip(names, measured, strict=True):
        if name != "through":
            sweep.s[:, 0, 1] = sweep.s[:, 1, 0] = 0
    ideals = [network(bench.f, bench.standard(name)) for name in names]
    raw = bench.measure(bench.dut())
    if raw.switch_terms is not None:
        options["switch_terms"] = [network(bench.f, term[None, None]) for term in raw.switch_terms]
    theirs = kind(measured=measured, ideals=ideals, **options).apply_cal(network(bench.f, raw.ratios))
    return worst(solution.terms.correct(raw), np.moveaxis(theirs.s, 0, -1))


@pytest.mark.parametrize(("receivers", "method"), EVERY_METHOD)
@settings(max_examples=8)
@given(seed=SEEDS, port_by_port=st.booleans())
def test_every_method_gives_the_device_back(receivers, method, seed, port_by_port):
    bench = Bench(
        seed, receivers, kit=make_kit(f"port_by_port = {str(port_by_port).lower()}{REFLECTIONS}{LINES}")
    )
    assert bench.error(bench.manual(method)) < 1e-10


@pytest.mark.parametrize(("receivers", "method"), EVERY_METHOD)
@pytest.mark.parametrize("points", [1, 2, 61, 4500])
def test_ideal_data_on_any_number_of_points_is_no_special_case(receivers, method, points):
    bench = Bench(0, receivers, points=points, perfect=True)
    assert bench.error(bench.manual(method)) < 1e-11


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("receivers", "method", "kind", "names", "tolerance"),
    [
        ("four", "tom", peer.EightTerm, ("open", "match", "through"), 5e-4),
        ("three", "tosm", peer.SOLT, ("short", "open", "match", "through"), 1e-11),
        ("four", "uosm", peer.UnknownThru, ("short", "open", "match", "through"), 1e-7),
    ],
)
def test_noisy_results_agree_with_scikit_rf(seed, receivers, method, kind, names, tolerance):
    bench = Bench(seed, receivers, points=21, noise=1e-4)
    sweeps = {id: group[:1] for id, group in bench.sweeps(method).items()}
    assert peer_error(bench, bench.manual(method, sweeps), kind, sweeps, names) < tolerance


@pytest.mark.parametrize(("receivers", "method"), [("four", "tom"), ("three", "tosm"), ("one-path", "tosm")])
def test_a_mismatched_lossy_through_counts_as_defined(receivers, method):
    kit = make_kit(REFLECTIONS + "[through]\ndelay_ps = 120\nloss_gohm_per_s = 30\noffset_z0_ohm = 60")
    bench = Bench(1, receivers, kit=kit)
    assert bench.error(bench.manual(method)) < 1e-10


def test_a_through_of_100_ps_reads_as_itself():
    bench = Bench(
        0, "three", perfect=True, kit=make_kit("[open]\n[short]\n[match]\n[through]\ndelay_ps = 100")
    )
    bench.f = np.array([1e9])
    s = bench.manual("tosm").terms.correct(bench.sweep(bench.standard("through")))
    assert s[1, 0, 0] == pytest.approx(0.80902 - 0.58779j, abs=1e-5)


@pytest.mark.parametrize("receivers", ["four", "three", "one-path"])
def test_an_isolation_sweep_removes_crosstalk(receivers):
    bench = Bench(2, receivers)
    bench.leak = 2e-3
    with_it, without = bench.manual("tosm", isolation=True), bench.manual("tosm")
    assert bench.error(with_it) < bench.error(without) / 8


@pytest.mark.parametrize("loss_db", [0.1, 10, 30])
@pytest.mark.parametrize(("delay_ps", "estimate_ps"), [(0, 0), (700, 0), (9000, 8700)])
def test_an_unknown_through_gets_the_right_sign_whatever_its_loss_and_delay(loss_db, delay_ps, estimate_ps):
    bench = Bench(3, noise=1e-6, kit=make_kit(f"{REFLECTIONS}[through]\ndelay_ps = {estimate_ps}"))
    through = cascade(series(8.0), pad(loss_db), line(bench.f, delay_ps * 1e-12))
    assert bench.error(bench.manual("uosm", through=through)) < 1e-3


def test_an_unknown_through_that_turns_too_fast_for_the_grid_is_rejected():
    bench = Bench(3)
    solution = bench.manual("uosm", through=line(bench.f, 3.3e-9))
    assert (solution.reason, "through's length" in solution.message) == ("WRONG_STANDARD", True)


@pytest.mark.parametrize(
    ("receivers", "method"), [pair for pair in EVERY_METHOD if pair[1] not in ("trl", "multiline")]
)
def test_a_sliding_match_stands_for_a_perfect_load(receivers, method):
    bench = Bench(4, receivers, kit=make_kit(REFLECTIONS + SLIDING))
    assert bench.error(bench.manual(method)) < 1e-6
    assert bench.error(bench.transfer(bench.fundamental(method))) < 1e-5


def test_a_sliding_match_that_was_not_moved_is_rejected():
    bench = Bench(4, noise=1e-4, kit=make_kit(REFLECTIONS + SLIDING))
    solution = bench.manual("tosm", **{f"sliding_match_{n}": "sliding_match_1" for n in range(2, 7)})
    assert not solution.accepted
    assert "sliding match" in solution.message


def test_switch_terms_are_removed_once_and_in_their_own_direction():
    raw = np.array([[0.255556, 0.490196], [0.555556, 0.475490]], complex)[..., None]
    s = remove_switch_terms(raw, np.array([[0.2], [-0.1]], complex))
    assert worst(s[..., 0], np.array([[0.2, 0.5], [0.5, 0.5]])) < 1e-6


def test_a_perfect_analyzer_has_twelve_finite_terms():
    bench = Bench(perfect=True)
    twelve = bench.manual("tom").terms.twelve_terms(np.zeros((2, 61), complex))
    assert worst(twelve, np.array([0, 0, 1, 0, 1, 0])[:, None]) < 1e-12


def test_twelve_terms_are_those_of_a_tosm_on_the_ratios_with_their_switch_terms():
    four, three = Bench(5), Bench(5, "three")
    twelve = four.manual("tom").terms.twelve_terms(four.sweep(pad(0)).switch_terms)
    assert worst(twelve, three.manual("tosm").terms.values) < 1e-12


def test_one_path_without_the_turned_sweep_is_an_enhanced_response():
    bench = Bench(6, "one-path")
    terms, amplifier = bench.manual("tosm").terms, bench.dut() * np.array([[1, 0], [5, 0]])[..., None]
    assert terms.is_enhanced_response(bench.sweep(amplifier))
    assert not terms.is_enhanced_response(bench.measure(bench.dut()))
    assert worst(terms.correct(bench.sweep(amplifier)), amplifier) < 1e-11


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("receivers", "method", "instead", "reason", "named"),
    [
        *((r, m, {"through": terminations(0.98, 0.98)}, "NO_THROUGH", "through") for r, m in EVERY_METHOD),
        *((r, m, {"match": "through"}, "WRONG_STANDARD", "match transmits") for r, m in EVERY_METHOD[:2]),
        ("one-path", "tosm", {"match": "through"}, "WRONG_STANDARD", "match transmits"),
        ("three", "tosm", {"short": "open"}, "ILL_CONDITIONED", "the open and the short"),
        ("four", "tom", {"open": "match"}, "ILL_CONDITIONED", "the open and the match"),
        ("three", "tosm", {"open": "match", "short": "match"}, "ILL_CONDITIONED", "read alike"),
        ("four", "tom", {"open": "match", "match": "open"}, "WRONG_STANDARD", "exchanged"),
        ("three", "tosm", {"open": "match", "match": "open"}, "WRONG_STANDARD", "exchanged"),
        ("one-path", "tosm", {"short": "match", "match": "short"}, "WRONG_STANDARD", "exchanged"),
        ("four", "tom", {"through": pad(1)}, "STANDARDS_INCONSISTENT", "through is not as defined"),
        ("four", "tosm", {"through": pad(1)}, "STANDARDS_INCONSISTENT", "through is not as defined"),
        (
            "four",
            "tom",
            {"through": line(np.linspace(5e7, 4e9, 41), 20e-12)},
            "STANDARDS_INCONSISTENT",
            "through is not as defined",
        ),
        ("four", "trl", {"line_2": "through"}, "WRONG_STANDARD", "line_2 measures"),
        ("four", "trl", {"line_2": "line_3", "line_3": "line_2"}, "WRONG_STANDARD", "measures"),
        ("four", "multiline", {"through": "line_3", "line_3": "through"}, "WRONG_STANDARD", "measures"),
        ("four", "multiline", {"reflect": "match"}, "WRONG_STANDARD", "does not reflect"),
        ("four", "trm", {"reflect": "match", "match": "reflect"}, "WRONG_STANDARD", ""),
    ],
)
def test_a_wrong_standard_is_rejected_by_name(seed, receivers, method, instead, reason, named):
    solution = Bench(seed, receivers, points=41, noise=1e-4).manual(method, **instead)
    assert (solution.reason, solution.terms) == (reason, None)
    assert named in solution.message
    assert all(np.isfinite(check.value) for check in solution.checks)


def test_a_pad_for_the_through_on_three_receivers_is_a_warning_and_stops_a_fundamental():
    bench = Bench(0, "three")
    assert "through is not as defined" in bench.manual("tosm", through=pad(3)).warnings[0]
    assert bench.fundamental("tosm", through=pad(3)).reason == "STANDARDS_INCONSISTENT"


@pytest.mark.parametrize(
    ("method", "exchanged"), [("tom", False), ("trl", False), ("trl", True), ("multiline", True)]
)
def test_switch_terms_that_are_forgotten_or_exchanged_are_noticed(method, exchanged):
    bench = Bench(7)
    sweeps = {
        id: [
            RawSweep(bench.f, sweep.ratios, sweep.switch_terms[::-1] if exchanged else None)
            for sweep in group
        ]
        for id, group in bench.sweeps(method).items()
    }
    solution = bench.manual(method, sweeps)
    assert solution.reason == "STANDARDS_INCONSISTENT" or exchanged
    assert "switch terms" in " ".join((solution.message, *solution.warnings))


@pytest.mark.parametrize(("receivers", "method"), EVERY_METHOD)
@pytest.mark.parametrize("value", [np.nan, np.inf, 9.91e37, 0, 1e-300])
def test_a_sweep_without_numbers_is_rejected_and_never_raises(receivers, method, value):
    bench = Bench(8, receivers, points=21)
    for id in bench.sweeps(method):
        sweeps = bench.sweeps(method, autokal=True)
        for sweep in sweeps[id] if value in (0, 1e-300) else sweeps[id][-1:]:
            sweep.ratios[:] = value
        solution = bench.fundamental(method, sweeps)
        assert solution.to_bytes()
        # A match may truly read zero; nothing else can.
        if id != "match" or value not in (0, 1e-300):
            assert not solution.accepted, id


@pytest.mark.parametrize("id", ["open", "short", "match", "through"])
def test_a_single_stray_point_is_found_where_no_equation_is_spare(id):
    bench = Bench(9, "three", points=401, noise=1e-4)
    sweeps = bench.sweeps("tosm")
    sweeps[id][0].ratios[1, 1, 200] += 0.02
    solution = bench.manual("tosm", sweeps)
    assert (solution.reason, id in solution.message, "2.025 GHz" in solution.message) == (
        "BAD_SWEEP",
        True,
        True,
    )


def test_the_step_at_an_analyzers_band_switch_is_no_stray_point():
    bench = Bench(9, "three", points=401, noise=1e-4)
    sweeps = bench.sweeps("tosm")
    for sweep in (sweep for group in sweeps.values() for sweep in group):
        sweep.ratios[..., 150:] *= 0.8j
    assert bench.manual("tosm", sweeps).accepted


def test_sweeps_on_different_grids_are_refused_by_name():
    bench = Bench()
    sweeps = bench.sweeps("tom")
    terms = bench.manual("tom", sweeps).terms
    sweeps["open"] = [RawSweep(bench.f + 1e5, sweeps["open"][0].ratios)]
    with pytest.raises(InputError, match=r"open has point 1 at 50\.1 MHz.*through has it at 50 MHz"):
        bench.manual("tom", sweeps)
    with pytest.raises(InputError, match="grids differ"):
        terms.correct(sweeps["open"][0])


@pytest.mark.parametrize(
    ("tables", "receivers", "method", "options", "message"),
    [
        (REFLECTIONS, "three", "tom", {}, "needs four receivers"),
        (REFLECTIONS, "four", "tom", {"isolation": True}, "only the method tosm"),
        (REFLECTIONS, "one-path", "tosm", {"switch_port": 2}, "put the unit on port 1"),
        (REFLECTIONS, "four", "trl", {}, "at least one line"),
        ("[open]\n[match]", "four", "tosm", {}, "needs the standard short"),
        ("max_hz = 3e9\n[open]\n[match]", "four", "tom", {}, "defined up to 3 GHz"),
        (
            "[open]\n[short]\ndelay_ps = 125\n[match]",
            "four",
            "tosm",
            {},
            "open and the short are defined alike at 2 GHz",
        ),
        (REFLECTIONS + LINES + "[through]\nelectrical_length_mm = 30", "four", "trl", {}, "line_3 .* longer"),
        (REFLECTIONS + LINES * 2, "four", "trl", {}, "up to 3 lines"),
        (REFLECTIONS + '[through]\nreference_plane = "centre"', "four", "tom", {}, "centre"),
    ],
)
def test_a_plan_that_cannot_work_is_refused_before_any_sweep(tables, receivers, method, options, message):
    with pytest.raises(InputError, match=message):
        plan_calibration(
            make_kit(tables),
            Method(method),
            Receivers(receivers),
            np.linspace(1e9, 4e9, 4),
            autokal=True,
            **options,
        )


def test_the_plan_goes_port_by_port_when_the_kit_says_so_and_ends_with_the_through():
    kit = make_kit("port_by_port = true" + REFLECTIONS)
    plan = plan_calibration(kit, Method.TOM, Receivers.FOUR, np.array([1e9]), autokal=True)
    assert [step.id for step in plan] == ["open_port1", "open_port2", "match_port1", "match_port2", "through"]
    assert plan[1].instruction == "Connect the open to port 2."
    assert [set(step.states) for step in plan] == [{0}] * 4 + [{0, 1, 2}]
