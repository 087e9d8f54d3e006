"""Small tables of quotes, for the tests of calibration."""

import numpy as np

import mvapprox as mv

START = mv.RoughHeston.from_forward_variance(H=0.1, nu=0.4, rho=-0.7, xi=0.04)
SMALL_T = [[0.02], [0.25], [1]]
SMALL_K = [[-0.04, 0, 0.04], [-0.15, 0, 0.1], [-0.3, 0, 0.2]]
SMALL_VOLS = np.array([[0.25, 0.19, 0.14], [0.24, 0.18, 0.14], [0.24, 0.17, 0.14]])


def grid(model, strikes=9, noise=0.001, seed=0, expiries=(0.05, 0.25, 0.5, 1)):
    T = np.array(expiries)[:, None]
    k = np.linspace(-2, 1.2, strikes) * np.sqrt(model.xi * T)
    vols = [model.smile(row, t, seed=9).implied_vols for row, t in zip(k, T[:, 0], strict=True)]
    return T, k, vols + np.random.default_rng(seed).normal(0, noise, k.shape)
