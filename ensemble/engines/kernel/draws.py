"""Formulas and assignments from a key, at the counters that `ensemble.randomness` assigns them."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from jaxtyping import Int32, Int64
from numba import types

from ensemble.engines.interface import compiling
from ensemble.engines.kernel.compiling import compiled, inlined
from ensemble.engines.kernel.intrinsics import VECTOR, Pointer, i32, random_vector, shifted, u32
from ensemble.engines.kernel.memory import BUFFER
from ensemble.formulas.formula import Ensemble
from ensemble.randomness import ASSIGNMENT_COUNTER, ASSIGNMENT_SHIFT, FORMULA_COUNTER, Keys

_SIGNED_ASSIGNMENT_COUNTER = ASSIGNMENT_COUNTER - 2**64


def joined(keys: Keys) -> Int64[np.ndarray, " runs"]:
    return keys[:, 0].astype(np.int64) | (keys[:, 1].astype(np.int64) << 32)


@inlined
def fill_random(random: Pointer, key: int, counter: int, blocks: int) -> None:
    """The blocks' first words go to random[i], their second words to random[BUFFER + i]."""
    for block in range(0, blocks, VECTOR):
        random_vector(shifted(random, block), shifted(random, BUFFER + block), key, counter + block)


@inlined
def draw_formula(codes: Pointer, random: Pointer, key: int, variables: int, clauses: int, width: int) -> None:
    total, batch = clauses * width, BUFFER // width * width
    for begin in range(0, total, batch):
        count = min(batch, total - begin)
        fill_random(random, key, FORMULA_COUNTER + begin, count)
        for position in range(width):
            last = variables - width + position
            for index in range(position, count, width):
                high, low = np.int64(random[index]), np.int64(random[BUFFER + index])
                code = (high * (2 * last + 2) + (low * (2 * last + 2) >> 32)) >> 32
                earlier = begin + index - position
                while earlier < begin + index:
                    if codes[earlier] >> 1 == code >> 1:
                        code = 2 * last + (code & 1)
                    earlier += 1
                codes[begin + index] = code


@inlined
def draw_assignment(values: Pointer, random: Pointer, key: int, steps: int, variables: int) -> None:
    counter = _SIGNED_ASSIGNMENT_COUNTER + (steps << ASSIGNMENT_SHIFT)
    for block in range((variables + 63) // 64):
        if block % VECTOR == 0:
            fill_random(random, key, counter + block, VECTOR)
        word = np.int64(random[block % VECTOR]) | np.int64(random[BUFFER + block % VECTOR]) << 32
        for bit in range(64):
            values[64 * block + bit] = word >> bit & 1


@cache
def _formula_drawer() -> Callable[..., None]:
    def draw(codes: Any, random: Any, keys: Any, variables: int, clauses: int, width: int) -> None:
        for index in range(len(keys)):
            draw_formula(
                i32(codes[index].ctypes.data), u32(random.ctypes.data), keys[index], variables, clauses, width
            )

    arrays = (types.int32[:, ::1], types.uint32[::1], types.int64[::1])
    return compiled(draw, types.void(*arrays, types.int64, types.int64, types.int64))


def draw_formulas(ensemble: Ensemble, keys: Keys) -> Int32[np.ndarray, "runs literals"]:
    """The literal codes of each key's formula."""
    with compiling():
        draw = _formula_drawer()
    codes = np.empty((len(keys), ensemble.M * ensemble.K), np.int32)
    draw(codes, np.empty((2 * BUFFER), np.uint32), joined(keys), ensemble.N, ensemble.M, ensemble.K)
    return codes
