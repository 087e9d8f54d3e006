"""The compiled loops of `sampling`. The symbols and formula (2) are those of `cells`.

A whole task is one call, so that threads do not wait for the interpreter. The paths lie along each
array's last axis, whose second half holds the antithetic twins of the first. Short loops along that
axis are what the compiler vectorises.

Every part is inlined. A part that is called exists in two optimised forms, which round their sums
differently, and a worker that loads the cache would not run the same form as its client.
"""

import math
from functools import partial

import numpy as np
from scipy import special

from mvapprox._base.checks import Array, Bits, Records
from mvapprox._finance.bergomi.black_loops import black
from mvapprox._runtime.compiling import inline, jit
from mvapprox._runtime.lanes import Singles, exp, radius, short_exp_pair

_single = np.float32

# The four sums over the cells. They are rows and not fields, so that each is contiguous.
LOG_FORWARD = 0  # x
VARIANCE = 1  # R
MISSING_SKEW = 2  # Σ δσ³
MISSING_KURTOSIS = 3  # Σ ζσ⁴

TINY_VARIANCE = 1e-140  # added to R, so that the correction's powers of 1 / R stay finite


def _fit_quantile() -> Singles:
    """r + N⁻¹(exp(-r²/2)) as a polynomial in t = 1 / (r + 1), good to 2e-6 for 1.17 < r < 6.8.

    Those r cover the tail probabilities exp(-r²/2) from 1/2 down to 2⁻³³.
    """

    def gap(t: Array) -> Array:
        r = 1 / t - 1
        return r + special.ndtri(np.exp(-(r**2) / 2))

    fit = np.polynomial.Chebyshev.interpolate(gap, 7, [0.128, 0.461])
    return fit.convert(kind=np.polynomial.Polynomial).coef.astype(np.float32)


_QUANTILE = _fit_quantile()


@inline
def _fill_normals(points: Bits, shift: Bits, u: Singles) -> None:
    """Write the normal quantiles of the shifted points into u, of the shape (steps, pairs)."""
    c = _QUANTILE
    for i in range(len(u)):
        flipped_bits = shift[i]
        for n in range(u.shape[1]):
            # As a signed integer, a point above 1/2 is negative. Inverting its bits then gives its
            # distance from one, so both tails keep their precision.
            bits = np.int32(points[i, n] ^ flipped_bits)
            distance = np.int32(bits ^ (bits >> 31))
            tail_probability = (_single(distance) + _single(0.5)) * _single(2.0**-32)

            r = radius(tail_probability)
            t = _single(1) / (r + _single(1))
            high_terms = c[4] + t * (c[5] + t * (c[6] + t * c[7]))
            gap = c[0] + t * (c[1] + t * (c[2] + t * (c[3] + t * high_terms)))
            u[i, n] = r - gap if bits < 0 else gap - r


@inline
def _change_law(
    u: Singles, mean: Array, deviation: Array, leading: Array, log_ratio: Array
) -> None:
    """Write the leading normals, mean ± deviation × u, and add to the log of the likelihood ratio.

    u itself is only scaled. The twins then stay at ±u, and share one matrix product.
    """
    pairs = u.shape[1]
    for i in range(len(mean)):
        centre = mean[i]
        width = deviation[i]
        log_width = math.log(width)

        for n in range(pairs):
            drawn = u[i, n]
            u[i, n] = width * drawn
            for path, value in ((n, centre + width * drawn), (n + pairs, centre - width * drawn)):
                leading[i, path] = value
                log_ratio[path] += log_width + (drawn * drawn - value * value) / 2


@inline
def _add_cell(
    cell: np.void, z: Singles, half_Y: Singles, mean_z: float, mean_half_Y: float, sums: Array
) -> None:
    """Add one cell's terms to the four sums, of the shape (4, paths).

    The cell's normal is mean_z ± z for the two twins, and its Y / 2 is mean_half_Y ± half_Y.
    half_Y is overwritten. Its deviation is at most 5 by `check_variances`. So it leaves the range
    of `short_exp_pair` only at 16 deviations, which even a widened law does not reach.
    """
    sigma0 = cell["sigma0"] * math.exp(mean_half_Y)
    a = cell["a"] - mean_z
    rho_c = cell["rho_c"]
    r = cell["r"]
    kappa = cell["kappa"]
    delta = cell["delta"]
    zeta = cell["zeta"]

    pairs = len(z)
    exponential = half_Y  # the same memory, for exp(half_Y) and then for its inverse

    for twin in range(2):
        sign = -1.0 if twin else 1.0
        paths = slice(twin * pairs, (twin + 1) * pairs)
        x = sums[LOG_FORWARD, paths]
        R = sums[VARIANCE, paths]
        skew = sums[MISSING_SKEW, paths]
        kurtosis = sums[MISSING_KURTOSIS, paths]

        for n in range(pairs):
            if twin:
                exponential[n] = _single(1) / exponential[n]
            else:
                exponential[n] = short_exp_pair(exponential[n])[0]

        for n in range(pairs):
            sigma = sigma0 * exponential[n]
            square = sigma * sigma
            # κσ³ is derived for a small σ. Uncapped, it would give the forward an infinite mean.
            capped = sigma if sigma < 1 else 1.0
            drift = square * (0.5 - r / 2 + kappa * capped)

            x[n] += rho_c * sigma * (sign * z[n] - a) - drift
            R[n] += r * square
            skew[n] += delta * sigma * square
            kurtosis[n] += zeta * square * square


