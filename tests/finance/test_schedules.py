"""`simulate(dates=array)`, on the schedules of real contracts."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import assert_allclose, assert_paths_have_the_smile

import mvapprox as mv
from mvapprox._finance.bergomi.matched import step_sample
from mvapprox._finance.bergomi.matched.step import matched_steps
from mvapprox._finance.bergomi.regimes import regimes
from mvapprox._finance.options.curve import cell_integrals
from mvapprox._finance.options.steps import resolved_grid

BERGOMI = mv.RoughBergomi(H=0.07, eta=1.9, rho=-0.9, xi=0.235**2)
HESTON = mv.RoughHeston(H=0.1, lam=0.3, rho=-0.7, nu=0.3, v0=0.02, theta=0.02)
DAY = 1 / 365
RISING = mv.ForwardVariance([0.4, 1], [0.03, 0.09])
both = pytest.mark.parametrize("model", [BERGOMI, HESTON])


def business_days(count):
    days = pd.bdate_range("2024-01-03", periods=count)
    return ((days - pd.Timestamp("2024-01-02")) / pd.Timedelta(days=365)).to_numpy()


def flat_grid(dates):
    return resolved_grid(dates, 16, lambda grid: grid.widths)


@pytest.mark.slow
@both
@pytest.mark.parametrize("dates", [[DAY, 0.3, 1], [1, 1 + DAY, 1.1], [0.1, 0.4, 0.45]])
@pytest.mark.parametrize("with_rule", [False, True])
def test_europeans_agree_with_the_smile(model, dates, with_rule):
    if 0.4 in dates:  # a date on a jump
        model = replace(
            model, xi=RISING, **({"v0": None, "theta": None} if model is HESTON else {})
        )
    if with_rule:
        model = model.markovian(3, (dates[0], dates[-1]))
    paths = model.simulate(dates=dates, paths=500_000, seed=0, factors=with_rule)
    assert paths.times.tolist() == [0, *dates]
    assert_paths_have_the_smile(model, paths)


@pytest.mark.slow
@both
def test_a_quarter_of_business_days(model):
    paths = model.simulate(dates=business_days(63), paths=300_000, seed=0)
    assert_paths_have_the_smile(model, paths, dates=[1, 4, 63])


@both
def test_the_variance_is_the_mean_over_each_interval(model):
    curve = {"xi": RISING, "eta": 0} if model is BERGOMI else {"v0": None, "theta": None}
    model = replace(model, **({"xi": RISING, "nu": 0} | curve if model is HESTON else curve))
    paths = model.simulate(dates=[DAY, 0.3, 0.5, 0.5 + 1e-9, 2], paths=2, seed=0)
    means = cell_integrals("xi", RISING, paths.times) / np.diff(paths.times)
    assert_allclose(paths.variance[0], means, rtol=1e-2 if model is BERGOMI else 1e-6)


@both
def test_every_way_to_give_the_same_dates(model):
    expected = model.simulate(1, dates=4, paths=5, seed=0)
    times = [0.25, 0.5, 0.75, 1]
    for dates in (times, (0, *times), np.array(times), pd.Series(times, index=[3, 2, 1, 0])):
        assert model.simulate(dates=dates, paths=5, seed=0) == expected
    assert model.simulate(1, dates=times, paths=5, seed=0) == expected
    assert model.simulate(dates=[4], paths=1).times.tolist() == [0, 4]


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        ([0.5, 0.25], "increasing.* 0.25 after 0.5 in row 1"),
        ([0.25, 0.5, 0.5], "no time repeated.* in row 2"),
        ([0, 0, 1], "no time repeated"),
        ([0.3, 0.1 + 0.2], "no time repeated"),
        ([-0.1, 1], r"in \[0, 1000\], got -0.1"),
        ([0.5, None], "not blank"),
        (pd.Series([0.5, None], dtype="Float64"), "not blank"),
        ([0], "at least 1e-10"),
        ([], "one or more"),
        ([[0.5, 1]], "one-dimensional"),
        (0.5, "a number of dates, or a list"),
        ([datetime.date(2030, 1, 1)], r"expiry - today"),
        (pd.date_range("2030-01-01", periods=2), r"expiry - today"),
        (pd.Timestamp("2030-01-01"), r"expiry - today"),
        (np.datetime64("2030-01-01"), r"expiry - today"),
        (["2030-01-01", "2030-06-01"], r"expiry - today"),
    ],
)
def test_bad_dates_are_refused(dates, message):
    with pytest.raises(ValueError, match=f"^dates must be .*{message}"):
        BERGOMI.simulate(dates=dates, paths=1)


def test_what_is_missing_or_contradicts_the_dates_is_refused():
    with pytest.raises(ValueError, match=r"T must be None, or the last date, 0\.5, got 1"):
        BERGOMI.simulate(1, dates=[0.25, 0.5], paths=1)
    with pytest.raises(ValueError, match=r"^T must be"):
        BERGOMI.simulate(dates=4, paths=1)
    with pytest.raises(ValueError, match=r"^paths must be"):
        BERGOMI.simulate(dates=[1])


@pytest.mark.parametrize("schedule", ["business days", "random"])
def test_the_sampled_steps_grow_slowly_and_give_the_coefficients_of_all(schedule, monkeypatch):
    def grid_of(count):
        random = np.cumsum(np.random.default_rng(0).uniform(0.2, 5, count)) * DAY
        return flat_grid(business_days(count) if schedule == "business days" else random)

    def sampled(grid):
        return len(step_sample.StepSample(grid, regimes(grid.times, grid.widths)).steps)

    # Each sampled step costs a sum over the earlier ones.
    assert sampled(grid_of(26_000)) < 2.5 * sampled(grid_of(2600))

    grid = grid_of(300)
    found = matched_steps(BERGOMI, None, grid, grid.widths).steps
    monkeypatch.setattr(step_sample, "_SPACING", 1.0001)  # every step
    exact = matched_steps(BERGOMI, None, grid, grid.widths).steps
    # A price sees these through their means up to its date, and 0.001 in p is 0.001 in ρ.
    for errors in (
        found["e"] ** 2 - exact["e"] ** 2,
        found["p"] - exact["p"],
        found["m"] - exact["m"],
    ):
        assert np.abs(grid.up_to_dates(errors * grid.widths) / grid.dates).max() < 1e-3


def test_business_days_take_few_more_steps_than_dates_and_few_lengths():
    grid = flat_grid(business_days(2600))
    assert len(grid) < 1.05 * 2600 and len(grid.lengths) < 20
