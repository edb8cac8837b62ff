"""Runs a batch in chunks; between them it records, refills and restarts lanes, and narrows for stragglers."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from ensemble.engines.interface import Outcome, Walks, compile_clock, compiling
from ensemble.engines.layouts import MIXED, Bank, padded
from ensemble.engines.lockstep import batch, sparse
from ensemble.formulas.formula import Ensemble
from ensemble.limits import MAX_STEPS
from ensemble.randomness import split_counter
from ensemble.rules.tables import tabulate

_CHUNK_SECONDS = 0.1
_SHORTEST_CHUNK = 64
_NARROWING = 8  # few widths mean few compilations
_NARROWEST = 8
LaneList = Int[np.ndarray, " some"]


class _Batch:
    """The lanes on the device, and on the host what each is doing."""

    def __init__(self, walks: Walks, outcome: Outcome, width: int, device: Any) -> None:
        self.walks, self.outcome, self.device = walks, outcome, device
        # The sparse layout treats every kind alike, so all share its programs.
        self.shape = walks.shape if walks.shape.packed else walks.shape._replace(kind=MIXED)
        self.style, self.rule = tabulate(walks.rule, walks.shape.degree)
        self.refill_width = width if width <= _NARROWEST else -(-width // 4)
        self.begun = min(width, len(walks.keys))
        self.walk = np.where(np.arange(width) < self.begun, np.arange(width), -1)
        self.checkpoint = np.zeros(width, np.int64)
        self.checkpoints = np.append(walks.checkpoints, MAX_STEPS + 1)
        self.max_steps, self.restart_steps = walks.limits()
        self.degree = 0  # the largest so far: it decides how many windows the sparse layout reads
        keys = walks.keys[self.walk]
        if isinstance(walks.source, Ensemble):
            self.sizes = np.array(walks.source.sizes, np.int32)
            self.slot = np.arange(width, dtype=np.int32)
            self.tables = self._run(batch.draw, (), self.sizes, keys)
        else:
            self.slot = np.asarray(walks.slots, np.int32)[self.walk]
            self.tables = self._shared_tables(walks.source)
        self._note_degree()
        steps = np.zeros_like(keys)
        self.walkers = self._run(batch.start, (walks.keep_assignments,), self.tables, self.slot, keys, steps)
        outcome.tries[: self.begun] = 1

    def _run(self, function: Any, static: tuple[Any, ...], *arguments: Any, donate: int | None = None) -> Any:
        return batch.run(function, (self.shape, *static), self.device, *arguments, donate=donate)

    def _shared_tables(self, bank: Bank) -> Any:
        with compiling():
            if self.device not in bank.tables:
                rows = np.arange(padded(len(bank.sizes), 1)) % len(bank.sizes)
                arrays = (array[rows] for array in (bank.sizes, bank.codes, bank.starts))
                bank.tables[self.device] = self._run(batch.build, (), *arrays)
        return bank.tables[self.device]

    def _note_degree(self) -> None:
        if not self.shape.packed:
            self.degree = max(self.degree, int(batch.run(batch.largest_degree, (), self.device, self.tables)))

    def advance(self, chunk: int) -> Int[np.ndarray, " lanes"]:
        """Step each lane to its next event, but at most `chunk` steps; return the energies."""
        live = self.walk >= 0
        steps = self.outcome.steps[self.walk]
        events = np.minimum(
            self.checkpoints[self.checkpoint], self.outcome.tries[self.walk] * self.restart_steps[self.walk]
        )
        allowed = np.where(live, np.minimum(np.minimum(events, self.max_steps[self.walk]) - steps, chunk), 0)
        shape = self.shape._replace(degree=min(padded(self.degree, sparse.WINDOW), 3 * sparse.WINDOW))
        arguments = (self.walkers, self.rule, self.tables, split_counter(steps), allowed.astype(np.int32))
        self.walkers, taken, energy = batch.run(
            batch.advance, (shape, self.style), self.device, *arguments, donate=0
        )
        self.outcome.steps[self.walk[live]] += np.asarray(taken)[live]
        return np.asarray(energy)

    def record(self, energy: Int[np.ndarray, " lanes"]) -> Bool[np.ndarray, " lanes"]:
        """Write down checkpoints and ends; return which lanes have just ended."""
        live, steps = self.walk >= 0, self.outcome.steps[self.walk]
        due = live & (self.checkpoints[self.checkpoint] == steps)
        self.outcome.energies[self.walk[due], self.checkpoint[due]] = energy[due]
        self.checkpoint += due
        ended = live & ((energy == 0) | (steps == self.max_steps[self.walk]))
        self.outcome.solved[self.walk[ended]] = energy[ended] == 0
        if self.walks.keep_assignments and ended.any():
            self.outcome.assignments[self.walk[ended]] = np.asarray(self.walkers.state.values)[ended] & 1
        self.walk[ended] = -1
        return ended

    def refill(self) -> None:
        """Give empty lanes their next walks, and new assignments to all that begin a try."""
        fresh = np.flatnonzero(self.walk < 0)[: len(self.walks.keys) - self.begun]
        self.walk[fresh] = self.begun + np.arange(len(fresh))
        self.checkpoint[fresh] = 0
        self.begun += len(fresh)
        if self.walks.slots is not None:
            self.slot[fresh] = self.walks.slots[self.walk[fresh]]
        elif len(fresh):
            for lanes, targets in self._groups(fresh):
                keys = self.walks.keys[self.walk[lanes]]
                self.tables = self._run(batch.redraw, (), self.tables, targets, self.sizes, keys, donate=0)
            self._note_degree()
        steps, tries = self.outcome.steps[self.walk], self.outcome.tries[self.walk]
        beginning = np.flatnonzero((self.walk >= 0) & (steps == tries * self.restart_steps[self.walk]))
        self.outcome.tries[self.walk[beginning]] += 1
        for lanes, targets in self._groups(beginning):
            arguments = (
                self.tables,
                self.slot[lanes],
                self.walks.keys[self.walk[lanes]],
                split_counter(steps[lanes]),
            )
            keep = (self.walks.keep_assignments,)
            self.walkers = self._run(batch.restart, keep, self.walkers, targets, *arguments, donate=0)

    def _groups(self, lanes: LaneList) -> Iterator[tuple[LaneList, LaneList]]:
        """Groups of one size: the lanes to read, and the lanes to write with padding out of range."""
        size = min(self.refill_width, len(self.walk))
        for first in range(0, len(lanes), size):
            group = lanes[first : first + size]
            padding = (0, size - len(group))
            yield (
                np.pad(group, padding),
                np.pad(group, padding, constant_values=len(self.walk)).astype(np.int32),
            )

    def narrow(self) -> None:
        width = len(self.walk) // _NARROWING
        if width >= _NARROWEST and 0 < (self.walk >= 0).sum() <= width:
            kept = np.argsort(self.walk < 0, kind="stable")[:width].astype(np.int32)
            self.walkers = batch.run(batch.narrow, (), self.device, self.walkers, kept)
            self.walk, self.slot, self.checkpoint = self.walk[kept], self.slot[kept], self.checkpoint[kept]


def advance(walks: Walks, outcome: Outcome, width: int, device: Any) -> Iterator[None]:
    """Do the walks, `width` at a time, and yield after every chunk."""
    while width // _NARROWING >= max(len(walks.keys), _NARROWEST if walks.shape.packed else 1):
        width //= _NARROWING
    lanes = _Batch(walks, outcome, width, device)
    chunk = 1 if lanes.style.everywhere else _SHORTEST_CHUNK
    while (lanes.walk >= 0).any():
        started = time.perf_counter() - compile_clock.seconds
        energy = lanes.advance(chunk)
        seconds = time.perf_counter() - compile_clock.seconds - started
        ended = lanes.record(energy).sum()
        lanes.refill()
        lanes.narrow()
        # Ended lanes idle until the chunk is over, and every chunk costs a trip to the host.
        if seconds > _CHUNK_SECONDS:
            chunk = max(1, chunk // 2)
        elif ended > len(lanes.walk) // 8:
            chunk = max(min(chunk, _SHORTEST_CHUNK), chunk // 2)
        elif ended <= len(lanes.walk) // 16:
            chunk = min(2 * chunk, 2**20)
        yield
