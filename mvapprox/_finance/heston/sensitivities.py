"""Derivatives of the prices, from the same Riccati solutions as the prices themselves.

Each is the price's Fourier integral with one more factor under it. On a forward F the integrand is
proportional to F^z, and log φ is linear in the forward variance curve. So the factors are

    delta: z,      gamma: z (z - 1),      the curve's scale: log φ,      time: ∂ log φ / ∂T.

They make the integrand decay more slowly. So each has an error estimate of its own, and a line is
refined until those are small too.
"""

import numpy as np

from mvapprox._base.checks import Array, Indices, Mask
from mvapprox._finance.options import black
from mvapprox._finance.options.prices import Prices, Sensitivities

from .contour import Contour
from .estimates import Estimates
from .integration import SampledPhi, integrate_several
from .truncation import is_central

# A derivative's estimated error may be this many times tol, as a share of its size in Black's
# model. The estimate is the error of the level below, and so ten or more times too large.
_ERROR_PER_TOL = 500
# One that may err by more than this share of that size is NaN.
_LARGEST_USEFUL_ERROR = 1e-3

# The rows of the arrays below.
_DELTA, _GAMMA, _SCALE, _TIME = range(4)


class EstimatesWithDerivatives(Estimates):
    """Also keeps the best value found so far of each derivative."""

    with_time_derivative = True

    def __init__(self, k: Array, T: Array, tol: float) -> None:
        super().__init__(k, T, tol)
        self._allowed_share = _ERROR_PER_TOL * tol
        self._values = np.zeros((4, len(k)))
        self._errors = np.full((4, len(k)), np.inf)
        self._total_variances = np.full(len(k), np.nan)  # ∫ξ

    def improve(
        self, contour: Contour, options: Indices, maturity_index: Indices, level: int
    ) -> Mask:
        phi = contour.sample(level)
        time_derivative, its_error = contour.time_derivative(phi, level)

        z = phi.z
        of_price = phi.envelope / (z * (z - 1))
        factors = (1, z, z * (z - 1), phi.log_phi, time_derivative)
        k = self.k[options]
        integrands = np.array([of_price * factor for factor in factors])
        of_prices, *integrals = integrate_several(phi, integrands, k, maturity_index)

        priced = contour.as_prices(of_prices, k)
        self.update(options, priced.values, priced.errors)

        values = np.array([integral.values for integral in integrals])
        errors = np.array([integral.errors for integral in integrals])
        errors[_TIME] += _bound(phi, np.abs(of_price) * its_error, k, maturity_index)
        if is_central(phi.a):  # the call is the forward less that integral's E min(S, K)
            values[_DELTA] += k >= 0

        better = (errors < self._errors[:, options]) & np.isfinite(values)
        self._values[:, options] = np.where(better, values, self._values[:, options])
        self._errors[:, options] = np.where(better, errors, self._errors[:, options])
        if is_central(phi.a):
            self._total_variances[options] = contour.total_variances(level)[maturity_index]

        # The time derivative's own error falls with the level, whatever the others do.
        slow_in_time = self._error_shares(options)[_TIME] > self._allowed_share
        price_is_settled = self.errors[options] <= self.tols[options]
        improvable = np.any([integral.improvable for integral in (priced, *integrals)], axis=0)
        return improvable | (slow_in_time & price_is_settled)

    def _error_shares(self, options: Indices) -> Array:
        """The errors over the sizes in Black's model. They are NaN where there is no volatility."""
        s = self.vols[options]
        vega = black.vega(self.k[options], s)
        sizes = [np.abs(black.delta(self.k[options], s)), vega / s, vega * s / 2]
        return self._errors[:, options] / np.array([*sizes, sizes[_SCALE] / self.T[options]])

    def missing_tol(self, options: Indices) -> Indices:
        imprecise = (self._error_shares(options) > self._allowed_share).any(axis=0)
        return options[imprecise | (self.errors[options] > self.tols[options])]

    def sensitivities(self, prices: Prices) -> Sensitivities:
        worst_shares = self._error_shares(np.arange(len(self.k))).max(axis=0)
        useful = worst_shares <= max(self._allowed_share, _LARGEST_USEFUL_ERROR)
        delta, gamma, in_scale, in_time = np.where(useful, self._values, np.nan)

        # Scaling the curve by 1 + ε scales √(∫ξ / T) by 1 + ε/2.
        vega = 2 * in_scale / np.sqrt(self._total_variances / self.T)
        imprecise = useful & (worst_shares > self._allowed_share)
        return Sensitivities(prices, delta, gamma, vega, in_time, imprecise)


def _bound(phi: SampledPhi, sizes: Array, k: Array, maturity_index: Indices) -> Array:
    """The largest that `integrate` could give for an integrand of these absolute values."""
    integrals = np.where(phi.significant, sizes, 0) @ phi.du
    return (
        np.exp(phi.log_peaks[maturity_index] + (1 - phi.a) * k) / np.pi * integrals[maturity_index]
    )
