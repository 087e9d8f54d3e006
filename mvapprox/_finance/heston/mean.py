"""The forward variance ξ(t) = E V(t) of the form with v0 and theta.

Taking means in the model gives ξ = v0 + G ∗ (θ - λξ). So ξ = v0 + R ∗ (θ - λ v0), where R is the
resolvent of `resolvent`.

R is singular at zero. Write θ(t-) for the value just before t, and take it out of the integral:

    ξ(t) = v0 + (θ(t-) - λ v0) ∫₀ᵗ R(u) du + ∫₀ᵗ R(t - s) (θ(s) - θ(t-)) ds.

The last integrand vanishes where R is singular, and everywhere if θ is constant. To integrate it,
we cover [0, t) with *cells* that shrink towards t, so that R(t - s) is smooth on each. There we
replace R by its interpolating polynomial. A cell then needs R at only 16 points, however often θ
jumps in it, with weights that depend on θ and not on t. The cells are dyadic, [j, j + 1] × 2^k, so
that all times share the wide ones, whose weights cost the most.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from mvapprox._base.adaptive import Curve
from mvapprox._base.checks import Array, Indices
from mvapprox._base.quadrature import legendre
from mvapprox._finance.options.curve import Level, jumps, level_at

from .resolvent import Resolvent

# Gauss points in a cell, and as many as `Curve` needs between its edges. A cell lies at least its
# own width before t, so the error of interpolating R falls by 3 + √8 with each point, to 1e-12.
_CELL_POINTS = 16

# The cells of one time have this many widths. They leave out at most the last 2^-41 of [0, t].
# Narrower ones would hold too few floating-point numbers to tell their points apart.
_WIDTHS = 42

# θ(t-) is θ at this share of t before t, which is within the part that the cells leave out.
_JUST_BEFORE = 1e-13

# Before this time the narrowest cells would underflow, and θ counts as constant.
_EARLIEST_WITH_CELLS = 1e-280

# Times, and smooth pieces of θ, that are treated at once. More take more memory and fewer calls.
_TIMES_AT_ONCE = 1024
_PIECES_AT_ONCE = 1024


class _Cells(NamedTuple):
    """Intervals [start, start + width]. Both arrays have the shape (cells,)."""

    start: Array
    width: Array

    def take(self, indices: Indices) -> "_Cells":
        return _Cells(self.start[indices], self.width[indices])


def mean_variance(R: Resolvent, v0: float, theta: Level, t: Array) -> Array:
    """ξ at the times t ≥ 0, in their shape."""
    times = t.ravel()

    positive = times > 0
    theta_before = np.zeros(len(times))
    if positive.any():
        theta_before[positive] = level_at("theta", theta, times[positive] * (1 - _JUST_BEFORE))
    mean = v0 + (theta_before - R.lam * v0) * R.integral(times)

    with_cells = np.flatnonzero(times > _EARLIEST_WITH_CELLS)
    if callable(theta) and len(with_cells):
        edges = _smooth_between(theta, times.max())
        in_order = with_cells[np.argsort(times[with_cells])]  # neighbours share the most cells
        for first in range(0, len(in_order), _TIMES_AT_ONCE):
            block = in_order[first : first + _TIMES_AT_ONCE]
            mean[block] += _last_integral(R, theta, edges, times[block], theta_before[block])

    # Rounding can leave a mean that is nearly zero below zero.
    return np.maximum(mean, 0).reshape(t.shape)


def _smooth_between(theta: Level, T: float) -> Array:
    """Increasing times, between which Gauss's rule integrates θ."""
    staircase = jumps(theta)
    if staircase is None:
        return Curve("theta", theta, T)._edges
    jump_times, _ = staircase
    return jump_times


def _last_integral(
    R: Resolvent, theta: Level, edges: Array, times: Array, theta_before: Array
) -> Array:
    """∫₀ᵗ R(t - s) (θ(s) - θ(t-)) ds. The result, the times and θ(t-) have the shape (times,)."""
    nodes, gauss_weights = legendre(_CELL_POINTS)
    time_index, cells = _covering_cells(times)

    # No two dyadic cells have the same midpoint, so it serves to find those that are shared.
    midpoints = cells.start + cells.width / 2
    _, distinct, copy_of = np.unique(midpoints, return_index=True, return_inverse=True)
    theta_weights = _theta_weights(theta, edges, cells.take(distinct))[copy_of]
    weights = theta_weights - theta_before[time_index, None] * gauss_weights  # (cells, points)

    # t - start is exact for a narrow cell, where the rounding of s itself would spoil t - s.
    lags = (times[time_index] - cells.start)[:, None] - cells.width[:, None] * nodes
    by_cell = cells.width * np.sum(weights * R(lags), axis=1)
    return np.bincount(time_index, by_cell, len(times)).astype(float)


