"""The 99% time and the best restart interval.

Both are minima over the interval t. The least of many noisy estimates is too low, and lies where the
noise is largest, so t is chosen by an upper bound that allows more for luck the fewer runs back it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Column = Float[np.ndarray, " times"]
LEAST_SUCCESSES = 10  # an interval backed by fewer solved runs would win by luck
HAZARD_99 = math.log(100)
_CANDIDATES = 2000
_FALSE_ADVICE = 0.04  # the chance to advise a restart where the times are exponential
_CAUTION = 2.5  # standard errors
_UNSEEN_SUCCESSES = 3  # where so many are expected, seeing none has a chance of 5%


class Curve(NamedTuple):
    """One formula's runs, up to each time t."""

    t: Column
    share: Column  # P(t), solved
    spent: Column  # E[min(T, t)]
    arrivals: Column  # runs solved
    hazard: Column  # -ln(1 - P(t))
    hazard_variance: Column

    def at(self, t: Column) -> "Curve":
        """Return the curve at these times. It is NaN past the last run, if that was cut off."""
        table = np.zeros((len(self), 1 + len(self.t)))
        table[:, 1:] = self
        from_zero = Curve(*table)
        sampled = table.take(self.t.searchsorted(t, "right"), axis=1)
        curve = Curve(*sampled)
        curve.spent[:] = np.interp(t, from_zero.t, from_zero.spent)
        if self.share[-1] != 1:
            sampled[:, t > self.t[-1]] = np.nan
        return curve._replace(t=t)


class TimeToSolution(NamedTuple):
    """The steps that give a 99% chance of a solution, with restarts every `restart` steps."""

    steps: float
    interval: tuple[float, float]
    restart: float
    at_edge: bool = False  # a longer or shorter interval than the runs can tell of may be better


class Advice(NamedTuple):
    """The restart interval with the least mean time, and that time."""

    interval: int | None  # None if no restart gains anything that the runs can show
    mean_steps: float


def _luck(relative_error: Column, errors: Column | float) -> Column:
    """Return the quantile of a gamma variable of mean 1 that is so many errors out (Wilson and Hilferty)."""
    return np.maximum(0.05, 1 - relative_error**2 / 9 + errors * relative_error / 3) ** 3


def _for_99(t: Column, hazard: Column) -> Column:
    return t * np.maximum(1, HAZARD_99 / hazard)


def least_time_without_success(steps: float) -> float:
    """Return the 95% lower bound of the 99% time, after so many steps in all have solved nothing."""
    return steps * HAZARD_99 / _UNSEEN_SUCCESSES


def time_to_solution(curve: Curve) -> TimeToSolution | None:
    """Estimate the 99% time, as the mean over the intervals that are about as good as the cautious choice.

    Without a solved run it is None. benchmarks/intervals.py measures its bias and its interval's coverage.
    """
    total = curve.arrivals[-1]
    is_backed = curve.arrivals >= max(1, min(LEAST_SUCCESSES, total))
    usable = is_backed & ((curve.t > 0) | (curve.share >= 0.99))
    if not usable.any():
        return None
    t = curve.t[usable]
    arrivals = curve.arrivals[usable]
    hazard = curve.hazard[usable]
    error = np.sqrt(curve.hazard_variance[usable]) / hazard
    looks = np.log(total / arrivals)  # grows with the number of independent chances to be lucky
    up_to_99 = slice(np.searchsorted(hazard, HAZARD_99 - 1e-9) + 1)  # waiting longer gains nothing

    cautious = (t / hazard / _luck(error, -0.5 - 0.5 * looks))[up_to_99]
    is_plausible = arrivals >= arrivals[cautious.argmin()] / 3
    low = _for_99(t, hazard / _luck(error, -2.0))[is_plausible].min()
    # Unless the runs show that short tries gain, only the longer half of the intervals counts.
    doubted = (arrivals < total / 2) & (_evidence(curve, curve).max() <= _needed_evidence(total))
    cautious[doubted[up_to_99]] = np.inf
    best = int(cautious.argmin())
    near = cautious <= cautious[best] * math.exp(0.8 * error[best])

    steps = 0.0
    if t[best] > 0:
        weights = np.diff(arrivals, prepend=0)[up_to_99][near] + 1e-9
        estimates = np.maximum(_for_99(t, hazard)[up_to_99][near], 1e-300)
        steps = math.exp(np.average(np.log(estimates), weights=weights))
    high = _for_99(t, hazard * _luck(error, -2.6 - 0.4 * looks))[~doubted].min()
    if total < LEAST_SUCCESSES:  # too few for the approximation above
        exact = whole_tries(int(total), int(round(total / curve.share[-1])), t[-1])
        assert exact is not None
        high = max(high, exact.interval[1])

    longer_may_be_better = curve.share[-1] < 0.99 and near[-1]
    shorter_may_be_better = best == 0 and arrivals[0] < 2 * LEAST_SUCCESSES < total
    return TimeToSolution(
        steps,
        interval=(float(min(low, steps)), float(max(high, steps))),
        restart=t[best],
        at_edge=bool(longer_may_be_better or shorter_may_be_better),
    )


