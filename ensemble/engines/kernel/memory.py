"""The memory that the kernel works in: a record for each lane, with the addresses of its arrays."""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Shaped

from ensemble.engines.kernel.intrinsics import VECTOR, vector_words
from ensemble.engines.layouts import MIXED, OR, XOR, Shape
from ensemble.rules.tables import RuleStyle

BUFFER = 256  # random blocks that a lane draws ahead
LOW_LEVELS, _MOST_LEVELS = 2, 5  # of the tree of violated clauses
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
    "tag",  # twice its place in its group
    "energy",
    "low",  # the lowest energy, above the turn of this burst that reached it
    "clause",  # this and the literal are what one phase of a step hands to the next
    "literal",
    "cursor",  # uint32: the next unused random block
    "bits",  # int64: the violated clauses; packed: the planes
    "values",  # uint8: the assignment
    "cells",  # sparse: each OR clause's true literals; with partners, the assignment as bits
    "scores",  # sparse: each variable's score
    "tree",  # running totals of violated clauses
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
    + [("nodes", np.int64, _MOST_LEVELS + 1)]  # where each level of the tree begins, lowest first
)
Lane = Any  # one record of type LANE


class Form(NamedTuple):
    """The layout, as far as it is compiled in. Sizes are not, so that problems share programs."""

    kind: int
    width: int
    words: int = 0  # packed: 64-bit words to a vector; 0 for the sparse layout
    vectors: int = 0  # packed: to a plane, if few enough to unroll
    cell: int = 0  # sparse: bytes for each clause
    score: int = 0  # sparse: bytes for each variable's score, if those are kept up to date
    names: bool = False  # sparse: cells sum the true literals' variables
    partners: bool = False  # sparse: see that module

    @classmethod
    def of(cls, shape: Shape, style: RuleStyle) -> "Form":
        if shape.packed:
            words = min(vector_words(), 1 << (shape.clauses // 64 - 1).bit_length())
            vectors = math.ceil(shape.clauses / (64 * words))
            return cls(shape.kind, shape.width, words, vectors * (vectors <= _UNROLLED_VECTORS))
        names, scored = bool(style.score.breaks) and shape.kind != XOR, any(style.score)
        lowest, highest = style.score.bounds(shape.degree)
        score = scored * (1 if shape.is_far() and lowest >= 0 and highest < 256 else 4)
        if shape.has_partners():
            return cls(OR, 3, score=score, names=names, partners=True)
        cell = 8 if shape.longest > 127 else 4 if names else 1
        return cls(shape.kind, shape.width, cell=cell * (shape.kind != XOR), score=score, names=names)

    @property
    def occurrence(self) -> int:
        """Its bytes."""
        return 12 if self.partners else 4

    @property
    def count_bits(self) -> int:
        return 32 if self.cell == 8 else 7

    @property
    def planes(self) -> int:
        """Bits in a clause's count of true literals."""
        return 1 if self.kind == XOR else self.width.bit_length()

    @property
    def lists(self) -> int:
        """For each variable: the OR clauses of either sign, then the XOR clauses."""
        return {OR: 2, XOR: 1, MIXED: 3}[self.kind]

    def vectors_for(self, clauses: Any) -> Any:
        return self.words and (self.vectors or -(-clauses // (64 * self.words)))


class RuleView(NamedTuple):
    """A `RuleTable` with addresses in place of its arrays, and what else a burst must know."""

    weights: int  # the mantissa and the level of each column, side by side
    accept_below: int
    parameters: int
    walk_below: int
    lowest: int
    columns: int
    satisfied: int
    breaks: int
    makes: int
    target: int
    far: int  # how much is likely outside the caches: the formula (1), and the walkers' trees too (2)
    capacity: int  # of the sparse layout's list of clauses
    row: int  # from a lane's scores to the next lane's, in scores


class Lanes:
    """Records, and the one block of memory that their addresses point into.

    Every array begins on a cache line, so tree nodes stay whole and threads never share a line.
    A single block is large enough for NumPy to ask for huge pages, which large formulas need.
    """

    def __init__(self, shape: Shape, style: RuleStyle, count: int, formulas: bool, walkers: bool) -> None:
        self.form = Form.of(shape, style)
        parts = [
            _formula_bytes(shape, self.form) if formulas else {},
            _walker_bytes(shape, self.form, style) if walkers else {},
        ]
        # An odd number of lines spreads the lanes over the cache's sets. Walkers lie apart from formulas,
        # so that 32 bits reach from a group's first to its last.
        rows = [64 * (sum(math.ceil(size / 64) for size in sizes.values()) | 1) for sizes in parts]
        alignment, self.row = 2**21 if count * sum(rows) >= 2**18 else 64, rows[1]
        memory = np.zeros(count * (sum(rows) + LANE.itemsize) + 2 * alignment, np.uint8)
        *blocks, rest = np.split(memory[-memory.ctypes.data % alignment :], count * np.cumsum(rows))
        self.records, self._arrays = rest[: count * LANE.itemsize].view(LANE), {}
        for block, row, sizes in zip(blocks, rows, parts, strict=True):
            offset = 0
            for name, size in sizes.items():
                self._arrays[name] = block.reshape(count, row)[:, offset:]
                self.records[name] = block.ctypes.data + row * np.arange(count) + offset
                offset += 64 * math.ceil(size / 64)
        starts = _level_starts(shape)
        self.records["levels"], self.records["walk"] = len(starts) - 1, -1
        if walkers:
            self.records["nodes"][:, : len(starts)] = self.records["tree"][:, None] + starts

    def set_sizes(self, variables: Any, clauses: Any, or_clauses: Any) -> None:
        sizes = (variables, clauses, or_clauses, self.form.vectors_for(clauses))
        for name, size in zip(FORMULA_FIELDS, sizes, strict=False):
            self.records[name] = size

    def fill(self, name: str, rows: Shaped[np.ndarray, "count _"]) -> None:
        data = rows.view(np.uint8)
        self._arrays[name][:, : data.shape[1]] = data


def _level_starts(shape: Shape) -> list[int]:
    """In bytes."""
    starts, entries = [0], 1 if shape.packed else shape.clauses // 64
    while entries > 1 or len(starts) <= LOW_LEVELS:
        entries = math.ceil(entries / (32 if len(starts) <= LOW_LEVELS else 16))
        starts.append(starts[-1] + 64 * entries)
    return starts


def _formula_bytes(shape: Shape, form: Form) -> dict[str, int]:
    return {
        "codes": 4 * shape.literals,
        "starts": 4 if shape.width else 4 * (shape.clauses + 1),
        "masks": 8 * shape.variables * form.lists * form.words * form.vectors_for(shape.clauses),
        "first": 4 * (shape.variables if shape.packed else form.lists * shape.variables + 2),
        "occurrences": 0 if shape.packed else form.occurrence * (shape.literals + VECTOR),
    }


def _walker_bytes(shape: Shape, form: Form, style: RuleStyle) -> dict[str, int]:
    listed = 2 * max(shape.longest, shape.variables * style.everywhere)  # two numbers a candidate
    return {
        "bits": 8 * form.words * form.vectors_for(shape.clauses) * form.planes or shape.clauses // 8,
        "tree": 128 + 2 * form.words * form.vectors_for(shape.clauses)
        if shape.packed
        else _level_starts(shape)[-1],
        "random": 8 * BUFFER,
        "values": shape.variables,
        "cells": shape.variables // 8 if form.partners else form.cell * shape.clauses,
        "scores": form.score * shape.variables,
        "stamps": 4 * shape.variables * bool(style.program),
        "memory": 4 * len(style.program.memory) if style.program else 0,
        "scratch": 4 * (listed + 2 * VECTOR),
    }
