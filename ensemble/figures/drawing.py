"""Turns a `Plot` into a matplotlib figure: a new one in our style, or the user's own."""

import importlib
import io
import math
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ensemble.figures import marks
from ensemble.figures.legends import Drawn, earlier_entries, legend_entries
from ensemble.figures.lettering import fonts_for, keep_as_text, lettered
from ensemble.figures.placement import place_legend
from ensemble.figures.plots import Panel, Plot
from ensemble.limits import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DPI = 200
_SUFFIXES = ("png", "pdf")
_MOST_PANELS_IN_A_ROW = 4
_LETTERS_AN_INCH = 11.5  # of the title
_STYLE: Any = {
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "errorbar.capsize": 1.5,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,  # Journals refuse Type 3 fonts.
    "ps.fonttype": 42,  # PDFs go by this too, and would embed each font a second time for one Greek letter.
    "text.usetex": False,
}


def draw(plot: Plot, ax: "Axes | Sequence[Axes] | np.ndarray | None" = None) -> "Figure":
    """Draw a plot, in a new figure or in your own axes.

    A new figure has our style, the plot's title and note, and legends that cover no data.

    In your axes the plot follows your rcParams and style, and takes its colours from the axes' cycle.
    Labels, titles and legend entries that the axes already have are kept, and nothing else in the figure
    changes. A plot that is drawn in a single axes gives it its title. The note is left out, as it belongs
    in a caption. Titles and legends may hold file names, so they are not passed to LaTeX under `text.usetex`.

    Args:
        plot: What to show.
        ax: A sequence of matplotlib axes, one for each panel, or one axes, which gets the first panel.
            Without it a new figure is made.

    Returns:
        The figure that was drawn in. Every series that has a point can be looked up in its panel's legend.

    Raises:
        InputError: If `ax` is neither one axes nor one for each panel.

    Example:
        ```python
        from matplotlib import pyplot

        runs = satwalk.solve_times(satwalk.Experiment(satwalk.Ensemble(70, 0.4)), runs=1000)
        figure, (left, right) = pyplot.subplots(1, 2)
        satwalk.figures.draw(satwalk.figures.histogram(runs, "pure walk"), ax=left)
        ```
    """
    if ax is None:
        return _in_new_figure(plot)
    grid = _checked_axes(ax, len(plot.panels))
    fonts = fonts_for(plot)
    for axes, panel in zip(grid, plot.panels, strict=False):
        title = panel.title
        if not title and len(grid) == 1:
            title = plot.title
        _in_users_axes(axes, panel, title, fonts)
    return grid[0].figure.figure  # The first may be a subfigure.


def _checked_axes(ax: Any, panels: int) -> list[Any]:
    from matplotlib.axes import Axes

    if isinstance(ax, Axes):
        return [ax]
    grid = list(np.ravel(np.array(ax, dtype=object)))
    if not all(isinstance(axes, Axes) for axes in grid):
        raise InputError(f"ax must be a matplotlib Axes or a sequence of them, not {ax!r}")
    if not grid or len(grid) != panels:
        raise InputError(
            f"ax must be one Axes, or one for each of the plot's {panels} panels, not {len(grid)}"
        )
    return grid


def _draw_panel(axes: Any, panel: Panel, palette: marks.Palette) -> dict[str, Any]:
    """Draw the series on the panel's scales, and return the legend's handles by their labels."""
    visible = [series for series in panel.series if np.size(series.x)]
    drawn = []
    for series, look in zip(visible, marks.looks_of(visible, palette), strict=True):
        drawn.append(Drawn(series, look, marks.draw_series(axes, series, look)))
    if panel.log_x:
        axes.set_xscale("log")
    if panel.log_y:
        axes.set_yscale("log")
    if any(limit is not None for limit in panel.ylim):
        axes.set_ylim(*panel.ylim)
    return legend_entries(axes, drawn, palette.neutral)


