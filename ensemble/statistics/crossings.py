"""Algorithmic thresholds from the share of formulas solved against alpha, at several N."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.polynomial import Polynomial

from ensemble.statistics.critical import Z95

Column = Float[np.ndarray, " points"]
_WINDOW = 2.0  # in log odds about one half, within which the curve is taken as logistic
_EVIDENCE = 2.5  # standard errors by which the larger size must lead on one side, and trail on the other
_NEAREST = 6  # points around a crossing that are fitted


class SolvedCurve(NamedTuple):
    N: int
    alpha: Column  # rising
    runs: Column
    solved: Column

    @property
    def share(self) -> Column:
        return self.solved / self.runs

    @property
    def error(self) -> Column:
        return np.sqrt(self.share * (1 - self.share) / self.runs)

    def log_odds(self) -> tuple[Column, Column]:
        """And their variances. Half a run on each side keeps both finite."""
        yes, no = self.solved + 0.5, self.runs - self.solved + 0.5
        return np.log(yes / no), 1 / yes + 1 / no


def curves_of(points: Iterable[Mapping[str, Any]]) -> list[SolvedCurve]:
    """From rows of N, alpha, runs and solved."""
    rows = np.array([[point[name] for name in ("N", "alpha", "runs", "solved")] for point in points], float)
    curves = []
    for N in np.unique(rows[:, 0]):
        # Two requested alphas that round to one M are the same runs.
        mine = rows[rows[:, 0] == N]
        curves.append(SolvedCurve(int(N), *mine[np.unique(mine[:, 1], return_index=True)[1], 1:].T))
    return curves


def _logistic(x: Column, runs: Column, solved: Column) -> tuple[Column, Float[np.ndarray, "2 2"], float]:
    """Firth's penalised likelihood, whose maximum is finite even where the outcomes are cleanly parted."""
    basis, line = np.stack([np.ones_like(x), x], 1), np.zeros(2)
    for _ in range(200):
        chance = (1 + np.tanh(basis @ line / 2)) / 2
        variance = np.maximum(runs * chance * (1 - chance), 1e-12)
        covariance = np.linalg.pinv(basis.T * variance @ basis)
        leverage = variance * (basis @ covariance * basis).sum(1)
        step = covariance @ basis.T @ (solved - runs * chance + leverage * (0.5 - chance))
        line += step / max(1, np.abs(basis @ step).max() / 5)
        if np.abs(basis @ step).max() < 1e-6:
            break
    return line, covariance, float(((solved - runs * chance) ** 2 / variance).sum() / max(1, len(x) - 2))


def half_solved(curve: SolvedCurve) -> tuple[float, float] | None:
    """The alpha and its standard error; None unless the points fall through one half."""
    # The cut that leaves most solved runs before it and most unsolved ones after it.
    after = int(np.append(0, np.cumsum(curve.solved - curve.runs / 2)).argmax())
    if not 0 < after < len(curve.alpha):
        return None
    low, high = curve.alpha[after - 1 : after + 1]
    x, bracket = curve.alpha - (low + high) / 2, np.isin(curve.alpha, (low, high))
    line = _logistic(x, curve.runs, curve.solved)[0]
    near = bracket | (np.abs(line[0] + line[1] * x) < _WINDOW)
    line, covariance, misfit = _logistic(x[near], curve.runs[near], curve.solved[near])
    if not (np.abs(curve.log_odds()[0][near]) < 1.5 * _WINDOW).any() or line[1] >= 0:
        return float((low + high) / 2), float((high - low) / 2 / Z95)  # it falls between two points
    at = np.array([1, -line[0] / line[1]])
    return float(at[1] + (low + high) / 2), math.sqrt(at @ covariance @ at * max(1, misfit)) / -line[1]


def _crossing_of(small: SolvedCurve, large: SolvedCurve) -> tuple[float, float] | str:
    """Where the difference of their log odds vanishes; or why it does not."""
    inside = (large.alpha >= small.alpha[0] - 0.5 / small.N) & (
        large.alpha <= small.alpha[-1] + 0.5 / small.N
    )
    alpha, ours = large.alpha[inside], [column[inside] for column in large.log_odds()]
    theirs = [np.interp(alpha, small.alpha, column) for column in small.log_odds()]
    shares = np.array([large.share[inside], np.interp(alpha, small.alpha, small.share)])
    telling = (shares.max(0, initial=0) > 0) & (shares.min(0, initial=1) < 1)
    alpha, gap, variance = alpha[telling], (ours[0] - theirs[0])[telling], (ours[1] + theirs[1])[telling]
    if len(alpha) < 2:
        return "fewer than two values of alpha have both solved and unsolved runs"
    after = int(np.append(0, np.cumsum(gap / variance)).argmax())
    sides = [
        (gap[side] / variance[side]).sum() / math.sqrt((1 / variance[side]).sum() or 1)
        for side in (np.s_[:after], np.s_[after:])
    ]
    if sides[0] < _EVIDENCE or sides[1] > -_EVIDENCE:
        if sides[1] <= -_EVIDENCE:
            return "larger formulas are solved less often, and at no alpha clearly more often"
        return (
            "larger formulas are solved more often, and at no alpha clearly less often"
            if sides[0] >= _EVIDENCE
            else "the curves cannot be told apart"
        )
    centre = alpha[after - 1 : after + 1].mean()
    near = np.argsort(np.abs(alpha - centre))[:_NEAREST]
    # The gap bends, and with many runs a straight line would miss the root by more than its error.
    powers = np.arange(max(2, len(near) - 2))
    basis = (alpha[near, None] - centre) ** powers
    covariance = np.linalg.inv(basis.T / variance[near] @ basis)
    fit = Polynomial(covariance @ basis.T @ (gap[near] / variance[near]))
    misfit = ((gap[near] - basis @ fit.coef) ** 2 / variance[near]).sum() / max(1, len(near) - len(powers))
    # Noise can make the curve steep at its root, so the error takes a straight line's slope if less.
    straight = np.polyfit(alpha[near], gap[near], 1, w=variance[near] ** -0.5)[0]
    for root in sorted(map(complex, fit.roots()), key=abs):
        place, slope, at = centre + root.real, max(straight, fit.deriv()(root.real)), root.real**powers
        if not root.imag and alpha[near].min() <= place <= alpha[near].max() and slope < 0:
            return float(place), math.sqrt(at @ covariance @ at * max(1, misfit)) / -float(slope)
    return "the points around the crossing are too noisy to place it"


def thresholds(curves: list[SolvedCurve]) -> dict[str, Any]:
    """The crossing is of the largest size with the next that clearly differs from it, among the two below."""
    halves = [(curve.N, *(half_solved(curve) or (None, None))) for curve in curves]
    found: dict[str, Any] = {
        "half_solved": [dict(zip(("N", "alpha", "error"), half, strict=True)) for half in halves]
    }
    reason = "a crossing needs two or more sizes"
    for small in curves[-2:-4:-1]:
        outcome = _crossing_of(small, curves[-1])
        if not isinstance(outcome, str):
            crossing = {"alpha": outcome[0], "error": outcome[1], "sizes": [small.N, curves[-1].N]}
            return found | {"crossing": crossing, "no_crossing": None}
        reason = f"from N = {small.N} to {curves[-1].N}, {outcome}"
    return found | {"crossing": None, "no_crossing": reason}