def _covering_cells(times: Array) -> tuple[Indices, _Cells]:
    """For each time t, cells that tile nearly all of [0, t). First comes each cell's time's index.

    Number the cells of one width from 0, and let t lie in cell j. With this width and the wider
    ones we cover the cells up to j - 2, which stay a whole width away from t. The wider ones have
    covered those up to j - 3 if j is even, and up to j - 4 if it is odd. The widest has j = 2 or 3.
    """
    _, exponents = np.frexp(times)  # t is in [1/2, 1) × 2^exponent
    widths = np.ldexp(1.0, exponents[:, None] - 2 - np.arange(_WIDTHS))  # (times, widths)
    j = np.floor(times[:, None] / widths)
    time_index = np.broadcast_to(np.arange(len(times))[:, None], j.shape)

    odd = j % 2 == 1
    cells = _Cells(
        start=np.append((j - 2) * widths, ((j - 3) * widths)[odd]),
        width=np.append(widths, widths[odd]),
    )
    return np.append(time_index, time_index[odd]), cells


def _theta_weights(theta: Level, edges: Array, cells: _Cells) -> Array:
    """The mean of θ ℓ over each cell, for the Lagrange polynomial ℓ of each of its Gauss points.

    The shape is (cells, points). Against the values of a polynomial p at the points, these weights
    give the mean of θ p.
    """
    # Where θ is smooth, Gauss's rule gives that mean.
    nodes, gauss_weights = legendre(_CELL_POINTS)
    points = cells.start[:, None] + cells.width[:, None] * nodes
    weights = level_at("theta", theta, points) * gauss_weights

    # Edges divide the other cells into pieces.
    first_edge = np.searchsorted(edges, cells.start, side="right")
    edge_counts = np.searchsorted(edges, cells.start + cells.width, side="left") - first_edge
    divided = np.flatnonzero(edge_counts > 0)

    # Row n holds the coefficient of the Legendre polynomial Pₙ in each ℓ: (2n + 1) w Pₙ(node).
    degrees = np.arange(_CELL_POINTS)
    at_nodes = legvander(2 * nodes - 1, _CELL_POINTS - 1).T
    to_lagrange = (2 * degrees[:, None] + 1) * at_nodes * gauss_weights

    group_of = np.cumsum(edge_counts[divided] + 1) // _PIECES_AT_ONCE
    for group in np.split(divided, np.flatnonzero(np.diff(group_of)) + 1):
        if len(group):
            moments = _legendre_moments(
                theta, edges, cells.take(group), first_edge[group], edge_counts[group]
            )
            weights[group] = moments @ to_lagrange
    return weights


def _legendre_moments(
    theta: Level,
    edges: Array,
    cells: _Cells,
    first_edge: Indices,
    edge_counts: Indices,
) -> Array:
    """The mean of θ Pₙ over each cell, with Pₙ scaled to the cell, in the shape (cells, degrees).

    Cell i has edge_counts[i] edges inside it, from edges[first_edge[i]] on. Gauss's rule is
    applied to each piece between them.
    """
    piece_counts = edge_counts + 1
    first_piece = np.cumsum(piece_counts) - piece_counts
    cell_index = np.repeat(np.arange(len(piece_counts)), piece_counts)  # (pieces,)
    place_in_cell = np.arange(len(cell_index)) - first_piece[cell_index]

    # The ends of each piece, as shares of its cell. Clipping moves the outer ones to 0 and 1.
    start, width = cells.take(cell_index)
    padded_edges = np.concatenate([[-np.inf], edges, [np.inf]])
    left_edge = first_edge[cell_index] + place_in_cell
    left = (np.maximum(padded_edges[left_edge], start) - start) / width
    right = (np.minimum(padded_edges[left_edge + 1], start + width) - start) / width

    nodes, gauss_weights = legendre(_CELL_POINTS)
    lengths = (right - left)[:, None]
    shares = left[:, None] + lengths * nodes  # (pieces, points)
    values = level_at("theta", theta, start[:, None] + width[:, None] * shares)

    polynomials = legvander(2 * shares - 1, _CELL_POINTS - 1)  # (pieces, points, degrees)
    by_piece = np.einsum("ip,ipn->in", values * lengths * gauss_weights, polynomials)
    return np.add.reduceat(by_piece, first_piece)
