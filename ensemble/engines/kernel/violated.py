"""The violated clauses of a sparse layout: a bitmap, and a tree that finds the r-th of them.

A node is one cache line. It holds, for each child, the violated clauses under the earlier ones. The two
lowest levels have 32 children and 16-bit counts; any above them have 16 children and 32-bit counts.
"""

from typing import Any

from llvmlite import ir

from ensemble.compiling import inlined
from ensemble.engines.kernel.emitting import I16, I32, I64, Code, emitted
from ensemble.engines.kernel.intrinsics import i32, i64, nth_set_bit, popcount, prefetch, touch, u16
from ensemble.engines.kernel.memory import LOW_LEVELS, Lane

_LOW, _HIGH = ir.VectorType(I16, 32), ir.VectorType(I32, 16)


def _child_of(kind: ir.VectorType) -> Any:
    return emitted(lambda node, rank: node.load(kind).count_at_most(rank) - 1)


def _add_after(kind: ir.VectorType) -> Any:
    def add(node: Code, child: Code, change: Code) -> None:
        later = (node.like(I64(-2)) << child).as_truths(kind.count)
        node.store(0, node.load(kind) + later.choose(change.resized(kind.element).splat(kind.count), 0))

    return emitted(add)


_low_child, _high_child = map(_child_of, (_LOW, _HIGH))
_add_low, _add_high = map(_add_after, (_LOW, _HIGH))


@inlined
def _find_node(lane: Lane, rank: int) -> tuple[int, int]:
    """The lowest node above the violated clause of this rank, and the rank within it."""
    entry = 0
    for level in range(lane.levels - 1, LOW_LEVELS - 1, -1):
        node = lane.nodes[level] + 64 * entry
        child = _high_child((node, rank))
        rank, entry = rank - i32(node)[child], 16 * entry + child
    node = lane.nodes[1] + 64 * entry
    child = _low_child((node, rank))
    return 32 * entry + child, rank - u16(node)[child]


@inlined
def fetch_node(lane: Lane, rank: int) -> None:
    prefetch(lane.nodes[0] + 64 * _find_node(lane, rank)[0])


@inlined
def find_word(lane: Lane, rank: int) -> int:
    """The bitmap's word with the violated clause of this rank, times 64, plus the rank within it."""
    entry, rank = _find_node(lane, rank)
    node = lane.nodes[0] + 64 * entry
    child = _low_child((node, rank))
    prefetch(lane.bits + 8 * (32 * entry + child))
    return 64 * (32 * entry + child) + rank - u16(node)[child]


@inlined
def clause_in_word(lane: Lane, found: int) -> int:
    return (found & -64) + nth_set_bit(i64(lane.bits)[found >> 6], found & 63)


@inlined
def fetch_for_toggle(lane: Lane, clause: int) -> None:
    touch(lane.bits + (clause >> 3))
    touch(lane.nodes[0] + (clause >> 5))


@inlined
def change_on_toggle(lane: Lane, clause: int) -> int:
    return 1 - 2 * (i64(lane.bits)[clause >> 6] >> (clause & 63) & 1)


@inlined
def toggle(lane: Lane, clause: int, change: int) -> None:
    """Move a clause into (1) or out of (-1) the violated ones."""
    bits, entry = i64(lane.bits), clause >> 6
    bits[entry] ^= 1 << (clause & 63)
    for level in range(LOW_LEVELS):
        _add_low((lane.nodes[level] + 64 * (entry >> 5), entry & 31, change))
        entry >>= 5
    for level in range(LOW_LEVELS, lane.levels):
        _add_high((lane.nodes[level] + 64 * (entry >> 4), entry & 15, change))
        entry >>= 4
    lane.energy += change


@inlined
def grow_tree(lane: Lane) -> None:
    """Set the tree and the energy from the bitmap."""
    words, span = (lane.clauses + 63) // 64, 1  # of a child, in words
    for level in range(lane.levels):
        children, word = 32 if level < LOW_LEVELS else 16, 0
        for node in range(lane.nodes[level], lane.nodes[level + 1], 64):
            lane.energy = 0
            for child in range(children):
                if level < LOW_LEVELS:
                    u16(node)[child] = lane.energy
                else:
                    i32(node)[child] = lane.energy
                for index in range(word, min(word + span, words)):
                    lane.energy += popcount(i64(lane.bits)[index])
                word += span
        span *= children
