"""Whether XOR clauses have a solution: leaf removal, then Gaussian elimination over GF(2) on the core."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Int, Int8, Int32
from numba import types

from ensemble.compiling import compiled, inlined, once

SATISFIABLE, UNSATISFIABLE, UNDECIDED = 1, 0, -1
# Elimination is cubic: a core of this many clauses takes about a second.
MAX_CORE_CLAUSES = 8000
_MAX_CORE_BITS = 2 * MAX_CORE_CLAUSES**2


@inlined
def _peel(codes: Any, starts: Any, degree: Any, holders: Any, leaves: Any, alive: Any) -> int:
    """Drop clauses that have a variable to themselves, which can always satisfy them; count the rest."""
    for variable in range(len(degree)):
        degree[variable] = holders[variable] = 0
    for clause in range(len(alive)):
        alive[clause] = True
        for index in range(starts[clause], starts[clause + 1]):
            degree[codes[index] >> 1] += 1
            holders[codes[index] >> 1] ^= clause  # for a leaf, this is its one clause
    waiting, left = 0, len(alive)
    for variable in range(len(degree)):
        leaves[waiting] = variable
        waiting += degree[variable] == 1
    while waiting:
        waiting -= 1
        if degree[leaves[waiting]] == 1:
            clause = holders[leaves[waiting]]
            alive[clause], left = False, left - 1
            for index in range(starts[clause], starts[clause + 1]):
                variable = codes[index] >> 1
                degree[variable] -= 1
                holders[variable] ^= clause
                leaves[waiting] = variable
                waiting += degree[variable] == 1
    return left


@inlined
def _eliminate(codes: Any, starts: Any, column: Any, alive: Any, core: int, rows: Any, pivots: Any) -> int:
    """Reduce each live clause by the earlier ones. Column 0 is the right-hand side."""
    columns = 1
    for variable in range(len(column)):
        present = column[variable] > 0
        column[variable] = columns
        columns += present
    words = (columns + 63) // 64
    if core > len(pivots) or core * words > len(rows):
        return UNDECIDED
    rank = 0
    for clause in range(len(alive)):
        if not alive[clause]:
            continue
        row = rank * words
        for word in range(words):
            rows[row + word] = word == 0
        for index in range(starts[clause], starts[clause + 1]):
            position = column[codes[index] >> 1]
            rows[row + (position >> 6)] ^= 1 << (position & 63)
            rows[row] ^= codes[index] & 1
        for earlier in range(rank):
            if rows[row + (pivots[earlier] >> 6)] >> (pivots[earlier] & 63) & 1:
                for word in range((pivots[earlier] >> 6) + 1):
                    rows[np.uint64(row + word)] ^= rows[np.uint64(earlier * words + word)]
        pivot = columns - 1
        while pivot >= 0 and not rows[row + (pivot >> 6)] >> (pivot & 63) & 1:
            pivot -= 1
        if pivot == 0:
            return UNSATISFIABLE
        if pivot > 0:
            pivots[rank] = pivot
            rank += 1
    return SATISFIABLE


@once
def _decider() -> Callable[..., None]:
    def decide(
        codes: Any, starts: Any, per_variable: Any, alive: Any, rows: Any, pivots: Any, verdicts: Any
    ) -> None:
        degree, holders, leaves = per_variable[0], per_variable[1], per_variable[2]
        for index in range(len(codes)):
            core = _peel(codes[index], starts, degree, holders, leaves, alive)
            verdicts[index] = (
                _eliminate(codes[index], starts, degree, alive, core, rows, pivots) if core else SATISFIABLE
            )

    matrix, vector = types.int32[:, ::1], types.int64[::1]
    return compiled(
        decide, types.void(matrix, vector, matrix, types.boolean[::1], vector, vector, types.int8[::1])
    )


def decide_parities(
    codes: Int32[np.ndarray, "systems literals"], starts: Int[np.ndarray, " clauses+1"], n_variables: int
) -> Int8[np.ndarray, " systems"]:
    """A verdict for each system; all have the same clause lengths, and no variable twice in a clause."""
    decide = _decider()
    clauses = len(starts) - 1
    rows = np.empty(min(clauses * (n_variables // 64 + 1), _MAX_CORE_BITS // 64), np.int64)
    pivots, verdicts = np.empty(min(clauses, MAX_CORE_CLAUSES), np.int64), np.empty(len(codes), np.int8)
    per_variable = np.empty((3, n_variables + 1), np.int32)
    decide(codes, starts.astype(np.int64), per_variable, np.empty(clauses, bool), rows, pivots, verdicts)
    return verdicts
