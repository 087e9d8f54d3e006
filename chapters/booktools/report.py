"""The reproduction report, from the records in the chapters' stored output."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import nbformat

from . import tables
from .checks import RECORD, Record

RecordsByItem = dict[str, list[Record]]

# The wheel of this package holds no chapters. It has their records in this file.
PACKED_RECORDS = "records.json"


def _notebooks(root: Path) -> list[Path]:
    """All but the report itself, in the order of the book."""
    contents = (root / "_toc.yml").read_text(encoding="utf-8")
    names = re.findall(r"chapters/(\S+)", contents)
    paths = [root / f"chapters/{name}.ipynb" for name in names if name != "report"]
    return [path for path in paths if path.exists()]  # the other pages are Markdown


def records_in(root: Path) -> RecordsByItem:
    """The records that the notebooks of this project store, in the book's order."""
    found: RecordsByItem = defaultdict(list)
    for path in _notebooks(root):
        for cell in nbformat.read(path, as_version=4).cells:
            for output in cell.get("outputs", []):
                if record := output.get("data", {}).get(RECORD):
                    found[record["item"]].append({**record, "page": path.name})
    return found


def records() -> RecordsByItem:
    """The records of each item of the paper, in a checkout or from the wheel."""
    package = Path(__file__).resolve().parent
    if (packed := package / PACKED_RECORDS).exists():
        return json.loads(packed.read_text(encoding="utf-8"))
    return records_in(root=package.parents[1])


def select(found: RecordsByItem, key: str, **wanted: object) -> list[Record]:
    """The records that have this key, and these values."""
    return [
        record
        for group in found.values()
        for record in group
        if key in record and wanted.items() <= record.items()
    ]


def cells(group: list[Record]) -> dict[str, int]:
    """How many of the printed numbers in these records have each outcome."""
    return {
        outcome: sum(record["cells"][outcome] for record in group if "cells" in record)
        for outcome in tables.OUTCOMES
    }


def _evidence(cause: str) -> str:
    """How well we know a cause. Its own wording says so."""
    if cause.startswith("Inferred"):
        return "inferred"
    if re.search("no cause|not known|not found", cause):
        return "unknown"
    return "shown"


def differences(found: RecordsByItem) -> dict[str, int]:
    """How many differing numbers have a cause that is inferred, unknown or shown."""
    counts = {"inferred": 0, "unknown": 0, "shown": 0}
    for record in select(found, "causes"):
        for cause, pairs in record["causes"].items():
            counts[_evidence(cause)] += len(pairs)
    return counts


def headline(record: Record) -> str:
    """A list entry: a correction's first sentence, and a link to the rest of it."""
    label = "-".join(["report", *re.findall(r"\w+", record["item"].lower())])
    sentence = record["differs"].split(". ")[0].removesuffix(".")
    return f"- [{record['item']}]({label}): {sentence}."


def _count(group: list[Record]) -> str:
    """How the printed numbers in these records compare with ours, if there are any."""
    counts = cells(group)
    total = sum(counts.values())
    if not total:
        return ""
    apart = f", {counts['loose']} are counted apart," if counts["loose"] else ""
    verb = "differs" if counts["differing"] == 1 else "differ"
    return (
        f"Of {total} printed numbers, {counts['agreeing']} agree{apart} and "
        f"{counts['differing']} {verb}."
    )


def _causes(group: list[Record]) -> Iterator[str]:
    """A list entry for each cause of a difference in a table, with its first cell."""
    by_cause = defaultdict(list)
    for record in group:
        for cause, pairs in record.get("causes", {}).items():
            by_cause[cause] += pairs

    for cause, pairs in by_cause.items():
        ours, printed = pairs[0]
        values = f"{printed} where our value is {ours}"
        if len(pairs) == 1:
            yield f"- **One number differs.** The paper prints {values}. {cause}"
        else:
            example = f"For example, the paper prints {values}."
            yield f"- **{len(pairs)} numbers differ.** {example} {cause}"


def _statements(group: list[Record]) -> Iterator[str]:
    """A list entry for each claim and each correction."""
    for record in group:
        if "holds" in record:
            yield f"- **Checked.** {record['holds']}"
        elif "differs" in record:
            mark = (
                "Do not rely on this as printed"
                if record["matters"]
                else "A small point"
            )
            yield f"- **{mark}.** {record['differs']}"


def _sources(group: list[Record]) -> str:
    """The notebooks that left these records, and the files of their tables."""
    pages = dict.fromkeys(record["page"] for record in group)
    text = "Checked in " + " and ".join(f"[{page}]({page})" for page in pages) + "."
    links = [record["link"] for record in group if "link" in record]
    return f"{text} Download: {', '.join(links)}." if links else text


def findings(group: list[Record]) -> str:
    """The Markdown of everything that the checks found about one item of the paper."""
    entries = "\n".join([*_causes(group), *_statements(group)])
    return "\n\n".join(filter(None, [_count(group), entries, _sources(group)]))
