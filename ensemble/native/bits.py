"""Operations that only some processors have an instruction for, each with a portable form."""

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import UInt8
from llvmlite import ir

from ensemble.native.arrays import Array
from ensemble.native.flow import Variable, forever
from ensemble.native.programs import has, processor
from ensemble.native.values import (
    I1,
    I8,
    I32,
    I64,
    Number,
    Value,
    constant,
    emission,
    intrinsic,
    minimum,
    vector_of,
    where,
)

VECTOR = 16  # 32-bit words: one cache line
HALVES_AT_ONCE = 64  # 16-bit words: the two vectors among which one instruction looks up
_SLOW_DEPOSIT = ("znver1", "znver2", "bdver4")  # these run it in microcode, in up to 300 cycles


def vectors(begin: Number, end: Number) -> Iterator[Value]:
    """Yield where each vector over a range begins. There is at least one, as most lists need just that."""
    place = Variable(begin)
    for leave_if in forever():
        yield place + 0
        place.add(VECTOR)
        leave_if(place >= end)


def lowest_set_bit(word: Value) -> Value:
    """Return the position of the lowest set bit of a word that is not 0."""
    return intrinsic("cttz.i64", I64, word.code, I1(1))


def bit_length(word: Value) -> Value:
    """Return the number of bits up to the highest that is set, like `int.bit_length`."""
    return 64 - intrinsic("ctlz.i64", I64, word.code, I1(0))


def first_bits(count: Value, most: int) -> Value:
    """Return a mask of the lowest `count` bits, but of no more than `most`."""
    return ~(-1 << minimum(count, most))


def _set_bits_first() -> UInt8[np.ndarray, "256 8"]:
    """Return for each byte the positions of its set bits and then of the others."""
    return np.array([sorted(range(8), key=lambda bit: (~byte >> bit) & 1) for byte in range(256)], np.uint8)


def nth_set_bit(word: Value, rank: Value) -> Value:
    """Return the position of the set bit that has `rank` set bits below it."""
    if has("bmi2") and processor()[0] not in _SLOW_DEPOSIT:
        return lowest_set_bit(intrinsic("x86.bmi.pdep.64", I64, (1 << rank).code, word.code))
    # Find the quarter and then the byte that holds it, without a branch, and look it up in that byte.
    totals = [(word << (64 - bits)).popcount() for bits in (16, 32, 48)]
    first = 16 * sum(total <= rank for total in totals)
    in_upper_byte = (word << (56 - first)).popcount() <= rank
    first += 8 * in_upper_byte
    byte = (word >> first) & 255
    set_below = (word & ((1 << first) - 1)).popcount()
    table = Array.of_constants("set bits first", _set_bits_first())
    return first + table[8 * byte + rank - set_below]


def _permuted(items: Value, order: Value) -> Value:
    """Return eight items in this order. LLVM makes one instruction of the eight lookups."""
    return vector_of([items.item(order.item(place)) for place in range(8)])


def append_marked(target: Array, end: Number, items: Value, marks: Value) -> None:
    """Write those of VECTOR 32-bit items whose bit is set, and rubbish after them."""
    if has("avx512f"):
        truths = marks.to(ir.IntType(VECTOR)).viewed(I1).code
        target[end] = intrinsic(
            "x86.avx512.mask.compress.v16i32", items.code.type, items.code, items.code, truths
        )
        return
    table = Array.of_constants("set bits first", _set_bits_first())
    for first, byte in ((0, marks & 255), (8, marks >> 8)):
        half = items.shuffled(range(first, first + 8))
        order = table.vector(8 * byte, 8).to(I32)
        target[end] = _permuted(half, order)
        end = end + byte.popcount()


def gathered(words: Array, indices: Value) -> Value:
    """Read the 32-bit items at VECTOR indices."""
    if emission.checked or not has("avx512f"):
        return vector_of([words.vector(indices.item(place), 0) for place in range(VECTOR)])
    base = emission.builder.inttoptr(words.address.code, I8.as_pointer())
    zeros = constant(0, I32, VECTOR).code
    every = constant(1, I1, VECTOR).code
    return intrinsic("x86.avx512.mask.gather.dpi.512", zeros.type, zeros, base, indices.code, every, I32(4))


def looked_up(table: Value, indices: Value) -> Value:
    """Return the elements of one vector at the places in another."""
    if has("avx512f"):
        return intrinsic("x86.avx512.permvar.si.512", table.code.type, table.code, indices.code)
    found: list[Value] = []
    for first in (0, 8):
        places = indices.shuffled(range(first, first + 8))
        from_low_half = _permuted(table.shuffled(range(8)), places & 7)
        from_high_half = _permuted(table.shuffled(range(8, 16)), places & 7)
        chosen = where(places < 8, from_low_half, from_high_half)
        found += [chosen.item(place) for place in range(8)]
    return vector_of(found)


def halves_at(table: Array, length: int, indices: Value) -> Value:
    """Read 2 * VECTOR of a short table's 16-bit items. Its length is a multiple of HALVES_AT_ONCE."""
    if not has("avx512bw"):
        return vector_of([table.vector(indices.item(place), 0) for place in range(indices.size)])

    def among(first: int) -> Value:
        low, high = (table.vector(first + part, 2 * VECTOR).code for part in (0, 2 * VECTOR))
        return intrinsic("x86.avx512.vpermi2var.hi.512", low.type, low, indices.code, high)

    found = among(0)
    for first in range(HALVES_AT_ONCE, length, HALVES_AT_ONCE):
        found = where(indices >= first, among(first), found)
    return found


def _picked(mask: int, where_set: Value, elsewhere: Value) -> Value:
    return where_set & mask | elsewhere & (mask ^ 0xFFFFFFFF)


def transposed(rows: Sequence[Value]) -> list[Value]:
    """Transpose 32 vectors of 32-bit words. In each element, bit j of row i becomes bit i of row j."""
    found = list(rows)
    for distance, kept in (
        (16, 0x0000FFFF),
        (8, 0x00FF00FF),
        (4, 0x0F0F0F0F),
        (2, 0x33333333),
        (1, 0x55555555),
    ):
        for low in (row for row in range(32) if not row & distance):
            high = low + distance
            if has("avx512f"):  # It picks each bit from one of two words in one instruction.
                raised = _picked(kept, found[low], found[high] << distance)
                found[high] = _picked(kept, found[low] >> distance, found[high])
                found[low] = raised
                continue
            differing = ((found[low] >> distance) ^ found[high]) & kept
            found[low] = found[low] ^ (differing << distance)
            found[high] = found[high] ^ differing
    return found


def bytes_of_bits(word: Value) -> Value:
    """Return the 64 bits of a word as a vector of bytes that are 0 or 1."""
    return word.viewed(I1).to(I8)
