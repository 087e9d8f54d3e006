"""Markovian approximations of stochastic Volterra equations with the fractional kernel.

An independent implementation of C. Bayer and S. Breneis, Quantitative Finance 23(1), 2023,
53-70 (arXiv:2108.05048). "The paper", and every theorem number, refers to that article.

A folder imports only from the lines below its own, and says in its ``__init__.py`` what it does::

    paper, _cli, _released
    _finance.calibration
    _finance.chains
    _finance.heston, _finance.bergomi
    _finance.rough
    _finance.model
    _finance.options
    rules, bounds, _volterra
    _kernels
    _runtime
    _base
"""

from mvapprox._base import pickling as _pickling
from mvapprox._base.version import __version__ as __version__
from mvapprox._finance.bergomi.model import RoughBergomi
from mvapprox._finance.calibration.fit import calibrate
from mvapprox._finance.calibration.result import Fit
from mvapprox._finance.chains.parity import implied_forward
from mvapprox._finance.chains.surface import Surface, implied_surface
from mvapprox._finance.heston.model import RoughHeston
from mvapprox._finance.options.curve import ForwardVariance
from mvapprox._finance.options.greeks import Greeks
from mvapprox._finance.options.implied import implied_volatility
from mvapprox._finance.options.paths import Paths
from mvapprox._finance.options.smile import Smile
from mvapprox._kernels.kernels import ExponentialSum, FractionalKernel, MonotoneKernel
from mvapprox._kernels.norms import l1_error, l2_error
from mvapprox._volterra.fbm import simulate_fbm
from mvapprox._volterra.sve import solve_sve
from mvapprox.rules._best_l2 import approximate

from . import _released, bounds, paper, rules

_pickling.assign_public_paths(globals())
_released.keep_old_pickles_loading()

__all__ = [
    "ExponentialSum",
    "Fit",
    "ForwardVariance",
    "FractionalKernel",
    "Greeks",
    "MonotoneKernel",
    "Paths",
    "RoughBergomi",
    "RoughHeston",
    "Smile",
    "Surface",
    "approximate",
    "bounds",
    "calibrate",
    "implied_forward",
    "implied_surface",
    "implied_volatility",
    "l1_error",
    "l2_error",
    "paper",
    "rules",
    "simulate_fbm",
    "solve_sve",
]
