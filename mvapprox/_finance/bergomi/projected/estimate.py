"""From the copies' averages to extrapolated prices, with their noise and their bias."""

import math
from dataclasses import dataclass

import numpy as np

from mvapprox._base.checks import Array

from .projection import COARSE, FINE
from .sampling import PriceTerms

# The extrapolation assumes the order 1, and the measured order is about 0.8. It then leaves
# 1 / (2^0.8 - 1) - 1 of the change between the grids.
_BIAS_PER_CHANGE = 0.35


def log_prices(terms: PriceTerms, intrinsic: Array | float = 0.0) -> Array:
    """The logs of the corrected prices less their intrinsic values, in the shape of the terms.

    A correction of the share e multiplies the price by 1 + e. If e is negative we take exp(e),
    which agrees to the order of the scheme, and stays positive far in a wing.
    """
    time_value = terms.black - intrinsic
    share = terms.correction / time_value
    return np.log(time_value) + np.where(share < 0, share, np.log1p(np.abs(share)))


def extrapolated(logs: Array) -> Array:
    """Cancel an error of order 1 / steps. The shape (..., grids, strikes) loses its grids."""
    return 2 * logs[..., FINE, :] - logs[..., COARSE, :]


def _change(logs: Array) -> Array:
    return logs[..., FINE, :] - logs[..., COARSE, :]


def jackknife_stderr(leave_one_out: Array) -> Array:
    """From a statistic's values without each copy in turn, of the shape (copies, strikes)."""
    return math.sqrt(len(leave_one_out) - 1) * np.std(leave_one_out, axis=0)


@dataclass(frozen=True)
class Estimate:
    """Prices of one kind of option. The last axis of each array is that of the strikes.

    The noise, the bias and the change are relative to the price, and NaN where it underflows.
    """

    prices: Array
    leave_one_out: Array  # the prices without each copy in turn, shape (copies, strikes)
    noise: Array  # one standard error
    bias: Array  # its estimated size
    bias_lower_bound: Array  # less the standard error of that estimate
    change: Array  # between the grids
    copy_spread: Array  # the standard deviation of one copy's price on the fine grid


def estimate(copies: PriceTerms, intrinsic: Array, earlier_change: Array) -> Estimate:
    """The estimate from these copies.

    `intrinsic` is subtracted from each price, which turns an option in the money into the other
    kind by parity. `earlier_change` is `change` at half as many steps, or else zero.
    """
    mean = copies.mean()
    logs = log_prices(mean, intrinsic)

    leave_one_out_logs = log_prices(copies.leave_one_out(), intrinsic)

    # The change between the grids can pass through zero by chance. Half the earlier change guards
    # against that.
    change = np.abs(_change(logs))
    change_stderr = jackknife_stderr(_change(leave_one_out_logs))
    grid_bias = _BIAS_PER_CHANGE * np.fmax(change, earlier_change / 2)

    # The correction is the first term of an expansion. Half its square stands for the second.
    share = np.abs(mean.correction[FINE] / (mean.black[FINE] - intrinsic))
    expansion_bias = share * np.minimum(share, 1) / 2

    bias = grid_bias + expansion_bias
    return Estimate(
        prices=np.exp(extrapolated(logs)),
        leave_one_out=np.exp(extrapolated(leave_one_out_logs)),
        noise=jackknife_stderr(extrapolated(leave_one_out_logs)),
        bias=bias,
        bias_lower_bound=bias - _BIAS_PER_CHANGE * change_stderr,
        change=change,
        copy_spread=np.std(copies.black[:, FINE] + copies.correction[:, FINE], axis=0),
    )
