"""Seeded random models, and the bias that one grid leaves in their implied volatilities."""

import warnings
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.random import SeedSequence

import mvapprox as mv
from mvapprox._finance.bergomi.frozen import step_bias as frozen_bias
from mvapprox._finance.bergomi.frozen.grid import grid as frozen_grid
from mvapprox._finance.bergomi.matched import step_bias as matched_bias
from mvapprox._finance.bergomi.matched.paths import MatchedScheme
from mvapprox._finance.bergomi.parameters import integrated_xi
from mvapprox._finance.heston.paths import InverseGaussianScheme
from mvapprox._finance.heston.pilot import with_mean_kept
from mvapprox._finance.heston.schedule import mean_integrals
from mvapprox._finance.heston.step_bias import cut_features
from mvapprox._finance.options.path_request import Draw, PathRequest
from mvapprox._finance.options.steps import resolved_grid

DEVIATIONS = np.array([-1.5, -0.75, 0, 0.5, 1])
PATHS = 2 * 10**6


class Case(NamedTuple):
    model: mv.RoughBergomi | mv.RoughHeston
    T: float
    resolution: int
    seed: int


class Gap(NamedTuple):
    """At the worst strike, as shares of the volatility."""

    size: float
    error: float


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _shared_draws(rng, seed, deviations):
    """The correlation, the horizon, the variance and a curve. Every fifth has an event of a day."""
    rho = rng.choice([-1, rng.uniform(-1, -0.6), rng.uniform(-1, -0.6), rng.uniform(-0.6, 1)])
    T = log_uniform(rng, 1 / 12, 3)
    variance = log_uniform(rng, *deviations) ** 2 / T

    day = rng.uniform(0.01, 0.9) * T
    event = min(variance * rng.uniform(5, 60), 100)
    curve = mv.ForwardVariance([day, day + 1 / 365, T + 1], [variance, event, variance])
    return rho, T, variance, curve if seed % 5 == 0 else variance


def _with_plain_rule(model, rule):
    return replace(model, rule=mv.ExponentialSum(rule.nodes, rule.weights))


def bergomi_case(seed, deviations_of_Y=(0.4, 4), deviations=(0.05, 1.5)):
    """A third of the models have a rule."""
    rng = np.random.default_rng(seed)
    rho, T, _, curve = _shared_draws(rng, seed, deviations)
    H = log_uniform(rng, 0.02, 0.5)
    eta = min(rng.uniform(*deviations_of_Y) / T**H, 10)
    model = mv.RoughBergomi(H=H, eta=eta, rho=rho, xi=curve)

    if seed % 6 == 1:
        model = _with_plain_rule(model, mv.rules.best_l2(min(H, 0.49), 5, T))
    if seed % 6 == 2:
        model = model.markovian(rng.integers(1, 5), T)
    return Case(model, T, round(log_uniform(rng, 4, 96)), seed)


def heston_case(seed, dispersions=(0.3, 8), deviations=(0.05, 1.5)):
    """Half of the models have a rule. `nu` follows from the deviation of ∫V dt over its mean."""
    rng = np.random.default_rng(seed)
    rho, T, variance, curve = _shared_draws(rng, seed, deviations)
    H = rng.choice([0.5, rng.uniform(-0.45, 0), rng.uniform(0, 0.2), rng.uniform(0, 0.5)])
    nu = 1.5 * log_uniform(rng, *dispersions) * np.sqrt(variance) / T**H
    model = mv.RoughHeston.from_heston(
        H=H,
        kappa=log_uniform(rng, 0.1, 40) / T ** (H + 0.5) if seed % 3 else 0,
        theta=curve,
        sigma=min(nu, 100, 0.5 / max(rho, 0.005) / T ** (H + 0.5)),  # the spot must keep its mean
        rho=rho,
        v0=variance * rng.choice([0.2, 1, 2]),
    )
    resolution = log_uniform(rng, 2, 32)
    if seed % 2:
        model = _with_plain_rule(model, mv.rules.pricing(H, rng.integers(1, 6), T))
    if seed % 4 == 3:  # the hardest steps are about as long as the fastest node's memory
        resolution = np.clip(model.rule.nodes[-1] * T * log_uniform(rng, 0.3, 5), 2, 200)
    return Case(model, T, round(resolution), seed)


