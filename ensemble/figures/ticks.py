"""The ticks of our own figures' axes. This module loads matplotlib."""

import re
from typing import Any

from matplotlib.ticker import LogFormatterSciNotation, MaxNLocator

from ensemble.figures.plots import Panel

_POWER = re.compile(r"\$\\mathdefault\{(?:(?P<factor>[\d.]+)\\times)?10\^\{(?P<exponent>-?\d+)\}\}\$")
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class _PowersAsText(LogFormatterSciNotation):
    """Writes powers of ten in raised digits, since typesetting them takes a fifth of a plot's time."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        label = super().__call__(x, pos)
        parts = _POWER.fullmatch(label)
        if parts is None:
            return label
        power = "10" + parts["exponent"].translate(_RAISED)
        return f"{parts['factor']}×{power}" if parts["factor"] else power


def choose_ticks(axes: Any, panel: Panel) -> None:
    """Set where the ticks of a panel's axes lie, and how they are written."""
    for axis, is_logarithmic in ((axes.xaxis, panel.log_x), (axes.yaxis, panel.log_y)):
        if is_logarithmic:
            axis.set_major_formatter(_PowersAsText())
            axis.set_minor_formatter(_PowersAsText())
    left, right = axes.get_xlim()
    if not panel.log_x:  # More labels would run into each other in a narrow panel.
        axes.locator_params(axis="x", nbins=6)
    elif right < 10 * left:  # The axis is too short for powers of ten.
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
