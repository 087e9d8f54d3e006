"""What tests of several folders share."""

import subprocess
import sys
from pathlib import Path

import numpy as np

import mvapprox as mv

ROOT = Path(__file__).parents[1]


def python(*words, **options):
    """What a new Python process prints. It must succeed."""
    result = subprocess.run([sys.executable, *words], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def assert_allclose(found, expected, rtol=0.0, atol=0.0, equal_nan=False):
    """NumPy's check, without its defaults: it passes on NaN and empty arrays, and adds 1e-7."""
    assert np.size(found) > 0
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=atol, equal_nan=equal_nan)


def sample_smile(spots, k, T):
    """Implied volatilities and their standard errors, from plain out-of-the-money payoffs."""
    vols, errors = [], []
    for strike in np.exp(k):
        kind, sign = ("put", -1) if strike < 1 else ("call", 1)
        payoff = np.maximum(sign * (spots - strike), 0)
        prices = payoff.mean() + np.array([0, payoff.std() / len(spots) ** 0.5])
        vol, shifted = mv.implied_volatility(prices, strike, T, kind=kind)
        vols.append(vol)
        errors.append(shifted - vol)
    return np.array(vols), np.array(errors)


def assert_paths_have_the_smile(model, paths, dates=None):
    """The promise of `simulate`: within 0.001 and three standard errors, at these columns."""
    total_variances = np.append(0, np.cumsum(paths.variance.mean(axis=0) * np.diff(paths.times)))
    for date in dates or range(1, len(paths.times)):
        t = paths.times[date]
        k = np.array([-1.5, 0, 0.75]) * total_variances[date] ** 0.5
        vols, errors = sample_smile(paths.spot[:, date], k, t)
        smile = model.smile(k, t, seed=0)
        assert np.all(np.abs(vols - smile.implied_vols) < 1e-3 + 3 * np.hypot(errors, smile.errors))
