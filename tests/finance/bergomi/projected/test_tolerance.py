"""The default smile of rough Bergomi: the projected scheme, run to a tolerance."""

import dataclasses
import math
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import assert_allclose, python
from schemes import project
from scipy import special

import mvapprox as mv
from benchmarks.coverage import scores
from mvapprox._finance.bergomi.projected.projection import FINE
from mvapprox._finance.bergomi.projected.sampling import Sampler, digital_shifts, sobol_points
from mvapprox._finance.bergomi.projected.sampling_loops import draw_paths

PAPER = mv.RoughBergomi(H=0.07, eta=1.9, rho=-0.9, xi=0.235**2)
MILD = mv.ExponentialSum([0, 3], [0.6, 1.5])


def changed(**parameters):
    return dataclasses.replace(PAPER, **parameters)


def assert_within_errors(smile, vols, other_errors=0.0):
    assert np.all(np.hypot(smile.errors, other_errors) < 2e-3)  # a large error would cover anything
    assert np.all(np.abs(smile.implied_vols - vols) <= 3 * np.hypot(smile.errors, other_errors))


@pytest.mark.parametrize(
    ("model", "T", "k", "vols"),
    [
        (
            PAPER,
            0.9,
            np.linspace(-0.4, 0.2, 7),
            [0.30889, 0.28323, 0.25641, 0.22828, 0.19897, 0.16992, 0.14804],
        ),
        (
            changed(H=0.05, eta=2.3, xi=0.03),
            0.1,
            [-0.11, -0.055, 0.0, 0.027, 0.055],
            [0.2387, 0.19708, 0.15267, 0.13228, 0.11914],
        ),
    ],
)
def test_converged_smiles(model, T, k, vols):
    """From a separate implementation at 128 and 256 steps and 3 million paths, good to 1e-4."""
    smile = model.smile(k, T, tol=2e-4, seed=0)
    assert smile.errors.max() <= 2e-4
    assert np.all(np.abs(smile.implied_vols - vols) <= 3 * smile.errors + 1e-4)


@pytest.mark.parametrize("rho", [-1, -0.5, 0, 1])
def test_no_volatility_of_variance_gives_black_scholes(rho):
    model = changed(eta=0, rho=rho, xi=lambda t: np.where((t > 0.3) & (t < 0.31), 5.04, 0.04))
    smile = model.smile(0.3 * np.array([-6, -1, 0, 1, 3]), 1, seed=0)
    assert smile.errors[1:].max() <= 2e-4  # the far wing need not reach the default's aim
    assert_within_errors(smile, 0.3, 1e-7)  # the normals are in single precision


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "rule", "steps", "order"),
    [
        (PAPER, None, 500, 0.71),
        (PAPER, MILD, 100, 1),
        (changed(H=0.5, eta=1, rho=-1), None, 100, 1),
        (changed(H=0.2, rho=0.6, xi=lambda t: np.where(t < 0.23, 0.09, 0.02)), None, 200, 1),
    ],
)
def test_the_papers_scheme_converges_to_it(model, rule, steps, order):
    """That scheme's order is min(3H + 1/2, 1), by Gassiat (2022), and 1 for mild nodes."""
    k, gain = [-0.3, 0, 0.15], 1 / (4**order - 1)
    coarse, fine = (
        model.smile(k, 0.9, steps=n, paths=10**6, rule=rule, seed=n) for n in (steps, 4 * steps)
    )
    limit = (1 + gain) * fine.implied_vols - gain * coarse.implied_vols
    errors = np.hypot((1 + gain) * fine.errors, gain * coarse.errors)
    assert_within_errors(model.smile(k, 0.9, rule=rule, seed=0), limit, errors)


def test_black_scholes_needs_no_correction():
    """A wrong constant in δ or ζ is an error of first order, which extrapolation would hide."""
    cells = project(changed(eta=0), 0.9, 32, None).cells
    for name in ("kappa", "delta", "zeta"):
        assert_allclose(cells[name], 0, atol=1e-12)  # rounding, in sums of 32 terms


def test_a_fine_rule_has_the_fractional_kernels_coefficients():
    model = changed(H=0.2)
    exact, rule = (project(model, 2.0, 32, r) for r in (None, mv.approximate(0.2, 2, tol=1e-5)))
    for name in exact.cells.dtype.names:
        assert_allclose(rule.cells[name], exact.cells[name], atol=1e-4)
    assert_allclose(rule.matrix, exact.matrix, atol=1e-5)


@pytest.mark.parametrize("model", [PAPER, changed(H=0.4, rho=-1), changed(eta=1, rho=0.5)])
def test_the_forward_is_one(model):
    sampler, rng = Sampler.plain(project(model, 0.9, 32, None), 1.0), np.random.default_rng(0)
    zero_strike = np.array([-50.0])
    forwards = sampler.price_terms(zero_strike, 4096, digital_shifts(rng, 32, 32)).black[:, FINE]
    assert abs(forwards.mean() - 1) < 4 * forwards.std() / math.sqrt(32) < 1e-3


