"""Threefry-2x32-20 (Salmon et al. 2011), and which of its counters feeds what.

Each draw of each run has a key of its own, and a 64-bit counter addresses every block:

    n                        step n: one word for the clause, one for the rule
    2^60                     the key of a second walk on the same formula
    2^61 + n                 the key of a round of tempering that begins at step n
    2^62 + i                 literal i of the formula
    3 * 2^61 + n // 2^22     the key of the coins of a sweep in order that begins at step n
    2^63 + n * 2^18 + b      variables 64b ... 64b+63 of the assignment drawn after n steps

The arithmetic is in plain operators on 32-bit words, so one text serves NumPy, JAX and the
CPU kernel's vectors.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from jaxtyping import Int, UInt32

Words = Any  # uint32 arrays of any one library that broadcast together
Keys = UInt32[np.ndarray, "runs 2"]

TWIN_COUNTER = 2**60
ROUND_COUNTER = 2**61
FORMULA_COUNTER = 2**62
COIN_COUNTER = 3 * 2**61
ASSIGNMENT_COUNTER = 2**63
ASSIGNMENT_SHIFT = 18
# The pairs (w, w * GOLDEN mod 2^32) form a Fibonacci-like lattice, so one word gives a rule two
# draws whose joint probabilities are right to about 1e-8.
GOLDEN = 0x9E3779B9
COIN_SPAN_BITS = 22
# The numbers of `ladder_word` for a variable's first values and a pair's swap. Its coins come before them.
START_WORD = 120
SWAP_WORD = 124

_ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)


def threefry(key0: Words, key1: Words, low: Words, high: Words) -> tuple[Words, Words]:
    """Return the two random words at the counter (low, high)."""
    schedule = (key0, key1, key0 ^ key1 ^ 0x1BD11BDA)
    x = low + key0
    y = high + key1
    for done in range(1, 21):
        rotation = _ROTATIONS[(done - 1) % 8]
        x = x + y
        y = ((y << rotation) | (y >> (32 - rotation))) ^ x
        if done % 4 == 0:
            x = x + schedule[done // 4 % 3]
            y = y + (schedule[(done // 4 + 1) % 3] + done // 4)
    return x, y


def coin_key_at(key0: Words, place: Words) -> Words:
    """Return the first word of a key under which `coin_word` counts its places from this one."""
    return (place << 5) + key0


def coin_word(key0: Words, key1: Words, place: Words, digit: Words) -> Words:
    """Return binary digit `digit` of the coins of 32 variables of a sweep in order, a bit for each.

    `place` is the step of the first of them, counted from the last multiple of 2^22 before the sweep. With a
    word for each digit, a comparison can stop after a few. Such words are a sweep's main cost, so they come
    from a keyed permutation of three multiplications (the constants of Wellons's triple32), not Threefry.
    """
    x = coin_key_at(key0, place) + digit
    for shift, factor, key in ((17, 0xED5AD4BB, key1), (11, 0xAC4C1B51, 0), (15, 0x31848BAB, 0)):
        x = ((x ^ (x >> shift)) * np.uint32(factor)) ^ key
    return x ^ (x >> 14)


def ladder_word(key0: Words, key1: Words, place: Words, number: Words) -> Words:
    """Return one of the 128 random words that a round of tempering has for each variable or pair of rungs."""
    return coin_word(key0, key1, place << 2, number)


def below(word: Words, n: Words) -> Words:
    """Return floor(word * n / 2^32), in which each of 0 ... n-1 has probability 1/n to within 2^-32."""
    word_low = word & 0xFFFF
    word_high = word >> 16
    n_low = n & 0xFFFF
    n_high = n >> 16
    middle = word_high * n_low + ((word_low * n_low) >> 16)
    carry = (word_low * n_high + (middle & 0xFFFF)) >> 16
    return word_high * n_high + (middle >> 16) + carry


def finely_below(high: Words, low: Words, n: Words) -> Words:
    """Return floor((high * 2^32 + low) * n / 2^64), which is `below` with 64 random bits."""
    fraction = high * n
    carry = fraction + below(low, n) < fraction
    return below(high, n) + carry


def split_counter(counter: Int[np.ndarray, "*shape"]) -> UInt32[np.ndarray, "*shape 2"]:
    """Return 64-bit counters as (low, high) words."""
    wide = np.asarray(counter).astype(np.uint64)
    return np.stack([wide & 0xFFFFFFFF, wide >> 32], axis=-1).astype(np.uint32)


def joined(keys: Keys) -> Int[np.ndarray, " runs"]:
    """Return both words of each key as one int64."""
    return keys[:, 0].astype(np.int64) | (keys[:, 1].astype(np.int64) << 32)


def problem_keys(seeds: Sequence[int], problems: Sequence[tuple[int, ...]]) -> Keys:
    """Return the key of each problem under its seed. A problem is as many numbers as any other."""
    key0, key1 = split_counter(np.array(seeds, np.uint64)).T
    for numbers in np.array(problems, np.uint32).T:
        key0, key1 = threefry(key0, key1, numbers, np.zeros_like(numbers))
    return np.stack([key0, key1], axis=-1)


def keys_under(problems: Keys, runs: Int[np.ndarray, " runs"], draws: Int[np.ndarray, " runs"]) -> Keys:
    """Return the key of each run's `draws`-th formula, from the key of its problem or one for all."""
    return np.stack(
        threefry(problems[:, 0], problems[:, 1], runs.astype(np.uint32), draws.astype(np.uint32)), axis=-1
    )


@lru_cache(maxsize=256)
def _problem_key(seed: int, problem: tuple[int, ...]) -> Keys:
    return problem_keys([seed], [problem])


def run_keys(
    seed: int, problem: tuple[int, ...], runs: Int[np.ndarray, " runs"], draws: Int[np.ndarray, " runs"]
) -> Keys:
    """Return the key of each run's `draws`-th formula. `problem` keeps different problems independent."""
    return keys_under(_problem_key(seed, problem), runs, draws)


def twin_keys(keys: Keys) -> Keys:
    """Return for each key that of a second, independent walk."""
    low, high = split_counter(np.full(len(keys), TWIN_COUNTER)).T
    return np.stack(threefry(keys[:, 0], keys[:, 1], low, high), axis=-1)


def draw_clauses(
    xp: Any, key: Words, n_variables: Words, n_clauses: int, width: int, first_clause: int = 0
) -> Words:
    """Draw clauses of `width` distinct variables by Floyd's sampling, as codes 2 * variable + negated.

    `xp` is numpy or jax.numpy; the result has shape (n_clauses, width).
    """
    first = xp.arange(first_clause, first_clause + n_clauses, dtype=xp.uint32) * width
    stream = xp.full(1, FORMULA_COUNTER >> 32, xp.uint32)
    columns: list[Words] = []
    for position in range(width):
        last = xp.reshape(n_variables - (width - position), 1).astype(xp.uint32)
        code = finely_below(*threefry(key[:1], key[1:], first + position, stream), 2 * last + 2)
        taken = xp.zeros(n_clauses, bool)
        for earlier in columns:
            taken = taken | ((earlier >> 1) == (code >> 1))
        columns.append(xp.where(taken, 2 * last + (code & 1), code))
    return xp.stack(columns, axis=-1).astype(xp.int32)
