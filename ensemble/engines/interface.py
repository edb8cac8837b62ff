"""What an engine is asked to do and what it reports: the interface that both engines share."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool, Int

from ensemble.engines.layouts import Bank, Shape
from ensemble.formulas.formula import Ensemble
from ensemble.randomness import Keys
from ensemble.rules.focused import Rule

# Raised whenever a seed would give other rows, so that stored work is never continued differently.
DYNAMICS_VERSION = 1


@dataclass(frozen=True, eq=False)
class Walks:
    """One walk for each key: on a formula drawn from that key, or on the bank's formula `slots[i]`."""

    source: Ensemble | Bank
    shape: Shape
    rule: Rule
    keys: Keys
    max_steps: int | Int[np.ndarray, " runs"]
    restart_steps: int | Int[np.ndarray, " runs"] | None = None
    slots: Int[np.ndarray, " runs"] | None = None
    # Increasing step counts at which the number of violated clauses is recorded.
    checkpoints: Int[np.ndarray, " checkpoints"] = field(default_factory=lambda: np.zeros(0, np.int64))
    keep_assignments: bool = False

    def limits(self) -> Int[np.ndarray, "2 runs"]:
        """Each walk's cutoff and restart interval; without restarts the interval is past the cutoff."""
        both = np.empty((2, len(self.keys)), np.int64)
        both[0], both[1] = (
            self.max_steps,
            self.max_steps + 1 if self.restart_steps is None else self.restart_steps,
        )
        return both


@dataclass(frozen=True, eq=False)
class Outcome:
    """Filled in as the engine goes; `steps` is current for unfinished walks too."""

    steps: Int[np.ndarray, " runs"]
    tries: Int[np.ndarray, " runs"]
    solved: Bool[np.ndarray, " runs"]
    energies: Int[np.ndarray, "runs checkpoints"]
    assignments: Bool[np.ndarray, "runs variables"]  # where each walk ended, padded; empty unless kept

    @classmethod
    def empty(cls, walks: Walks) -> "Outcome":
        runs = len(walks.keys)
        return cls(
            np.zeros(runs, np.int64),
            np.zeros(runs, np.int64),
            np.zeros(runs, bool),
            np.zeros((runs, len(walks.checkpoints)), np.int32),
            np.zeros((runs, walks.shape.variables if walks.keep_assignments else 0), bool),
        )


class _CompileClock(threading.local):
    """Seconds that this thread has spent compiling, or waiting for another thread to."""

    seconds = 0.0


compile_clock = _CompileClock()
_compile_lock = threading.RLock()


@contextmanager
def compiling() -> Iterator[None]:
    before, started = compile_clock.seconds, time.perf_counter()
    with _compile_lock:
        yield
    compile_clock.seconds = before + time.perf_counter() - started
