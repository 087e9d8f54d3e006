"""The built site in a real browser, with no network, on a phone-sized screen."""

import functools
import http.server
import io
import re
import subprocess
import threading
from pathlib import Path
from urllib.parse import urldefrag

import numpy as np
import pytest
from booktools.pdf import find_browser
from PIL import Image

import mvapprox as mv

ROOT = Path(__file__).parents[2]
PAGES = re.findall(r"(?:root|file): (\S+)", (ROOT / "_toc.yml").read_text(encoding="utf-8"))
BROWSER = find_browser()
pytestmark = pytest.mark.skipif(BROWSER is None, reason="needs Chromium or Chrome on PATH")

# Others may have linked to these. A page may join this list, but never leave it.
PUBLISHED = """
    api bergomi-bias better-rules bibliography calibration command contributing early-exercise
    explorer gaussian-quadrature hedging heston-paths learned-rate limits notation optimal-choices
    path-dependent performance primer recipes report rough-bergomi rough-heston running simulating
    start theorem-bounds three-factors vix
"""

# What the page holds once MathJax has finished. Code and typeset maths may contain backslashes.
INSPECT = """async () => {
    await window.MathJax?.startup?.promise;
    const all = selector => [...document.querySelectorAll(selector)];
    const size = node => parseFloat(getComputedStyle(node).fontSize);
    const prose = (document.querySelector('article') ?? document.body).cloneNode(true);
    all('.toggle-hidden').forEach(solution => solution.classList.remove('toggle-hidden'));
    prose.querySelectorAll('pre, code, script, mjx-container').forEach(node => node.remove());
    const undefinedMacros = all('mjx-assistive-mml mtext[mathcolor="red"]');
    return {
        maths: [...all('mjx-merror'), ...undefinedMacros].map(node => node.textContent),
        prose: prose.textContent,
        unresolved: document.body.textContent.includes('(???)'),
        images: all('img').filter(img => !img.naturalWidth).map(img => img.src),
        links: all('a[href]').map(a => a.href),
        code: Math.min(99, ...all('article pre').map(size)),
        width: document.documentElement.scrollWidth,
    };
}"""


class Quiet(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *args):
        pass


