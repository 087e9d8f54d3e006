"""Option prices from one line z = a + iu, at any level of refinement.

On a forward of 1, with the log-strike k and φ(z) = E S^z, the integral

    (1/π) Re ∫ φ(z) exp((1 - z) k) / (z (z - 1)) du   over u > 0

is the call for a > 1, the put for a < 0, and minus the price of min(S, K) in between (Lewis, A
simple option formula for general jump-diffusion and other exponential Lévy processes, 2001).

A `Contour` cuts the line once. At each level, `sample` then interpolates log φ and estimates its
error, and `prices` integrates. A few dozen Riccati solutions thus serve every strike and maturity.
`sensitivities` integrates other integrands against the same solutions.
"""

import math

import numpy as np

from mvapprox._base.checks import Array, Complex, Indices
from mvapprox._base.quadrature import composite
from mvapprox._finance.options import black

from .integration import EPSILON, Integrals, SampledPhi, integrate
from .interpolant import Interpolant
from .riccati import Riccati
from .truncation import distance_to_pole, find_truncation, is_central

CENTRAL_LINE = 0.5  # the a that is furthest from both poles

# Refinement usually starts at this level. Too low a start wastes a solve, and too high a one makes
# it dearer than it need be.
_USUAL_LEVEL = 2
# With a tol above this, a central line starts one level lower.
_LOOSE_TOL = 5e-5
# With a tol below this, several maturities start one level higher. They end inside panels, where
# collocation is less accurate than at a panel's end.
_TIGHT_TOL = 1e-7

# The line is cut where log |φ| has fallen by this much more than -log tol. More costs range in u.
_DECAY_MARGIN = 4
# A cut that turns out to keep less of that margin was misplaced, and is sought again with care.
_LEAST_DECAY_MARGIN = 1

# Ample for a panel that doubles u. Below the usual level, half as many will do.
_POINTS_PER_PANEL = 24

# By level, the groups of points that the interpolant gets beyond its least. From level 2 on each
# has more than the one below, so that comparing two levels shows the interpolation's error too.
_EXTRA_GROUPS = (0, 0, 1, 3, 5, 8, 12)


def _starting_level(a: float, tol: float, maturities: int) -> int:
    if tol < _TIGHT_TOL and maturities > 1:
        return _USUAL_LEVEL + 1
    if tol > _LOOSE_TOL and is_central(a):
        return _USUAL_LEVEL - 1
    return _USUAL_LEVEL


