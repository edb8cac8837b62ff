"""The violated clauses: a bitmap, and a tree that finds the r-th of them.

A node holds, for each child, the violated clauses under the earlier ones. It is at most one cache line: the
two lowest levels have up to 32 children and 16-bit counts, and any above them up to 16 and 32-bit counts.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ensemble.engines.kernel.records import Job, Walker
from ensemble.native.arrays import Array
from ensemble.native.bits import nth_set_bit
from ensemble.native.flow import Variable, loop
from ensemble.native.values import Number, Value, constant, minimum, where

_NARROWEST = 3
_LINE = 64  # bytes


class _Level(NamedTuple):
    dtype: type
    shift: int  # A node has 2^shift children.
    below: int  # Each of those has 2^below words of the bitmap.

    @property
    def children(self) -> int:
        return 1 << self.shift

    def bytes_for(self, clauses: Any) -> Any:
        """Return its size in whole lines, for a number that the host or the kernel knows."""
        nodes = (clauses >> (6 + self.below + self.shift)) + 1
        return (nodes * (self.children * np.dtype(self.dtype).itemsize) + _LINE - 1) & -_LINE


def shifts_for(clauses: int) -> tuple[int, ...]:
    """Return the shifts of the levels, from the lowest: as few as possible, and then as narrow."""
    needed = max(_NARROWEST, ((clauses - 1) >> 6).bit_length())
    if needed <= 5:
        return (needed,)
    if needed <= 10:
        return (needed + 1) // 2, needed // 2
    upper = [max(2, min(4, needed - below)) for below in range(10, needed, 4)]
    return 5, 5, *upper


def _levels(shifts: Sequence[int]) -> list[_Level]:
    return [
        _Level(np.uint16 if number < 2 else np.uint32, shift, sum(shifts[:number]))
        for number, shift in enumerate(shifts)
    ]


def tree_bytes(clauses: int) -> int:
    """Return the size of the tree for so many clauses."""
    return sum(level.bytes_for(clauses) for level in _levels(shifts_for(clauses)))


class Tree:
    """Without levels it is the bitmap alone, for rules that never ask for a rank."""

    def __init__(self, job: Job, shifts: Sequence[int]) -> None:
        self._job = job
        self._levels = _levels(shifts)

    def _downwards(self, walker: Walker) -> list[tuple[_Level, Array]]:
        """Return each level and its nodes, from the root."""
        found = []
        start: Number = 0
        for level in reversed(self._levels):
            found.append((level, walker.tree[start:].viewed(level.dtype)))
            is_root = level is self._levels[-1]
            start += _LINE if is_root else level.bytes_for(self._job.padded_clauses)
        return found

    @staticmethod
    def _descend(levels: list[tuple[_Level, Array]], rank: Value) -> tuple[Value, Value]:
        """Return the child of the last of these levels that has the rank, and the rank within it."""
        entry = constant(0)
        for level, nodes in levels:
            first = entry << level.shift
            entry = first + nodes.vector(first, level.children).count_at_most(rank) - 1
            rank -= nodes[entry]
        return entry, rank

    def find_word(self, walker: Walker, rank: Value) -> Value:
        """Return the bitmap's word with the violated clause of this rank, times 64, plus the rank in it."""
        word, rank = self._descend(self._downwards(walker), rank)
        return 64 * word + rank

    def clause_in_word(self, walker: Walker, found: Value) -> Value:
        """Return the clause for what `find_word` found."""
        return (found & -64) + nth_set_bit(walker.bits[found >> 6], found & 63)

    def expect_rank(self, walker: Walker, rank: Value) -> None:
        """Fetch the lowest node in which a search for this rank would end."""
        *upper, (lowest, nodes) = self._downwards(walker)
        entry, _ = self._descend(upper, rank)
        nodes.prefetch(entry << lowest.shift)

    def expect_toggle(self, walker: Walker, clause: Value) -> None:
        """Fetch the word and the lowest node that `toggle` will change."""
        walker.bits.prefetch(clause >> 6)
        if self._levels:
            _, nodes = self._downwards(walker)[-1]
            nodes.prefetch(clause >> 6)

    def is_violated(self, walker: Walker, clause: Value) -> Value:
        """Return the clause's bit."""
        return walker.bits[clause >> 6] >> (clause & 63) & 1

    def toggle(self, walker: Walker, clause: Value, violated: Number) -> None:
        """Move a clause into (1) or out of (0) the violated ones."""
        walker.bits[clause >> 6] ^= 1 << (clause & 63)
        walker.energy += 2 * violated - 1
        for level, nodes in self._downwards(walker):
            size = level.children
            entry = clause >> (6 + level.below)
            # A window on this table is 0 up to the child, and the change after it.
            steps = Array.of_constants(
                f"steps {size} {nodes.dtype}", np.repeat([0, -1, 0, 1], size).astype(nodes.dtype)
            )
            change = steps.vector(2 * size * violated + (~entry & (size - 1)), size)
            nodes[entry & -size] = nodes.vector(entry & -size, size) + change

    def grow(self, walker: Walker) -> None:
        """Set the tree from the bitmap."""
        words = (walker.clauses + 63) >> 6
        for level, nodes in self._downwards(walker):
            last_entry = (words - 1).signed_shift(level.below)
            before = Variable(0)
            for entry in loop((last_entry + level.children) & -level.children):
                before.set(where(entry % level.children == 0, 0, before))
                nodes[entry] = before
                for word in loop(entry << level.below, minimum((entry + 1) << level.below, words)):
                    before.add(walker.bits[word].popcount())