def test_the_loop_against_numpy():
    scheme, rng = project(PAPER, 0.9, 16, None), np.random.default_rng(0)
    points, shift = sobol_points(16)[1], digital_shifts(rng, 1, 16)[0]
    mean, spread = rng.normal(size=8), rng.uniform(1, 1.5, 8)
    _, log_ratio, sums = draw_paths(points, shift, scheme.matrix, scheme.cells, mean, spread)
    drawn = special.ndtri(((points ^ shift[:, None]) + 0.5) / 2**32)
    drawn = np.hstack([drawn, -drawn])
    u = drawn.copy()
    u[:8] = mean[:, None] + spread[:, None] * drawn[:8]
    z, Y = (scheme.matrix @ u).reshape(2, 24, -1)[:, :16]
    names = "sigma0", "rho_c", "a", "r", "kappa", "delta", "zeta"
    sigma0, rho_c, a, r, kappa, delta, zeta = (scheme.cells[name][:16, None] for name in names)
    s = sigma0 * np.exp(Y)
    x = rho_c * s * (z - a) - (1 - r) * s**2 / 2 - kappa * s**2 * np.minimum(s, 1)
    expected = np.sum([x, r * s**2, delta * s**3, zeta * s**4], axis=1)
    assert_allclose(sums[0], expected, rtol=1e-4, atol=1e-5)
    assert_allclose(log_ratio, np.sum(drawn**2 - u**2, 0) / 2 + np.log(spread).sum(), atol=1e-4)


@pytest.mark.slow
def test_the_reported_error_holds_on_random_models():
    found = np.array([scores(seed, fine=7e-5) for seed in range(100, 140)])
    assert np.mean(found < 3) >= 0.98 and np.mean(found < 0.3) < 0.6  # nor is it far too large


@pytest.mark.slow
@pytest.mark.parametrize("T", [1 / 52, 0.9])
def test_wings_to_six_standard_deviations(T):
    k = np.array([-6, -4, 4, 6]) * 0.235 * math.sqrt(T)
    smile, rng = PAPER.smile(k, T, seed=0), np.random.default_rng(0)
    assert np.all(smile.errors < [3e-4, 3e-4, 5e-3, 5e-3])
    # Without its corrections the call converges from above, at an order near one half.
    plain = []
    for n in (128, 512):
        sampler = Sampler.plain(project(PAPER, T, n, None), 1.0).with_importance_shift(k[-1], rng)
        call = sampler.price_terms(k[-1:], 1024, digital_shifts(rng, 16, n)).black[:, FINE].mean()
        plain.append(mv.implied_volatility(call, math.exp(k[-1]), T))
    assert abs(smile.implied_vols[-1] - (2 * plain[1] - plain[0])) < smile.errors[-1]


def test_a_tol_that_is_missed_warns_and_the_default_does_not():
    assert PAPER.smile(0.2, 1 / 52, seed=0).errors > 2e-4
    with pytest.warns(RuntimeWarning, match="tol=0.001 was not reached"):
        PAPER.smile(0.3, 1 / 52, tol=1e-3, seed=0)
    with pytest.raises(ValueError, match="tol must be None when steps or paths"):
        PAPER.smile(0, 1, tol=1e-3, paths=1000)


def test_one_seed_gives_one_result_on_any_threads():
    usual = PAPER.smile([-0.2, 0.1], 0.5, seed=3)
    with ThreadPoolExecutor(5) as pool:
        assert PAPER.smile([-0.2, 0.1], 0.5, seed=3, executor=pool) == usual
    assert PAPER.smile([-0.2, 0.1], 0.5, seed=4) != usual


@pytest.mark.slow
def test_compiling_and_loading_the_cache_give_the_same_bits(tmp_path):
    code = (
        "import mvapprox as mv; model = mv.RoughBergomi(H=0.07, eta=1.9, rho=-0.9, xi=0.235**2);"
        "print(model.smile([-0.2, 0.1], 0.5, seed=0).implied_vols.tolist())"
    )
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert python("-c", code, env=env) == python("-c", code, env=env)


def test_price_is_the_smile_in_market_terms():
    market = {"strike": [90, 100, 115], "spot": 100, "rate": 0.05, "dividend": 0.01}
    market |= {"T": [[0.25], [1.0]], "kind": ["p", "call", "put"]}
    vols = mv.implied_volatility(PAPER.price(**market, seed=0), **market)
    for row, T in zip(vols, (0.25, 1.0), strict=True):
        smile = PAPER.smile(np.log(np.array(market["strike"]) / 100) - 0.04 * T, T, seed=0)
        assert_allclose(row, smile.implied_vols, rtol=1e-7)
