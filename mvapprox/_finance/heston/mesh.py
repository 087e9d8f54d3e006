"""The time mesh of the Riccati solver, on [0, 1], and integrals of a function given on it.

ψ is singular at t = 0, so the panels shrink towards it. On each panel a function is a polynomial,
given by its values at the Radau points, the last of which is the panel's end. A function on the
mesh is the vector of those values, panel after panel, and has the length `Mesh.size`.

Panels are laid out by depth, which is -log t: it is 0 at t = 1 and grows towards t = 0.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import special

from mvapprox._base.checks import Array, Indices
from mvapprox._base.quadrature import legendre, legendre_transform


class Resolution(NamedTuple):
    """How fine a mesh is. Each of the three numbers buys accuracy with time."""

    points: int  # to a panel
    log_ratio: float  # the log of the ratio of the last panel's ends
    extra_depth: float  # how far the mesh reaches below the solution's own time scale


# By level. Each gains one or two digits on the one before.
RESOLUTIONS = [
    Resolution(points=3, log_ratio=0.8, extra_depth=2.0),
    Resolution(points=5, log_ratio=0.45, extra_depth=4.0),
    Resolution(points=7, log_ratio=0.55, extra_depth=6.0),
    Resolution(points=9, log_ratio=0.5, extra_depth=9.0),
    Resolution(points=11, log_ratio=0.42, extra_depth=13.0),
    Resolution(points=13, log_ratio=0.33, extra_depth=18.0),
    Resolution(points=16, log_ratio=0.22, extra_depth=23.0),
]
FINEST_LEVEL = len(RESOLUTIONS) - 1

# Early panels are short and matter less, so their log ratio is log_ratio × (1 + _GRADING × depth).
# A larger value needs fewer panels, and resolves the early ones less well.
_GRADING = 0.2


def _graded_depths(level: int, panels: int) -> Array:
    """The depths d(n) of the panels' ends, which solve d' = log_ratio (1 + _GRADING d) from 0."""
    return np.expm1(_GRADING * RESOLUTIONS[level].log_ratio * np.arange(panels)) / _GRADING


def panels_to_reach(level: int, depth: float) -> int:
    """The fewest graded panels of which the first ends below exp(-depth). It inverts d(n)."""
    return 1 + math.ceil(math.log1p(depth * _GRADING) / (_GRADING * RESOLUTIONS[level].log_ratio))


class _Radau(NamedTuple):
    points: Array  # (p,), in (0, 1]
    # (p, p, p). Entry i maps a polynomial's values at all the points to its Legendre coefficients
    # on the stretch from 0 to point i. So the last entry is for the whole panel.
    to_legendre: Array


@cache
def _radau(p: int) -> _Radau:
    """The p points of the Radau IIA method, which stays stable however stiff the equation is."""
    inner_points = (special.roots_jacobi(p - 1, 1, 0)[0] + 1) / 2
    points = np.append(inner_points, 1.0)

    # From the values to the polynomial, to its values on each stretch, to the coefficients there.
    values_to_series = np.linalg.inv(legvander(2 * points - 1, p - 1))
    gauss_points, _ = legendre(p)
    series_to_stretches = legvander(2 * (points[:, None] * gauss_points) - 1, p - 1)
    return _Radau(points, legendre_transform(p) @ series_to_stretches @ values_to_series)


class Mesh:
    """The panels of one level: `graded_panels` from t = 0, and then `geometric_panels` up to 1.

    The geometric panels all keep the level's ratio. They cover the range from the shortest
    maturity to the longest, so that each maturity is resolved as well as it would be alone.
    """

    def __init__(self, level: int, graded_panels: int, geometric_panels: int) -> None:
        resolution = RESOLUTIONS[level]
        radau = _radau(resolution.points)
        self.points = resolution.points
        self.panels = graded_panels + geometric_panels
        self.size = self.panels * self.points
        self.to_legendre = radau.to_legendre

        geometric = resolution.log_ratio * np.arange(geometric_panels)
        graded = resolution.log_ratio * geometric_panels + _graded_depths(level, graded_panels)
        depths = np.append(geometric, graded)
        self.edges = np.append(0.0, np.exp(-depths[::-1]))  # (panels + 1,)
        self.widths = np.diff(self.edges)

        # (panels, points): the time from each panel's start to each of its points.
        self.elapsed = self.widths[:, None] * radau.points
        # (size,): it takes f to ∫ f over [0, 1]. A panel's mean is its Legendre coefficient 0.
        self.quadrature = np.outer(self.widths, self.to_legendre[-1, 0]).ravel()

    def _locate(self, t: Array) -> tuple[Indices, Array]:
        """Each time's panel, and its place y there, from -1 to 1."""
        panel = np.searchsorted(self.edges[1:-1], t)
        y = 2 * (t - self.edges[panel]) / self.widths[panel] - 1
        return panel, np.clip(y, -1, 1)

    def _weights_on_points(self, bins: Indices, moments: Array, bin_count: int) -> Array:
        """Add up weights on a panel's Legendre coefficients, and make them weights on its values.

        Row i of moments, of the shape (terms, points), goes to bins[i]. The result has the shape
        (bin_count, points).
        """
        totals = [np.bincount(bins, column, bin_count) for column in moments.T]
        return np.transpose(totals) @ self.to_legendre[-1]

    def weighted_values(self, t: Array, weights: Array) -> Array:
        """The vector that takes f to Σ weights × f(t), for any times t in [0, 1]."""
        if t.shape == (1,) and t[0] == 1:  # the usual case: the last point of the mesh
            return np.append(np.zeros(self.size - 1), weights)

        panel, y = self._locate(t)
        moments = weights[:, None] * legvander(y, self.points - 1)
        return self._weights_on_points(panel, moments, self.panels).ravel()

    def weighted_integrals(self, ends: Array, weights: Array) -> Array:
        """For each row of ends, the vector that takes f to Σ weights × (∫ f from 0 to the end).

        ends has the shape (rows, terms), weights (terms,), and the result (rows, size). An end
        that is not positive adds nothing.
        """
        if ends.shape == (1, 1) and ends[0, 0] == 1:  # the usual case, at a tenth of the cost
            return weights * self.quadrature[None]

        row, term = np.nonzero(ends > 0)
        panel, y = self._locate(ends[row, term])
        weights = weights[term]
        bins = row * self.panels + panel
        bin_count = len(ends) * self.panels

        # A panel counts in full for each integral that ends in a later one.
        ending_here = np.bincount(bins, weights, bin_count).reshape(-1, self.panels)
        ending_later = np.cumsum(ending_here[:, ::-1], axis=1)[:, ::-1] - ending_here
        whole_panels = ending_later.repeat(self.points, axis=1) * self.quadrature

        # From -1 to y, P_j has the integral (P_(j+1) - P_(j-1)) / (2j + 1), where P_(-1) = -1.
        P = legvander(y, self.points)
        P_before = np.column_stack([-P[:, 0], P[:, :-2]])
        moments = (P[:, 1:] - P_before) / (2 * np.arange(self.points) + 1)
        moments *= (weights * self.widths[panel] / 2)[:, None]
        last_panels = self._weights_on_points(bins, moments, bin_count).reshape(len(ends), -1)

        return whole_panels + last_panels


# Equal arguments give the very same object, which other caches can then take as their key.
cached_mesh = lru_cache(maxsize=64)(Mesh)
