"""What the fast paths for 3-SAT share. Each occurrence comes with its clause's other two literals.

Their values are looked up in the assignment, which as bits stays in cache. So no clause needs a count.
"""

import numpy as np

from ensemble.engines.kernel.layouts.worklist import Worklist
from ensemble.engines.kernel.records import Walker
from ensemble.native.flow import loop
from ensemble.native.values import Value


class WithoutCounts(Worklist):
    """Here `counts` holds the assignment as bits."""

    def write_occurrence(self, walker: Walker, place: Value, clause: Value, others: list[Value]) -> None:
        """Keep a clause and its other two literals at this place of the lists."""
        raise NotImplementedError

    def _list_clause(self, walker: Walker, clause: Value) -> None:
        codes = list(self.literals(walker, clause))
        for position, code in enumerate(codes):
            others = codes[:position] + codes[position + 1 :]
            self.write_occurrence(walker, self._next_place(walker, clause, code), clause, others)

    def _write_count(self, walker: Walker, clause: Value, count: Value) -> None:
        pass

    def recount(self, walker: Walker) -> None:
        """Count anew, and copy the assignment into bits."""
        super().recount(walker)
        for word in loop(walker.variables + 63 >> 6):
            walker.counts.viewed(np.int64)[word] = (walker.values.vector(64 * word, 64) != 0).as_bits()

    def flip_bit(self, walker: Walker) -> None:
        """Flip the bit of the variable of the walker's `literal`."""
        variable = walker.literal >> 1
        walker.counts.viewed(np.uint32)[variable >> 5] ^= 1 << (variable & 31)
