"""`simulate(dates=...)`: the grid that it chooses, and the law of its paths."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_allclose, assert_paths_have_the_smile

import mvapprox as mv
from mvapprox._finance.bergomi.frozen.grid import grid as frozen_grid
from mvapprox._finance.bergomi.frozen.step_bias import frozen_bias
from mvapprox._finance.bergomi.matched.step import matched_steps
from mvapprox._finance.bergomi.moments import averaging_matrix, cell_moments
from mvapprox._finance.bergomi.projected.cells import coefficients
from mvapprox._finance.options.curve import cell_integrals
from mvapprox._finance.options.steps import resolved_grid
from mvapprox._finance.options.time_grid import TimeGrid

BERGOMI = mv.RoughBergomi(H=0.07, eta=1.9, rho=-0.9, xi=0.235**2)
HESTON = mv.RoughHeston(H=0.1, lam=0.3, rho=-0.7, nu=0.3, v0=0.02, theta=0.02)
EVENT = mv.ForwardVariance([0.3, 0.3 + 1 / 365, 1], [0.04, 4, 0.04])
MONTHS = np.arange(1, 13) / 12
both = pytest.mark.parametrize("model", [BERGOMI, HESTON])


def standard_errors_off(samples, expected):
    return np.abs(samples.mean(axis=0) - expected) / samples.std(axis=0) * len(samples) ** 0.5


def test_the_grid_resolves_every_date_and_an_event():
    grid = resolved_grid(MONTHS, 16, lambda g: cell_integrals("xi", EVENT, g.times))
    xi = cell_integrals("xi", EVENT, grid.times)
    assert_allclose(grid.dates, np.arange(1, 13) / 12, rtol=1e-15)
    assert_allclose(np.diff(grid.times), grid.widths, rtol=1e-11)

    for date, last in zip(grid.dates, grid.last_steps, strict=True):
        assert grid.widths[: last + 1].max() <= date / 16 * (1 + 1e-12)
        assert xi[: last + 1].max() <= 1.5 * xi[: last + 1].sum() / 16
    assert np.abs(np.diff(np.log(grid.widths))).max() <= np.log(3.5)
    assert len(grid) < 100  # equal steps that resolve the event would be thousands


@pytest.mark.parametrize("rule", [None, mv.rules.learned(0.07, 12)])
def test_the_steps_coefficients_follow_from_the_smiles_on_equal_cells(rule):
    """The smile's come from a dense matrix. These come from factors, and are interpolated."""
    grid = TimeGrid.between(np.ones(1), np.array([64]))
    steps = matched_steps(BERGOMI, rule, grid, grid.widths).steps
    moments = cell_moments(BERGOMI, rule, grid.times[:-1], grid.widths)
    cells = coefficients(
        moments, averaging_matrix(BERGOMI, rule, grid.times), BERGOMI.rho, grid.widths
    ).cells

    a_rho_c = cells["a"] * cells["rho_c"]
    wanted = (6 * a_rho_c + 2 * a_rho_c**3 + cells["delta"]) * np.exp(-1.5 * steps["e"] ** 2)
    # The kernel's sum keeps 2.3 digits of these differences.
    assert_allclose(np.expm1(4 * steps["e"] ** 2), cells["zeta"], atol=5e-3)
    assert_allclose(6 * steps["m"] + 2 * steps["m"] ** 3, wanted, rtol=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        BERGOMI,
        replace(BERGOMI, H=0.3, eta=1.5, rho=-1),
        replace(BERGOMI, H=0.5, eta=1, rho=0.4),
        replace(BERGOMI, rho=-0.95, xi=EVENT),
        # An event with a seventh of the variance: too little to split a step by its size alone.
        mv.RoughBergomi(
            H=0.28, eta=1.9, rho=-0.83, xi=mv.ForwardVariance([0.6, 0.603, 1], [0.16, 4, 0.16])
        ),
        replace(BERGOMI, rule=mv.ExponentialSum([0, 3, 200, 1e9], [0.5, 1, 6, 1e4])),
        HESTON,
        replace(HESTON, H=0.5, nu=1, v0=0.005, theta=0.1, lam=2),
        replace(HESTON, H=-0.2, theta=EVENT),
    ],
)
def test_europeans_agree_with_the_smile_at_every_date(model):
    paths = model.simulate(1, dates=3, paths=10**6, seed=0)
    assert_paths_have_the_smile(model, paths)
    assert np.all(standard_errors_off(paths.spot[:, 1:], 1) < 4)