def _in_users_axes(axes: Any, panel: Panel, title: str, fonts: list[str]) -> None:
    earlier = earlier_entries(axes)
    entries = _draw_panel(axes, panel, marks.palette_of(axes, panel.series))
    if not axes.get_xlabel():
        axes.set_xlabel(panel.xlabel)
    if not axes.get_ylabel():
        axes.set_ylabel(panel.ylabel)
    if title and not any(axes.get_title(side) for side in ("left", "center", "right")):
        keep_as_text(axes.set_title(lettered(title)), fonts)
    if entries:
        labels, handles = zip(*earlier, *entries.items(), strict=True)
        legend = axes.legend(handles, labels)
        for text in legend.get_texts()[len(earlier) :]:
            keep_as_text(text, fonts)


def _write_title_and_note(figure: "Figure", plot: Plot) -> None:
    letters = int(figure.get_figwidth() * _LETTERS_AN_INCH)
    figure.suptitle(textwrap.fill(lettered(plot.title), letters), fontsize=11)
    if plot.note:
        figure.supxlabel(textwrap.fill(lettered(plot.note), letters * 3 // 2), fontsize=8, color="#555555")


def _in_new_figure(plot: Plot) -> "Figure":
    import matplotlib
    from matplotlib.figure import Figure

    from ensemble.figures.ticks import choose_ticks

    count = len(plot.panels)
    columns = count if count <= _MOST_PANELS_IN_A_ROW else 3
    rows = math.ceil(count / columns)
    with matplotlib.rc_context(_STYLE | {"font.family": fonts_for(plot)}):
        figure = Figure(figsize=(max(6.4, 4.6 * columns), 4.4 * rows), layout="constrained")
        legends = []
        for number, panel in enumerate(plot.panels, start=1):
            axes = figure.add_subplot(rows, columns, number)
            legends.append(_draw_panel(axes, panel, marks.own_palette(panel.series)))
            axes.set(xlabel=panel.xlabel, ylabel=panel.ylabel, title=lettered(panel.title))
            choose_ticks(axes, panel)
        _write_title_and_note(figure, plot)

        # A legend's place depends on the size of its axes, and may in turn call for a new layout.
        layout: Any = figure.get_layout_engine()
        layout.execute(figure)
        limits = [axes.get_ylim() for axes in figure.axes]
        inches_below = max(
            place_legend(axes, entries, may_raise_top=panel.ylim[1] is None)
            for axes, entries, panel in zip(figure.axes, legends, plot.panels, strict=True)
        )
        if inches_below or not np.allclose(limits, [axes.get_ylim() for axes in figure.axes], atol=0):
            figure.set_figheight(figure.get_figheight() + rows * inches_below)
            layout.execute(figure)
    return figure


def rehearse() -> None:
    """Load the modules, fonts and formulas that `pictures` needs, in a process that is waiting to draw."""
    importlib.import_module("matplotlib.backends.backend_pdf")
    importlib.import_module("fontTools.subset")
    draw(Plot("", [Panel(r"$t_\mathrm{sol}$", "", [])]))


def pictures(plot: Plot, mapped: Callable[..., Iterable[bytes]] = map) -> dict[str, bytes]:
    """Return the contents of a plot's PNG and PDF files, by suffix.

    Args:
        plot: What to show.
        mapped: Applies a function to each suffix, as `map` does. Another may render them side by side.
    """
    import matplotlib

    def rendered(suffix: str) -> bytes:
        stream = io.BytesIO()
        figure.savefig(stream, format=suffix, dpi=_DPI)
        return stream.getvalue()

    # Text that was measured for the layout is not measured again for a picture of the same resolution.
    with matplotlib.rc_context(_STYLE | {"figure.dpi": _DPI}):
        figure = draw(plot)
        # With a layout engine, even an idle one, each save would first draw the whole figure in vain.
        figure.set_layout_engine(None)
        return dict(zip(_SUFFIXES, mapped(rendered, _SUFFIXES), strict=True))
