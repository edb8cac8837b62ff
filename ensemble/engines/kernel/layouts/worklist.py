"""Fast path: the clauses that a group's flips touch, in one list for all its walkers.

A loop for each walker would be short and of random length, and end in a mispredicted branch. Here vector
code prepares every place and change, one plain loop applies them, and vector code picks out the few
clauses that matter. No store's address waits for a count, so their cache misses overlap.
"""

import numpy as np

from ensemble.engines.kernel.layouts.base import Rank
from ensemble.engines.kernel.layouts.lists import Lists
from ensemble.engines.kernel.records import Form, Group, Job, Walker
from ensemble.engines.shapes import MIXED, MOST_INTERLEAVED, OR, XOR, Bank, Shape
from ensemble.native.arrays import Array
from ensemble.native.bits import VECTOR, append_marked, first_bits, vectors
from ensemble.native.flow import Variable, loop
from ensemble.native.records import Items, Record, Table
from ensemble.native.values import I32, Value, constant, ramp, where

# An entry is a clause, above its walker's tag and a bit that is set if the clause loses a true literal.
TAG_BITS = (2 * MOST_INTERLEAVED - 1).bit_length()
_TAG = (1 << TAG_BITS) - 2
_UNROLLED = 8


class _Columns(Record):
    entries = Items(np.int32)
    places = Items(np.uint32)  # of their counts, among those of the whole group
    changes = Items(np.uint8)  # this and the next have a count's size
    counts = Items(np.uint8)  # after the change
    toggled = Items(np.int32)  # entries without another true literal
    rescored = Items(np.uint32)  # with one: the place of its variable's score
    rises = Items(np.int32)  # and what that gains; with weights, the entry