def test_five_exotic_prices():
    """The references are from a separate prototype of the step, on 192 steps and 2e6 paths."""
    references = [0.7143, 1.027, 1.4018, 1.8603, 21.377]
    their_errors = [0.002, 0.002, 0.003, 0.004, 0.006]

    def errors_off(paths):
        S = 100 * paths.spot
        variance = paths.variance.mean(axis=1)
        payoffs = np.array(
            [
                np.maximum(100 - S[:, -1], 0) * (S.min(axis=1) > 85),
                np.maximum(S[:, 1:].mean(axis=1) - 110, 0),
                100 * np.maximum(S[:, 12] / S[:, 6] - 1.1, 0),
                100 * np.maximum(variance - 0.055, 0),
                100 * np.sqrt(variance),
            ]
        )
        errors = np.hypot(payoffs.std(axis=1) / len(S) ** 0.5, their_errors)
        return np.abs(payoffs.mean(axis=1) - references) / errors

    assert errors_off(BERGOMI.simulate(1, dates=12, paths=10**6, seed=0)).max() < 3.5
    with pytest.warns(RuntimeWarning, match="Pass dates"):
        daily = BERGOMI.simulate(1, steps=252, keep=12, paths=300_000, seed=0)
    assert errors_off(daily).max() > 3.5


def test_the_variance_has_the_curve_as_its_mean():
    paths = replace(BERGOMI, eta=1, xi=EVENT).simulate(1, dates=5, paths=200_000, seed=0)
    means = 5 * cell_integrals("xi", EVENT, paths.times)
    assert np.all(standard_errors_off(paths.variance, means) < 4)


def test_a_curve_may_start_at_zero():
    late = replace(BERGOMI, xi=mv.ForwardVariance([0.5, 1], [0, 0.04]))
    paths = late.simulate(1, dates=4, paths=100, seed=0)
    assert (paths.spot[:, :3] == 1).all() and (paths.variance[:, 2:] > 0).all()


@both
def test_a_seed_fixes_the_paths_and_factors_change_none(model, monkeypatch):
    markov = model.markovian(3, (0.25, 1))
    plain = markov.simulate(1, dates=4, paths=20_001, seed=3)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    with_factors = markov.simulate(1, dates=4, paths=20_001, seed=3, factors=True)
    assert with_factors.factors.shape == (20_001, 5, 3)
    assert replace(with_factors, factors=None) == plain


def test_a_slow_factor_is_an_ornstein_uhlenbeck_process():
    model = replace(BERGOMI, rule=mv.ExponentialSum([0.5, 1e9], [1, 1]))
    factor = model.simulate(2, dates=2, paths=200_000, seed=0, factors=True).factors[:, 1:, 0]
    assert np.all(standard_errors_off(factor**2, -np.expm1(-np.array([1, 2]))) < 4)


@both
def test_exactly_one_of_dates_and_steps(model):
    for name, options in [
        ("dates", {}),
        ("steps", {"dates": 2, "steps": 4}),
        ("keep", {"dates": 2, "keep": 2}),
    ]:
        with pytest.raises(ValueError, match=f"^{name} must be"):
            model.simulate(1, paths=1, **options)


@both
def test_very_many_dates(model):
    assert np.isfinite(model.simulate(1, dates=20_000, paths=2, seed=0).spot).all()


@pytest.mark.parametrize(("steps", "measured"), [(16, 0.02), (128, 0.007), (2000, 0.0014)])
def test_the_estimate_of_the_papers_steps_bias(steps, measured):
    """Measured at T = 0.9 in the chapter "Reducing the bias in rough Bergomi"."""
    estimate = frozen_bias(frozen_grid(BERGOMI, 0.9, steps, None), BERGOMI.rho)
    assert measured / 2 < estimate < 2 * measured


def test_steps_are_silent_where_their_bias_is_small():
    for model, steps in [(BERGOMI, 4032), (replace(BERGOMI, eta=0), 1), (HESTON, 2)]:
        assert model.simulate(1, steps=steps, paths=1).spot.shape == (1, steps + 1)


@pytest.mark.parametrize("H", [-0.3, -0.45])
@pytest.mark.parametrize("dates", [12, 40])
def test_a_fast_node_in_rough_heston_is_resolved_or_avoided_or_warned_of(H, dates):
    """Steps about as long as that node's memory gave 0.004 and 0.023 too much, in silence."""
    rough = mv.RoughHeston(H=H, lam=0, rho=-0.7, nu=0.2, v0=0.04, theta=0)
    model = rough.markovian(4, (1 / 12, 1))
    times = [1 / dates, 1 / 12] if dates > 12 else [1 / 12]
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.simulate(dates=times, paths=1)

    assert all("may differ from smile" in str(one.message) for one in caught)
    assert not (caught and dates == 12)
    if not caught:
        assert_paths_have_the_smile(model, model.simulate(dates=times, paths=100_000, seed=0), [1])
