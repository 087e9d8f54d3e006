"""Whether a reader has changed a lesson's parameters.

The text and the checks of a lesson are written for its *stored* parameters. A hidden
cell names those with `stored`. Every check then compares them with the notebook's
variables as they are at that moment, so it does not matter in which order cells ran.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class _Lesson:
    variables: Mapping[str, object]  # the notebook's own, which go on changing
    stored: Mapping[str, object]


# A notebook that names no parameters has none to change, and so all its checks apply.
_lesson = _Lesson(variables={}, stored={})


def stored(variables: Mapping[str, object], /, **values: object) -> None:
    """Name the values for which a lesson was written. `variables` is `globals()`."""
    global _lesson
    if missing := values.keys() - variables.keys():
        raise NameError(f"run the cell of parameters first: {sorted(missing)} not set")
    _lesson = _Lesson(variables, values)


def _text(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def changes() -> list[str]:
    """Each parameter that does not have its stored value, as in "H = 0.2"."""
    return [
        f"{name} = {_text(_lesson.variables[name])}"
        for name, value in _lesson.stored.items()
        if not np.array_equal(_lesson.variables[name], value)
    ]
