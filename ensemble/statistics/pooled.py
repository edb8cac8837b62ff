"""Statistics of a set of files. A restart lands on the same file again, so each is estimated by itself."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from ensemble.statistics.runs import Runs
from ensemble.statistics.survival import LEAST_SUCCESSES, solved_share, summarise_steps, time_spent

_CANDIDATES = 2000
_CAUTION = 2.5  # standard errors by which an interval must win, as it is chosen on the data that measures it


def _curve(runs: Runs, at: Float[np.ndarray, " times"]) -> Float[np.ndarray, "2 times"]:
    """P(t) and E[min(T, t)]; NaN past the last run, if that was cut off."""
    t, share = solved_share(runs.steps, runs.solved)
    spent = np.interp(at, np.append(0, t), np.append(0, time_spent(t, share)))
    found = np.array([np.append(0, share)[np.searchsorted(t, at, "right")], spent])
    return np.where((at > t[-1]) & (share[-1] < 1), np.nan, found)


def mean_solved_share(files: Sequence[Runs], at: Float[np.ndarray, " times"]) -> Float[np.ndarray, " times"]:
    """The chance that one run on a random one of the files is solved within each time."""
    return np.mean([_curve(runs, at)[0] for runs in files], axis=0)


def _advice(files: Sequence[Runs], longest_try: float) -> dict[str, Any]:
    """One restart interval for all the files, and what following it gives."""
    t = np.unique(np.concatenate([runs.steps[runs.solved] for runs in files]).clip(1))
    t = t[np.unique(np.searchsorted(t, np.geomspace(1, t[-1], _CANDIDATES)).clip(0, len(t) - 1))]
    cost, variance, tries = np.zeros((3, len(t)))
    for runs in files:
        share, spent = _curve(runs, t)
        share = np.where((share * len(runs) > LEAST_SUCCESSES - 1e-6) | (share == 1), share, np.nan)
        doubt = np.sqrt((1 - share) / (share * len(runs)))
        cost, variance = cost + spent / share, variance + (doubt * spent / share) ** 2
        cautious = share * (1 - np.minimum(0.9, _CAUTION * doubt))
        tries = np.maximum(tries, np.ceil(math.log(0.01) / np.log1p(-np.minimum(cautious, 0.99)) - 1e-9))
    advice: dict[str, Any] = {}
    if np.isfinite(tries).any():
        best = np.nanargmin(t * tries)
        advice |= {
            "tts99_steps": float(t[best] * tries[best]),
            "tts99_restart_steps": int(min(t[best], longest_try)),
        }
    usable = np.isfinite(cost) & (t <= longest_try)
    if usable.any():
        best = np.where(usable, cost + _CAUTION * np.sqrt(variance), np.inf).argmin()
        interval = int(t[best]) if variance[best] else None
        advice |= {
            "best_restart_steps": interval,
            "mean_steps_at_best_restart": float(cost[best] / len(files)),
        }
    return advice


def summarise_files(files: Sequence[Runs], longest_try: float = math.inf) -> dict[str, Any]:
    """The keys of `summarise_steps`, with the same weight for each file.

    `tts99_steps` gives every file its 99%. The best restart has the least mean cost over the files.
    """
    each = [summarise_steps(runs.steps, runs.solved, longest_try=longest_try) for runs in files]
    if len(files) == 1:
        return each[0]
    summary = dict.fromkeys(each[0]) | {
        name: sum(file[name] for file in each) for name in ("runs", "solved", "censored")
    }
    if not all(len(runs) for runs in files):
        return summary
    summary["mean_steps_lower_bound"] = float(np.mean([file["mean_steps_lower_bound"] for file in each]))
    if not summary["censored"]:
        errors = [file["mean_steps_error"] for file in each]
        summary["mean_steps"] = summary["mean_steps_lower_bound"]
        summary["mean_steps_error"] = None if None in errors else math.hypot(*errors) / len(files)
    steps, solved = (np.concatenate([getattr(runs, name) for runs in files]) for name in ("steps", "solved"))
    order = np.argsort(steps)
    reached = np.cumsum(np.concatenate([np.full(len(runs), 1 / len(runs)) for runs in files])[order]) / len(
        files
    )
    middle = steps[order[np.searchsorted(reached, [0.5 - 1e-10, 0.5 + 1e-10])]]
    summary["median_steps_lower_bound"] = float(middle.mean())
    summary["median_steps"] = float(middle.mean()) if solved[steps <= middle[1]].all() else None
    return summary | (_advice(files, longest_try) if all(file["solved"] for file in each) else {})
