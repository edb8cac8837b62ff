"""Formulas, assignments and coins from a key, at the counters that `ensemble.randomness` assigns them."""

import numpy as np
from jaxtyping import Int32

from ensemble import randomness
from ensemble.engines.kernel.records import BUFFER
from ensemble.formulas.ensembles import Ensemble
from ensemble.native.arrays import Array
from ensemble.native.bits import VECTOR, bytes_of_bits, transposed
from ensemble.native.flow import call, loop, when
from ensemble.native.programs import run
from ensemble.native.values import I32, Number, Value, constant, minimum, ramp, where
from ensemble.rules.tracing import COIN_BITS

_SIGN = -(2**31)
_AT_ONCE = 32  # counters: with fewer, each round would wait for the last
COIN_LANES = BUFFER // 32


def halves(wide: Value, size: int) -> tuple[Value, Value]:
    return constant(wide, I32, size), constant(wide >> 32, I32, size)


def later(low: Value, high: Value, count: Number) -> tuple[Value, Value]:
    """64-bit counters, in halves."""
    return low + count, high + ((low + count ^ _SIGN) < (low ^ _SIGN))


def fill_random(words: Array, key: Value, counter: Number, count: Number) -> None:
    """The first word at counter + i goes to item i, and the second to item BUFFER + i."""

    def fill(address: Value, key: Value, counter: Value, count: Value) -> None:
        room = Array(words.name, np.uint32, address, lambda: (address, address + 8 * BUFFER))
        for first in loop(0, count, _AT_ONCE):
            counters = later(*halves(counter + first, _AT_ONCE), ramp(_AT_ONCE))
            room[first], room[BUFFER + first] = randomness.threefry(*halves(key, _AT_ONCE), *counters)

    call(f"fill {words.name}", fill, words.address, key, counter, count)


def sweep_keys(key: tuple[Value, Value], span: Value) -> tuple[Value, Value]:
    return randomness.threefry(*key, span, 0 * span + (randomness.COIN_COUNTER >> 32))


def fill_coins(words: Array, key: Value, start: Value, first: Value) -> None:
    """Of BUFFER variables from the first on, in a sweep with this start."""
    keys = sweep_keys(halves(key, COIN_LANES), constant(start >> randomness.COIN_SPAN_BITS, I32, COIN_LANES))
    places, digits = (
        32 * ramp(COIN_LANES) + (start & 2**randomness.COIN_SPAN_BITS - 1) + first,
        words[BUFFER:],
    )
    for digit in loop(COIN_BITS):
        digits[COIN_LANES * (COIN_BITS - 1 - digit)] = randomness.coin_word(*keys, places, digit)
    rows = [digits.vector(COIN_LANES * row, COIN_LANES) for row in range(COIN_BITS)] + [0 * places] * 2
    for bit, coins in enumerate(transposed(rows)):
        digits[COIN_LANES * bit] = coins
    for bit in range(0, 32, VECTOR):
        tile = digits.vector(COIN_LANES * bit, COIN_LANES * VECTOR)
        for lane in range(COIN_LANES):
            words[32 * lane + bit] = tile.shuffled(range(lane, tile.size, COIN_LANES))


def draw_formula(
    codes: Array, words: Array, key: Value, variables: Value, clauses: Value, width: int
) -> None:
    """By Floyd's sampling, as `randomness.draw_clauses`."""
    batch = BUFFER // width * width
    for begin in loop(0, clauses * width, batch):
        count = minimum(clauses * width - begin, batch)
        fill_random(words, key, randomness.FORMULA_COUNTER + begin, count)
        for first in loop(0, count, width):
            drawn: list[Value] = []
            for position in range(width):
                last, high, low = (
                    variables - width + position,
                    words[first + position],
                    words[BUFFER + first + position],
                )
                code, taken = high * (2 * last + 2) + (low * (2 * last + 2) >> 32) >> 32, last < 0
                for earlier in drawn:
                    taken |= earlier ^ code < 2
                drawn.append(where(taken, 2 * last + (code & 1), code))
                codes[begin + first + position] = drawn[-1]


def draw_assignment(values: Array, words: Array, key: Value, steps: Value, variables: Value) -> None:
    counter = (steps << randomness.ASSIGNMENT_SHIFT) + (randomness.ASSIGNMENT_COUNTER - 2**64)
    for block in loop(variables + 63 >> 6):
        with when(block % VECTOR == 0):
            fill_random(words, key, counter + block, VECTOR)
        values[64 * block] = bytes_of_bits(words[block % VECTOR] | words[BUFFER + block % VECTOR] << 32)


def _draw_each(width: int, codes: Array, words: Array, keys: Array, variables: Value, clauses: Value) -> None:
    for index in loop(keys.length):
        draw_formula(codes[index * clauses * width :], words, keys[index], variables, clauses, width)


def draw_formulas(ensemble: Ensemble, keys: randomness.Keys) -> Int32[np.ndarray, "runs literals"]:
    """The literal codes of each key's formula."""
    if ensemble.structure:
        return ensemble.draw_structured(keys)[0]
    codes, words = np.empty((len(keys), ensemble.M * ensemble.K), np.int32), np.empty(2 * BUFFER, np.uint32)
    run(_draw_each, (ensemble.K,), codes, words, randomness.joined(keys), ensemble.N, ensemble.M)
    return codes
