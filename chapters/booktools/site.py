"""A Sphinx extension for each page's scripts, the theorems' numbers and the search."""

import json
import re
import shutil
from collections import Counter
from pathlib import Path

from bokeh.util.paths import static_path
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment

_BOKEH_SCRIPTS = ["bokeh.min.js", "bokeh-widgets.min.js"]
_PUNCTUATED_FORMULA = re.compile(r'<span class="math [^>]*>[^<]*</span>[,.;:?)]+')
_WORD_COUNTS = "word-counts.js"
# Sphinx's default priority is 500, and a handler with a larger one runs later.
_AFTER_OTHER_EXTENSIONS = 900


def _number_theorems(app: Sphinx, env: BuildEnvironment) -> list[str]:
    """Number the theorems and their kin 1, 2, 3, ... through the whole book.

    By chapter they would be 3.1, 3.2, ..., which the paper uses for other results.
    Returns the pages that hold one, so that Sphinx writes them again.
    """
    pages = []
    count = 0
    for page, by_kind in env.toc_fignumbers.items():  # in the order of the book
        numbers = by_kind.get("theorem", {})
        for label in numbers:
            count += 1
            numbers[label] = (count,)
        if numbers:
            pages.append(page)
    return pages


def _write_word_counts(app: Sphinx, error: Exception | None) -> None:
    """Count each word's stem in each page's prose, for static/search-rank.js."""
    if error is not None or app.builder.name != "html":
        return
    stem = app.builder.indexer.lang.stem
    counts = {}
    for page in sorted(app.env.found_docs):
        paragraphs = app.env.get_doctree(page).findall(nodes.paragraph)
        prose = " ".join(paragraph.astext() for paragraph in paragraphs)
        counts[page] = Counter()
        for word, count in Counter(re.findall(r"\w+", prose.lower())).items():
            counts[page][stem(word)] += count

    script = f"const WORD_COUNTS = {json.dumps(counts, separators=(',', ':'))};"
    (Path(app.outdir) / "_static" / _WORD_COUNTS).write_text(script, encoding="utf-8")


def _copy_bokeh(app: Sphinx, error: Exception | None) -> None:
    """Put BokehJS in the built site, so that the explorer needs no network.

    Each script begins with its licence.
    """
    if error is not None or app.builder.format != "html":
        return
    for name in _BOKEH_SCRIPTS:
        shutil.copy(static_path() / "js" / name, Path(app.outdir) / "_static")


def _choose_scripts(
    app: Sphinx, page: str, template: str, context: dict, doctree: object
) -> None:
    """Remove Thebe from every page. The explorer and the search get their scripts."""
    # Jupyter Book loads Thebe's settings twice, which is an error in the browser. Thebe
    # runs cells on a remote kernel, and this book does not use it.
    context["script_files"][:] = [
        script
        for script in context["script_files"]
        if "thebe" not in f"{script.filename}{script.attributes}".lower()
    ]
    if page.endswith("/explorer"):
        for name in _BOKEH_SCRIPTS:
            app.add_js_file(name)
    if page == "search":
        for name in (_WORD_COUNTS, "search-rank.js"):
            app.add_js_file(name, loading_method="defer")  # after Sphinx's own


def _keep_punctuation(
    app: Sphinx, page: str, template: str, context: dict, doctree: object
) -> None:
    """Stop the browser from breaking a line between a formula and its comma."""
    if "body" in context:
        unbroken = r'<span class="unbroken">\g<0></span>'
        context["body"] = _PUNCTUATED_FORMULA.sub(unbroken, context["body"])


def setup(app: Sphinx) -> dict[str, bool]:
    """Sphinx calls this, as _config.yml lists the module among its extensions."""
    app.connect("html-page-context", _choose_scripts, priority=_AFTER_OTHER_EXTENSIONS)
    app.connect("html-page-context", _keep_punctuation)
    app.connect("env-get-updated", _number_theorems, priority=_AFTER_OTHER_EXTENSIONS)
    app.connect("build-finished", _copy_bokeh)
    app.connect("build-finished", _write_word_counts)
    return {"parallel_read_safe": True}
