"""When the paper's scheme does without a control variate."""

import numpy as np
import pytest
from helpers import assert_allclose

import mvapprox as mv


@pytest.mark.filterwarnings("ignore:at log-strike")  # a few seeds have no volatility
def test_few_paths_still_have_an_honest_error():
    model = mv.RoughBergomi(H=0.1, eta=1.9, rho=-0.9, xi=0.04)
    smiles = [model.smile(0, 1, steps=4, paths=12, seed=seed) for seed in range(300)]
    vols, errors = np.array([(smile.implied_vols[0], smile.errors[0]) for smile in smiles]).T
    assert np.sqrt(np.nanmean(errors**2)) == pytest.approx(np.nanstd(vols), rel=0.15)  # 4% is noise


def test_a_control_that_is_zero_is_left_out():
    smile = mv.RoughBergomi(H=0.1, eta=0, rho=0, xi=0.04).smile(0, 1, steps=4, paths=2000, seed=0)
    assert_allclose(smile.implied_vols, 0.2, atol=1e-7)  # single precision
