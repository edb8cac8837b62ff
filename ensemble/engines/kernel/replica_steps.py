"""Sweeps of `Replicas`. Each replica keeps its own key, counter, temperature and place in the sweep."""

from ensemble.engines.kernel.layouts.base import Layout
from ensemble.engines.kernel.layouts.digits import is_less, transpose
from ensemble.engines.kernel.layouts.replica_words import Column
from ensemble.engines.kernel.layouts.replicas import Replicas
from ensemble.engines.kernel.recording import take_snapshots_of_replicas
from ensemble.engines.kernel.records import Group, Walker
from ensemble.engines.kernel.replica_coarse_coins import CoarseCoins
from ensemble.engines.kernel.replica_coins import FineCoins
from ensemble.engines.kernel.replica_seats import Seats
from ensemble.engines.kernel.sources import NextVariable
from ensemble.engines.kernel.step import Stepper
from ensemble.native.flow import Variable, forever, loop, when
from ensemble.native.values import Value, maximum, minimum, where


class ReplicaStepper(Stepper):
    """Takes a group of replicas through sweeps, a block of 32 variables at a time."""

    layout: Replicas
    source: NextVariable

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.words = self.layout.words
        self.lanes = self.layout.lanes
        self.seats = Seats(self.layout, self.source)
        self.coins = CoarseCoins(self.seats) if layout.style.coarse else FineCoins(self.seats)

    def _mark_active(self, block: Value) -> None:
        """Set in `active` the replicas that visit each of the block's variables in this pass."""

        def before(end: Value) -> Value:
            count = end - 32 * block
            return where(count >= 32, -1, (1 << minimum(maximum(count, 0), 31)) - 1)

        for row in loop(32):
            start = self.seats.row(Column.START, row)
            stop = self.seats.row(Column.STOP, row)
            self.words.active[row * self.lanes] = before(stop) & ~before(start)
        transpose(self.words.active, self.lanes)

    def _sweep(self, formula: Walker, is_partial: Value) -> None:
        for block in loop((formula.variables + 31) >> 5):
            with when(is_partial):
                self._mark_active(block)
            for variable, accepting in self.coins.proposals(formula, block):
                active = self.words.active.vector((variable & 31) * self.lanes, self.lanes)
                self.layout.flip_replicas(formula, variable, accepting & active)

    def run(self, group: Group, budget: Value) -> Value:
        """Seat these walkers, and make passes until the driver must see one. Return the steps of all."""
        formula = Walker.at(self.job.formulas, 0)
        for walker in group:
            self.seats.seat(walker)
        steps_of_a_pass, is_partial, most_passes = self.seats.survey(formula.variables)
        best = self.seats.best_energies()
        self.layout.count_parities(formula)
        for row in loop(32):  # In whole sweeps it does no harm to flip the bits of empty seats.
            self.words.active[row * self.lanes] = ~self.layout.zeros
        passes = Variable(0)
        for leave_if in forever():
            self.coins.begin_pass(is_first=passes == 0)
            self._sweep(formula, is_partial)
            self.seats.move_on(formula.variables)
            passes.add(1)
            energies = self.layout.energies(formula)
            lowest = [best.vector(digit * self.lanes, self.lanes) for digit in range(len(energies))]
            is_spent = passes * steps_of_a_pass >= budget
            leave_if(is_less(energies, lowest).any() | (passes >= most_passes) | is_spent)
        awake = self.seats.wake(group, passes, energies, wakes_all=is_spent)
        take_snapshots_of_replicas(self.layout, awake)
        return passes * steps_of_a_pass
