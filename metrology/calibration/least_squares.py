"""Error terms from any set of known two-ports.

The waves at test port i are b = p m + q r and a = u m + t r, where m is the measured ratio and r is 1 at the
driving port and 0 at the other. B = S A (eq. 5 and 16 of the application note) is linear in p, q, u and t.
Four receivers share them between the directions: seven unknowns. Three have five in each direction.
"""

import numpy as np

from metrology.calibration.terms import from_error_boxes
from metrology.matrices import flip, in_blocks
from metrology.network import ComplexArray, RealArray, Receivers


def fit_terms(receivers: Receivers, ratios: ComplexArray, standards: ComplexArray) -> ComplexArray:
    """Least-squares terms (2, 6, points) from sweeps and standards of shape (standards, 2, 2, points)."""
    if receivers == Receivers.FOUR:
        return in_blocks(_seven_terms, ratios, standards)
    forward = in_blocks(_five_terms, ratios, standards)
    if receivers == Receivers.ONE_PATH:
        return np.array([forward, forward])
    return np.array([forward, in_blocks(_five_terms, flip(ratios), flip(standards))])


def independence(receivers: Receivers, standards: ComplexArray) -> RealArray:
    """How well the standards determine the terms: noise reaches the worst term divided by about this."""

    def smallest_pivot(s: ComplexArray, directions: int) -> ComplexArray:
        return _solve(s[:, :, :directions], s)[2].astype(complex)

    if receivers == Receivers.FOUR:
        return in_blocks(lambda s: smallest_pivot(s, 2), standards).real
    views = [standards] if receivers == Receivers.ONE_PATH else [standards, flip(standards)]
    pivots: RealArray = np.min(
        [in_blocks(lambda s: smallest_pivot(s, 1), view).real for view in views], axis=0
    )
    return pivots


def _seven_terms(ratios: ComplexArray, standards: ComplexArray) -> ComplexArray:
    (p, u1, u2, t2), q, _ = _solve(ratios, standards)
    scale, u = 1 / p[0, :, 0], -np.array([u1[0, 0, 0], u2[0, 0, 0]])
    directivity = -q * scale
    incident = u * directivity
    incident[0] += 1
    incident[1] -= t2[0, 0, 0]
    return from_error_boxes(
        np.stack([directivity, u * scale, incident * scale], axis=1), incident * scale[::-1]
    )


def _five_terms(ratios: ComplexArray, standards: ComplexArray) -> ComplexArray:
    (p, u1, u2), (q,), _ = _solve(ratios[:, :, :1], standards)
    (near, far), u1, u2 = 1 / p[0, :, 0], -u1[0, 0, 0], -u2[0, 0, 0]
    incident = 1 - u1 * q * near
    return np.array([-q * near, u1 * near, incident * near, u2 * far, incident * far, np.zeros_like(q)])


def _total(terms: ComplexArray, *, both_ports: bool) -> ComplexArray:
    """Sums over the equations, whose axes are standard, receiving port, driving port and frequency.

    Axis by axis, which is faster than one `sum` over these short axes.
    """
    total: ComplexArray = np.add.reduce(terms)
    total = total[:, 0] + total[:, 1] if total.shape[1] == 2 else total[:, 0]
    return (total[:1] + total[1:] if both_ports else total)[None, :, None]


def _solve(m: ComplexArray, s: ComplexArray) -> tuple[list[ComplexArray], ComplexArray, RealArray]:
    """Returns (p, -u1, -u2 and, with two directions, -t2), q, and the smallest pivot; t1 is 1.

    Modified Gram-Schmidt, so the condition number is not squared. Each port's own unknowns go first, because
    they appear in that port's equations only.
    """
    directions = m.shape[2]
    drives = np.eye(2)[:, :directions, None]
    columns = [m.astype(complex), s[:, :, :1] * m[:, :1], s[:, :, 1:] * m[:, 1:]]
    columns += [s[:, :, port : port + 1] * drives[port] for port in reversed(range(directions))]
    # The coefficient of q is 1, so taking the mean over the standards out of its equations removes it.
    means = np.array(
        [[column[:, port, port].mean(axis=0) for port in range(directions)] for column in columns]
    )
    for column, mean in zip(columns, means, strict=True):
        for port in range(directions):
            column[:, port, port] -= mean[port]

    count = len(columns) - 1
    shares: list[list[ComplexArray]] = []
    smallest = np.full(m.shape[-1], np.inf)
    # Fresh arrays of this size would cost more in page faults than the arithmetic does.
    conjugate, product = np.empty_like(columns[0]), np.empty_like(columns[0])
    for index, pivot in enumerate(columns[:count]):
        np.conjugate(pivot, out=conjugate)
        norm, *overlaps = (
            _total(np.multiply(conjugate, column, out=product), both_ports=index > 0)
            for column in columns[index:]
        )
        smallest = np.minimum(smallest, norm.real.min(axis=(0, 1, 2)))
        scale = 1 / norm.real
        shares.append([overlap * scale for overlap in overlaps])
        if index < count - 1:
            for later, share in zip(columns[index + 1 :], shares[-1], strict=True):
                later -= np.multiply(share, pivot, out=product)

    unknowns: list[ComplexArray] = []
    for *others, target in reversed(shares):
        for share, unknown in zip(others, unknowns, strict=True):
            target = target - share * unknown
        unknowns.insert(0, target)
    q = means[count]
    for mean, unknown in zip(means, unknowns, strict=False):
        q = q - mean * unknown[0, :directions, 0]
    return unknowns, q, np.sqrt(smallest)
