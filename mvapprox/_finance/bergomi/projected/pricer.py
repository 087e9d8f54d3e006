"""Prices and their derivatives at one maturity by the projected scheme, to a tolerance.

Each band of `bands` is sampled at its own knots, from its own seed. `band_smile` interpolates its
volatilities, and here they are blended. Nothing in that depends on the strikes that are asked for.
"""

import math
from concurrent.futures import Executor
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.random import SeedSequence

from mvapprox._base.checks import Array
from mvapprox._finance.bergomi.parameters import Parameters
from mvapprox._finance.options import black
from mvapprox._finance.options.prices import Prices, Sensitivities
from mvapprox._kernels.kernels import ExponentialSum
from mvapprox._runtime.threads import one_blas_thread

from .band_sample import BandSample, BandTask
from .band_smile import BandSmile, Noisy, TotalVols
from .bands import PUT, Band, bands
from .derivatives import VolDerivatives, sensitivities, vol_derivatives
from .effort import Target
from .partition import partition_for
from .projection import project_on

_MAX_RELATIVE_VOL_ERROR = 0.1  # beyond it a volatility is NaN
_AGREEMENT = 3  # two prices agree if they differ by less than this many times their summed errors

# Knots are evenly spaced within this many typical deviations of the forward, and geometric beyond.
_KNOT_SCALE = 0.7
_KNOTS = 14  # more cost time on every path, and fewer leave more to the interpolation
# Near |ρ| = 1 a smile can have a sharp corner. A band gets twice the knots if its spline errs by
# this share of the allowed error.
_SPLINE_SHARE = 0.2

# A band's spawn key is (this, its index + this), which neither a batch nor a user's spawn() has.
_BAND_SPAWN_KEY = 2**30


class _Part(NamedTuple):
    """One band's share in the options that are asked for. The arrays have the shape (options,)."""

    smile: BandSmile
    weights: Array  # of the band
    precision: Array
    vols: TotalVols


