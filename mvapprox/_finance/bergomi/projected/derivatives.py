"""From one band's sample to the derivatives of its total volatility, and from those to Greeks."""

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from mvapprox._base.checks import Array
from mvapprox._finance.bergomi.parameters import Parameters
from mvapprox._finance.options import black
from mvapprox._finance.options.curve import level_at
from mvapprox._finance.options.prices import Prices, Sensitivities
from mvapprox._kernels.kernels import ExponentialSum

from .band_smile import BandSmile, Noisy
from .partition import Partition
from .projection import Projection, project_earlier

# The relative size of the finite differences in the volatility and in time. A larger one is less
# exact, and a smaller one shows the rounding of the paths, which are in single precision.
_BUMP = 1e-3

# A Greek whose standard error exceeds this share of it gets a warning.
LARGEST_SILENT_NOISE = 0.015


class VolDerivatives(NamedTuple):
    """Of the total volatility s = σ √T, at the strikes that are asked for."""

    slope: Noisy  # in k
    curvature: Noisy
    in_volatility: Noisy  # in √(∫ξ / T), as the whole curve is scaled
    in_time: Noisy


def vol_derivatives(
    smile: BandSmile,
    k: Array,
    model: Parameters,
    rule: ExponentialSum | None,
    partition: Partition,
    executor: Executor | None,
) -> VolDerivatives:
    """One band's. Those in the volatility and in time are differences on the band's own points."""
    T = partition.times[-1]
    scheme = smile.sample.sampler.scheme

    def vol_changes(bumped: Projection) -> Noisy:
        return smile.vol_changes(k, smile.sample.price_changes(bumped, executor))

    volatility_step = _BUMP * np.sqrt(scheme.total_variance / T)
    in_volatility = vol_changes(scheme.with_volatility_times(1 + _BUMP)).times(1 / volatility_step)

    # A price grows with T at the rate ξ(T) times a function that has no jumps. So we difference in
    # the variance, and multiply by the curve's level just before T.
    earlier = project_earlier(model, rule, partition, scheme.steps, _BUMP)
    variance_step = earlier.total_variance - scheme.total_variance
    (last_level,) = level_at("xi", model.xi, np.array([np.nextafter(T, 0)]))
    in_time = vol_changes(earlier).times(last_level / variance_step if last_level else 0.0)

    return VolDerivatives(smile.slope(k), smile.curvature(k), in_volatility, in_time)


def sensitivities(k: Array, s: Noisy, of_s: VolDerivatives, priced: Prices) -> Sensitivities:
    """By the chain rule, through Black's formula at the total volatilities s."""
    slope = of_s.slope.values
    vega = black.vega(k, s.values)
    from_slope = (1 - k * slope / s.values) ** 2 - (s.values * slope / 2) ** 2
    gamma_per_vega = Noisy(from_slope / s.values + of_s.curvature.values, of_s.curvature.noise)

    # Each Greek but delta is Black's vega times a factor. Both are noisy.
    log_vega_slope = (k / s.values) ** 2 / s.values - s.values / 4
    factors = [gamma_per_vega, of_s.in_volatility, of_s.in_time]
    factor_noise = np.fmax.reduce([factor.noise / np.abs(factor.values) for factor in factors])
    relative_noise = np.hypot(log_vega_slope * s.noise, factor_noise)

    return Sensitivities(
        prices=priced,
        delta=black.delta(k, s.values) - vega * slope,
        gamma=vega * gamma_per_vega.values,
        vega=vega * of_s.in_volatility.values,
        in_time=vega * of_s.in_time.values,
        imprecise=relative_noise > LARGEST_SILENT_NOISE,
    )
