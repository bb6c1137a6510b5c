"""The algebra of TRL, multiline TRL and TRM.

A port's error box maps a reflection Γ to the reading (d + k Γ) / (1 + c k Γ). Lines or a match give d and c,
here called the port's shape (2, points). The through and the reflect then give each port's k.
"""

import itertools

import numpy as np

from metrology.calibration.terms import from_error_boxes
from metrology.matrices import flip, inverse, multiply, power, reflections, s_to_t, transmissions
from metrology.network import ComplexArray


def shapes_from_lines(through: ComplexArray, *lines: ComplexArray) -> ComplexArray:
    """Both ports' shapes (2, 2, points), from the through and any number of lines."""
    return np.array([_shape(through, *lines), _shape(flip(through), *map(flip, lines))])


def _shape(*sweeps: ComplexArray) -> ComplexArray:
    """For two lines, Mi Mj^-1 - Mj Mi^-1 = 2 sinh(γ Δl) X diag(-1, 1) X^-1, where X is port 1's error box.

    Every pair gives the same matrix times its own sinh. Weighting each with the conjugate of that sinh adds
    them in phase, and a pair near 0 or 180 degrees fades out. No length enters.
    """
    t = [s_to_t(sweep) for sweep in sweeps]
    inverses = [inverse(matrix) for matrix in t]
    pairs = []
    for i, j in itertools.combinations(range(len(t)), 2):
        d = multiply(t[j], inverses[i]) - multiply(t[i], inverses[j])
        pairs.append(((d[0, 0] - d[1, 1]) * 0.5, d[0, 1], d[1, 0]))
    diagonal, upper, lower = pairs[0]
    if len(pairs) > 1:
        stacked = np.array(pairs)
        strength = power(stacked[:, 0] ** 2 + stacked[:, 1] * stacked[:, 2])
        best = np.take_along_axis(stacked, strength.argmax(axis=0)[None, None], axis=0)[0]
        weights = 2 * stacked[:, 0] * best[0] + stacked[:, 1] * best[2] + stacked[:, 2] * best[1]
        diagonal, upper, lower = (weights.conj()[:, None] * stacked).sum(axis=0)
    eigenvalue = np.sqrt(diagonal**2 + upper * lower)
    # The other root would turn each source match into its reciprocal. Test ports are passive, so the right
    # one makes the product of the two smaller than 1. That holds at any line phase and for any loss.
    evidence = (lower * sweeps[0][0, 0] - diagonal) * eigenvalue.conj()
    scale = 1 / (diagonal + np.where(evidence.real < 0, eigenvalue, -eigenvalue))
    return np.array([-upper * scale, lower * scale])


def shapes_from_match(through: ComplexArray, match: ComplexArray) -> ComplexArray:
    """A match reads d at its own port; seen across the through, the other port's match stands for Γ = ∞."""
    near = reflections(through)
    far = (match - near)[::-1]
    return np.stack([match, far / (near * far + through[0, 1] * through[1, 0])], axis=1)


def complete(shapes: ComplexArray, through: ComplexArray, reflect: ComplexArray) -> ComplexArray:
    """Terms for the centre of the through, up to the sign of all reflections."""
    d, c = shapes[:, 0], shapes[:, 1]
    # The through and the reflect, corrected for all but the trackings.
    incident, returned = 1 - c * reflections(through), -c[::-1] * transmissions(through)
    reflected = reflections(through) - d
    across = (transmissions(through) * incident[::-1] - reflected[::-1] * returned) / (
        incident[0] * incident[1] - returned[0] * returned[1]
    )
    seen = (reflect - d) / (1 - c * reflect)
    k = seen / np.sqrt(seen[0] * seen[1] / (across[0] * across[1]))
    unloaded = 1 - c * d
    return from_error_boxes(np.stack([d, -c * k, k * unloaded], axis=1), across * unloaded)
