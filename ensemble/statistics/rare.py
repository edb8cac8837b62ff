"""A mean solution time from independent repeats, and the reasons not to trust it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ensemble.statistics.critical import Z95, errors_in_interval

LEAST_REPEATS = 12
_POOLED = 16  # the last so many repeats, or the later half, have nearly all of the effort
_LEVELS = 20
_LEAST_ANCESTORS, _LARGEST_SHARE, _SUSPECT = 20, 0.4, 3.0
# Direct runs go on for this many steps whatever their error, which cannot tell of a tail not yet met.
DIRECT_STEPS = 2**27
_START_STEPS = 64  # what beginning a run counts for
_HEAVY_TAIL = 0.1


class Pilot(NamedTuple):
    direct: bool  # runs end by themselves
    horizon: int  # steps for which they were followed
    plateau: float = 0.0  # their mean energy
    relaxation: float = 0.0  # its autocorrelation time in steps
    steady: bool = True
    depth: float | None = None  # minus ln of the weight that arrives in a stage; None if none did

    @property
    def levels(self) -> Int[np.ndarray, " levels"]:
        return np.unique(np.linspace(0, max(0, self.plateau - 1), _LEVELS).astype(int))[::-1]

    @property
    def lead(self) -> Float[np.ndarray, " times"]:
        """Steps before the solution at which the path is given."""
        return 12 * self.relaxation * np.linspace(1, 0, 49) ** 2


class Repeat(NamedTuple):
    """Steps and flows are for each unit of weight, and for a stage or else a direct run."""

    effort: int
    steps: float
    arrived: list[float]  # in the first and the second half of the stages
    ancestors: float  # the effective number of departures from the plateau that delivered it
    passed: list[float]  # each level, for the first time since the plateau
    path: list[float]
    censored: int = 0
    longest: int = 0  # the steps of the longest direct run


class Level(NamedTuple):
    energy: int
    chance: float | None  # to get down to it from the level before; for the first, in each step


@dataclass(frozen=True, eq=False)
class RareTime:
    """ln of the mean steps from a random assignment to a solution. Trust it only if `converged`.

    A direct estimate says nothing of traps that fewer than `excluded_rarity` of the runs enter.
    """

    log_mean_steps: float | None
    error: float | None  # widened for few repeats, so that 1.96 of it to each side are the 95% interval
    doubts: list[str]
    method: str  # "splitting", or "direct" where runs end before or soon after any plateau
    repeats: int = 0
    ancestors: float = 0.0
    plateau: float | None = None  # violated clauses
    levels: list[Level] = field(default_factory=list)
    path: list[tuple[float, float]] = field(default_factory=list)  # steps up to the solution at 0, and energy
    runs: int | None = None  # direct ones
    tail_share: float | None = None  # of their steps, that the longest took

    @property
    def excluded_rarity(self) -> float | None:
        """A trap that a larger share of the runs enter would have been met, with a chance of 95%."""
        return min(1.0, math.log(20) / self.runs) if self.runs else None

    @property
    def converged(self) -> bool:
        return not self.doubts

    def describe(self) -> str:
        if self.log_mean_steps is None:
            return "no estimate"
        return f"e^({self.log_mean_steps:.2f}{f' ± {self.error:.2f}' if self.error else ''}) steps"

    def __repr__(self) -> str:
        return f"<RareTime: {self.describe()}, {'; '.join(self.doubts) or 'converged'}>"


def _log_ratio(
    above: Float[np.ndarray, " repeats"], below: Float[np.ndarray, " repeats"]
) -> tuple[float, float]:
    """ln of the ratio of two sums, and its jackknife error."""
    others = 1 - np.eye(len(above))
    with np.errstate(all="ignore"):
        without = np.log(others @ above) - np.log(others @ below)
        error = math.sqrt((len(above) - 1) * without.var())
        return float(np.log(above.sum()) - np.log(below.sum())), error if error == error else math.inf


def _drifts(steps: Float[np.ndarray, " repeats"], halves: Float[np.ndarray, "repeats 2"]) -> list[str]:
    parts = (np.array_split(column, 2) for column in (steps, halves.sum(1)))
    (small, small_error), (large, large_error) = map(_log_ratio, *parts)
    later, later_error = _log_ratio(*halves.T)
    tests = {
        "the estimate drifts with the population": (small - large, math.hypot(small_error, large_error)),
        "the flux of solutions is not yet steady": (later, later_error),
    }
    return [doubt for doubt, (change, error) in tests.items() if abs(change) > _SUSPECT * error + 0.02]


def _levels(pilot: Pilot, passed: Float[np.ndarray, " levels"], steps: float) -> list[Level]:
    pairs = zip(pilot.levels.tolist(), passed.tolist(), [steps, *passed[:-1].tolist()], strict=True)
    return [Level(energy, flow / before if before else None) for energy, flow, before in pairs]


def direct_effort(repeats: Sequence[Repeat]) -> float:
    """In units of the least that is accepted."""
    return sum(repeat.effort * (repeat.steps + _START_STEPS) for repeat in repeats) / DIRECT_STEPS


def _pool_direct(repeats: Sequence[Repeat]) -> RareTime:
    runs = np.array([repeat.effort for repeat in repeats], float)
    steps, solved = runs * [each.steps for each in repeats], runs * [each.arrived[0] for each in repeats]
    value, error = _log_ratio(steps, solved)
    error *= errors_in_interval(max(2, round(runs.sum() ** 2 / (runs**2).sum()))) / Z95
    tail_share = max(repeat.longest for repeat in repeats) / max(1.0, steps.sum())
    reasons = {
        "too few runs were made to look for a rare trap": direct_effort(repeats) < 1,
        f"fewer than {LEAST_REPEATS} repeats": len(repeats) < LEAST_REPEATS,
        f"one run took {tail_share:.0%} of all steps, so the tail is poorly known": tail_share > _HEAVY_TAIL,
        "some direct runs did not end": any(repeat.censored for repeat in repeats),
        "nearly every assignment is a solution": not math.isfinite(value + error),
    }
    return RareTime(
        value if math.isfinite(value) else None,
        math.hypot(error, tail_share) if math.isfinite(error) else None,
        [reason for reason, holds in reasons.items() if holds],
        "direct",
        len(repeats),
        float(solved.sum()),
        runs=int(runs.sum()),
        tail_share=float(tail_share),
    )


def pool(pilot: Pilot | None, repeats: Sequence[Repeat]) -> RareTime:
    """Rates are averaged, not their logarithms: only the rate is estimated without bias."""
    method = "direct" if pilot and pilot.direct else "splitting"
    doubts = ["the energy has no steady plateau"] * bool(pilot and not pilot.steady)
    used = repeats[-max(_POOLED, len(repeats) // 2) :]
    if pilot is None or not any(any(repeat.arrived) for repeat in used):
        failed = pilot and (used or (not pilot.direct and pilot.depth is None))
        reason = "no walker reached a solution" if failed else "the time ran out before any estimate"
        return RareTime(None, None, [*doubts, reason], method, len(repeats))
    if pilot.direct:
        return _pool_direct(repeats)
    effort = np.array([repeat.effort for repeat in used], float)
    steps, halves = effort * [each.steps for each in used], effort[:, None] * [each.arrived for each in used]
    shares, ancestors = halves.sum(1) / halves.sum(), np.array([repeat.ancestors for repeat in used])
    value, error = _log_ratio(steps, halves.mean(1))
    error *= errors_in_interval(max(2, round(1 / (shares**2).sum()))) / Z95
    # Repeats that scatter widely have a tail beyond those seen. It is allowed the size of the part seen:
    # the amount by which the logarithm of the mean rate exceeds the mean of the logarithms.
    alive = (shares > 0) & (steps > 0)
    error = math.hypot(
        error, np.average(np.log(steps / steps.sum())[alive] - np.log(shares[alive]), weights=effort[alive])
    )
    surviving = float(1 / (shares**2 / np.maximum(ancestors, 1)).sum())
    reasons = {
        f"fewer than {LEAST_REPEATS} repeats": len(used) < LEAST_REPEATS,
        "a population died out": not shares[len(used) // 2 :].all(),
        "a few repeats hold most of the weight": shares.max() > _LARGEST_SHARE,
        "few ancestors on the plateau gave the solutions": surviving < _LEAST_ANCESTORS,
    }
    doubts += [reason for reason, holds in reasons.items() if holds]
    numbers = (value if math.isfinite(value) else None, error if len(used) > 1 and error < math.inf else None)
    doubts += _drifts(steps, halves) if len(used) >= LEAST_REPEATS else []
    levels = _levels(pilot, effort @ [repeat.passed for repeat in used], float(steps.sum()))
    traced = [
        (repeat.path, share) for repeat, share in zip(used, shares, strict=True) if repeat.path and share
    ]
    energies: Any = (
        np.average([path for path, _ in traced], 0, [share for _, share in traced]) if traced else []
    )
    path = list(zip((0 - pilot.lead).tolist(), map(float, energies), strict=False))
    return RareTime(*numbers, doubts, method, len(repeats), surviving, pilot.plateau, levels, path)
