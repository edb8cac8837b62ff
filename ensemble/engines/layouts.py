"""Which layout holds a problem, and the padded sizes under which problems share a program.

Both layouts draw the r-th violated clause in the order of the formula, so they take the very
same steps: the choice between them is one of speed alone.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ensemble.formulas.formula import Ensemble, Formula
from ensemble.limits import MAX_K

OR, XOR, MIXED = 0, 1, 2
# The largest formulas that are packed; benchmarks/layouts.py places these.
_PACKED_CLAUSES = 2048
_PACKED_VARIABLES = 16_384
INTERLEAVED = 4


class Shape(NamedTuple):
    kind: int
    width: int  # the length of every clause, or 0 if they differ or are long
    packed: bool
    variables: int  # this and the rest are padded sizes
    clauses: int
    literals: int
    longest: int
    degree: int  # no variable is in more clauses

    def bytes_per_formula(self) -> int:
        masks = self.variables * self.clauses // 8 * (1 if self.kind == XOR else self.width)
        return (
            8 * self.variables
            + 4 * self.clauses
            + (masks + 4 * self.literals if self.packed else 8 * self.literals)
        )

    def interleaved(self) -> int:
        """Walkers that the CPU kernel steps in turn: enough to hide latency, few enough to stay in cache."""
        return INTERLEAVED if self.packed else 1

    def bytes_per_walker(self) -> int:
        return 4096 + 6 * self.variables + (self.clauses if self.packed else 5 * self.clauses)


def padded(size: int, least: int) -> int:
    """The next multiple of `least` in the series 1, 2, 3, 4, 6, 8, 12, 16, 24, ..."""
    units = max(1, -(-size // least))
    grain = 1 << max(0, (units - 1).bit_length() - 2)
    return -(-units // grain) * grain * least


def _shape(kind: int, width: int, sizes: Sequence[int], packed: bool | None) -> Shape:
    variables, clauses, literals, longest, degree = sizes
    if packed is None:
        packed = clauses <= _PACKED_CLAUSES and variables <= _PACKED_VARIABLES
    packed = packed and width > 0 and kind != MIXED
    clauses = padded(clauses, 64)
    literals = clauses * width or padded(literals, 256)
    longest = width or padded(longest, 16)
    return Shape(kind, width, packed, padded(variables, 64), clauses, literals, longest, padded(degree, 64))


def shape_of(problem: Ensemble | Formula, packed: bool | None = None) -> Shape:
    """The shape for an ensemble or a simplified formula. `packed` overrides the choice of layout."""
    if isinstance(problem, Ensemble):
        mean = problem.K * problem.M / problem.N
        # By the Chernoff bound a larger degree has a probability below 1e-30.
        degree = min(problem.M, math.ceil(mean + 12 * math.sqrt(mean) + 48))
        sizes = (problem.N, problem.M, problem.M * problem.K, problem.K, degree)
        return _shape(XOR if problem.is_xor else OR, problem.K, sizes, packed)
    lengths = problem.lengths
    longest = int(lengths.max(initial=0))
    width = longest if longest <= MAX_K and (lengths == longest).all() else 0
    kind = OR if not problem.is_xor.any() else XOR if problem.is_xor.all() else MIXED
    degree = int(np.bincount(np.abs(problem.literals)).max(initial=0))
    sizes = (problem.n_variables, problem.n_clauses, len(problem.literals), longest, degree)
    return _shape(kind, width, sizes, packed)


class Bank:
    """Simplified formulas of one shape as padded arrays, a row each. Their walkers share the tables."""

    def __init__(self, formulas: Sequence[Formula], shape: Shape) -> None:
        self.sizes = np.array([(f.n_variables, f.n_clauses, (~f.is_xor).sum()) for f in formulas], np.int32)
        self.codes = np.zeros((len(formulas), shape.literals), np.int32)
        self.starts = np.zeros((len(formulas), 1 if shape.width else shape.clauses + 1), np.int32)
        for row, formula in enumerate(formulas):
            self.codes[row, : len(formula.literals)] = formula.codes()
            if not shape.width:
                self.starts[row] = np.pad(formula.starts, (0, shape.clauses - formula.n_clauses), "edge")
        # What each engine and device has derived from the arrays above.
        self.tables: dict[Any, Any] = {}