class Contour:
    """The line Re z = a, cut where φ has fallen well below tol times its peak.

    `first_level` is the level at which to start refining. By default it follows from tol.
    """

    def __init__(
        self, riccati: Riccati, a: float, tol: float, first_level: int | None = None
    ) -> None:
        self._riccati = riccati
        self._a = a
        self._interpolants: dict[int, Interpolant] = {}  # by level
        if first_level is None:
            first_level = _starting_level(a, tol, len(riccati.maturities))
        self.first_level = first_level

        wanted_decay = _DECAY_MARGIN - math.log(tol)
        self.truncation = find_truncation(riccati, a, wanted_decay, careful=False)

        # Check the quick search against the first level, which the prices need in any case.
        peaks, tails = self._log_phi(np.array([0, self.truncation.end]), first_level).real.T
        if not np.all(peaks - tails > _LEAST_DECAY_MARGIN - math.log(tol)):
            self.truncation = find_truncation(riccati, a, wanted_decay, careful=True)
            self._interpolants.clear()
            self.first_level = max(first_level, _USUAL_LEVEL)

    def prices(
        self, k: Array, maturity_index: Indices, level: int, with_solver_error: bool = True
    ) -> Integrals:
        """Out-of-the-money prices at the log-strikes k, with estimates of their errors.

        maturity_index gives each option's place in the solver's maturities, and must be sorted. A
        line with a > 1 serves only k >= 0, and one with a < 0 only k <= 0. The solver's part of
        the error costs a second solve, at the level below.
        """
        phi = self.sample(level, with_solver_error)
        integrals = integrate(phi, phi.envelope / (phi.z * (phi.z - 1)), k, maturity_index)
        return self.as_prices(integrals, k)

    def as_prices(self, integrals: Integrals, k: Array) -> Integrals:
        """From the integrals of the module's docstring to out-of-the-money prices."""
        prices = integrals.values
        if is_central(self._a):  # the call is 1 - E min(S, K), and the put is K - E min(S, K)
            prices = prices + black.upper_bound(k)

        # That of the last sum, and of the exponent in exp((1 - a) k).
        rounding = EPSILON * np.abs(prices) * (1 + np.abs((1 - self._a) * k))
        return Integrals(prices, integrals.errors + rounding, integrals.improvable)

    def sample(self, level: int, with_solver_error: bool = True) -> SampledPhi:
        """φ at this level's quadrature points, ready to be integrated against any smooth factor."""
        edges = self._panel_edges(level)
        points = _POINTS_PER_PANEL if level >= _USUAL_LEVEL else _POINTS_PER_PANEL // 2
        u, du = composite(edges, points)

        log_phi = self._log_phi(u, level)
        errors = self._log_phi_errors(u, log_phi, level) if with_solver_error else None
        return SampledPhi(self._a, edges, u, du, log_phi, errors)

    def time_derivative(self, phi: SampledPhi, level: int) -> tuple[Complex, Array]:
        """∂ log φ / ∂T at the points of a sample, and its distance from that at the level below."""
        rows = slice(len(self._riccati.maturities), None)
        fine, coarse = (self._interpolant(n)(phi.z.imag)[rows] for n in (level, level - 1))
        return fine, np.abs(fine - coarse)

    def total_variances(self, level: int) -> Array:
        """∫ξ up to each maturity, on a mesh that is already built."""
        return self._riccati.total_variances(level, self.truncation.typical_frequency)

    def _panel_edges(self, level: int) -> Array:
        """One panel up to the integrand's shortest scale, and then panels that double u or less."""
        first_edge = min(distance_to_pole(self._a), self.truncation.normal_until)
        end = self.truncation.end

        panels_per_doubling = max(1, level - max(self.first_level, _USUAL_LEVEL))
        panels = math.ceil(math.log2(2 * end / first_edge) * panels_per_doubling)
        if first_edge == end:  # φ looks normal all the way, and no pole is near: one scale only
            return np.linspace(0, end, panels + 1)

        powers = np.arange(panels) / max(panels - 1, 1)
        return np.append(0.0, first_edge * (end / first_edge) ** powers)

    def _log_phi(self, u: Array, level: int) -> Complex:
        """Interpolated, in the shape (maturities, len(u))."""
        return self._interpolant(level)(u)[: len(self._riccati.maturities)]

    def _interpolant(self, level: int) -> Interpolant:
        if level not in self._interpolants:
            # A start above the usual level is for the mesh's sake alone, and adds no points.
            refinements = level - max(self.first_level - _USUAL_LEVEL, 0)
            extra_groups = _EXTRA_GROUPS[refinements]
            self._interpolants[level] = Interpolant(
                self._riccati, self._a, self.truncation, level, extra_groups
            )
        return self._interpolants[level]

    def _log_phi_errors(self, u: Array, log_phi: Complex, level: int) -> Array:
        """The distance from log φ at the level below, which is the less accurate of the two."""
        if level > 1:
            return np.abs(self._log_phi(u, level - 1) - log_phi)

        # Only a central line starts at level 1, and only after a quick search. That has solved at
        # level 0 already, though only at its trial frequencies.
        # The distance grows about like log φ itself, so it is interpolated as a share of 1 + u².
        trial_u = self.truncation.trial_u
        distances = np.abs(self._log_phi(trial_u, level) - self.truncation.trial_log_phi)
        shares = distances / (1 + trial_u**2)
        return np.array([np.interp(u, trial_u, row) for row in shares]) * (1 + u**2)
