"""The scheduling, with a simulated device beside the real cores: python benchmarks/simulated_gpu.py

The device sleeps a set time a step, however wide the batch, and knows each run's end from an earlier
run on the CPU. Loading lanes and compiling cost it nothing. The walkers that it hands over are
replayed on a real core, and that time counts against it.
"""

import contextlib
import dataclasses
import statistics
import time
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np
from common import report, seconds_of

from ensemble import Ensemble, Experiment, Hardware, Runs, solve_times
from ensemble.engines.interface import Walkers, Walks
from ensemble.engines.workers import MEMORY_SHARE
from ensemble.limits import MAX_STEPS
from ensemble.randomness import joined

_HIGH_ENERGY = 2**20


@dataclasses.dataclass(eq=False)
class SimulatedGPU:
    experiment: Experiment
    known: Runs
    step_seconds: float = 1e-5
    lanes: int = 2**17
    fitting: int = 2**30  # a wider batch runs out of memory
    platform = "gpu"
    device_kind = "simulated"

    def __post_init__(self) -> None:
        keys = joined(
            self.experiment.ensemble.keys(self.experiment.seed, self.known.run, self.known.rejected)
        )
        order = np.argsort(keys)
        self.keys, self.ends = keys[order], np.where(self.known.solved, self.known.steps, MAX_STEPS)[order]
        self.chunks: list[tuple[int, int, int]] = []  # live steps, steps of all lanes, runs solved
        self.handed_over, self.replay_seconds = 0, 0.0

    def memory_stats(self) -> dict[str, float]:
        shape = self.experiment.shape
        return {
            "bytes_limit": self.lanes * (shape.bytes_per_walker() + shape.bytes_per_formula()) / MEMORY_SHARE
        }

    @contextlib.contextmanager
    def plugged_in(self) -> Iterator[None]:
        with (
            mock.patch("ensemble.engines.machine.local_gpus", return_value=[self]),
            mock.patch("ensemble.engines.lockstep.device.DeviceLanes", _Lanes),
        ):
            yield

    def live_share(self) -> float:
        """Until it has solved half of its runs; the rest, with those in flight, are the tail."""
        live, every, solved = np.transpose(self.chunks)
        early = np.cumsum(solved) - solved < solved.sum() / 2
        return float(live[early].sum() / every[early].sum())


class _Lanes:
    segment = 32

    def __init__(self, walks: Walks, width: int, device: SimulatedGPU) -> None:
        if width > device.fitting:
            raise RuntimeError("RESOURCE_EXHAUSTED: out of memory")
        self.walks, self.device, self.left = walks, device, np.zeros(width, np.int64)

    def load(self, lanes: Any, walkers: Walkers, rows: Any) -> None:
        keys, device = joined(self.walks.keys[rows]), self.device
        place = np.searchsorted(device.keys, keys).clip(0, len(device.keys) - 1)
        self.left[lanes] = (
            np.where(device.keys[place] == keys, device.ends[place], MAX_STEPS) - walkers.steps[rows]
        )

    def step(self, segments: int, allowance: Any) -> tuple[Any, ...]:
        turns = segments * self.segment
        time.sleep(turns * self.device.step_seconds)
        taken = np.minimum(np.minimum(self.left, allowance.steps), turns)
        self.left -= taken
        self.device.chunks.append((taken.sum(), turns * len(taken), ((self.left == 0) & (taken > 0)).sum()))
        energy = _HIGH_ENERGY * (self.left > 0)
        return taken, 0 * taken, energy, energy

    def read(self, lanes: Any, walkers: Walkers, rows: Any, whole: Any) -> None:
        walkers.best_step[rows], rows = walkers.steps[rows], rows[whole]
        if len(rows):
            replay = dataclasses.replace(
                self.walks, keys=self.walks.keys[rows], max_steps=walkers.steps[rows]
            )
            started = time.thread_time()
            walkers.assignments[rows] = Hardware("cpu").workers()[0].walk(replay).assignments
            self.device.handed_over += len(rows)
            self.device.replay_seconds += time.thread_time() - started

    def narrow(self, kept: Any) -> None:
        self.left = self.left[kept]


def measure(name: str, experiment: Experiment, runs: int) -> SimulatedGPU:
    known, ratios = solve_times(experiment, runs), []
    for _ in range(3):
        alone, device = seconds_of(lambda: solve_times(experiment, runs)), SimulatedGPU(experiment, known)
        with device.plugged_in():
            ratios.append(seconds_of(lambda: solve_times(experiment, runs)) / alone)
    detail = (
        f"worst {max(ratios):.2f}; last: {alone:.2g} s alone, and {device.replay_seconds:.2g} s of replays"
    )
    report(f"{name}: time over the cores'", statistics.median(ratios), "x", most=1.1, detail=detail)
    return device


if __name__ == "__main__":
    measure("SAT, N = 100, alpha = 3.5, 10,000 runs", Experiment(Ensemble(100, 3.5, "sat")), 10_000)
    measure("XOR, N = 400, alpha = 0.5, 100 runs", Experiment(Ensemble(400, 0.5)), 100)
    wide = measure("XOR, N = 70, alpha = 0.5, 2 million runs", Experiment(Ensemble(70, 0.5)), 2_000_000)
    report("    live lanes", 100 * wide.live_share(), "%", least=80)
