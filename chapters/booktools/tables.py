"""Tables: our own, and those that are compared with the paper cell by cell."""

import csv
import io
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from string import ascii_lowercase
from typing import NamedTuple
from urllib.parse import quote

from IPython.display import Markdown, display

from .checks import Record, fail, last_digit, publish

# A cell rounds to the printed digits, or is within its column's tolerance, or neither.
OUTCOMES = ("agreeing", "loose", "differing")

Row = Hashable  # a row's label, or a tuple of them
Line = Sequence[object]  # the entries of one row, or of the header
OurColumns = Mapping[str, Mapping[Row, float | str]]
PrintedColumns = Mapping[str, Mapping[Row, str]]
# For each (row, column) that differs: our value as text, and the cause.
Exceptions = Mapping[tuple[Row, str], tuple[str, str]]


@dataclass(frozen=True)
class Tolerance:
    """What a column may differ by, beyond half a unit of its last digit, and why."""

    reason: str
    absolute: float = 0.0
    relative: float = 0.0


def markdown(header: Line, rows: Iterable[Line], align: str = "---:") -> str:
    """The text of a table. `align` is Markdown's mark, for every column."""
    lines = [header, [align] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def download(name: str, header: Line, rows: Iterable[Line]) -> str:
    """A link that carries its CSV, so that it works in a notebook and on the site."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    target = "data:text/csv;charset=utf-8," + quote(text.getvalue())
    words = name.lower().replace("'", "").split()
    file_name = "-".join(words) + ".csv"
    return f'<a download="{file_name}" href="{target}">{file_name}</a>'


def show(
    header: Line, rows: Iterable[Line], name: str | None = None, align: str = "---:"
) -> None:
    """A table of our own. With a name, it can be downloaded."""
    rows = list(rows)
    link = f"\n\nDownload: {download(name, header, rows)}" if name else ""
    display(Markdown(markdown(header, rows, align) + link))


def _allowed(printed: str, tolerance: Tolerance | None) -> float:
    """How far a value may lie from a printed number."""
    allowed = last_digit(printed) / 2
    if tolerance:
        allowed += tolerance.absolute + tolerance.relative * abs(float(printed))
    return allowed


def agrees(
    value: float | str, printed: str, tolerance: Tolerance | None = None
) -> bool:
    """Whether `value` rounds to the printed digits, give or take any `tolerance`."""
    if isinstance(value, str):
        return value == printed
    return abs(value - float(printed)) <= _allowed(printed, tolerance)


class _Place(NamedTuple):
    """Where a cell stands. It equals the plain pair by which a chapter names it."""

    row: Row
    column: str


class _Difference(NamedTuple):
    """A difference from the paper that a chapter lists."""

    expected: str  # our value, as text
    cause: str


@dataclass(frozen=True)
class _Cell:
    """One printed number and ours."""

    ours: float | str
    printed: str
    tolerance: Tolerance | None
    difference: _Difference | None

    @property
    def outcome(self) -> str:
        """One of OUTCOMES."""
        if self.difference:
            return "differing"
        return "loose" if self.tolerance else "agreeing"

    @property
    def text(self) -> str:
        """Our value, to the digits that do not depend on the processor."""
        if self.difference:
            return self.difference.expected
        return f"{self.ours:.2f}" if self.tolerance else self.printed

    def fault(self, value: float | str) -> str | None:
        """Why `value` could not stand in this cell, or None if it could."""
        matches = agrees(value, self.printed, self.tolerance)
        if not self.difference:
            return None if matches else f"an unlisted difference from {self.printed}"
        if matches:
            return "a listed difference that has gone away"
        if not agrees(value, self.difference.expected, self.tolerance):
            return f"not the {self.difference.expected} that is expected of us"
        return None

    def near_misses(self) -> list[float | str]:
        """Our value moved each way by one last digit, plus twice any tolerance."""
        if isinstance(self.ours, str):
            return [self.printed]
        target = self.difference.expected if self.difference else self.printed
        step = 2 * _allowed(target, self.tolerance)
        return [self.ours - step, self.ours + step]


_Cells = dict[_Place, _Cell]


def _places(columns: OurColumns) -> list[_Place]:
    """Those that hold a cell, column by column."""
    return [_Place(row, name) for name, column in columns.items() for row in column]


def _one_sided(
    ours: OurColumns, printed: PrintedColumns, exceptions: Exceptions
) -> list[str]:
    """The fault, if a printed number lacks ours, or the other way round."""
    places = set(_places(printed))
    alone = (places ^ set(_places(ours))) | (exceptions.keys() - places)
    return [f"cells on one side only: {alone}"] if alone else []


def _paired_cells(
    ours: OurColumns,
    printed: PrintedColumns,
    tolerances: Mapping[str, Tolerance],
    exceptions: Exceptions,
) -> _Cells:
    """Each printed number with ours."""
    return {
        place: _Cell(
            ours=ours[place.column][place.row],
            printed=printed[place.column][place.row],
            tolerance=tolerances.get(place.column),
            difference=_Difference(*exceptions[place]) if place in exceptions else None,
        )
        for place in _places(printed)
    }


def _faults(cells: _Cells) -> list[str]:
    """Each cell must accept our value, and reject its near misses."""
    faults = []
    for (row, column), cell in cells.items():
        if fault := cell.fault(cell.ours):
            faults.append(f"{cell.ours} at {row}, {column} is {fault}")
        elif not all(cell.fault(value) for value in cell.near_misses()):
            faults.append(f"the check at {row}, {column} also accepts a near miss")
    return faults


def _labels(row: Row) -> list[object]:
    return list(row) if isinstance(row, tuple) else [row]


def _show_unchecked(index: Line, ours: OurColumns) -> None:
    """Our columns alone, for parameters that are not the paper's."""

    def text(value: float | str) -> str:
        return value if isinstance(value, str) else f"{value:.4g}"

    rows = dict.fromkeys(place.row for place in _places(ours))
    body = [
        _labels(row) + [text(column.get(row, "")) for column in ours.values()]
        for row in rows
    ]
    show([*index, *ours], body)


def _footnote_letters(cells: _Cells) -> dict[str, str]:
    """A letter for each cause, in the order of their first cells."""
    causes = [cell.difference.cause for cell in cells.values() if cell.difference]
    return dict(zip(dict.fromkeys(causes), ascii_lowercase, strict=False))


def _shown(cell: _Cell | None, letters: Mapping[str, str]) -> str:
    """A cell's Markdown. A difference has the letter of its note."""
    if cell is None:
        return ""
    if not cell.difference:
        return cell.text
    mark = f'class="differs" title="The paper prints {cell.printed}"'
    return f"{cell.text}<sup {mark}>{letters[cell.difference.cause]}</sup>"


def _notes(cells: _Cells, letters: Mapping[str, str]) -> str:
    """Folded notes, one for each cause, with the values that the paper prints."""
    if not letters:
        return ""
    notes = []
    for cause, pairs in _by_cause(list(cells.values())).items():
        values = ", ".join(f"{printed} for our {ours}" for ours, printed in pairs)
        notes.append(f"({letters[cause]}) The paper prints {values}. {cause}")
    summary = "<summary>What the paper prints in the cells with a letter</summary>"
    return "\n\n".join([f'<details class="fold notes">{summary}', *notes, "</details>"])


def _csv_link(
    name: str, index: Line, rows: list[Row], columns: list[str], cells: _Cells
) -> str:
    """The download, in which each of our columns is followed by the printed one."""
    header = list(index)
    for column in columns:
        header += [column, f"{column} (printed)"]

    lines = []
    for row in rows:
        line = _labels(row)
        for column in columns:
            cell = cells.get(_Place(row, column))
            line += [cell.text, cell.printed] if cell else ["", ""]
        lines.append(line)
    return download(name, header, lines)


def _counts(cells: list[_Cell]) -> dict[str, int]:
    """How many have each outcome."""
    outcomes = [cell.outcome for cell in cells]
    return {outcome: outcomes.count(outcome) for outcome in OUTCOMES}


def _by_cause(cells: list[_Cell]) -> dict[str, list[list[str]]]:
    """For each cause of a difference, its pairs [ours, printed]."""
    pairs = defaultdict(list)
    for cell in cells:
        if cell.difference:
            pairs[cell.difference.cause].append([cell.text, cell.printed])
    return pairs


def _verdict(
    counts: Mapping[str, int], tolerances: Mapping[str, Tolerance], repeats: int
) -> str:
    """The sentences below a table."""
    agreeing = counts["agreeing"] + counts["loose"]
    text = f"{agreeing} of {sum(counts.values())} cells agree with the paper"
    if counts["loose"]:
        reasons = dict.fromkeys(tolerance.reason for tolerance in tolerances.values())
        text += f": {counts['agreeing']} to every printed digit, "
        text += f"and {counts['loose']} {', or '.join(reasons)}."
    else:
        text += " to every printed digit."
    if repeats:
        text += f" The {repeats} that repeat an earlier table are checked, not counted."
    return text


def compare(
    item: str,
    part: str,
    index: Sequence[str],
    ours: OurColumns,
    printed: PrintedColumns,
    tolerances: Mapping[str, Tolerance] | None = None,
    exceptions: Exceptions | None = None,
    *,
    repeated: Collection[str] = (),
) -> None:
    """Check every cell of a table of the paper, and show it.

    A cell agrees if our value rounds to the printed digits, or is within its column's
    tolerance. Any other cell gets a letter, and a folded note has the printed value.
    An unlisted difference fails, and so does a listed one that has moved or gone away.
    The check of each cell must also reject our value moved by one last digit. If it
    fails after a reader has changed the parameters, a note and our values are shown.

    Parameters
    ----------
    item, part : str
        The table's name in the paper, and which of its columns these are.
    index : list of str
        The headers of the row labels.
    ours, printed : dict
        For each column's name, its cells by row. The printed ones are text.
    tolerances : dict, optional
        A `Tolerance` for each column whose printed digits the problem does not
        determine. Its cells are shown to two decimals, and recorded as "loose".
    exceptions : dict, optional
        For each (row, column) that differs, our value as text, and the cause.
    repeated : list of str, optional
        Columns that an earlier table has too. They are checked, but not counted again.
    """
    tolerances = tolerances or {}
    exceptions = exceptions or {}
    faults = _one_sided(ours, printed, exceptions)
    if not faults:
        cells = _paired_cells(ours, printed, tolerances, exceptions)
        faults = _faults(cells)
    if faults:
        more = f" (the first of {len(faults)} faults)" if len(faults) > 1 else ""
        fail(f"This is not the paper's {item}: {faults[0]}{more}.")
        _show_unchecked(index, ours)
        return

    counted = [cell for place, cell in cells.items() if place.column not in repeated]
    counts = _counts(counted)
    verdict = _verdict(counts, tolerances, repeats=len(cells) - len(counted))

    columns = list(printed)
    rows = list(max(printed.values(), key=len))  # the longest column has every row
    link = _csv_link(f"{item} {part}", index, rows, columns, cells)

    letters = _footnote_letters(cells)
    body = []
    for row in rows:
        shown = [_shown(cells.get(_Place(row, column)), letters) for column in columns]
        body.append(_labels(row) + shown)

    parts = [
        f"**{item}, {part}.**",
        markdown([*index, *columns], body),
        f'<div class="table-note">\n\n{verdict} Download: {link}\n\n</div>',
        _notes(cells, letters),
    ]
    record = Record(item=item, cells=counts, causes=_by_cause(counted), link=link)
    publish("\n\n".join(parts), record)


def _seconds(value: float) -> str:
    """Three digits, or whole seconds where three digits would need an exponent."""
    return format(value, ".3g" if value < 999 else ".0f")


def timings(
    item: str,
    caption: str,
    printed: Mapping[Row, int],
    columns: Mapping[str, Mapping[Row, float]],
) -> None:
    """Seconds from this run beside the paper's, by N. The caption gives the method."""
    header = ["N", "paper", *columns]
    rows = [
        [N, theirs, *(_seconds(column[N]) for column in columns.values())]
        for N, theirs in printed.items()
    ]
    link = download(item, header, rows)
    caption = f"**{item}.** {caption} The paper's times are from other hardware."
    text = f"{caption}\n\n{markdown(header, rows)}\n\nDownload: {link}"
    publish(text, Record(item=item, link=link))
