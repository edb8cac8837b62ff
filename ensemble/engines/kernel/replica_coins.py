"""Which `Replicas` accept a variable, for any rule. A level is a column of the rule's table.

A replica's coins come as words across 32 variables, a binary digit at a time, and are compared with its
thresholds only until they differ. Transposing the outcomes turns them into bits across the replicas. So a
run's steps do not depend on its neighbours, and a place can be refilled at any time.
"""

import operator
from collections.abc import Iterator
from functools import reduce

from ensemble.engines.kernel.layouts.digits import digits_for_all, is_equal, is_less, spread_digit, transpose
from ensemble.engines.kernel.layouts.replica_words import Column
from ensemble.engines.kernel.records import Walker
from ensemble.engines.kernel.replica_seats import Seats
from ensemble.native.arrays import Array
from ensemble.native.bits import VECTOR, gathered
from ensemble.native.flow import Variable, forever, loop, when
from ensemble.native.values import I32, Number, Value, constant, maximum, minimum, where
from ensemble.rules.programs import COIN_BITS

_DIGITS_AT_ONCE = 5
_CERTAIN = 2**COIN_BITS


def _all_bits_where(condition: Value) -> Value:
    return -condition.to(I32)


class FineCoins:
    """Finds, for each level and each of 32 variables, the replicas whose coin is under their threshold."""

    def __init__(self, seats: Seats) -> None:
        self.seats = seats
        self.layout = seats.layout
        self.job = seats.job
        self.words = seats.words
        self.lanes = seats.lanes
        self.size = seats.size
        levels = self.job.columns
        # Each level's greatest and least threshold in any replica.
        self.most = self.words.levels
        self.least = self.words.levels[levels:]
        # Lists of the levels that need coins, and of those at which some replica flips.
        self.uncertain = self.words.levels[2 * levels :]
        self.possible = self.words.levels[3 * levels :]
        self.n_uncertain = Variable(0)

    def _below(self, level: Number) -> Array:
        return self.words.below[level * self.size :]

    def _lucky(self, level: Number, variable: Value) -> Value:
        """Return the replicas whose coin for this variable is under this level's threshold."""
        return self._below(level).vector((variable & 31) * self.lanes, self.lanes)

    def _read_thresholds(self) -> None:
        """Look up the thresholds of each replica's stage, and list the levels that need coins."""
        self.n_uncertain.set(0)
        for level in loop(self.job.columns):
            self._read_level(level)
            self.uncertain[self.n_uncertain] = level
            self.n_uncertain.add((self.most[level] > 0) & (self.least[level] < _CERTAIN))
            for place in loop(0, self.size, self.lanes):
                self._below(level)[place] = self.layout.zeros | _all_bits_where(self.least[level] == _CERTAIN)

    def _read_level(self, level: Value) -> None:
        most = Variable(constant(0, I32, VECTOR))
        least = Variable(constant(_CERTAIN, I32, VECTOR))
        for first in loop(0, self.size, VECTOR):
            is_seated = self.seats.column(Column.STOP).vector(first, VECTOR) > 0
            stages = where(is_seated, self.seats.column(Column.STAGE).vector(first, VECTOR), 0)
            thresholds = where(is_seated, gathered(self.job.accept_below[level:], stages), 0)
            self.words.thresholds[level * self.size + first] = thresholds
            most.set(maximum(most, thresholds))
            least.set(minimum(least, where(is_seated, thresholds, _CERTAIN)))
        self.most[level] = most.reduced("smax")
        self.least[level] = least.reduced("smin")

    def _toss(self, block: Value) -> None:
        """For each uncertain level, set in `below` which coins of 32 variables are under its threshold."""
        words = self.words
        words.open_rows[0] = words.used_rows.vector(0, 32)
        n_open = Variable(where(self.n_uncertain > 0, words.n_used_rows, 0))
        for index in loop(self.n_uncertain):
            first = self.uncertain[index] * self.size
            for place in loop(first, first + self.size, self.lanes):
                threshold = words.thresholds.vector(place, self.lanes)
                words.below[place] = spread_digit(threshold, COIN_BITS)  # It is certain.
                words.equal[place] = _all_bits_where(threshold << (32 - COIN_BITS) != 0)
        digit = Variable(0)
        for leave_if in forever():
            leave_if((n_open == 0) | (digit == COIN_BITS))
            kept = Variable(0)
            for index in loop(n_open):
                row = words.open_rows[index]
                is_undecided = self._compare_digits(row, block, digit)
                words.open_rows[kept] = row
                kept.add(is_undecided)
            n_open.set(kept)
            digit.add(_DIGITS_AT_ONCE)

    def _compare_digits(self, row: Value, block: Value, digit: Value) -> Value:
        """Compare a row's next digits, and return whether any coin still equals its threshold."""
        words = self.words
        digits = [digit + later for later in range(_DIGITS_AT_ONCE)]
        coins = self.seats.coins(row * self.lanes, self.lanes, 32 * block, digits)
        all_zeros = ~reduce(operator.or_, coins)
        undecided = Variable(self.layout.zeros)
        for index in loop(self.n_uncertain):
            level = self.uncertain[index]
            place = level * self.size + row * self.lanes
            equal = Variable(words.equal.vector(place, self.lanes))
            # At a low temperature, most digits that are ever compared are a threshold's leading zeros.
            has_ones = self.most[level] >> (COIN_BITS - _DIGITS_AT_ONCE - digit) != 0
            with when(has_ones):
                below = words.below.vector(place, self.lanes)
                rest = words.thresholds.vector(place, self.lanes) << (32 - COIN_BITS + digit)
                for coin in coins:
                    bound = rest.signed_shift(31)
                    rest <<= 1
                    differs = equal & (coin ^ bound)
                    below |= differs & bound
                    equal.set(equal ^ differs)
                equal.set(where(rest == 0, 0, equal))
                words.below[place] = below
            with when(~has_ones):
                equal.set(equal & all_zeros)
            words.equal[place] = equal
            undecided.set(undecided | equal)
        return undecided.any()

    def _possible_levels(self) -> Value:
        """Transpose what `_toss` found, list the inner levels at which any replica flips, and count them."""
        count = Variable(0)
        for level in loop(self.job.columns):
            rows = self._below(level)
            any_flips = Variable(self.least[level] == _CERTAIN)
            with when(~any_flips & (self.most[level] > 0)):
                union = Variable(self.layout.zeros)
                for place in loop(0, self.size, self.lanes):
                    union.set(union | rows.vector(place, self.lanes))
                any_flips.set(union.any())
                with when(any_flips):
                    transpose(rows, self.lanes)
            self.possible[count] = level
            count.add(any_flips & (level > 0) & (level < self.job.columns - 1))
        return count + 0

    def _digits(self, number: Value) -> list[Value]:
        """Return the same number for all replicas, in binary planes."""
        return digits_for_all(number, self.layout.score_digits, self.lanes)

    def _accepting(self, formula: Walker, variable: Value, n_possible: Value) -> Value:
        """Return the replicas that accept this variable. Its score is counted from that of level 1."""
        last_level = self.job.columns - 1
        *digits, is_negative = self.layout.shifted_scores(formula, variable, self.job.lowest + 1)
        flips = Variable(is_negative & self._lucky(0, variable))
        for index in loop(n_possible):
            level = self.possible[index]
            is_at_level = ~is_negative & is_equal(digits, self._digits(level - 1))
            flips.set(flips | is_at_level & self._lucky(level, variable))
        with when(self.most[last_level] > 0):
            *last_score, is_only_level = self._digits(last_level - 1)
            is_beyond = ~is_negative & (~is_less(digits, last_score) | is_only_level)
            flips.set(flips | is_beyond & self._lucky(last_level, variable))
        return flips + 0

    def begin_pass(self, is_first: Value) -> None:
        """Read the thresholds, if they may have changed."""
        with when(is_first | (self.job.stages > 1)):
            self._read_thresholds()

    def proposals(self, formula: Walker, block: Value) -> Iterator[tuple[Value, Value]]:
        """Yield each of a block's 32 variables, and the replicas that accept it."""
        self._toss(block)
        n_possible = self._possible_levels()
        for variable in loop(32 * block, minimum(32 * block + 32, formula.variables)):
            yield variable, self._accepting(formula, variable, n_possible)
