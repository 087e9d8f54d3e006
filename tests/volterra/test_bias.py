"""The time step's bias, as the docstrings of solve_sve and simulate_fbm state it."""

import functools
import math
import re

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import mvapprox as mv
from mvapprox._volterra import sve


@functools.cache
def exact_variance(H, rate):
    """Var X(1) for X = G ∗ (dW - rate X dt), which is ∫ R² for the resolvent R.

    R(t) = Σₖ (-rate)ᵏ t^(α(k + 1) - 1) / Γ(α(k + 1)), with α = H + 1/2, is a Mittag-Leffler series.
    We square it and integrate term by term. For rates up to 3 the last term is below 1e-20.
    """
    with mp.workdps(40):
        alpha = mp.mpf(H) + 0.5
        series = [(-rate) ** k * mp.rgamma(alpha * (k + 1)) for k in range(160)]
        squared = [mp.fdot(series[: n + 1], series[n::-1]) for n in range(len(series))]
        return float(sum(c / (alpha * (n + 2) - 1) for n, c in enumerate(squared)))


def ornstein_uhlenbeck(H, rate, steps, paths):
    options = {"rule": mv.rules.learned(H, 300), "steps": steps, "paths": paths, "seed": 0}
    return mv.solve_sve(lambda x: -rate * x, lambda x: 1.0, 0.0, 1.0, **options)


class Impulses(sve.Noise):
    """In the first step, path r has a normal of 1 in the direction r. All other normals are 0."""

    first = True

    def normals(self, paths, m):
        directions = len(self.loadings)
        assert directions <= paths
        z = np.eye(directions, paths) if self.first else np.zeros((directions, paths))
        self.first = False
        return z[:, :, None]


@functools.cache
def scheme_variance(H, rate, steps):
    """solve_sve's Var X(1), without sampling error.

    X(1) is linear in the normals, and all steps are alike. So its variance is the sum of the
    squared responses to each normal of one step, over all lags.
    """
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sve, "Noise", Impulses)
        return np.sum(ornstein_uhlenbeck(H, rate, steps, paths=20) ** 2)


def shortfall(H, rate, steps):
    return 1 - scheme_variance(H, rate, steps) / exact_variance(H, rate)


def extrapolate(coarse, fine, H):
    """The docstring's advice, for n and 4n steps."""
    p = min(1, 3 * H + 0.5)
    return fine + (fine - coarse) / (4**p - 1)


def test_the_series_gives_the_ordinary_variance_at_one_half():
    assert exact_variance(0.5, 3) == pytest.approx((1 - math.exp(-6)) / 6, rel=1e-14)


def test_sampled_paths_have_the_schemes_variance_and_not_the_exact_one():
    squares = ornstein_uhlenbeck(0.1, 2, steps=52, paths=10_000)[:, -1] ** 2
    margin = 4 * stats.sem(squares)
    assert abs(squares.mean() - scheme_variance(0.1, 2, 52)) < margin
    assert abs(squares.mean() - exact_variance(0.1, 2)) > margin


def test_the_docstrings_table():
    rows = re.findall(r"(0\.\d) +(\d) +(\S+%) +(\S+%) +(\S+%)", mv.solve_sve.__doc__)
    assert len(rows) == 4
    for H, rate, *stated in rows:
        coarse, fine = (shortfall(float(H), int(rate), steps) for steps in (52, 208))
        best = extrapolate(coarse, fine, float(H))
        assert [f"{value:.1%}" for value in (coarse, fine, best)] == stated


def test_the_order_and_what_doubling_the_steps_shows():
    errors = {steps: shortfall(0.1, 1, steps) for steps in (52, 104, 416, 832)}
    assert round(math.log2(errors[52] / errors[104]), 2) == 0.68
    assert round(math.log2(errors[416] / errors[832]), 2) == 0.74
    assert errors[52] - errors[104] < 0.4 * errors[52]


@pytest.mark.parametrize(("H", "rate"), [(0.07, 0.5), (0.1, 1), (0.2, 3), (0.4, 1.5)])
def test_extrapolation_converges_faster_than_the_scheme(H, rate):
    """With a wrong order, what it leaves would stay a fixed share of the finer result's error."""
    errors = np.array([shortfall(H, rate, steps) for steps in (52, 208, 832)])

    def shares_left(H):
        return np.abs(extrapolate(errors[:-1], errors[1:], H) / errors[1:])

    coarse, fine = shares_left(H)
    # A present order q leaves the share 1 - (4^q - 1) / (4^p - 1). A high rate delays the approach
    # of q to p: at the rate 3 it is still 0.82 for p = 1, which leaves 0.30.
    assert coarse < (0.3 if rate == 3 else 1 / 4)
    assert fine < 0.75 * coarse  # the next term is smaller by steps^-2H, and 4^-0.14 is 0.82
    if H < 1 / 6:
        assert shares_left(0.5)[1] > 2 * fine  # the order 1


def test_the_grid_misses_a_tenth_of_brownian_motions_maximum():
    """Spitzer's identity gives the mean of a random walk's maximum. In the limit it is √(2/π)."""
    steps = 52
    on_grid = np.sum((2 * np.pi * steps * np.arange(1, steps + 1)) ** -0.5)
    maxima = mv.simulate_fbm(0.5, 1.0, steps=steps, paths=100_000, seed=0).max(axis=1)
    assert abs(maxima.mean() - on_grid) < 4 * stats.sem(maxima)
    assert f"{1 - on_grid / math.sqrt(2 / math.pi):.0%} too low" in mv.simulate_fbm.__doc__
