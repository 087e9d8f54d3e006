"""For each heuristic in the choice and the form of a time step, an input that needs it."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_allclose, assert_paths_have_the_smile

import mvapprox as mv
from benchmarks import _bias_cases
from mvapprox._finance.bergomi.matched import step_bias, step_sample
from mvapprox._finance.bergomi.matched.paths import MatchedScheme
from mvapprox._finance.bergomi.matched.step import matched_steps
from mvapprox._finance.bergomi.moments import averaging_matrix
from mvapprox._finance.bergomi.regimes import regimes
from mvapprox._finance.options.curve import cell_integrals
from mvapprox._finance.options.steps import resolved_grid
from mvapprox._finance.options.time_grid import TimeGrid

BERGOMI = mv.RoughBergomi(H=0.07, eta=1.9, rho=-0.9, xi=0.235**2)
HESTON = mv.RoughHeston.from_forward_variance(H=0.1, nu=0.3, rho=-0.7, xi=0.04)
MONTHS = np.arange(1, 13) / 12
DAY = 1 / 365


def grid_for(xi, dates, resolution=16):
    grid = resolved_grid(np.array(dates), resolution, lambda g: cell_integrals("xi", xi, g.times))
    return grid, cell_integrals("xi", xi, grid.times)


def chosen_steps(model, dates=(1,)):
    return len(model.simulate(dates=dates, paths=1, seed=0)._origin.grid)


def standard_errors_off(samples, expected):
    return np.abs(samples.mean(axis=0) - expected) / samples.std(axis=0) * len(samples) ** 0.5


# The grid.


def test_rounding_adds_neither_steps_nor_lengths():
    assert len(grid_for(0.04, [0.3, 0.4], 8)[0]) == 8 + 2  # 0.4 - 0.3 is a little over 0.1
    assert len(grid_for(0.04, np.arange(1, 253) / 252, 1)[0].lengths) == 1


def test_no_step_holds_much_of_the_variance():
    _, xi = grid_for(mv.ForwardVariance([0.25, 1], [1, 0.01]), [1])
    assert xi.max() < 0.1 * xi.sum()  # of 16 equal steps, each of the first four holds 24%


def test_a_small_event_is_not_spread_over_a_long_step():
    grid, _ = grid_for(mv.ForwardVariance([0.3, 0.3 + DAY, 1], [0.04, 0.4, 0.04]), [1])
    assert grid.widths[np.searchsorted(grid.times, 0.301) - 1] < 3 * DAY


def test_the_halving_ends_at_a_singularity():
    assert grid_for(lambda t: 0.01 / np.maximum(t, 1e-12) ** 0.9, [1])[0].widths.min() > 1e-6


def test_a_long_step_does_not_misjudge_the_start_of_a_short_one():
    """The first short step has the mean of Y over the long one in place of its last value."""
    dates = np.append(1, 1 + np.arange(1, 4) * DAY / 4)
    grid, xi = grid_for(0.04, dates, 8)
    v_hat = matched_steps(BERGOMI, None, grid, xi).steps["v_hat"][grid.last_steps]
    assert v_hat[1] == pytest.approx(v_hat[-1], rel=0.02)


# The choice among the grids.


def test_a_wild_model_gets_the_steps_that_it_needs():
    model = replace(BERGOMI, H=0.16, eta=3.2, xi=0.3)
    assert_paths_have_the_smile(model, model.simulate(dates=[1], paths=400_000, seed=0))


def test_the_estimate_covers_a_case_that_the_fit_understates():
    """`make bench BENCH=bias_laws` measures 0.0097 ± 0.0015 of the volatility on this case."""
    features = _bias_cases.matched_features(_bias_cases.bergomi_case(116))
    least = 0.0097 - 3 * 0.0015
    assert step_bias.LAW.typical(features) < least < step_bias.LAW.cautious(features)


def test_beyond_its_range_a_law_takes_more_steps():
    def bias_per_volatility(xi):
        grid, variances = grid_for(xi, [1])
        return MatchedScheme.on_grid(BERGOMI, None, grid, variances).bias / xi**0.5

    assert bias_per_volatility(1.5**2) > 3 * bias_per_volatility(1.3**2)


def test_no_grid_is_coarser_than_those_on_which_the_laws_were_checked():
    assert chosen_steps(replace(BERGOMI, eta=0.1)) == 8


def test_a_bump_keeps_the_promise_on_its_bases_grid():
    for eta in np.arange(1.5, 2.5, 0.05):
        base = replace(BERGOMI, eta=eta).simulate(dates=[1], paths=1)
        replace(BERGOMI, eta=1.05 * eta).simulate(like=base)  # a warning is an error


def test_where_no_grid_is_fine_enough_there_is_a_warning():
    with pytest.warns(RuntimeWarning, match="may differ from smile"):
        mv.RoughBergomi(H=0.1, eta=5, rho=-1, xi=1).simulate(1, dates=1, paths=1)


# Rough Bergomi's step.


def test_the_kernels_sum_has_enough_digits_and_no_needless_terms():
    grid = TimeGrid.even(1.0, 256, 1)
    law = matched_steps(replace(BERGOMI, H=0.2), None, grid, grid.widths)
    exact = np.sum(averaging_matrix(replace(BERGOMI, H=0.2), None, grid.times) ** 2, axis=1)
    assert_allclose(
        law.steps["v_hat"], exact, atol=2e-4
    )  # ζ is about 0.05, and moves by twice this
    assert len(law.response.weights) <= 15  # or 19 with every slow term


def test_without_volatility_of_variance_rounding_gives_no_nan():
    grid = TimeGrid.even(0.7, 50, 1)
    steps = matched_steps(replace(BERGOMI, eta=0), None, grid, grid.widths).steps
    assert_allclose(steps["e"], 0, atol=1e-6)  # the root of rounding


def test_at_a_perfect_correlation_a_step_keeps_its_variance():
    grid = TimeGrid.even(1.0, 8, 1)
    steps = matched_steps(replace(BERGOMI, H=0.5, rho=-1), None, grid, grid.widths).steps
    assert_allclose(steps["p"] ** 2 + steps["beta"] ** 2 + steps["m"] ** 2, 1, atol=1e-12)


@pytest.mark.parametrize(
    ("xi", "dates", "p_within"),
    [
        # One kind holds Wednesday to Friday, whose p differ by up to 0.002.
        (0.04, np.cumsum(np.tile([1, 1, 1, 1, 3], 60)) * DAY, 3e-3),
        (0.04, np.cumsum(np.repeat([1, 1.4, 2, 2.8, 2, 1.4, 1], 40)) * DAY, 5e-4),
        (mv.ForwardVariance([0.5, 0.52, 1], [0.04, 0.4, 0.04]), np.arange(1, 301) * DAY, 5e-4),
    ],
    ids=["business days", "slowly changing lengths", "an event"],
)
def test_few_sampled_steps_give_every_steps_coefficients(xi, dates, p_within, monkeypatch):
    grid, variances = grid_for(xi, dates, 1)
    assert len(step_sample.StepSample(grid, regimes(grid.times, variances)).steps) < len(grid) / 3

    found = matched_steps(BERGOMI, None, grid, variances).steps
    monkeypatch.setattr(step_sample, "_numbered", lambda *_: np.arange(len(grid)))  # every step
    exact = matched_steps(BERGOMI, None, grid, variances).steps
    assert_allclose(found["m"], exact["m"], atol=0.01)  # a twentieth of it
    assert_allclose(found["p"], exact["p"], atol=p_within)  # it acts as ρ does


def wild_spots(xi):
    """On a grid that is far too coarse, so that the forward's third order shows."""
    base = replace(BERGOMI, eta=0).simulate(dates=[1], paths=400_000, seed=0)
    with pytest.warns(RuntimeWarning, match="too coarse"):
        return replace(BERGOMI, H=0.1, eta=3.5, rho=-1, xi=xi).simulate(like=base).spot[:, 1]


