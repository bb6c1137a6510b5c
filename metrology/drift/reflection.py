"""The drift that a through does not show: that of a strong reflection."""

import numpy as np

from metrology.calibration.terms import DIRECTIVITY, REFLECTION_TRACKING, SOURCE_MATCH, ErrorTerms
from metrology.matrices import power

_FULL_REFLECTIONS = np.exp(2j * np.pi * np.arange(12) / 12)[:, None, None]
# Error terms are smooth, so this many frequencies find the worst of them.
_POINTS = 100
# Noise is not smooth, so the mean of this many neighbours keeps most of it out.
_NEIGHBOURS = 9


def reflection_change(old: ErrorTerms, new: ErrorTerms) -> float:
    """The largest error of a full reflection, of any phase on either port, if `old` corrects where `new` is true."""
    count = len(old.frequencies_hz)
    points = np.linspace(0, count - 1, min(count, _POINTS)).astype(int)
    then, now = (terms.values[..., points].swapaxes(0, 1) for terms in (old, new))
    returned = now[REFLECTION_TRACKING] * _FULL_REFLECTIONS / (1 - now[SOURCE_MATCH] * _FULL_REFLECTIONS)
    wave = (now[DIRECTIVITY] + returned - then[DIRECTIVITY]) / then[REFLECTION_TRACKING]
    errors = power(wave / (1 + then[SOURCE_MATCH] * wave) - _FULL_REFLECTIONS).max(axis=0) ** 0.5
    width = max(_NEIGHBOURS * len(points) // _POINTS, 1)
    return float(np.lib.stride_tricks.sliding_window_view(errors, width, axis=1).mean(axis=2).max())
