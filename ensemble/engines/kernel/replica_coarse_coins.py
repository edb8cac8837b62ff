"""Which `Replicas` accept a variable, if the rule's few chances are compiled in and have few binary digits.

Each flip waits for the one before it, and leaves the processor idle. So the coins of the next block of 32
variables are tossed in between.
"""

from collections.abc import Iterator, Sequence

from ensemble.engines.kernel.layouts.digits import transpose
from ensemble.engines.kernel.records import Walker
from ensemble.engines.kernel.replica_seats import Seats
from ensemble.native.flow import loop, when
from ensemble.native.values import I32, Value, constant, minimum
from ensemble.rules.tables import COARSE_BITS

_ROWS_AT_ONCE = 4
_CERTAIN = 2**COARSE_BITS


class CoarseCoins:
    """A level is a column of the rule's table. `Words.equal` holds the next block's outcomes, by replica."""

    def __init__(self, seats: Seats) -> None:
        self.seats = seats
        self.layout = seats.layout
        self.words = seats.words
        self.lanes = seats.lanes
        self.lowest, *self.chances = self.layout.style.coarse
        self.uncertain = [level for level, chance in enumerate(self.chances) if 0 < chance < _CERTAIN]

    def _toss(self, row: Value, variable: Value) -> None:
        """Find which coins of 32 variables from this one on are under each chance, for a few rows."""
        first = row * self.lanes
        count = _ROWS_AT_ONCE * self.lanes
        with when(row <= self.words.used_rows[self.words.n_used_rows - 1]):
            for level in self.uncertain:
                bounds = f"{self.chances[level]:0{COARSE_BITS}b}".rstrip("0")
                coins = self.seats.coins(first, count, variable, range(len(bounds)))
                below = constant(0, I32, count)
                for coin, bound in zip(reversed(coins), reversed(bounds), strict=True):
                    below = below | ~coin if bound == "1" else below & ~coin
                self.words.equal[level * self.seats.size + first] = below

    def begin_pass(self, is_first: Value) -> None:
        """Toss the first block's coins, unless the pass before has."""
        with when(is_first):
            for row in loop(0, 32, _ROWS_AT_ONCE):
                self._toss(row, constant(0))

    def proposals(self, formula: Walker, block: Value) -> Iterator[tuple[Value, Value]]:
        """Yield each of a block's variables, and the replicas that accept it."""
        for level in self.uncertain:
            place = level * self.seats.size
            transpose(self.words.equal[place:], self.lanes, into=self.words.below[place:])
        end = minimum(32 * block + 32, formula.variables)  # The next sweep's places go on from there.
        for row in loop(0, 32, _ROWS_AT_ONCE):
            self._toss(row, end)
            first = 32 * block + row
            for variable in loop(first, minimum(first + _ROWS_AT_ONCE, end)):
                scores = self.layout.shifted_scores(formula, variable, constant(0))
                yield variable, self._accepting(variable, scores, least=0, is_signed=True)

    def _level(self, score: int) -> int:
        return min(max(score - self.lowest, 0), len(self.chances) - 1)

    def _accepting(self, variable: Value, digits: Sequence[Value], least: int, is_signed: bool) -> Value:
        """Choose by these low digits of a score, whose higher ones add up to `least`."""
        if not is_signed and self._level(least) == self._level(least + 2 ** len(digits) - 1):
            return self._lucky(self._level(least), variable)
        *lower, highest = digits
        worth = -(2 ** len(lower)) if is_signed else 2 ** len(lower)
        if_set = self._accepting(variable, lower, least + worth, is_signed=False)
        if_clear = self._accepting(variable, lower, least, is_signed=False)
        return highest & if_set | ~highest & if_clear

    def _lucky(self, level: int, variable: Value) -> Value:
        if level not in self.uncertain:
            return ~self.layout.zeros if self.chances[level] else self.layout.zeros
        return self.words.below.vector(level * self.seats.size + (variable & 31) * self.lanes, self.lanes)
