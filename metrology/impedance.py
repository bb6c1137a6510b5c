"""Changes a network's reference impedance."""

import math

import numpy as np

from metrology.errors import InputError
from metrology.network import Network


def renormalise(network: Network, z0_ohm: float) -> Network:
    """The same device, described with `z0_ohm` on every port.

    S' = K (S - R)(I - R S)^-1 K^-1, where R holds each port's reflection of the new impedance against the
    old one and K = (I - R²)^-1/2. Unlike the way through Z-parameters, this also holds for a through.
    """
    if not 0 < z0_ohm < math.inf:
        raise InputError(f"a reference impedance must be a positive number of ohms, not {z0_ohm}")
    if all(old == z0_ohm for old in network.z0_ohm):
        return network
    old = np.array(network.z0_ohm)
    r = (z0_ohm - old) / (z0_ohm + old)
    with np.errstate(all="ignore"):
        if network.ports == 1:
            s = (network.s - r[0]) / (1 - r[0] * network.s)
        else:
            (s11, s12), (s21, s22) = network.s
            loop1, loop2 = 1 - r[0] * s11, 1 - r[1] * s22
            across = np.sqrt(np.prod(1 - r**2))
            s = np.array(
                [
                    [(s11 - r[0]) * loop2 + r[1] * s12 * s21, across * s12],
                    [across * s21, (s22 - r[1]) * loop1 + r[0] * s12 * s21],
                ]
            ) / (loop1 * loop2 - r[0] * r[1] * s12 * s21)
    if len(unusable := np.flatnonzero(~np.isfinite(s).all(axis=(0, 1)))):
        frequency_hz = network.frequencies_hz[unusable[0]]
        raise InputError(
            f"at {frequency_hz:.12g} Hz the network has no finite S-parameters for {z0_ohm:g} ohm"
        )
    return Network(network.frequencies_hz, s, (float(z0_ohm),) * network.ports)
