"""A signed number for each replica of some ladders, to which words of bits are added."""

from collections.abc import Callable, Sequence

from llvmlite import ir

from ensemble.engines.kernel.layouts.digits import add_bits
from ensemble.native.flow import Variable
from ensemble.native.values import I1, I16, I32, Value, constant, maximum

AtSize = Callable[
    [Value], Value
]  # It gives the replicas whose absolute value is 0, 1, 2, ..., in that order.


def _count_down(digits: Sequence[Variable]) -> Value:
    """Take 1 from a number in binary planes, and return where it was 0."""
    borrow = ~(digits[0] & 0)
    for digit in digits:
        before = digit + 0
        digit.set(before ^ borrow)
        borrow &= ~before
    return borrow


class SumInPlanes:
    """For a vector of words, the numbers lie in binary planes."""

    def __init__(self, zeros: Value, digits: int, start: Value) -> None:
        self.digits = [Variable(zeros - (start >> digit & 1)) for digit in range(digits)]

    def add(self, bits: Value, digit: int = 0) -> None:
        """Add each bit to its replica's number, at this binary digit."""
        add_bits(self.digits[digit:], [bits])

    def is_negative(self) -> Value:
        """Return the replicas whose number is below 0."""
        return self.digits[-1] + 0

    def sizes(self) -> AtSize:
        """Return a function that goes through the absolute values."""
        is_negative = self.is_negative()
        left = []
        carry = is_negative
        for digit in self.digits[:-1]:
            left.append(Variable(digit ^ is_negative ^ carry))
            carry &= digit ^ is_negative
        return lambda _: _count_down(left)


class SumInElements:
    """For a single word, the numbers are the elements of a vector, so that no carries are passed on."""

    def __init__(self, zeros: Value, digits: int, start: Value) -> None:
        self.word = ir.IntType(zeros.bits)
        self.element = I16 if digits <= 16 else I32
        self.numbers = Variable(constant(start, self.element, zeros.bits))

    def add(self, bits: Value, digit: int = 0) -> None:
        """Add each bit to its replica's number, at this binary digit."""
        self.numbers.add(bits.viewed(I1).to(self.element) << digit)

    def is_negative(self) -> Value:
        """Return the replicas whose number is below 0."""
        return (self.numbers < 0).viewed(self.word)

    def sizes(self) -> AtSize:
        """Return a function that goes through the absolute values."""
        sizes = maximum(self.numbers, -self.numbers)
        return lambda size: (sizes == size).viewed(self.word)


Sum = SumInPlanes | SumInElements
