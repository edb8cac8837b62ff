"""Fast path: the clauses that a group's flips touch, in one list for all its walkers.

A loop for each walker would be short and of random length, and end in a mispredicted branch. Here vector
code prepares every place and change, one plain loop applies them, and vector code picks out the few
clauses that matter. No store's address waits for a count, so their cache misses overlap.
"""

import numpy as np

from ensemble.engines.kernel.layouts.base import Rank
from ensemble.engines.kernel.layouts.lists import Lists
from ensemble.engines.kernel.records import Form, Group, Job, Walker
from ensemble.engines.shapes import MIXED, MOST_INTERLEAVED, OR, XOR, FormulaArrays, Shape
from ensemble.native.arrays import Array
from ensemble.native.bits import VECTOR, append_marked, first_bits, vectors
from ensemble.native.flow import Variable, loop
from ensemble.native.records import Items, Record, Table
from ensemble.native.values import I32, Value, constant, ramp, where

# An entry is a clause, above its walker's tag and a bit that is set if the clause loses a true literal.
TAG_BITS = (2 * MOST_INTERLEAVED - 1).bit_length()
_TAG = (1 << TAG_BITS) - 2
_COUNTS_AT_ONCE = 8
_SCORES_AT_ONCE = 4


class _Columns(Record):
    entries = Items(np.int32)
    places = Items(np.uint32)  # of their counts, among those of the whole group
    # These two have a count's size.
    changes = Items(np.uint8)
    counts = Items(np.uint8)  # after the change
    toggled = Items(np.int32)  # entries without another true literal
    rescored = Items(np.uint32)  # for entries with one: the place of its variable's score
    rises = Items(np.int32)  # what that score gains; or else the entry, see `rescores_by_entry`


def _across_group(first: Array, second: Array) -> tuple[Array, Value]:
    """From the first two walkers' arrays, return one for the group, and the items from each to the next."""
    distance = second.address - first.address

    def bounds() -> tuple[Value, Value]:
        return first.address, first.bounds()[1] + distance * (MOST_INTERLEAVED - 1)

    return Array(first.name, first.dtype, first.address, bounds), distance // first.dtype.itemsize


