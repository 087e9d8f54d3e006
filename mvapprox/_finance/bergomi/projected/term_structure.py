"""The projected scheme at many maturities at once, for a calibration.

On equal cells, the rough model's coefficients depend on the maturity only through the deviation
η T^H of Y, and smoothly. So we compute them at a few Chebyshev points of that, and interpolate.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from mvapprox._base import checks as check
from mvapprox._base.checks import Array
from mvapprox._finance.bergomi.parameters import Parameters, check_variances, integrated_xi

from .cells import CELL, Coefficients
from .projection import Projection, assemble, cached_on_equal_cells

_POINTS = 7  # for deviations from 0.3 to 4, they move a volatility by under 1e-5


def _interpolated(
    at_points: list[Coefficients], points: Array, weights: Array, deviations: Array
) -> list[Coefficients]:
    """One grid's coefficients at each deviation. `weights` has the shape (deviations, points)."""
    unit_b = at_points[-1].b / max(points[-1], 1e-100)  # b is proportional to the deviation
    table = np.array([coefficients.cells.view(float) for coefficients in at_points])
    cells = (weights @ table).view(CELL)

    # These two are known exactly, and the scheme relies on that: E σ² = ξ, and R is positive.
    cells["sigma0"] = np.exp(-np.outer(deviations**2, np.sum(unit_b**2, axis=1)) / 4)
    cells["r"] = np.maximum(1 - cells["rho_c"] ** 2 * (1 + cells["a"] ** 2), 0.5 / len(unit_b))
    return [Coefficients(d * unit_b, row) for d, row in zip(deviations, cells, strict=True)]


@lru_cache(maxsize=4)  # a calibration moves xi more often than the other parameters
def _coefficients(
    H: float, eta: float, rho: float, maturities: tuple[float, ...], n: int
) -> list[tuple[Coefficients, Coefficients]]:
    deviations = eta * np.array(maturities) ** H
    check_variances(deviations[-1] ** 2)

    def exact(deviation: float) -> tuple[Coefficients, Coefficients]:
        model = Parameters(H=H, eta=min(deviation, 10), rho=rho, xi=1.0)
        return cached_on_equal_cells(model, 1.0, n, None)

    half_range = (deviations[-1] - deviations[0]) / 2
    if len(deviations) <= _POINTS or half_range == 0:
        return [exact(deviation) for deviation in deviations]

    nodes = chebpts1(_POINTS)
    points = deviations[0] + half_range * (1 + nodes)
    wanted = chebvander((deviations - deviations[0]) / half_range - 1, _POINTS - 1)
    weights = wanted @ np.linalg.inv(chebvander(nodes, _POINTS - 1))

    fine, coarse = (
        _interpolated(list(grid), points, weights, deviations)
        for grid in zip(*map(exact, points), strict=True)
    )
    return list(zip(fine, coarse, strict=True))


def schemes(model: Parameters, maturities: Array, n: int) -> Callable[[int], Projection]:
    """From the index of one of these increasing maturities, its scheme on n equal cells."""
    coefficients = _coefficients(model.H, model.eta, model.rho, tuple(maturities), n)

    # All the cells' integrals of ξ, as differences of its integral from zero.
    ends = np.outer(maturities, np.linspace(0, 1, n + 1))
    times, places = np.unique(ends, return_inverse=True)
    from_zero = np.append(0, np.cumsum(integrated_xi(model, times)))
    xi = np.diff(from_zero[places].reshape(ends.shape))
    check.real("the integral of xi up to T", xi[0].sum(), 1e-100)

    return lambda index: assemble(*coefficients[index], xi[index])
