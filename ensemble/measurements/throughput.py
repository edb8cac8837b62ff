"""The steady speed of the engines, on standard workloads."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ensemble.engines.hardware import Hardware, Worker
from ensemble.engines.interface import Outcome, Walks, compile_clock
from ensemble.formulas.formula import Ensemble
from ensemble.limits import require_positive
from ensemble.measurements.solution_times import Experiment
from ensemble.rules.focused import SKC, Greedy, ProbSAT

WORKLOADS = {
    "xorsat, N = 70, alpha = 0.7, walk": Experiment(Ensemble(70, 0.7), max_sweeps=1e4),
    "sat, N = 100, alpha = 3.5, walk": Experiment(Ensemble(100, 3.5, "sat"), max_sweeps=1e4),
    "sat, N = 100, alpha = 3.5, greedy": Experiment(Ensemble(100, 3.5, "sat"), Greedy(0.5), max_sweeps=1e4),
    "sat, N = 100, alpha = 4.2, skc": Experiment(Ensemble(100, 4.2, "sat"), SKC(0.5), max_sweeps=1e3),
    "xorsat, N = 1000, alpha = 0.42, walk": Experiment(Ensemble(1000, 0.42), max_sweeps=1e3),
    "sat, N = 50 000, alpha = 3.5, walk": Experiment(Ensemble(50_000, 3.5, "sat"), max_sweeps=100),
    "sat, N = 50 000, alpha = 4.2, probsat": Experiment(
        Ensemble(50_000, 4.2, "sat"), ProbSAT(), max_sweeps=100
    ),
}


def sustained(walks: Walks, worker: Worker, seconds: float) -> float:
    """Live steps per second over the first `seconds` of these walks, without compilation."""
    outcome, started = Outcome.empty(walks), time.perf_counter() - compile_clock.seconds
    for _ in worker.advance(walks, outcome):
        if time.perf_counter() - compile_clock.seconds - started > seconds and outcome.steps.any():
            break
    return float(outcome.steps.sum() / (time.perf_counter() - compile_clock.seconds - started))


def steps_per_second(experiment: Experiment, seconds: float, hardware: Hardware) -> float:
    """Of all the hardware's workers together, each refilling its lanes from a long queue."""
    require_positive("seconds", seconds)
    workers = hardware.workers()
    runs = np.arange(max(2**16, 16 * workers[0].width(experiment.shape)))
    walks = experiment.walks(runs, 0 * runs, experiment.max_steps)
    with ThreadPoolExecutor(len(workers)) as threads:
        list(threads.map(lambda worker: sustained(walks, worker, seconds / 10), workers))  # compiles
        return sum(threads.map(lambda worker: sustained(walks, worker, seconds), workers))
