"""A batch of lanes on one JAX device: the arrays, and the calls that change them."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Int

from ensemble.engines.interface import Walkers, Walks
from ensemble.engines.layouts import Bank, padded
from ensemble.engines.lockstep import batch, sparse
from ensemble.engines.lockstep.choice import Memory
from ensemble.engines.lockstep.step import NO_ENERGY, Walker
from ensemble.randomness import joined, split_counter
from ensemble.rules.tables import tabulate

Lanes = Int[np.ndarray, " some"]
_SEGMENT = 32
_SMALL_GROUP = 8


class DeviceLanes:
    def __init__(self, walks: Walks, width: int, device: Any) -> None:
        self.walks, self.device, self.shape, self.width = walks, device, walks.shape, width
        self.style, rule = tabulate(walks.rule, walks.shape.degree)
        self.rule = jax.device_put(rule, device)
        self.segment = 1 if self.style.everywhere else _SEGMENT  # steps of one call
        self.group = width if width <= _SMALL_GROUP else -(-width // 4)  # lanes that one call loads
        self.degree = 0  # the largest so far: it decides how many windows the sparse layout reads
        self.slots = np.arange(width, dtype=np.int32)
        if isinstance(walks.source, Bank):
            self.tables = self._shared_tables(walks.source)
            self._note_degree()
        else:
            self.tables = self._run(batch.empty_tables, (width,))
        self.walkers = self._run(batch.empty_walkers, (self.style, width), self.tables)

    def _run(self, function: Any, static: tuple[Any, ...], *arguments: Any, donate: int | None = None) -> Any:
        return batch.run(function, (self.shape, *static), self.device, *arguments, donate=donate)

    def _shared_tables(self, bank: Bank) -> Any:
        key = (self.device, self.shape)
        if key not in bank.tables:
            rows = np.arange(padded(len(bank.sizes), 1)) % len(bank.sizes)
            bank.tables[key] = self._run(
                batch.build, (), *(array[rows] for array in (bank.sizes, bank.codes, bank.starts))
            )
        return bank.tables[key]

    def _note_degree(self) -> None:
        if not self.shape.packed:
            self.degree = max(self.degree, int(batch.run(batch.largest_degree, (), self.device, self.tables)))

    def _draw(self, slots: Lanes, keys: Any) -> None:
        source: Any = self.walks.source
        sizes = np.array(source.sizes, np.int32)
        if source.structure:
            codes = np.pad(
                source.draw_structured(keys)[0], ((0, 0), (0, self.shape.literals - source.M * source.K))
            )
            self.tables = self._run(batch.upload, (), self.tables, slots, sizes, codes, donate=0)
        else:
            self.tables = self._run(batch.redraw, (), self.tables, slots, sizes, keys, donate=0)

    def load(self, lanes: Lanes, walkers: Walkers, rows: Lanes) -> None:
        """Put these walkers into these lanes, in groups of one size whose padding is out of range."""
        size = min(self.group, self.width)
        for first in range(0, len(lanes), size):
            padding = (0, max(0, first + size - len(lanes)))
            some, row = (
                lanes[first : first + size].astype(np.int32),
                np.pad(rows[first : first + size], padding, "edge"),
            )
            keys, given = self.walks.keys[row], walkers[row]
            if self.walks.slots is None:
                self._draw(np.pad(self.slots[some], padding, constant_values=2**30), keys)
                slots = np.pad(self.slots[some], padding)
            else:
                slots = self.walks.slots[row].astype(np.int32)
            best = np.where(given.tries > 0, given.best_energy, NO_ENERGY).astype(np.int32)
            counters = split_counter(given.steps), split_counter(given.best_step)
            loaded = Walker._make(
                (
                    slots,
                    keys,
                    counters[0],
                    best,
                    best,
                    counters[1],
                    given.assignments,
                    Memory._make((given.stamps, given.memory)),
                )
            )
            targets = np.pad(some, padding, constant_values=self.width)
            self.walkers = self._run(
                batch.load, (), self.walkers, self.tables, targets, loaded, given.tries == 0, donate=0
            )
        if len(lanes) and self.walks.slots is None:
            self._note_degree()

    def step(self, segments: int, allowance: batch.Allowance) -> tuple[Int[np.ndarray, " lanes"], ...]:
        """Queues the calls without waiting. Gives each lane's steps, restarts, energy and lowest energy."""
        shape = self.shape._replace(degree=min(padded(self.degree, sparse.WINDOW), 3 * sparse.WINDOW))
        static = (
            shape,
            self.style,
            self.segment,
            self.device.platform != "cpu",
            self.walks.restart_steps is not None,
        )
        moving, target = jax.device_put(((self.walkers, allowance), np.int32(self.walks.target)), self.device)
        advance = batch.program(
            batch.advance, static, self.device, moving, self.rule, self.tables, target, donate=0
        )
        for _ in range(segments):
            moving = advance(moving, self.rule, self.tables, target)
        self.walkers, left = moving
        found = jax.device_get((left.steps, left.restarts, self.walkers.energy, self.walkers.best_energy))
        return allowance.steps - found[0], *found[1:]

    @property
    def n_variables(self) -> int:
        source = self.walks.source
        return int(source.sizes[:, 0].max()) if isinstance(source, Bank) else source.N

    def assignments(self) -> Bool[np.ndarray, "lanes variables"]:
        return np.asarray(self._run(batch.assignments, (), self.walkers))

    def read(self, lanes: Lanes, walkers: Walkers, rows: Lanes, whole: Any) -> None:
        """Write back when each was at its best and, where `whole`, its assignment and memory."""
        walkers.best_step[rows] = joined(np.asarray(self.walkers.best_step)[lanes])
        if whole.any():
            values = self.assignments()
            for column, array in zip(
                (walkers.assignments, walkers.stamps, walkers.memory),
                (values, *self.walkers.memory),
                strict=True,
            ):
                column[rows[whole]] = np.asarray(array)[lanes[whole]]

    def narrow(self, kept: Lanes) -> None:
        self.walkers = batch.run(batch.narrow, (), self.device, self.walkers, kept.astype(np.int32))
        self.slots, self.width = self.slots[kept], len(kept)