@partial(jit, forceinline=True)
def draw_paths(
    points: Bits, shift: Bits, matrix: Singles, cells: Records, mean: Array, deviation: Array
) -> tuple[Array, Array, Array]:
    """Run the scheme on one chunk of points, of the shape (steps, pairs).

    `matrix` and `cells` are a `Projection`'s, and `mean` and `deviation` a `Sampler`'s. Returns

    - the leading normals, shape (leading, paths);
    - the log of the likelihood ratio, by which each path is weighted, shape (paths,);
    - the four sums over the cells, shape (grids, 4, paths).
    """
    steps, pairs = points.shape
    u = np.empty((steps, pairs), np.float32)
    _fill_normals(points, shift, u)

    leading = np.empty((len(mean), 2 * pairs))
    log_ratio = np.zeros(2 * pairs)
    _change_law(u, mean, deviation, leading, log_ratio)

    product = np.dot(matrix, u)
    sums = np.zeros((2, 4, 2 * pairs))
    for j in range(len(cells)):
        row_of_Y = len(cells) + j
        mean_z = 0.0
        mean_half_Y = 0.0
        for i in range(len(mean)):
            mean_z += matrix[j, i] * mean[i]
            mean_half_Y += matrix[row_of_Y, i] * mean[i]

        grid = j // steps  # the fine cells come first
        _add_cell(cells[j], product[j], product[row_of_Y], mean_z, mean_half_Y, sums[grid])

    return leading, log_ratio, sums


@inline
def _add_prices(
    sums: Array,
    log_ratio: Array,
    k: Array,
    signs: Array,
    scratch: Array,
    black_sums: Array,
    correction_sums: Array,
) -> None:
    """Add the two parts of formula (2) on one grid, for each strike. `sums` is overwritten.

    Let s = √R, and Q = (D² - D) P = K φ(d₂) / s. The correction's derivatives are then

        (D³ - D²) P = -d₂ Q / s,        (D² - D)² P = ((d₂² - 1) / s + d₂) Q / s.
    """
    x = sums[LOG_FORWARD]
    R = sums[VARIANCE]
    skew = sums[MISSING_SKEW]
    kurtosis = sums[MISSING_KURTOSIS]

    # First all that does not depend on the strike.
    forward = scratch[0]
    s = scratch[1]
    inverse_s = scratch[2]
    weight = scratch[3]
    for n in range(len(x)):
        forward[n] = exp(x[n])
        weight[n] = exp(log_ratio[n])

    for n in range(len(x)):
        s[n] = math.sqrt(R[n] + TINY_VARIANCE)
        inverse_s[n] = 1 / s[n]
        scale = inverse_s[n] * inverse_s[n] / math.sqrt(2 * math.pi)  # Q / s = scale × density
        skew[n] = scale * skew[n] / 6
        kurtosis[n] = scale * kurtosis[n] / 8

    for i in range(len(k)):
        log_strike = k[i]
        sign = signs[i]
        strike = math.exp(log_strike)
        black_sum = 0.0
        correction_sum = 0.0

        for n in range(len(x)):
            d2 = (x[n] - log_strike) * inverse_s[n] - s[n] / 2
            price, density = black(sign, forward[n], strike, d2, s[n])
            correction = kurtosis[n] * ((d2 * d2 - 1) * inverse_s[n] + d2) - skew[n] * d2
            black_sum += weight[n] * price
            correction_sum += weight[n] * density * correction

        black_sums[i] += black_sum
        correction_sums[i] += correction_sum


@jit
def price_sums(
    chunks: Bits,
    shifts: Bits,
    matrix: Singles,
    cells: Records,
    mean: Array,
    deviation: Array,
    k: Array,
    signs: Array,
) -> tuple[Array, Array]:
    """Black's prices and the corrections, summed over the paths of all chunks.

    `chunks` has the shape (chunks, steps, pairs), and `shifts` (copies, steps). Both results have
    the shape (copies, grids, strikes).
    """
    blacks = np.zeros((len(shifts), 2, len(k)))
    corrections = np.zeros((len(shifts), 2, len(k)))
    scratch = np.empty((4, 2 * chunks.shape[2]))

    for copy in range(len(shifts)):
        shift = shifts[copy]
        for chunk in range(len(chunks)):
            _, log_ratio, sums = draw_paths(chunks[chunk], shift, matrix, cells, mean, deviation)
            for grid in range(2):
                black_sums = blacks[copy, grid]
                correction_sums = corrections[copy, grid]
                _add_prices(sums[grid], log_ratio, k, signs, scratch, black_sums, correction_sums)

    return blacks, corrections
