"""Fast path: 3-SAT formulas whose assignment, as bits, fits a few vector registers.

Each occurrence has its clause's other two literals in one word, and a few permutations look up all those of
a list. So a score is counted when it is asked for, and a flip has neither counts nor scores to update.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ensemble.engines.kernel.layouts.without_counts import WithoutCounts
from ensemble.engines.kernel.layouts.worklist import TAG_BITS
from ensemble.engines.kernel.records import Form, Group, Job, Walker
from ensemble.engines.shapes import Shape
from ensemble.native.bits import HALVES_AT_ONCE, VECTOR, first_bits, halves_at, vectors
from ensemble.native.flow import Variable
from ensemble.native.values import I32, Number, Value, constant
from ensemble.rules.base import Score
from ensemble.rules.tables import RuleStyle

MOST_IN_REGISTERS = 8192  # variables: twice as many would take every register


class Registers(WithoutCounts):
    """Here `masks` holds the pairs of other literals. Its last constant is the assignment's 16-bit words."""

    def __init__(self, form: Form, job: Job) -> None:
        *sizes_of_lists, self.assignment_halves = form.sizes
        super().__init__(form._replace(sizes=tuple(sizes_of_lists)), job)
        self.score = Score()  # The lists keep none.

    @classmethod
    def constants(cls, shape: Shape, style: RuleStyle) -> tuple[int, ...]:
        """Return the constants of the lists, and the length of the assignment."""
        halves = -(-shape.variables // (16 * HALVES_AT_ONCE)) * HALVES_AT_ONCE
        return *super().constants(shape, style), halves

    @classmethod
    def lengths(cls, form: Form, shape: Shape) -> dict[str, int]:
        """Return the lengths of the lists' arrays, of the assignment and of the pairs."""
        own = {"counts": 2 * form.sizes[-1], "masks": (shape.literals + VECTOR) // 2, "scores": 0}
        return super().lengths(form, shape) | own

    def write_occurrence(self, walker: Walker, place: Value, clause: Value, others: list[Value]) -> None:
        """Keep the clause in the list, and its other two literals as the halves of a word."""
        first, second = others
        walker.occurrences[place] = clause
        walker.masks.viewed(np.uint32)[place] = first | second << 16

    def expect(self, walker: Walker, code: Value) -> None:
        """Fetch the variable's two lists, on either side of the place where they meet."""
        middle = walker.first[code | 1]
        for array in (walker.masks.viewed(np.uint32), walker.occurrences):
            array.prefetch(middle - VECTOR // 2)
            array.prefetch(middle + VECTOR // 2)

    def _without_another(self, walker: Walker, code: Value) -> Iterator[tuple[Value, Value]]:
        """Yield each vector's place in a literal's list, and its clauses with no other true literal."""
        end = walker.first[code + 1]
        for place in vectors(walker.first[code], end):
            others = walker.masks.viewed(np.uint16).vector(2 * place, 2 * VECTOR)
            words = halves_at(walker.counts.viewed(np.uint16), self.assignment_halves, others >> 5)
            are_true = ((words >> (others >> 1 & 15)) ^ others) & 1
            yield place, (are_true.viewed(I32) == 0).as_bits() & first_bits(end - place, VECTOR)

    def _count_without_another(self, walker: Walker, code: Value) -> Value:
        count = Variable(0)
        for _, clauses in self._without_another(walker, code):
            count.add(clauses.popcount())
        return count + 0

    def scores(self, walker: Walker, codes: Sequence[Value]) -> list[Value]:
        """Count the scores of the variables of these false literals."""
        return [self._score(walker, code) for code in codes]

    def _score(self, walker: Walker, code: Value) -> Value:
        factors = self.style.score
        score = constant(0)
        if factors.satisfied:
            score += factors.satisfied * (walker.first[(code | 1) + 1] - walker.first[code & -2])
        if factors.makes != factors.satisfied:
            score += (factors.makes - factors.satisfied) * self._count_without_another(walker, code)
        if factors.breaks:
            score += factors.breaks * self._count_without_another(walker, code ^ 1)
        return score

    def flip(self, group: Group) -> None:
        """Make each walker's `literal` true, and toggle the clauses that have no other true literal."""
        self.toggles = Variable(0)
        for walker in group:
            for violates in (0, 1):
                for place, clauses in self._without_another(walker, walker.literal ^ violates):
                    entries = walker.occurrences.vector(place, VECTOR) << TAG_BITS | walker.tag + violates
                    self.note_toggles(entries, clauses)
            self.flip_bit(walker)
            walker.values[walker.literal >> 1] = ~walker.literal & 1
        self._toggle_all(group, self.columns.toggled, self.toggles, is_or=True)

    def toggle(self, walker: Walker, clause: Value, violated: Number, is_or: bool) -> None:
        """Toggle the clause, and fetch its literals, since one that has become violated is soon drawn."""
        super().toggle(walker, clause, violated, is_or)
        self._expect_clause(walker, clause)
