"""Formulas and assignments from a key, at the counters that `ensemble.randomness` assigns them."""

from typing import Any

import numpy as np
from jaxtyping import Int32
from numba import types

from ensemble.compiling import compiled, inlined, once
from ensemble.engines.kernel.intrinsics import VECTOR, i32, i64, random_vector, u32
from ensemble.engines.kernel.memory import BUFFER
from ensemble.formulas.ensembles import Ensemble
from ensemble.randomness import ASSIGNMENT_COUNTER, ASSIGNMENT_SHIFT, FORMULA_COUNTER, Keys, joined

_SIGNED_ASSIGNMENT_COUNTER = ASSIGNMENT_COUNTER - 2**64
_EACH_BYTE, _DIAGONAL, _BELOW_TOP = map(
    np.uint64, (0x0101010101010101, 0x8040201008040201, 0x7F7F7F7F7F7F7F7F)
)


@inlined
def fill_random(buffer: int, key: int, counter: int, blocks: int) -> None:
    """The blocks' first words go to the buffer's item i, their second words to item BUFFER + i."""
    for block in range(0, blocks, VECTOR):
        random_vector((buffer + 4 * block, buffer + 4 * (BUFFER + block), key, counter + block))


@inlined
def draw_formula(address: int, buffer: int, key: int, variables: int, clauses: int, width: int) -> None:
    codes, random, total, batch = i32(address), u32(buffer), clauses * width, BUFFER // width * width
    for begin in range(0, total, batch):
        count = min(batch, total - begin)
        fill_random(buffer, key, FORMULA_COUNTER + begin, count)
        for first in range(0, count, width):
            for position in range(width):
                last, index = variables - width + position, first + position
                high, low = np.int64(random[index]), np.int64(random[BUFFER + index])
                code = (high * (2 * last + 2) + (low * (2 * last + 2) >> 32)) >> 32
                for earlier in range(position):
                    if codes[begin + first + earlier] >> 1 == code >> 1:
                        code = 2 * last + (code & 1)
                codes[begin + index] = code


@inlined
def draw_assignment(values: int, buffer: int, key: int, steps: int, variables: int) -> None:
    counter, random = _SIGNED_ASSIGNMENT_COUNTER + (steps << ASSIGNMENT_SHIFT), u32(buffer)
    for block in range((variables + 63) // 64):
        if block % VECTOR == 0:
            fill_random(buffer, key, counter + block, VECTOR)
        word = np.int64(random[block % VECTOR]) | np.int64(random[BUFFER + block % VECTOR]) << 32
        for byte in range(8):
            # Copy the byte eight times, keep bit i of copy i, and carry that into the copy's top bit.
            kept = np.uint64(word >> 8 * byte & 0xFF) * _EACH_BYTE & _DIAGONAL
            i64(values)[8 * block + byte] = (kept + _BELOW_TOP) >> np.uint64(7) & _EACH_BYTE


@once
def _formula_drawer() -> Any:
    def draw(codes: int, buffer: int, keys: Any, variables: int, clauses: int, width: int) -> None:
        for index in range(len(keys)):
            draw_formula(codes + 4 * index * clauses * width, buffer, keys[index], variables, clauses, width)

    number = types.int64
    return compiled(draw, types.void(number, number, number[::1], number, number, number))


def draw_formulas(ensemble: Ensemble, keys: Keys) -> Int32[np.ndarray, "runs literals"]:
    """The literal codes of each key's formula."""
    if ensemble.structure:
        return ensemble.draw_structured(keys)[0]
    codes, buffer = np.empty((len(keys), ensemble.M * ensemble.K), np.int32), np.empty(2 * BUFFER, np.uint32)
    _formula_drawer()(codes.ctypes.data, buffer.ctypes.data, joined(keys), ensemble.N, ensemble.M, ensemble.K)
    return codes
