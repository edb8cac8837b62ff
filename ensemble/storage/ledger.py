"""The account of one point: which of its runs are missing, and which walkers are in flight."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from ensemble.engines.interface import CHECKED, UNCHECKED, UNDECIDED, Walkers
from ensemble.measurements.rows import Ended
from ensemble.statistics.runs import steps_in
from ensemble.storage.shards import Seconds, Shards, StoredRows, WalkerForm, read_in_turn, unpacked
from ensemble.storage.writing import PARTIAL


class Missing(NamedTuple):
    """The stretches of runs that have not begun, and the walkers of those that have not ended."""

    fresh: list[range]
    resumed: Walkers

    @property
    def size(self) -> int:
        """The number of runs in all."""
        return sum(map(len, self.fresh)) + len(self.resumed)


def newest(parts: list[Walkers]) -> Walkers:
    """Return each run's walker that has come furthest."""
    walkers = Walkers.join(parts)
    order = np.lexsort((walkers.steps, walkers.verdict != UNCHECKED, walkers.draws, walkers.run))
    is_last_of_its_run = np.diff(walkers.run[order], append=-1) != 0
    return walkers[order[is_last_of_its_run]]


def _unfinished(stored: StoredRows, max_steps: int | Int[np.ndarray, " runs"], form: WalkerForm) -> Walkers:
    """Return those in flight and those censored below this cutoff. Without its walker a run begins anew."""
    rows = stored.runs
    short = ~rows.solved & (rows.steps < max_steps)
    anew = Walkers.new(rows.run[short], form.shape, form.rule, form.checkpoints)
    anew.draws[:] = rows.rejected[short]
    anew.verdict[:] = np.where(rows.undecided[short], UNDECIDED, CHECKED)
    walkers = newest([anew, *(unpacked(columns, form) for columns in stored.walkers)])
    if not len(walkers):
        return walkers
    return walkers[~np.isin(walkers.run, rows.run[~short])]


def _gaps(window: range, known: Int[np.ndarray, " runs"]) -> list[range]:
    """Return the stretches of the window without any known run. No such run lies before the window."""
    lacking = np.ones(len(window), bool)
    lacking[known[known < window.stop] - window.start] = False
    edges = window.start + np.flatnonzero(np.diff(lacking, prepend=False, append=False))
    return [range(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]


class Ledger:
    """Finds what a point lacks of runs 0 ... runs - 1, and then stores the blocks that are walked."""

    def __init__(self, shards: Shards, runs: int, max_steps: int, form: WalkerForm) -> None:
        self._shards = shards
        self._form = form
        self._unstored = Seconds()  # of blocks that ended no run
        self._has_changed = False
        if shards.store.names_in(shards.folder):
            self._remove_partial_files()
            self._in_flight, self.missing = self._read(runs, max_steps)
        else:  # Reading nothing would still take as long as a few short walks.
            self._in_flight = Walkers.new(np.arange(0), form.shape, form.rule, form.checkpoints)
            self.missing = Missing([range(runs)] if runs else [], self._in_flight)

    def _read(self, runs: int, max_steps: int) -> tuple[Walkers, Missing]:
        """Return the stored walkers that are in flight, and what is missing."""
        shards = self._shards
        gaps: list[range] = []
        unfinished: list[Walkers] = []
        in_flight: list[Walkers] = []
        first_unread_run = 0
        for stored in read_in_turn(shards, shards.files(), 1, with_walkers=True, mending=True):
            variables = stored.runs.variables  # with a user's law, whose formulas each have their own cutoff
            cutoffs = max_steps if variables is None else steps_in(shards.parameters["max_sweeps"], variables)
            walkers = _unfinished(stored, cutoffs, self._form)
            first_unread_run = stored.window.stop
            in_flight.append(walkers[~np.isin(walkers.run, stored.runs.run) | (walkers.tries > 0)])
            unfinished.append(walkers[walkers.run < runs])
            wanted = range(stored.window.start, min(first_unread_run, runs))
            gaps += _gaps(wanted, np.concatenate([stored.runs.run, walkers.run]))
        gaps.append(range(first_unread_run, runs))
        return Walkers.join(in_flight), Missing([gap for gap in gaps if gap], Walkers.join(unfinished))

    def _remove_partial_files(self) -> None:
        """A killed process may have left them."""
        store = self._shards.store
        for name in store.names_in(self._shards.folder):
            if name.endswith(PARTIAL):
                store.remove(f"{self._shards.folder}/{name}")

    def enter(self, ended: Ended, left: Walkers, seconds: float) -> None:
        """Store the runs that a block has ended, and remember the walkers that it has left."""
        self._unstored = Seconds(
            self._unstored.walking + seconds, self._unstored.filtering + seconds * ended.filter_share
        )
        if len(ended.rows):
            self._shards.write(ended, self._unstored, self._form)
            self._unstored = Seconds()
        has_begun = (left.tries > 0) | (left.draws > 0)
        if len(self._in_flight) or has_begun.any():
            begun = left[has_begun]
            outdated = np.isin(self._in_flight.run, np.concatenate([begun.run, ended.rows.run]))
            self._in_flight = Walkers.join([self._in_flight[~outdated], begun])
            self._has_changed = True

    def save_in_flight(self) -> None:
        """Store the walkers in flight, if they have moved."""
        if self._has_changed:
            self._shards.write_in_flight(self._in_flight, self._form)
            self._has_changed = False
