"""Option prices to a tolerance: which contours to use, and how far to refine each.

Every option first gets the central line, Re z = 1/2, on which many maturities share one solution.
A maturity that this leaves short of tol is tried alone. A price far in a wing is smaller than the
rounding error of that integral. It gets a line near its saddle point, where the integrand is about
as small as the price (Lord and Kahl, J. Comput. Finance 10, 2007).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mvapprox._base.checks import Array, Indices
from mvapprox._kernels.kernels import ExponentialSum
from mvapprox._runtime.threads import one_blas_thread

from .contour import CENTRAL_LINE, Contour
from .estimates import Estimates
from .mesh import FINEST_LEVEL
from .parameters import Parameters
from .riccati import IMAGINARY_NOISE, Riccati

# A shared solution saves solves, but its mesh and its range of u must cover all its maturities.
_MOST_SHARED_MATURITIES = 64
_LARGEST_SHARED_RATIO = 2000.0  # of the longest maturity to the shortest
_FINEST_SHARED_LEVEL = 4  # beyond it, the few maturities that are left are cheaper alone

# The sign of k in each wing.
_PUTS = -1
_CALLS = 1
# The distances beyond [0, 1] at which a wing's line may lie. Each costs two real solutions.
_LINE_DISTANCES = 2.0 ** np.arange(-2, 20, 0.25)
# The |z| for which the mesh is graded while those are tried. One mesh then serves them all.
_MOMENT_MESH_FREQUENCY = 100.0
# A moment counts as finite if two levels agree on its logarithm to this relative error.
_MOMENT_AGREEMENT = 1e-4
# A line may bound the log price by this much more than the best line does. Giving up about a digit
# buys distance from the moments' explosion, near which the solver converges slowly.
_LOG_PRICE_SLACK = 3
_LOG_SMALLEST_PRICE = -690  # a smaller price underflows, so no line is tried for it


class MaturityGroup(NamedTuple):
    """Maturities that can share one Riccati solution."""

    maturities: Array  # distinct and increasing
    options: Indices  # all that expire at them, in order of maturity


def maturity_groups(T: Array) -> Iterator[MaturityGroup]:
    """Divide the options with the maturities T into groups, from the shortest on."""
    by_maturity = np.argsort(T, kind="stable")
    sorted_T = T[by_maturity]

    remaining = np.unique(T)
    while len(remaining) > 0:
        within_ratio = int(np.searchsorted(remaining, _LARGEST_SHARED_RATIO * remaining[0]))
        count = min(within_ratio, _MOST_SHARED_MATURITIES)
        maturities = remaining[:count]
        remaining = remaining[count:]

        in_group = (sorted_T >= maturities[0]) & (sorted_T <= maturities[-1])
        yield MaturityGroup(maturities, by_maturity[in_group])


def _refine(best: Estimates, riccati: Riccati, a: float, options: Indices) -> None:
    """Raise the level on the line Re z = a, until the options are within tol or it stops helping.

    The options must be in order of maturity.
    """
    contour = Contour(riccati, a, best.tols[options].min())
    finest = FINEST_LEVEL if len(riccati.maturities) == 1 else _FINEST_SHARED_LEVEL

    for level in range(contour.first_level, finest + 1):
        maturity_index = np.searchsorted(riccati.maturities, best.T[options])
        improvable = best.improve(contour, options, maturity_index, level)

        options = best.missing_tol(options[improvable])
        if len(options) == 0:
            return


class _WingLines(NamedTuple):
    """The lines of one wing on which φ is finite, from the nearest outwards.

    The payoff is at most S^a exp((1 - a) k) / √(a (a - 1)), as maximising their ratio over S
    shows. So each line bounds the log price by log_bounds_at_the_money + (1 - a) k.
    """

    a: Array
    log_bounds_at_the_money: Array


def _wing_lines(riccati: Riccati, side: int) -> _WingLines:
    a = CENTRAL_LINE + side * (0.5 + _LINE_DISTANCES)
    z = a.astype(complex)
    coarse = riccati.log_phi(z, 1, _MOMENT_MESH_FREQUENCY)[0]
    fine = riccati.log_phi(z, 2, _MOMENT_MESH_FREQUENCY)[0]

    # Past an explosion the solver fails, leaves the real line, or differs between the levels.
    # All further moments are then infinite too, whatever the solver says of them.
    agrees = np.abs(coarse - fine) < _MOMENT_AGREEMENT * np.abs(fine)
    is_real = np.abs(fine.imag) < IMAGINARY_NOISE
    finite = np.logical_and.accumulate(agrees & is_real)

    log_bounds = fine.real - np.log(a * (a - 1)) / 2
    return _WingLines(a[finite], log_bounds[finite])


def _refine_wing(best: Estimates, riccati: Riccati, side: int, options: Indices) -> None:
    """Work outwards through one maturity's puts or calls that still miss tol.

    Each gets the nearest line that bounds its price nearly as well as any. That line is tried on
    all the options that are left, so a few lines usually serve the whole wing.
    """
    options = best.missing_tol(options[side * best.k[options] >= 0])
    if len(options) == 0:
        return
    lines = _wing_lines(riccati, side)
    if len(lines.a) == 0:
        return

    tried = set()
    for option in options[np.argsort(np.abs(best.k[options]))]:
        log_bounds = lines.log_bounds_at_the_money + (1 - lines.a) * best.k[option]
        good_enough = log_bounds <= log_bounds.min() + _LOG_PRICE_SLACK
        line = int(np.argmax(good_enough))  # the first that is

        misses_tol = len(best.missing_tol(np.array([option]))) > 0
        if misses_tol and line not in tried and log_bounds[line] > _LOG_SMALLEST_PRICE:
            tried.add(line)
            _refine(best, riccati, lines.a[line], best.missing_tol(options))

        best.update_with_bound(option, math.exp(min(log_bounds[line], 0)))


@one_blas_thread
@np.errstate(all="ignore")  # a failed solve is NaN, and improves no estimate
def refine_all(best: Estimates, model: Parameters, rule: ExponentialSum | None) -> None:
    """Improve the estimates until each is within its tolerance, or nothing more helps."""
    T = best.T
    for group in maturity_groups(T):
        if len(group.maturities) > 1:
            shared = Riccati(model, group.maturities, rule, best.with_time_derivative)
            _refine(best, shared, CENTRAL_LINE, group.options)

        unfinished = best.missing_tol(group.options)
        for maturity in np.unique(T[unfinished]):
            riccati = Riccati(model, np.array([maturity]), rule, best.with_time_derivative)
            options = unfinished[T[unfinished] == maturity]
            _refine(best, riccati, CENTRAL_LINE, options)
            _refine_wing(best, riccati, _PUTS, options)
            _refine_wing(best, riccati, _CALLS, options)


def invert(
    model: Parameters, rule: ExponentialSum | None, k: Array, T: Array, tol: float
) -> Estimates:
    """Prices at log-strikes k and maturities T, refined until each volatility is within tol.

    k and T have the shape (options,). Where tol cannot be reached, the errors say so.
    """
    best = Estimates(k, T, tol)
    refine_all(best, model, rule)
    return best
