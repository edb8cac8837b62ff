"""The general layout, for any formula and rule: occurrence lists, counts, and every variable's score.

An OR clause's count is of its true literals. Where breaks matter, the sum of their variables lies in the
bits above that, so a clause with one true literal names it.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ensemble.engines.kernel.layouts import tree
from ensemble.engines.kernel.layouts.base import Layout, Rank, unsigned
from ensemble.engines.kernel.records import Form, Group, Job, Walker
from ensemble.engines.shapes import MIXED, OR, XOR, Shape
from ensemble.native.arrays import Array
from ensemble.native.bits import VECTOR
from ensemble.native.flow import Variable, loop, unrolled, when
from ensemble.native.values import I1, Number, Value, constant, maximum, minimum, ramp, where
from ensemble.rules.tables import RuleStyle

# For each variable: the OR clauses of either sign, then the XOR clauses.
LISTS = {OR: 2, XOR: 1, MIXED: 3}


class Lists(Layout):
    occurrence = 1  # items for each

    def __init__(self, form: Form, job: Job) -> None:
        super().__init__(form, job)
        self.count_bytes, self.score_bytes, *shifts = form.sizes
        self.tree, self.lists, self.score = tree.Tree(job, shifts), LISTS[form.kind], form.style.score
        self.count_bits = 32 if self.count_bytes == 8 else 7
        self.count_mask = (1 << self.count_bits) - 1

    @classmethod
    def constants(cls, shape: Shape, style: RuleStyle) -> tuple[int, ...]:
        lowest, highest = style.score.bounds(shape.degree)
        narrow = shape.is_far() and lowest >= 0 and highest < 256 and not style.weighted
        count_bytes = 8 if shape.longest > 127 else 4 if style.score.breaks else 1
        shifts = () if style.candidates.sweeps else tree.shifts_for(shape.clauses)
        return count_bytes, 1 if narrow else 4, *shifts

    @classmethod
    def lengths(cls, form: Form, shape: Shape) -> dict[str, int]:
        return {
            "first": LISTS[form.kind] * shape.variables + 2,
            "occurrences": cls.occurrence * (shape.literals + VECTOR),
            "bits": shape.clauses // 64,
            "tree": tree.tree_bytes(shape.clauses),
            "counts": form.sizes[0] * shape.clauses * (form.kind != XOR),
            "scores": form.sizes[1] * (shape.variables + VECTOR) * any(form.style.score),
            "makes": shape.variables * form.style.weighted,
            "vector_makes": (shape.variables // VECTOR + VECTOR) * form.style.weighted,
        }

    def counts_of(self, walker: Walker) -> Array:
        return walker.counts.viewed(unsigned(self.count_bytes))

    def scores_of(self, walker: Walker) -> Array:
        return walker.scores.viewed(np.uint8 if self.score_bytes == 1 else np.int32)

    def weight(self, walker: Walker, clause: Value) -> Number:
        return self.job.state_of(walker, self.style, "weights")[clause] if self.style.weighted else 1

    def is_or(self, walker: Walker, clause: Value) -> Value:
        return clause < walker.or_clauses if self.form.kind == MIXED else constant(self.form.kind == OR, I1)

    def count_of_one(self, variable: Value) -> Number:
        """What a true literal adds to its clause's count."""
        return 1 + (variable << self.count_bits) if self.score.breaks else 1

    def literals(self, walker: Walker, clause: Value) -> Iterator[Value]:
        begin, length = self.span(walker, clause)
        return (walker.codes[begin + position] for position in unrolled(length))

    def add_to_scores(
        self, walker: Walker, clause: Value, change: Number, makes: Number | None = None
    ) -> None:
        for code in self.literals(walker, clause):
            self.scores_of(walker)[code >> 1] += change
            if self.style.weighted and makes is not None:
                walker.makes[code >> 1] += makes
                walker.vector_makes[(code >> 1) // VECTOR] += makes

    def violating(self, is_or: bool) -> int:
        """What all its variables' scores gain when a clause becomes violated."""
        return self.score.makes - self.score.satisfied - self.score.breaks * (not is_or)

    def _list(self, walker: Walker, clause: Value, code: Value) -> Value:
        return self.lists * (code >> 1) + where(self.is_or(walker, clause), code & 1, self.lists - 1)

    def build(self, walker: Walker) -> None:
        first, degree = walker.first, Variable(0)
        for index in loop(self.lists * walker.variables + 2):
            first[index] = 0
        for clause in loop(walker.clauses):
            for code in self.literals(walker, clause):
                first[self._list(walker, clause, code) + 2] += 1
        for index in loop(self.lists * walker.variables):
            first[index + 2] += first[index + 1]
        for clause in loop(walker.clauses):
            if self.form.far:
                self._expect_listing(walker, clause)
            self._list_clause(walker, clause)
        for variable in loop(walker.variables):
            degree.set(maximum(degree, first[self.lists * (variable + 1)] - first[self.lists * variable]))
        walker.degree = degree

    def _expect_listing(self, walker: Walker, clause: Value) -> None:
        """A store whose place must be read first would wait for two cache misses in a row."""
        sooner, later = (minimum(clause + ahead, walker.clauses - 1) for ahead in (4, 8))
        for code in self.literals(walker, later):
            walker.first.prefetch(self._list(walker, later, code) + 1)
        for code in self.literals(walker, sooner):
            walker.occurrences.prefetch(self.occurrence * walker.first[self._list(walker, sooner, code) + 1])

    def _occur(self, walker: Walker, clause: Value, code: Value) -> Value:
        """Put the clause in the next free place of a literal's list, and give that place."""
        list_ = self._list(walker, clause, code) + 1
        place, walker.first[list_] = walker.first[list_], walker.first[list_] + 1
        walker.occurrences[self.occurrence * place] = clause
        return place

    def _list_clause(self, walker: Walker, clause: Value) -> None:
        for code in self.literals(walker, clause):
            self._occur(walker, clause, code)

    def _write_count(self, walker: Walker, clause: Value, count: Value) -> None:
        self.counts_of(walker)[clause] = count

    def _count(self, walker: Walker, clause: Value) -> Value:
        count = Variable(0)
        for code in self.literals(walker, clause):
            count.add(-((walker.values[code >> 1] ^ code) & 1) & self.count_of_one(code >> 1))
        return count + 0

    def _credit(
        self,
        walker: Walker,
        clause: Value,
        count: Value,
        violated: Value,
        weight: Number,
        makes: Value | None = None,
    ) -> None:
        """Add a clause's part, at this weight, to the scores."""
        score, is_or = self.score, self.is_or(walker, clause)
        part = where(violated, score.makes, where(is_or, score.satisfied, score.satisfied + score.breaks))
        if score.makes or score.satisfied or self.form.kind != OR:
            with when(part != 0):
                self.add_to_scores(walker, clause, part * weight, makes)
        if score.breaks and self.form.kind != XOR:
            alone = is_or & (count & self.count_mask == 1)
            self.scores_of(walker)[where(alone, count >> self.count_bits, 0)] += alone * score.breaks * weight

    def recount(self, walker: Walker) -> None:
        energy = Variable(0)
        for variable in loop(walker.variables) if any(self.score) else ():
            self.scores_of(walker)[variable] = 0
        for first in loop(0, self.job.padded_variables, VECTOR) if self.style.weighted else ():
            walker.makes[first], walker.vector_makes[first // VECTOR] = 0 * ramp(VECTOR), 0
        walker.top_weight = 0
        for word in loop(walker.clauses + 63 >> 6):
            bits = Variable(0)
            for clause in loop(64 * word, minimum(64 * word + 64, walker.clauses)):
                count = self._count(walker, clause)
                violated = count & where(self.is_or(walker, clause), self.count_mask, 1) == 0
                bits.set(bits | violated << (clause & 63))
                if self.form.kind != XOR:
                    self._write_count(walker, clause, count)
                if any(self.score):
                    self._credit(walker, clause, count, violated, self.weight(walker, clause), violated)
                if self.style.weighted:
                    walker.top_weight = maximum(walker.top_weight, self.weight(walker, clause))
            walker.bits[word] = bits
            energy.add(bits.popcount())
        walker.energy = energy
        self.tree.grow(walker)

    def reweigh(self, walker: Walker, clause: Value, change: Value) -> None:
        """Follow a change of a clause's weight."""
        count = constant(0) if self.form.kind == XOR else self.counts_of(walker)[clause]
        self._credit(walker, clause, count, self.tree.is_violated(walker, clause) == 1, change)

    def scoring(self, walker: Walker, first: Value) -> Number:
        """A bit for each of VECTOR clauses that may have a part in a score."""
        if self.form.kind != OR or self.score.satisfied:
            return -1
        return (self.counts_of(walker).vector(first, VECTOR) & self.count_mask < 2).as_bits()

    def nth_violated(self, walker: Walker, rank: Value) -> Value:
        return self.tree.clause_in_word(walker, self.tree.find_word(walker, rank))

    def choose_clauses(self, group: Group, rank: Rank) -> Iterator[Walker]:
        """A read that may miss the cache is asked for in one loop over walkers, and used in the next."""
        for walker in group:
            walker.clause = self.tree.find_word(walker, rank(walker, 0))
            if self.form.far:
                walker.bits.prefetch(walker.clause >> 6)
        for walker in group:
            walker.clause = self.tree.clause_in_word(walker, walker.clause)
            if not self.form.far:
                yield walker
                continue
            self._expect_clause(walker, walker.clause)
            self.look_ahead(walker, rank)
            if self.form.far > 1:  # one flip moves the next step's clause by very few ranks
                self.tree.expect_rank(walker, rank(walker, 1))
        yield from group if self.form.far else ()

    def _expect_clause(self, walker: Walker, clause: Value) -> None:
        (walker.codes if self.width else walker.starts).prefetch(clause * (self.width or 1))

    def look_ahead(self, walker: Walker, rank: Rank) -> None:
        """A lone walker's misses overlap only with those of its own later steps, whose clauses it guesses.

        The clause of the step after next is asked for now, and the lists of its variables a step later.
        """
        guess = self.nth_violated(walker, rank(walker, 2))
        self._expect_clause(walker, guess)
        for code in self.literals(walker, walker.guess):
            begin, end = (walker.first[self.lists * ((code >> 1) + later)] for later in (0, 1))
            for place in (begin, end - 1):
                walker.occurrences.prefetch(place)
        walker.guess = guess

    def expect(self, walker: Walker, code: Value) -> None:
        if self.form.far:
            walker.first.touch(self.lists * (code >> 1))
            if any(self.score):
                self.scores_of(walker).touch(code >> 1)

    def scores(self, walker: Walker, codes: Sequence[Value]) -> list[Value]:
        return [self.scores_of(walker)[code >> 1] if any(self.score) else constant(0) for code in codes]

    def toggle(self, walker: Walker, clause: Value, violated: Number, is_or: bool) -> None:
        """The flip of the walker's literal has violated (1) or satisfied (0) this clause."""
        self.tree.toggle(walker, clause, violated)
        change = (2 * violated - 1) * self.weight(walker, clause)
        if is_or and self.score.breaks:
            self.scores_of(walker)[walker.literal >> 1] -= self.score.breaks * change
        if self.violating(is_or):
            self.add_to_scores(walker, clause, self.violating(is_or) * change, 2 * violated - 1)

    def _occurrences(self, walker: Walker, list_: Value) -> Iterator[Value]:
        return (walker.occurrences[place] for place in loop(walker.first[list_], walker.first[list_ + 1]))

    def flip(self, group: Group) -> None:
        for walker in group:
            variable = walker.literal >> 1
            value = walker.values[variable]
            walker.values[variable] = value ^ 1
            for loses in (0, 1) if self.form.kind != XOR else ():
                change = self.count_of_one(variable) * (1 - 2 * loses)
                for clause in self._occurrences(walker, self.lists * variable + (value ^ loses)):
                    old = self.counts_of(walker)[clause]
                    self.counts_of(walker)[clause] = old + change
                    others = self.counts_of(walker)[clause] if loses else old
                    with when(others & self.count_mask == 0):
                        self.toggle(walker, clause, loses, True)
                        if self.form.far and loses:  # so that a wrong guess finds it in cache too
                            self._expect_clause(walker, clause)
                    if self.score.breaks:
                        with when(others & self.count_mask == 1):
                            rise = self.score.breaks * (2 * loses - 1) * self.weight(walker, clause)
                            self.scores_of(walker)[others >> self.count_bits] += rise
            if self.form.kind != OR:
                for clause in self._occurrences(walker, self.lists * (variable + 1) - 1):
                    self.toggle(walker, clause, 1 - self.tree.is_violated(walker, clause), False)
