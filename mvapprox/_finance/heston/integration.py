"""The quadrature of a Fourier integral along a line z = a + iu, with an estimate of its error.

The integral is

    (1/π) Re ∫ φ(z) m(z) exp((1 - z) k) du   over u > 0,

where m is any factor that is smooth on each panel. For a price it is 1 / (z (z - 1)). Nothing here
depends on that choice, so one `SampledPhi` can serve several integrals.

Two things are first divided out of φ. One is its peak, as it could overflow. The other is the mean
rotation of its phase on each panel. What remains is close to a polynomial there, and `filon`
integrates that exactly against the rotation and exp(-iuk), at one cost for every strike.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mvapprox._base.checks import Array, Complex, Indices
from mvapprox._base.quadrature import legendre_transform

from .legendre_integrals import filon

EPSILON = 2.3e-16  # the spacing of floats at 1, rounded up

# This far below its peak, in the logarithm, φ is taken to be zero. That saves a long maturity the
# panels that only a short one needs.
_LOG_NEGLIGIBLE = -50
# The rounding error of log φ, from the solver and the interpolation, in EPSILON × (1 + |log φ|).
_ROUNDINGS = 8
# A finer level is worth its cost while the error that it can lower is this many times the rest.
_WORTH_REFINING = 3


class SampledPhi:
    """φ at the Gauss-Legendre points u of the panels between the edges, with weights du.

    log_phi has the shape (maturities, len(u)). So has log_phi_errors, the estimated size of its
    errors. With None for that, the integrals' errors leave out the solver and the interpolation.
    """

    def __init__(
        self,
        a: float,
        edges: Array,
        u: Array,
        du: Array,
        log_phi: Complex,
        log_phi_errors: Array | None,
    ) -> None:
        self.a = a
        self.edges = edges
        self.du = du
        self.z = a + 1j * u
        self.log_phi = log_phi
        self.log_phi_errors = log_phi_errors
        self.points = len(u) // (len(edges) - 1)  # to a panel

        # |φ| is largest at u = 0. A NaN counts as significant, so that it reaches the result.
        self.log_peaks = log_phi[:, 0].real  # (maturities,)
        below_peak = log_phi - self.log_peaks[:, None]
        self.significant = ~(below_peak.real < _LOG_NEGLIGIBLE)

        # The phase's slope between each panel's outer points, in the shape (maturities, panels).
        u_by_panel = u.reshape(-1, self.points)
        phases = log_phi.imag.reshape(-1, *u_by_panel.shape)
        self.slopes = (phases[..., -1] - phases[..., 0]) / (u_by_panel[:, -1] - u_by_panel[:, 0])
        middles = (edges[1:] + edges[:-1]) / 2
        rotation = self.slopes[..., None] * (u_by_panel - middles[:, None])

        # φ without its peak and its rotation, in the shape of log_phi.
        exponents = below_peak - 1j * rotation.reshape(log_phi.shape)
        self.envelope: Complex = np.exp(
            exponents, out=np.zeros_like(log_phi), where=self.significant
        )


class Integrals(NamedTuple):
    """Each array has one entry for each option."""

    values: Array
    errors: Array
    improvable: NDArray[np.bool_]  # whether a finer level could lower the error


def _reducible_errors(phi: SampledPhi, sizes: Array, series: Complex) -> Array:
    """For each maturity, the error that a finer level lowers: of the quadrature and of log φ."""
    # The last two Legendre coefficients, an odd and an even one, stand for those left out.
    last_terms = np.abs(series[..., -2:]).sum(axis=2)
    errors = last_terms @ np.diff(phi.edges) / phi.points

    if phi.log_phi_errors is not None:
        # An error of size e in log φ changes φ by at most the share exp(e) - 1. Integrating the
        # size of that change leaves no room for a lucky cancellation.
        shares = np.expm1(phi.log_phi_errors, out=np.zeros_like(sizes), where=phi.significant)
        errors += (sizes * shares) @ phi.du
    return errors


def _irreducible_errors(phi: SampledPhi, sizes: Array) -> Array:
    """For each maturity, the error that is the same at every level: of rounding and of the cut."""
    rounding = _ROUNDINGS * EPSILON * ((sizes * (1 + np.abs(phi.log_phi))) @ phi.du)
    # If the integrand falls at least like 1 / u², the tail is at most its last value times u.
    tail = sizes[:, -1] * phi.edges[-1]
    return rounding + tail


def integrate(phi: SampledPhi, integrand: Complex, k: Array, maturity_index: Indices) -> Integrals:
    """The integral at each log-strike k, where `integrand` is phi.envelope × m(phi.z).

    maturity_index gives each option's row of phi, and must be sorted.
    """
    return integrate_several(phi, integrand[None], k, maturity_index)[0]


def integrate_several(
    phi: SampledPhi, integrands: Complex, k: Array, maturity_index: Indices
) -> list[Integrals]:
    """The same for each integrand along the first axis. They share their Bessel functions."""
    count, maturities, _ = integrands.shape
    # (integrands, maturities, panels, orders)
    by_panel = integrands.reshape(count, maturities, -1, phi.points)
    series = by_panel @ legendre_transform(phi.points).T

    values = np.empty((count, len(k)))
    starts = np.searchsorted(maturity_index, np.arange(maturities + 1)).tolist()
    for row in range(maturities):
        options = slice(starts[row], starts[row + 1])
        panels = np.flatnonzero(phi.significant[row])[-1] // phi.points + 1
        values[:, options] = filon(
            phi.edges[: panels + 1], series[:, row, :panels], phi.slopes[row, :panels], k[options]
        )

    return [
        _with_errors(phi, integrands[i], series[i], values[i], k, maturity_index)
        for i in range(count)
    ]


def _with_errors(
    phi: SampledPhi,
    integrand: Complex,
    series: Complex,
    values: Array,
    k: Array,
    maturity_index: Indices,
) -> Integrals:
    sizes = np.abs(integrand)
    reducible = _reducible_errors(phi, sizes, series)
    irreducible = _irreducible_errors(phi, sizes)
    # A NaN counts as improvable, since a finer mesh may succeed where this one failed.
    improvable = ~(reducible < _WORTH_REFINING * irreducible)

    # Put back the peak, with the part of exp((1 - z) k) that does not depend on u.
    factors = np.exp(phi.log_peaks[maturity_index] + (1 - phi.a) * k) / np.pi
    return Integrals(
        values=factors * values,
        errors=factors * (reducible + irreducible)[maturity_index],
        improvable=improvable[maturity_index],
    )
