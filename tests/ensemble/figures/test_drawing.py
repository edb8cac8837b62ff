"""Plots in a new figure, and in a user's axes."""

import io
import typing

import matplotlib
import matplotlib.style
import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from ensemble.figures import Panel, Plot, Series, draw
from ensemble.figures.plots import Kind
from ensemble.limits import InputError

X = np.array([1.0, 2.0, 3.0])
FIRST = Panel(
    "x",
    "y",
    [
        Series("points", X, X, "a", "simulation", error=0.1 * X),
        Series("line", X, X, "a", "rate equations"),
        Series("bound", X, 2 * X, "b"),
    ],
)
SECOND = Panel("t", "E", [Series("trace", X, X)], title="second", log_y=True)
PLOT = Plot("title", [FIRST, SECOND], "note")


def labels(axes):
    return [text.get_text().replace("\n", " ") for text in axes.get_legend().get_texts()]


def drawn_axes(panel, in_users_axes):
    ax = Figure().add_subplot() if in_users_axes else None
    return draw(Plot("", [panel]), ax).axes[0]


def test_the_users_style_is_obeyed():
    style = {
        "axes.prop_cycle": matplotlib.cycler(color=["#112233", "#445566", "#778899"]),
        "lines.linewidth": 4,
        "lines.markersize": 11,
        "font.family": "serif",
        "axes.labelsize": 17,
        "legend.fontsize": 5,
        "legend.frameon": True,
    }
    with matplotlib.style.context(["dark_background", style]):
        before = dict(matplotlib.rcParams)
        axes = Figure().add_subplot()
        draw(PLOT, axes)
        assert dict(matplotlib.rcParams) == before
    points, line, bound = axes.lines
    assert [to_hex(each.get_color()) for each in axes.lines] == ["#112233", "#112233", "#445566"]
    assert line.get_linewidth() == 4
    assert points.get_markersize() == 11
    assert to_hex(points.get_markerfacecolor()) == "#000000"
    assert bound.get_marker() == "^"
    assert axes.xaxis.label.get_size() == 17
    assert axes.spines["top"].get_visible()
    legend = axes.get_legend()
    assert legend.get_frame_on()
    assert {(text.get_size(), *text.get_fontfamily()) for text in legend.get_texts()} == {(5, "serif")}
    (next_line,) = axes.plot(X, X)
    assert next_line.get_color() == "#778899"


def test_the_rest_of_the_figure_is_left_alone():
    def picture_of_the_right_half(figure):
        stream = io.BytesIO()
        figure.savefig(stream, format="rgba", dpi=50)
        return np.frombuffer(stream.getvalue(), np.uint8).reshape(150, 400, 4)[:, 200:]

    figure = Figure(figsize=(8, 3))
    left, right = figure.subplots(1, 2)
    right.plot(X, X)
    before = picture_of_the_right_half(figure)
    assert draw(PLOT, ax=left) is figure
    assert figure.axes == [left, right]
    assert not figure.texts
    assert figure.get_layout_engine() is None
    assert (picture_of_the_right_half(figure) == before).all()


def test_what_the_axes_held_is_kept():
    axes = Figure().add_subplot(xlabel="mine", title="my title", xscale="log")
    (mine,) = axes.plot(X, 100 * X, label="my data")
    draw(Plot("one", [Panel("t", "E", [Series("line", X, X, source="first")])]), axes)
    draw(Plot("two", [Panel("t", "E", [Series("line", X, X, source="second")])]), axes)
    assert labels(axes) == ["my data", "first", "second"]
    assert len({line.get_color() for line in axes.lines}) == 3
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_title()) == ("mine", "E", "my title")
    assert axes.get_xscale() == "log"
    assert axes.get_ylim()[1] > max(mine.get_ydata())
    axes.legend(loc="lower left")
    assert labels(axes) == ["my data", "first", "second"]


