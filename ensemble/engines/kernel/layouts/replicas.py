"""Fast path: replicas of one formula that sweep in order, one in each bit of a vector.

All visit the same variable, so a step is pure logic, and no counts are kept. Replica r is bit r // L of
element r % L, for vectors of L 32-bit words. A literal's vector has a bit set where it is false.
"""

import operator
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce

import numpy as np

from ensemble.engines.kernel.layouts.base import Layout
from ensemble.engines.kernel.layouts.digits import add_bits, digits_for_all, transpose
from ensemble.engines.kernel.layouts.replica_words import (
    CLAUSES_AT_ONCE,
    OCCURRENCES_AT_ONCE,
    Column,
    Words,
    spare_clause,
    tables_of,
)
from ensemble.engines.kernel.records import Form, Group, Job, Walker
from ensemble.engines.shapes import OR, XOR, FormulaArrays, Shape, replica_lanes
from ensemble.native.arrays import Array
from ensemble.native.flow import Variable, loop, when
from ensemble.native.records import Table
from ensemble.native.values import I32, Number, Value, constant, where
from ensemble.rules.tables import RuleStyle


class Replicas(Layout):
    """Its constants are the words to a vector, the binary digits of a score and of an energy, and one truth.

    That is whether all lists are so short that each is read in one piece, without a loop. The next variable
    waits for this one's score, and a sum that is written out is much shorter.
    """

    is_collective = True

    def __init__(self, form: Form, job: Job) -> None:
        super().__init__(form, job)
        self.lanes, self.score_digits, self.energy_digits, self.lists_are_short = form.sizes
        self.words = Words(job.layout.address)
        self.zeros = constant(0, I32, self.lanes)
        # The score is either the change of energy or the variable's violated clauses.
        self.scores_changes = bool(self.style.score.breaks)

    @classmethod
    def constants(cls, shape: Shape, style: RuleStyle) -> tuple[int, ...]:
        """Return the words to a vector, the digits of a score and an energy, and whether lists are short."""
        lowest, highest = style.score.bounds(shape.degree)
        score_digits = (highest - lowest + 1).bit_length() + 1
        lists_are_short = shape.width > 0 and shape.degree <= OCCURRENCES_AT_ONCE
        return replica_lanes(), score_digits, shape.clauses.bit_length(), lists_are_short

    @classmethod
    def working_memory(
        cls, form: Form, shape: Shape, groups: int, formula_arrays: FormulaArrays | None, columns: int
    ) -> Table:
        """Return each group's `Words`."""
        assert formula_arrays
        lanes = form.sizes[0]
        replicas = 32 * lanes
        table = Table(Words, groups)
        table.allocate(
            {
                "rows": replicas,
                "best": replicas,
                "active": replicas,
                "columns": len(Column) * replicas,
                "awake": 2 * replicas + 1,
                "used_rows": 32,
                "thresholds": columns * replicas,
                "below": columns * replicas,
                "equal": columns * replicas,
                "false": 2 * lanes * (shape.variables + 1),
                "violated": 0 if form.kind == OR else lanes * (spare_clause(shape.clauses) + 1),
                "levels": 4 * columns,
                "open_rows": 32,
            }
        )
        always_false = 2 * formula_arrays.sizes[0, 0] + 1
        table.arrays["false"][:, lanes * always_false :] = 2**32 - 1
        for name, array in formula_arrays.derived(
            form, lambda: tables_of(formula_arrays, form, lanes)
        ).items():
            table[name] = array.astype(np.int32).ravel()
        return table

    def false(self, place: Number) -> Value:
        """Return the replicas in which the literal at this place in `Words.false` is false."""
        return self.words.false.vector(place, self.lanes)

    def _element_and_bit(self, walker: Walker) -> tuple[Value, Value]:
        replica = walker.tag >> 1
        return replica % self.lanes, replica // self.lanes

    def recount(self, walker: Walker) -> None:
        """Put the walker's assignment into its bit. `settle` counts its energy."""
        element, bit = self._element_and_bit(walker)
        mask = 1 << bit
        for variable in loop(walker.variables):
            false = self.words.false[2 * self.lanes * variable + element :]
            word = false[0] & ~mask | mask & (walker.values[variable] - 1)
            false[0] = word
            false[self.lanes] = ~word
        walker.is_uncounted = 1

    def export(self, walker: Walker) -> None:
        """Copy the walker's bit into its assignment."""
        element, bit = self._element_and_bit(walker)
        for variable in loop(walker.variables):
            walker.values[variable] = self.words.false[self.lanes * (2 * variable + 1) + element] >> bit & 1

    def _false_literals(self, clause: Value) -> list[Value]:
        return [self.false(self.words.clauses[self.width * clause + place]) for place in range(self.width)]

    def _all_are_false(self, walker: Walker, clause: Value, assumed: Number = -1) -> Value:
        """In a clause of any length, the literal at the index `assumed` is taken as false."""
        all_false = Variable(~self.zeros)
        for index in loop(walker.starts[clause], walker.starts[clause + 1]):
            all_false.set(all_false & (self.false(self.words.clauses[index]) | -(index == assumed).to(I32)))
        return all_false + 0

    def _even_are_true(self, walker: Walker, clause: Value) -> Value:
        if self.width:
            return ~reduce(operator.xor, [~false for false in self._false_literals(clause)])
        is_even = Variable(~self.zeros)
        for index in loop(walker.starts[clause], walker.starts[clause + 1]):
            is_even.set(is_even ^ ~self.false(self.words.clauses[index]))
        return is_even + 0

    def count_parities(self, walker: Walker) -> None:
        """Find in which replicas each XOR clause is violated. `flip_replicas` keeps that up to date."""
        if self.form.kind != OR:
            for clause in loop(walker.or_clauses, walker.clauses):
                self.words.violated[self.lanes * clause] = self._even_are_true(walker, clause)
            self._reset_spare_clause(walker)

    def _reset_spare_clause(self, walker: Walker) -> None:
        """It must add nothing to a score, and a change of energy counts the satisfied XOR clauses."""
        violated = ~self.zeros if self.scores_changes else self.zeros
        self.words.violated[self.lanes * spare_clause(walker.clauses)] = violated

    def energies(self, walker: Walker) -> list[Variable]:
        """Return the energies of all the replicas, in binary planes."""
        digits = [Variable(self.zeros) for _ in range(self.energy_digits)]
        if self.form.kind != OR:
            for first in loop(walker.or_clauses, walker.clauses, CLAUSES_AT_ONCE):
                places = [self.lanes * (first + later) for later in range(CLAUSES_AT_ONCE)]
                add_bits(digits, [self.words.violated.vector(place, self.lanes) for place in places])
        if self.form.kind != XOR and self.width:
            for first in loop(0, walker.or_clauses, CLAUSES_AT_ONCE):
                clauses = [self._false_literals(first + later) for later in range(CLAUSES_AT_ONCE)]
                add_bits(digits, [reduce(operator.and_, false) for false in clauses])
        elif self.form.kind != XOR:
            for clause in loop(walker.or_clauses):
                add_bits(digits, [self._all_are_false(walker, clause)])
        return digits

    def as_numbers(self, digits: Sequence[Value]) -> Array:
        """Return each replica's number, from binary planes."""
        for row in range(32):
            self.words.rows[self.lanes * row] = digits[row] if row < len(digits) else self.zeros
        transpose(self.words.rows, self.lanes)
        return self.words.rows

    def all_are_awake(self) -> Value:
        """Tell whether every walker's record is up to date."""
        return self.words.n_asleep == 0

    def places_to_attend(self, records: Array, places: Value) -> Iterator[Walker]:
        """Yield the walkers that have been woken. If none is left asleep, the empty places are among them."""
        every = self.all_are_awake()
        for index in loop(where(every, places, self.words.n_awake)):
            yield Walker(where(every, records[index * Walker.stride() :].address, self.words.awake[index]))

    def settle(self, group: Group) -> None:
        """Count all energies, and let the walkers that have begun a try read theirs."""
        self.count_parities(group[0])
        energies = self.as_numbers(self.energies(group[0]))
        for walker in group:
            walker.energy = energies[walker.tag >> 1]
            with when(walker.is_uncounted != 0):
                walker.is_uncounted = 0
                walker.read_energy()

    def shifted_scores(self, walker: Walker, variable: Value, shift: Value) -> list[Variable]:
        """Return the variable's score less `shift`, in signed binary planes.

        To a change of energy an OR clause adds 1 if its other literals are false or its own is, but not
        both, less 1 if its own is false. An XOR clause adds 2 if it is satisfied, less 1.
        """
        digits = self._score_before_clauses(variable, shift)
        if self.form.kind != XOR:
            for piece in self._pieces(2 * variable):
                add_bits(digits, [self._bit_of_or_clause(walker, occurrence) for occurrence in piece])
        if self.form.kind != OR:
            for piece in self._pieces(2 * variable + 1):
                violated = [self.words.violated.vector(self._xor_place(each), self.lanes) for each in piece]
                if self.scores_changes:
                    add_bits(digits[1:], [~bits for bits in violated])
                else:
                    add_bits(digits, violated)
        return digits

    def flip_replicas(self, walker: Walker, variable: Value, replicas: Value) -> None:
        """Flip a variable in these replicas."""
        if self.form.kind != OR:
            for piece in self._pieces(2 * variable + 1):
                for place in map(self._xor_place, piece):
                    self.words.violated[place] = self.words.violated.vector(place, self.lanes) ^ replicas
            self._reset_spare_clause(walker)
        place = 2 * self.lanes * variable
        false = self.false(place) ^ replicas
        self.words.false[place] = false
        self.words.false[place + self.lanes] = ~false

    def _pieces(self, list_: Value) -> Iterator[list[Value]]:
        """Yield the occurrences of a list, so many at a time as are added together."""
        at_once = OCCURRENCES_AT_ONCE if self.width else 1
        firsts: Iterable[Value] = [at_once * (list_ >> 1)]
        if not self.lists_are_short:
            firsts = loop(self.words.first[list_], self.words.first[list_ + 1], at_once)
        for first in firsts:
            yield [first + later for later in range(at_once)]

    def _xor_place(self, occurrence: Value) -> Value:
        """Return the place of an occurrence's clause in `Words.violated`."""
        if self.width:
            return self.words.occurrences[occurrence]
        return self.lanes * self.words.occurrences[2 * occurrence + 1]

    def _score_before_clauses(self, variable: Value, shift: Value) -> list[Variable]:
        """Return all that is subtracted, which depends on the variable's own value alone."""
        start_if_true = -shift
        start_if_false = -shift
        if self.scores_changes:
            n_or = self.words.degrees[2 * variable]
            n_xor = self.words.degrees[2 * variable + 1]
            n_negated = self.words.negations[variable]
            start_if_true -= n_xor + n_negated
            start_if_false -= n_xor + (n_or - n_negated)
        if_true = digits_for_all(start_if_true, self.score_digits, self.lanes)
        if_false = digits_for_all(start_if_false, self.score_digits, self.lanes)
        is_false = self.false(2 * self.lanes * variable)
        return [
            Variable(true ^ is_false & (true ^ false)) for true, false in zip(if_true, if_false, strict=True)
        ]

    def _bit_of_or_clause(self, walker: Walker, occurrence: Value) -> Value:
        if self.width:
            places = self.words.occurrences[self.width * occurrence :]
            own, *rest = (self.false(places[position]) for position in range(self.width))
            others = reduce(operator.and_, rest, ~self.zeros)
        else:
            index = self.words.occurrences[2 * occurrence]
            clause = self.words.occurrences[2 * occurrence + 1]
            own = self.false(self.words.clauses[index])
            others = self._all_are_false(walker, clause, assumed=index)
        return others ^ own if self.scores_changes else others & own
