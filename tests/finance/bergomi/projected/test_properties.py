"""What the prices of random rough Bergomi models must satisfy, and wrong prices do not.

Put-call parity and the no-arbitrage bounds are not tested here: a Smile imposes them on any prices.
Runs that are compared have different seeds, and may differ by four of their errors.
"""

import dataclasses
import math
import warnings

import numpy as np
import pytest
from scipy import special

import mvapprox as mv
from mvapprox._finance.options import black

DEVIATIONS = np.linspace(-2, 2, 9)
each_seed = pytest.mark.parametrize("seed", range(8))


def random_case(seed):
    """A model, log-strikes and a maturity. The deviation of log V at T is up to 1.5."""
    rng = np.random.default_rng(seed)
    H, deviation, rho, volatility = rng.uniform([0.02, 0.3, -0.9, 0.1], [0.5, 1.5, 0.5, 0.4])
    T = 10 ** rng.uniform(-2, 0.5)
    model = mv.RoughBergomi(H=H, eta=deviation / T**H, rho=rho, xi=volatility**2)
    return model, DEVIATIONS * volatility * math.sqrt(T), T


def assert_same_vols(vols, errors, smile):
    assert np.all(smile.errors < 3e-4) and np.all(errors < 3e-4)  # or the test would be weak
    assert np.all(np.abs(vols - smile.implied_vols) < 4 * np.hypot(errors, smile.errors))


@each_seed
def test_calls_fall_and_are_convex_in_the_strike_and_rise_with_the_maturity(seed):
    model, k, T = random_case(seed)
    calls = model.smile(k, T, seed=seed).calls
    slopes = np.diff(calls) / np.diff(np.exp(k))
    assert np.all(np.diff([-1, *slopes, 0]) > 0)
    assert np.all(calls > model.smile(k, 0.95 * T, seed=100 + seed).calls)


@each_seed
def test_without_correlation_the_smile_is_symmetric(seed):
    model, k, T = random_case(seed)
    model = dataclasses.replace(model, rho=0)
    mirrored = model.smile(-k, T, seed=100 + seed)
    assert_same_vols(mirrored.implied_vols, mirrored.errors, model.smile(k, T, seed=seed))


@each_seed
def test_the_unit_of_time_does_not_matter(seed):
    """V(t / c) / c is rough Bergomi too, as the fractional kernel is a power."""
    model, k, T = random_case(seed)
    c = 3.0
    slower = dataclasses.replace(model, eta=model.eta / c**model.H, xi=model.xi / c)
    scaled = slower.smile(k, c * T, seed=100 + seed)
    vols, errors = c**0.5 * scaled.implied_vols, c**0.5 * scaled.errors
    assert_same_vols(vols, errors, model.smile(k, T, seed=seed))


@each_seed
def test_a_strip_of_options_is_worth_the_total_variance(seed):
    """The log contract: ξ T = 2 ∫ price / K² dK, over the options out of the money."""
    model, _, T = random_case(seed)
    y, dy = special.roots_sh_legendre(24)
    reach = 30 * math.sqrt(model.xi * T)
    k = reach * np.concatenate([-(y**2), y**2])  # the price has a kink at the money
    weights = 2 * np.exp(-k) * np.tile(2 * reach * y * dy, 2)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "at log-strike")  # the furthest have no volatility
        smile = model.smile(k, T, seed=seed)
    volatility = math.sqrt(weights @ np.where(k < 0, smile.puts, smile.calls) / T)
    assert volatility == pytest.approx(math.sqrt(model.xi), abs=2e-4)  # the default's aim


@each_seed
def test_a_small_eta_gives_the_first_order_skew(seed):
    """The expansion of Bergomi and Guyon. Terms in η² are even in ρ, so they cancel here."""
    model, k, T = random_case(seed)
    H, xi, k = model.H, model.xi, k / 2
    eta, rho = 0.1 / T**H, 0.7
    up, down = (
        dataclasses.replace(model, eta=eta, rho=sign * rho).smile(k, T, tol=1e-5, seed=seed)
        for sign in (1, -1)
    )

    # The integrated covariance of the log spot with the forward variances.
    covariance = rho * eta * math.sqrt(2 * H) * xi**1.5 * T ** (H + 1.5) / (H + 0.5) / (H + 1.5)
    expected = math.sqrt(xi) * covariance * (1 / (4 * xi * T) + k / (2 * (xi * T) ** 2))
    found = (up.implied_vols - down.implied_vols) / 2
    # The next term is smaller by about η² T^2H.
    assert np.abs(found - expected).max() < 0.01 * np.abs(expected).max()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_extreme_models_give_convex_prices_or_warn_of_nan(seed):
    rng = np.random.default_rng(seed)
    H, eta, T = rng.uniform(0.01, 0.5), rng.uniform(0, 4), 10 ** rng.uniform(-4, 0.7)
    rho, xi = rng.choice([-1, -0.7, 0.4, 1]), 10 ** rng.uniform(-3, 0)
    k = np.union1d([-30, -3, -0.1, 0.1, 3, 30], DEVIATIONS / 2 * math.sqrt(xi * T))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        smile = mv.RoughBergomi(H=H, eta=eta, rho=rho, xi=xi).smile(k, T, tol=1e-2, seed=seed)

    known = np.isfinite(smile.implied_vols)
    assert known[k == 0].item() and np.isfinite(smile.calls).all()
    assert known.all() != any("NaN" in str(w.message) for w in caught)

    # Where the volatility is NaN, the price may be mostly noise.
    gaps = np.diff(np.exp(k[known]))
    butterflies = np.diff([-1, *np.diff(smile.calls[known]) / gaps, 0])
    assert np.all(butterflies > -1e-14)  # rounding, where a price is intrinsic


@pytest.mark.parametrize("seed", range(3))
def test_where_the_density_vanishes_a_butterfly_is_zero_within_its_error(seed):
    """At ρ = 1 the spot has a lower bound. Beside it, the noise of two blended bands can outweigh
    the density: at a loose tol, the seed 1 gives -2e-4."""
    model = mv.RoughBergomi(H=0.47, eta=2.05, rho=1, xi=0.066)
    T = 3.9
    k = np.array([-1, -0.75, -0.5]) * math.sqrt(model.xi * T)
    smile = model.smile(k, T, tol=1e-2, seed=seed)

    gaps = np.diff(np.exp(k))
    errors = smile.errors * math.sqrt(T) * black.vega(k, smile.implied_vols * math.sqrt(T))
    assert np.diff(np.diff(smile.calls) / gaps) > -np.sum((errors[1:] + errors[:-1]) / gaps)
