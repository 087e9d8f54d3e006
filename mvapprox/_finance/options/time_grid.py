"""The time steps of a simulation."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from mvapprox._base.checks import Array, Indices, Mask
from mvapprox._base.records import public

# Widths that differ by a smaller share are one width, and differ only by the rounding of the dates.
_ROUNDING = 1e-9


def _without_rounding(widths: Array) -> Array:
    """Schemes have a table for each different width, and so need equal ones to be the same."""
    distinct, places = np.unique(widths, return_inverse=True)
    is_new = np.diff(distinct, prepend=0) > _ROUNDING * distinct
    return distinct[is_new][np.cumsum(is_new) - 1][places]


@public
@dataclass(frozen=True)
class TimeGrid:
    """Steps from 0 to T. Every stored date is the end of one."""

    times: Array  # shape (steps + 1,)
    widths: Array  # shape (steps,): their differences, but equal to the last bit where they should
    date_of_step: Indices  # shape (steps,): the date that ends the step's interval, from 0

    @classmethod
    def between(cls, dates: Array, counts: Indices) -> Self:
        """With counts[d] equal steps up to dates[d], from the date before it or from zero."""
        date_of_step = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(counts.sum()) - (np.cumsum(counts) - counts)[date_of_step]

        widths = (np.diff(dates, prepend=0) / counts)[date_of_step]
        starts = np.append(0, dates)[date_of_step] + place * widths
        return cls(np.append(starts, dates[-1]), _without_rounding(widths), date_of_step)

    @classmethod
    def even(cls, T: float, steps: int, dates: int) -> Self:
        """The same times to the last bit, whatever divisor of `steps` the dates are."""
        date_of_step = np.arange(steps) // (steps // dates)
        return cls(np.linspace(0, T, steps + 1), np.full(steps, T / steps), date_of_step)

    def __getstate__(self) -> dict[str, object]:
        """The fields, without what is cached. `Paths` keep their grid."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __len__(self) -> int:
        return len(self.widths)

    @cached_property
    def lengths(self) -> Array:
        """The different widths, increasing."""
        return np.unique(self.widths)

    @cached_property
    def length_of_step(self) -> Indices:
        """Each step's place in `lengths`."""
        return np.searchsorted(self.lengths, self.widths)

    @cached_property
    def last_steps(self) -> Indices:
        """For each date, the step that ends on it."""
        return np.flatnonzero(np.diff(self.date_of_step, append=-1))

    @property
    def dates(self) -> Array:
        return self.times[self.last_steps + 1]

    @property
    def intervals(self) -> Array:
        """The time from each date back to the one before it, or to zero."""
        return np.diff(self.dates, prepend=0)

    def up_to_dates(self, values: Array) -> Array:
        """From one value for each step, their sum from the time zero to each date."""
        return np.cumsum(values)[self.last_steps]

    def volatilities(self, variances: Array) -> Array:
        """From each step's E ∫V dt, the root of the mean variance up to each date."""
        return np.sqrt(self.up_to_dates(variances) / self.dates)

    def effective_steps(self, variances: Array) -> Array:
        """For each date, the number of equal steps that would divide its variance as finely."""
        squares = self.up_to_dates(variances**2)
        totals = self.up_to_dates(variances)
        return np.divide(totals**2, squares, out=np.full(len(totals), np.inf), where=squares > 0)

    def halved(self, chosen: Mask) -> Self:
        """With each chosen step cut in two."""
        pieces = 1 + chosen
        widths = _without_rounding(np.repeat(self.widths / pieces, pieces))
        middles = (self.times[:-1] + self.widths / 2)[chosen]
        times = np.insert(self.times, np.flatnonzero(chosen) + 1, middles)
        return type(self)(times, widths, np.repeat(self.date_of_step, pieces))
