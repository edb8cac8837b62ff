"""Fast path: the pure walk on at most 64 XOR clauses. A step is so short that a group stays in registers."""

import numpy as np

from ensemble.engines.kernel.layouts.planes import Planes
from ensemble.engines.kernel.records import BUFFER, Form, Group, Walker
from ensemble.engines.kernel.step import Stepper
from ensemble.engines.shapes import INTERLEAVED, Shape
from ensemble.native.bits import VECTOR, bytes_of_bits, nth_set_bit
from ensemble.native.flow import Variable, loop, when
from ensemble.native.values import I32, I64, Value, constant
from ensemble.randomness import GOLDEN

_WORDS = 4  # of an effect
MOST_VARIABLES = 64 * (_WORDS - 1)


class Effects(Planes):
    """`occurrences` has what flipping each literal does, by position and clause: to the clauses, and then to
    the assignment as bits."""

    @classmethod
    def lengths(cls, form: Form, shape: Shape) -> dict[str, int]:
        return super().lengths(form, shape) | {"occurrences": 2 * _WORDS * 64 * form.width}

    def build(self, walker: Walker) -> None:
        super().build(walker)
        for clause in loop(walker.clauses):
            for position in range(self.width):
                variable = walker.codes[self.width * clause + position] >> 1
                effect = walker.occurrences.viewed(np.int64)[_WORDS * (64 * position + clause) :]
                effect[0] = constant(0, I64, _WORDS)
                effect[0], effect[1 + (variable >> 6)] = walker.masks[variable], 1 << (variable & 63)


class OneWord(Stepper):
    def _lay_out(self, walker: Walker, index: int, limit: Value) -> None:
        """Each step's word for the clause, and where the effects of its position begin."""
        for first in loop(0, limit, VECTOR):
            again = (walker.upcoming.vector(BUFFER + first, VECTOR) * GOLDEN).to(I64)
            self.job.words[2 * index * BUFFER + first] = walker.upcoming.vector(first, VECTOR)
            self.job.words[(2 * index + 1) * BUFFER + first] = (again * self.layout.width >> 32).to(I32) * 64

    def take_steps(self, group: Group, limit: Variable) -> None:
        with when(group.size != INTERLEAVED):
            super().take_steps(group, limit)
        with when(group.size == INTERLEAVED):
            walkers = [group[index] for index in range(INTERLEAVED)]
            for index, walker in enumerate(walkers):
                self._lay_out(walker, index, limit)
            words = [Variable(walker.bits[0]) for walker in walkers]
            sums = [Variable(constant(0, I64, _WORDS)) for _ in walkers]
            for offset in loop(limit):
                for index, (walker, violated, total) in enumerate(zip(walkers, words, sums, strict=True)):
                    word, begin = (self.job.words[(2 * index + which) * BUFFER + offset] for which in (0, 1))
                    clause = nth_set_bit(violated, word * violated.popcount() >> 32)
                    effect = walker.occurrences.viewed(np.int64)[_WORDS * (begin + clause) :]
                    violated.set(violated ^ effect[0])
                    total.set(total ^ effect.vector(0, _WORDS))
                    self.note_energy(walker, violated.popcount(), offset + 1, limit)
            for walker, violated, total in zip(walkers, words, sums, strict=True):
                walker.bits[0], walker.energy = violated, violated.popcount()
                for first in loop(0, walker.variables, 64):
                    flipped = bytes_of_bits(total.item(1 + (first >> 6)))
                    walker.values[first] = walker.values.vector(first, 64) ^ flipped
