"""The explorer: Bokeh plots that two sliders and two switches redraw in the browser."""

import html
import json
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from bokeh.embed import file_html, json_item
from bokeh.layouts import column
from bokeh.models import (
    Column,
    ColumnDataSource,
    CustomJS,
    Div,
    RadioButtonGroup,
    Range1d,
    Slider,
)
from bokeh.plotting import figure
from bokeh.resources import INLINE
from IPython import get_ipython
from IPython.display import display

from . import Array, checks, plots


class Curves(NamedTuple):
    """The kernels or the smiles of one model, at every position of the sliders."""

    x: Array  # (points,): times or log-strikes
    rough: Array  # (hursts, points)
    values: Mapping[str, Array]  # for each rule, (hursts, sizes, points)
    errors: Mapping[str, Array]  # the same
    least_error: float  # a smaller one is drawn at this level


class Results(NamedTuple):
    """All that is drawn for one model."""

    nodes: Mapping[str, Array]  # for each rule, (hursts, sizes, nodes), padded with NaN
    kernel: Curves
    smile: Curves


# For each curve, its columns in the shape (models, hursts, sizes, points). A curve is
# named by its subject and its rule, as in "smile pricing".
_Tables = dict[str, dict[str, Array]]


class _Look(NamedTuple):
    colour: str
    marker: str
    dashes: list[int]  # pixels on and off
    width: float = 2


class _Plot(NamedTuple):
    """One plot draws the column `y` against the column "x", for a subject's curves."""

    subject: str
    y: str
    xlabel: str
    ylabel: str | None
    log: str  # the logarithmic axes
    height: int  # in pixels, so that the controls and three plots fit a phone


_LOOKS = {
    "rough": _Look("#c8c8c8", "", [], width=7),  # wide, to show beneath a good rule
    "learned": _Look(plots.style("learned")["color"], "circle", []),
    "best_l2": _Look(plots.style("best_l2")["color"], "diamond", [7, 4]),
    "markovian": _Look(plots.style("markovian")["color"], "plus", [], width=1),
    "pricing": _Look(plots.style("pricing")["color"], "star", [2, 4], width=3),
}
_RULES = [name for name in _LOOKS if name != "rough"]

_NODES = _Plot("nodes", "rule", "node x, per year", None, "x", 125)
_VIEWS = {
    "errors": [
        _Plot("kernel", "y", "time t, in years", "kernel's relative error", "xy", 200),
        _Plot("smile", "y", "log-strike k", "smile's error", "y", 200),
    ],
    "kernel and smile": [
        _Plot("kernel", "value", "time t, in years", "kernel", "xy", 200),
        _Plot("smile", "value", "log-strike k", "implied volatility", "", 200),
    ],
}

# Where the controls start, as indices into `hursts`, `sizes` and `_VIEWS`.
_FIRST_HURST = 1
_FIRST_SIZE = 2
_FIRST_VIEW = 1

_AXIS_MARGIN = 0.04  # beyond the outermost points, as a share of their span
_CONTROL_MARGIN = (3, 12)  # pixels
_NOTEBOOK_HEIGHT = 780  # pixels

# This runs in the browser when a control changes. For each curve, `shown` has what is
# drawn, and `tables` has all cases end to end: by model, then by H, then by N.
_REDRAW = """
const hursts = Math.round((H.end - H.start) / H.step) + 1;
const sizes = N.end - N.start + 1;
const hurst = Math.round((H.value - H.start) / H.step);
const row = (model.active * hursts + hurst) * sizes + N.value - N.start;

for (const [curve, source] of Object.entries(shown)) {
    const data = {...source.data};
    const length = data.x.length;
    for (const [name, cases] of Object.entries(tables[curve].data)) {
        data[name] = cases.slice(row * length, (row + 1) * length);
    }
    source.data = data;
}

for (const [range, by_model] of limits) {
    const [start, end] = by_model[model.active];
    range.setv({start, end});
}
views.forEach((plots, index) => { plots.visible = index === view.active; });
"""


