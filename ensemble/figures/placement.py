"""Finds a legend a place that covers no data."""

import math
import os
import textwrap
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:  # The process that draws can do without it.
    from jaxtyping import Float

_CORNERS = (
    "upper right",
    "upper left",
    "lower right",
    "lower left",
    "center right",
    "center left",
    "upper center",
)
# These are shares of the axes' width or height.
_MOST_HEADROOM = 0.3  # that may be added above the data to make room
_TALLEST = 0.8
_PADDING = 0.035
_CLEARANCE = 0.01
_LABEL_WIDTH = 32  # in letters
_COLUMN_SPACING = 1.2


class _Place(NamedTuple):
    headroom: float
    columns: int
    corner: str


def _ink(axes: Any) -> "Float[np.ndarray, 'points 2']":
    """Return points along everything that is drawn, in the axes' own coordinates."""
    paths = [line.get_path().vertices for line in axes.lines if line.get_linestyle() != "None"]
    paths += [path.vertices for collection in axes.collections for path in collection.get_paths()]
    paths += [bar.get_patch_transform().transform(bar.get_path().vertices) for bar in axes.patches]
    to_axes = (axes.transData + axes.transAxes.inverted()).transform
    points = [to_axes(line.get_xydata()) for line in axes.lines]
    for path in paths:
        if len(path) > 1:
            corners = to_axes(path)
            along = np.linspace(0, 1, 2 + 200 // len(path))[:, None, None]
            between = (1 - along) * corners[:-1] + along * corners[1:]
            points.append(between.reshape(-1, 2))
    found = np.concatenate([np.zeros((0, 2)), *points])
    inside = (found > -_CLEARANCE) & (found < 1 + _CLEARANCE)
    return found[inside.all(axis=1)]


def _shortened(labels: list[str]) -> list[str]:
    """If a name without spaces is too long for a line, leave out the beginning that all such names share."""
    names = [label for label in labels if " " not in label]
    if len(names) < 2 or max(map(len, names)) <= _LABEL_WIDTH:
        return labels
    shared = os.path.commonprefix(names)
    cut = shared.rfind("-") + 1
    return ["…" + label[cut:] if cut and label in names else label for label in labels]


def _wrapped(label: str) -> str:
    """Break a long label into lines, but not within an equation."""
    glued = label.replace(" = ", "\0=\0")
    return textwrap.fill(glued, _LABEL_WIDTH, break_on_hyphens=False).replace("\0", " ")


def _headroom(ink: "Float[np.ndarray, 'points 2']", corner: str, width: float, height: float) -> float:
    """Return by what share the y axis must grow for a box in this corner to be clear, or infinity."""
    if width >= 1 or height >= _TALLEST:
        return math.inf
    vertical, horizontal = corner.split()
    left = {"left": 0, "center": (1 - width) / 2, "right": 1 - width}[horizontal]
    bottom = {"lower": 0, "center": (1 - height) / 2, "upper": 1 - height}[vertical]
    x, y = ink.T
    heights = y[(x > left - _CLEARANCE) & (x < left + width + _CLEARANCE)]
    covered = (heights > bottom - _CLEARANCE) & (heights < bottom + height + _CLEARANCE)
    if not covered.any():
        return 0.0
    if vertical == "upper":
        return heights.max() / (bottom - _CLEARANCE) - 1
    return math.inf


def _best_place(axes: Any, handles: list[Any], labels: list[str]) -> _Place:
    """Return the place inside the axes that needs the least headroom, and then the fewest columns."""
    ink = _ink(axes)
    most_columns = 3 if len(labels) > 3 else 1
    best = _Place(math.inf, 1, "")
    for columns in range(1, most_columns + 1):
        legend = axes.legend(handles, labels, loc="upper right", ncols=columns, columnspacing=_COLUMN_SPACING)
        box = legend.get_window_extent().transformed(axes.transAxes.inverted())
        for corner in _CORNERS:
            headroom = _headroom(ink, corner, box.width + _PADDING, box.height + _PADDING)
            if headroom == 0:
                return _Place(0.0, columns, corner)
            if headroom < best.headroom:
                best = _Place(headroom, columns, corner)
    return best


def place_legend(axes: Any, entries: dict[str, Any], may_raise_top: bool) -> float:
    """Put the legend inside the axes, which may gain some headroom for it, or else below them.

    Returns:
        The inches that the legend needs below the axes, which are 0 if it is inside.
    """
    if not entries:
        return 0.0
    handles = list(entries.values())
    labels = [_wrapped(label) for label in _shortened(list(entries))]
    place = _best_place(axes, handles, labels)
    allowed = _MOST_HEADROOM if may_raise_top else 0.0
    if place.headroom > allowed:
        columns = 3 if max(map(len, labels)) < _LABEL_WIDTH // 2 else 2
        legend = axes.legend(handles, labels, loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=columns)
        return legend.get_window_extent().height / axes.figure.dpi
    to_data = axes.transAxes + axes.transData.inverted()
    _, top = to_data.transform((0, 1 + place.headroom))
    axes.set_ylim(top=top)
    legend = axes.legend(
        handles, labels, loc=place.corner, ncols=place.columns, columnspacing=_COLUMN_SPACING
    )
    legend.set_in_layout(False)
    return 0.0