class Worklist(Lists):
    """Lists whose flips are made for the whole group at once."""

    def __init__(self, form: Form, job: Job) -> None:
        super().__init__(form, job)
        self.columns = _Columns(job.layout.address)
        # Whether a change of a score must know its walker and its clause.
        self.rescores_by_entry = self.style.weights is not None

    @classmethod
    def working_memory(
        cls, form: Form, shape: Shape, groups: int, formula_arrays: FormulaArrays | None, columns: int
    ) -> Table:
        """Return each group's columns, with room for the clauses of all its flips."""
        length = MOST_INTERLEAVED * shape.degree + 2 * VECTOR
        count_bytes = form.sizes[0]
        lengths = dict.fromkeys(_Columns.fields, length)
        lengths["changes"] = count_bytes * length
        lengths["counts"] = count_bytes * length
        table = Table(_Columns, groups)
        table.allocate(lengths)
        return table

    def look_ahead(self, walker: Walker, rank: Rank) -> None:
        """Do nothing, since the other walkers' steps fill the wait."""

    def flip(self, group: Group) -> None:
        """Flip the variable of each walker's `literal`, and update all that depends on it."""
        kind = self.form.kind
        if self.form.is_far or kind == MIXED:
            for walker in group:
                self._expect_occurrences(walker)
                if kind == MIXED:  # A literal of a violated XOR clause may be true already.
                    walker.literal = walker.false_literal(walker.literal >> 1)
        if kind != XOR:
            self._begin_flips(group)
            self.note_or_clauses(group)
            if self.score.breaks:
                self._rescore(group)
            self._toggle_all(group, self.columns.toggled, self.toggles, is_or=True)
        size = Variable(0)
        for walker in group:
            walker.values[walker.literal >> 1] ^= 1
            if kind != OR:
                self._list_xor_clauses(walker, size)
        if kind != OR:
            self._toggle_all(group, self.columns.entries, size, is_or=False)

    def _expect_occurrences(self, walker: Walker) -> None:
        walker.values.prefetch(walker.literal >> 1)
        for line in range(2):
            walker.occurrences.prefetch(walker.first[self.lists * (walker.literal >> 1)] + VECTOR * line)

    def _begin_flips(self, group: Group) -> None:
        first = Walker.at(group.records, 0)
        second = Walker.at(group.records, 1)
        self.all_counts, self.counts_stride = _across_group(self.counts_of(first), self.counts_of(second))
        self.all_scores, self.scores_stride = _across_group(self.scores_of(first), self.scores_of(second))
        self.toggles = Variable(0)
        self.rescores = Variable(0)

    def entries(self, walker: Walker, clauses: Value, positive: Value) -> Value:
        """Return the entries for VECTOR occurrences, of which the first `positive` are not negated."""
        is_negated = (ramp(VECTOR) >= positive).to(I32)
        return clauses << TAG_BITS | is_negated ^ (walker.tag + (walker.literal & 1))

    def note(self, entries: Value, none: Value, one: Value, variables: Value) -> None:
        """List what matters. `none` and `one` have a bit for each entry with so many other true literals."""
        columns = self.columns
        breaks = self.score.breaks
        if breaks:
            places = ((entries & _TAG) >> 1) * self.scores_stride + variables
            rises = entries if self.rescores_by_entry else (entries & 1) * (2 * breaks) - breaks
            append_marked(columns.rises, self.rescores, rises, one)
            append_marked(columns.rescored, self.rescores, places, one)
            self.rescores.add(one.popcount())
        self.note_toggles(entries, none)

    def note_toggles(self, entries: Value, marks: Value) -> None:
        """List the marked entries, whose clauses become satisfied or violated."""
        append_marked(self.columns.toggled, self.toggles, entries, marks)
        self.toggles.add(marks.popcount())

    def note_or_clauses(self, group: Group) -> None:
        """Update the counts of the flipping variables' OR clauses, and `note` them."""
        columns = self.columns
        changes = columns.changes.viewed(self.all_counts.dtype)
        counts = columns.counts.viewed(self.all_counts.dtype)
        element = counts.vector(0, 0).code.type
        size = Variable(0)
        for walker in group:
            variable = walker.literal >> 1
            begin, middle, end = (walker.first[self.lists * variable + list_] for list_ in range(3))
            gain = constant(self.count_of_one(variable), element, VECTOR)
            for place in vectors(begin, end):
                at = size + place - begin
                clauses = walker.occurrences.vector(place, VECTOR)
                entries = self.entries(walker, clauses, middle - place)
                columns.entries[at] = entries
                columns.places[at] = clauses + (walker.tag >> 1) * self.counts_stride
                changes[at] = where(entries & 1 == 1, -gain, gain)
            size.add(end - begin)

        # The list is padded with changes of 0.
        columns.places[size] = ramp(_COUNTS_AT_ONCE)
        changes[size] = constant(0, element, _COUNTS_AT_ONCE)
        for first in loop(0, size, _COUNTS_AT_ONCE):
            for offset in range(_COUNTS_AT_ONCE):
                place = columns.places[first + offset]
                count = self.all_counts.vector(place, 0) + changes.vector(first + offset, 0)
                counts[first + offset] = count
                self.all_counts[place] = count

        for at in loop(0, size, VECTOR):
            entries = columns.entries.vector(at, VECTOR)
            after = counts.vector(at, VECTOR)
            others = where(entries & 1 == 1, after, after - changes.vector(at, VECTOR))
            present = first_bits(size - at, VECTOR)
            none = (others & self.count_mask == 0).as_bits() & present
            one = (others & self.count_mask == 1).as_bits() & present
            self.note(entries, none, one, (others >> self.count_bits).to(I32))

    def _rescore(self, group: Group) -> None:
        columns = self.columns
        if self.rescores_by_entry:
            for at in loop(self.rescores):
                entry = columns.rises[at]
                place = columns.rescored[at]
                walker = group.tagged(entry & _TAG)
                weight = self.weight(walker, entry >> TAG_BITS)
                self.all_scores[place] += self.score.breaks * (2 * (entry & 1) - 1) * weight
                self.note_change(walker, place - ((entry & _TAG) >> 1) * self.scores_stride)
            return
        columns.rescored[self.rescores] = ramp(_SCORES_AT_ONCE)
        columns.rises[self.rescores] = constant(0, I32, _SCORES_AT_ONCE)
        for first in loop(0, self.rescores, _SCORES_AT_ONCE):
            for offset in range(_SCORES_AT_ONCE):
                self.all_scores[columns.rescored[first + offset]] += columns.rises[first + offset]

    def _list_xor_clauses(self, walker: Walker, size: Variable) -> None:
        list_ = self.lists * ((walker.literal >> 1) + 1) - 1
        begin = walker.first[list_]
        end = walker.first[list_ + 1]
        for place in vectors(begin, end):
            clauses = walker.occurrences.vector(place, VECTOR)
            self.columns.entries[size + place - begin] = clauses << TAG_BITS | walker.tag
        size.add(end - begin)

    def _toggle_all(self, group: Group, entries: Array, size: Value, is_or: bool) -> None:
        if self.form.trees_are_far or (self.form.is_far and self.violating(is_or)):
            for at in loop(size):
                self._expect_toggle(group.tagged(entries[at] & _TAG), entries[at] >> TAG_BITS, is_or)
        for at in loop(size):
            walker = group.tagged(entries[at] & _TAG)
            clause = entries[at] >> TAG_BITS
            violated = entries[at] & 1 if is_or else 1 - self.tree.is_violated(walker, clause)
            self.toggle(walker, clause, violated, is_or)

    def _expect_toggle(self, walker: Walker, clause: Value, is_or: bool) -> None:
        if self.form.trees_are_far:
            self.tree.expect_toggle(walker, clause)
        if not self.violating(is_or):
            return
        if self.width:
            walker.codes.touch(clause * self.width)
        else:
            walker.starts.touch(clause)
