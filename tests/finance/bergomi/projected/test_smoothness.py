"""With a fixed seed, a price is a smooth function of the strike and the spot."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_allclose

import mvapprox as mv
from mvapprox._finance.bergomi.projected.bands import bands

MODEL = mv.RoughBergomi(H=0.07, eta=1.9, rho=-0.9, xi=0.055)


@pytest.mark.parametrize("rho", [-0.5, 0.5])
def test_the_bands_weights_add_up_to_one(rho):
    k = np.linspace(-50, 50, 20_001)
    assert_allclose(sum(band.weights(k) for band in bands(k, 0.3, rho)), 1, atol=1e-14)


@pytest.mark.parametrize("rho", [-0.9, 0.4])
def test_a_price_does_not_depend_on_the_other_options(rho):
    model = replace(MODEL, rho=rho)
    together = model.price([60, 100, 108, 150], [[0.5], [1]], spot=100, seed=0)
    alone = [model.price(strike, 0.5, spot=100, seed=0) for strike in (100, 108)]
    assert_allclose(alone, together[0, 1:3], rtol=1e-14)


def test_the_price_falls_with_the_strike_at_the_forward():
    lower, higher = MODEL.price([100 - 1e-7, 100], 2, spot=100, seed=0)
    assert 0 < lower - higher < 1e-7


@pytest.mark.parametrize("seed", range(12))
def test_any_bump_gives_the_gamma(seed):
    """The reference is from differences on one set of a million Sobol paths at 128 steps."""
    bumps = np.array([1, 0.1, 0.01])
    prices = MODEL.price(100, 0.5, spot=100 + np.outer(bumps, [-1, 0, 1]), seed=seed)
    assert_allclose(np.diff(prices, 2)[:, 0] / bumps**2, 0.0277, rtol=0.03)

    # The near miss is a price that is not smooth, by 1e-6 where its error is 0.004.
    prices[:, 1] += 1e-6
    assert not np.allclose(np.diff(prices, 2)[:, 0] / bumps**2, 0.0277, rtol=0.03, atol=0)


@pytest.mark.parametrize("seed", range(3))
def test_the_skew_from_close_strikes(seed):
    model = mv.RoughBergomi(H=0.1, eta=1.9, rho=-0.7, xi=0.04)
    below, above = model.smile([-1e-3, 1e-3], 0.2, seed=seed).implied_vols
    assert (above - below) / 2e-3 == pytest.approx(-0.51, abs=0.01)


@pytest.mark.parametrize("seed", range(10))
def test_no_butterfly_is_negative(seed):
    rng = np.random.default_rng(seed)
    H, eta, rho, vol = rng.uniform([0.02, 0.3, -0.95, 0.1], [0.5, 2.8, 0.4, 0.4])
    T = 10 ** rng.uniform(-2, 0.3)
    k = np.arange(-3 * vol * T**0.5, 2 * vol * T**0.5, 1e-3)
    smile = mv.RoughBergomi(H=H, eta=eta, rho=rho, xi=vol**2).smile(k, T, seed=seed)

    def least_butterfly(calls):
        return np.diff(np.diff(calls) / np.diff(np.exp(k))).min()

    # The near miss is a jump of about an error in the wing, as between bands that are not blended.
    jump = 1e-4 * T**0.5 * (k > -2 * vol * T**0.5)
    assert least_butterfly(smile.calls) > 0 > least_butterfly(smile.calls + jump)


def test_an_event_in_the_first_cell():
    """The paper's scheme extrapolates to 0.1855 ± 0.0003. Equal cells give 0.1846."""
    model = mv.RoughBergomi(
        H=0.1, eta=1.9, rho=-0.7, xi=mv.ForwardVariance([1 / 365, 1], [8.2, 0.04])
    )
    smile = model.smile(0.5, 1, seed=0)
    assert abs(smile.implied_vols[0] - 0.1855) < 2 * np.hypot(smile.errors[0], 3e-4) < 8e-4
