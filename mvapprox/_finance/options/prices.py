"""What a model answers when it is asked for prices."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from mvapprox._base.checks import Array, Indices


@dataclass(frozen=True)
class Prices:
    """Out-of-the-money options on a forward of 1. Each array has one entry for each option."""

    prices: Array  # undiscounted; NaN where the method found none
    price_errors: Array  # estimates of the absolute error
    vols: Array  # implied volatilities; NaN where the price does not determine one
    vol_errors: Array  # NaN or infinite where there is no estimate

    @classmethod
    def unknown(cls, count: int) -> "Prices":
        """All NaN, to be filled by `put`."""
        return cls(*np.full((len(fields(cls)), count), np.nan))

    def put(self, rows: Indices | NDArray[np.bool_], part: "Prices") -> None:
        """Overwrite these rows."""
        for name, column in vars(self).items():
            column[rows] = getattr(part, name)


@dataclass(frozen=True)
class Sensitivities:
    """The same options with their derivatives, which are NaN where the method found none."""

    prices: Prices
    delta: Array  # in the forward
    gamma: Array
    vega: Array  # in √(∫ξ / T), as the whole curve is scaled
    in_time: Array  # in T, at a fixed forward
    imprecise: NDArray[np.bool_] | bool = False  # whether any is less precise than is promised

    @classmethod
    def unknown(cls, count: int) -> "Sensitivities":
        """All NaN, to be filled by `put`."""
        delta, gamma, vega, in_time = np.full((4, count), np.nan)
        return cls(Prices.unknown(count), delta, gamma, vega, in_time, np.zeros(count, bool))

    @property
    def derivatives(self) -> list[Array]:
        return [self.delta, self.gamma, self.vega, self.in_time]

    def put(self, rows: NDArray[np.bool_], part: "Sensitivities") -> None:
        """Overwrite the prices and derivatives in these rows."""
        self.prices.put(rows, part.prices)
        for column, values in zip(self.derivatives, part.derivatives, strict=True):
            column[rows] = values
        np.asarray(self.imprecise)[rows] = part.imprecise
