"""Argument checks. Each returns the value as a plain type, or raises a ValueError naming it.

Import this module as `check`, and write ``T = check.positive("T", T)``.

A *blank* is an entry that a table leaves empty: None, NaN, a masked entry, or pandas' NA.
"""

import math
import numbers
import reprlib
import sys
import warnings
from collections.abc import Callable
from decimal import Decimal
from typing import Any, Literal, NamedTuple, NoReturn, TypeVar

import numpy as np
from numpy.typing import NDArray

from . import time_spans

Array = NDArray[np.float64]
Complex = NDArray[np.complex128]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Bits = NDArray[np.uint32]
Records = NDArray[np.void]  # with named fields
Blanks = Literal["none", "some", "all"]  # which entries may be blank; "some" refuses all blank

_Instance = TypeVar("_Instance")

_MOST_BROADCAST_ENTRIES = 10**7  # each argument then takes 80 MB
_MOST_INTEGER_BITS = 1000  # float() raises OverflowError from 1,024 bits

_SHORT_REPR = reprlib.Repr()
_SHORT_REPR.maxother = 80  # characters: enough for the text of any of the library's objects


# Errors and warnings


def refuse(name: str, value: object, allowed: str, where: str = "") -> NoReturn:
    """Raise "<name> must be <allowed>, got <value>", with advice if the value is a date or span.

    `where` follows the value; see `place`.
    """
    advice = ""
    if time_spans.holds_time(value) or time_spans.is_written_date(value):
        advice = f". {time_spans.ADVICE}"
    elif isinstance(value, np.generic):
        value = value.item()  # shows 0.5 in place of np.float64(0.5)

    raise ValueError(f"{name} must be {allowed}, got {_SHORT_REPR.repr(value)}{where}{advice}")


def place(flat_index: int | np.integer, shape: tuple[int, ...]) -> str:
    """Such as " in row 3", for an entry of an array. Rows are counted by position, from zero."""
    if math.prod(shape) == 1:
        return ""
    if len(shape) == 1:
        return f" in row {flat_index}"
    return f" at the index {tuple(map(int, np.unravel_index(flat_index, shape)))}"


def warn(message: str) -> None:
    """A RuntimeWarning, at the line that called the library."""
    frame = sys._getframe()
    stacklevel = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("mvapprox."):
        frame = frame.f_back
        stacklevel += 1

    warnings.warn(message, RuntimeWarning, stacklevel=stacklevel)


# Single values


def is_blank(value: object) -> bool:
    """None, NaN, a masked entry, or pandas' NA."""
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    return value is None or value is np.ma.masked or type(value).__name__ == "NAType"


def is_whole(value: object) -> bool:
    """An integer, or a float such as 1e5 that is one."""
    if isinstance(value, bool | np.timedelta64):  # both are subclasses of integer types
        return False
    if isinstance(value, float | np.floating):
        return float(value).is_integer()
    return isinstance(value, int | np.integer)


