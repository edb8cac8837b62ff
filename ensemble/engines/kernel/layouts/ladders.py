"""The layout of parallel tempering: a ladder's replicas are the bits of a word for each variable.

A walker's words rest in its state. While it steps they lie in the group's `Bench`, where a vector holds
the words of several ladders on one formula, or of a single one. No counts are kept.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from llvmlite import ir

from ensemble.engines.kernel.layouts.digits import add_bits
from ensemble.engines.kernel.layouts.ladder_sums import Sum, SumInElements, SumInPlanes
from ensemble.engines.kernel.layouts.lists import LISTS, Lists
from ensemble.engines.kernel.records import Form, Job, Walker
from ensemble.engines.shapes import OR, XOR, FormulaArrays, Shape
from ensemble.native.arrays import Array
from ensemble.native.flow import Variable, loop, when
from ensemble.native.records import Items, Record, Table
from ensemble.native.values import I32, Number, Value, constant, minimum, where
from ensemble.randomness import ROUND_COUNTER, START_WORD, ladder_word, threefry
from ensemble.rules.tables import RuleStyle
from ensemble.rules.tempering import SWAPS, WARMING, Ladder

Keys = tuple[Value, Value]
_CLAUSES_AT_ONCE = 8  # So many have their bits added together.
_LONGEST_COPIED = 5
OWN_NUMBERS = 6  # that `LadderStepper` keeps on the bench for each ladder


class Bench(Record):
    """A group's working memory. Each item is a vector, with an element for each ladder."""

    false = Items(np.uint8)  # for each literal, the rungs on which it is false
    numbers = Items(np.int32)  # the ladders' energies, headings and tallies; and then the stepper's own


def _items_of_an_occurrence(form: Form) -> int:
    return form.width if 1 < form.width <= _LONGEST_COPIED else 1


def _ladder_of(style: RuleStyle) -> Ladder:
    assert style.ladder
    return style.ladder


