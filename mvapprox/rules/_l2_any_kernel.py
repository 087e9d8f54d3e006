"""A rule of small L2 error for any completely monotone kernel, grown one node at a time.

For a general kernel we know no pattern of good nodes. So each fit starts from the one before.
Fits use T as the unit of time, and the kernel is scaled to the norm one.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import NoReturn

import numpy as np

from mvapprox._base import checks as check
from mvapprox._base.checks import Array
from mvapprox._kernels.density import LOG_RANGE
from mvapprox._kernels.kernels import ExponentialSum, Kernel, built_for
from mvapprox._kernels.norms import l2_error
from mvapprox._runtime.threads import one_blas_thread

from ._l2_newton import LEAST_ERROR, MOST_NODES, Grid, Projection, descend, quadrature_grid

# The scan for the first node, in log x.
_SLOWEST_LOG_NODE = -10  # on [0, 1], a slower exponential is constant to four digits
_SCAN_STEP = 2  # the descent finds the rest of the way

_NEW_GAP = 3.0  # in log x, between a node that is added at an end and its neighbour
_NEGLIGIBLE_SHARE = 1e-5  # of the squared error; a rule need only meet tol, so descents end early

# A grid's top node is rounded up, so that successive fits share the grid and the kernel's values.
_GRID_ROUNDING = 16  # in log x; more would mean fewer grids, but longer ones
_GRID_HEADROOM = 0.1  # of that, at least, as the top node may rise in the descent

# A tol that is out of reach is refused early, by extrapolating the errors to the most nodes.
_NODES_TO_EXTRAPOLATE = 30  # fewer would refuse sooner, and less reliably
_EXTRAPOLATION_MARGIN = 2  # the factor by which that estimate may be off


def _starts_with_one_more(log_nodes: Array) -> list[Array]:
    """Starts for the next fit, the most promising first.

    The nodes of successive optima tend to interlace. Failing that, add a node at either end.
    """
    gaps = np.diff(log_nodes)
    first_gap = gaps[0] if len(gaps) else _NEW_GAP
    last_gap = gaps[-1] if len(gaps) else _NEW_GAP

    midpoints = log_nodes[:-1] + gaps / 2
    interlaced = np.array([log_nodes[0] - first_gap / 3, *midpoints, log_nodes[-1] + last_gap / 2])
    with_faster = np.append(log_nodes, log_nodes[-1] + _NEW_GAP)
    with_slower = np.append(log_nodes[0] - _NEW_GAP, log_nodes)
    return [interlaced, with_faster, with_slower]


def _growing_fits(G: Kernel, T: float, norm: float) -> Iterator[Projection]:
    """Fits of 1, 2, ... nodes, for as long as some start leads to positive weights."""

    @cache
    def grid_up_to(log_top_node: float) -> Grid:
        grid = quadrature_grid(G, log_top_node, T)
        return grid._replace(target=grid.target * math.sqrt(T) / norm)

    def first_with_positive_weights(starts: list[Array]) -> Projection | None:
        for start in starts:
            multiple = math.ceil(max(start[-1], 0) / _GRID_ROUNDING + _GRID_HEADROOM)
            try:
                fit = descend(start, grid_up_to(_GRID_ROUNDING * multiple), _NEGLIGIBLE_SHARE).fit
            except np.linalg.LinAlgError:
                continue
            if np.all(fit.weights > 0):
                return fit
        return None

    scan = np.arange(_SLOWEST_LOG_NODE, LOG_RANGE + math.log(T), _SCAN_STEP)
    single_nodes = (Projection(np.array([node]), grid_up_to(scan[-1])) for node in scan)
    starts = [min(single_nodes, key=lambda fit: fit.squared_error).log_nodes]

    for _ in range(MOST_NODES):
        fit = first_with_positive_weights(starts)
        if fit is None:
            return
        yield fit
        starts = _starts_with_one_more(fit.log_nodes)


def _extrapolated_error(errors: list[float]) -> float:
    """The error with the most nodes, from those with 1, ..., N, if its log is linear in √N."""
    N = len(errors)
    half = N // 2
    remaining = (MOST_NODES**0.5 - N**0.5) / (N**0.5 - half**0.5)
    return float(errors[N - 1] * (errors[N - 1] / errors[half - 1]) ** remaining)


@one_blas_thread
@np.errstate(all="ignore")  # a search that fails has no positive weights, and is passed over
def approximate_any(G: Kernel, T: float, tol: float) -> ExponentialSum:
    """The first rule, of 1, 2, ... nodes, whose relative error on [0, T] is within tol."""
    norm = l2_error(G, ExponentialSum([0], [0]), T)

    # No search in log x reaches a node at zero, so try the constant first.
    rule = ExponentialSum([0], [G._integral(np.array(T)) / T])
    error = l2_error(G, rule, T) / norm
    if error <= tol:
        return built_for(rule, math.inf if error == 0 else T, G)

    grid_errors: list[float] = []
    for fit in _growing_fits(G, T, norm):
        rule = ExponentialSum(np.exp(fit.log_nodes) / T, fit.weights * norm / math.sqrt(T))

        # The error on the grid costs nothing, but is too small. So it only says when to verify.
        grid_error = math.sqrt(fit.squared_error)
        if grid_error <= tol and l2_error(G, rule, T) / norm <= tol:
            return built_for(rule, T, G)

        grid_errors.append(grid_error)
        if len(grid_errors) >= _NODES_TO_EXTRAPOLATE:
            least_error = _extrapolated_error(grid_errors)
            if least_error > _EXTRAPOLATION_MARGIN * tol:
                _refuse(tol, least_error)
        if grid_error < LEAST_ERROR:
            break

    _refuse(tol, l2_error(G, rule, T) / norm)


def _refuse(tol: float, least_error: float) -> NoReturn:
    reachable = _EXTRAPOLATION_MARGIN * least_error
    check.refuse("tol", tol, f"at least about {reachable:.0e} for this kernel")
