"""Methods whose reflection standards are fully known: TOM, TOSM and UOSM."""

from collections.abc import Mapping

import numpy as np

from metrology.calibration.least_squares import fit_terms
from metrology.calibration.terms import (
    DIRECTIVITY,
    ISOLATION,
    LOAD_MATCH,
    REFLECTION_TRACKING,
    SOURCE_MATCH,
    TRANSMISSION_TRACKING,
    from_error_boxes,
)
from metrology.matrices import in_blocks, reflections, transmissions, two_port
from metrology.network import ComplexArray, Receivers

# By standard: a reading is the raw reflection at both ports (2, points), a definition is (2, 2, points).
ByStandard = Mapping[str, ComplexArray]


def port_terms(readings: ByStandard, defined: ByStandard) -> ComplexArray:
    """Directivity, source match and reflection tracking of both ports (2, 3, points), from open, short, match."""
    names = ("open", "short", "match")
    return in_blocks(_port_terms, *(readings[n] for n in names), *(reflections(defined[n]) for n in names))


def _port_terms(*readings_then_definitions: ComplexArray) -> ComplexArray:
    """m = directivity + source match Γ m + k Γ, where k = tracking - directivity source match."""
    m1, m2, m3, g1, g2, g3 = readings_then_definitions
    product = g3 * m3
    a1, a2, b1, b2, c1, c2 = g1 * m1 - product, g2 * m2 - product, g1 - g3, g2 - g3, m1 - m3, m2 - m3
    scale = 1 / (a1 * b2 - a2 * b1)
    source_match, k = (c1 * b2 - c2 * b1) * scale, (a1 * c2 - a2 * c1) * scale
    directivity = m3 - source_match * product - k * g3
    return np.stack([directivity, source_match, k + directivity * source_match], axis=1)


def twelve_terms(
    ports: ComplexArray, through: ComplexArray, known: ComplexArray, isolation: ComplexArray
) -> ComplexArray:
    """TOSM: the waves at the driving port, carried across the known through, give the far port's terms."""
    values = np.empty((2, 6, through.shape[-1]), complex)
    b_near = (reflections(through) - ports[:, DIRECTIVITY]) / ports[:, REFLECTION_TRACKING]
    a_near = 1 + ports[:, SOURCE_MATCH] * b_near
    a_far = (b_near - reflections(known) * a_near) / transmissions(known)[::-1]
    scale = 1 / (transmissions(known) * a_near + reflections(known)[::-1] * a_far)
    values[:, :LOAD_MATCH] = ports
    values[:, LOAD_MATCH] = a_far * scale
    values[:, TRANSMISSION_TRACKING] = (transmissions(through) - isolation) * scale
    values[:, ISOLATION] = isolation
    return values


def seven_terms(
    readings: ByStandard, through: ComplexArray, defined: ByStandard, isolation: ComplexArray
) -> ComplexArray:
    """TOM, or TOSM on four receivers: least squares over all standards."""
    ratios = [
        two_port(reflections(through), transmissions(through) - isolation),
        *map(two_port, readings.values()),
    ]
    standards = [defined[name] for name in ("through", *readings)]
    values = fit_terms(Receivers.FOUR, np.array(ratios), np.array(standards))
    values[:, ISOLATION] = isolation
    return values


def unknown_through_terms(ports: ComplexArray, through: ComplexArray) -> ComplexArray:
    """UOSM, up to the sign of both transmission trackings: a reciprocal through gives their ratio."""
    product = ports[0, REFLECTION_TRACKING] * ports[1, REFLECTION_TRACKING]
    forward = np.sqrt(product * through[1, 0] / through[0, 1])
    return from_error_boxes(ports, np.array([forward, product / forward]))
