"""Keeps a folder up to date with a running campaign, and says what an interrupted one still lacks."""

import time
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ensemble.engines.interface import CHECKED, UNCHECKED, UNDECIDED, Walkers
from ensemble.engines.layouts import Shape
from ensemble.measurements.rows import Ended
from ensemble.rules.focused import Rule
from ensemble.storage.folders import ResultFolder
from ensemble.storage.shards import Shelf, Stored, read_shards, unpacked, write_in_flight, write_shard

_SAVING_SECONDS = 5  # at least, between two writes of the walkers in flight


def newest(parts: Sequence[Walkers]) -> Walkers:
    """Each run's walker that has come furthest."""
    walkers = Walkers.join(parts)
    order = np.lexsort((walkers.steps, walkers.verdict != UNCHECKED, walkers.draws, walkers.run))
    return walkers[order[np.diff(walkers.run[order], append=-1) != 0]]


def _unfinished(stored: Stored, max_steps: int, shape: Shape, rule: Rule, checkpoints: int) -> Walkers:
    """Those in flight, and those censored below this cutoff. Without a stored walker a run begins anew."""
    rows = stored.runs
    short = ~rows.solved & (rows.steps < max_steps)
    anew = Walkers.new(rows.run[short], shape, rule, checkpoints)
    anew.draws[:], anew.verdict[:] = rows.rejected[short], np.where(rows.undecided[short], UNDECIDED, CHECKED)
    walkers = newest([anew, *(unpacked(columns, anew) for columns in stored.walkers)])
    return walkers[~np.isin(walkers.run, rows.run[~short])] if len(walkers) else walkers


class Ledger:
    """A context manager: on leaving, for whatever reason, it writes the walkers in flight."""

    def __init__(self, folder: ResultFolder, shelves: Sequence[Shelf]) -> None:
        self._folder, self._shelves = folder, shelves
        self._in_flight: dict[int, Walkers] = {}
        self._changed: set[int] = set()
        self._seconds: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(2))  # not yet in any shard
        self._due = time.monotonic() + _SAVING_SECONDS

    def __enter__(self) -> "Ledger":
        return self

    def __exit__(self, *_: object) -> None:
        self._save()

    def backlog(
        self, point: int, runs: int, max_steps: int, shape: Shape, rule: Rule, checkpoints: int = 0
    ) -> tuple[list[range], Walkers]:
        """Of runs 0 ... runs - 1, the stretches that have not begun and the walkers that have not ended."""
        stored = read_shards(self._shelves[point], 1, with_walkers=True)
        for path in stored.leftovers:
            path.unlink()
        walkers = _unfinished(stored, max_steps, shape, rule, checkpoints)
        self._in_flight[point] = walkers[~np.isin(walkers.run, stored.runs.run) | (walkers.tries > 0)]
        known = np.zeros(runs + 2, bool)
        for numbers in (stored.runs.run, walkers.run, np.array([-1, runs])):
            known[numbers[numbers <= runs] + 1] = True
        edges = np.flatnonzero(known[1:] != known[:-1]).reshape(-1, 2)
        return [range(*edge) for edge in edges.tolist()], walkers[walkers.run < runs]

    def enter(
        self, point: int, ended: Ended | None, left: Walkers, seconds: float, filter_share: float = 0.0
    ) -> None:
        self._seconds[point] += seconds, seconds * filter_share
        old, begun = self._in_flight[point], left[(left.tries > 0) | (left.draws > 0)]
        gone = begun.run
        if ended and len(ended.rows):
            write_shard(self._folder, self._shelves[point], ended, tuple(self._seconds.pop(point)))
            gone = np.concatenate([gone, ended.rows.run])
        if len(old) or len(begun):
            self._in_flight[point] = Walkers.join([old[~np.isin(old.run, gone)], begun.copy()])
            self._changed.add(point)
        if time.monotonic() > self._due:
            self._save()

    def _save(self) -> None:
        started = time.monotonic()
        for point in sorted(self._changed):
            write_in_flight(self._folder, self._shelves[point], self._in_flight[point])
            self._changed.remove(point)
        self._due = time.monotonic() + max(_SAVING_SECONDS, 30 * (time.monotonic() - started))
