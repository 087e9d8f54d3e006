"""Print the built site as one PDF: `python -m booktools.pdf _build/html`.

Chromium prints each page of the site, once MathJax has typeset it. We join the results,
and put a title page and the contents in front. A link between two pages of the site
becomes a link within the PDF.
"""

import base64
import html
import io
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import yaml
from playwright.sync_api import Browser, Page, sync_playwright
from pypdf import PdfReader, PdfWriter
from pypdf.generic import ArrayObject, Fit, FloatObject, NameObject, NullObject

from mvapprox import __version__

from . import downloads
from .refresh import CHAPTERS

_BROWSERS = ["chromium", "chromium-browser", "google-chrome"]
_MAC_CHROME = "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome"
# On Windows, Chrome is not on the path. It is in the folder of one of these variables.
_WINDOWS_FOLDERS = ["PROGRAMFILES", "PROGRAMFILES(X86)", "LOCALAPPDATA"]
_WINDOWS_CHROME = "Google/Chrome/Application/chrome.exe"
_OLDEST_CHROME = 131  # the first that prints in a page's margins, as the footers need

# At this scale the site's text of 16 pixels prints at 10 points, and A4 with the
# margins below is 770 pixels wide.
_SCALE = 0.835
_WINDOW = {"width": 770, "height": 1100}
_MILLISECONDS_PER_STEP = 300_000  # a generous limit, for slow and busy machines

# A link into the site is printed with this prefix, so that we can find it in the PDF.
_INTERNAL = "book:"

_PAPER = "@page { size: A4; margin: 20mm 20mm 22mm; }"
_FOOTER = """
@page {{
  @bottom-left {{ content: "{title}"; font: 9pt sans-serif; color: #555; }}
  @bottom-right {{ content: counter(page); font: 9pt sans-serif; }}
}}
@page :first {{ counter-increment: page {first}; }}
"""
_CHAPTER_STYLE = """
html, body { background: white !important; }
* { transition: none !important; animation: none !important; }
.headerlink, .copybtn, .toggle-button, .toctree-wrapper, details.hide > summary,
mjx-assistive-mml { display: none !important; }
article, article * { overflow: visible !important; }
article pre { white-space: pre-wrap !important; overflow-wrap: anywhere; }
article pre { font-size: 13px !important; }
article :is(div.math, .pst-scrollable-table-container) { background: none !important; }
article p:has(+ div.math) { break-after: avoid; }
article :is(.admonition, .cell, .cell_input, [class*="highlight"], pre, table) {
  break-inside: auto !important;
  box-shadow: none !important;
}
article :is(figure, tr, div.math, div.check, .citation, .short.short) {
  break-inside: avoid !important;
}
article :is(h1, h2, h3, h4, dt, summary, .admonition-title, .rubric) {
  break-after: avoid;
}
article a { text-decoration: none !important; }
article dl.field-list { display: block !important; }
article a[download] { color: inherit !important; }
article a::after { content: none !important; }
article img { max-height: 900px; object-fit: contain; }
"""
_FRONT_STYLE = """
body { margin: 0; font: 16px/1.45 sans-serif; }
header { padding-top: 300px; text-align: center; break-after: page; }
header h1 { font-size: 40px; line-height: 1.2; }
h2 { margin: 28px 0 0; font-size: 20px; break-after: avoid; }
a { display: flex; gap: 6px; align-items: last baseline; break-inside: avoid; }
a { color: inherit; text-decoration: none; }
a.level-1 { margin-top: 12px; font-weight: bold; }
a.level-1:has(+ .level-2) { break-after: avoid; }
a.level-2 { margin-left: 24px; font-size: 15px; }
.dots { flex: 1; min-width: 24px; border-bottom: 1px dotted #888; }
"""

# Keep only the article, and unfold everything in it.
_ISOLATE = """async () => {
    await window.MathJax?.startup?.promise;
    const article = document.querySelector("article");
    for (let node = article; node.tagName !== "HTML"; node = node.parentNode) {
        node.style.cssText = `display: block !important; width: auto !important;
            max-width: none !important; min-height: 0 !important; margin: 0 !important;
            padding: 0 !important; overflow: visible !important`;
        for (const other of node.parentNode.children) {
            if (other !== node) other.style.setProperty("display", "none", "important");
        }
    }
    for (const node of article.querySelectorAll("details")) node.open = true;
    for (const node of article.querySelectorAll(".toggle-hidden")) {
        node.classList.remove("toggle-hidden");
    }
    const images = [...article.querySelectorAll("img")];
    for (const image of images) image.loading = "eager";
    await Promise.all(images.map(image => image.decode()));
    await document.fonts.ready;
}"""

