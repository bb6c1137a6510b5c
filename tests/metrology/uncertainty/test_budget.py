import numpy as np
import pytest

from benchmarks.reference_values import compare
from hal.virtual.physics.two_ports import cascade, two_port
from metrology.calibration import Solution, plan_calibration, solve_transfer
from metrology.calibration.solution import Method
from metrology.uncertainty import Assumptions, UncertaintyModel
from tests.metrology.bench import EVERY_METHOD, LIMITS, LINES, REFLECTIONS, Bench, make_kit

TRIALS = 1000
SIZE = 2e-4


def by_name(budget):
    return {contribution.name: contribution for contribution in budget.contributions}


class Trials(Bench):
    """One source of error at a time. Each point of a very narrow sweep is an independent trial."""

    def __init__(self, source, receivers, unit_port):
        stated = f"\nuncertainty = {SIZE}\n"
        kit = make_kit((REFLECTIONS + LINES).replace("]\n", "]" + stated))
        super().__init__(1, receivers, noise=SIZE * (source == "noise"), unit_port=unit_port, kit=kit)
        self.f = np.linspace(1.3e9, 1.3001e9, TRIALS)
        self.source = source

    def contact(self, source):
        echo, loss = SIZE * (self.source == source) * self.gauss(2, TRIALS)
        return two_port(echo, 1 + loss, 1 + loss, echo)

    def connected(self, device):
        return cascade(self.contact("connector"), device, self.contact("connector"))

    def true_standard(self, id):
        s, size = self.standard(id), SIZE * (self.source == "kit")
        if id == "through":
            return self.contact("connector")
        if id.startswith("line"):
            step = size * self.random.normal(size=TRIALS)
            s = cascade(
                two_port(step, 1 + step, 1 - step, -step), s, two_port(-step, 1 - step, 1 + step, step)
            )
        else:
            first, second = size * self.gauss(2, TRIALS)
            s = s + two_port(first, 0, 0, second if id == "reflect" else first)
        return self.connected(s)

    def run(self, method, autokal):
        state, relay, sweeps = 0, self.contact("switch"), {}
        for step in plan_calibration(self.kit, Method(method), self.receivers, self.f, autokal=autokal):
            device, sweeps[step.id] = self.true_standard(step.id), []
            for wanted in step.states:
                state, relay = wanted, relay if wanted == state else self.contact("switch")
                sweeps[step.id].append(self.sweep(device, state, relay))
        first = final = self.fundamental(method, sweeps) if autokal else self.manual(method, sweeps)
        if autokal:
            through = self.true_standard("through")
            final = solve_transfer(
                first,
                [self.sweep(through, k, self.contact("switch")) for k in range(3)],
                LIMITS.model_copy(update={"residual": 0.01}),
            )
        return first, final, self.measure(self.connected(self.dut()), self.contact("switch"))


@pytest.mark.parametrize(("receivers", "method"), EVERY_METHOD)
@pytest.mark.parametrize(
    ("source", "autokal", "unit_port"),
    [
        ("kit", True, 1),
        ("noise", True, 1),
        ("noise", False, 1),
        ("connector", True, 2),
        ("connector", False, 1),
        ("switch", True, 1),
        ("switch", True, 2),
    ],
)
def test_each_contribution_agrees_with_monte_carlo(receivers, method, source, autokal, unit_port):
    bench = Trials(source, receivers, 1 if receivers == "one-path" else unit_port)
    first, final, raw = bench.run(method, autokal)
    s = final.terms.correct(raw)
    assumptions = Assumptions(connector_repeatability=SIZE, connector_repeatability_per_ghz=0)
    linear = by_name(UncertaintyModel(first, final, assumptions).budget(raw, s))[source].standard
    observed = np.sqrt(np.mean(np.abs(s - bench.dut()) ** 2, axis=-1) / 2)
    predicted = np.sqrt(np.mean(linear**2, axis=-1))
    assert predicted == pytest.approx(observed, rel=0.15, abs=SIZE / 10)


def test_what_was_measured_and_what_was_assumed_is_labelled():
    bench = Bench(noise=1e-4)
    raw = bench.measure(bench.dut())
    repeated = bench.sweeps("tom", autokal=True)
    single = {id: group[-3:] if id == "through" else group[:1] for id, group in repeated.items()}
    for sweeps, assumed in (
        (repeated, {"kit", "connector"}),
        (single, {"kit", "connector", "noise", "switch"}),
    ):
        fundamental = Solution.from_bytes(bench.fundamental("tom", sweeps).to_bytes())
        budget = UncertaintyModel(fundamental, bench.transfer(fundamental), Assumptions()).budget(
            raw, bench.dut()
        )
        assert {name for name, part in by_name(budget).items() if part.assumed} == assumed
        assert budget.expanded == pytest.approx(
            2 * np.sqrt(sum(part.standard**2 for part in budget.contributions))
        )


def test_a_recipe_on_its_own_grid_and_bandwidth_is_covered():
    bench = Bench(2, points=401, noise=2e-5)
    fundamental = bench.fundamental("tom")
    bench.f, bench.noise = np.linspace(1e9, 3e9, 1001), 1e-4
    transfer, raw = bench.transfer(fundamental), bench.measure(bench.dut())
    s = transfer.terms.correct(raw)
    noise = by_name(UncertaintyModel(fundamental, transfer, Assumptions(), noise_scale=5).budget(raw, s))[
        "noise"
    ]
    assert 0.93 < np.mean(np.abs(np.abs(s) - np.abs(bench.dut())) < 2 * noise.standard) < 0.98


def test_the_interval_spans_the_whole_drift_over_a_bracket():
    bench = Bench()
    manual, raw = bench.manual("tom"), bench.measure(bench.dut())
    model, s = UncertaintyModel(manual, manual, Assumptions()), bench.dut()
    assert not by_name(model.budget(raw, s))["drift"].standard.any()
    closed = model.budget(raw, s, closing_s=s + 0.3)
    assert ((closed.expanded > 0.3) & (closed.expanded < 0.36)).all()
    assert np.array_equal(closed.with_drift(s, s).expanded, model.budget(raw, s).expanded)


def test_an_enhanced_response_carries_the_load_match_that_it_leaves_in():
    bench = Bench(3, "one-path")
    manual, device = bench.manual("tosm"), two_port(0.2, 0.9, 0.9, 0.2) * np.ones(61)
    raw = bench.sweep(device)
    s = manual.terms.correct(raw)
    budget = UncertaintyModel(manual, manual, Assumptions()).budget(raw, s)
    assert by_name(budget)["load match"].assumed
    assert np.mean(np.abs(s - device)[:, 0] < budget.expanded[:, 0]) > 0.9
    assert not budget.expanded[:, 1].any()


def test_real_results_agree_with_the_reference_values_of_rohde_and_schwarz(shared):
    for comparison in compare(shared / "cases" / "real-coax-tosm"):
        assert comparison.points > 50
        assert comparison.within_both == 1
        assert comparison.within_ours > 0.9
        assert 0.3 < comparison.our_interval / comparison.their_interval < 3
