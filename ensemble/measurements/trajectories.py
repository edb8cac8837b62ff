"""The energy density alpha_u(t) and the distribution p_t(s, u), measured on random formulas."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ensemble import limits
from ensemble.engines.dispatch import Progress, gather
from ensemble.engines.hardware import Hardware, Worker
from ensemble.engines.layouts import Shape
from ensemble.formulas.formula import Formula
from ensemble.limits import InputError
from ensemble.measurements.solution_times import Experiment

_ASSIGNMENT_BYTES = 2**26
_MAX_DEGREE = 2000


class Plateau(NamedTuple):
    value: float
    error: float
    drift: float  # the mean of the window's second half less that of its first
    since: float  # where the window begins, in sweeps


@dataclass(frozen=True, eq=False)
class Trajectories:
    """A solved run stays at energy 0."""

    t: Float[np.ndarray, " times"]
    alpha_u: Float[np.ndarray, "runs times"]
    solved: Bool[np.ndarray, " runs"]
    distributions: dict[float, Float[np.ndarray, "s u"]]  # p_t(s, u) over all runs, by t
    steps: int
    walk_seconds: float

    @property
    def mean(self) -> Float[np.ndarray, " times"]:
        return self.alpha_u.mean(0)

    @property
    def error(self) -> Float[np.ndarray, " times"] | None:
        """The standard error of `mean`; a single run has none."""
        runs = len(self.alpha_u)
        return self.alpha_u.std(0, ddof=1) / math.sqrt(runs) if runs > 1 else None

    def plateau(self, since: float | None = None) -> Plateau:
        """The time average from `since` on (by default, over the second half).

        Its error comes from the scatter of the runs' own averages, which no correlation in time can
        fool. Under 10 runs it is at least what the autocorrelation time gives; for one run that is
        all, and it leaves out the scatter between formulas.
        """
        since = float(self.t[-1] / 2 if since is None else since)
        window = self.alpha_u[:, self.t >= since - 1e-12]
        runs, times = window.shape
        if times < 2:
            raise InputError(f"a plateau needs at least two samples from t = {since:g} on")
        variance = window.mean(1).var(ddof=1) if runs > 1 else 0.0
        if runs < 10:
            variance = max(variance, np.mean([variance_of_mean(series) for series in window]))
        drift = window[:, -(times // 2) :].mean() - window[:, : times // 2].mean()
        return Plateau(float(window.mean()), math.sqrt(variance / runs), float(drift), since)


def variance_of_mean(series: Float[np.ndarray, " times"]) -> float:
    """For a stationary series, with the autocorrelations summed over a window of five times their sum."""
    n = len(series)
    spectrum = np.abs(np.fft.rfft(series - series.mean(), 2 * n)) ** 2
    covariance = np.fft.irfft(spectrum)[: max(1, n // 3)] / n
    if covariance[0] <= 0:
        return 0.0
    tau = np.cumsum(covariance / covariance[0]) - 0.5
    closed = np.flatnonzero(np.arange(len(tau)) >= 5 * tau)
    lag = closed[0] if len(closed) else int(tau.argmax())
    # Subtracting the sample mean lowers each of the 2 lag + 1 covariances by the variance sought.
    return float(2 * max(0.5, tau[lag]) * covariance[0] / max(1, n - 2 * lag - 1))


def count_variables(
    formula: Formula, assignment: Bool[np.ndarray, " variables"], size: int
) -> Int[np.ndarray, "size size"]:
    """How many variables are in s satisfied and u violated clauses."""
    variable = np.abs(formula.literals) - 1
    violated = np.repeat(formula.violated(assignment), formula.lengths)
    s, u = (np.bincount(variable[part], minlength=formula.n_variables) for part in (~violated, violated))
    return np.bincount(s * size + u, minlength=size * size).reshape(size, size)


@dataclass(frozen=True, eq=False)
class _Recording:
    experiment: Experiment
    checkpoints: Int[np.ndarray, " times"]
    snapshots: tuple[int, ...]

    @property
    def shape(self) -> Shape:
        return self.experiment.shape

    def block(self, runs: range, worker: Worker) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
        experiment, index, size = self.experiment, np.array(runs), self.shape.degree + 1
        walks = experiment.walks(index, 0 * index, experiment.max_steps)
        outcome = worker.walk(dataclasses.replace(walks, checkpoints=self.checkpoints))
        counts = np.zeros((len(self.snapshots), size, size), np.int64)
        for number, steps in enumerate(self.snapshots):
            for part in np.array_split(index, 1 + len(index) * self.shape.variables // _ASSIGNMENT_BYTES):
                replayed = worker.walk(experiment.walks(part, 0 * part, steps, keep_assignments=True))
                for run, assignment in zip(part, replayed.assignments, strict=True):
                    worker.check()
                    counts[number] += count_variables(
                        experiment.ensemble.formula(experiment.seed, run), assignment, size
                    )
        return outcome.energies, outcome.solved, counts, int(outcome.steps.sum())


def check_sampling(
    experiment: Experiment, runs: int, samples: int, distributions_at: Sequence[float]
) -> Int[np.ndarray, " times"]:
    """Refuse what `trajectories` cannot do; return the steps at which it samples."""
    limits.require_integer("runs", runs, 1, limits.MAX_RUNS)
    limits.require_integer("samples", samples, 2, 10**6)
    if runs * samples > limits.MAX_SAMPLES:
        raise InputError(
            f"{runs:,} runs of {samples:,} samples are past the limit of {limits.MAX_SAMPLES:,} in all"
        )
    times = [
        limits.require_number("a distribution's time", t, 0, experiment.max_sweeps) for t in distributions_at
    ]
    if times and experiment.shape.degree > _MAX_DEGREE:
        raise InputError(f"p(s, u) is limited to degrees up to {_MAX_DEGREE}; lower alpha")
    return np.unique(np.rint(np.linspace(0, experiment.max_steps, samples + 1)).astype(np.int64))


def trajectories(
    experiment: Experiment,
    runs: int = 1,
    samples: int = 200,
    distributions_at: Sequence[float] = (),
    hardware: Hardware | None = None,
    progress: Progress | None = None,
) -> Trajectories:
    """Follow runs for the experiment's `max_sweeps`, in `samples` equal intervals.

    The formulas are not filtered: short times make sense past the satisfiability threshold too.
    """
    checkpoints, N = check_sampling(experiment, runs, samples, distributions_at), experiment.ensemble.N
    times = [float(t) for t in distributions_at]
    job = _Recording(experiment, checkpoints, tuple(round(t * N) for t in times))
    (blocks,) = gather([job], [runs], hardware, progress)
    energies, solved, counts, steps = zip(*(block.result for block in blocks), strict=True)
    shares = np.sum(counts, axis=0) / (runs * N)
    size = 1 + max((index.max() for index in np.nonzero(shares)[1:] if len(index)), default=0)
    return Trajectories(
        checkpoints / N,
        np.concatenate(energies) / N,
        np.concatenate(solved),
        dict(zip(times, shares[:, :size, :size], strict=True)),
        sum(steps),
        sum(block.seconds for block in blocks),
    )
