"""Recognising dates and time spans, which must never be read as numbers.

NumPy's timedelta64 is a subclass of its integers, and a conversion drops its unit: three months
would become 3, and so three years. Converting it here would mean choosing a day count for the user.
"""

import datetime
import re

import numpy as np

ADVICE = (
    "Dates and time spans are not read as numbers. Give a time in years, such as 3 / 12 for three "
    'months, or (expiry - today) / np.timedelta64(365, "D"). For Python\'s own dates, divide by '
    "datetime.timedelta(days=365)"
)

# pandas' Timestamp, Timedelta and NaT are subclasses of these.
_TIME_TYPES = (np.timedelta64, np.datetime64, datetime.timedelta, datetime.date, datetime.time)
# Those of pandas and dateutil that are not. The library imports neither, so it goes by name.
_TIME_TYPE_NAMES = {"Period", "BaseOffset", "relativedelta"}
PLAIN_TYPES = {float, int, str, np.float64, type(None)}
_MOST_DIMENSIONS = 64  # as in NumPy. It ends the search in a list that contains itself.


def is_written_date(value: object) -> bool:
    """Text that starts as 2030-01-31 does."""
    return isinstance(value, str) and re.match(r"\d{4}-\d\d-\d\d", value) is not None


def is_time(value: object) -> bool:
    """Whether this is one date or one time span."""
    if isinstance(value, _TIME_TYPES):
        return True
    return any(base.__name__ in _TIME_TYPE_NAMES for base in type(value).__mro__)


def holds_time(value: object, depth: int = 0) -> bool:
    """Whether a scalar, an array, a column or a nested list has a date or time span anywhere."""
    if isinstance(value, list | tuple):
        if depth >= _MOST_DIMENSIONS or set(map(type, value)) <= PLAIN_TYPES:
            return False
        return any(holds_time(entry, depth + 1) for entry in value)

    if isinstance(value, type) or not hasattr(value, "__array__"):
        return is_time(value)

    try:
        entries = np.asarray(value)
    except (ValueError, TypeError):  # such as an array on a GPU, which the caller then refuses
        return False

    if entries.dtype.kind == "O":
        return holds_time(list(entries.flat), depth + 1)
    return entries.dtype.kind in "mM"  # timedelta64 and datetime64
