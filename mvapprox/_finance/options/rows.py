"""Tables in which some rows fail. The others are still answered, and one warning says why."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from mvapprox._base import checks as check
from mvapprox._base.checks import Array, Indices, Mask

Causes = dict[str, Mask]  # for each thing that went wrong, its description and the rows concerned

BLANK = "NaN, as the row has a blank"

_MOST_ROWS_NAMED = 8  # for each cause; the rest are only counted

_Entry = TypeVar("_Entry", bound=np.generic)


def spread(values: NDArray[_Entry], chosen: Mask, fill: float = 0) -> NDArray[_Entry]:
    """From one value for each chosen row to one for every row, with `fill` in the others."""
    column = np.full(len(chosen), fill, values.dtype)
    column[chosen] = values
    return column


def spread_causes(causes: Causes, chosen: Mask) -> Causes:
    """From causes among the chosen rows to causes among all rows."""
    return {cause: spread(concerned, chosen) for cause, concerned in causes.items()}


def warn_about(noun: str, causes: Causes, strikes: Array, T: Array | None = None) -> None:
    """Give one warning for all causes, such as "at strike 90, 95: NaN, as …", or none.

    `noun` is "strike" or "log-strike". The rows' maturities are named too if the table has several.
    """
    sentences = [
        f"at {noun} {_name_rows(np.flatnonzero(concerned), strikes, T)}: {cause}"
        for cause, concerned in causes.items()
        if concerned.any()
    ]
    if sentences:
        check.warn("; ".join(sentences))


def _name_rows(rows: Indices, strikes: Array, T: Array | None) -> str:
    named = rows[:_MOST_ROWS_NAMED]
    if T is not None and np.nanmin(T) < np.nanmax(T):
        labels = [f"{strikes[row]:.6g} (T={T[row]:.3g})" for row in named]
    else:
        labels = [f"{strikes[row]:.6g}" for row in named]

    text = ", ".join(labels)
    if len(rows) > len(named):
        text += f" and {len(rows) - len(named)} more"
    return text
