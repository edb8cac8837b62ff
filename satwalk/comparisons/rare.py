"""Exponents from estimates of rare times, with the typical formula apart from the mean over formulas."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ensemble.figures import ENERGY, TIME, Panel, Plot, Series
from ensemble.figures.results import describe
from ensemble.limits import InputError
from ensemble.statistics.critical import Z95, errors_in_interval
from satwalk.comparisons import predictions

Entry = Mapping[str, Any]  # of one formula: its ensemble's parameters and its estimate
_TITLED = ("model", "K", "rule", "regular", "plant")
_LEAST_FORMULAS, _MOST_PATHS = 4, 6
_KINDS = {"typical": "typical: mean of ln t", "mean": "ln of the mean t"}


class Size(NamedTuple):
    """ln(sweeps) over the formulas of one N and alpha."""

    N: int
    alpha: float
    formulas: int
    unconverged: int
    typical: float
    typical_error: float
    mean: float
    mean_error: float
    largest_share: float  # of the mean, that one formula has


def _size(entries: Sequence[Entry]) -> Size | None:
    from scipy.special import logsumexp, softmax

    known = [entry for entry in entries if entry["log_mean_steps"] is not None]
    if len(known) < len(entries):  # the missing ones would be the slowest
        return None
    N, n = entries[0]["N"], len(entries)
    logs = np.array([entry["log_mean_steps"] for entry in entries]) - math.log(N)
    errors, shares = np.array([entry["error"] or 0 for entry in entries]), softmax(logs)
    scatter = jackknife = 0.0
    if n > 1:
        scatter = logs.std(ddof=1) / math.sqrt(n)
        jackknife = math.sqrt((n - 1) * np.var([logsumexp(np.delete(logs, i)) for i in range(n)]))
    return Size(
        N,
        entries[0]["alpha_requested"],
        n,
        sum(not entry["converged"] for entry in entries),
        float(logs.mean()),
        max(float(scatter), float(np.linalg.norm(errors)) / n),
        float(logsumexp(logs) - math.log(n)),
        max(jackknife, float(np.linalg.norm(shares * errors))),
        float(shares.max()),
    )


def sizes_of(entries: Sequence[Entry]) -> dict[float, list[Size]]:
    """By alpha, the sizes at which every formula has an estimate."""
    points: dict[tuple[float, int], list[Entry]] = {}
    for entry in entries:
        points.setdefault((entry["alpha_requested"], entry["N"]), []).append(entry)
    found: dict[float, list[Size]] = {}
    for key in sorted(points):
        if size := _size(points[key]):
            found.setdefault(key[0], []).append(size)
    return found


def fit_line(sizes: Sequence[Size], kind: str) -> dict[str, Any]:
    """ln t = exponent N + constant. Few formulas tell their scatter poorly, so it is pooled as ∝ √N."""
    N, y, errors, counts = (
        np.array([getattr(size, name) for size in sizes], float)
        for name in ("N", kind, f"{kind}_error", "formulas")
    )
    errors = np.sqrt(np.average(errors**2 * counts / N, weights=counts) * N / counts) + 1e-9
    (slope, constant), covariance = np.polyfit(N, y, 1, w=1 / errors, cov="unscaled")
    misfit = (((y - slope * N - constant) / errors) ** 2).sum() / max(1, len(N) - 2)
    error = math.sqrt(covariance[0, 0] * max(1, misfit))
    reach = errors_in_interval(int((counts - 1).sum()) + 1) * error
    reasons = {
        "fewer than 3 sizes cannot test the line": len(N) < 3,
        "a line misses the sizes": misfit > Z95**2,
        f"under {_LEAST_FORMULAS} formulas at a size": counts.min() < _LEAST_FORMULAS,
        "some estimates have not converged": any(size.unconverged for size in sizes),
        "one formula holds most of the mean, so it is likely too low": kind == "mean"
        and max(size.largest_share for size in sizes) > 0.5,
    }
    doubts = [reason for reason, holds in reasons.items() if holds]
    fit = {
        "exponent": slope,
        "interval": [slope - reach, slope + reach],
        "error": error,
        "constant": constant,
    }
    return fit | {"decided": not doubts, "doubts": doubts}


def fit_rare(entries: Sequence[Entry]) -> list[dict[str, Any]]:
    if "N" not in entries[0]:
        raise InputError("an exponent needs rare times over an ensemble's sizes, not of one file")
    fits = [
        {
            "label": f"α = {alpha:g}",
            "alpha": alpha,
            **fit_line(sizes, "typical"),
            "mean_time": fit_line(sizes, "mean"),
        }
        | {"sizes": [size._asdict() for size in sizes], **predictions.predict(entries[0], alpha)._asdict()}
        for alpha, sizes in sizes_of(entries).items()
        if len(sizes) > 1
    ]
    if not fits:
        raise InputError("an exponent needs two or more sizes at which every formula has an estimate")
    return fits


def growth_series(sizes: Sequence[Size], group: str, kinds: Sequence[str] = tuple(_KINDS)) -> list[Series]:
    """ln t / N against 1 / N, where the fit is a line that meets the exponent at 0."""
    series, inverse = [], np.array([1 / size.N for size in sizes])
    for kind in kinds:
        label = ", ".join(filter(None, (group, _KINDS[kind])))
        values, errors = (
            inverse * [getattr(size, name) for size in sizes] for name in (kind, f"{kind}_error")
        )
        series.append(Series("points", inverse, values, label, error=errors))
        if len(sizes) > 1:
            fit, ends = fit_line(sizes, kind), np.array([0, inverse.max()])
            series.append(Series("trace", ends, fit["exponent"] + fit["constant"] * ends, label))
    return series


def growth_panel(series: Sequence[Series], title: str = "") -> Panel:
    return Panel("$1/N$", r"$\ln\,(t_\mathrm{sol}\ /\ \mathrm{sweeps})\ /\ N$", series, title)


def growth_plot(entries: Sequence[Entry], closure: str) -> Plot:
    series, families = [], sizes_of(entries)
    for alpha, sizes in families.items():
        series += growth_series(sizes, f"α = {alpha:g}" * (len(families) > 1))
        curves = predictions.action_curves(entries[0], [alpha], closure)
        series += [predictions.level(curve, alpha, [0, 1 / sizes[0].N]) for curve in curves]
    parameters = {
        name: entries[0][name]
        for name in entries[0]
        if name in _TITLED or (name == "alpha" and len(families) == 1)
    }
    return Plot(
        describe(parameters), [growth_panel(series)], "Bars show one standard error; thin lines are fits."
    )


def path_series(path: Float[np.ndarray, "times 2"], variables: int, group: str) -> Series:
    t, energy = np.reshape(path, (-1, 2)).T / variables
    return Series("points", t, energy, group, "simulation")


def descent_plot(entries: Sequence[Entry], labels: Sequence[str], title: str) -> Plot | None:
    """For the last few formulas: how likely each energy is reached, and on which path."""
    chances, paths = [], []
    shown = [pair for pair in zip(entries, labels, strict=True) if pair[0]["levels"]][-_MOST_PATHS:]
    for entry, label in shown:
        energy, chance = np.array([(level["energy"], level["chance"]) for level in entry["levels"]], float).T
        with np.errstate(divide="ignore"):
            chances.append(Series("points", energy / entry["variables"], np.cumsum(np.log(chance)), label))
        paths.append(path_series(entry["path"], entry["variables"], label))
    panels = [
        Panel(ENERGY, "ln of the descents to it in a step", chances, "Levels"),
        Panel(TIME, ENERGY, paths, "The mean path to a solution at t = 0"),
    ]
    return Plot(title, panels) if shown else None
