"""The clauses that a group's flips touch, in one list for all its lanes.

A loop for each lane would be short and of random length, and end in a mispredicted branch. Here
vector code prepares every address and change, one plain loop applies them, and vector code picks out
the few clauses that matter. No store's address waits for a cell, so their cache misses overlap.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from llvmlite import ir

from ensemble.compiling import inlined
from ensemble.engines.kernel.emitting import I32, I64, Code, constant, emitted, repeat
from ensemble.engines.kernel.intrinsics import RAMP, VECTOR, WORDS, i32, record_at
from ensemble.engines.kernel.memory import Form, Lane, RuleView
from ensemble.engines.kernel.vectors import emit_append_marked, emit_first_bits

TAG_BITS = 4  # below the clause, in an entry: its lane, and whether the clause loses a true literal
# The columns, by where they begin in units of the list's capacity. Changes and cells have a cell's size.
_ADDRESSES, ENTRIES, _CHANGES, _CELLS, TOGGLED, _SCORES, _RISES, _END = 0, 8, 12, 20, 28, 32, 36, 40
_UNROLLED = 8


def capacity(degree: int) -> int:
    """Entries for eight lanes, and for the vectors that run past the end; no multiple of a cache's way."""
    return (8 * degree + 128) // 64 * 64 | 64


def room_bytes(degree: int) -> int:
    return _END * capacity(degree)


def _cell(form: Form) -> ir.IntType:
    return ir.IntType(8 * (form.cell or 1))


def appender(form: Form, is_or: bool) -> Any:
    """`append(...)` adds the OR or XOR clauses of a lane's literal, and gives the list's new length."""
    cell, lists = _cell(form), form.lists

    @emitted
    def append_vector(
        room: Code, size: Code, at: Code, source: Code, tag: Code, cells: Code, variable: Code, positive: Code
    ) -> None:
        """The first `positive` occurrences are of the variable itself, and take the tag as it is."""
        found, tags = source.load(WORDS), tag.resized(I32).splat(VECTOR)
        if is_or:
            own = found.like(RAMP).compare("<", positive.resized(I32).splat(VECTOR))
            tags, weight = own.choose(tags, tags ^ 1), (variable << form.count_bits) * int(form.names) + 1
            change = (tag & 1).compare("!=", 0).choose(~weight + 1, weight).resized(cell)
            (room + size * _CHANGES + at * form.cell).store(
                0, own.choose(change.splat(VECTOR), (~change + 1).splat(VECTOR))
            )
            (room + at * 8).store(0, (found * form.cell).resized(I64) + cells.splat(VECTOR))
        (room + size * ENTRIES + at * 4).store(0, found << TAG_BITS | tags)

    @inlined
    def append(rule: RuleView, room: int, entries: int, lane: Lane) -> int:
        variable, tag, cells, done = lane.literal >> 1, lane.tag + (lane.literal & 1), lane.cells, 0
        first = i32(lane.first + 4 * lists * variable)
        begin, end = (first[0] + 0, first[2] + 0) if is_or else (first[lists - 1] + 0, first[lists] + 0)
        source, positive, size = lane.occurrences + 4 * begin, first[1] - begin, rule.capacity
        while True:
            append_vector(
                (room, size, entries + done, source + 4 * done, tag, cells, variable, positive - done)
            )
            done += VECTOR
            if done >= end - begin:
                return entries + end - begin

    return append


def _updater(form: Form) -> Any:
    """`update(...)` changes every listed cell, and keeps what each now holds."""
    cell = _cell(form)

    @emitted
    def update(room: Code, size: Code, entries: Code) -> None:
        spare = room.like(ir.Constant(ir.VectorType(I64, _UNROLLED), list(range(-64, 0, 8))))
        (room + entries * 8).store(0, (room + size * _END).splat(_UNROLLED) + spare)  # cells of no clause

        def some(index: Code, addresses: Code, changes: Code, cells: Code) -> list[Code]:
            for offset in range(_UNROLLED):
                address = addresses.load(I64, offset)
                new = address.load(cell) + changes.load(cell, offset)
                address.store(0, new)
                cells.store(offset, new)
            return [addresses + 8 * _UNROLLED, changes + form.cell * _UNROLLED, cells + form.cell * _UNROLLED]

        repeat((entries + _UNROLLED - 1) >> 3, [room, room + size * _CHANGES, room + size * _CELLS], some)

    return update


