"""Two-ports as S-matrices of shape (2, 2, points), where one point stands for all frequencies."""

from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from metrology.network import SYSTEM_IMPEDANCE_OHM, ComplexArray, RealArray


def two_port(s11: ArrayLike, s21: ArrayLike, s12: ArrayLike, s22: ArrayLike) -> ComplexArray:
    s = np.empty((2, 2, np.broadcast(s11, s21, s12, s22).size), complex)
    s[0, 0], s[1, 0], s[0, 1], s[1, 1] = s11, s21, s12, s22
    return s


def cascade(*networks: ComplexArray) -> ComplexArray:
    return reduce(_join, networks)


def _join(left: ComplexArray, right: ComplexArray) -> ComplexArray:
    bounces = 1 / (1 - left[1, 1] * right[0, 0])
    forward, backward = left[1, 0] * bounces, right[0, 1] * bounces
    return two_port(
        left[0, 0] + left[0, 1] * right[0, 0] * forward,
        right[1, 0] * forward,
        left[0, 1] * backward,
        right[1, 1] + right[1, 0] * left[1, 1] * backward,
    )


def flipped(network: ComplexArray) -> ComplexArray:
    return network[::-1, ::-1]


def series(impedance_ohm: ArrayLike) -> ComplexArray:
    z = np.divide(impedance_ohm, SYSTEM_IMPEDANCE_OHM)
    passed = 2 / (2 + z)
    return two_port(1 - passed, passed, passed, 1 - passed)


def shunt(admittance_s: ArrayLike) -> ComplexArray:
    y = np.multiply(admittance_s, SYSTEM_IMPEDANCE_OHM)
    passed = 2 / (2 + y)
    return two_port(passed - 1, passed, passed, passed - 1)


def delay(frequencies_hz: RealArray, delay_s: float) -> ComplexArray:
    return np.asarray(np.exp(-2j * np.pi * delay_s * frequencies_hz))


def line(frequencies_hz: RealArray, delay_s: float, loss_db_at_1_ghz: float = 0.0) -> ComplexArray:
    passed = delay(frequencies_hz, delay_s) * 10 ** (-loss_db_at_1_ghz * np.sqrt(frequencies_hz / 1e9) / 20)
    return two_port(0, passed, passed, 0)


def pad(loss_db: float) -> ComplexArray:
    return two_port(0, 10 ** (-loss_db / 20), 10 ** (-loss_db / 20), 0)


def terminations(port1: ArrayLike, port2: ArrayLike) -> ComplexArray:
    return two_port(port1, 0, 0, port2)
