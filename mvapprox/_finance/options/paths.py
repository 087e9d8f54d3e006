"""Stored paths."""

from dataclasses import dataclass
from typing import ClassVar

from numpy.random import SeedSequence

from mvapprox._base.checks import Array
from mvapprox._base.records import ArrayRecord, public

from .time_grid import TimeGrid


@public
@dataclass(frozen=True, eq=False)
class Origin:
    """How some paths were drawn, so that another model's can be drawn like them."""

    model_kind: str
    steps: int | None  # None if they were chosen
    grid: TimeGrid
    seed: SeedSequence
    curve: Array | None  # the curve's integral over each step, if the scheme's form depends on it


@public
@dataclass(frozen=True, eq=False)
class Paths(ArrayRecord):
    r"""Independent simulated paths, as a model's ``simulate`` returns them.

    The arrays are read-only. Pass the result as ``like`` to simulate a bumped model on the same
    steps and random numbers.

    Attributes
    ----------
    times : ndarray, shape (dates + 1,)
        In years: zero, and then the dates.
    spot : ndarray, shape (paths, dates + 1)
        It starts at 1 and has no drift.
    variance : ndarray, shape (paths, dates)
        The mean of the variance from each date to the next.
    factors : ndarray of shape (paths, dates + 1, len(rule)), or None
        With ``factors=True``, the factors of Proposition 1.1, without their weights, from zero.
        In rough Heston V is v0, or xi, plus ``factors @ rule.weights``.
        That value at an instant, unlike the mean over a step, can dip below zero.
        In rough Bergomi they are the conditional means of :math:`\int e^{-x_i(t-s)}\,dW_s`, given
        the normals that were drawn. So a factor that is faster than a step has less variance than
        the true one. With the spot they are a Markov state.

    Examples
    --------
    >>> import mvapprox as mv
    >>> model = mv.RoughBergomi(H=0.1, eta=1.5, rho=-0.7, xi=0.04)
    >>> paths = model.simulate(1.0, dates=4, paths=10, seed=1)
    >>> paths.times
    array([0.  , 0.25, 0.5 , 0.75, 1.  ])
    >>> paths.spot.shape, paths.variance.shape
    ((10, 5), (10, 4))
    """

    times: Array
    spot: Array
    variance: Array
    factors: Array | None = None

    # `PathRequest.fill` sets it on the instance. It is no field, so that `replace` drops it.
    _origin: ClassVar[Origin | None] = None
