"""Fast path: large 3-SAT formulas, whose occurrences each hold a clause and its other two literals.

A flip reads one run of adjacent lines, where counts would cost it a miss for each clause. The lines that a
step misses decide its time, so an occurrence takes two words where it fits them, and otherwise three.
"""

import numpy as np

from ensemble.engines.kernel.layouts.without_counts import WithoutCounts
from ensemble.engines.kernel.layouts.worklist import TAG_BITS
from ensemble.engines.kernel.records import Form, Group, Job, Walker
from ensemble.engines.shapes import Shape
from ensemble.native.arrays import Array
from ensemble.native.bits import VECTOR, gathered, vectors
from ensemble.native.values import I32, Value, ramp, where
from ensemble.rules.tables import RuleStyle

# Of an occurrence in two words. Its clause has the other 22.
_CODE_BITS = 21
_USUAL_TOGGLES = 4  # Few flips satisfy and violate more clauses.


def _are_true(assignment: Array, codes: Value, is_present: Value) -> Value:
    words = gathered(assignment, where(is_present, codes >> 6, 0))
    values = words >> (codes >> 1 & 31)
    return (values ^ codes) & 1 == 1


def words_of_an_occurrence(shape: Shape) -> int:
    """Return 2 if two literals and a clause fit 64 bits, and otherwise 3."""
    fits = 2 * shape.variables <= 2**_CODE_BITS and shape.clauses <= 2 ** (64 - 2 * _CODE_BITS)
    return 2 if fits else 3


class OtherLiterals(WithoutCounts):
    """It gathers the other literals' values, and keeps all scores. Its last constant is `occurrence`."""

    def __init__(self, form: Form, job: Job) -> None:
        *sizes_of_lists, self.occurrence = form.sizes
        super().__init__(form._replace(sizes=tuple(sizes_of_lists)), job)

    @classmethod
    def constants(cls, shape: Shape, style: RuleStyle) -> tuple[int, ...]:
        """Return those of the lists, and the words of an occurrence."""
        return *super().constants(shape, style), words_of_an_occurrence(shape)

    @classmethod
    def lengths(cls, form: Form, shape: Shape) -> dict[str, int]:
        """Return the lengths of the lists' arrays, with the bits in place of the counts."""
        own = {"counts": shape.variables // 8, "occurrences": form.sizes[-1] * (shape.literals + VECTOR)}
        return super().lengths(form, shape) | own

    def write_occurrence(self, walker: Walker, place: Value, clause: Value, others: list[Value]) -> None:
        """Keep the clause and its other two literals side by side."""
        first, second = others
        if self.occurrence == 2:
            both = first | second << _CODE_BITS
            walker.occurrences.viewed(np.int64)[place] = both | clause << 2 * _CODE_BITS
            return
        for word, number in enumerate((first, second, clause)):
            walker.occurrences[3 * place + word] = number

    def _read_occurrences(self, walker: Walker, place: Value) -> list[Value]:
        """Return the first other literals, the second ones and the clauses of VECTOR occurrences."""
        if self.occurrence == 2:
            packed = walker.occurrences.viewed(np.int64).vector(place, VECTOR)
            first, second, clauses = ((packed >> part * _CODE_BITS).to(I32) for part in range(3))
            return [first % 2**_CODE_BITS, second % 2**_CODE_BITS, clauses]
        triples = walker.occurrences.vector(3 * place, 3 * VECTOR)
        return [triples.shuffled(range(word, 3 * VECTOR, 3)) for word in range(3)]

    def expect(self, walker: Walker, code: Value) -> None:
        """Fetch the literal's score and the bounds of its lists, which may lie in two lines."""
        walker.first.prefetch(code & -2)
        walker.first.prefetch((code | 1) + 1)
        if any(self.score):
            self.scores_of(walker).prefetch(code >> 1)

    def _expect_occurrences(self, walker: Walker) -> None:
        walker.values.prefetch(walker.literal >> 1)
        list_ = walker.literal & -2
        begin = self.occurrence * walker.first[list_]
        end = self.occurrence * walker.first[list_ + 2]
        for line in range(self.occurrence):
            walker.occurrences.prefetch(begin + line * VECTOR)
        walker.occurrences.prefetch(begin + self.occurrence * VECTOR - 1)
        walker.occurrences.prefetch(end)

    def note_or_clauses(self, group: Group) -> None:
        """`note` the flipping variables' clauses by their other literals, and flip the variables' bits."""
        for walker in group:
            variable = walker.literal >> 1
            assignment = walker.counts.viewed(np.uint32)
            begin, middle, end = (walker.first[2 * variable + list_] for list_ in range(3))
            toggled = self.columns.toggled[self.toggles :]
            for place in vectors(begin, end):
                first, second, clauses = self._read_occurrences(walker, place)
                is_present = ramp(VECTOR) < end - place
                first_is_true = _are_true(assignment, first, is_present)
                second_is_true = _are_true(assignment, second, is_present)
                self.note(
                    self.entries(walker, clauses, middle - place),
                    none=(~(first_is_true | second_is_true) & is_present).as_bits(),
                    one=((first_is_true ^ second_is_true) & is_present).as_bits(),
                    variables=where(first_is_true, first, second) >> 1,
                )
            self.flip_bit(walker)
            if self.form.trees_are_far:  # The other walkers' lookups fill the wait.
                for index in range(_USUAL_TOGGLES):
                    self.tree.expect_toggle(walker, toggled[index] >> TAG_BITS)
