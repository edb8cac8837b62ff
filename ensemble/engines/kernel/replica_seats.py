"""What each of the `Replicas` needs for its sweeps, side by side in columns, and when the driver must see it.

A seated replica sweeps without its `Walker` record being touched. It is woken once it has taken the sweeps
that it may, or has found its lowest energy yet. So an event costs the same however many replicas there are.

A row is a vector of replicas, of which there are 32. A pass takes each seated replica through one sweep, or
through the part of it that is left.
"""

from collections.abc import Iterable, Iterator, Sequence

from ensemble.engines.kernel.draws import sweep_keys
from ensemble.engines.kernel.layouts.digits import transpose
from ensemble.engines.kernel.layouts.replica_words import Column
from ensemble.engines.kernel.layouts.replicas import Replicas
from ensemble.engines.kernel.records import Group, Walker
from ensemble.engines.kernel.sources import NextVariable
from ensemble.native.arrays import Array
from ensemble.native.bits import lowest_set_bit
from ensemble.native.flow import Variable, forever, loop, when
from ensemble.native.values import I32, I64, Number, Value, constant, maximum, minimum, where
from ensemble.randomness import COIN_SPAN_BITS, coin_key_at, coin_word

_SPAN = 2**COIN_SPAN_BITS


class Seats:
    """The columns of one group. An empty seat has a STOP of 0."""

    def __init__(self, layout: Replicas, source: NextVariable) -> None:
        self.layout = layout
        self.source = source
        self.job = layout.job
        self.words = layout.words
        self.lanes = layout.lanes
        self.size = 32 * layout.lanes

    def column(self, column: Column) -> Array:
        """Return a number of each replica."""
        return self.words.columns[column * self.size :]

    def row(self, column: Column, row: Number) -> Value:
        """Return that number of one row's replicas."""
        return self.column(column).vector(row * self.lanes, self.lanes)

    def _set_row(self, column: Column, row: Value, numbers: Value) -> None:
        self.column(column)[row * self.lanes] = numbers

    def used_rows(self) -> Iterator[Value]:
        """Yield the rows that `survey` has found a replica in."""
        return (self.words.used_rows[index] for index in loop(self.words.n_used_rows))

    def coins(self, first: Value, count: int, variable: Value, digits: Iterable[Number]) -> list[Value]:
        """Return these digits of the coins of a variable and the next 31, for so many replicas."""
        low = self.column(Column.LOW_KEY).vector(first, count)
        high = self.column(Column.HIGH_KEY).vector(first, count)
        return [coin_word(low, high, variable, digit) for digit in digits]

    def seat(self, walker: Walker) -> None:
        """Enter a walker, for as many whole sweeps as it may take with one key, or else for a part of one."""
        self.source.locate(walker)
        N = walker.variables
        left = walker.until - walker.steps
        sweep_began = walker.steps - walker.position
        sweeps_of_the_try = (sweep_began - walker.began) // N
        whole_sweeps = minimum(left, _SPAN - 1 - sweep_began % _SPAN + N) // N
        key = constant(walker.key, I32), constant(walker.key >> 32, I32)
        low_key, high_key = sweep_keys(key, constant(sweep_began >> COIN_SPAN_BITS, I32))
        numbers = {
            Column.LOW_KEY: coin_key_at(low_key, sweep_began % _SPAN),
            Column.HIGH_KEY: high_key,
            Column.START: walker.position,
            Column.STOP: minimum(walker.position + left, N),
            Column.PASSES: constant(0),
            Column.MOST_PASSES: where(walker.position > 0, 1, maximum(whole_sweeps, 1)),
            Column.STAGE: walker.thresholds,
            Column.STAY: self.job.stage_sweeps - sweeps_of_the_try % self.job.stage_sweeps,
            Column.BEST: walker.best_energy,
        }
        for column, number in numbers.items():
            self.column(column)[walker.tag >> 1] = number

    def survey(self, N: Value) -> tuple[Value, Value, Value]:
        """List the used rows. Return a pass's steps, whether any sweep is partial, and the passes allowed."""
        words = self.words
        words.n_used_rows = 0
        steps = Variable(0)
        partial = Variable(self.layout.zeros)
        passes = Variable(self.layout.zeros + _SPAN)
        for row in loop(32):
            is_seated = self.row(Column.STOP, row) > 0
            words.used_rows[words.n_used_rows] = row
            words.n_used_rows += is_seated.as_bits() != 0
            length = where(is_seated, self.row(Column.STOP, row) - self.row(Column.START, row), 0)
            steps.add(length.reduced().to(I64))
            partial.set(partial | where(is_seated, N - length, 0))
            left = self.row(Column.MOST_PASSES, row) - self.row(Column.PASSES, row)
            passes.set(minimum(passes, where(is_seated, left, _SPAN)))
        return steps + 0, partial.any(), passes.reduced("smin").to(I64)

    def best_energies(self) -> Array:
        """Return the lowest energies so far, in binary planes."""
        for row in loop(32):
            self.words.best[row * self.lanes] = self.row(Column.BEST, row)
        transpose(self.words.best, self.lanes)
        return self.words.best

    def move_on(self, N: Value) -> None:
        """Set the keys and the stages for the next sweep."""
        job = self.job
        for row in self.used_rows():
            self._set_row(Column.LOW_KEY, row, coin_key_at(self.row(Column.LOW_KEY, row), N))
        with when(job.stages > 1):
            for row in self.used_rows():
                stay = self.row(Column.STAY, row) - 1
                stage = self.row(Column.STAGE, row) + where(stay == 0, job.columns, 0)
                self._set_row(Column.STAGE, row, minimum(stage, job.columns * (job.stages - 1)))
                self._set_row(Column.STAY, row, where(stay == 0, job.stage_sweeps, stay))

    def wake(self, group: Group, passes: Value, energies: Sequence[Value], wakes_all: Value) -> Group:
        """Count these passes. Return the walkers that the driver must see, whose records are up to date."""
        words = self.words
        numbers = self.layout.as_numbers(energies)
        words.n_awake = 0
        words.n_asleep = 0
        for row in self.used_rows():
            self._set_row(Column.PASSES, row, self.row(Column.PASSES, row) + passes)
            is_at_its_end = self.row(Column.PASSES, row) == self.row(Column.MOST_PASSES, row)
            is_lower = numbers.vector(row * self.lanes, self.lanes) < self.row(Column.BEST, row)
            seated = (self.row(Column.STOP, row) > 0).as_bits()
            waking = Variable(seated & where(wakes_all, -1, (is_at_its_end | is_lower).as_bits()))
            words.n_asleep += (seated ^ waking).popcount()
            for leave_if in forever():
                leave_if(waking == 0)
                replica = row * self.lanes + lowest_set_bit(waking)
                self._wake_one(Walker.at(group.records, replica), numbers[replica])
                waking.set(waking & waking - 1)
        return Group(group.records, words.awake, words.n_awake)

    def _wake_one(self, walker: Walker, energy: Value) -> None:
        replica = walker.tag >> 1
        whole_sweeps = self.column(Column.PASSES)[replica] - 1
        walker.steps += whole_sweeps * walker.variables + self.column(Column.STOP)[replica] - walker.position
        walker.energy = energy
        self.source.end_of_steps(walker)
        self.column(Column.STOP)[replica] = 0
        self.column(Column.BEST)[replica] = 0
        self.words.awake[self.words.n_awake] = walker.address
        self.words.n_awake += 1
