"""The memory that the kernel works in: a record for each lane, with the addresses of its arrays."""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Shaped

from ensemble.engines.kernel.intrinsics import QUAD, VECTOR
from ensemble.engines.layouts import XOR, Shape

BUFFER = 256  # random blocks that a lane draws ahead
MAX_LEVELS = 5

# What does not change during a walk. Walkers on one formula copy these fields, and so share it.
FORMULA_FIELDS = (
    "variables",
    "clauses",
    "or_clauses",
    "codes",  # int32: the literals
    "starts",  # int32: where each clause begins, if their lengths differ
    "masks",  # int64, packed: the clauses of each literal (XOR: of each variable)
    "first",  # int32, sparse: where each literal's occurrences begin; packed: each variable's degree
    "occurrences",  # int32, sparse
)
_WALKER_FIELDS = (
    "energy",
    "clause",  # this and the literal are what one phase of a step hands to the next
    "literal",
    "cursor",  # uint32: the next unused random block
    "bits",  # int64: the violated clauses; packed: then their running totals and the planes
    "values",  # uint8: the assignment
    "counts",  # sparse: each clause's true literals; uint8, or int32 if lengths differ
    "tree",  # int32, sparse
    "scratch",  # int32
    "levels",
    "random",  # uint32: the buffer of random blocks
    "unused",  # blocks left in it
    "walk",  # index of the walk in this lane, or -1
    "key",
    "steps",
    "tries",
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
    words: int  # 64-bit words to a bit plane; 0 for the sparse layout
    stride: int  # words from one plane or mask to the next
    planes: int  # bits in a clause's count of true literals; parity needs one

    @classmethod
    def of(cls, shape: Shape) -> "Form":
        if not shape.packed:
            return cls(shape.kind, shape.width, 0, 0, 0)
        words = shape.clauses // 64
        stride = 1 if words == 1 and shape.kind == XOR else math.ceil(words / QUAD) * QUAD
        return cls(
            shape.kind, shape.width, words, stride, 1 if shape.kind == XOR else shape.width.bit_length()
        )


class Lanes:
    """Records, and the one block of memory that their addresses point into.

    Every array begins on a cache line, so tree nodes stay whole and threads never share a line.
    A single block is large enough for NumPy to ask for huge pages, which large formulas need.
    """

    def __init__(self, shape: Shape, count: int, formulas: bool, walkers: bool) -> None:
        sizes = (_formula_bytes(shape) if formulas else {}) | (_walker_bytes(shape) if walkers else {})
        lines = [math.ceil(size / 64) for size in sizes.values()]
        row = 64 * (sum(lines) | 1)  # an odd number of lines spreads the lanes over the cache's sets
        alignment = 2**21 if row >= 2**20 else 64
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

    def fill(self, name: str, rows: Shaped[np.ndarray, "count _"]) -> None:
        data = rows.view(np.uint8)
        self._rows[:, self._offsets[name] : self._offsets[name] + data.shape[1]] = data


def _level_starts(shape: Shape) -> list[int]:
    starts, entries = [0], shape.clauses // 64
    while not shape.packed and (entries > 1 or len(starts) == 1):
        entries = math.ceil(entries / VECTOR)
        starts.append(starts[-1] + entries * VECTOR)
    return starts


def _formula_bytes(shape: Shape) -> dict[str, int]:
    return {
        "codes": 4 * shape.literals,
        "starts": 4 if shape.width else 4 * (shape.clauses + 1),
        "masks": 8 * shape.variables * (1 if shape.kind == XOR else 2) * Form.of(shape).stride,
        "first": 4 * (shape.variables if shape.packed else 2 * shape.variables + 2),
        "occurrences": 0 if shape.packed else 4 * shape.literals,
    }


def _walker_bytes(shape: Shape) -> dict[str, int]:
    form = Form.of(shape)
    return {
        "bits": 8 * form.stride * (2 + form.planes) if shape.packed else shape.clauses // 8,
        "random": 8 * BUFFER,
        "values": shape.variables,
        "counts": 0 if shape.packed else shape.clauses * (1 if shape.width else 4),
        "tree": 4 * _level_starts(shape)[-1],
        "scratch": 4 * (max(shape.variables, shape.longest, 0 if shape.packed else shape.clauses) + 1),
    }