class Server(http.server.ThreadingHTTPServer):
    request_queue_size = 128  # a page asks for dozens of files at once, and the default is 5


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A fresh build from the stored outputs, which nbval checks, served on loopback."""
    folder = tmp_path_factory.mktemp("site")
    subprocess.run(["make", "site", f"OUT={folder}"], cwd=ROOT, check=True)
    handler = functools.partial(Quiet, directory=folder / "_build/html")
    with Server(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER)


@pytest.fixture
def page(browser):
    with browser.new_context(viewport={"width": 390, "height": 800}) as context:
        yield context.new_page()


def problems(page, site, address, body=None):
    """Everything wrong with one page. `body` edits its HTML, to show that a check can fail."""
    found = []

    def route(request):
        url = request.request.url
        if not url.startswith(site):
            found.append(f"external request: {url}")
            request.abort()
        elif body and url == site + address:
            request.fulfill(body=body(request.fetch().text()), content_type="text/html")
        else:
            request.continue_()

    page.route("**/*", route)
    page.on("response", lambda r: r.status >= 400 and found.append(f"missing file: {r.url}"))
    page.on("requestfailed", lambda r: found.append(f"failed request: {r.url}, {r.failure}"))
    page.on("pageerror", lambda error: found.append(f"JavaScript error: {error}"))
    page.goto(site + address, wait_until="networkidle")
    state = page.evaluate(INSPECT)
    found += [f"MathJax error: {text}" for text in state["maths"]]
    found += [
        f"raw TeX: {text}"
        for text in re.findall(r"\\[a-zA-Z(\[]+|\$|\{(?:eq|doc|cite\S*)\}", state["prose"])
    ]
    found += ["unresolved reference (???)"] * state["unresolved"]
    found += [f"missing image: {source}" for source in state["images"]]
    found += [f"too wide: {state['width']} pixels"] * (state["width"] > 390)
    found += [f"small code: {state['code']} pixels"] * (state["code"] < 13)
    fetch = functools.cache(page.request.get)
    for link in {link for link in state["links"] if link.startswith(site)}:
        url, anchor = urldefrag(link)
        if not fetch(url).ok or (anchor and f'id="{anchor}"' not in fetch(url).text()):
            found.append(f"broken link: {link}")
    return found


@pytest.mark.parametrize("name", [*PAGES, "index", "genindex", "search", "py-modindex"])
def test_page(page, site, name):
    assert problems(page, site, f"{name}.html") == []


def test_each_fault_is_noticed(page, site):
    faults = (
        r'<div class="math">\[\frac{1}\]</div><div class="math">\[\nosuchmacro\]</div>'
        r'<div class="math">\[\eqref{nowhere}\]</div><p>$x$</p><a href="#nowhere">a</a>'
        '<img src="none.png"><img src="http://localhost:9/blocked.png">'
        '<script>nothing()</script><pre style="font-size: 11px">x</pre>'
        '<div style="position: absolute; width: 900px">wide</div></article>'
    )
    found = problems(
        page, site, "chapters/start.html", lambda html: html.replace("</article>", faults)
    )
    for words in (
        "external",
        "error: Missing",
        "nosuchmacro",
        "raw TeX",
        "???",
        "link",
        "image",
        "wide",
        "JavaScript",
        "small code",
    ):
        assert any(words in line for line in found), words


@pytest.mark.parametrize(("slider", "key"), [(0, "ArrowLeft"), (1, "ArrowRight")])
def test_a_slider_redraws_the_explorer(page, site, slider, key):
    def smile_errors():
        source = "Bokeh.documents[0].get_model_by_name('smile pricing')"
        return page.evaluate(f"Array.from({source}.data.y)")

    assert problems(page, site, "chapters/explorer.html") == []  # and no network
    plot = page.locator("#explorer-plots .bk-Figure").last
    before, picture = smile_errors(), plot.screenshot()
    page.locator("#explorer-plots .noUi-handle").nth(slider).press(key)
    H, N = [(0.05, 4), (0.1, 5)][slider]
    model = mv.RoughHeston(H=H, lam=0.3, rho=-0.7, nu=0.3, v0=0.02, theta=0.02)
    rough, ruled = (
        model.smile(-0.5, 1, rule=rule, tol=1e-10).implied_vols[0]
        for rule in (None, mv.rules.pricing(H, N))
    )
    page.wait_for_timeout(500)  # for the next frame
    assert smile_errors() != before and plot.screenshot() != picture
    assert smile_errors()[0] == pytest.approx(abs(rough - ruled), abs=2e-10)


def test_the_reports_summary_fits_one_screen(page, site):
    page.set_viewport_size({"width": 1280, "height": 900})
    page.goto(f"{site}chapters/report.html")
    assert page.locator("article h2").first.bounding_box()["y"] < 900


def test_published_addresses_still_exist(page, site):
    addresses = [f"{site}chapters/{name}.html" for name in PUBLISHED.split()]
    assert [address for address in addresses if not page.request.get(address).ok] == []


def test_chapters_have_numbers_and_appendices_have_letters(page, site):
    page.goto(f"{site}chapters/start.html")
    entries = page.locator(".bd-docs-nav li.toctree-l1 > a").all_text_contents()
    marks = [found[1] for entry in entries if (found := re.match(r"(\w+)\. ", entry))]
    assert marks == [*map(str, range(1, len(marks) - 1)), "A", "B"]


def test_theorems_are_numbered_through_the_book_and_not_as_in_the_paper(page, site):
    text = "".join(page.request.get(f"{site}{name}.html").text() for name in PAGES)
    kinds = "Theorem|Lemma|Proposition|Corollary|Definition"
    numbers = re.findall(rf'class="caption-number">(?:{kinds}) ([\d.]+)', text)
    assert numbers and numbers == [str(i + 1) for i in range(len(numbers))]


def test_a_solution_is_folded_until_it_is_clicked(page, site):
    page.goto(f"{site}chapters/primer.html", wait_until="networkidle")
    solution = page.locator("div.solution").first
    explanation = solution.locator("section p").first
    assert not explanation.is_visible()
    solution.locator(".admonition-title").click()
    explanation.wait_for(state="visible")


@pytest.mark.parametrize(
    ("link", "content"),
    [
        ('a[href*="#equation-"]', "mjx-container"),
        ('a[href^="bibliography.html#"]', "div.citation"),
        ('a[href*="#thm-"]', "div.proof"),
    ],
    ids=["equation", "citation", "theorem"],
)
def test_a_link_shows_a_preview_without_the_network(page, site, link, content):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    assert problems(page, site, "chapters/theorem-bounds.html") == []
    page.locator(f"article {link}:not(.headerlink)").first.hover()
    page.locator(f".tippy-box {content}").first.wait_for(state="visible")
    assert all(url.startswith(site) for url in requests)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def colours(picture):
    """The pixels of a screenshot, in the shape (pixels, 3)."""
    return np.asarray(Image.open(io.BytesIO(picture)).convert("RGB"), float).reshape(-1, 3)


@pytest.mark.parametrize("theme", ["light", "dark"])
@pytest.mark.parametrize(
    ("name", "drawing"), [("primer", "figure img"), ("explorer", "#explorer-plots .bk-Figure")]
)
def test_a_drawing_has_the_background_of_the_page(page, site, theme, name, drawing):
    page.emulate_media(color_scheme=theme)
    page.goto(f"{site}chapters/{name}.html", wait_until="networkidle")
    paper = np.median(colours(page.locator("article h1").screenshot()), axis=0)
    pixels = colours(page.locator(f"article {drawing}").first.screenshot())
    assert (paper.mean() < 128) == (theme == "dark")
    assert np.abs(np.median(pixels, axis=0) - paper).max() <= 3
    assert np.abs(pixels - paper).mean(axis=1).max() > 128  # and the ink stands out


@pytest.mark.parametrize("name", ["optimal-choices", "learned-rate"])
def test_the_papers_tables_fit_a_phone_in_rows_of_one_height(page, site, name):
    page.goto(f"{site}chapters/{name}.html", wait_until="networkidle")
    tables = page.locator("article .cell_output table").all()
    assert tables
    for table in tables:
        box = table.bounding_box()
        assert box["x"] + box["width"] <= 390
        heights = [row.bounding_box()["height"] for row in table.locator("tbody tr").all()]
        assert max(heights) - min(heights) <= 2


@pytest.mark.parametrize(
    ("word", "name"), [("Riccati", "rough-heston"), ("Kalman", "rough-bergomi"), ("VIX", "vix")]
)
def test_search_ranks_the_chapter_that_teaches_a_word_first_or_second(page, site, word, name):
    page.goto(f"{site}search.html?q={word}")
    page.get_by_text("Search finished").wait_for()
    links = page.locator("#search-results li > a").all()
    pages = dict.fromkeys(urldefrag(link.get_attribute("href")).url for link in links)
    assert f"chapters/{name}.html" in list(pages)[:2], list(pages)


def test_the_pip_command_is_beside_the_download_button_and_on_the_install_page(page, site):
    page.goto(f"{site}chapters/running.html", wait_until="networkidle")
    command = page.locator("article .notebook-setup pre").inner_text()
    pip, install, *wheels = command.split()
    assert (pip, install, len(wheels)) == ("pip", "install", 2)
    assert all(page.request.get(wheel).ok for wheel in wheels)
    assert page.locator(".run-notebook").count() == 0  # that page is no notebook

    page.goto(f"{site}chapters/primer.html", wait_until="networkidle")
    run = page.locator(".run-notebook button").first
    download = page.locator(".dropdown-download-buttons button").first.bounding_box()
    middle = run.bounding_box()["y"] + run.bounding_box()["height"] / 2
    assert download["y"] < middle < download["y"] + download["height"]

    run.click()
    shown = page.locator(".run-notebook .notebook-setup pre")
    box = shown.bounding_box()
    assert shown.inner_text() == command and 0 <= box["x"] <= box["x"] + box["width"] <= 390


def test_the_site_has_the_licence_of_mathjax(page, site):
    assert "Apache License" in page.request.get(f"{site}_static/vendor/LICENSE-MathJax.txt").text()


def test_downloads(page, site):
    for notebook in (ROOT / "chapters").glob("*.ipynb"):
        source = f"_sources/chapters/{notebook.name}"
        assert source in page.request.get(f"{site}chapters/{notebook.stem}.html").text()
        assert page.request.get(site + source).body() == notebook.read_bytes()
    page.goto(f"{site}chapters/report.html")
    for number in range(1, 6):
        with page.expect_download() as download:
            page.locator(f'a[download^="table-{number}"]').first.click()
        header, *rows = Path(download.value.path()).read_text(encoding="utf-8").splitlines()
        assert len(rows) >= 6 and ("printed" in header or "paper" in header)
