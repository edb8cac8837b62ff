"""Draws regular and planted formulas on the host. Both engines take them from here.

Each formula has a SplitMix64 stream of its own, seeded by its key.
"""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int32
from numba import types

from ensemble.compiling import compiled, inlined, once
from ensemble.randomness import Keys, joined

# Swaps tried for each literal. The chain starts near its limit, and each round shrinks what is left e^2-fold.
_ROUNDS = 12


@inlined
def _random(state: Any) -> Any:
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    z = (state[0] ^ (state[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@inlined
def _below(state: Any, n: int) -> int:
    return np.int64(_random(state) * n)  # type: ignore[return-value]


@inlined
def _holds(codes: Any, begin: int, end: int, variable: int, skipped: int) -> bool:
    found = False
    for index in range(begin, end):
        found |= (codes[index] == variable) & (index != skipped)
    return found


@inlined
def _independent(codes: Any, state: Any, N: int, K: int) -> None:
    for index in range(len(codes)):
        codes[index] = _below(state, N)
        while _holds(codes, index - index % K, index + 1, codes[index], index):
            codes[index] = _below(state, N)


@inlined
def _regular(codes: Any, state: Any, N: int, K: int) -> None:
    """Shuffle the variables' places, clear repeats, and run the switch chain, whose limit is uniform.

    Redrawing until no clause has a repeat would be exact, but takes e^((K-1)(degree-1)/2) tries.
    """
    size = len(codes)
    for index in range(size):
        other = _below(state, index + 1)
        codes[index] = codes[other]
        codes[other] = index % N
    for index in range(size):
        begin = index - index % K
        while _holds(codes, begin, begin + K, codes[index], index):
            other = _below(state, size)
            there = other - other % K
            if not _holds(codes, there, there + K, codes[index], other):
                codes[index], codes[other] = codes[other], codes[index]
    clauses = size // K
    for _ in range(_ROUNDS * size):
        begin, there = K * _below(state, clauses), K * _below(state, clauses)
        index, other = begin + _below(state, K), there + _below(state, K)
        if begin == there or not (
            _holds(codes, begin, begin + K, codes[other], index)
            | _holds(codes, there, there + K, codes[index], other)
        ):
            codes[index], codes[other] = codes[other], codes[index]


@once
def _drawer() -> Any:
    def draw(codes: Any, hidden: Any, keys: Any, cumulative: Any, state: Any, regular: bool) -> None:
        N, K = hidden.shape[1], len(cumulative) - 1
        for run in range(len(keys)):
            state[0], row = keys[run], codes[run]
            for variable in range(N):
                hidden[run, variable] = _random(state) < 0.5
            if regular:
                _regular(row, state, N, K)
            else:
                _independent(row, state, N, K)
            for begin in range(0, len(row), K):
                chance, n_true = _random(state), 0
                while chance >= cumulative[n_true]:
                    n_true += 1
                for position in range(K):
                    true = _below(state, K - position) < n_true
                    n_true -= true
                    row[begin + position] = 2 * row[begin + position] + (
                        hidden[run, row[begin + position]] != true
                    )

    arrays = (
        types.int32[:, ::1],
        types.boolean[:, ::1],
        types.int64[::1],
        types.float64[::1],
        types.uint64[::1],
    )
    return compiled(draw, types.void(*arrays, types.boolean))


def draw_structured(
    keys: Keys, N: int, M: int, true_literals: Float[np.ndarray, " K+1"], regular: bool
) -> tuple[Int32[np.ndarray, "runs literals"], Bool[np.ndarray, "runs variables"]]:
    """Literal codes, and the assignment under which a clause's true literals follow the law given."""
    codes, hidden = (
        np.zeros((len(keys), M * (len(true_literals) - 1)), np.int32),
        np.empty((len(keys), N), bool),
    )
    cumulative = np.cumsum(true_literals)
    _drawer()(codes, hidden, joined(keys), cumulative / cumulative[-1], np.zeros(1, np.uint64), regular)
    return codes, hidden