class Pricer:
    """Out-of-the-money options at one maturity, with errors that hold the noise and the bias."""

    def __init__(
        self,
        model: Parameters,
        T: float,
        rule: ExponentialSum | None,
        target: Target,
        seed: SeedSequence,
        executor: Executor | None = None,
    ) -> None:
        self._model = model
        self._rule = rule
        self._T = T
        self._seed = seed
        self._executor = executor

        self._partition = partition_for(model, T)
        self._scheme = cache(partial(project_on, model, rule, self._partition))  # by the steps
        self._target = target.on_cells(len(self._partition))
        self._first_steps = 2 * len(self._partition)  # the coarse grid is then the partition

        with one_blas_thread:
            first_scheme = self._scheme(self._first_steps)
        self._deviation = math.sqrt(first_scheme.total_variance)
        self._knot_scale = _KNOT_SCALE * first_scheme.typical_deviation

    @one_blas_thread
    @np.errstate(all="ignore")  # a price that underflows has no volatility, and asks for no effort
    def prices(self, k: Array) -> Prices:
        """At the log-strikes k, of the shape (strikes,)."""
        return self._blended_prices(k, self._parts(k))

    @one_blas_thread
    @np.errstate(all="ignore")
    def sensitivities(self, k: Array) -> Sensitivities:
        """The prices, with each band's own derivatives blended by the same weights.

        That leaves out the derivatives of the weights. They only multiply the difference of two
        bands, which is noise.
        """
        parts = self._parts(k)
        priced = self._blended_prices(k, parts)
        s = _total_vols(parts)
        s.values[np.isnan(priced.vols)] = np.nan

        by_band = [
            vol_derivatives(part.smile, k, self._model, self._rule, self._partition, self._executor)
            for part in parts
        ]
        blended = (_blend_noisy(parts, list(kind)) for kind in zip(*by_band, strict=True))
        return sensitivities(k, s, VolDerivatives(*blended), priced)

    @one_blas_thread
    @np.errstate(all="ignore")
    def takes_calls_from_puts(self) -> bool:
        """Whether the calls next to the forward are priced by parity."""
        return self._sample(Band(1, self._deviation, self._model.rho)).sampler.sign == PUT

    def _parts(self, k: Array) -> list[_Part]:
        parts = []
        for band in bands(k, self._deviation, self._model.rho):
            smile = self._smile(band)
            parts.append(_Part(smile, band.weights(k), smile.precision(k), smile.total_vols(k)))
        return parts

    def _smile(self, band: Band) -> BandSmile:
        smile = BandSmile(self._sample(band), self._knot_scale)

        finer = band.knots(2 * _KNOTS - 1, self._knot_scale)
        between = finer[1::2]
        allowed = self._target.allowed_errors(band.weights(between)) * math.sqrt(self._T)
        if np.any(smile.interpolation_errors(between) > _SPLINE_SHARE * allowed):
            return BandSmile(smile.sample.at_knots(finer, self._executor), self._knot_scale)
        return smile

    def _sample(self, band: Band) -> BandSample:
        seed = self._seed
        key = (*seed.spawn_key, _BAND_SPAWN_KEY, _BAND_SPAWN_KEY + band.index)
        rng = np.random.default_rng(SeedSequence(seed.entropy, spawn_key=key))

        target = self._target
        k = band.knots(_KNOTS, self._knot_scale)
        allowed = target.allowed_errors(band.weights(k)) * math.sqrt(self._T)
        task = BandTask(
            scheme=self._scheme,
            first_steps=self._first_steps,
            k=k,
            sign=band.sign,
            aim=band.aim,
            allowed_errors=allowed,
            target=target,
            executor=self._executor,
        )

        direct = task.run(band.sign, rng)
        if band.sign == PUT or self._model.rho <= 0:
            return direct

        # With a positive rho, part of a call's value can lie on paths too rare to be drawn. Puts
        # are bounded, so parity is safe. Trust the calls only if they agree and are sharper.
        by_parity = task.run(PUT, rng)
        gaps = np.abs(direct.prices - by_parity.prices)
        disagrees = gaps > _AGREEMENT * (direct.price_errors + by_parity.price_errors)
        vaguer = direct.price_errors > by_parity.price_errors
        if disagrees.any() or vaguer.mean() > 0.5:
            return by_parity
        return direct

    def _blended_prices(self, k: Array, parts: list[_Part]) -> Prices:
        s, noise = _total_vols(parts)
        errors = noise + _blend(parts, [part.vols.bias for part in parts])

        rough_prices, rough_errors = np.sum(
            [part.weights * np.array(part.smile.rough_prices(k)) for part in parts], axis=0
        )
        known = np.isfinite(s)
        has_vol = errors < _MAX_RELATIVE_VOL_ERROR * s
        return Prices(
            prices=np.where(known, black.price(k, s), rough_prices),
            price_errors=np.where(
                known, black.price(k, s + errors) - black.price(k, s), rough_errors
            ),
            vols=np.where(has_vol, s, np.nan) / math.sqrt(self._T),
            vol_errors=np.where(has_vol, errors, np.nan) / math.sqrt(self._T),
        )


def _weights(parts: list[_Part]) -> Array:
    """Shape (bands, options). In an overlap, the band with the smaller error counts for more."""
    weights = np.array([p.weights * p.precision * np.isfinite(p.vols.values) for p in parts])
    return weights / weights.sum(axis=0)


def _blend(parts: list[_Part], values: list[Array]) -> Array:
    """The weighted mean of each band's values. It is NaN where no band has a volatility."""
    weights = _weights(parts)
    return np.sum(np.where(weights == 0, 0, weights * values), axis=0)


def _blend_noisy(parts: list[_Part], estimates: list[Noisy]) -> Noisy:
    """The bands' noises are independent, so they add in squares."""
    squares = [w * one.noise**2 for w, one in zip(_weights(parts), estimates, strict=True)]
    return Noisy(_blend(parts, [one.values for one in estimates]), np.sqrt(_blend(parts, squares)))


def _total_vols(parts: list[_Part]) -> Noisy:
    return _blend_noisy(parts, [Noisy(part.vols.values, part.vols.noise) for part in parts])
