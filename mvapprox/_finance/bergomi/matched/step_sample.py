"""The steps at which `step` computes the model's moments, and the interpolation between them.

One step's moments cost a sum over all earlier steps. But they depend mainly on its own length and
on that of the step before, and only slowly on the time. So steps of about the same two lengths
form a *kind*. Each kind is sampled ever more sparsely, which keeps the work linear in the steps.
"""

import math

import numpy as np

from mvapprox._base.checks import Array, Indices
from mvapprox._finance.bergomi.regimes import Regimes
from mvapprox._finance.options.time_grid import TimeGrid

# Within a kind, the steps' lengths differ by less than the first factor, and their ratios to the
# step before by less than the second. Larger factors save time, and lose digits.
_LENGTHS_WITHIN = 1.1
_RATIOS_WITHIN = 1.5

# A kind is sampled again once the number of steps since its regime's start has grown by this much.
_SPACING = 1.25


def _ranks(values: Array, factor: float) -> Array:
    return np.round(np.log(values) / math.log(factor))


def _numbered(*columns: Array | Indices) -> Indices:
    """For each row, a number that only equal rows share."""
    numbers = np.zeros(len(columns[0]), np.intp)
    for column in columns:
        _, places = np.unique(column, return_inverse=True)
        _, numbers = np.unique(numbers * len(column) + places, return_inverse=True)
    return numbers


class StepSample:
    """`steps` are the sampled ones, in order. They include the first and the last of each kind."""

    def __init__(self, grid: TimeGrid, curve: Regimes) -> None:
        step = np.arange(len(grid))
        previous_widths = np.append(grid.widths[0], grid.widths[:-1])
        kind = _numbered(
            curve.of_cell,
            _ranks(grid.widths / grid.widths[0], _LENGTHS_WITHIN),
            _ranks(grid.widths / previous_widths, _RATIOS_WITHIN),
        )

        place_in_regime = step - np.searchsorted(curve.of_cell, curve.of_cell)
        period = _ranks(1.0 + place_in_regime, _SPACING)
        _, first_in_period = np.unique(_numbered(kind, period), return_index=True)
        _, last_from_end = np.unique(kind[::-1], return_index=True)
        self.steps = np.union1d(first_in_period, step[::-1][last_from_end])

        # On this axis the kinds follow each other, and each is in the order of time.
        self._positions = kind * len(grid) + step

    def at_all_steps(self, values: Array) -> Array:
        """From one value for each sampled step."""
        known = self._positions[self.steps]
        order = np.argsort(known)
        return np.interp(self._positions, known[order], values[order])
