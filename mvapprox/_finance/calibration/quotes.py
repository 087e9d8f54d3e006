"""Quoted volatilities that are already checked and sorted."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from mvapprox._base.checks import Array, Indices
from mvapprox._finance.options import black
from mvapprox._finance.options.quoted import QuotedOptions


def at_the_money_vols(k: Array, vols: Array, groups: list[Indices]) -> Array:
    """For each group of rows, the volatility at k = 0: interpolated, or else the nearest."""
    by_strike = [rows[np.argsort(k[rows], kind="stable")] for rows in groups]
    return np.array([np.interp(0, k[rows], vols[rows]) for rows in by_strike])


@dataclass(frozen=True)
class Quotes:
    """Options, which a model's objective sees, with the volatilities and weights to fit."""

    options: QuotedOptions
    vols: Array  # shape (options,), positive
    weights: Array  # shape (options,): they multiply the squared errors, and sum to one

    @classmethod
    def from_sorted(cls, T: Array, k: Array, vols: Array, weights: Array) -> Self:
        """From columns of the shape (options,), in order of maturity and then of strike."""
        expiries, expiry_index = np.unique(T, return_inverse=True)
        rows_by_expiry = np.split(np.arange(len(T)), np.flatnonzero(np.diff(T)) + 1)
        deviations = at_the_money_vols(k, vols, rows_by_expiry) * np.sqrt(expiries)

        options = QuotedOptions(T, k, expiry_index, expiries, rows_by_expiry, deviations)
        return cls(options, vols, weights / weights.sum())

    def subset(self, keep: NDArray[np.bool_]) -> Self:
        """The rows that are marked, as if the others had never been quoted."""
        T = self.options.T[keep]
        k = self.options.k[keep]
        return self.from_sorted(T, k, self.vols[keep], self.weights[keep])

    def floored_vols(self) -> Array:
        """The quotes under the same floor on prices as a model's quick volatilities."""
        options = self.options
        prices = black.price(options.k, self.vols * np.sqrt(options.T))
        return options.floored_vols(options.k, options.expiry_index, prices)

    def rmse(self, vols: Array) -> float:
        """The weighted root mean square distance from vols, leaving out those that are NaN."""
        known = np.isfinite(vols)
        squared_errors = (vols - self.vols)[known] ** 2
        weights = self.weights[known] + 1e-300  # the rows that remain may all have weight zero
        return float(np.average(squared_errors, weights=weights) ** 0.5)
