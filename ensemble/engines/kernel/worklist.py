"""The clauses that a group's flips touch in the sparse layout, in one list for all its lanes.

A loop for each lane would be short and of random length, and end in a mispredicted branch. Here
vector code prepares every address and change, one plain loop applies them, and vector code finds
the few clauses that matter. No store's address waits for a cell, so their cache misses overlap.
"""

from typing import Any

from llvmlite import ir

from ensemble.compiling import inlined
from ensemble.engines.kernel.emitting import I32, I64, Code, emitted
from ensemble.engines.kernel.intrinsics import VECTOR, i32, i64, prefetch
from ensemble.engines.kernel.memory import Form, Lane, RuleView

TAG_BITS = 4  # below an occurrence, in an entry: its lane, and whether the clause loses a true literal
CHUNK = 64
# The columns, by where they begin in units of the list's capacity. Changes and cells have a cell's size.
_ADDRESSES, ENTRIES, _CHANGES, CELLS, _END = 0, 8, 12, 20, 28


def capacity(degree: int) -> int:
    """Entries for eight lanes, and for the vectors that run past the end; no multiple of a cache's way."""
    return (8 * degree + 2 * CHUNK) // CHUNK * CHUNK | CHUNK


def room_bytes(degree: int) -> int:
    return _END * capacity(degree)


def appender(form: Form, changes_cells: bool) -> Any:
    """`append(...)` adds one list of occurrences, whole vectors at a time, and gives the new length."""
    cell, words, position_bits = (
        ir.IntType(8 * (form.cell or 1)),
        ir.VectorType(I32, VECTOR),
        form.position_bits,
    )

    @emitted
    def append_vector(
        room: Code, size: Code, at: Code, source: Code, tag: Code, cells: Code, variable: Code
    ) -> None:
        found = source.load(words)
        (room + size * ENTRIES + at * 4).store(0, found << TAG_BITS | tag.resized(I32).splat(VECTOR))
        if changes_cells:
            (room + at * 8).store(0, (found >> position_bits).resized(I64) * form.cell + cells.splat(VECTOR))
            name = found & (1 << position_bits) - 1 if position_bits else variable.splat(VECTOR)
            weight = (name.resized(cell) << form.count_bits) * int(form.names) + 1
            lost = (tag.like(I64(0)) - (tag & 1)).resized(cell).splat(VECTOR)
            (room + size * _CHANGES + at * form.cell).store(0, (weight ^ lost) - lost)

    @inlined
    def append(rule: RuleView, room: int, entries: int, lane: Lane, number: int, tag: int) -> int:
        begin, end = i32(lane.first)[number] + 0, i32(lane.first)[number + 1] + 0
        source, cells, variable, done = lane.occurrences + 4 * begin, lane.cells, lane.literal >> 1, 0
        while True:
            append_vector((room, rule.capacity, entries + done, source + 4 * done, tag, cells, variable))
            done += VECTOR
            if done >= end - begin:
                return entries + end - begin

    return append


def updater(form: Form) -> Any:
    """`update(...)` changes every listed cell, and keeps what each held."""
    cell = ir.IntType(8 * (form.cell or 1))

    @emitted
    def update_four(room: Code, size: Code, first: Code) -> None:
        addresses = [room.load(I64, first + offset) for offset in range(4)]
        changes = [(room + size * _CHANGES).load(cell, first + offset) for offset in range(4)]
        olds = [address.load(cell) for address in addresses]
        for offset, (address, old, change) in enumerate(zip(addresses, olds, changes, strict=True)):
            address.store(0, old + change)
            (room + size * CELLS).store(first + offset, old)

    @inlined
    def update(rule: RuleView, room: int, entries: int) -> None:
        for index in range(entries, entries + 3):
            i64(room)[index] = room + rule.capacity * _END - 8  # a cell of no clause
        for index in range(0, entries if rule.far else 0, 4):
            for offset in range(4):
                prefetch(i64(room)[index + offset])
        for index in range(0, entries, 4):
            update_four((room, rule.capacity, index))

    return update


def sifter(form: Form) -> Any:
    """`sift(...)` marks a chunk's entries whose clauses have `others` true literals beside the flipped."""
    cells = ir.VectorType(ir.IntType(8 * (form.cell or 1)), CHUNK)

    @emitted
    def sift_chunk(room: Code, size: Code, first: Code, others: Code) -> Code:
        old, change = ((room + size * column + first * form.cell).load(cells) for column in (CELLS, _CHANGES))
        count = (old - (change >> 1 & 1)) & (1 << form.count_bits) - 1  # a change ends in 01 or in 11
        return count.compare("==", others.resized(cells.element).splat(CHUNK)).as_bits()

    @inlined
    def sift(rule: RuleView, room: int, first: int, entries: int, others: int) -> int:
        present = -1 if entries - first >= CHUNK else ~(-1 << (entries - first))
        return sift_chunk((room, rule.capacity, first, others)) & present

    return sift
