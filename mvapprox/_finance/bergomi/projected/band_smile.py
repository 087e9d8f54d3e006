"""One band's smile between its knots, as a spline of the total volatility.

So a price is a smooth function of the strike, and costs the same however many are asked for.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mvapprox._base.checks import Array, Mask
from mvapprox._finance.options import black

from .band_sample import BandSample, PriceChanges
from .bands import smooth_step
from .estimate import jackknife_stderr

if TYPE_CHECKING:  # it is slow to import
    from scipy.interpolate import BSpline

_DEGREE = 7  # the distance from a spline of two degrees less estimates the interpolation's error
_FEWEST_KNOTS = 4  # for a cubic, the lowest degree with two continuous derivatives

# A knot has no volatility beyond any of these.
_MAX_RELATIVE_PRICE_NOISE = 0.25
_SMALLEST_PRICE = 1e-100
# Noise can carry a price past its upper bound, where the volatility is infinite.
_LARGEST_SHARE_OF_BOUND = 1 - 1e-9

_RELATIVE_ERRORS = (1e-9, 1.0)  # of a volatility: the range that counts when bands are weighted


class Noisy(NamedTuple):
    """Estimates, and their standard errors."""

    values: Array
    noise: Array

    def times(self, factor: float) -> "Noisy":
        return Noisy(factor * self.values, abs(factor) * self.noise)


class TotalVols(NamedTuple):
    """σ √T. Each array has one entry for each log-strike, and is NaN beyond the usable knots."""

    values: Array
    noise: Array
    bias: Array  # of the scheme and of the interpolation


def _longest_run(usable: Mask) -> slice:
    edges = np.flatnonzero(np.diff(usable, prepend=False, append=False))
    if len(edges) == 0:
        return slice(0, 0)
    starts, stops = edges.reshape(-1, 2).T
    longest = np.argmax(stops - starts)
    return slice(starts[longest], stops[longest])


class BandSmile:
    """`scale` is the one that placed the knots; see `Band.knots`."""

    def __init__(self, sample: BandSample, scale: float) -> None:
        self._scale = scale
        self.sample = sample
        prices = np.minimum(sample.prices, _LARGEST_SHARE_OF_BOUND * black.upper_bound(sample.k))
        noise = sample.found.prices * sample.found.noise
        bias = sample.found.prices * sample.found.bias

        precise = (noise < _MAX_RELATIVE_PRICE_NOISE * prices) & (bias < prices)
        self._used = _longest_run(precise & (prices > _SMALLEST_PRICE))
        self._k = sample.k[self._used]
        self._vols = black.total_volatility(self._k, prices[self._used])
        vegas = black.vega(self._k, self._vols)
        self._noise = noise[self._used] / vegas
        self._bias = bias[self._used] / vegas

        count = len(self._k)
        self._degree = min(_DEGREE, count - 1 - count % 2)  # odd, and below the number of knots
        self._vol_spline = self._through(self._vols, self._degree)
        self._lower_spline = self._through(self._vols, self._degree - 2)

    def _position(self, k: Array) -> Array:
        """The variable of the spline, in which the knots are equally spaced."""
        return np.arcsinh(k / self._scale)

    def _through(self, values: Array, degree: int) -> "BSpline | None":
        """The spline with these values at the usable knots, if there are enough."""
        from scipy.interpolate import make_interp_spline

        if len(self._k) < _FEWEST_KNOTS:
            return None
        positions = self._position(self._k)
        return make_interp_spline(positions, values, degree, axis=-1, check_finite=False)

    def _spline(self, spline: "BSpline | None", k: Array, derivative: int = 0) -> Array:
        """Its value, or a derivative in the position."""
        if spline is None:
            return np.full(len(k), np.nan)
        return np.asarray(spline(self._position(k), derivative, extrapolate=False))

    def interpolation_errors(self, k: Array) -> Array:
        return np.abs(self._spline(self._vol_spline, k) - self._spline(self._lower_spline, k))

    def total_vols(self, k: Array) -> TotalVols:
        values = self._spline(self._vol_spline, k)
        if np.isnan(values).all():
            return TotalVols(values, values, values)

        bias = np.interp(k, self._k, self._bias) + self.interpolation_errors(k)
        return TotalVols(values, np.interp(k, self._k, self._noise), bias)

    def precision(self, k: Array) -> Array:
        """About one over the squared error, but smooth. It falls to zero where the spline ends."""
        if len(self._k) < _FEWEST_KNOTS:
            return np.zeros(len(k))

        log_errors = np.log(np.clip((self._noise + self._bias) / self._vols, *_RELATIVE_ERRORS))
        trend = np.polynomial.Polynomial.fit(self._position(self._k), log_errors, 2)
        precision = np.exp(-2 * trend(self._position(np.clip(k, self._k[0], self._k[-1]))))

        # At the ends of the band itself, its weight already falls to zero.
        first, second, *_, last_but_one, last = self._k
        if self._used.start > 0:
            precision *= smooth_step((k - first) / (second - first))
        if self._used.stop < len(self.sample.k):
            precision *= smooth_step((last - k) / (last - last_but_one))
        return np.asarray(precision)

    def _vols_for(self, price_changes: Array) -> Array:
        """The changes of the usable knots' volatilities, to first order. The knots lie last."""
        return price_changes[..., self._used] / black.vega(self._k, self._vols)

    def _with_noise(self, of_spline: Callable[["BSpline | None"], Array]) -> Noisy:
        """A linear function of the smile's spline."""
        found = self.sample.found
        variations = self._vols_for(found.leave_one_out - found.prices)
        noise = jackknife_stderr(of_spline(self._through(variations, self._degree)))
        return Noisy(of_spline(self._vol_spline), noise)

    def _slope(self, k: Array, spline: "BSpline | None") -> Array:
        return self._spline(spline, k, 1) / np.hypot(k, self._scale)

    def _curvature(self, k: Array, spline: "BSpline | None") -> Array:
        return (self._spline(spline, k, 2) - k * self._slope(k, spline)) / (k * k + self._scale**2)

    def slope(self, k: Array) -> Noisy:
        """Of the total volatility, in k."""
        return self._with_noise(partial(self._slope, k))

    def curvature(self, k: Array) -> Noisy:
        return self._with_noise(partial(self._curvature, k))

    def vol_changes(self, k: Array, price_changes: PriceChanges) -> Noisy:
        """From small changes of the prices at all the knots."""
        changed = black.price(self._k, self._vols) + price_changes.values[self._used]
        at_knots = black.total_volatility(self._k, changed) - self._vols
        variations = self._vols_for(price_changes.leave_one_out)
        return Noisy(
            self._spline(self._through(at_knots, self._degree), k),
            jackknife_stderr(self._spline(self._through(variations, self._degree), k)),
        )

    def rough_prices(self, k: Array) -> tuple[Array, Array]:
        """Prices and their errors, where there is no volatility. They are mostly noise."""
        sample = self.sample
        sampled = np.isfinite(sample.price_errors)
        # A price too small to be sampled is zero, give or take the spread of its copies.
        at_knots = np.where(sampled, np.maximum(sample.prices, 0), 0)
        errors = np.where(sampled, sample.price_errors, sample.found.copy_spread)

        prices = np.interp(k, sample.k, at_knots)
        return prices, prices + np.interp(k, sample.k, errors)