def test_each_panel_goes_to_its_axes():
    figure = Figure()
    grid = figure.subfigures(2)[1].subplots(1, 2, squeeze=False)
    assert draw(PLOT, grid) is figure
    assert [axes.get_xlabel() for axes in grid[0]] == ["x", "t"]
    assert [axes.get_yscale() for axes in grid[0]] == ["linear", "log"]
    assert [axes.get_title() for axes in grid[0]] == ["", "second"]
    with pytest.raises(InputError, match="2 panels, not 3"):
        draw(PLOT, Figure().subplots(3))
    with pytest.raises(InputError, match="Axes"):
        draw(PLOT, figure)


@pytest.mark.parametrize("in_users_axes", [False, True])
def test_every_series_has_an_entry(in_users_axes):
    axes = drawn_axes(FIRST, in_users_axes)
    assert labels(axes) == ["a, simulation", "a, rate equations", "b, lower bound (censored)"]
    unnamed = [Series(kind, X, X, width=0.5) for kind in typing.get_args(Kind)]
    axes = drawn_axes(Panel("x", "y", unnamed), in_users_axes)
    assert labels(axes) == ["theory", "simulation", "lower bound (censored)", "censored"]


@pytest.mark.parametrize("in_users_axes", [False, True])
def test_many_series_are_listed_by_group_and_by_source(in_users_axes):
    groups = [f"N = {N}" for N in range(26)]
    series = [Series("bound", X, X, "all censored")]
    for group in groups:
        series.append(Series("points", X, X, group, "simulation"))
        series.append(Series("bound", X, X, group))
    axes = drawn_axes(Panel("x", "y", series), in_users_axes)
    assert labels(axes) == ["all censored", *groups, "simulation", "lower bound (censored)"]
    assert axes.get_legend().legend_handles[0].get_marker() == "^"


@pytest.mark.parametrize("in_users_axes", [False, True])
def test_a_group_keeps_its_colour_beside_an_empty_one(in_users_axes):
    kept = Series("line", X, X, "b")
    full = drawn_axes(Panel("x", "y", [Series("line", X, X, "a"), kept]), in_users_axes)
    sparse = drawn_axes(Panel("x", "y", [Series("line", [], [], "a"), kept]), in_users_axes)
    assert sparse.lines[-1].get_color() == full.lines[-1].get_color()
    assert labels(sparse) == ["b"]


def test_names_stay_text_under_latex():
    with matplotlib.rc_context({"text.usetex": True}):
        axes = drawn_axes(Panel("x", "y", [Series("line", X, X, "α_1 50%.cnf")], "#1"), in_users_axes=True)
    assert axes.xaxis.label.get_usetex()
    assert not any(text.get_usetex() for text in [axes.title, *axes.get_legend().get_texts()])


def test_a_legend_gets_headroom_unless_the_top_is_fixed():
    x = np.linspace(0, 1, 300)
    series = [Series("line", x, np.sin(60 * x), "everywhere")]
    free = drawn_axes(Panel("x", "y", series), in_users_axes=False)
    legend = free.get_legend().get_window_extent().transformed(free.transData.inverted())
    assert 1 < legend.y0 < legend.y1 < free.get_ylim()[1]
    fixed = drawn_axes(Panel("x", "y", series, ylim=(-1, 1)), in_users_axes=False)
    assert fixed.get_ylim() == pytest.approx((-1, 1))
    assert fixed.get_legend().get_window_extent().y1 < fixed.get_window_extent().y0


@pytest.mark.parametrize(
    ("y", "expected"), [([1e-12, 1e-10, 1e-9], {"10⁻¹²", "10⁻⁹"}), ([20, 30, 40], {"2×10¹", "4×10¹"})]
)
def test_a_logarithmic_axis_is_labelled_in_plain_text(y, expected):
    axes = drawn_axes(Panel("x", "y", [Series("trace", X, y)], log_y=True), in_users_axes=False)
    assert expected <= {label.get_text() for label in axes.get_yticklabels(which="both")}


def test_long_file_names_lose_their_shared_beginning_in_the_legend():
    names = [f"sat-K3-N100-M400-seed0-run{run}.cnf" for run in (76, 764)]
    panel = Panel("x", "y", [Series("trace", X, X, name) for name in (*names, "all files")])
    assert labels(drawn_axes(panel, in_users_axes=False)) == ["…run76.cnf", "…run764.cnf", "all files"]