def falling_case(seed):
    """Rough Heston on a curve that drops once, for good or after an event."""
    rng = np.random.default_rng(seed)
    T = log_uniform(rng, 1 / 12, 2)
    variance = log_uniform(rng, 0.05, 0.5) ** 2 / T
    drop = rng.uniform(0.2, 0.8) * T
    if seed % 2:
        xi = mv.ForwardVariance([drop, T], [variance, variance * rng.uniform(0.2, 0.9)])
    else:
        levels = variance * np.array([1, log_uniform(rng, 1.5, 10), 1])
        xi = mv.ForwardVariance([drop - 0.03 * T, drop, T], levels)

    H = rng.uniform(-0.1, 0.4)
    nu = log_uniform(rng, 0.3, 3) * np.sqrt(variance) / T**H
    model = mv.RoughHeston(H=H, lam=0, rho=rng.uniform(-0.95, 0), nu=nu, xi=xi)
    return Case(model, T, 48, seed)


def scheme_of(case):
    model = case.model
    if isinstance(model, mv.RoughHeston):
        variances = partial(mean_integrals, model, model.rule)
        scheme_on = partial(InverseGaussianScheme.on_grid, model, model.rule, None)
    else:

        def variances(grid):
            return integrated_xi(model, grid.times)

        scheme_on = partial(MatchedScheme.on_grid, model, model.rule)

    grid = resolved_grid(np.array([case.T]), case.resolution, variances)
    by_step = variances(grid)
    return scheme_on(grid, by_step), by_step.sum()


def matched_features(case):
    scheme, _ = scheme_of(case)
    return matched_bias.features(scheme.law.steps, scheme.grid, scheme.xi)


def frozen_features(case):
    grid = frozen_grid(case.model, case.T, case.resolution, case.model.rule)
    return frozen_bias.features(grid, case.model.rho)


def heston_features(case):
    scheme, _ = scheme_of(case)
    return scheme.features()


def falling_features(case):
    scheme, _ = scheme_of(case)
    _, deficits = with_mean_kept(scheme.plan, 100_000, SeedSequence(0))
    return cut_features(scheme.grid, scheme.plan.baseline, deficits)


def sample_vols(spots, k, T):
    """Implied volatilities and their standard errors.

    Puts are bounded, so they are safe under a heavy right tail. A call is priced directly where
    that has the smaller error, and agrees with parity.
    """
    strikes = np.exp(k)
    prices = []
    errors = []
    for strike in strikes:
        put = np.maximum(strike - spots, 0)
        call = put + spots - strike
        price, deviation = put.mean(), put.std()
        by_parity = call.mean() + strike - 1
        if call.std() < deviation and abs(by_parity - price) < 4 * deviation / len(spots) ** 0.5:
            price, deviation = by_parity, call.std()
        prices.append(price)
        errors.append(deviation / len(spots) ** 0.5)

    vols, shifted = mv.implied_volatility([prices, np.add(prices, errors)], strikes, T, kind="put")
    return vols, shifted - vols


@cache
def _reference(case):
    _, total_variance = scheme_of(case)
    return case.model.smile(DEVIATIONS * total_variance**0.5, case.T, seed=0), total_variance


def _gap(case, vols_at):
    """`vols_at` gives the volatilities and their errors at some log-strikes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # beyond the spot's bound there is no volatility
        smile, total_variance = _reference(case)
        vols, errors = vols_at(smile.log_strikes)

    volatility = np.sqrt(total_variance / case.T)
    sizes = np.abs(vols - smile.implied_vols) / volatility
    errors = np.hypot(errors, smile.errors) / volatility
    if np.isnan(sizes).all():
        return Gap(size=0.0, error=1.0)  # nothing is known
    worst = np.nanargmax(sizes - 2 * errors)
    return Gap(sizes[worst], errors[worst])


def gap_of_paths(case):
    def vols_at(k):
        scheme, _ = scheme_of(case)
        draw = Draw.on_dates(case.T, 1, PATHS, case.seed)
        paths = scheme.paths(PathRequest("any", draw, case.model.rule, factors=False))
        return sample_vols(paths.spot[:, 1], k, case.T)

    return _gap(case, vols_at)


def gap_of_frozen_step(case):
    def vols_at(k):
        smile = case.model.smile(
            k, case.T, steps=case.resolution, paths=PATHS // 10, seed=case.seed
        )
        return smile.implied_vols, smile.errors

    return _gap(case, vols_at)
