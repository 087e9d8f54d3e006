"""The PDF of a book of three short pages, built with the real book's settings."""

import re
import shutil

import pytest
import yaml
from booktools import downloads, pdf
from helpers import ROOT, python
from pypdf import PdfReader

needs_browser = pytest.mark.skipif(pdf.find_browser() is None, reason="needs Chromium or Chrome")

TOC = {
    "format": "jb-book",
    "root": "chapters/start",
    "parts": [
        {
            "caption": "A part",
            "numbered": 2,
            "chapters": [{"file": "chapters/long"}, {"file": "chapters/last"}],
        }
    ],
}
START = """# Welcome

See {ref}`the late section <late>`.

```{downloads}
```
"""
LONG = r"""# A "long" chapter

$$ \frac{\alpha}{2} = \int_0^1 x \, dx $$

FILLER

(late)=
## A late section

```{exercise}
:label: question

A question.
```

```{solution} question
:class: dropdown

The hidden answer.
```
""".replace("FILLER", "A paragraph.\n\n" * 40)


def write_sources(root):
    for name in (
        "_config.yml",
        "pyproject.toml",
        "README.md",
        "mvapprox/_base/version.py",
        "chapters/references.bib",
        "chapters/booktools/wheel.toml",
        "chapters/templates/run-notebook.html",
    ):
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, root / name)
    shutil.copytree(ROOT / "chapters/static", root / "chapters/static")
    (root / "_toc.yml").write_text(yaml.safe_dump(TOC))
    for name, text in {"start": START, "long": LONG, "last": "# The end\n\nText."}.items():
        (root / f"chapters/{name}.md").write_text(text)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    root = tmp_path_factory.mktemp("pdf") / "my book"
    write_sources(root)
    python("-c", "from jupyter_book.cli.main import main; main()", "build", root)
    pdf.main(root / "_build/html", root)
    return root / "_build/html"


@pytest.fixture(scope="module")
def book(site):
    return PdfReader(site / downloads.FOLDER / downloads.PDF)


def text_of(page):
    return " ".join(page.extract_text().split())


def page_with(book, words):
    """The index of the first page after the contents that has these words."""
    return next(i for i, page in enumerate(book.pages) if i > 1 and words in text_of(page))


def link_targets(book, index):
    links = [link.get_object() for link in book.pages[index]["/Annots"]]
    return [
        book.get_page_number(link["/Dest"][0].get_object()) for link in links if "/Dest" in link
    ]


@needs_browser
def test_contents_footers_and_labels_give_the_same_page_numbers(book):
    assert book.page_labels[:4] == ["i", "ii", "1", "2"]
    for title in ("Welcome", "A late section", "The end"):
        index = page_with(book, title)
        number = book.page_labels[index]
        assert re.search(rf"{title} ?{number}\b", text_of(book.pages[1]))
        assert text_of(book.pages[index]).startswith(number)  # the footer is drawn first
    assert page_with(book, "A late section") > page_with(book, "long")
    assert text_of(book.pages[-1]).count("The end") == 2  # the title and the footer


@needs_browser
def test_bookmarks_are_nested_and_lead_to_their_headings(book):
    contents, welcome, part, (long, (late,), last) = book.outline
    assert [contents.title, welcome.title, part.title] == ["Contents", "Welcome", "A part"]
    for bookmark, words in [(long, "long"), (late, "A late section"), (last, "The end")]:
        assert words in bookmark.title
        assert book.get_destination_page_number(bookmark) == page_with(book, words)


@needs_browser
def test_links_stay_within_the_pdf(book):
    late = page_with(book, "A late section")
    assert late in link_targets(book, 1)
    assert set(link_targets(book, page_with(book, "Welcome"))) == {late}
    for page in book.pages:
        for link in page["/Annots"]:
            assert "/A" not in link or link["/A"]["/URI"].startswith("https://")


@needs_browser
def test_mathematics_is_typeset_and_solutions_are_unfolded(book):
    text = " ".join(map(text_of, book.pages))
    assert "∫" in text and "frac" not in text
    assert "The hidden answer." in text
    assert "Search" not in text


@needs_browser
def test_the_site_then_links_to_the_pdf(site):
    page = (site / "chapters/start.html").read_text(encoding="utf-8")
    assert downloads.PDF in re.sub(r"<!--.*?-->", "", page, flags=re.S)


def test_a_missing_site_or_browser_is_explained(tmp_path, monkeypatch):
    write_sources(tmp_path)
    with pytest.raises(SystemExit, match="Build the site first"):
        pdf.main(tmp_path, tmp_path)

    for _, address in pdf.pages_in_order(TOC):
        (tmp_path / address).touch()
    monkeypatch.setattr(pdf, "find_browser", lambda: None)
    with pytest.raises(SystemExit, match="needs one of chromium"):
        pdf.main(tmp_path, tmp_path)


def test_chrome_is_found_where_windows_installs_it(tmp_path, monkeypatch):
    chrome = tmp_path / "Google/Chrome/Application/chrome.exe"
    chrome.parent.mkdir(parents=True)
    chrome.touch(0o755)
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(pdf, "_MAC_CHROME", "absent")
    for name in ("PROGRAMFILES", "PROGRAMFILES(X86)", "LOCALAPPDATA"):
        monkeypatch.delenv(name, raising=False)
    assert pdf.find_browser() is None
    monkeypatch.setenv("LOCALAPPDATA", str(tmp_path))
    assert pdf.find_browser() == str(chrome)


def test_a_chrome_that_prints_no_footers_is_refused():
    pdf.check_version("131.0.6778.69")
    with pytest.raises(SystemExit, match=r"131 or later, but has 130\.0"):
        pdf.check_version("130.0.6723.58")