class Words:
    """Vectors of the words of so many ladders, and the logic on them."""

    def __init__(self, layout: "Ladders", size: int) -> None:
        self.layout = layout
        self.ladder = layout.ladder
        self.size = size
        self.element = ir.IntType(self.ladder.word_bits)
        self.zeros = constant(0, self.element, size)
        self.literals = layout.bench.false.viewed(f"u{self.ladder.word_bits // 8}")

    def false(self, code: Value) -> Value:
        """Return the rungs on which a literal is false."""
        return self.literals.vector(code * self.size, self.size)

    def set_true(self, variable: Value, true: Value) -> None:
        """Set the rungs on which a variable is true."""
        self.literals[2 * variable * self.size] = ~true
        self.literals[(2 * variable + 1) * self.size] = true

    def round_keys(self, key: Keys, began: Keys) -> Keys:
        """Return the keys of the rounds that begin at these steps. Both come as low and high halves."""
        return threefry(*key, began[0], began[1] + (ROUND_COUNTER >> 32))

    def random(self, keys: Keys, variable: Value, first: Number, count: int) -> list[Value]:
        """Return so many words from a variable's stream of bits, from its 32-bit word `first` on."""
        bits = self.ladder.word_bits
        place = constant(variable, I32, self.size)
        stream = [ladder_word(*keys, place, first + later) for later in range(-(-count * bits // 32))]
        if bits == 64:
            wide = [half.to(self.element) for half in stream]
            return [low | high << 32 for low, high in zip(wide[::2], wide[1::2], strict=True)]
        return [(word >> shift).to(self.element) for word in stream for shift in range(0, 32, bits)][:count]

    def _all_false(self, codes: Iterable[Value]) -> Value:
        found = Variable(~self.zeros)
        for code in codes:
            found.set(found & self.false(code))
        return found + 0

    def _even_are_true(self, codes: Iterable[Value]) -> Value:
        found = Variable(~self.zeros)
        for code in codes:
            found.set(found ^ self.false(code ^ 1))
        return found + 0

    def energies(self, walker: Walker) -> Iterator[tuple[Value, Value]]:
        """Yield each rung, with the ladders' energies on it."""
        digits = [Variable(self.zeros) for _ in range(self.layout.energy_digits)]
        if self.layout.form.kind != XOR:
            self._count(digits, walker, 0, walker.or_clauses, self._all_false)
        if self.layout.form.kind != OR:
            self._count(digits, walker, walker.or_clauses, walker.clauses, self._even_are_true)
        for rung in loop(self.ladder.rungs):
            energy = constant(0, I32, self.size)
            for place, digit in enumerate(digits):
                energy |= (digit >> rung & 1).to(I32) << place
            yield rung, energy

    def _count(
        self,
        digits: Sequence[Variable],
        walker: Walker,
        begin: Number,
        end: Value,
        violated: Callable[[Iterable[Value]], Value],
    ) -> None:
        at_once = _CLAUSES_AT_ONCE if self.layout.width else 1
        rest = end - (end - begin) % at_once
        for first in loop(begin, rest, at_once):
            add_bits(
                digits, [violated(self.layout.literals(walker, first + later)) for later in range(at_once)]
            )
        if at_once > 1:
            for clause in loop(rest, end):
                add_bits(digits, [violated(self.layout.literals(walker, clause))])

    def field(self, walker: Walker, variable: Value) -> Sum:
        """Return the energy with the variable true less that with it false.

        It may leave both of the variable's literals false, until `set_true`.
        """
        layout = self.layout
        kind = layout.form.kind
        lists = walker.first[layout.lists * variable :]
        n_positive = 0 if kind == XOR else lists[1] - lists[0]
        n_xor = 0 if kind == OR else lists[layout.lists] - lists[layout.lists - 1]
        kind_of_sum = SumInElements if self.size == 1 else SumInPlanes
        total: Sum = kind_of_sum(self.zeros, layout.field_digits, constant(-n_positive - n_xor))
        true = self.false(2 * variable + 1)
        if kind != OR:  # Such a clause adds 2 if it holds with the variable false, less 1.
            for place in loop(lists[layout.lists - 1], lists[layout.lists]):
                total.add(~self._even_are_true(layout.literals_at(walker, place)) ^ true, digit=1)
        if kind != XOR:  # Where its other literals are false, such a clause adds 1 or takes 1 away.
            if not layout.copies_clauses:  # Its own literal is then read too, and must count as false.
                self.literals[2 * variable * self.size] = ~self.zeros
                self.literals[(2 * variable + 1) * self.size] = ~self.zeros
            for place in loop(lists[0], lists[2]):
                where_positive = self.zeros - (place < lists[1])
                total.add(self._all_false(layout.literals_at(walker, place, own=False)) ^ where_positive)
        return total


class Ladders(Lists):
    """Its constants are the ladders to a vector, and the binary digits of a field and of an energy.

    Of `Lists` it keeps the occurrence lists alone. Short clauses of one width are copied into them, with the
    own literal first, so that a sweep reads straight through.
    """

    def __init__(self, form: Form, job: Job) -> None:
        super().__init__(form._replace(sizes=(1, 1)), job)
        self.form = form
        self.size, self.field_digits, self.energy_digits = form.sizes
        self.ladder = _ladder_of(form.style)
        self.bench = Bench(job.layout.address)
        self.occurrence = _items_of_an_occurrence(form)
        self.copies_clauses = self.occurrence > 1

    @classmethod
    def constants(cls, shape: Shape, style: RuleStyle) -> tuple[int, ...]:
        """Return the ladders to a vector, and the digits of a signed field and of an energy."""
        return 1, shape.degree.bit_length() + 1, shape.clauses.bit_length()

    @classmethod
    def lengths(cls, form: Form, shape: Shape) -> dict[str, int]:
        """Return the lengths of the occurrence lists."""
        return {
            "first": LISTS[form.kind] * shape.variables + 2,
            "occurrences": _items_of_an_occurrence(form) * shape.literals,
        }

    @classmethod
    def working_memory(
        cls, form: Form, shape: Shape, groups: int, formula_arrays: FormulaArrays | None, columns: int
    ) -> Table:
        """Return each group's `Bench`."""
        size = form.sizes[0]
        ladder = _ladder_of(form.style)
        table = Table(Bench, groups)
        table.allocate(
            {
                "false": 2 * shape.variables * size * ladder.word_bits // 8,
                "numbers": (3 * ladder.rungs - 1 + SWAPS + OWN_NUMBERS) * size,
            }
        )
        return table

    def _list_clause(self, walker: Walker, clause: Value) -> None:
        if not self.copies_clauses:
            super()._list_clause(walker, clause)
            return
        codes = list(self.literals(walker, clause))
        for position, code in enumerate(codes):
            copy = walker.occurrences[self.width * self._next_place(walker, clause, code) :]
            for later in range(self.width):
                copy[later] = codes[(position + later) % self.width]

    def literals_at(self, walker: Walker, place: Value, own: bool = True) -> Iterable[Value]:
        """Yield the literals of the clause at this place in the lists. A copy can leave out its `own`."""
        if not self.copies_clauses:
            return self.literals(walker, walker.occurrences[place])
        return [
            walker.occurrences[self.width * place + later] for later in range(0 if own else 1, self.width)
        ]

    def replicas_of(self, walker: Walker) -> Array:
        """Return the walker's word for each variable."""
        return walker.state.viewed(f"u{4 * self.ladder.items}")

    def numbers_of(self, walker: Walker) -> Array:
        """Return the walker's energies, which its headings and its tallies follow."""
        return self.job.state_of(walker, self.style, "rung_energies")

    def recount(self, walker: Walker) -> None:
        """Draw the replicas if a try begins here, and take the lowest of their energies."""
        with when(walker.steps == walker.began):
            self._begin_try(walker)
        walker.energy = self.numbers_of(walker)[self._best_rung(walker)]

    def _begin_try(self, walker: Walker) -> None:
        rungs = self.ladder.rungs
        words = Words(self, 1)
        keys = words.round_keys(_halves(walker.key), _halves(walker.steps))
        for variable in loop(walker.variables):
            (true,) = words.random(keys, variable, START_WORD, 1)
            true &= 2**rungs - 1
            words.set_true(variable, true)
            self.replicas_of(walker)[variable] = true
        numbers = self.numbers_of(walker)
        for rung, energy in words.energies(walker):
            numbers[rung] = energy
            numbers[rungs + rung] = where(rung == 0, WARMING, 0)
        for tally in loop(where(walker.steps == 0, SWAPS + rungs - 1, 0)):
            numbers[2 * rungs + tally] = 0

    def _best_rung(self, walker: Walker) -> Value:
        ranked = Variable(2**62)
        for rung in loop(self.ladder.rungs):
            ranked.set(minimum(ranked, self.numbers_of(walker)[rung] << 8 | rung))
        return ranked & 255

    def export(self, walker: Walker) -> None:
        """Make the replica with the lowest energy the walker's assignment."""
        rung = self._best_rung(walker)
        for variable in loop(walker.variables):
            walker.values[variable] = self.replicas_of(walker)[variable] >> rung & 1


class ManyLadders(Ladders):
    """Fast path: as many ladders on one formula as a vector holds."""

    @classmethod
    def constants(cls, shape: Shape, style: RuleStyle) -> tuple[int, ...]:
        """Return the constants of `Ladders`, with a whole group to a vector."""
        _, *digits = super().constants(shape, style)
        return shape.interleaved(own_formulas=False, as_replicas=True), *digits


def _halves(wide: Value) -> Keys:
    return constant(wide, I32, 1), constant(wide >> 32, I32, 1)