class Worklist(Lists):
    def __init__(self, form: Form, job: Job) -> None:
        super().__init__(form, job)
        self.columns = _Columns(job.layout.address)

    @classmethod
    def working_memory(cls, form: Form, shape: Shape, groups: int, bank: Bank | None, columns: int) -> Table:
        table, length = Table(_Columns, groups), MOST_INTERLEAVED * shape.degree + 2 * VECTOR
        table.allocate(
            dict.fromkeys(_Columns.fields, length)
            | dict.fromkeys(("changes", "counts"), form.sizes[0] * length)
        )
        return table

    def _of_all(self, group: Group, first: Array, last: Array) -> tuple[Array, Value]:
        """One array across the group's walkers, and the items from one walker's to the next's."""
        stride = (last.address - first.address) // first.dtype.itemsize
        end = (last.address - first.address) * (MOST_INTERLEAVED - 1)
        return Array(
            first.name, first.dtype, first.address, lambda: (first.address, first.bounds()[1] + end)
        ), stride

    def look_ahead(self, walker: Walker, rank: Rank) -> None:
        """The other walkers' steps fill the wait."""

    def begin_flips(self, group: Group) -> None:
        first, second = (Walker.at(group.records, index) for index in (0, 1))
        self.all_counts, self.counts_stride = self._of_all(group, *map(self.counts_of, (first, second)))
        self.all_scores, self.scores_stride = self._of_all(group, *map(self.scores_of, (first, second)))
        self.toggles, self.rescores = Variable(0), Variable(0)

    def entries(self, walker: Walker, clauses: Value, positive: Value) -> Value:
        """The first `positive` occurrences are of the variable itself."""
        return clauses << TAG_BITS | (ramp(VECTOR) >= positive).to(I32) ^ walker.tag + (walker.literal & 1)

    def note(self, entries: Value, none: Value, one: Value, variables: Value) -> None:
        """`none` and `one` have a bit for each entry with so many other true literals."""
        columns, breaks = self.columns, self.score.breaks
        if breaks:
            places = ((entries & _TAG) >> 1) * self.scores_stride + variables
            rises = entries if self.style.weighted else (entries & 1) * (2 * breaks) - breaks
            append_marked(columns.rises, self.rescores, rises, one)
            append_marked(columns.rescored, self.rescores, places, one)
            self.rescores.add(one.popcount())
        append_marked(columns.toggled, self.toggles, entries, none)
        self.toggles.add(none.popcount())

    def note_or_clauses(self, group: Group) -> None:
        columns, size, dtype = self.columns, Variable(0), self.all_counts.dtype
        changes, counts = columns.changes.viewed(dtype), columns.counts.viewed(dtype)
        element = counts.vector(0, 0).code.type
        for walker in group:
            variable = walker.literal >> 1
            begin, middle, end = (walker.first[self.lists * variable + list_] for list_ in range(3))
            gain = constant(self.count_of_one(variable), element, VECTOR)
            for place in vectors(begin, end):
                clauses, at = walker.occurrences.vector(place, VECTOR), size + place - begin
                columns.entries[at] = entries = self.entries(walker, clauses, middle - place)
                columns.places[at] = clauses + (walker.tag >> 1) * self.counts_stride
                changes[at] = where(entries & 1 == 1, -gain, gain)
            size.add(end - begin)
        columns.places[size], changes[size] = ramp(_UNROLLED), constant(0, element, _UNROLLED)
        for first in loop(0, size, _UNROLLED):
            for at in (first + offset for offset in range(_UNROLLED)):
                place = columns.places[at]
                counts[at] = self.all_counts[place] = self.all_counts.vector(place, 0) + changes.vector(at, 0)
        for at in loop(0, size, VECTOR):
            entries, after = columns.entries.vector(at, VECTOR), counts.vector(at, VECTOR)
            others, present = (
                where(entries & 1 == 1, after, after - changes.vector(at, VECTOR)),
                first_bits(size - at, VECTOR),
            )
            none, one = ((others & self.count_mask == n).as_bits() & present for n in (0, 1))
            self.note(entries, none, one, (others >> self.count_bits).to(I32))

    def _rescore(self, group: Group) -> None:
        columns = self.columns
        if self.style.weighted:
            for at in loop(self.rescores):
                entry = columns.rises[at]
                weight = self.weight(group.tagged(entry & _TAG), entry >> TAG_BITS)
                self.all_scores[columns.rescored[at]] += self.score.breaks * (2 * (entry & 1) - 1) * weight
            return
        columns.rescored[self.rescores], columns.rises[self.rescores] = ramp(4), 0 * ramp(4)
        for first in loop(0, self.rescores, 4):
            for at in (first + offset for offset in range(4)):
                self.all_scores[columns.rescored[at]] += columns.rises[at]

    def _toggle_all(self, group: Group, entries: Array, size: Value, is_or: bool) -> None:
        for at in loop(size) if self.form.far > 1 or (self.form.far and self.violating(is_or)) else ():
            walker, clause = group.tagged(entries[at] & _TAG), entries[at] >> TAG_BITS
            if self.form.far > 1:
                self.tree.expect_toggle(walker, clause)
            if self.violating(is_or):
                (walker.codes if self.width else walker.starts).touch(clause * (self.width or 1))
        for at in loop(size):
            walker, clause = group.tagged(entries[at] & _TAG), entries[at] >> TAG_BITS
            self.toggle(
                walker, clause, entries[at] & 1 if is_or else 1 - self.tree.is_violated(walker, clause), is_or
            )

    def _expect_occurrences(self, walker: Walker) -> None:
        walker.values.prefetch(walker.literal >> 1)
        for line in range(2):
            walker.occurrences.prefetch(walker.first[self.lists * (walker.literal >> 1)] + VECTOR * line)

    def flip(self, group: Group) -> None:
        kind, columns, size = self.form.kind, self.columns, Variable(0)
        for walker in group if self.form.far or kind == MIXED else ():
            self._expect_occurrences(walker)
            if kind == MIXED:  # a literal of a violated XOR clause may be true already
                walker.literal = walker.false_literal(walker.literal >> 1)
        if kind != XOR:
            self.begin_flips(group)
            self.note_or_clauses(group)
            if self.score.breaks:
                self._rescore(group)
            self._toggle_all(group, columns.toggled, self.toggles, True)
        for walker in group:
            walker.values[walker.literal >> 1] ^= 1
            if kind != OR:
                begin, end = (
                    walker.first[self.lists * ((walker.literal >> 1) + 1) - back] for back in (1, 0)
                )
                for place in vectors(begin, end):
                    columns.entries[size + place - begin] = (
                        walker.occurrences.vector(place, VECTOR) << TAG_BITS | walker.tag
                    )
                size.add(end - begin)
        if kind != OR:
            self._toggle_all(group, columns.entries, size, False)
