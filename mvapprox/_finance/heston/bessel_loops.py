"""The compiled recurrence for spherical Bessel functions, for `legendre_integrals`."""

from mvapprox._base.checks import Array
from mvapprox._runtime.compiling import jit_in_place


@jit_in_place
def spherical_bessel(
    h: Array,
    cos: Array,
    sin: Array,
    sign: float,
    upward_from: float,
    start_order: int,
    out: Array,
    scratch: Array,
) -> None:
    """Set out[k, n] = f_k(h[n]), where f_(k-1) - sign f_(k+1) = (2k + 1) f_k / h.

    The first two are f_(-1) = cos / h and f_0 = sin / h. With sign = -1 and the cosine and sine of
    h, f_k is the spherical Bessel function j_k. With sign = 1 and any multiple of cosh h and
    sinh h, it is that multiple of the modified function i_k (DLMF 10.51).

    Upwards in k the recurrence is stable only for |h| > upward_from. For a smaller h it runs
    downwards from arbitrary values at k = start_order, and is normalised at the end (Miller's
    method, DLMF 3.6). It then runs on g_k = f_k / h^k, which cannot overflow however small h is:

        g_(k-1) = (2k + 1) g_k + sign h² g_(k+1).

    Both directions run for every h, with zeros for the wrong one, so that the loops vectorise.

    h, cos and sin have the shape (size,), out (orders, size), and scratch (4, size).
    """
    orders, size = out.shape
    factor = scratch[0]  # h for the downward direction, and later 1 / h for the upward one
    previous = scratch[1]  # the recurrence's last two terms
    current = scratch[2]
    scale = scratch[3]  # what turns g_k into f_k

    # Downwards, leaving a multiple of g_k in out[k].
    for n in range(size):
        factor[n] = h[n] if abs(h[n]) <= upward_from else 0.0
        previous[n] = 0.0
        current[n] = 1.0
    for k in range(start_order, -1, -1):
        row = out[min(k, orders - 1)]  # the last row is overwritten until k reaches it
        for n in range(size):
            row[n] = current[n]
            current[n] = (2 * k + 1) * current[n] + sign * factor[n] * factor[n] * previous[n]
            previous[n] = row[n]

    # Now current and h × previous are one multiple of g_(-1) = cos and h g_0 = sin. Either can
    # vanish, but never both, so the multiple is fitted to both by least squares.
    for n in range(size):
        overlap = current[n] * cos[n] + factor[n] * previous[n] * sin[n]
        if abs(h[n]) <= upward_from:
            scale[n] = (cos[n] * cos[n] + sin[n] * sin[n]) / overlap
            previous[n] = 0.0
            current[n] = 0.0
        else:
            scale[n] = 0.0
            factor[n] = 1 / h[n]
            previous[n] = cos[n] * factor[n]
            current[n] = sin[n] * factor[n]

    # Upwards. For each h, one of the two terms of row[n] is zero.
    for k in range(orders):
        row = out[k]
        for n in range(size):
            row[n] = row[n] * scale[n] + current[n]
            scale[n] *= factor[n]
            following = sign * (previous[n] - (2 * k + 1) * factor[n] * current[n])
            previous[n] = current[n]
            current[n] = following