class Outcomes(NamedTuple):
    """What the flips do to clauses, by the true literals of each beside the flipped one.

    With one, that variable's score changes. With none, the clause's entry is TOGGLED.
    """

    room: Code
    size: Code
    row: Code  # from a lane's scores to the next lane's, in scores
    breaks: int
    named: Code  # this and the next are the bytes listed so far
    toggled: Code

    def noting(self, entry: Code, none: Code, one: Code, variable: Code) -> "Outcomes":
        """`none` and `one` have a bit for each of VECTOR entries."""
        room, size, named = self.room, self.size, self.named
        if self.breaks:
            rise = (entry & 1).compare("!=", 0).choose(entry.like(constant(WORDS, self.breaks)), -self.breaks)
            place = (entry & 14) * (self.row >> 1).resized(I32).splat(VECTOR) + variable
            emit_append_marked(room + size * _RISES + named, rise, one)
            named += emit_append_marked(room + size * _SCORES + named, place, one)
        toggled = self.toggled + emit_append_marked(room + size * TOGGLED + self.toggled, entry, none)
        return self._replace(named=named, toggled=toggled)

    def as_word(self) -> Code:
        return self.named << 32 | self.toggled


def score_changer(form: Form) -> Any:
    """`change_scores(...)` applies the `Outcomes` to the scores, from those of the group's first lane on."""
    kind = ir.IntType(8 * (form.score or 1))

    @emitted
    def change_scores(room: Code, size: Code, scores: Code, listed: Code) -> None:
        places, rises, length = room + size * _SCORES, room + size * _RISES, listed >> 32
        (places + length).store(0, room.like(RAMP).part(0, 4))  # the last round adds nothing to some scores
        (rises + length).store(0, room.like(constant(ir.VectorType(I32, 4), 0)))

        def some(index: Code, places: Code, rises: Code) -> list[Code]:
            for offset in range(4):
                place = places.load(I32, offset).resized(I64)
                scores.store(place, scores.load(kind, place) + rises.load(I32, offset).resized(kind))
            return [places + 16, rises + 16]

        repeat((length + 12) >> 4, [places, rises], some)

    return change_scores


def lister(form: Form, breaks: int) -> Any:
    """`list_outcomes(...)` flips the lanes' literals in the cells, and gives the `Outcomes` as a word."""
    cells, append, update = ir.VectorType(_cell(form), VECTOR), appender(form, True), _updater(form)

    @emitted
    def sift(room: Code, size: Code, entries: Code, row: Code) -> Code:
        def one(vector: Code, *lengths: Code) -> Sequence[Code]:
            entry = (room + size * ENTRIES).load(WORDS, vector)
            new, change = ((room + size * column).load(cells, vector) for column in (_CELLS, _CHANGES))
            rest = (entry & 1).compare("!=", 0).choose(new, new - change)
            present = emit_first_bits(entries - vector * VECTOR, VECTOR)
            none, one = (
                (rest & (1 << form.count_bits) - 1).compare("==", n).as_bits() & present for n in (0, 1)
            )
            outcomes = Outcomes(room, size, row, breaks, *lengths)
            return outcomes.noting(entry, none, one, (rest >> form.count_bits).resized(I32))[-2:]

        lengths = repeat((entries + VECTOR - 1) >> 4, [room.like(I64(0))] * 2, one)
        return Outcomes(room, size, row, breaks, *lengths).as_word()

    @inlined
    def list_outcomes(rule: RuleView, lanes: Any, addresses: Any, count: int, room: int) -> int:
        entries = 0
        for index in range(count):
            entries = append(rule, room, entries, record_at(addresses[index], lanes))
        update((room, rule.capacity, entries))
        return sift((room, rule.capacity, entries, rule.row))

    return list_outcomes