def whole_tries(solved: int, tries: int, length: float) -> TimeToSolution | None:
    """Return the 99% time for tries of one length that cannot be cut short, or None if none was solved.

    The interval is Clopper and Pearson's.
    """
    from scipy.special import betaincinv

    if not solved or not tries:
        return None
    highest_share = betaincinv(solved + 1, tries - solved, 0.975) if solved < tries else 1.0
    lowest_share = betaincinv(solved, tries - solved + 1, 0.025)
    shares = np.array([solved / tries, highest_share, lowest_share])
    steps, low, high = _for_99(np.full(3, length), -np.log1p(-np.minimum(shares, 0.99))).tolist()
    return TimeToSolution(steps, (low, high), length)


def candidates(curves: Sequence[Curve]) -> Column:
    """Return the restart intervals to try: times at which a run was solved, even in their logarithm."""
    times = [curve.t[np.diff(curve.arrivals, prepend=0) > 0] for curve in curves]
    t = np.unique(np.concatenate(times).clip(1))
    places = np.searchsorted(t, np.geomspace(1, t[-1], _CANDIDATES)).clip(0, len(t) - 1)
    return t[np.unique(places)]


def backed_share(curve: Curve, least: float = LEAST_SUCCESSES) -> Column:
    """Return P(t), with NaN where too few runs back it."""
    return np.where((curve.arrivals >= least) | (curve.share == 1), curve.share, np.nan)


def _divergence(share: Column, expected: Column) -> Column:
    """Return SciPy's `rel_entr`, whose import would take longer than the statistics of most studies."""
    return share * np.log(np.where(share == 0, 1, share / expected))


def _evidence(early: Curve, whole: Curve) -> Column:
    """Return by how many errors the rate of solutions falls at t, as a likelihood ratio's signed root."""
    share = early.share / whole.share[-1]
    expected = np.clip(early.spent / (whole.spent[-1] or 1), 1e-300, 1 - 1e-15)
    divergence = _divergence(share, expected) + _divergence(np.maximum(0, 1 - share), 1 - expected)
    return np.sign(share - expected) * np.sqrt(np.maximum(2 * whole.arrivals[-1] * divergence, 0))


def _needed_evidence(successes: float) -> float:
    """Return the level that pure noise passes, at some t, with the chance `_FALSE_ADVICE`.

    With many runs it is Schwarz's criterion for two more parameters, so that false advice dies out.
    """
    span = max(2.0, math.log(successes**2 / LEAST_SUCCESSES))
    level = 3.0
    for _ in range(5):
        level = math.sqrt(2 * math.log(level * span / (2 * math.sqrt(2 * math.pi) * _FALSE_ADVICE)))
    return max(level, math.sqrt(2 * math.log(max(1, successes))))


def best_restart(curves: Sequence[Curve], longest_try: float) -> Advice | None:
    """Return one interval for all the formulas and their mean cost, or None if one is never solved."""
    if not all(curve.arrivals[-1] for curve in curves):
        return None
    costs = np.array([curve.spent[-1] / curve.share[-1] for curve in curves])
    were_restarted = any(curve.t[-1] > longest_try for curve in curves)
    unchanged = Advice(int(longest_try) if were_restarted else None, float(costs.mean()))
    if all(curve.arrivals[:-1].max(initial=0) < LEAST_SUCCESSES for curve in curves):
        return unchanged  # too few runs back any interval that would cut one short
    t = candidates(curves)
    t = t[t <= longest_try]
    if not costs.any() or not len(t):
        return unchanged
    cost = np.zeros(len(t))
    variance = np.zeros(len(t))
    evidence = np.zeros(len(t))
    for curve, weight in zip(curves, costs, strict=True):
        early = curve.at(t)
        share = backed_share(early)
        cost += early.spent / share
        variance += (early.spent / share) ** 2 * (1 - share) / np.maximum(early.arrivals, 1)
        if weight:
            evidence += weight * _evidence(early, curve)
    needed = _needed_evidence(max(curve.arrivals[-1] for curve in curves))
    is_shown_to_gain = (evidence > needed * np.linalg.norm(costs)) & (cost < costs.sum())
    if not is_shown_to_gain.any():
        return unchanged
    best = np.where(is_shown_to_gain, cost + _CAUTION * np.sqrt(variance), np.inf).argmin()
    return Advice(int(t[best]), float(cost[best] / len(curves)))


def time_for_all(curves: Sequence[Curve]) -> TimeToSolution | None:
    """Return one interval, and the whole tries that give every formula its 99% even with some bad luck."""
    if not all(curve.arrivals[-1] for curve in curves):
        return None
    t = candidates(curves)
    room = math.sqrt(_CAUTION**2 + 2 * math.log(len(curves)))
    tries = np.zeros((3, len(t)))  # the cautious number, and the two ends of its interval
    for curve in curves:
        early = curve.at(t)
        share = backed_share(early)
        variance = (1 - share) / np.maximum(early.arrivals, 1)
        doubt = np.sqrt(np.where(share == 1, 1 / curve.arrivals[-1] ** 2, variance))
        caution = np.where(share == 1, 0, _CAUTION * doubt)
        shares = share * (1 - np.minimum(0.9, [caution, -room * doubt, room * doubt]))
        tries = np.maximum(tries, np.ceil(HAZARD_99 / -np.log1p(-np.minimum(shares, 0.99)) - 1e-9))
    if not np.isfinite(tries[0]).any():
        return None
    best = np.nanargmin(t * tries[0])
    low, high = np.nanmin(t * tries[1:], axis=1).tolist()
    return TimeToSolution(float(t[best] * tries[0, best]), (low, high), t[best])
