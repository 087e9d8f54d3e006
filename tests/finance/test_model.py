"""A third model needs only its own class: Black-Scholes, priced and fitted by the shared code."""

from dataclasses import dataclass

import numpy as np
import pytest
import QuantLib as ql
from helpers import assert_allclose

import mvapprox as mv
from mvapprox._finance.model import Accuracy, Model, Objective, ParameterRange
from mvapprox._finance.options import black
from mvapprox._finance.options.prices import Prices
from mvapprox._finance.options.time_grid import TimeGrid


class BlackScholesObjective(Objective):
    noise = 1e-8
    step = 1e-6

    def __init__(self, options):
        self.options = options

    def quick_vols(self, model, fine):
        options = self.options
        prices = black.price(options.k, model.sigma * np.sqrt(options.T))
        return options.floored_vols(options.k, options.expiry_index, prices)

    def verified_vols(self, model, options, rmse):
        return np.full(len(options.k), model.sigma)


@dataclass(frozen=True, repr=False)
class BlackScholes(Model):
    sigma: float

    _accuracy = Accuracy(default_tol=1e-12, smallest_tol=1e-12)

    def _out_of_the_money(self, k, T, request):
        prices = black.price(k, self.sigma * np.sqrt(T))
        no_error = np.zeros(len(k))
        return Prices(prices, no_error, np.full(len(k), self.sigma), no_error)

    def _paths(self, request):
        dates = request.draw.dates
        grid = TimeGrid.between(dates, np.ones(len(dates), int))  # one step is exact
        deviation = self.sigma * np.sqrt(grid.widths)

        def fill_batch(seed, spot, variance, factors):
            normals = np.random.default_rng(seed).standard_normal(variance.shape)
            spot[:, 0] = 1
            spot[:, 1:] = np.exp(np.cumsum(deviation * normals - deviation**2 / 2, axis=1))
            variance[:] = self.sigma**2

        return request.fill(fill_batch, grid)

    def _parameter_ranges(self, variance):
        return {"sigma": ParameterRange(low=0.001, high=5, scale=0.05, typical=variance**0.5)}

    def _objective(self, options, seed):
        return BlackScholesObjective(options)


def test_it_prices_in_market_terms():
    strikes, T, rate, dividend = np.array([80.0, 100, 125]), 1.5, 0.04, 0.01
    forward, discount = 100 * np.exp((rate - dividend) * T), np.exp(-rate * T)
    for kind, side in [("call", ql.Option.Call), ("put", ql.Option.Put)]:
        ours = BlackScholes(0.3).price(
            strikes, T, spot=100, rate=rate, dividend=dividend, kind=kind
        )
        theirs = [ql.blackFormula(side, K, forward, 0.3 * T**0.5, discount) for K in strikes]
        assert_allclose(ours, theirs, rtol=1e-12)  # two closed forms


def test_it_gets_the_shared_checks():
    model = BlackScholes(0.3)
    assert repr(model) == "BlackScholes(sigma=0.3)"
    assert model.price(0.75, 0) == 0.25
    with pytest.warns(RuntimeWarning, match="blank"):
        smile = model.smile([0.1, None], 1)
    assert smile.implied_vols[0] == 0.3 and np.isnan(smile.implied_vols[1])
    with pytest.raises(ValueError, match="rule must be None, as BlackScholes has no kernel"):
        model.price(1, 1, rule=mv.rules.pricing(0.1, 2))


def test_it_simulates():
    model = BlackScholes(0.3)
    payoffs = np.maximum(model.simulate(2, steps=4, paths=50_000, seed=0).spot[:, -1] - 1.1, 0)
    assert abs(payoffs.mean() - model.price(1.1, 2)) < 4 * payoffs.std() / len(payoffs) ** 0.5


def test_it_calibrates_to_the_weighted_mean():
    vols, weights = np.array([[0.24, 0.21, 0.2], [0.23, 0.22, 0.21]]), [1, 2, 3]
    fit = mv.calibrate(BlackScholes(0.9), [[0.25], [1]], [-0.1, 0, 0.1], vols, weights=weights)
    assert fit.converged and type(fit.model) is BlackScholes
    # The search stops when a step gains 1e-4 of the squared error, so within 1% of the rmse.
    best = np.average(vols.mean(axis=0), weights=weights)
    assert abs(fit.model.sigma - best) < 0.01 * fit.rmse


def test_a_model_that_supplies_too_little_cannot_be_built():
    with pytest.raises(TypeError, match="_objective"):
        type("Incomplete", (Model,), {})()
