"""Statistics of solution times. What censoring leaves unknown is None, with a lower bound beside it."""

import math
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ensemble.limits import InputError
from ensemble.statistics.critical import errors_in_interval, outside_median
from ensemble.statistics.runs import UNKNOWN, Runs
from ensemble.statistics.tallies import Tallies, Tally, tallied


def mean_and_error(
    values: Float[np.ndarray, " distinct"], counts: Int[np.ndarray, " distinct"]
) -> tuple[float, float]:
    n = int(counts.sum())
    mean = float((values * counts.astype(float)).sum() / n)
    return mean, math.sqrt(((values - mean) ** 2 * counts).sum() / max(1, n * (n - 1)))


def mean_interval(
    values: Float[np.ndarray, " distinct"], counts: Int[np.ndarray, " distinct"]
) -> list[float]:
    """Student's 95% interval, drawn out on the side of a long tail.

    A sample that misses its tail has both a low mean and a small error. Hall's (1992) cubic allows for
    the skew that is seen, and the weight of one more extreme run for what is not.
    """
    n, (mean, error) = int(counts.sum()), mean_and_error(values, counts)
    if not error:
        return [mean, mean]
    skew = float((((values - mean) / error) ** 3 * counts).sum() / n**3)  # that of the mean
    student, bend = errors_in_interval(n), abs(skew) / 3 + 1e-9
    hall = (1 - math.cbrt(1 - 3 * bend * (student + bend / 2))) / bend
    above, below = values.max() - mean, mean - values.min()
    tail = max(student, hall) * error + float(abs(above - below)) / n
    return [mean - student * error, mean + tail] if skew > 0 else [mean - tail, mean + student * error]


def _mean(
    name: str, values: Float[np.ndarray, " distinct"], counts: Int[np.ndarray, " distinct"], censored: bool
) -> dict[str, Any]:
    mean = mean_and_error(values, counts)[0]
    return {
        name: None if censored else mean,
        f"{name}_interval": None if censored or counts.sum() == 1 else mean_interval(values, counts),
        f"{name}_lower_bound": mean,
    }


def _median(runs: Tallies) -> dict[str, Any]:
    """Order statistics are exact up to the first censored run."""
    n, steps = len(runs), runs.steps
    solved = runs.solved.counts[
        runs.solved.values <= runs.censored.values.min(initial=steps.values[-1])
    ].sum()
    outside = outside_median(n)
    ranks = [(n - 1) // 2, n // 2, max(0, outside - 1), min(n - 1, n - outside)]
    ranked = steps.values[np.searchsorted(np.cumsum(steps.counts), ranks, "right")]
    lower, upper, low, high = (ranked / runs.n_variables).tolist()
    return {
        "median_sweeps": (lower + upper) / 2 if ranks[1] < solved else None,
        "median_sweeps_interval": [low, high if ranks[3] < solved else None] if outside else None,
        "median_sweeps_lower_bound": (lower + upper) / 2,
    }


def mean_best_energy(energies: Tally) -> dict[str, Any]:
    known = energies.total and energies.values[0] != UNKNOWN
    found = _mean("mean_best_energy", energies.values * 1.0, energies.counts, False) if known else {}
    return {name: found.get(name) for name in ("mean_best_energy", "mean_best_energy_interval")}


def summarise(runs: Runs | Tallies) -> dict[str, Any]:
    """Counts, and means and the median with their 95% intervals. Logarithms are natural."""
    if not len(runs):
        raise InputError("there are no runs to summarise")
    runs = tallied(runs)
    censored, steps, tries, N = runs.censored.total > 0, runs.steps, runs.tries, runs.n_variables
    return {
        "runs": len(runs),
        "solved": runs.solved.total,
        "censored": runs.censored.total,
        "rejected_unsat": runs.rejected,
        "undecided": runs.undecided,
        "zero_step_runs": int(steps.counts[steps.values == 0].sum()),
        **_median(runs),
        **_mean("mean_sweeps", steps.values / N, steps.counts, censored),
        **_mean("mean_log_sweeps", np.log(np.maximum(steps.values, 1) / N), steps.counts, censored),
        **_mean("mean_log_tries", np.log(tries.values), tries.counts, censored),
        **mean_best_energy(runs.best_energy),
        "steps": int(steps.values.astype(np.int64) @ steps.counts),
        "walk_seconds": runs.walk_seconds,
        "filter_seconds": runs.filter_seconds,
    }