# Paper cannot scroll, so shrink what is too wide. Keep a short box on one page.
_FIT = """() => {
    for (const node of document.querySelectorAll("article :is(table, div.math)")) {
        const right = node.parentNode.getBoundingClientRect().right;
        const room = right - node.getBoundingClientRect().left;
        if (node.scrollWidth > room + 1) node.style.zoom = room / node.scrollWidth;
    }
    for (const node of document.querySelectorAll(".admonition, .cell_input, table")) {
        node.classList.toggle("short", node.offsetHeight < 450);
    }
}"""

# Mark the links into the site, and return the headings.
_LINK = """([site, prefix]) => {
    const article = document.querySelector("article");
    for (const link of article.querySelectorAll("a[href]")) {
        const url = link.href;
        if (url.startsWith(site)) link.href = prefix + url.slice(site.length);
        else if (!url.startsWith("http")) link.removeAttribute("href");
    }
    // A section's box can begin on the sheet before its heading, so move its anchors.
    for (const section of article.querySelectorAll("section[id]")) {
        const heading = section.querySelector(":scope > :is(h1, h2, h3, h4)");
        if (!heading) continue;
        while (heading.previousSibling) heading.prepend(heading.previousSibling);
        heading.id = section.id;
        section.removeAttribute("id");
    }
    // Chromium records where an element was printed only if something links to it.
    for (const target of article.querySelectorAll("[id]")) {
        const link = document.createElement("a");
        link.href = "#" + target.id;
        link.hidden = true;
        article.append(link);
    }
    return [...article.querySelectorAll("section > :is(h1, h2)")].map(heading => {
        const copy = heading.cloneNode(true);
        copy.querySelectorAll(".headerlink").forEach(node => node.remove());
        const title = copy.textContent.replace(/\\s+/g, " ").trim();
        return [Number(heading.tagName[1]), title, heading.id];
    });
}"""

_SHOW_PICTURE = """async (node, source) => {
    const figure = document.createElement("figure");
    figure.innerHTML = `<img src="${source}"><figcaption><p>The explorer at its first
        setting. On the site and in the notebook, you can move its controls.</p>`;
    node.replaceWith(figure);
    await figure.firstChild.decode();
}"""


class Heading(NamedTuple):
    """A line of the contents. A part has the level 0, a chapter 1 and a section 2."""

    level: int
    title: str
    address: str  # within the site, such as "chapters/primer.html#exercises"


class _Place(NamedTuple):
    """Where something was printed."""

    index: int  # of the page, from 0 at the first page after the contents
    top: float  # in points, from the foot of the page


def find_browser() -> str | None:
    """The path of Chromium or Chrome."""
    folders = filter(None, map(os.environ.get, _WINDOWS_FOLDERS))
    on_windows = [str(Path(folder, _WINDOWS_CHROME)) for folder in folders]
    found = map(shutil.which, [*_BROWSERS, _MAC_CHROME, *on_windows])
    return next(filter(None, found), None)


def check_version(version: str) -> None:
    """Stop if this browser, such as "130.0.6723.58", would print no page numbers."""
    if int(version.partition(".")[0]) < _OLDEST_CHROME:
        sys.exit(f"The PDF needs Chrome {_OLDEST_CHROME} or later, but has {version}.")


def pages_in_order(toc: dict) -> Iterator[tuple[str | None, str]]:
    """Each page's address, after the title of the part that it opens, if any."""
    yield None, f"{toc['root']}.html"
    for part in toc["parts"]:
        caption = part.get("caption")
        for chapter in part["chapters"]:
            for entry in [chapter, *chapter.get("sections", [])]:
                yield caption, f"{entry['file']}.html"
                caption = None


def _print(page: Page) -> PdfReader:
    data = page.pdf(scale=_SCALE, prefer_css_page_size=True, print_background=True)
    return PdfReader(io.BytesIO(data))


def _replace_explorer_by_picture(page: Page) -> None:
    for explorer in page.locator("#explorer-plots").all():
        page.wait_for_function("window.Bokeh?.documents[0]?.is_idle")
        png = base64.b64encode(explorer.screenshot()).decode()
        explorer.evaluate(_SHOW_PICTURE, f"data:image/png;base64,{png}")


def _print_chapter(
    page: Page, site: Path, address: str, first_number: int
) -> tuple[PdfReader, list[Heading]]:
    """One page of the site, on sheets that are numbered from `first_number`."""
    page.goto((site / address).as_uri())
    page.add_style_tag(content=_PAPER + _CHAPTER_STYLE)
    page.evaluate(_ISOLATE)
    _replace_explorer_by_picture(page)
    page.evaluate(_FIT)

    headings = [
        Heading(level, title, address if level == 1 else f"{address}#{anchor}")
        for level, title, anchor in page.evaluate(
            _LINK, [f"{site.as_uri()}/", _INTERNAL]
        )
    ]
    title = headings[0].title.replace("\\", "\\\\").replace('"', '\\"')
    page.add_style_tag(content=_FOOTER.format(title=title, first=first_number))
    return _print(page), headings


