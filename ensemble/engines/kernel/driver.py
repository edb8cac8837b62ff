"""Keeps a group's places filled with walkers, and handles their restarts, checkpoints and ends."""

from ensemble.engines.kernel.draws import Blank, draw_assignment, draw_formula
from ensemble.engines.kernel.layouts.base import Layout
from ensemble.engines.kernel.paths import PATHS
from ensemble.engines.kernel.programs.decision import set_starts
from ensemble.engines.kernel.recording import read_flips, record_checkpoint, write_flips
from ensemble.engines.kernel.records import FORMULA_FIELDS, NO_ENERGY, Form, Group, Job, Subgroup, Walker
from ensemble.native.arrays import Array
from ensemble.native.flow import Variable, call, forever, loop, when
from ensemble.native.values import I1, Value, constant, minimum

BEGUN, READY, ENDED, FIRST_DRAWN = range(4)  # in `Job.progress`


def _copy(target: Array, source: Array, count: Value, at_once: int = 1) -> Value:
    """Copy so many items, and return whether anything changed."""
    differs = Variable(constant(0, I1))
    for first in loop(0, count, at_once):
        items = source.vector(first, at_once)
        differs.set(differs | (items ^ target.vector(first, at_once)).any())
        target[first] = items
    return differs | False


def _layout_of(form: Form, job_address: Value) -> Layout:
    return PATHS[form.path].layout(form, Job(job_address))


