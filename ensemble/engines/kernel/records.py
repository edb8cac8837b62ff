"""What the kernel works on: its form, a record for each walker, and one for the job."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ensemble.native.arrays import Array
from ensemble.native.flow import Variable, loop, when
from ensemble.native.records import Items, Record, Scalar
from ensemble.native.values import Number, Value, constant
from ensemble.randomness import GOLDEN
from ensemble.rules.tables import RuleStyle
from ensemble.rules.tracing import COIN_BITS

BUFFER = 256  # steps whose random words a walker draws ahead
NO_ENERGY = 2**30
# What does not change during a walk. Walkers on one formula copy these fields, and so share it.
FORMULA_SIZES = ("variables", "clauses", "or_clauses")
FORMULA_FIELDS = (*FORMULA_SIZES, "degree", "codes", "starts", "first", "occurrences", "masks")


class Form(NamedTuple):
    """All that is compiled in. Sizes are not, so that problems share programs."""

    path: str
    kind: int
    width: int
    style: RuleStyle
    far: int = 0  # what lies outside a core's cache: the formula (1), and the walkers' trees too (2)
    sizes: tuple[int, ...] = ()  # the layout's own constants


class Walker(Record):
    """A place for one walker. Within a run of steps, `offset` counts those taken since `steps`."""

    offset: Number = 0

    energy = Scalar()
    best_energy = Scalar()
    clause = Scalar()  # this and the next pass from one stage to another
    literal = Scalar()  # the false one to make true; negative for none
    guess = Scalar()  # at a coming step's clause
    tag = Scalar()  # twice its place in the group
    values = Items(np.uint8)  # the assignment
    bits = Items(np.int64)  # these four are the layout's
    tree = Items(np.uint8)
    counts = Items(np.uint8)
    scores = Items(np.uint8)
    makes = Items(np.int32)  # with weights: each variable's violated clauses
    vector_makes = Items(np.int32)  # and their sums over vectors of variables
    top_weight = Scalar()
    random = Items(np.uint32)  # the first words of BUFFER steps, then their second words
    upcoming = Items(np.uint32, within=random)
    state = Items(np.int32)  # what the rule declares
    scratch = Items(np.int32)

    codes = Items(np.int32)  # the literals: 2 * variable + negated
    starts = Items(np.int32)  # of the clauses, if their lengths differ
    first = Items(np.int32)  # these three are the layout's
    occurrences = Items(np.int32)
    masks = Items(np.int64)
    variables = Scalar()
    clauses = Scalar()
    or_clauses = Scalar()
    degree = Scalar()  # the largest

    steps = Scalar()
    position = Scalar()  # in the sweep
    thresholds = Scalar()  # where this sweep's row of the rule's table begins
    row = Scalar()  # in `Walkers`; negative if the place is empty
    taken_up = Scalar()
    holds = Scalar()  # the key or the slot of the formula that is built here
    is_built = Scalar()
    is_uncounted = Scalar()
    key = Scalar()
    tries = Scalar()
    best_step = Scalar()
    began = Scalar()  # the step at which the try did
    until = Scalar()  # the step at which the driver must look again
    checkpoint = Scalar()  # the next one's index
    drawn_from = Scalar()  # the steps that `random` is for
    drawn_to = Scalar()

    def word(self, which: int, later: int = 0) -> Value:
        return self.upcoming[self.offset + (later + which * BUFFER)]

    def again(self, which: int) -> Value:
        """A second draw from that word."""
        return self.word(which) * GOLDEN & 0xFFFFFFFF

    @property
    def coin(self) -> Value:
        return self.word(1) >> (32 - COIN_BITS)

    def false_literal(self, variable: Value) -> Value:
        return 2 * variable + self.values[variable]

    def read_energy(self) -> None:
        with when(self.energy < self.best_energy):
            self.best_energy, self.best_step = self.energy, self.steps


class Job(Record):
    """`Walks`, `Walkers` and the rule's table; and one group's working memory."""

    target = Scalar()
    weights = Items(np.int32)  # the mantissa and the level of each column, side by side
    accept_below = Items(np.int32)
    parameters = Items(np.int32)
    walk_below = Scalar()
    lowest = Scalar()
    columns = Scalar()
    stages = Scalar()
    stage_sweeps = Scalar()
    padded_variables = Scalar()
    padded_clauses = Scalar()
    members = Items(np.int64)  # room for three lists of walkers
    words = Items(np.uint32)  # room for draws
    layout = Items(np.int64)  # the layout's own record

    queue = Items(np.int64)  # rows, in the order in which they are taken up
    progress = Items(np.int64)  # rows begun, rows ready, rows ended, and the first row of `drawn`
    drawn = Items(np.int32)  # formulas that the host drew; empty if the kernel draws them
    formulas = Items(np.int64)  # `Walker` records of the shared formulas; empty if each walk has its own
    slots = Items(np.int64)
    keys = Items(np.int64)
    max_steps = Items(np.int64)
    restart_steps = Items(np.int64)
    checkpoints = Items(np.int64)
    references = Items(np.uint8)
    record_lowest = Scalar()
    keep_assignments = Scalar()

    steps = Items(np.int64)  # from here on, the columns of `Walkers`
    tries = Items(np.int64)
    solved = Items(np.bool_)
    best_energy = Items(np.int32)
    best_step = Items(np.int64)
    energies = Items(np.int32)
    assignments = Items(np.bool_)
    state = Items(np.int32)

    def state_of(self, walker: Walker, style: RuleStyle, name: str) -> Array:
        earlier = style.state[: [part.name for part in style.state].index(name)]
        return walker.state[sum(part.size(self.padded_variables, self.padded_clauses) for part in earlier) :]


class Group:
    """Some walkers, to be iterated over in the emitted code."""

    def __init__(self, records: Array, members: Array, size: Value, offset: Number = 0) -> None:
        self.records, self.members, self.size, self.offset = records, members, size, offset

    def at(self, offset: Number) -> "Group":
        return Group(self.records, self.members, self.size, offset)

    def __getitem__(self, index: Number) -> Walker:
        walker = Walker(self.members[index])
        walker.offset = self.offset
        return walker

    def __iter__(self) -> Iterator[Walker]:
        return (self[index] for index in loop(self.size))

    def tagged(self, tag: Value) -> Walker:
        return Walker.at(self.records, tag >> 1)

    def empty_subgroup(self) -> "Subgroup":
        """Its list lies after this one's."""
        return Subgroup(self.records, self.members[self.size :], Variable(0), self.offset)


class Subgroup(Group):
    size: Variable

    def include(self, walker: Walker, condition: Number) -> None:
        """Without a branch, which random conditions would defeat."""
        self.members[self.size] = walker.address
        self.size.add(constant(condition))
