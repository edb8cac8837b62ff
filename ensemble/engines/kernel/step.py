"""A step of each of a few walkers.

A step is a long chain of dependent instructions and cache misses. Taking each of its stages for all the
walkers before the next lets the processor overlap their chains.
"""

from ensemble.engines.kernel.decisions import ByTable
from ensemble.engines.kernel.layouts.base import Layout
from ensemble.engines.kernel.programs import ByProgram
from ensemble.engines.kernel.records import BUFFER, Group, Walker
from ensemble.engines.kernel.sources import SOURCES
from ensemble.native.flow import Variable, loop, when
from ensemble.native.values import Value, maximum, minimum, where


class Stepper:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.job, self.sweeps = layout, layout.job, layout.style.candidates.sweeps
        self.source = SOURCES[layout.style.candidates](layout)
        self.decision = (ByProgram if layout.style.program else ByTable)(layout, self.source)

    def step(self, group: Group, limit: Variable) -> None:
        chosen = self.source.choose(group)  # choose where
        flipping = self.decision.decide(group, chosen)  # score, decide, and remember what the rule asks for
        self.layout.flip(flipping)
        for walker in () if self.sweeps else flipping:
            self.note_energy(walker, walker.energy, group.offset + 1, limit)

    def note_energy(self, walker: Walker, energy: Value, taken: Value | int, limit: Variable) -> None:
        """A walker that reaches the target ends the run of steps."""
        with when(energy < walker.best_energy, rare=True):
            walker.best_energy, walker.best_step = energy, walker.steps + taken
            with when(energy <= self.job.target):
                limit.set(taken)

    def take_steps(self, group: Group, limit: Variable) -> None:
        for offset in loop(limit):
            self.step(group.at(offset), limit)

    def run(self, group: Group, budget: Value) -> Value:
        """Step until a walker needs the driver or new random words; give the steps of all."""
        limit, ahead = Variable(minimum(budget, BUFFER)), Variable(0)
        for walker in group:
            ahead.set(maximum(ahead, walker.drawn_to - walker.steps))
        # Walkers whose words run out together interrupt each other once, and not once each.
        most = where(ahead > BUFFER // 4, ahead, BUFFER)
        for walker in group:
            drawn_to = self.source.prepare(walker, most)
            limit.set(minimum(limit, minimum(drawn_to, walker.until) - walker.steps))
        self.take_steps(group, limit)
        for walker in group:
            walker.steps += limit
            if self.sweeps:
                self.source.end_of_steps(walker)
        return limit * group.size
