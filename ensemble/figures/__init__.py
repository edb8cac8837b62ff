"""Data in, figure out. A `Plot` describes what to show; one renderer gives every plot its style."""

from ensemble.figures.drawing import draw
from ensemble.figures.plots import Math, Panel, Plot, Series
from ensemble.figures.results import (
    ALPHA,
    ENERGY,
    TIME,
    distribution_panel,
    energy_series,
    histogram,
    log_time_series,
)

__all__ = [
    "ALPHA",
    "ENERGY",
    "TIME",
    "Math",
    "Panel",
    "Plot",
    "Series",
    "distribution_panel",
    "draw",
    "energy_series",
    "histogram",
    "log_time_series",
]
