"""What an engine is asked to do, and the portable walkers that it does it to."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from jaxtyping import Bool, Int, UInt32

from ensemble.engines.layouts import Bank, Shape
from ensemble.formulas.ensembles import Ensemble
from ensemble.limits import MAX_STEPS
from ensemble.randomness import Keys
from ensemble.rules.focused import Rule
from ensemble.rules.memory import MemoryRule

# Raised whenever a seed would give other rows, so that stored work is never continued differently.
DYNAMICS_VERSION = 1
AGE_MASK = 2**31 - 1  # ages wrap here, so that they fit a GPU's integers
# What is known of a walker's formula.
UNCHECKED, CHECKED, UNDECIDED = 0, 1, 2
_STATE_BYTES = 2**27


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
    record_lowest: bool = False  # at checkpoints, the lowest energy so far and not the present one
    keep_assignments: bool = False  # of solved walkers too
    target: int = 0  # a walk is solved at this energy or below
    # Padded assignments. The Hamming distances to them are recorded too, after the energies.
    references: Bool[np.ndarray, "runs variables"] | None = None

    def limits(self) -> Int[np.ndarray, "2 runs"]:
        """Each walk's cutoff and restart interval; without restarts the interval is past any cutoff."""
        both = np.empty((2, len(self.keys)), np.int64)
        both[0], both[1] = self.max_steps, MAX_STEPS + 1 if self.restart_steps is None else self.restart_steps
        return both

    def new_walkers(self) -> "Walkers":
        recorded = len(self.checkpoints) * (1 if self.references is None else 2)
        return Walkers.new(np.arange(len(self.keys)), self.shape, self.rule, recorded)


@dataclass(frozen=True, eq=False)
class Walkers:
    """Walkers outside any engine, a row each. One with no tries has not begun.

    Randomness is counter-based, so from a row any engine rebuilds the rest and takes the very same
    next step. Rows move between devices, into files, and are cloned in rare-event sampling.
    """

    run: Int[np.ndarray, " runs"]
    draws: Int[np.ndarray, " runs"]  # formulas rejected before this one
    verdict: Int[np.ndarray, " runs"]
    steps: Int[np.ndarray, " runs"]
    tries: Int[np.ndarray, " runs"]
    solved: Bool[np.ndarray, " runs"]
    best_energy: Int[np.ndarray, " runs"]
    best_step: Int[np.ndarray, " runs"]  # where it was first reached
    energies: Int[np.ndarray, "runs checkpoints"]
    assignments: Bool[np.ndarray, "runs variables"]  # padded
    stamps: UInt32[np.ndarray, "runs _"]  # the step of each variable's last flip, for a rule with memory
    memory: Int[np.ndarray, "runs _"]

    @classmethod
    def new(cls, runs: Int[np.ndarray, " runs"], shape: Shape, rule: Rule, checkpoints: int = 0) -> "Walkers":
        def zeros(dtype: Any, *more: int) -> Any:
            return np.zeros((len(runs), *more), dtype)

        stamps, memory = (shape.variables, rule.memory) if isinstance(rule, MemoryRule) else (0, 0)
        return cls(
            runs.astype(np.int64),
            *map(zeros, (np.int32, np.int8, np.int64, np.int64, bool, np.int32, np.int64)),
            *map(
                zeros, (np.int32, bool, np.uint32, np.int32), (checkpoints, shape.variables, stamps, memory)
            ),
        )

    @classmethod
    def join(cls, parts: Sequence["Walkers"]) -> "Walkers":
        parts = [part for part in parts if len(part)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        return cls(*map(np.concatenate, zip(*(part.columns().values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.run)

    def __getitem__(self, rows: Any) -> "Walkers":
        return Walkers(*(column[rows] for column in self.columns().values()))

    def columns(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def copy(self) -> "Walkers":
        return self[np.arange(len(self))]

    def unfinished(self, max_steps: int | Int[np.ndarray, " runs"]) -> Bool[np.ndarray, " runs"]:
        return (self.tries == 0) | (~self.solved & (self.steps < max_steps))


def most_walkers(shape: Shape, rule: Rule) -> int:
    """How many portable walkers a block may hold."""
    return max(1, _STATE_BYTES // (shape.variables * (5 if isinstance(rule, MemoryRule) else 1)))


class Session(Protocol):
    """An engine at work on the unfinished ones of some walkers. It keeps their `steps` current."""

    @property
    def left(self) -> int:
        """Walks that have not ended."""

    def advance(self) -> None:
        """Work for a few hundredths of a second."""

    def suspend(self) -> None:
        """Write the walkers in flight back to their rows. The session can go on after it."""
