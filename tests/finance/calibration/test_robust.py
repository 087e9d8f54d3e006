"""Refusals, bounds, and what a fit says about its own uncertainty."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from booktools.market import spy
from helpers import assert_allclose
from quote_grids import SMALL_K, SMALL_T, SMALL_VOLS, START, grid
from schemes import project

import mvapprox as mv
from mvapprox._finance.bergomi.projected.term_structure import schemes


@pytest.mark.slow
def test_rough_bergomi_with_a_positive_rho_stays_at_the_truth():
    true = mv.RoughBergomi(H=0.15, eta=2, rho=0.5, xi=0.36)
    T = np.array([[1 / 12], [0.25], [0.5], [1]])
    k = np.linspace(-1.5, 1.5, 7) * 0.6 * np.sqrt(T)
    smiles = [true.smile(row, t, seed=9) for row, t in zip(k, T[:, 0], strict=True)]
    fit = mv.calibrate(true, T, k, [smile.implied_vols for smile in smiles])
    assert fit.rmse < 2 * np.sqrt(np.mean([smile.errors**2 for smile in smiles]))
    assert_allclose([fit.model.H, fit.model.eta, fit.model.rho], [0.15, 2, 0.5], rtol=0.05)


def test_the_interpolated_schemes_are_the_exact_ones():
    model = mv.RoughBergomi(H=0.3, eta=2, rho=-0.8, xi=mv.ForwardVariance([0.1, 3], [0.03, 0.05]))
    maturities = np.geomspace(0.01, 3, 12)
    scheme = schemes(model, maturities, 16)
    for index, T in enumerate(maturities):
        exact = project(model, T, 16, None)
        assert_allclose(scheme(index).matrix, exact.matrix, atol=1e-6)  # single precision
        assert_allclose(scheme(index).cells.view(float), exact.cells.view(float), atol=1e-3)


def test_an_expired_row_is_left_out():
    T, k, vols = grid(START)
    with pytest.warns(RuntimeWarning, match="9 of 36 quotes are left out"):
        fit = mv.calibrate(START, np.where(T == 0.05, -1 / 365, T), k, vols)
    assert np.isnan(fit.implied_vols[0]).all() and not fit.outliers.any()

    with pytest.warns(RuntimeWarning, match="has expired"):
        implied = mv.implied_volatility(0.08, 1, [-1 / 365, 1])
    assert np.isnan(implied).tolist() == [True, False]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("weights", np.inf),
        ("weights", -1),
        ("implied_vols", -0.2),
        ("implied_vols", "n/a"),
        ("log_strikes", 4000),
        ("T", 365),
        ("T", 1e-13),
    ],
)
def test_a_refusal_names_the_first_bad_row(name, value):
    table = {"T": [0.5] * 5, "log_strikes": [-0.2, -0.1, 0, 0.1, 0.2]}
    table |= {"implied_vols": [0.2, None, 0.2, 0.2, 0.2], "weights": [1] * 5}
    table[name][2] = table[name][4] = value
    with pytest.raises(ValueError, match=f"^{name} must be .* in row 2"):
        mv.calibrate(START, **{key: pd.Series(column) for key, column in table.items()})


@pytest.mark.parametrize("name", ["rate", "dividend"])
def test_a_rate_in_percent_warns(name):
    for call in (
        START.price,
        START.greeks,
        lambda *a, **rate: mv.implied_volatility(0.001, *a, **rate),
    ):
        with pytest.warns(RuntimeWarning) as caught:
            call(1, 0.001, **{name: 5})
        assert f"{name}=5 means 500% a year. For 5%, pass 0.05" in str(caught[0].message)
    assert START.price(1, 0.01, **{name: 0.5}) > 0


@pytest.mark.parametrize("limits", [(-0.6, 0), (-0.6, None), (-0.6, np.inf), (-0.6, -0.599)])
def test_a_bound_holds_and_is_as_good_as_fixing_there(limits):
    table = grid(START)
    fit = mv.calibrate(START, *table, bounds={"rho": limits})
    assert -0.6 <= fit.model.rho < -0.599 and "rho" in fit.at_bounds
    fixed = mv.calibrate(replace(START, rho=-0.6), *table, fixed="rho")
    assert fit.rmse == pytest.approx(fixed.rmse, rel=0.01)


def test_a_parameter_at_a_bound_prints_without_a_range():
    T, k, _ = grid(START)
    steps = k / (0.2 * np.sqrt(T))
    fit = mv.calibrate(START, T, k, 0.2 - 0.02 * steps - 0.004 * steps**2, robust=False)
    assert "  rho        -1  (at a bound)" in repr(fit).splitlines()


@pytest.mark.parametrize("limits", [(200, 300), (1e-9, 1e-8), (-2, -1)])
def test_a_refusal_quotes_the_bounds_on_the_curve_as_they_were_given(limits):
    with pytest.raises(ValueError, match=r"xi some of \[\S+e-05, 99.5\]") as caught:
        mv.calibrate(START, SMALL_T, SMALL_K, SMALL_VOLS, bounds={"xi": limits})
    assert str(tuple(map(float, limits))) in str(caught.value)


def test_bounds_on_the_curve():
    fit = mv.calibrate(START, *grid(START), bounds={"xi": (0.045, None)})
    assert fit.model.xi.values.min() >= 0.045 * (1 - 1e-12) and "xi" in fit.at_bounds


@pytest.mark.parametrize(
    "bounds",
    [
        [0, 1],
        {"eta": (0, 1)},
        {"rho": 0},
        {"rho": (0, -1)},
        {"rho": (2, 3)},
        {"H": (0, np.nan)},
        {"lam": (0, 1)},
    ],
)
def test_bad_bounds_are_refused(bounds):
    with pytest.raises(ValueError, match=r"^bounds must be"):
        mv.calibrate(START, SMALL_T, SMALL_K, SMALL_VOLS, bounds=bounds, fixed="lam")


def test_the_uncertainty_against_refitting():
    """On real quotes, where the valley of H, lam and nu is curved. A rise of 5% is stated."""
    T, k, bid, ask = spy()
    table = (T, k, (bid + ask) / 2)
    fit = mv.calibrate(START, *table)
    assert set(fit.uncertainty) == {"H", "lam", "rho", "nu"} and " ± " in repr(fit)

    def rise(name, move):
        moved = replace(fit.model, **{name: getattr(fit.model, name) + move})
        return mv.calibrate(moved, *table, fixed=name, robust=False).rmse / fit.rmse - 1

    for name, direction in [("H", -1), ("rho", -1), ("rho", 1), ("nu", -1), ("lam", 1)]:
        move = direction * fit.uncertainty[name]
        assert rise(name, move / 1.5) < 0.05 < rise(name, 2 * move), name