class _Driver:
    def __init__(self, form: Form, job: Job, budget: Value) -> None:
        self.form = form
        self.job = job
        self.layout = _layout_of(form, job.address)
        self.budget = Variable(budget)
        self.is_suspending = budget == 0
        sizes = [part.size(job.padded_variables, job.padded_clauses) for part in form.style.state]
        self.state_size = constant(sum(sizes))

    def _subroutine(self, name: str, walker: Walker) -> None:
        """Call the layout's method of this name, which is emitted once, and charge the budget for it."""

        def body(job_address: Value, walker_address: Value) -> None:
            getattr(_layout_of(self.form, job_address), name)(Walker(walker_address))

        call(name, body, self.job.address, walker.address)
        self.budget.add(-1 - (walker.clauses >> 3))

    def _recount(self, walker: Walker) -> None:
        self._subroutine("recount", walker)
        walker.is_tallied = 0

    def _fetch_formula(self, walker: Walker) -> Value:
        """Give the walker its formula, and return whether it is another than the one that was here."""
        job = self.job
        is_shared = job.formulas.length > 0
        name = Variable(job.drawing_keys[walker.row])
        with when(is_shared):
            name.set(job.slots[walker.row])
            for field in FORMULA_FIELDS:
                setattr(walker, field, getattr(Walker.at(job.formulas, name), field))
        is_new = (walker.is_built == 0) | (walker.holds != name)
        walker.holds = name
        walker.is_built = 1
        if self.form.width and not self.layout.is_collective:
            with when(is_new & ~is_shared):
                self._draw_own_formula(walker)
        return is_new

    def _draw_own_formula(self, walker: Walker) -> None:
        job = self.job
        with when(job.drawn.length == 0):
            blank = Blank(walker.codes, walker.holds, walker.variables, walker.clauses)
            draw_formula(blank, job.words, self.form.width)
        with when(job.drawn.length > 0):
            index = job.progress[BEGUN] - 1 - job.progress[FIRST_DRAWN]
            literals = walker.clauses * self.form.width
            _copy(walker.codes, job.drawn[index * literals :], literals)
        self._subroutine("build", walker)

    def _stored_assignment(self, walker: Walker) -> Array:
        return self.job.assignments[walker.row * self.job.padded_variables :]

    def _stored_state(self, walker: Walker) -> Array:
        return self.job.state[walker.row * self.state_size :]

    def _take_up(self, walker: Walker) -> None:
        """Read a walker's row. One that comes back to its place finds its formula and its counts there."""
        job = self.job
        row = walker.row
        walker.key = job.keys[row]
        walker.steps = job.steps[row]
        walker.tries = job.tries[row]
        walker.began = (walker.tries - 1) * job.restart_steps[row]
        walker.taken_up = 1
        walker.checkpoint = 0
        walker.drawn_to = 0
        walker.best_energy = NO_ENERGY
        if self.form.counts_flips:
            read_flips(job, walker)
        is_new = self._fetch_formula(walker)
        with when(walker.tries > 0):
            walker.best_energy = job.best_energy[row]
            walker.best_step = job.best_step[row]
            for leave_if in forever():
                leave_if(self._next_checkpoint(walker) > walker.steps)
                walker.checkpoint += 1
            is_new |= _copy(walker.values, self._stored_assignment(walker), job.padded_variables, at_once=64)
            is_new |= _copy(walker.state, self._stored_state(walker), self.state_size)
            with when(is_new | self.layout.is_collective):
                self._recount(walker)
            walker.is_uncounted = 0

    def _write_back(self, walker: Walker) -> None:
        job = self.job
        row = walker.row
        job.tries[row] = walker.tries
        job.solved[row] = walker.best_energy <= job.target
        job.best_energy[row] = walker.best_energy
        job.best_step[row] = walker.best_step
        if self.form.counts_flips:
            write_flips(job, walker)
        with when((walker.best_energy > job.target) | (job.keep_assignments != 0)):
            self.layout.export(walker)
            _copy(self._stored_assignment(walker), walker.values, job.padded_variables, at_once=64)
            _copy(self._stored_state(walker), walker.state, self.state_size)

    def _begin_try(self, walker: Walker) -> None:
        job = self.job
        draw_assignment(walker, job.words)
        with when((job.starts_are_given != 0) & (walker.tries == 0)):
            _copy(walker.values, self._stored_assignment(walker), job.padded_variables, at_once=64)
        if self.form.style.program:
            set_starts(self.layout, walker)
        walker.tries += 1
        walker.began = walker.steps
        self._recount(walker)
        if not self.layout.is_collective:
            walker.read_energy()

    def _next_checkpoint(self, walker: Walker) -> Value:
        return self.job.checkpoints[walker.checkpoint]  # The last is past any cutoff.

    def _fill_if_empty(self, walker: Walker) -> None:
        progress = self.job.progress
        with when((walker.row < 0) & (self.budget > 0) & (progress[BEGUN] < progress[READY])):
            walker.row = self.job.queue[progress[BEGUN]]
            walker.taken_up = 0
            progress[BEGUN] += 1

    def _attend(self, walker: Walker) -> None:
        """Work on a place until it is empty, or its walker can step or must be counted."""
        job = self.job
        for leave_if in forever():
            self._fill_if_empty(walker)
            leave_if(walker.row < 0)
            with when(walker.taken_up == 0, rare=True):
                self._take_up(walker)
            has_begun = walker.tries > 0
            with when(has_begun & (self._next_checkpoint(walker) == walker.steps), rare=True):
                record_checkpoint(self.layout, walker)
            job.steps[walker.row] = walker.steps

            cutoff = job.max_steps[walker.row]
            restart_at = walker.began + job.restart_steps[walker.row]
            is_over = has_begun & ((walker.best_energy <= job.target) | (walker.steps >= cutoff))
            with when(is_over | (self.is_suspending & has_begun), rare=True):
                self._write_back(walker)
            walker.until = minimum(minimum(cutoff, restart_at), self._next_checkpoint(walker))
            leave_if(~is_over & (walker.steps < restart_at))
            with when(is_over):
                walker.row = -1
                job.progress[ENDED] += 1
            with when(~is_over):
                self._begin_try(walker)
            if self.layout.is_collective:
                leave_if(~is_over)

    def _take_steps(self, records: Array, size: Value) -> Value:
        """Call the path's stepper, and return the steps that it took."""

        def body(job_address: Value, begin: Value, end: Value, size: Value, budget: Value) -> Value:
            layout = _layout_of(self.form, job_address)
            places = Array(records.name, records.dtype, begin, lambda: (begin, end))
            return PATHS[self.form.path].stepper(layout).run(Group(places, layout.job.members, size), budget)

        return call("steps", body, self.job.address, *records.bounds(), size, self.budget)

    def run(self, records: Array, places: Value) -> Value:
        for leave_if in forever():
            group = Subgroup(records, self.job.members, Variable(0))
            any_is_uncounted = Variable(0)
            for walker in self.layout.places_to_attend(records, places):
                self._attend(walker)
                group.include(walker, walker.row >= 0)
                any_is_uncounted.set(any_is_uncounted | walker.is_uncounted)
            with when(any_is_uncounted != 0):
                self.layout.settle(group)
            with when(any_is_uncounted == 0):
                leave_if(self.layout.all_are_awake() & ((group.size == 0) | (self.budget <= 0)))
                self.budget.add(-self._take_steps(records, group.size))
        return self.budget + 0


def advance(form: Form, job: Array, records: Array, places: Value, budget: Value) -> Value:
    """Work for about `budget` steps, and return what is left. At 0, write every walker back to its row."""
    return _Driver(form, Job(job.address), budget).run(records, places)


def build_all(form: Form, job: Array, formulas: Array) -> None:
    """Build the layout's tables for each of the shared formulas."""
    layout = _layout_of(form, job.address)
    for slot in loop(formulas.length // Walker.stride()):
        layout.build(Walker.at(formulas, slot))