def _columns(results: Results) -> dict[str, dict[str, Array]]:
    """Each curve's columns for one model, in the shape (hursts, sizes, points)."""
    columns = {f"nodes {rule}": {"x": results.nodes[rule]} for rule in _RULES}

    for subject, curves in [("kernel", results.kernel), ("smile", results.smile)]:
        shape = curves.values[_RULES[0]].shape
        x = np.broadcast_to(curves.x, shape)
        rough = np.broadcast_to(curves.rough[:, None], shape)
        columns[f"{subject} rough"] = {"x": x, "value": rough}
        for rule in _RULES:
            errors = np.maximum(curves.errors[rule], curves.least_error)
            values = curves.values[rule]
            columns[f"{subject} {rule}"] = {"x": x, "value": values, "y": errors}
    return columns


def _tables(models: Mapping[str, Results]) -> _Tables:
    """The columns of all models, in the precision that the browser gets."""
    by_model = [_columns(results) for results in models.values()]
    return {
        curve: {
            name: np.array([columns[curve][name] for columns in by_model], np.float32)
            for name in names
        }
        for curve, names in by_model[0].items()
    }


def _limits(values: Array, is_log: bool) -> tuple[float, float]:
    """The ends of an axis. No value may fall off it, nor be NaN."""
    scaled = np.log(values) if is_log else values
    margin = _AXIS_MARGIN * np.ptp(scaled)
    ends = np.array([scaled.min() - margin, scaled.max() + margin])
    start, end = (np.exp(ends) if is_log else ends).tolist()

    is_inside = np.all((start < values) & (values < end))
    checks.expect(is_inside, f"every point lies on the axis from {start} to {end}")
    return start, end


def _limits_by_model(
    tables: _Tables, subject: str, name: str, is_log: bool
) -> list[tuple[float, float]]:
    """For each model, an axis that holds this column wherever the sliders stand."""
    drawn = [
        columns[name]
        for curve, columns in tables.items()
        if curve.startswith(subject) and name in columns
    ]
    by_model = np.stack(drawn, axis=1)
    if subject == "nodes":  # here NaN is padding
        by_model = [nodes[~np.isnan(nodes)] for nodes in by_model]
    return [_limits(values, is_log) for values in by_model]


def _figure(
    plot: _Plot, tables: _Tables, shown: Mapping[str, ColumnDataSource]
) -> tuple[figure, list[tuple[Range1d, list[tuple[float, float]]]]]:
    """A plot as wide as the page, and its ranges with their limits for each model."""
    options = {"y_range": _RULES[::-1]}  # the nodes' plot keeps this
    limits = []
    for axis, name in [("x", "x"), ("y", plot.y)]:
        if name == "rule":
            continue
        is_log = axis in plot.log
        by_model = _limits_by_model(tables, plot.subject, name, is_log)
        options[f"{axis}_range"] = Range1d(*by_model[0])
        options[f"{axis}_axis_type"] = "log" if is_log else "linear"
        limits.append((options[f"{axis}_range"], by_model))

    drawn = figure(
        x_axis_label=plot.xlabel,
        y_axis_label=plot.ylabel,
        height=plot.height,
        sizing_mode="stretch_width",
        min_border_left=70,  # so that the plots line up
        tools="",
        toolbar_location=None,
        **options,
    )
    drawn.axis.axis_label_text_font_style = "normal"
    drawn.axis.major_label_text_font_size = "12px"
    drawn.axis.minor_tick_line_color = None

    for name, look in _LOOKS.items():
        source = shown.get(f"{plot.subject} {name}")
        if source is None or plot.y not in source.data:  # the rough model has no error
            continue
        common = {"x": "x", "y": plot.y, "source": source, "color": look.colour}
        if plot is _NODES:
            drawn.scatter(marker=look.marker, size=9, **common)
        else:
            drawn.line(line_width=look.width, line_dash=look.dashes, **common)
    return drawn, limits


