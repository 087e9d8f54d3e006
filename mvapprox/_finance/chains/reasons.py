"""Why a row of a chain is left out. A row gets the first reason that applies to it."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from mvapprox._base.checks import Indices, Mask


class Reason(IntEnum):
    """The user reads each name in lower case, with spaces."""

    KEPT = 0
    BLANK = 1
    EXPIRED = 2
    OUT_OF_RANGE = 3
    ZERO_BID = 4
    CROSSED = 5
    ANOTHER_CONTRACT = 6
    NO_FORWARD = 7
    IN_THE_MONEY = 8
    NO_VOLATILITY = 9
    OFF_THE_SMILE = 10
    REPEATED = 11
    OUTSIDE_THE_WINDOW = 12


class Reasons:
    """The reason for each row of the flattened table, as the cleaning proceeds."""

    def __init__(self, count: int) -> None:
        self._codes = np.full(count, Reason.KEPT, np.int8)

    def leave_out(self, rows: Indices | Mask, reason: Reason) -> None:
        earlier = self._codes[rows]
        self._codes[rows] = np.where(earlier == Reason.KEPT, reason, earlier)

    def kept(self) -> Mask:
        return np.asarray(self._codes == Reason.KEPT)

    def texts(self) -> NDArray[np.str_]:
        names = [reason.name.lower().replace("_", " ") if reason else "" for reason in Reason]
        return np.array(names)[self._codes]
