"""Columns that NumPy would misread: booleans among numbers, and Arrow's nulls."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import assert_allclose

import mvapprox as mv

MODEL = mv.RoughHeston(H=0.1, lam=0.3, rho=-0.7, nu=0.3, v0=0.02, theta=0.02)


def dictionary(values):
    return pa.chunked_array([pa.array(values).dictionary_encode()])


@pytest.mark.parametrize(
    "T",
    [
        pd.array([True, None]),
        pd.Series([True, None], dtype="category"),
        pd.DataFrame({"a": [True], "b": [0.5]}),
        pa.array([True, None]),
        np.ma.array([True, False], mask=[False, True]),
        [True, 0.5],
        [[np.True_, 0.5]],
        [np.array([True]), np.array([0.5])],
    ],
)
def test_a_boolean_is_never_a_number(T):
    with pytest.raises(ValueError, match="T must be one or more real numbers, got True"):
        MODEL.price(1, T)


@pytest.mark.parametrize("wrap", [lambda c: c, lambda c: [c], lambda c: pa.table({"a": c})])
@pytest.mark.parametrize(("name", "values"), [("kind", ["put", None, "c"]), ("T", [0.5, None, 1])])
def test_a_null_in_a_dictionary_column_is_blank(name, values, wrap):
    arguments = {"strike": 0.9, "T": 1}
    with pytest.warns(RuntimeWarning, match="blank"):
        found = MODEL.price(**arguments | {name: wrap(dictionary(values))})
        expected = MODEL.price(**arguments | {name: values})
    assert_allclose(found.ravel(), expected, equal_nan=True)


def test_a_null_weight_leaves_its_row_out():
    weights = dictionary([True, None, True])
    fixed = ("H", "lam", "rho", "nu", "theta")
    with pytest.warns(RuntimeWarning, match="1 of 3 quotes are left out"):
        fit = mv.calibrate(MODEL, 1, [-0.1, 0, 0.1], 0.2, weights=weights, fixed=fixed)
    assert np.isnan(fit.implied_vols).tolist() == [False, True, False]
