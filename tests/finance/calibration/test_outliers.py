"""Bad quotes in a fit."""

import warnings

import numpy as np
import pytest
from helpers import assert_allclose
from quote_grids import SMALL_K, SMALL_T, SMALL_VOLS, START, grid

import mvapprox as mv
from mvapprox._finance.calibration import outliers
from mvapprox._finance.calibration.quotes import Quotes


def assert_set_aside(table, bad):
    """Exactly the rows in `bad`, with one warning, and the fit is the one without them."""
    with pytest.warns(RuntimeWarning, match=f"{bad.sum()} outlier") as caught:
        fit = mv.calibrate(START, *table)
    assert len(caught) == 1 and str(tuple(np.argwhere(bad)[0].tolist())) in str(caught[0].message)
    assert np.array_equal(fit.outliers, bad)

    without = mv.calibrate(START, *table, weights=~bad, robust=False)
    assert_allclose(fit.implied_vols, without.implied_vols, atol=1e-6)  # the pricer's tolerance
    assert fit.rmse == pytest.approx(without.rmse, rel=1e-4)
    assert np.isfinite(fit.implied_vols).all() and "set aside" in repr(fit)
    return fit


# The screen's parts, on tables of one or two expiries whose smile is flat at 0.2.


def quotes_of(*smiles):
    T = np.repeat(np.arange(1.0, len(smiles) + 1), list(map(len, smiles)))
    k = np.concatenate([np.linspace(-0.3, 0.3, len(smile)) for smile in smiles])
    return Quotes.from_sorted(T, k, np.concatenate(smiles), np.ones(len(T)))


def flat(count, **changes):
    """Such as flat(9, at_3=0.5)."""
    vols = np.full(count, 0.2)
    for name, vol in changes.items():
        vols[int(name.removeprefix("at_"))] = vol
    return vols


def rows(mask):
    return np.flatnonzero(mask).tolist()


def found_after_fitting_a_polynomial(vols, degree):
    quotes = quotes_of(vols)
    jacobian = np.polynomial.polynomial.polyvander(quotes.options.k, degree)
    fitted = jacobian @ np.linalg.lstsq(jacobian, vols)[0]
    return rows(outliers.found_in_fit(quotes, fitted, jacobian))


@pytest.mark.parametrize(
    ("smiles", "suspects"),
    [
        ([flat(9, at_3=0.6)], [3]),
        ([flat(9), 100 * flat(3)], [9, 10, 11]),  # a whole expiry in percent
        ([flat(9), flat(2, at_1=0.7)], [10]),  # the median of two would accept both
        ([flat(9), 3 * flat(5)], []),  # an expiry after an event
        ([flat(3), 100 * flat(3)], []),  # no majority
    ],
)
def test_gross_errors_are_suspected_before_the_fit(smiles, suspects):
    assert rows(outliers.suspects(quotes_of(*smiles))) == suspects


def is_confirmed(smiles, row, model_vols=0.2, unknowns=1):
    quotes = quotes_of(*smiles)
    aside = np.arange(len(quotes.vols)) == row
    return outliers.confirmed(quotes, model_vols + 0 * quotes.vols, aside, unknowns)[row]


def test_a_quote_that_was_set_aside_is_judged_by_the_fit_of_the_others():
    assert is_confirmed([flat(9, at_4=0.22)], 4)
    assert not is_confirmed([flat(9, at_4=0.21)], 4)  # a model misses clean quotes by so much
    assert is_confirmed([flat(9, at_4=0.6, at_5=0.35)], 4)  # gross, whatever its neighbours do
    assert is_confirmed([flat(9)], 4, model_vols=flat(9, at_4=np.nan))
    assert is_confirmed([flat(9, at_8=0.23), flat(9, at_0=0.25)], 8)  # that is no neighbour

    noisy = flat(9, at_4=0.225) + 0.002 * np.array([1, -1, 1, -1, 0, -1, 1, -1, 1])
    assert is_confirmed([noisy], 4, unknowns=1)
    assert not is_confirmed([noisy], 4, unknowns=6)  # so many have hidden half the noise


def test_outliers_are_found_in_a_fit_that_includes_them():
    assert found_after_fitting_a_polynomial(flat(80, at_9=0.23, at_50=0.17), 1) == [9, 50]
    # This one draws the fit towards itself, and misses it by only 0.01.
    assert found_after_fitting_a_polynomial(flat(9, at_0=0.228), 2) == [0]


