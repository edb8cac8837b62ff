"""The memory that the kernel works in: a record for each lane, with the addresses of its arrays."""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Shaped

from ensemble.engines.kernel.intrinsics import VECTOR, vector_words
from ensemble.engines.layouts import MIXED, OR, XOR, Shape
from ensemble.rules.tables import RuleStyle, RuleTable

BUFFER = 256  # random blocks that a lane draws ahead
MAX_LEVELS = 5
TURN_BITS = 16
_UNROLLED_VECTORS = 6

# What does not change during a walk. Walkers on one formula copy these fields, and so share it.
FORMULA_FIELDS = (
    "variables",
    "clauses",
    "or_clauses",
    "vectors",  # packed: to a bit plane
    "codes",  # int32: the literals
    "starts",  # int32: where each clause begins, if their lengths differ
    "masks",  # int64, packed: the clauses of each literal (XOR: of each variable)
    "first",  # int32, sparse: where each list of occurrences begins; packed: each variable's degree
    "occurrences",  # int32, sparse
)
_WALKER_FIELDS = (
    "energy",
    "low",  # the lowest energy, above the turn of this burst that reached it
    "clause",  # this and the literal are what one phase of a step hands to the next
    "literal",
    "cursor",  # uint32: the next unused random block
    "bits",  # int64: the violated clauses; packed: with the other planes
    "values",  # uint8: the assignment
    "cells",  # sparse: each OR clause's true literals
    "scores",  # int32, sparse: each variable's score
    "tree",  # int32: running totals of violated clauses
    "scratch",  # int32
    "levels",
    "stamps",  # uint32
    "memory",  # int32
    "random",  # uint32: the buffer of random blocks
    "unused",  # blocks left in it
    "walk",  # the row of the walker in this lane, or -1
    "key",
    "steps",
    "tries",
    "best_step",
    "restart_at",
    "checkpoint",  # index of the next one
)
LANE = np.dtype(
    [(name, np.int64) for name in FORMULA_FIELDS + _WALKER_FIELDS]
    + [("level_starts", np.int64, MAX_LEVELS + 2)]  # in the tree, lowest first
)
Lane = Any  # one record of type LANE


