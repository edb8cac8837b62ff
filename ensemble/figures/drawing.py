"""The one style of every plot."""

import contextlib
import importlib
import io
import textwrap
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ensemble.figures.legends import place_legend
from ensemble.figures.lettering import fonts_for, lettered
from ensemble.figures.plots import Panel, Plot, Series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, less its yellow; more groups than that are spread over viridis.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osDvPXh"
_DASHES = ("-", "--", ":", "-.")
_NEUTRAL = "#333333"
_MOST_ENTRIES = 24
_DPI = 200
_SUFFIXES = ("png", "pdf")
_LAYOUT_TABLES = ("GDEF", "GPOS", "GSUB", "MATH", "kern")
_SETTINGS: Any = {
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "text.usetex": False,
}


def _draw_series(axes: Any, series: Series, colour: Any, marker: str, dashes: str) -> Any:
    x, y = np.asarray(series.x, float), np.asarray(series.y, float)
    error = None if series.error is None else np.nan_to_num(np.asarray(series.error, float))
    dots = {
        "color": colour,
        "linestyle": "none",
        "markersize": 3.5,
        "markerfacecolor": "white",
        "markeredgewidth": 0.9,
    }
    if series.kind == "line":
        alone = len(x) == 2 and x[0] == x[1] and not series.source
        return axes.plot(x, y, "--" if alone else dashes, color=colour, linewidth=1.3)[0]
    if series.kind in ("trace", "steps"):
        shape = "steps-post" if series.kind == "steps" else "default"
        if error is not None:
            axes.fill_between(x, y - error, y + error, step="post", color=colour, alpha=0.25, linewidth=0)
        return axes.plot(x, y, color=colour, linewidth=0.9, drawstyle=shape)[0]
    if series.kind == "bars":
        return axes.bar(
            x, y, series.width, yerr=error, color=colour, alpha=0.75, error_kw={"elinewidth": 0.7}
        )
    if series.kind == "hatched":
        return axes.bar(x, y, series.width, facecolor="white", edgecolor=colour, hatch="////")
    if series.kind == "bound":
        return axes.plot(x, y, marker="^", **dots | {"markerfacecolor": colour, "markersize": 5})[0]
    if series.kind == "band":
        if error is not None:
            axes.fill_between(x, y - error, y + error, color=colour, alpha=0.25, linewidth=0)
        return axes.plot(x, y, marker=marker, markevery=max(1, len(x) // 50), **dots)[0]
    return axes.errorbar(x, y, error, marker=marker, elinewidth=0.8, capsize=1.5, **dots)


def _draw_panel(axes: Any, panel: Panel) -> dict[str, Any]:
    """Returns the legend: an entry a series, or if those are many, one a group and one a source."""
    from matplotlib import colormaps
    from matplotlib.lines import Line2D
    from matplotlib.ticker import MaxNLocator

    shown = [series for series in panel.series if np.size(series.x)]
    groups = list(dict.fromkeys(series.group for series in shown if series.group))
    sources = list(dict.fromkeys(series.source for series in shown if series.kind == "line"))
    palette = (
        _COLOURS if len(groups) <= len(_COLOURS) else colormaps["viridis"](np.linspace(0, 0.85, len(groups)))
    )
    each, by_group, by_source = (dict[str, Any]() for _ in range(3))
    for series in shown:
        index = groups.index(series.group) if series.group else 0
        colour = palette[index] if series.group else _NEUTRAL
        dashes = _DASHES[sources.index(series.source) % len(_DASHES)] if series.kind == "line" else "-"
        handle = _draw_series(axes, series, colour, _MARKERS[index % len(_MARKERS)], dashes)
        label = ", ".join(filter(None, map(lettered, (series.group, series.source))))
        each[label] = (each[label], handle) if label in each else handle
        swatch = by_group.setdefault(
            lettered(series.group), Line2D([], [], color=colour, ls="", ms=4, mfc="white")
        )
        if series.kind in ("points", "band"):
            swatch.set_marker(_MARKERS[index % len(_MARKERS)])
        elif series.kind != "bound":
            swatch.set_linestyle("-")
        marker = {"points": "o", "band": "o", "bound": "^"}.get(series.kind, "")
        filling = _NEUTRAL if series.kind == "bound" else "white"
        by_source[lettered(series.source)] = Line2D(
            [], [], color=_NEUTRAL, ls="" if marker else dashes, marker=marker, ms=4, mfc=filling
        )
    axes.set(xlabel=panel.xlabel, ylabel=panel.ylabel, title=lettered(panel.title))
    axes.set(xscale="log" if panel.log_x else "linear", yscale="log" if panel.log_y else "linear")
    axes.set_ylim(*panel.ylim)
    if not panel.log_x:  # more labels run into each other in a narrow panel
        axes.locator_params(axis="x", nbins=6)
    elif axes.get_xlim()[1] < 10 * axes.get_xlim()[0]:  # too short for powers of ten
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
    entries = each if len(each) <= 5 else dict(list(by_group.items())[:_MOST_ENTRIES]) | by_source
    return {label: handle for label, handle in entries.items() if label}


def rehearse() -> None:
    """The imports, fonts and formulas of the first `pictures`, for a process that does nothing but draw."""
    # Writing matplotlib's help texts is a sixth of its import.
    importlib.import_module("matplotlib.artist").kwdoc = lambda _: ""  # type: ignore[attr-defined]
    importlib.import_module("matplotlib.backends.backend_pdf")
    draw(Plot("", [Panel(r"$t_\mathrm{sol}$", "", [])]))


def draw(plot: Plot) -> "Figure":
    """A legend goes where it covers no data: inside the axes, or else below them."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_SETTINGS | {"font.family": fonts_for(plot)}):
        count = len(plot.panels)
        rows, columns = (1, count) if count < 5 else (-(-count // 3), 3)
        figure = Figure(figsize=(max(6.4, 4.6 * columns), 4.4 * rows), layout="constrained")
        grid = [figure.add_subplot(rows, columns, 1 + place) for place in range(count)]
        legends = [_draw_panel(axes, panel) for axes, panel in zip(grid, plot.panels, strict=True)]
        letters = int(figure.get_figwidth() * 11.5)
        figure.suptitle(textwrap.fill(lettered(plot.title), letters), fontsize=11)
        if plot.note:
            figure.supxlabel(
                textwrap.fill(lettered(plot.note), letters * 3 // 2), fontsize=8, color="#555555"
            )
        layout: Any = figure.get_layout_engine()
        layout.execute(figure)
        before = [axes.get_ylim() for axes in grid]
        extra = max(place_legend(axes, entries) for axes, entries in zip(grid, legends, strict=True))
        if extra or not np.allclose(before, [axes.get_ylim() for axes in grid], atol=0):
            figure.set_figheight(figure.get_figheight() + rows * extra)
            layout.execute(figure)
    return figure


@contextlib.contextmanager
def _plain_fonts() -> Iterator[None]:
    """A PDF places each glyph itself. Cutting down a font's layout tables would be most of its time."""
    from fontTools.subset import Subsetter

    subset = Subsetter.subset

    def without_layout(subsetter: Any, font: Any) -> None:
        for table in filter(font.has_key, _LAYOUT_TABLES):
            del font[table]
        subset(subsetter, font)

    Subsetter.subset = without_layout
    try:
        yield
    finally:
        Subsetter.subset = subset


def pictures(plot: Plot, mapped: Callable[..., Iterable[bytes]] = map) -> dict[str, bytes]:
    """The files for a plot, by suffix. A `mapped` other than `map` may render them side by side."""
    import matplotlib

    def rendered(suffix: str) -> bytes:
        figure.savefig(stream := io.BytesIO(), format=suffix, dpi=_DPI)
        return stream.getvalue()

    # Text that was measured for the layout is not measured again for a picture of the same resolution.
    with matplotlib.rc_context(_SETTINGS | {"figure.dpi": _DPI}), _plain_fonts():
        figure = draw(plot)
        # With a layout engine, even an idle one, each save would first draw the whole figure in vain.
        figure.set_layout_engine(None)
        return dict(zip(_SUFFIXES, mapped(rendered, _SUFFIXES), strict=True))
