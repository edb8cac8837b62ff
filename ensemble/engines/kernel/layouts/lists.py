"""The general layout, for any formula and rule: occurrence lists, counts, and every variable's score.

An OR clause's count is of its true literals. Where breaks matter, the sum of their variables lies in the
bits above that, so a clause with one true literal names it.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ensemble.engines.kernel.layouts import tree
from ensemble.engines.kernel.layouts.base import Layout, Rank
from ensemble.engines.kernel.records import Form, Group, Job, Walker
from ensemble.engines.shapes import MIXED, OR, XOR, Shape
from ensemble.native.arrays import Array
from ensemble.native.bits import VECTOR
from ensemble.native.flow import Variable, loop, unrolled, when
from ensemble.native.values import I1, I32, Number, Value, constant, maximum, minimum, where
from ensemble.rules.tables import RuleStyle

# The lists of each variable: its OR clauses of either sign, and then its XOR clauses.
LISTS = {OR: 2, XOR: 1, MIXED: 3}


class Lists(Layout):
    """Its constants are the bytes of a count, those of a score, and the shifts of the tree's levels."""

    occurrence = 1  # items for each

    def __init__(self, form: Form, job: Job) -> None:
        super().__init__(form, job)
        self.count_bytes, self.score_bytes, *shifts = form.sizes
        self.tree = tree.Tree(job, shifts)
        self.lists = LISTS[form.kind]
        self.score = form.style.score
        self.count_bits = 32 if self.count_bytes == 8 else 7
        self.count_mask = (1 << self.count_bits) - 1

    @classmethod
    def constants(cls, shape: Shape, style: RuleStyle) -> tuple[int, ...]:
        """Return the narrowest counts and scores that suit, and the tree that finds violated clauses."""
        if shape.longest > 127:
            count_bytes = 8
        elif style.score.breaks:
            count_bytes = 4
        else:
            count_bytes = 1
        lowest, highest = style.score.bounds(shape.degree)
        fits_a_byte = lowest >= 0 and highest < 256 and style.weights is None
        score_bytes = 1 if shape.is_far() and fits_a_byte else 4
        shifts = tree.shifts_for(shape.clauses) if style.ranks_clauses else ()
        return count_bytes, score_bytes, *shifts

    @classmethod
    def lengths(cls, form: Form, shape: Shape) -> dict[str, int]:
        """Return the lengths of the arrays that this formula and rule need."""
        count_bytes, score_bytes, *_ = form.sizes
        lengths = {
            "first": LISTS[form.kind] * shape.variables + 2,
            "occurrences": shape.literals + VECTOR,
            "bits": shape.clauses // 64,
            "tree": tree.tree_bytes(shape.clauses),
            "counts": 0 if form.kind == XOR else count_bytes * shape.clauses,
            "scores": score_bytes * (shape.variables + VECTOR) if any(form.style.score) else 0,
        }
        if form.style.counts_makes:
            lengths["makes"] = shape.variables
            lengths["vector_makes"] = shape.variables // VECTOR + VECTOR
        return lengths

    def counts_of(self, walker: Walker) -> Array:
        """Return the counts of the OR clauses."""
        return walker.counts.viewed(f"u{self.count_bytes}")

    def scores_of(self, walker: Walker) -> Array:
        """Return the scores of all variables, which are kept only if the rule has a score."""
        return walker.scores.viewed(np.uint8 if self.score_bytes == 1 else np.int32)

    def weight(self, walker: Walker, clause: Value) -> Number:
        """Return the weight with which a clause counts in a score."""
        if self.style.weights is None:
            return 1
        return self.job.state_of(walker, self.style, self.style.weights)[clause]

    def is_or(self, walker: Walker, clause: Value) -> Value:
        """Tell whether it is an OR clause. Those come first in a formula of both kinds."""
        if self.form.kind == MIXED:
            return clause < walker.or_clauses
        return constant(self.form.kind == OR, I1)

    def count_of_one(self, variable: Value) -> Number:
        """Return what a true literal adds to its clause's count."""
        return 1 + (variable << self.count_bits) if self.score.breaks else 1

    def literals(self, walker: Walker, clause: Value) -> Iterator[Value]:
        """Yield a clause's literals."""
        begin, length = self.span(walker, clause)
        return (walker.codes[begin + position] for position in unrolled(length))

    def _occurrences(self, walker: Walker, list_: Value, lists: int = 1) -> Iterator[Value]:
        return (walker.occurrences[place] for place in loop(walker.first[list_], walker.first[list_ + lists]))

    def _xor_clauses_of(self, walker: Walker, variable: Value) -> Iterator[Value]:
        return self._occurrences(walker, self.lists * (variable + 1) - 1)

    def clauses_of(self, walker: Walker, variable: Value) -> Iterator[Value]:
        """Yield the clauses that hold a variable."""
        return self._occurrences(walker, self.lists * variable, self.lists)

    def clauses_made(self, walker: Walker) -> Iterator[Value]:
        """Yield the clauses that flipping the walker's literal will satisfy."""
        for clause in self.clauses_of(walker, walker.literal >> 1):
            with when(self.tree.is_violated(walker, clause) == 1):
                yield clause

    def clauses_broken(self, walker: Walker) -> Iterator[Value]:
        """Yield the clauses that flipping the walker's literal will violate."""
        variable = walker.literal >> 1
        if self.form.kind != XOR:
            true_literals = self.lists * variable + (walker.values[variable] ^ 1)
            for clause in self._occurrences(walker, true_literals):
                with when(self.counts_of(walker)[clause] & self.count_mask == 1):
                    yield clause
        if self.form.kind != OR:
            for clause in self._xor_clauses_of(walker, variable):
                with when(self.tree.is_violated(walker, clause) == 0):
                    yield clause

    def build(self, walker: Walker) -> None:
        """Sort the occurrences into their lists by counting, and find the largest degree."""
        first = walker.first
        for index in loop(self.lists * walker.variables + 2):
            first[index] = 0
        for clause in loop(walker.clauses):
            for code in self.literals(walker, clause):
                first[self._list(walker, clause, code) + 2] += 1
        for index in loop(self.lists * walker.variables):
            first[index + 2] += first[index + 1]
        for clause in loop(walker.clauses):
            if self.form.is_far:
                self._expect_listing(walker, clause)
            self._list_clause(walker, clause)
        degree = Variable(0)
        for variable in loop(walker.variables):
            degree.set(maximum(degree, first[self.lists * (variable + 1)] - first[self.lists * variable]))
        walker.degree = degree

    def _list(self, walker: Walker, clause: Value, code: Value) -> Value:
        return self.lists * (code >> 1) + where(self.is_or(walker, clause), code & 1, self.lists - 1)

    def _expect_listing(self, walker: Walker, clause: Value) -> None:
        """A store whose place must be read first would wait for two cache misses in a row."""
        sooner = minimum(clause + 4, walker.clauses - 1)
        later = minimum(clause + 8, walker.clauses - 1)
        for code in self.literals(walker, later):
            walker.first.prefetch(self._list(walker, later, code) + 1)
        for code in self.literals(walker, sooner):
            walker.occurrences.prefetch(self.occurrence * walker.first[self._list(walker, sooner, code) + 1])

    def _next_place(self, walker: Walker, clause: Value, code: Value) -> Value:
        """Take the next free place of a literal's list, and return it."""
        list_ = self._list(walker, clause, code) + 1
        place = walker.first[list_]
        walker.first[list_] = place + 1
        return place

    def _list_clause(self, walker: Walker, clause: Value) -> None:
        for code in self.literals(walker, clause):
            walker.occurrences[self._next_place(walker, clause, code)] = clause

    def recount(self, walker: Walker) -> None:
        """Derive the counts, the scores, the violated clauses and the energy from the assignment."""
        if any(self.score):
            for variable in loop(walker.variables):
                self.scores_of(walker)[variable] = 0
        if self.style.counts_makes:
            for first in loop(0, self.job.padded_variables, VECTOR):
                walker.makes[first] = constant(0, I32, VECTOR)
                walker.vector_makes[first // VECTOR] = 0
        energy = Variable(0)
        for word in loop(walker.clauses + 63 >> 6):
            bits = Variable(0)
            for clause in loop(64 * word, minimum(64 * word + 64, walker.clauses)):
                bits.set(bits | self._recount_clause(walker, clause) << (clause & 63))
            walker.bits[word] = bits
            energy.add(bits.popcount())
        walker.energy = energy
        self.tree.grow(walker)

    def _recount_clause(self, walker: Walker, clause: Value) -> Value:
        """Return whether it is violated."""
        count = Variable(0)
        for code in self.literals(walker, clause):
            is_true = (walker.values[code >> 1] ^ code) & 1
            count.add(-is_true & self.count_of_one(code >> 1))
        is_violated = count & where(self.is_or(walker, clause), self.count_mask, 1) == 0
        if self.form.kind != XOR:
            self._write_count(walker, clause, count)
        self._credit(walker, clause, count, is_violated, self.weight(walker, clause))
        if self.style.counts_makes:
            with when(is_violated):
                for code in self.literals(walker, clause):
                    self._add_to_makes(walker, code >> 1, 1)
        return is_violated

    def _write_count(self, walker: Walker, clause: Value, count: Value) -> None:
        self.counts_of(walker)[clause] = count

    def _add_to_score(self, walker: Walker, variable: Value, change: Number) -> None:
        self.scores_of(walker)[variable] += change
        self.note_change(walker, variable)

    def _add_to_makes(self, walker: Walker, variable: Value, change: Number) -> None:
        walker.makes[variable] += change
        walker.vector_makes[variable // VECTOR] += change

    def _credit(
        self, walker: Walker, clause: Value, count: Value, is_violated: Value, weight: Number
    ) -> None:
        """Add a clause's part, at this weight, to the scores."""
        score = self.score
        if not any(score):
            return
        is_or = self.is_or(walker, clause)
        if score.makes or score.satisfied or self.form.kind != OR:
            if_satisfied = where(is_or, score.satisfied, score.satisfied + score.breaks)
            part = where(is_violated, score.makes, if_satisfied)
            with when(part != 0):
                for code in self.literals(walker, clause):
                    self._add_to_score(walker, code >> 1, part * weight)
        if score.breaks and self.form.kind != XOR:
            hangs_on_one = is_or & (count & self.count_mask == 1)
            variable = where(hangs_on_one, count >> self.count_bits, 0)
            self._add_to_score(walker, variable, where(hangs_on_one, score.breaks * weight, 0))

    def reweigh(self, walker: Walker, clause: Value, change: Value) -> None:
        """Follow a change of a clause's weight."""
        count = constant(0) if self.form.kind == XOR else self.counts_of(walker)[clause]
        self._credit(walker, clause, count, self.tree.is_violated(walker, clause) == 1, change)

    def scoring(self, walker: Walker, first: Value) -> Number:
        """Return a bit for each of VECTOR clauses that may have a part in a score."""
        if self.form.kind != OR or self.score.satisfied:
            return -1
        return (self.counts_of(walker).vector(first, VECTOR) & self.count_mask < 2).as_bits()

    def nth_violated(self, walker: Walker, rank: Value) -> Value:
        """Return the violated clause with `rank` of them before it in the formula."""
        return self.tree.clause_in_word(walker, self.tree.find_word(walker, rank))

    def choose_clauses(self, group: Group, rank: Rank) -> Iterator[Walker]:
        """Yield each walker, once its `clause` is set.

        A read that may miss the cache is asked for in one loop over the walkers, and used in the next.
        """
        for walker in group:
            walker.clause = self.tree.find_word(walker, rank(walker, 0))
            if self.form.is_far:
                walker.bits.prefetch(walker.clause >> 6)
        for walker in group:
            walker.clause = self.tree.clause_in_word(walker, walker.clause)
            if not self.form.is_far:
                yield walker
                continue
            self._expect_clause(walker, walker.clause)
            self.look_ahead(walker, rank)
            if self.form.trees_are_far:  # One flip moves the next step's clause by very few ranks.
                self.tree.expect_rank(walker, rank(walker, 1))
        if self.form.is_far:
            yield from group

    def _expect_clause(self, walker: Walker, clause: Value) -> None:
        if self.width:
            walker.codes.prefetch(clause * self.width)
            walker.codes.prefetch((clause + 1) * self.width - 1)
        else:
            walker.starts.prefetch(clause)

    def look_ahead(self, walker: Walker, rank: Rank) -> None:
        """Guess the clauses of a lone walker's later steps, so that their misses overlap with this one's.

        The clause of the step after next is asked for now, and the lists of its variables a step later.
        """
        guess = self.nth_violated(walker, rank(walker, 2))
        self._expect_clause(walker, guess)
        for code in self.literals(walker, walker.guess):
            list_ = self.lists * (code >> 1)
            walker.occurrences.prefetch(walker.first[list_])
            walker.occurrences.prefetch(walker.first[list_ + self.lists] - 1)
        walker.guess = guess

    def expect(self, walker: Walker, code: Value) -> None:
        """Fetch the literal's score and the bounds of its lists, if they may be far."""
        if self.form.is_far:
            walker.first.touch(self.lists * (code >> 1))
            if any(self.score):
                self.scores_of(walker).touch(code >> 1)

    def scores(self, walker: Walker, codes: Sequence[Value]) -> list[Value]:
        """Return the scores of the variables of these literals."""
        if not any(self.score):
            return [constant(0) for _ in codes]
        return [self.scores_of(walker)[code >> 1] for code in codes]

    def consecutive_scores(self, walker: Walker, first: Value) -> Value:
        """Return the scores of VECTOR variables from the first on."""
        if not any(self.score):
            return constant(0, I32, VECTOR)
        return self.scores_of(walker).vector(first, VECTOR).to(I32)

    def violating(self, is_or: bool) -> int:
        """Return what all its variables' scores gain when a clause becomes violated."""
        gain = self.score.makes - self.score.satisfied
        return gain if is_or else gain - self.score.breaks

    def toggle(self, walker: Walker, clause: Value, violated: Number, is_or: bool) -> None:
        """Follow the flip of the walker's literal, which has violated (1) or satisfied (0) this clause."""
        self.tree.toggle(walker, clause, violated)
        sign = 2 * violated - 1
        change = sign * self.weight(walker, clause)
        if is_or and self.score.breaks:
            self._add_to_score(walker, walker.literal >> 1, -self.score.breaks * change)
        if not self.violating(is_or) and not self.style.counts_makes:
            return
        for code in self.literals(walker, clause):
            if self.violating(is_or):
                self.scores_of(walker)[code >> 1] += self.violating(is_or) * change
            if self.style.counts_makes:
                self._add_to_makes(walker, code >> 1, sign)
            self.note_change(walker, code >> 1)

    def flip(self, group: Group) -> None:
        """Flip the variable of each walker's `literal`, and update all that depends on it."""
        for walker in group:
            variable = walker.literal >> 1
            value = walker.values[variable]
            walker.values[variable] = value ^ 1
            if self.form.kind != XOR:
                for clause in self._occurrences(walker, self.lists * variable + value):
                    self._gain_true_literal(walker, clause, variable)
                for clause in self._occurrences(walker, self.lists * variable + (value ^ 1)):
                    self._lose_true_literal(walker, clause, variable)
            if self.form.kind != OR:
                for clause in self._xor_clauses_of(walker, variable):
                    self.toggle(walker, clause, 1 - self.tree.is_violated(walker, clause), is_or=False)

    def _gain_true_literal(self, walker: Walker, clause: Value, variable: Value) -> None:
        others = self.counts_of(walker)[clause]
        self.counts_of(walker)[clause] = others + self.count_of_one(variable)
        with when(others & self.count_mask == 0):
            self.toggle(walker, clause, violated=0, is_or=True)
        self._rescore_lone_literal(walker, clause, others, -self.score.breaks)

    def _lose_true_literal(self, walker: Walker, clause: Value, variable: Value) -> None:
        self.counts_of(walker)[clause] -= self.count_of_one(variable)
        others = self.counts_of(walker)[clause]
        with when(others & self.count_mask == 0):
            self.toggle(walker, clause, violated=1, is_or=True)
            if self.form.is_far:  # so that a wrong guess finds it in cache too
                self._expect_clause(walker, clause)
        self._rescore_lone_literal(walker, clause, others, self.score.breaks)

    def _rescore_lone_literal(self, walker: Walker, clause: Value, others: Value, rise: int) -> None:
        """If the clause has one other true literal, that has become or ceased to be its only one."""
        if rise:
            with when(others & self.count_mask == 1):
                self._add_to_score(walker, others >> self.count_bits, rise * self.weight(walker, clause))
