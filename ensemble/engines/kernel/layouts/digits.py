"""Numbers in binary planes: a word or a vector for each digit, with a bit in it for each replica."""

import operator
from collections.abc import Sequence
from functools import reduce

from ensemble.native.arrays import Array
from ensemble.native.bits import transposed
from ensemble.native.flow import Variable, call
from ensemble.native.values import I32, Value, constant


def add_bits(digits: Sequence[Variable], bits: Sequence[Value]) -> None:
    """Add each of these bits to a number in binary planes."""
    waiting = list(bits)
    for digit in digits:
        total = digit + 0
        carries = []
        while len(waiting) > 1:
            first, second, *waiting = waiting
            carries.append(first & second | (first | second) & total)
            total ^= first ^ second
        for bit in waiting:
            carries.append(total & bit)
            total ^= bit
        digit.set(total)
        waiting = carries


def is_less(digits: Sequence[Value], others: Sequence[Value]) -> Value:
    """Return the replicas whose first number is less than their second."""
    less = constant(0, I32, digits[0].size)
    for digit, other in zip(digits, others, strict=True):
        less = ~digit & other | ~(digit ^ other) & less
    return less


def is_equal(digits: Sequence[Value], others: Sequence[Value]) -> Value:
    """Return the replicas whose two numbers are equal."""
    return ~reduce(operator.or_, map(operator.xor, digits, others))


def spread_digit(numbers: Value, digit: int) -> Value:
    """Return words whose bits are all this binary digit of each number."""
    return (numbers << (31 - digit)).signed_shift(31)


def digits_for_all(number: Value, count: int, lanes: int) -> list[Value]:
    """Return the lowest digits of one number that all replicas share."""
    repeated = constant(number, I32, lanes)
    return [spread_digit(repeated, digit) for digit in range(count)]


def transpose(rows: Array, lanes: int, into: Array | None = None) -> None:
    """Exchange the rows and the bits of 32 vectors, in place or `into` another array."""
    target = rows if into is None else into

    def at(array: Array, address: Value) -> Array:
        return Array(array.name, array.dtype, address, lambda: (address, address + 128 * lanes))

    def body(read_from: Value, write_to: Value) -> None:
        given = [at(rows, read_from).vector(lanes * index, lanes) for index in range(32)]
        for index, row in enumerate(transposed(given)):
            at(target, write_to)[lanes * index] = row

    call(f"transpose {rows.name} into {target.name}", body, rows.address, target.address)
