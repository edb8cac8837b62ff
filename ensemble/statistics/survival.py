"""Run-time distributions in steps, where runs may be censored at different cutoffs."""

import math
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

# An interval backed by fewer solved runs would win by luck.
LEAST_SUCCESSES = 10


def solved_share(
    steps: Int[np.ndarray, " runs"], solved: Bool[np.ndarray, " runs"]
) -> tuple[Float[np.ndarray, " times"], Float[np.ndarray, " times"]]:
    """The Kaplan-Meier estimate of P(solved within t steps), at every t that occurs."""
    from scipy import stats

    cdf = stats.ecdf(stats.CensoredData(uncensored=steps[solved], right=steps[~solved])).cdf
    return cdf.quantiles, cdf.probabilities


def time_spent(
    t: Float[np.ndarray, " times"], share: Float[np.ndarray, " times"]
) -> Float[np.ndarray, " times"]:
    """E[min(T, t)] at each t."""
    return np.cumsum(np.diff(t, prepend=0) * (1 - np.concatenate([[0], share[:-1]])))


def summarise_steps(
    steps: Int[np.ndarray, " runs"], solved: Bool[np.ndarray, " runs"], *, longest_try: float = math.inf
) -> dict[str, Any]:
    """Mean, median, time to solution and best restart; None where censoring leaves them unknown.

    With P(t) the share solved within t steps, restarting every t steps costs a mean of
    E[min(T, t)] / P(t) steps, and reaches 99% after t * max(1, ln 0.01 / ln(1 - P(t))). All runs must
    be on one formula. If they had restarts, `longest_try` is their interval: they say nothing of longer ones.
    """
    if not len(steps):
        unknown = dict.fromkeys(summarise_steps(np.zeros(1, int), np.zeros(1, bool)))
        return unknown | {"runs": 0, "solved": 0, "censored": 0}
    t, share = solved_share(steps, solved)
    complete, mean = bool(solved.all()), float(steps.mean())
    middle = [t[share >= 0.5 + sign * 1e-12][:1] for sign in (-1, 1)]
    summary: dict[str, Any] = {
        "runs": len(steps),
        "solved": int(solved.sum()),
        "censored": int((~solved).sum()),
        "mean_steps": mean if complete else None,
        "mean_steps_error": float(steps.std(ddof=1) / math.sqrt(len(steps)))
        if complete and len(steps) > 1
        else None,
        "mean_steps_lower_bound": mean,
        "median_steps": float(np.mean(middle)) if len(middle[1]) else None,
        "median_steps_lower_bound": float(np.median(steps)),
        "tts99_steps": None,
        "tts99_restart_steps": None,
        "best_restart_steps": None,
        "mean_steps_at_best_restart": None,
    }
    usable = share >= (min(LEAST_SUCCESSES, solved.sum()) - 1e-9) / len(steps)
    if not solved.any():
        return summary
    usable &= (t > 0) | (share == 1)
    spent = time_spent(t, share)[usable]
    t, share = t[usable], share[usable]
    if not len(t):
        return summary
    needed = t * math.log(0.01) / np.log1p(-np.minimum(share, 0.99))
    summary |= {
        "tts99_steps": float(needed.min()),
        "tts99_restart_steps": int(max(1, min(t[needed.argmin()], longest_try))),
    }
    if t[0] > longest_try:
        return summary
    best = int((spent / share)[t <= longest_try].argmin())
    return summary | {
        "best_restart_steps": None if share[best] == 1 else int(t[best]),
        "mean_steps_at_best_restart": float(spent[best] / share[best]),
    }