def test_a_fit_that_cannot_tell_finds_none():
    assert found_after_fitting_a_polynomial(flat(3, at_1=0.4), 1) == []

    # The last unknown serves the last quote alone, and has stopped at a bound.
    quotes = quotes_of(flat(9, at_8=0.22))
    jacobian = np.column_stack([np.ones(9), np.eye(9)[8]])
    assert rows(outliers.found_in_fit(quotes, flat(9), jacobian)) == []


def test_an_odd_quote_is_tried_only_after_a_poor_fit():
    def found(vols, model_vols):
        return rows(outliers.found_in_fit(quotes_of(vols), model_vols, np.ones((len(vols), 1))))

    odd = flat(9, at_4=0.3)
    assert found(odd, odd + 0.02) == [4]
    assert found(odd, odd + 0.008) == []
    assert found(flat(9, at_4=0.22), flat(9, at_4=0.22) + 0.02) == []


def test_a_quote_that_was_cleared_is_not_set_aside_again(monkeypatch):
    calls = iter(range(10))  # without an end, the searches would go round for ever

    def always_the_first(quotes, vols, jacobian):
        next(calls)
        return (np.arange(len(vols)) == 0) & (len(vols) == 9)

    monkeypatch.setattr(outliers, "found_in_fit", always_the_first)
    assert not mv.calibrate(START, *grid(START, strikes=3, expiries=(0.1, 0.4, 1))).outliers.any()


def test_several_stale_quotes_of_high_leverage_are_found_one_by_one():
    T, k, vols = grid(START, strikes=9)
    bad = np.zeros(k.shape, bool)
    bad[0, 4] = bad[2, 2] = bad[3, 6] = True
    assert_set_aside((T, k, vols + 0.05 * bad), bad)


# Whole fits.


@pytest.mark.parametrize("row", [2, 4, 8])
@pytest.mark.parametrize("typed", [1.4, 24.0, 1e-5])
def test_one_gross_error_among_nine_quotes(row, typed):
    bad = np.arange(9).reshape(3, 3) == row
    fit = assert_set_aside((SMALL_T, SMALL_K, np.where(bad, typed, SMALL_VOLS)), bad)
    assert np.abs(fit.implied_vols - SMALL_VOLS).max() < 0.015


@pytest.mark.parametrize("seed", range(10))
def test_a_stale_quote_anywhere(seed):
    rng = np.random.default_rng(seed)
    T, k, vols = grid(START, strikes=rng.choice([7, 25]), seed=seed)
    bad = np.arange(k.size).reshape(k.shape) == rng.integers(k.size)
    assert_set_aside((T, k, vols + bad * rng.choice([-0.04, 0.04, 0.1])), bad)


def test_placeholders_side_by_side_and_a_stale_quote():
    T, k, vols = grid(START, strikes=21)
    bad = np.zeros(k.shape, bool)
    bad[0, -4:] = bad[2, 7] = True
    vols[0, -4:] = 1e-5
    vols[2, 7] += 0.03
    assert_set_aside((T, k, vols), bad)


def test_a_wing_that_the_model_misses_is_kept():
    T, k, vols = grid(START, strikes=21)
    vols[0, :4] += [0.08, 0.06, 0.04, 0.02]
    assert not mv.calibrate(START, T, k, vols).outliers.any()


@pytest.mark.parametrize("seed", range(6))
def test_clean_quotes_of_another_model_give_the_plain_fit(seed):
    rng = np.random.default_rng(seed)
    H, eta, rho = rng.uniform([0.05, 1, -0.9], [0.3, 2.5, -0.3])
    table = grid(
        mv.RoughBergomi(H=H, eta=eta, rho=rho, xi=0.04), rng.choice([3, 5, 15]), 0.003, seed
    )
    assert mv.calibrate(START, *table) == mv.calibrate(START, *table, robust=False)


def test_a_wrecked_fit_that_is_not_robust_says_so():
    vols = np.where(np.arange(9).reshape(3, 3) == 2, 1.4, SMALL_VOLS)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* no volatility")
        fit = mv.calibrate(START, SMALL_T, SMALL_K, vols, robust=False)
    assert not fit.outliers.any() and 0.05 < fit.rmse < np.inf