def test_on_long_steps_the_forward_stays_near_one():
    assert standard_errors_off(wild_spots(0.3), 1) < 4
    assert wild_spots(3).max() < 1e3


# Rough Heston's step.


def test_the_guard_keeps_the_mean_variance_far_from_fellers_condition():
    model = mv.RoughHeston.from_heston(H=0.5, v0=0.04, theta=0.04, kappa=0.5, sigma=1, rho=0.1)
    paths = model.simulate(1, steps=12, keep=1, paths=200_000, seed=0)
    assert standard_errors_off(paths.variance, 0.04) < 4


def test_with_a_positive_rho_the_spot_keeps_its_mean():
    """One step has ρκ₀ = 0.6, and the guard would double that."""
    model = replace(HESTON, H=0.5, nu=1.5, rho=0.8, xi=1)
    spots = model.simulate(2, steps=2, paths=400_000, seed=0).spot[:, 1]
    assert standard_errors_off(spots, 1) < 4 and spots.std() < 20


def test_a_positive_rho_gets_steps_on_which_the_spot_has_a_mean():
    assert chosen_steps(replace(HESTON, H=-0.3, nu=2, rho=0.9)) > 8  # which would be refused


def test_the_variance_that_clipping_adds_is_allowed_for():
    """These dates are about as far apart as the fast node's memory. One step each adds 6%."""
    model = mv.RoughHeston(H=-0.3, lam=0, rho=-0.7, nu=0.2, v0=0.04, theta=0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        markov = model.markovian(4, (1 / 12, 1))
        paths = markov.simulate(1 / 12, dates=128, paths=50_000, seed=0)
    assert caught or standard_errors_off(paths.variance.mean(axis=1), 0.04) < 4


def test_rounding_of_a_flat_curve_starts_no_pilot_runs():
    """They would make the first paths depend on the number of paths."""
    few, many = (HESTON.simulate(0.7, dates=7, paths=n, seed=0) for n in (10, 10_000))
    assert np.array_equal(few.spot, many.spot[:10])


@pytest.mark.filterwarnings("ignore:xi falls")
def test_the_pilot_runs_keep_the_mean_of_a_steep_curve():
    model = replace(HESTON, H=0.3, nu=0.5, xi=mv.ForwardVariance([0.3, 0.6, 1], [0.2, 0.05, 0.01]))
    paths = model.simulate(1, steps=20, keep=5, paths=400_000, seed=0)
    assert standard_errors_off(paths.variance[:, -1], 0.01) < 5  # the pilots add their own noise


def test_a_small_cut_of_a_high_curve_warns():
    """Only 0.28% of the variance is cut, but at a volatility of 0.9 that is over 0.001."""
    curve = mv.ForwardVariance([0.05, 1], [1, 0.6])
    model = mv.RoughHeston.from_forward_variance(H=0.1, nu=1, rho=-0.7, xi=curve)
    with pytest.warns(RuntimeWarning, match="xi falls faster"):
        model.simulate(0.1, dates=1, paths=1, seed=0)

    # The same shape of paths at a tenth of the volatility.
    low = replace(model, nu=0.1, xi=mv.ForwardVariance(curve.times, curve.values / 100))
    assert_paths_have_the_smile(low, low.simulate(0.1, dates=1, paths=200_000, seed=0))


def test_the_scales_for_one_path_are_not_noise():
    model = replace(HESTON, xi=mv.ForwardVariance([0.5, 1], [0.04, 0.02]))
    with pytest.warns(RuntimeWarning, match="xi falls faster") as caught:
        for seed in range(20):
            model.simulate(1, steps=16, paths=1, seed=seed)
    cuts = [float(re.search(r"so ([\d.]+)%", str(one.message))[1]) for one in caught]
    assert len(cuts) == 20 and np.std(cuts) < 0.06 * np.mean(cuts)


@pytest.mark.filterwarnings("ignore:the bumped xi")
def test_a_bump_that_makes_the_curve_fall_moves_no_path_far():
    model = replace(HESTON, nu=0.6)
    base = model.simulate(1, steps=16, paths=2000, seed=0)
    bumped = replace(model, xi=mv.ForwardVariance([0.5, 1], [0.04 + 1e-8, 0.04])).simulate(
        like=base
    )
    assert np.abs(bumped.spot - base.spot).mean() < 1e-6  # the bump is 2.5e-7 of the curve
