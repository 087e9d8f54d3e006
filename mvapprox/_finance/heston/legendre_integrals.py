"""Exact integrals of Legendre polynomials P_n against exponentials that decay or oscillate.

Both come from one formula (DLMF 10.54.2): over [-1, 1], the mean of P_n(y) exp(ihy) is i^n j_n(h),
where j_n is the spherical Bessel function. So the mean of P_n(y) exp(hy) is the modified one,
i_n(h).
"""

import math
from typing import NamedTuple

import numpy as np

from mvapprox._base.checks import Array, Complex

# exp(-45) is far below rounding. Cutting it to zero avoids denormal numbers, which are slow.
_LARGEST_DECAY_EXPONENT = 45.0
# Miller's method starts high enough for its arbitrary start to have shrunk by exp(-37) < 1e-16,
# and then a few orders higher, as the estimate of that is asymptotic. Each order costs one pass.
_LOG_MILLER_ACCURACY = 37
_SPARE_MILLER_ORDERS = 6
# More strikes at a time cost fewer calls, until their Bessel functions no longer fit in cache.
_STRIKES_PER_BLOCK = 128

_MODIFIED = 1.0  # the sign in the recurrence for i_n
_ORDINARY = -1.0  # and for j_n
_POWERS_OF_I = np.array([1, 1j, -1, -1j])


def _bessel(
    h: Array, cos: Array, sin: Array, sign: float, upward_from: float, orders: int
) -> Array:
    """The functions that `spherical_bessel` describes, in the shape (orders, *h.shape)."""
    from .bessel_loops import spherical_bessel

    # What is left of the arbitrary start at the order n is about exp(-(start² - n²) / h).
    start = int(math.sqrt(_LOG_MILLER_ACCURACY * upward_from + orders**2)) + _SPARE_MILLER_ORDERS

    out = np.empty((orders, h.size))
    scratch = np.empty((4, h.size))
    spherical_bessel(h.ravel(), cos.ravel(), sin.ravel(), sign, upward_from, start, out, scratch)
    return out.reshape(orders, *h.shape)


class DecayMoments(NamedTuple):
    decay: Array  # exp(-z), in the shape of z
    moments: Array  # (orders, *z.shape)


def decay_moments(z: Array, orders: int) -> DecayMoments:
    """exp(-z), and ∫ exp(-z (1 - y)) P_n(2y - 1) dy over [0, 1] for each n < orders, for z >= 0.

    The integral is exp(-z/2) i_n(z/2).
    """
    decay = np.exp(-np.minimum(z, _LARGEST_DECAY_EXPONENT))
    decay[z >= _LARGEST_DECAY_EXPONENT] = 0

    # cosh(z/2) and sinh(z/2), each times exp(-z/2).
    cosh = (1 + decay) / 2
    sinh = (1 - decay) / 2
    # Upwards, the recurrence amplifies rounding errors by about exp(n² / h): here at most exp(5).
    upward_from = orders * max(1.0, orders / 5)
    return DecayMoments(decay, _bessel(z / 2, cosh, sinh, _MODIFIED, upward_from, orders))


def filon(edges: Array, series: Complex, slopes: Array, k: Array) -> Array:
    """Re ∫ g(u) exp(-iuk) du for each k, exactly, however fast it oscillates (Filon's method).

    On a panel with the middle m and the width w, let u = m + wy/2. There g is given as
    Σ series[n] P_n(y) exp(i slope (u - m)), and so the panel contributes

        w exp(-imk) Σ series[n] i^n j_n(h),   h = (slope - k) w / 2.

    edges has the shape (panels + 1,), slopes (panels,) and k (strikes,). series has the shape
    (..., panels, orders), for any number of functions g, and the result (..., strikes).
    """
    orders = series.shape[-1]
    widths = (edges[1:] - edges[:-1])[:, None]
    middles = edges[:-1, None] + widths / 2

    terms = widths * series * _POWERS_OF_I[np.arange(orders) % 4]
    parts = np.stack([terms.real, terms.imag], axis=-2)  # (..., panels, 2, orders): j_n is real

    integrals = np.empty((*series.shape[:-2], len(k)))
    for first in range(0, len(k), _STRIKES_PER_BLOCK):
        block = slice(first, first + _STRIKES_PER_BLOCK)
        h = (slopes[:, None] - k[block]) * widths / 2  # (panels, strikes)
        # Upwards, j_n is stable while it oscillates, which is for |h| > n.
        j = _bessel(h, np.cos(h), np.sin(h), _ORDINARY, float(orders), orders)
        real, imag = np.moveaxis(parts @ j.swapaxes(0, 1), -2, 0)

        angles = middles * k[block]
        integrals[..., block] = (real * np.cos(angles) + imag * np.sin(angles)).sum(axis=-2)
    return integrals
