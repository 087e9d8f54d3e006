"""The inverse Gaussian scheme. `test_curve` has its tests on a forward variance curve."""

import dataclasses
import math

import numpy as np
import pytest
from booktools.scheme import scheme_exponent
from helpers import assert_allclose, sample_smile
from scipy import stats

import mvapprox as mv
from mvapprox._finance.heston.schedule import kernel_terms
from mvapprox._finance.options.time_grid import TimeGrid
from mvapprox._runtime import threads
from mvapprox._volterra.response import response

PAPER = mv.RoughHeston(H=0.1, lam=0.3, rho=-0.7, nu=0.3, v0=0.02, theta=0.02)


def changed(**parameters):
    return dataclasses.replace(PAPER, **parameters)


def final_spots(model, T, steps, paths, rule=None):
    rng = np.random.default_rng(0)
    runs = (
        model.simulate(T, steps=steps, paths=100_000, rule=rule, seed=rng)
        for _ in range(paths // 100_000)
    )
    return np.concatenate([run.spot[:, -1].copy() for run in runs])


@pytest.mark.parametrize(
    ("model", "T", "rule"),
    [
        (PAPER, 1, None),
        (PAPER, 1, mv.rules.pricing(0.1, 4)),
        (PAPER, 1, mv.rules.learned(0.1, 1024)),
        (changed(H=-0.3, rho=0.5), 0.02, None),
        (changed(H=0.5, lam=2), 3, None),
        (changed(H=0.05, lam=1, rho=-0.9, nu=1.2, v0=0.04), 2, None),
        (changed(theta=lambda t: 0.01 if t < 0.37 else 0.08, v0=0), 1, None),
    ],
)
@pytest.mark.slow
def test_smile_from_paths(model, T, rule):
    k = np.array([-2, -1, 0, 0.7]) * math.sqrt(0.02 * T)
    vols, errors = sample_smile(final_spots(model, T, 128, 10**6, rule), k, T)
    assert np.all(np.abs(vols - model.smile(k, T, rule=rule).implied_vols) < 3e-4 + 3 * errors)


@pytest.mark.slow
def test_loop_has_the_law_of_its_recursion():
    """At two steps the scheme's bias is visible, and the sample must show exactly that bias."""
    z = np.array([2, 6j, 10j, 15j])
    samples = final_spots(PAPER, 1, 2, 4 * 10**6)[:, None] ** z
    noise = 4 * samples.std(axis=0) / math.sqrt(len(samples))
    scheme = np.exp(scheme_exponent(PAPER, z, 1, 2))

    assert np.all(np.abs(samples.mean(axis=0) - scheme) < noise)
    assert np.any(np.abs(PAPER.characteristic_function(-1j * z, 1) - scheme) > noise)


@pytest.mark.parametrize(("rule", "order"), [(mv.rules.pricing(0.1, 2), 2), (None, 1.9)])
def test_weak_order(rule, order):
    z = np.array([0.5 + 10j])
    exact = np.log(PAPER.characteristic_function(-1j * z, 1, rule=rule))
    coarse, fine = (abs(scheme_exponent(PAPER, z, 1, n, rule) - exact)[0] for n in (256, 512))
    assert np.log2(coarse / fine) > order - 0.1


@pytest.mark.parametrize("H", [-0.49, 0, 0.1, 0.49, 0.5])
@pytest.mark.parametrize("steps", [1, 128])
def test_default_rule_is_the_fractional_kernel(H, steps):
    """The responses to a spread input are second differences of G's second integral."""
    grid = TimeGrid.between(np.array([2.0]), np.array([steps]))
    tables = response(*kernel_terms(H, None, grid), grid.lengths)
    gain = grid.lengths * tables.weights * tables.mean_decay[0] ** 2
    later_steps = tables.decay ** np.arange(steps - 1)[:, None] @ gain
    found = np.append(tables.same_step, later_steps)

    twice_integrated = np.maximum(np.arange(-1, steps + 1), 0) ** (H + 1.5) / math.gamma(H + 2.5)
    exact = np.diff(twice_integrated, 2) * (2 / steps) ** (H + 0.5)
    assert_allclose(found, exact, rtol=0.01 / steps**2)


@pytest.mark.parametrize("seed", range(12))
def test_variance_is_never_negative_and_spot_is_a_martingale(seed):
    rng = np.random.default_rng(seed)
    model = changed(
        H=rng.uniform(-0.49, 0.5),
        lam=rng.uniform(0, 5),
        nu=rng.uniform(0, 1.5),
        rho=rng.choice([-1, rng.uniform(-1, 0.2)]),
    )
    paths = model.simulate(10 ** rng.uniform(-2.5, 0.5), steps=20, paths=100_001, seed=seed)
    assert paths.variance.shape == (100_001, 20)
    assert paths.variance.min() >= 0
    assert paths.spot.min() > 0
    assert np.all(np.abs(paths.spot.mean(axis=0) - 1) <= 4 * paths.spot.std(axis=0) / 100_001**0.5)


@pytest.mark.slow
def test_classical_heston_on_a_monthly_grid():
    """Far from Feller's condition. QuantLib's QE scheme gives 5.581 for the put on this grid."""
    model = mv.RoughHeston.from_heston(H=0.5, v0=0.04, theta=0.04, kappa=0.5, sigma=1, rho=0.1)
    paths = model.simulate(1, steps=12, paths=2 * 10**6, seed=0)
    means = paths.variance.mean(axis=1)
    puts = 100 * np.maximum(1 - paths.spot[:, -1], 0)
    exact = model.price(100, 1, spot=100, kind="put")
    assert abs(means.mean() - 0.04) < 4 * means.std() / len(means) ** 0.5
    assert abs(puts.mean() - exact) + 3 * puts.std() / len(puts) ** 0.5 < 5.581 - exact


def test_no_volatility_of_variance_gives_the_ode():
    paths = changed(H=0.5, nu=0, lam=2, theta=0.1).simulate(1, steps=200, paths=3, seed=0)
    integral = 0.05 * paths.times + 0.03 * np.exp(-2 * paths.times) / 2
    step_means = np.diff(integral) * 200
    assert_allclose(paths.variance, np.tile(step_means, (3, 1)), rtol=5e-5)  # (λ dt)² / 2


def test_one_seed_gives_one_result_on_any_cores(monkeypatch):
    usual = PAPER.simulate(1, steps=64, paths=30_000, seed=4)
    monkeypatch.setattr(threads, "cores", lambda: 5)
    assert PAPER.simulate(1, steps=64, paths=30_000, seed=4) == usual


def test_paths_are_independent():
    returns = np.diff(np.log(PAPER.simulate(1, steps=64, paths=20_000, seed=0).spot))
    signs = np.sign(returns - np.median(returns, axis=0))
    for lag in (1, 2, 128, 8192):  # the next lanes, the next block, the next batch
        products = signs[lag:] * signs[:-lag]
        assert abs(products.mean()) < 4 / math.sqrt(products.size)


def test_refusals():
    with pytest.raises(ValueError, match="rule must be a kernel that is not negative"):
        PAPER.simulate(1, steps=2, paths=10, rule=mv.ExponentialSum([0, 1], [1, -3]))
    with pytest.raises(ValueError, match="steps must be larger"):
        changed(rho=0.9, nu=1.5).simulate(10, steps=2, paths=10)
    with pytest.raises(ValueError, match="GB"):
        PAPER.simulate(1, steps=1000, paths=10**9)


@pytest.mark.parametrize("nu", [0.02, 0.3, 5])
def test_one_steps_variance_is_inverse_gaussian(nu):
    """At H = 1/2 and λ = 0 a step of length 1 has c = 1/2. A high θ keeps the guard off."""
    model = changed(H=0.5, lam=0, nu=nu, v0=0.04, theta=0.1 * nu)
    U = model.simulate(1, steps=1, paths=200_000, seed=0).variance[:, 0]
    mean = 0.04 + model.theta / 2

    def p_value(kappa):
        shape = (mean / kappa) ** 2
        return stats.kstest(U, stats.invgauss(mean / shape, scale=shape).cdf).pvalue

    assert p_value(nu / 2) > 0.001 > p_value(1.04 * nu / 2)