class Form(NamedTuple):
    """The layout, as far as it is compiled in. Sizes are not, so that problems share programs."""

    kind: int
    width: int
    words: int = 0  # packed: 64-bit words to a vector; 0 for the sparse layout
    vectors: int = 0  # packed: to a plane, if few enough to unroll
    cell: int = 0  # sparse: bytes for each clause
    scored: bool = False  # sparse: scores are kept up to date
    names: bool = (
        False  # sparse: cells sum the true literals' positions if that fits a byte, or their variables
    )

    @classmethod
    def of(cls, shape: Shape, style: RuleStyle) -> "Form":
        if shape.packed:
            words = min(vector_words(), 1 << (shape.clauses // 64 - 1).bit_length())
            vectors = math.ceil(shape.clauses / (64 * words))
            return cls(shape.kind, shape.width, words, vectors * (vectors <= _UNROLLED_VECTORS))
        names = bool(style.score.breaks) and shape.kind != XOR
        cell = 8 if shape.longest > 127 else 4 if names and not 1 < shape.width < 16 else 1
        return cls(
            shape.kind, shape.width, cell=cell * (shape.kind != XOR), scored=any(style.score), names=names
        )

    @property
    def position_bits(self) -> int:
        """Below the clause, in an occurrence. The limit on literals leaves room for them."""
        return (self.width - 1).bit_length() if self.names and self.cell == 1 else 0

    @property
    def count_bits(self) -> int:
        return 32 if self.cell == 8 else 4 if self.position_bits else 7

    @property
    def planes(self) -> int:
        """Bits in an OR clause's count of true literals."""
        return 0 if self.kind == XOR else self.width.bit_length()

    @property
    def record(self) -> int:
        """Vectors in `bits` for each vector of clauses: violated, totals; for OR, critical and planes."""
        return 2 if self.kind == XOR else 3 + self.planes

    @property
    def lists(self) -> int:
        """For each variable: the OR clauses of either sign, then the XOR clauses."""
        return {OR: 2, XOR: 1, MIXED: 3}[self.kind]

    def vectors_for(self, clauses: Any) -> Any:
        return self.words and (self.vectors or -(-clauses // (64 * self.words)))


class RuleView(NamedTuple):
    """A `RuleTable` with addresses in place of its arrays, and what else a burst must know."""

    level: int
    mantissa: int
    accept_below: int
    parameters: int
    walk_below: int
    lowest: int
    columns: int
    satisfied: int
    breaks: int
    makes: int
    target: int
    far: int  # whether the state is likely outside the caches
    capacity: int  # of the sparse layout's list of clauses

    @classmethod
    def of(cls, style: RuleStyle, table: RuleTable, target: int, far: bool, capacity: int) -> "RuleView":
        addresses = [array.ctypes.data for array in (*table[:3], table.parameters)]
        numbers: list[Any] = [
            table.walk_below,
            table.lowest,
            len(table.accept_below),
            *style.score,
            target,
            far,
            capacity,
        ]
        return cls(*map(int, addresses + numbers))


class Lanes:
    """Records, and the one block of memory that their addresses point into.

    Every array begins on a cache line, so tree nodes stay whole and threads never share a line.
    A single block is large enough for NumPy to ask for huge pages, which large formulas need.
    """

    def __init__(self, shape: Shape, style: RuleStyle, count: int, formulas: bool, walkers: bool) -> None:
        self.form = Form.of(shape, style)
        sizes = _formula_bytes(shape, self.form) if formulas else {}
        sizes |= _walker_bytes(shape, self.form, style) if walkers else {}
        lines = [math.ceil(size / 64) for size in sizes.values()]
        row = 64 * (sum(lines) | 1)  # an odd number of lines spreads the lanes over the cache's sets
        alignment = 2**21 if count * row >= 2**18 else 64
        self._memory = np.zeros(count * (row + LANE.itemsize) + 2 * alignment, np.uint8)
        self._begin = -self._memory.ctypes.data % alignment
        rows_end = self._begin + count * row
        self._rows = self._memory[self._begin : rows_end].reshape(count, row)
        self.records = self._memory[rows_end : rows_end + count * LANE.itemsize].view(LANE)
        self._offsets = dict(zip(sizes, 64 * np.cumsum([0, *lines]), strict=False))
        for name, offset in self._offsets.items():
            self.records[name] = self._rows.ctypes.data + row * np.arange(count) + offset
        starts = _level_starts(shape)
        self.records["levels"], self.records["walk"] = len(starts) - 1, -1
        self.records["level_starts"][:, : len(starts)] = starts

    def set_sizes(self, variables: Any, clauses: Any, or_clauses: Any) -> None:
        sizes = (variables, clauses, or_clauses, self.form.vectors_for(clauses))
        for name, size in zip(FORMULA_FIELDS, sizes, strict=False):
            self.records[name] = size

    def fill(self, name: str, rows: Shaped[np.ndarray, "count _"]) -> None:
        data = rows.view(np.uint8)
        self._rows[:, self._offsets[name] : self._offsets[name] + data.shape[1]] = data


def _level_starts(shape: Shape) -> list[int]:
    starts, entries = [0], 1 if shape.packed else shape.clauses // 64
    while entries > 1 or len(starts) == 1:
        entries = math.ceil(entries / VECTOR)
        starts.append(starts[-1] + entries * VECTOR)
    return starts


def _formula_bytes(shape: Shape, form: Form) -> dict[str, int]:
    return {
        "codes": 4 * shape.literals,
        "starts": 4 if shape.width else 4 * (shape.clauses + 1),
        "masks": 8 * shape.variables * form.lists * form.words * form.vectors_for(shape.clauses),
        "first": 4 * (shape.variables if shape.packed else form.lists * shape.variables + 2),
        "occurrences": 0 if shape.packed else 4 * (shape.literals + VECTOR),
    }


def _walker_bytes(shape: Shape, form: Form, style: RuleStyle) -> dict[str, int]:
    listed = max(2 * shape.longest, shape.variables * style.everywhere)  # a score and an age a candidate
    return {
        "bits": 8 * form.words * form.vectors_for(shape.clauses) * form.record or shape.clauses // 8,
        "tree": 4 * _level_starts(shape)[-1],
        "random": 8 * BUFFER,
        "values": shape.variables,
        "cells": form.cell * shape.clauses,
        "scores": 4 * shape.variables * form.scored,
        "stamps": 4 * shape.variables * bool(style.program),
        "memory": 4 * len(style.program.memory) if style.program else 0,
        "scratch": 4 * (listed + 2),
    }