def _scalar(value: object) -> Any:
    """The entry of an array that has no axes. Anything else is returned as it is."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return value[()]
    return value


def _as_float(value: object) -> float:
    """NaN for what is not a real number, and infinity for an integer that is too large."""
    if isinstance(value, bool | np.timedelta64):  # both are subclasses of integer types
        return math.nan
    if isinstance(value, int) and value.bit_length() > _MOST_INTEGER_BITS:
        return math.inf
    if isinstance(value, numbers.Real | Decimal):
        return float(value)
    return math.nan


def real(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    ends: str = "[]",
    hint: str = "",
) -> float:
    """A finite number between low and high.

    `ends` holds the interval's two brackets: "(]" excludes low and includes high. In a refusal,
    `hint` follows the interval.
    """
    value = _scalar(value)
    number = _as_float(value)

    left_bracket = ends[0] if math.isfinite(low) else "("
    right_bracket = ends[1] if math.isfinite(high) else ")"
    above_low = number >= low if left_bracket == "[" else number > low
    below_high = number <= high if right_bracket == "]" else number < high

    if not (above_low and below_high):  # NaN and the infinities fail too
        interval = f"{left_bracket}{low:g}, {high:g}{right_bracket}"
        refuse(name, value, f"a finite number in {interval}{hint}")
    return number


def positive(name: str, value: object) -> float:
    """A finite number above zero."""
    return real(name, value, 0, ends="()")


def integer(name: str, value: object, high: int, low: int = 1) -> int:
    """A whole number from low to high, both included."""
    number = _scalar(value)
    if not (is_whole(number) and low <= number <= high):
        refuse(name, number, f"an integer from {low} to {high:,}")
    return int(number)


def flag(name: str, value: object) -> bool:
    """True or False, and not merely something that has a truth value."""
    if not isinstance(value, bool | np.bool_):
        refuse(name, value, "True or False")
    return bool(value)


def instance(name: str, value: object, kind: type[_Instance], allowed: str) -> _Instance:
    """An instance of the class `kind`, which `allowed` describes in a refusal."""
    if not isinstance(value, kind):
        refuse(name, value, allowed)
    return value


def function(name: str, value: object) -> None:
    """Anything that can be called."""
    if not callable(value):
        refuse(name, value, "a function")


# Arrays


def with_plain_blanks(value: object) -> object:
    """With None for each entry that is masked, or null in Arrow.

    np.asarray would expose the number under a mask, and read a null in a dictionary column as
    another row's value.
    """
    if isinstance(value, np.ma.MaskedArray):
        return value if time_spans.holds_time(value) else value.tolist()

    if isinstance(value, list | tuple):
        if set(map(type, value)) <= time_spans.PLAIN_TYPES:
            return value
        if any(map(np.ma.isMaskedArray, value)) or any(map(_is_arrow, value)):
            return [with_plain_blanks(row) for row in value]

    return _arrow_with_plain_blanks(value) if _is_arrow(value) else value


def _is_arrow(value: object) -> bool:
    """The library does not import pyarrow, so it goes by the name."""
    return type(value).__module__.startswith("pyarrow") and hasattr(value, "to_pylist")


def _arrow_with_plain_blanks(value: Any) -> object:
    if hasattr(value, "columns"):
        return list(zip(*(column.to_pylist() for column in value.columns), strict=True))
    return value.to_pylist() if value.null_count else value


def _is_number(entry: object) -> bool:
    return isinstance(entry, numbers.Number) and not isinstance(entry, bool)


def _has_booleans(value: object) -> bool:
    """In a list, where NumPy would turn them into numbers if there are numbers beside them."""
    if not isinstance(value, list | tuple) or set(map(type, value)) <= time_spans.PLAIN_TYPES:
        return False
    return bool({bool, np.bool_} & set(map(type, np.asarray(value, dtype=object).reshape(-1))))


def _objects_as_numbers(objects: NDArray[np.object_], dtype: type) -> NDArray[Any]:
    """With NaN for each blank. If any other entry is not a number, the array is left as it is."""
    entries = [math.nan if is_blank(entry) else entry for entry in objects.flat]
    if all(map(_is_number, entries)):
        return np.array(entries, dtype).reshape(objects.shape)
    return objects


def _refuse_first_non_number(name: str, value: object, allowed: str) -> None:
    """Such as the one "n/a" that turns a whole column into text."""
    entries = np.asarray(value, dtype=object)
    suspects = [
        row for row, entry in enumerate(entries.flat) if not (_is_number(entry) or is_blank(entry))
    ]
    if suspects and entries.ndim > 0:
        row = next(
            (row for row in suspects if not _reads_as_number(entries.flat[row])), suspects[0]
        )
        refuse(name, entries.flat[row], allowed, place(row, entries.shape))


def _reads_as_number(entry: Any) -> bool:
    try:
        float(entry)
    except (TypeError, ValueError):
        return False
    return True


def numbers_in(name: str, value: object, dtype: type) -> NDArray[Any]:
    """A private, non-empty copy, with NaN for whatever is blank. A pandas index is ignored.

    `dtype` is float or complex. The entries need not be finite.
    """
    if dtype is complex:
        allowed = "one or more numbers"
        allowed_kinds = "iufc"  # NumPy's codes for signed, unsigned, floating and complex
    else:
        allowed = "one or more real numbers"
        allowed_kinds = "iuf"

    # This comes first, as each conversion below can turn a time span into a bare integer.
    if time_spans.holds_time(value):
        refuse(name, value, allowed)

    try:
        value = with_plain_blanks(value)
        entries = np.asarray(value)
        if _has_booleans(value):
            entries = np.asarray(value, dtype=object)
        if entries.dtype.kind == "O":
            entries = _objects_as_numbers(entries, dtype)
    except (ValueError, TypeError, OverflowError):
        refuse(name, value, "a number or a rectangular array of numbers")

    if entries.dtype.kind not in allowed_kinds or entries.size == 0:
        _refuse_first_non_number(name, value, allowed)
        refuse(name, value, allowed)
    return entries.astype(dtype, order="C")


def array(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    dtype: type = float,
    blanks: Blanks = "none",
) -> NDArray[Any]:
    """Finite entries, in any shape, with real parts in [low, high]. An allowed blank is NaN."""
    entries = numbers_in(name, value, dtype)
    accepted = np.isfinite(entries) & (entries.real >= low) & (entries.real <= high)

    blank = np.isnan(entries)
    if blanks == "all" or (blanks == "some" and not blank.all()):
        accepted |= blank

    if not accepted.all():
        row = np.argmin(accepted)
        first_refused = entries.flat[row]
        allowed = "finite"
        if math.isfinite(low) or math.isfinite(high):
            allowed += f" and in [{low:g}, {high:g}]"
        if np.isnan(first_refused):
            allowed += ", not blank or masked"
        refuse(name, first_refused, allowed, place(row, entries.shape))
    return entries


def vector(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    blanks: Blanks = "none",
) -> Array:
    """As `array`, but real and with one axis. A single number gives the shape (1,)."""
    entries = np.atleast_1d(array(name, value, low, high, blanks=blanks))
    if entries.ndim != 1:
        refuse(name, entries.shape, "one-dimensional in shape")
    return entries


class Table(NamedTuple):
    """Arrays that were broadcast against each other."""

    shape: tuple[int, ...]  # their common shape
    columns: list[NDArray[Any]]  # each of them in that shape, flattened, in the order given


def broadcast(**arrays: NDArray[Any]) -> Table:
    """Broadcast checked arrays, which are passed under the names that the user knows."""
    shapes = {name: entries.shape for name, entries in arrays.items()}
    try:
        shape = np.broadcast_shapes(*shapes.values())
    except ValueError:
        raise ValueError(f"the arguments' shapes must broadcast, got {_listed(shapes)}") from None

    size = math.prod(shape)
    if size > _MOST_BROADCAST_ENTRIES:
        allowed = f"at most {_MOST_BROADCAST_ENTRIES:,}"
        refuse(f"the size of the broadcast of {_listed(shapes)}", size, allowed)

    columns = [np.broadcast_to(entries, shape).ravel() for entries in arrays.values()]
    return Table(shape, columns)


def _listed(shapes: dict[str, tuple[int, ...]]) -> str:
    """Such as "x (3,), y (2,)". Scalars are left out."""
    return ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)


# A user's function


def _call_at(f: Callable[[Any], Any], points: Array) -> object:
    """f at points of the shape (points,): in one call if it takes arrays, or else one by one."""
    try:
        values = f(points.copy())
    except (TypeError, ValueError):
        values = None

    # One number for a whole array may be a constant, but may also be a sum over the array.
    if np.ndim(values) == 0:
        return [f(point) for point in points.tolist()]
    return values


def sample(
    name: str, f: Callable[[Any], Any], points: Array, zero_beyond: float = math.inf
) -> Array:
    """The values of a user's non-negative function, in the shape of the points.

    Past `zero_beyond`, NaN is read as zero: an overflow times an underflow, as in x⁴ exp(-x).
    """
    subject = f"the values of {name}"
    flat_points = points.ravel()

    values = numbers_in(subject, _call_at(f, flat_points), float)
    if values.shape != flat_points.shape:
        refuse(subject, values.shape, f"of its argument's shape {flat_points.shape}")

    values[np.isnan(values) & (flat_points > zero_beyond)] = 0

    accepted = np.isfinite(values) & (values >= 0)
    if not accepted.all():
        first = np.flatnonzero(~accepted)[0]
        refuse(subject, values[first], f"finite and not negative, also at {flat_points[first]:g}")
    return values.reshape(points.shape)
