"""The first stage, choose where: a class for each kind of `Candidates`."""

from collections.abc import Iterator

from ensemble.engines.kernel.draws import fill_coins, fill_random
from ensemble.engines.kernel.layouts.base import Layout
from ensemble.engines.kernel.records import BUFFER, Group, Walker
from ensemble.native.arrays import Array
from ensemble.native.bits import VECTOR, append_marked
from ensemble.native.flow import Variable, loop, when
from ensemble.native.values import Number, Value, maximum, minimum, ramp
from ensemble.rules.base import Candidates

_FIRST_DRAWS = 32  # most easy runs are over before they could use a whole buffer


class ViolatedClause:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.job = layout, layout.job

    def prepare(self, walker: Walker, most: Value) -> Value:
        """Make random words ready, for about `most` steps; give the step up to which they last."""
        with when(walker.steps >= walker.drawn_to):
            count = minimum(maximum(walker.steps, _FIRST_DRAWS), most)
            fill_random(walker.random, walker.key, walker.steps, count)
            walker.drawn_from, walker.drawn_to = walker.steps, walker.steps + count
        walker.upcoming = walker.random[walker.steps - walker.drawn_from :]
        return walker.drawn_to

    def end_of_steps(self, walker: Walker) -> None:
        pass

    def choose(self, group: Group) -> Iterator[Walker]:
        """Each walker in turn, once it knows its candidates."""
        return self.layout.choose_clauses(
            group, lambda walker, later: walker.word(0, later) * walker.energy >> 32
        )

    def candidates(self, walker: Walker) -> tuple[Array, Number]:
        """Their literals, and how many they are."""
        begin, length = self.layout.span(walker, walker.clause)
        return walker.codes[begin:], length

    def any_candidate(self, walker: Walker) -> Value:
        codes, count = self.candidates(walker)
        return codes[walker.again(1) * count >> 32]

    def coin(self, walker: Walker) -> Value:
        return walker.coin


class AnyVariable(ViolatedClause):
    """Steps stop at the end of each sweep, where the energy is read and the temperature may change."""

    def locate(self, walker: Walker) -> None:
        job, taken = self.job, walker.steps - walker.began
        walker.position = taken % walker.variables
        walker.thresholds = job.columns * minimum(
            taken // (walker.variables * job.stage_sweeps), job.stages - 1
        )

    def _draw(self, walker: Walker, most: Value) -> Value:
        return super().prepare(walker, most)

    def prepare(self, walker: Walker, most: Value) -> Value:
        self.locate(walker)
        return minimum(self._draw(walker, most), walker.steps - walker.position + walker.variables)

    def end_of_steps(self, walker: Walker) -> None:
        taken = walker.steps - walker.began
        with when((taken % walker.variables == 0) | (taken == self.job.restart_steps[walker.row])):
            walker.read_energy()

    def choose(self, group: Group) -> Iterator[Walker]:
        return iter(group)

    def any_candidate(self, walker: Walker) -> Value:
        return walker.false_literal(walker.word(0) * walker.variables >> 32)


class NextVariable(AnyVariable):
    def _draw(self, walker: Walker, most: Value) -> Value:
        first = walker.steps - walker.position % BUFFER
        with when((walker.steps >= walker.drawn_to) | (first != walker.drawn_from)):
            fill_coins(walker.random, walker.key, walker.steps - walker.position, walker.position & -BUFFER)
            walker.drawn_from, walker.drawn_to = first, first + BUFFER
        return walker.drawn_to

    def any_candidate(self, walker: Walker) -> Value:
        return walker.false_literal(walker.position + walker.offset)

    def coin(self, walker: Walker) -> Value:
        return walker.random[(walker.position + walker.offset) % BUFFER]


class ViolatedVariables(ViolatedClause):
    """The candidates lie in vectors of consecutive variables. Those with any are listed in the scratch."""

    def choose(self, group: Group) -> Iterator[Walker]:
        for walker in group:
            self.count = Variable(0)
            for first in loop(0, self.job.padded_variables // VECTOR, VECTOR):
                busy = (walker.vector_makes.vector(first, VECTOR) != 0).as_bits()
                append_marked(walker.scratch, self.count, (ramp(VECTOR) + first) * VECTOR, busy)
                self.count.add(busy.popcount())
            yield walker

    def candidates(self, walker: Walker) -> tuple[Array, Number]:
        """Each vector's first variable, and how many vectors there are."""
        return walker.scratch, self.count + 0

    def times(self, walker: Walker, first: Value) -> Value:
        """How often each variable of a vector is a candidate."""
        makes = walker.makes.vector(first, VECTOR)
        return makes if self.layout.style.candidates is Candidates.VIOLATED_LITERALS else minimum(makes, 1)


SOURCES = {
    Candidates.CLAUSE: ViolatedClause,
    Candidates.ANY_VARIABLE: AnyVariable,
    Candidates.NEXT_VARIABLE: NextVariable,
    Candidates.VIOLATED_LITERALS: ViolatedVariables,
    Candidates.VIOLATED_VARIABLES: ViolatedVariables,
}
