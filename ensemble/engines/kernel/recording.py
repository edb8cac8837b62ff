"""Writes a walker's record, which lies in its row as `ensemble.engines.recording.RecordForm` says."""

from ensemble.engines.kernel.layouts.base import Layout
from ensemble.engines.kernel.layouts.digits import transpose
from ensemble.engines.kernel.layouts.replicas import Replicas
from ensemble.engines.kernel.records import Group, Job, Walker
from ensemble.engines.recording import COUNTER_WORDS, FLIP_WORDS
from ensemble.native.arrays import Array
from ensemble.native.flow import Variable, loop, when
from ensemble.native.values import Value, where

_WORD = 0xFFFFFFFF


def _record(job: Job, walker: Walker) -> Array:
    return job.energies[walker.row * job.record_length :]


def _tally(job: Job, walker: Walker) -> Array:
    return _record(job, walker)[job.tally_at :]


def _write_halves(words: Array, number: Value) -> None:
    words[0] = number
    words[1] = number >> 32


def read_flips(job: Job, walker: Walker) -> None:
    """Take the count of flips from the walker's row."""
    tally = _tally(job, walker)
    walker.flips = tally[0] & _WORD | tally[1] << 32


def write_flips(job: Job, walker: Walker) -> None:
    """Put the count of flips back into the walker's row."""
    _write_halves(_tally(job, walker), walker.flips)


def count_flips(job: Job, flipping: Group) -> None:
    """Count the flip that each walker is about to make, and mark its variable."""
    for walker in flipping:
        walker.flips += 1
        variable = walker.literal >> 1
        _tally(job, walker)[COUNTER_WORDS + (variable >> 5)] |= 1 << (variable & 31)


def _distance(job: Job, walker: Walker) -> Value:
    reference = job.references[walker.row * job.padded_variables :]
    distance = Variable(0)
    for variable in loop(walker.variables):
        distance.add(walker.values[variable] != reference[variable])
    return distance


def _flipped_variables(job: Job, walker: Walker) -> Value:
    marks = _tally(job, walker)[COUNTER_WORDS:]
    count = Variable(0)
    for word in loop(job.padded_variables >> 5):
        count.add((marks[word] & _WORD).popcount())
    return count


def _takes_snapshots(job: Job) -> Value:
    return job.tally_at > job.snapshots_at


def _next_snapshot(job: Job, walker: Walker) -> Array:
    return _record(job, walker)[job.snapshots_at + walker.checkpoint * (job.padded_variables >> 5) :]


def take_snapshots_of_replicas(layout: Replicas, group: Group) -> None:
    """Take the snapshots of the replicas that have reached a checkpoint, all by one transposition."""
    job = layout.job
    lanes = layout.lanes
    rows = layout.words.rows
    due = group.empty_subgroup()
    with when(_takes_snapshots(job)):
        for walker in group:
            due.include(walker, walker.steps == job.checkpoints[walker.checkpoint])
    with when(due.size > 0):
        for word in loop((due[0].variables + 31) >> 5):
            for bit in loop(32):
                negated_literal = 2 * (32 * word + bit) + 1
                rows[lanes * bit] = layout.false(lanes * negated_literal)
            transpose(rows, lanes)
            for walker in due:
                _next_snapshot(job, walker)[word] = rows[walker.tag >> 1]


def _take_snapshot(job: Job, walker: Walker) -> None:
    snapshot = _next_snapshot(job, walker)
    for first in loop(0, walker.variables, 64):
        _write_halves(snapshot[first >> 5 :], (walker.values.vector(first, 64) != 0).as_bits())


def record_checkpoint(layout: Layout, walker: Walker) -> None:
    """Record all that is asked for at the walker's next checkpoint, where it stands now."""
    job = layout.job
    record = _record(job, walker)
    record[walker.checkpoint] = where(job.record_lowest != 0, walker.best_energy, walker.energy)
    has_references = job.references.length > 0
    takes_snapshots = _takes_snapshots(job)
    if isinstance(layout, Replicas):  # `take_snapshots_of_replicas` has taken any later one.
        takes_snapshots &= walker.steps == 0
    with when(has_references | takes_snapshots):
        layout.export(walker)
    with when(has_references):
        record[job.checkpoints.length - 1 + walker.checkpoint] = _distance(job, walker)
    with when(takes_snapshots):
        _take_snapshot(job, walker)
    if layout.form.counts_flips:
        flips = record[job.flips_at + FLIP_WORDS * walker.checkpoint :]
        _write_halves(flips, walker.flips)
        flips[COUNTER_WORDS] = _flipped_variables(job, walker)
    walker.checkpoint += 1
