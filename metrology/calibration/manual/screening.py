"""Checks on the raw sweeps of the standards, which need no error terms and so can name the culprit."""

import itertools
from collections.abc import Mapping

import numpy as np

from metrology.calibration.checks import CheckLimits, Checklist, Reason
from metrology.calibration.measurements import Measurements, standard_of
from metrology.calibration.terms import REFLECTION_TRACKING, TRANSMISSION_TRACKING
from metrology.matrices import power, reflections, transmissions
from metrology.network import ComplexArray, RealArray, Receivers

_MAX_LEAK = 0.3
# A spike bends the trace this many times more than any point near it.
_SPIKE_CONTRAST = 8.0
_SPIKE_NEIGHBOURS = np.array([-6, -5, -4, -3, -2, 2, 3, 4, 5, 6])


def screen_standards(
    checklist: Checklist,
    limits: CheckLimits,
    measured: Measurements,
    readings: Mapping[str, ComplexArray],
    through_power: RealArray | None,
) -> None:
    """`through_power` is the through's defined |S21 S12|, or None if its loss is unknown."""
    ports = slice(1 if measured.receivers == Receivers.ONE_PATH else 2)
    through = measured.first("through")
    carried = power(transmissions(through)[ports])
    gaps = {
        pair: power((readings[pair[0]] - readings[pair[1]])[ports])
        for pair in itertools.combinations(readings, 2)
    }
    # How far a full reflection moves a port's reading; the through stands in for a match.
    swings = [power((reading - reflections(through))[ports]) for reading in readings.values()]
    swing = np.max([*swings, *gaps.values()], axis=0)

    # Over both directions the receivers' gains cancel. One path cannot cancel them, and an unknown through
    # may be a pad, so those get 20 dB more room.
    share = np.sqrt((carried / swing).prod(axis=0) ** (1 / len(carried)))
    limit = limits.through
    if through_power is None or len(carried) == 1:
        limit /= 10
    else:
        share /= np.sqrt(through_power)
    checklist.at_least("through", share, limit, Reason.NO_THROUGH, "the through does not transmit")

    terminations = [id for id in measured.ids if standard_of(id) in {*readings, "sliding_match", "isolation"}]
    leaks = {
        id: (power(transmissions(measured.first(id))[ports]) / carried).max(axis=0) for id in terminations
    }
    culprit = max(leaks, key=lambda id: np.count_nonzero(leaks[id] > _MAX_LEAK**2))
    fault = f"the {culprit} transmits, so a through or a line is in its place"
    everywhere = np.ones(through.shape[-1], bool)
    checklist.at_most(
        "leak", np.sqrt(leaks[culprit]), _MAX_LEAK, Reason.WRONG_STANDARD, fault, median=everywhere
    )

    if gaps:
        # The through's transmission gives the scale even when all reflection standards are one and the same.
        scale = np.maximum(swing, carried.prod(axis=0) ** (1 / len(carried)) * 1e-2)
        apart = {pair: np.nan_to_num(np.sqrt(gap / scale)) for pair, gap in gaps.items()}
        pair = min(apart, key=lambda pair: apart[pair].min())
        port = int(apart[pair].min(axis=1).argmin())
        fault = f"the {pair[0]} and the {pair[1]} read alike at port {port + 1}, so they cannot determine the terms"
        checklist.at_least(
            "separation", apart[pair][port], limits.independence, Reason.ILL_CONDITIONED, fault
        )


def screen_spikes(
    checklist: Checklist, limits: CheckLimits, measured: Measurements, values: ComplexArray
) -> None:
    """Finds a single bad point, which a method without spare equations would turn into wrong terms."""
    points = len(measured.frequencies_hz)
    if points < len(_SPIKE_NEIGHBOURS):
        return
    tracking = np.abs(values[:, [REFLECTION_TRACKING, TRANSMISSION_TRACKING]])
    figure, culprit = np.zeros(points), ""
    for id, ratios in measured.every_sweep():
        ports = (1,) if id.endswith("port2") else (0,) if id.endswith("port1") else (0, 1)
        for port in ports[: 1 if measured.receivers == Receivers.ONE_PATH else 2]:
            traces = [ratios[port, port], ratios[1 - port, port]]
            for kind, trace in enumerate(traces if id.startswith(("through", "line")) else traces[:1]):
                for point, height in _spikes(trace, tracking[port, kind], limits.spike / 2):
                    culprit = id if height > figure.max() else culprit
                    figure[point] = max(figure[point], height)
    checklist.at_most(
        "spike", figure, limits.spike, Reason.BAD_SWEEP, f"the sweep of the {culprit} has a stray point"
    )


def _spikes(trace: ComplexArray, tracking: RealArray, least: float) -> list[tuple[int, float]]:
    """Points that leave the line between their neighbours, with their height as a corrected value."""
    turn = np.exp(1j * np.angle((trace[:-1].conj() * trace[1:]).sum()))
    before, after = trace[:-2] * turn, trace[2:] * turn.conjugate()
    bend = power(trace[1:-1] - (before + after) * 0.5)
    # The bad point spoils the terms at its own frequency, so the scale comes from beside it.
    scale = np.minimum(tracking[:-2], tracking[2:])
    found = np.flatnonzero(bend > (least * scale) ** 2)
    if not len(found):
        return []
    near = found[:, None] + _SPIKE_NEIGHBOURS
    usual = np.where((near >= 0) & (near < len(bend)), bend[near.clip(0, len(bend) - 1)], 0).max(axis=1)
    # At an analyzer's band switch the trace steps and stays. After a spike it comes back.
    returns = power(after[found] - before[found]) < 2 * bend[found]
    found = found[returns & (bend[found] > _SPIKE_CONTRAST**2 * usual)]
    return [(int(index) + 1, float(np.sqrt(bend[index]) / scale[index])) for index in found]
