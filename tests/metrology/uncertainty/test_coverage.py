"""Calibrations on the virtual bench's physics, with its kit errors, noise, connectors and relays."""

import numpy as np
import pytest

from hal.clock import Clock
from hal.interfaces import Item
from hal.virtual.physics.profile import Profile
from hal.virtual.physics.world import World
from metrology.calibration import Method, plan_calibration, solve_fundamental, solve_transfer
from metrology.kits import parse_kit
from metrology.network import RawSweep, Receivers
from metrology.uncertainty import Assumptions, UncertaintyModel
from tests.metrology.bench import ANALYZERS, LIMITS

WIDE_HZ, RECIPE_HZ = np.linspace(1e7, 4e9, 201), np.linspace(1.5e9, 2.5e9, 61)
# The virtual bench's own connectors. The defaults are more cautious.
BENCH = Assumptions(connector_repeatability=5e-5, connector_repeatability_per_ghz=0)


def coverage(seed, receivers, method, assumptions, part=...):
    """The share of a filter's magnitudes that lie within their interval, for each set of assumptions."""
    world = World(seed, Profile(drift=0), Clock(), None, 1 if receivers == "one-path" else 1 + seed % 2, 0)

    def sweeps(item, name, frequencies_hz, states=(0,)):
        world.connect((item, name))
        found = []
        for state in states:
            world.switch(state)
            (a1, b1), (a2, b2) = world.measure(frequencies_hz, 1e4, -10, 0)
            ratios = np.stack([b1, b2 * (receivers != "one-path")], axis=1)
            found.append(RawSweep(frequencies_hz, ratios, np.array([a1[1] / b1[1], a2[0] / b2[0]])))
        return found

    kit = parse_kit(world.kit.toml(sliding_match=False), "kit", None)
    measured = {
        step.id: sweeps(
            Item.THROUGH if step.id == "through" else Item.STANDARD, step.id, WIDE_HZ, step.states
        )
        for step in plan_calibration(kit, method, receivers, WIDE_HZ, autokal=True)
    }
    (check,) = sweeps(Item.CHECK_DEVICE, "", WIDE_HZ)
    port = 1 if receivers == "one-path" else 1 + seed % 2
    fundamental = solve_fundamental(
        kit, method, receivers, measured, LIMITS, switch_port=port, check_device=check
    )
    assert fundamental.accepted, fundamental.message
    world.switch(1)
    states = sweeps(Item.THROUGH, "", RECIPE_HZ, (0, 1, 2))
    transfer = solve_transfer(
        fundamental, states, LIMITS, check_device=sweeps(Item.CHECK_DEVICE, "", RECIPE_HZ)[0]
    )
    assert transfer.accepted, transfer.message
    (raw,) = sweeps(Item.DUT, "A", RECIPE_HZ)
    if receivers == "one-path":
        raw.ratios[::-1, 1] = sweeps(Item.DUT_REVERSED, "A", RECIPE_HZ)[0].ratios[:, 0]
    s = transfer.terms.correct(raw)
    error = np.abs(np.abs(s) - np.abs(world.dut("A", RECIPE_HZ)))
    return [
        np.mean((error <= UncertaintyModel(fundamental, transfer, each).budget(raw, s).expanded)[part])
        for each in assumptions
    ]


@pytest.mark.parametrize(("receivers", "method"), ANALYZERS)
def test_the_intervals_cover_the_truth_93_to_99_percent_of_the_time(receivers, method):
    shares = [coverage(seed, Receivers(receivers), Method(method), [BENCH]) for seed in range(25)]
    assert 0.93 < np.mean(shares) < 0.99


def test_the_stop_bands_transmission_is_covered_although_the_switch_terms_add_noise():
    stop_bands = (1, 0, np.abs(RECIPE_HZ - 2e9) > 0.42e9)
    shares = [coverage(seed, Receivers.FOUR, Method.TOM, [BENCH], stop_bands) for seed in range(25)]
    assert np.mean(shares) > 0.93
