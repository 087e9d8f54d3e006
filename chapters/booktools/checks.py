"""Checks of what a chapter says. At the stored parameters, one that fails raises.

Once a reader has changed a parameter, no check raises. A check that does not apply, or
does not hold, shows a note. The tests and the site's build refuse any output with one.

`claim` and `correction` also show a marked sentence, and leave a record for the report.
They take their test as a function, with one input that must pass and one that must
fail. So none can be written that passes whatever it is given.
"""

from collections.abc import Callable
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import Literal, TypedDict, TypeVar

from IPython.display import display

from . import parameters

Input = TypeVar("Input")

# The MIME type under which a cell's output stores a record. No viewer shows it.
RECORD = "application/vnd.mvapprox.check+json"
# The same for the text of a note, by which the tests and the site's build find it.
NOTE = "application/vnd.mvapprox.note+json"

_MARKS = {
    "holds": "✓",
    "differs": "Differs from the paper.",
    "note": "The parameters have changed.",
}
# A bound is written without an exponent if its first digit has one of these places.
_PLAIN_EXPONENTS = range(-3, 6)


class Record(TypedDict, total=False):
    """What a check leaves for the report, as JSON. A claim of our own leaves no key."""

    item: str  # the place in the paper, as "Table 1"
    page: str  # the notebook's file name, which `report.records` adds

    holds: str  # from `claim`: its sentence

    differs: str  # from `correction`: its sentence
    matters: bool  # and whether a reader is affected

    cells: dict[str, int]  # from `tables.compare`: the count of each outcome
    causes: dict[str, list[list[str]]]  # for each cause, its pairs [ours, printed]
    link: str  # the table's CSV, also from `tables.timings`


def publish(text: str, record: Record) -> None:
    """Show this Markdown, and store the record beside it."""
    display({"text/markdown": text, RECORD: record}, raw=True)


def box(kind: Literal["holds", "differs", "note"], text: str) -> str:
    """The Markdown of a marked box. The site's style sheet colours it by its kind."""
    return f'<div class="check {kind}">\n\n**{_MARKS[kind]}** {text}\n\n</div>'


def _note(text: str) -> None:
    """Show what a check has to say to a reader who has changed the parameters."""
    text = f"You have {', '.join(parameters.changes())}. {text}"
    display({"text/markdown": box("note", text), NOTE: {"text": text}}, raw=True)


def fail(message: str) -> None:
    """Raise at the stored parameters. At any others, show the message as a note."""
    if not parameters.changes():
        raise AssertionError(message)  # `python -O` would remove an assert statement
    _note(message)


def applies(what: str) -> bool:
    """Whether the parameters are the stored ones. If not, a note names `what` we skip.

    Put under `if checks.applies(...)` any work that serves only to check stored values.
    """
    if parameters.changes():
        _note(f"This check is for the stored values, and was left out: *{what}*")
        return False
    return True


def expect(condition: object, statement: str) -> None:
    """A fact that the text or a figure relies on. It shows nothing if it holds."""
    if not condition:
        fail(f"This does not hold: {statement}")


def _passes(
    text: str, test: Callable[[Input], object], right: Input, wrong: Input
) -> bool:
    """Whether the test accepts one input and rejects the other. If not, it fails."""
    if not test(right):
        fail(f"This does not hold: {text}")
        return False
    if test(wrong):
        fail(f"The check cannot tell this from a wrong input: {text}")
        return False
    return True


def claim(
    item: str | None,
    text: str,
    test: Callable[[Input], object],
    *,
    ours: Input,
    wrong: Input,
    any_parameters: bool = False,
) -> None:
    """A statement that holds. `item` is its place in the paper, or None for our own.

    With `any_parameters` it is tested on a reader's parameters too, and can earn its
    tick there. Then the test must cover all of `text`, which types no stored value.
    """
    if (any_parameters or applies(text)) and _passes(text, test, ours, wrong):
        record = Record(item=item, holds=text) if item else Record()
        publish(box("holds", text), record)


def correction(
    item: str,
    text: str,
    test: Callable[[Input], object],
    *,
    ours: Input,
    printed: Input,
    matters: bool = False,
    any_parameters: bool = False,
) -> None:
    """The test passes on our reading and fails on the paper's.

    A difference `matters` if it changes what a reader may rely on. A misprint does not.
    `any_parameters` is as in `claim`.
    """
    if (any_parameters or applies(text)) and _passes(text, test, ours, printed):
        publish(box("differs", text), Record(item=item, differs=text, matters=matters))


def last_digit(text: str) -> float:
    """One unit of the last digit of a number as it is written."""
    return 10.0 ** int(Decimal(text).as_tuple().exponent)


def _compare_with_text(agrees: bool, what: str, text: str, value: float) -> None:
    if not agrees:
        fail(f"The text gives {what} as {text}, but the value is {value:.6g}.")


def typed(value: float, text: str, what: str) -> None:
    """A figure that the prose types: the value must round to it. `what` names it."""
    close = abs(value - float(text)) <= last_digit(text) / 2
    _compare_with_text(close, what, text, value)


def _rounded(value: float, digits: int, rounding: str) -> str:
    """`value` to these significant digits, in one of `decimal`'s rounding modes."""
    exact = Decimal(float(value))
    unit = Decimal(1).scaleb(exact.adjusted() - digits + 1)  # of the last digit kept
    rounded = exact.quantize(unit, rounding)
    if rounded != 0 and rounded.adjusted() not in _PLAIN_EXPONENTS:
        return f"{rounded:.{digits - 1}e}"
    return f"{rounded:f}"


def rounded_up(value: float, digits: int = 2) -> str:
    """The text of an upper bound: `value` rounded up to these significant digits."""
    return _rounded(value, digits, ROUND_CEILING)


def rounded_down(value: float, digits: int = 2) -> str:
    """The text of a lower bound: `value` rounded down to these significant digits."""
    return _rounded(value, digits, ROUND_FLOOR)


def at_most(value: float, text: str, what: str) -> None:
    """An upper bound in the prose. It must hold, and be the least such."""
    tight = float(text) - last_digit(text) < value <= float(text)
    _compare_with_text(tight, what, f"at most {text}", value)


def at_least(value: float, text: str, what: str) -> None:
    """A lower bound in the prose. It must hold, and be the greatest such."""
    tight = float(text) <= value < float(text) + last_digit(text)
    _compare_with_text(tight, what, f"at least {text}", value)
