"""The book's own safeguards: stored output, and checks that can fail."""

import re
from pathlib import Path

import booktools
import nbformat
import pytest
from booktools import checks, printed, report, strict, tables
from booktools.refresh import code_cells

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted((ROOT / "chapters").glob("*.ipynb"))
WITHOUT_EXERCISES = {"start", "explorer", "conclusion", "report", "appendix-tables", "recipes"}
CODE = "<a code cell>"


def tags_of(cell):
    return set(cell.metadata.get("tags", []))


def outline(path):
    """A notebook's Markdown, with CODE in the place of each code cell."""
    cells = nbformat.read(path, 4).cells
    return "\n".join(CODE if cell.cell_type == "code" else cell.source for cell in cells)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
class TestNotebook:
    def test_every_cell_was_executed_in_order(self, path):
        counts = [cell.execution_count for cell in code_cells(path)]
        assert counts and counts == list(range(1, len(counts) + 1)), "run `make refresh`"

    def test_only_timings_and_the_explorer_escape_nbval(self, path):
        for cell in code_cells(path):
            assert "NBVAL" not in cell.source
            tags = [
                tag for tag in cell.metadata.get("tags", []) if "nbval" in tag or "raises" in tag
            ]
            if tags:
                assert tags == ["nbval-ignore-output"]
                assert cell.source.startswith(("tables.timings(", "explorer.show("))
                assert len(cell.outputs) == 1

    def test_figures_have_a_caption_and_alt_text(self, path):
        for cell in code_cells(path):
            if any("image/png" in output.get("data", {}) for output in cell.outputs):
                assert cell.metadata.mystnb.figure.caption and cell.metadata.mystnb.image.alt

    def test_no_output_is_an_error_or_a_warning(self, path):
        outputs = [output for cell in code_cells(path) for output in cell.outputs]
        assert not [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"]

    def test_no_check_was_left_out_for_changed_parameters(self, path):
        assert strict.notes(path) == []

    def test_code_is_either_shown_or_removed(self, path):
        """A folded cell would offer the reader code that needs the book's helpers."""
        assert not any({"hide-input", "hide-cell"} & tags_of(cell) for cell in code_cells(path))

    def test_a_chapter_has_solved_exercises(self, path):
        text = outline(path)
        asked = re.findall(r"\{exercise(?:-start)?\}.*\n:label: (\S+)", text)
        solved = re.findall(r"\{solution(?:-start)?\} (\S+)\n:class: dropdown\n", text)
        assert asked == solved and all(label.startswith(f"{path.stem}-") for label in asked)
        assert len(asked) >= 2 or path.stem in WITHOUT_EXERCISES

    def test_is_in_the_table_of_contents(self, path):
        assert f"chapters/{path.stem}\n" in (ROOT / "_toc.yml").read_text(encoding="utf-8")


def compare(value, text="0.123", **options):
    tables.compare("Table", "part", ["N"], {"c": {1: value}}, {"c": {1: text}}, **options)


@pytest.fixture
def published(monkeypatch):
    """What `tables.compare` shows and records."""
    records = []
    monkeypatch.setattr(
        tables, "publish", lambda text, record: records.append(record | {"text": text})
    )
    return records


@pytest.mark.parametrize(
    ("text", "agreeing", "differing"),
    [
        ("0.123", [0.12251, 0.12349], [0.12249, 0.12351, float("nan")]),
        ("-1.5889", [-1.58894], [-1.58896, 1.5889]),
        ("2.24e-08", [2.244e-8], [2.246e-8, 0.0]),
        ("108", [108], [107, 109]),
    ],
)
def test_a_cell_agrees_only_if_ours_rounds_to_the_printed_digits(text, agreeing, differing):
    for value in agreeing:
        compare(value, text)
    for value in differing:
        with pytest.raises(AssertionError, match="unlisted"):
            compare(value, text)


def test_a_comparison_that_accepts_a_near_miss_fails(monkeypatch):
    def within_two_digits(value, printed, tolerance):
        return abs(value - float(printed)) < 2 * checks.last_digit(printed)

    monkeypatch.setattr(tables, "agrees", within_two_digits)
    with pytest.raises(AssertionError, match="near miss"):
        compare(0.123)


def test_a_cell_within_a_tolerance_is_recorded_apart_and_shown_as_agreeing(published):
    tolerances = {"c": tables.Tolerance("to 0.005", 0.005)}
    compare(0.1284, tolerances=tolerances)
    assert published[0]["cells"] == {"agreeing": 0, "loose": 1, "differing": 0}
    assert "differs" not in published[0]["text"]
    assert "1 of 1 cells agree" in published[0]["text"]
    with pytest.raises(AssertionError, match="unlisted"):
        compare(0.1286, tolerances=tolerances)


def test_a_difference_takes_one_line_and_its_note_has_the_printed_value(published):
    compare(0.2, exceptions={(1, "c"): ("0.200", "The cause.")})
    text = published[0]["text"]
    assert re.search(r"^\| 1 \| 0\.200<sup [^>]*>a</sup> \|$", text, re.M)
    assert "(a) The paper prints 0.123 for our 0.200. The cause." in text
    assert "0 of 1 cells agree" in text


def test_a_repeated_column_is_checked_but_not_counted(published):
    compare(0.123, repeated=["c"])
    compare(0.2, exceptions={(1, "c"): ("0.200", "cause")}, repeated=["c"])
    assert [sum(record["cells"].values()) for record in published] == [0, 0]
    assert not published[1]["causes"]
    with pytest.raises(AssertionError, match="unlisted"):
        compare(0.124, repeated=["c"])


def test_every_cell_needs_a_partner():
    one = {"c": {1: "0.123"}}
    two = {"c": {1: "0.123", 2: "0.456"}}
    for ours, theirs in [(one, two), (two, one)]:
        with pytest.raises(AssertionError, match="one side only"):
            tables.compare("Table", "part", ["N"], ours, theirs)
    with pytest.raises(AssertionError, match="one side only"):
        compare(0.123, exceptions={(2, "c"): ("0.200", "cause")})


def test_the_overview_of_booktools_names_every_file():
    files = {path.stem for path in Path(booktools.__file__).parent.glob("[!_]*.py")}
    assert set(re.findall(r"^- `(\w+)`", booktools.__doc__, re.M)) == files


def test_listed_difference_must_have_its_size():
    exceptions = {(1, "c"): ("0.200", "cause")}
    compare(0.2, exceptions=exceptions)
    with pytest.raises(AssertionError, match="gone away"):
        compare(0.123, exceptions=exceptions)
    with pytest.raises(AssertionError, match="expected of us"):
        compare(0.2006, exceptions=exceptions)


def test_the_report_counts_each_printed_number_once():
    repeats = {
        "theorem": printed.TABLE_1_THEOREM["error"],
        "bound": printed.TABLE_1_THEOREM["bound"],
        "optimum": printed.TABLE_1_OPTIMUM["error"],
    }
    assert repeats == {name: printed.TABLE_2_OWN[name] for name in repeats}

    counts = {item: sum(report.cells(group).values()) for item, group in report.records().items()}
    # Rows times columns in the paper. Table 2 has six empty cells, and three repeated columns.
    assert {item: count for item, count in counts.items() if count} == {
        "Corollary 3.1": 11,
        "Table 1": 11 * 14,
        "Table 2": 11 * (9 - 3) - 6,
        "Table 3": 6 * 3,
    }


def test_the_report_sorts_causes_by_their_evidence():
    causes = {"Inferred: a slip.": [1, 2, 3], "We found no cause.": [1, 2], "It is flat.": [1]}
    counts = report.differences({"Table": [{"causes": causes}]})
    assert counts == {"inferred": 3, "unknown": 2, "shown": 1}


@pytest.mark.parametrize(("first", "second"), [(False, False), (True, True), (False, True)])
def test_a_check_must_accept_one_input_and_reject_the_other(first, second):
    with pytest.raises(AssertionError):
        checks.claim("item", "text", bool, ours=first, wrong=second)
    with pytest.raises(AssertionError):
        checks.correction("item", "text", bool, ours=first, printed=second)


def test_typed_figure_must_round_to_its_text():
    checks.typed(0.00149, "0.001", "x")
    for value in (0.0016, float("nan")):
        with pytest.raises(AssertionError):
            checks.typed(value, "0.001", "x")


def test_a_bound_is_rounded_outwards():
    assert checks.rounded_up(0.00144, 1) == "0.002"
    assert checks.rounded_down(3.69) == "3.6"
    checks.at_most(0.00144, "0.0015", "x")
    checks.at_least(3.69, "3.6", "x")
    for text in ("0.0014", "0.0016"):  # false, and true but not the least
        with pytest.raises(AssertionError):
            checks.at_most(0.00144, text, "x")
    for text in ("3.7", "3.5"):
        with pytest.raises(AssertionError):
            checks.at_least(3.69, text, "x")
    for check in (checks.at_most, checks.at_least):
        with pytest.raises(AssertionError):
            check(float("nan"), "1", "x")


def test_the_index_has_every_numbered_item_of_the_paper():
    """The site's build checks that each link has a target."""
    results = {"1": 2, "2": 16, "3": 8, "A": 3, "B": 2}
    items = [f" {part}.{i}" for part, count in results.items() for i in range(1, count + 1)]
    items += [f"Table {i}" for i in range(1, 6)] + [f"Figure {i}" for i in range(1, 7)]
    items += [f"Appendix {letter}" for letter in "ABCD"]
    index = (ROOT / "chapters/notation.md").read_text(encoding="utf-8")
    assert [item for item in items if f"{item} <" not in index] == []
