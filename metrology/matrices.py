"""Algebra on 2x2 matrices of shape (2, 2, points), written out: batched LAPACK calls are far slower."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from metrology.network import ComplexArray, RealArray

# A solver's intermediate arrays fit the processor's cache at this many points.
BLOCK_POINTS = 2048


def power(values: ComplexArray) -> RealArray:
    return values.real**2 + values.imag**2


def everywhere(conditions: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """At which frequencies every one of the conditions holds."""
    return np.asarray(conditions.reshape(-1, conditions.shape[-1]).all(axis=0))


def multiply(a: ComplexArray, b: ComplexArray) -> ComplexArray:
    product: ComplexArray = a[:, :1] * b[0] + a[:, 1:] * b[1]
    return product


def inverse(a: ComplexArray) -> ComplexArray:
    scale = 1 / (a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0])
    adjugate: ComplexArray = np.array([[a[1, 1], -a[0, 1]], [-a[1, 0], a[0, 0]]])
    adjugate *= scale
    return adjugate


def flip(s: ComplexArray) -> ComplexArray:
    """The same two-ports with their ports exchanged."""
    return s[..., ::-1, ::-1, :]


def reflections(s: ComplexArray) -> ComplexArray:
    """S11 and S22: the reflection in each direction."""
    return s.reshape(4, -1)[::3]


def transmissions(s: ComplexArray) -> ComplexArray:
    """S21 and S12: the transmission in each direction."""
    return s.reshape(4, -1)[2:0:-1]


def two_port(reflection: ComplexArray, transmission: ComplexArray | complex = 0) -> ComplexArray:
    """The inverse of `reflections` and `transmissions`."""
    s = np.empty((4, reflection.shape[-1]), complex)
    s[::3], s[2:0:-1] = reflection, transmission
    return s.reshape(2, 2, -1)


def s_to_t(s: ComplexArray) -> ComplexArray:
    """The transmission matrix: (b1, a1) = T (a2, b2)."""
    (s11, s12), (s21, s22) = s
    t: ComplexArray = np.array([[s12 * s21 - s11 * s22, s11], [-s22, np.ones_like(s11)]])
    t *= 1 / s21
    return t


def t_to_s(t: ComplexArray) -> ComplexArray:
    (t11, t12), (t21, t22) = t
    s: ComplexArray = np.array([[t12, t11 * t22 - t12 * t21], [np.ones_like(t11), -t21]])
    s *= 1 / t22
    return s


def in_blocks(function: Callable[..., ComplexArray], *arrays: ComplexArray) -> ComplexArray:
    """Applies a function that treats each frequency alone, one block of frequencies at a time."""
    points = arrays[0].shape[-1]
    if points <= BLOCK_POINTS:
        return function(*arrays)
    blocks = [slice(start, start + BLOCK_POINTS) for start in range(0, points, BLOCK_POINTS)]
    first = function(*(array[..., blocks[0]] for array in arrays))
    result = np.empty((*first.shape[:-1], points), complex)
    result[..., blocks[0]] = first
    for block in blocks[1:]:
        result[..., block] = function(*(array[..., block] for array in arrays))
    return result