def _print_front(
    page: Page, config: dict, headings: list[Heading], places: dict[str, _Place]
) -> PdfReader:
    """The title page and the contents."""
    lines = []
    for level, title, address in headings:
        if level == 0:
            lines.append(f"<h2>{html.escape(title)}</h2>")
        else:
            lines.append(
                f'<a class="level-{level}" href="{_INTERNAL}{address}">'
                f'<span>{html.escape(title)}</span><span class="dots"></span>'
                f"<span>{places[address].index + 1}</span></a>"
            )

    page.goto("about:blank")
    page.set_content(
        f"<!doctype html><style>{_PAPER}{_FRONT_STYLE}</style>"
        f"<header><h1>{html.escape(config['title'])}</h1>"
        f"<p>{html.escape(config['author'])}</p><p>Version {__version__}</p></header>"
        f"<h1>Contents</h1>{''.join(lines)}"
    )
    return _print(page)


def _resolve_links(book: PdfWriter, places: dict[str, _Place], front: int) -> None:
    """Point each link into the site at its place in the book, or else remove it."""
    for sheet in book.pages:
        kept = ArrayObject()
        for reference in sheet.get("/Annots", []):
            link = reference.get_object()
            url = link["/A"].get("/URI", "") if "/A" in link else ""
            if url.startswith(_INTERNAL):
                address = unquote(url.removeprefix(_INTERNAL))
                place = places.get(address) or places.get(address.partition("#")[0])
                if place is None:  # a download, for example
                    continue
                target = book.pages[front + place.index].indirect_reference
                view = [NameObject("/XYZ"), NullObject(), FloatObject(place.top)]
                link[NameObject("/Dest")] = ArrayObject([target, *view, NullObject()])
                del link["/A"]
            kept.append(reference)
        sheet[NameObject("/Annots")] = kept


def _add_bookmarks(
    book: PdfWriter, headings: list[Heading], places: dict[str, _Place], front: int
) -> None:
    book.add_outline_item(title="Contents", page_number=1)
    latest = {}  # the last bookmark of each level
    for level, title, address in headings:
        place = places[address]
        latest[level] = book.add_outline_item(
            title=title,
            page_number=front + place.index,
            parent=latest.get(level - 1),
            fit=Fit.xyz(top=place.top),
            is_open=level == 0,
        )
    book.page_mode = "/UseOutlines"


def print_book(browser: Browser, site: Path, config: dict, toc: dict) -> PdfWriter:
    """The whole book. `config` and `toc` are what _config.yml and _toc.yml hold."""
    page = browser.new_page(
        viewport=_WINDOW, device_scale_factor=2, color_scheme="light", offline=True
    )
    page.set_default_timeout(_MILLISECONDS_PER_STEP)
    page.emulate_media(media="screen")  # the theme's print style hides each title

    sheets = []
    headings = []
    places = {}
    for part, address in pages_in_order(toc):
        chapter, its_headings = _print_chapter(page, site, address, len(sheets) + 1)
        print(f"{address}: {len(chapter.pages)} pages", flush=True)

        places[address] = _Place(len(sheets), chapter.pages[0].mediabox.top)
        for name, target in chapter.named_destinations.items():
            index = len(sheets) + chapter.get_destination_page_number(target)
            anchor = unquote(name.removeprefix("/"))
            places[f"{address}#{anchor}"] = _Place(index, target.top)

        if part:
            headings.append(Heading(0, part, address))
        headings += its_headings
        sheets += chapter.pages

    front = _print_front(page, config, headings, places).pages
    page.close()

    book = PdfWriter()
    for sheet in [*front, *sheets]:
        book.add_page(sheet)
    _resolve_links(book, places, len(front))
    _add_bookmarks(book, headings, places, len(front))

    # A viewer then shows the same page numbers as the footers and the contents.
    book.set_page_label(0, len(front) - 1, style="/r")
    book.set_page_label(len(front), len(book.pages) - 1, style="/D", start=1)
    book.add_metadata({"/Title": config["title"], "/Author": config["author"]})
    return book


def main(site: Path, root: Path = CHAPTERS.parent) -> Path:
    """Write the PDF into the site that was built from `root`, and link to it."""
    config = yaml.safe_load((root / "_config.yml").read_text(encoding="utf-8"))
    toc = yaml.safe_load((root / "_toc.yml").read_text(encoding="utf-8"))
    for _, address in pages_in_order(toc):
        if not (site / address).exists():
            sys.exit(f"{site / address} is missing. Build the site first: make site")
    if (executable := find_browser()) is None:
        sys.exit(f"The PDF needs one of {', '.join(_BROWSERS)} on the path.")

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable)
        check_version(browser.version)
        book = print_book(browser, site.resolve(), config, toc)

    path = site / downloads.FOLDER / downloads.PDF
    path.parent.mkdir(exist_ok=True)
    book.write(path)
    downloads.show_pdf_links(site)
    print(f"{path}: {len(book.pages)} pages")
    return path


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: python -m booktools.pdf _build/html")
    main(Path(sys.argv[1]))