def _legend() -> Div:
    """One legend for all plots. It is HTML, so that it wraps on a narrow screen."""
    items = []
    for name, look in _LOOKS.items():
        dashes = " ".join(map(str, look.dashes)) or "none"
        line = (
            f'<svg width="26" height="10"><path d="M0 5h26" stroke="{look.colour}" '
            f'stroke-width="{look.width}" stroke-dasharray="{dashes}"/></svg>'
        )
        style = "white-space: nowrap; margin-right: 10px"
        items.append(f'<span style="{style}">{line} {name}</span>')
    return Div(
        text=" ".join(items), sizing_mode="stretch_width", margin=_CONTROL_MARGIN
    )


def _slider(name: str, title: str, values: Sequence[float], first: int) -> Slider:
    """A slider over evenly spaced values, which starts at values[first]."""
    return Slider(
        name=name,
        title=title,
        start=values[0],
        end=values[-1],
        step=round(values[1] - values[0], 6),  # 0.05, not 0.04999...
        value=values[first],
        sizing_mode="stretch_width",
        margin=_CONTROL_MARGIN,
    )


def _switch(name: str, labels: Sequence[str], first: int) -> RadioButtonGroup:
    """A row of buttons, of which one is pressed."""
    return RadioButtonGroup(
        name=name,
        labels=list(labels),
        active=first,
        sizing_mode="stretch_width",
        margin=_CONTROL_MARGIN,
    )


def _layout(
    hursts: Sequence[float], sizes: Sequence[int], models: Mapping[str, Results]
) -> Column:
    """The controls above the plots, with every curve's data."""
    tables = _tables(models)
    shown = {}
    all_cases = {}
    for curve, columns in tables.items():
        first = {name: a[0, _FIRST_HURST, _FIRST_SIZE] for name, a in columns.items()}
        subject, rule = curve.split()
        if subject == "nodes":
            first["rule"] = [rule] * len(first["x"])
        shown[curve] = ColumnDataSource(first, name=curve)
        all_cases[curve] = ColumnDataSource({n: a.ravel() for n, a in columns.items()})

    nodes, limits = _figure(_NODES, tables, shown)
    views = []
    for index, view_plots in enumerate(_VIEWS.values()):
        view = column(visible=index == _FIRST_VIEW, sizing_mode="stretch_width")
        for plot in view_plots:
            drawn, its_limits = _figure(plot, tables, shown)
            view.children.append(drawn)
            limits += its_limits
        views.append(view)

    controls = {
        "H": _slider("H", "Hurst parameter H", hursts, _FIRST_HURST),
        "N": _slider("N", "number of nodes", sizes, _FIRST_SIZE),
        "model": _switch("model", models, 0),
        "view": _switch("view", _VIEWS, _FIRST_VIEW),
    }
    data = {"shown": shown, "tables": all_cases, "limits": limits, "views": views}
    redraw = CustomJS(args=controls | data, code=_REDRAW)
    for control in controls.values():
        setting = "value" if isinstance(control, Slider) else "active"
        control.js_on_change(setting, redraw)

    parts = [*controls.values(), _legend(), nodes, *views]
    return column(*parts, sizing_mode="stretch_width")


def show(
    hursts: Sequence[float], sizes: Sequence[int], models: Mapping[str, Results]
) -> None:
    """Draw the explorer, and check that every point lies within its axes.

    `hursts` must be evenly spaced, and `sizes` consecutive. The keys of `models` label
    its buttons. All models must have the same numbers of times and of strikes.
    """
    layout = _layout(hursts, sizes, models)

    is_live = get_ipython().kernel._allow_stdin  # a build has nobody to type input
    if is_live:  # bring BokehJS along
        page = html.escape(file_html(layout, INLINE, "Explorer"))
        size = f'width="100%" height="{_NOTEBOOK_HEIGHT}"'
        text = f'<iframe srcdoc="{page}" {size}></iframe>'
    else:  # the site, whose page loads BokehJS itself
        item = json.dumps(json_item(layout, "explorer-plots"))
        text = (
            '<div id="explorer-plots">Run this notebook to draw the explorer.</div>'
            "<script>if (window.Bokeh) {"
            'document.getElementById("explorer-plots").textContent = "";'
            f"Bokeh.embed.embed_item({item});}}</script>"
        )
    display({"text/html": text}, raw=True)
