"""LLVM integers and vectors with Python's operators, for the code that numba cannot spell."""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

I8, I16, I32, I64 = map(ir.IntType, (8, 16, 32, 64))


def constant(kind: Any, number: int) -> Any:
    return ir.Constant(kind, [number] * kind.count if isinstance(kind, ir.VectorType) else number)


def _operator(name: str) -> Callable[["Code", Any], "Code"]:
    return lambda self, other: self.like(getattr(self.builder, name)(self.value, self.operand(other)))


class Code:
    """A value in the function being built; each operator emits one instruction."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def like(self, value: Any) -> "Code":
        return Code(self.builder, value)

    def operand(self, other: Any) -> Any:
        return other.value if isinstance(other, Code) else constant(self.value.type, other)

    __add__, __sub__, __mul__ = map(_operator, ("add", "sub", "mul"))
    __and__, __or__, __xor__ = map(_operator, ("and_", "or_", "xor"))
    __lshift__, __rshift__ = map(_operator, ("shl", "lshr"))

    def __invert__(self) -> "Code":
        return self ^ -1

    def compare(self, relation: str, other: Any) -> "Code":
        return self.like(self.builder.icmp_signed(relation, self.value, self.operand(other)))

    def choose(self, then: "Code", otherwise: Any) -> "Code":
        chosen = self.builder.select(self.value, then.value, then.operand(otherwise))
        chosen.set_metadata("unpredictable", self.builder.module.add_metadata([]))
        return self.like(chosen)

    def resized(self, element: Any) -> "Code":
        """Cut, or extended with zeros."""
        old = self.value.type
        vector = isinstance(old, ir.VectorType)
        if element == (old.element if vector else old):
            return self
        cast = (
            self.builder.trunc
            if (old.element if vector else old).width > element.width
            else self.builder.zext
        )
        return self.like(cast(self.value, ir.VectorType(element, old.count) if vector else element))

    def _call(self, name: str, result: Any, *others: "Code") -> "Code":
        kind = self.value.type
        suffix = f"v{kind.count}{kind.element}" if isinstance(kind, ir.VectorType) else str(kind)
        function = cgutils.get_or_insert_function(
            self.builder.module, ir.FunctionType(result, [kind] * (1 + len(others))), f"llvm.{name}.{suffix}"
        )
        return self.like(self.builder.call(function, [each.value for each in (self, *others)]))

    def popcount(self) -> "Code":
        return self._call("ctpop", self.value.type)

    def saturating_sum(self, other: "Code") -> "Code":
        return self._call("uadd.sat", self.value.type, other)

    def reduced(self, operation: str = "add") -> "Code":
        return self._call(f"vector.reduce.{operation}", self.value.type.element)

    def as_bits(self) -> "Code":
        """A vector of truth values as the low bits of an int64."""
        return self.like(self.builder.bitcast(self.value, ir.IntType(self.value.type.count))).resized(I64)

    def splat(self, count: int) -> "Code":
        one = self.builder.insert_element(
            ir.Constant(ir.VectorType(self.value.type, count), None), self.value, I32(0)
        )
        return self.like(self.builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(I32, count), None)))

    def moved_up(self, places: int) -> "Code":
        """Element i becomes element i + places, and zeros come in."""
        count = self.value.type.count
        order = ir.Constant(ir.VectorType(I32, count), list(range(count - places, 2 * count - places)))
        return self.like(self.builder.shuffle_vector(constant(self.value.type, 0), self.value, order))

    def item(self, index: int) -> "Code":
        return self.like(self.builder.extract_element(self.value, I32(index)))

    def part(self, first: int, count: int, step: int = 1) -> "Code":
        order = ir.Constant(ir.VectorType(I32, count), list(range(first, first + step * count, step)))
        return self.like(self.builder.shuffle_vector(self.value, self.value, order))

    def viewed(self, kind: Any) -> "Code":
        return self.like(self.builder.bitcast(self.value, kind))

    def as_truths(self, count: int) -> "Code":
        """The low bits as a vector of truth values."""
        return self.resized(ir.IntType(count)).viewed(ir.VectorType(ir.IntType(1), count))

    def count_at_most(self, bound: "Code") -> "Code":
        """Without signs."""
        bounds = bound.resized(self.value.type.element).splat(self.value.type.count)
        return self.like(self.builder.icmp_unsigned("<=", self.value, bounds.value)).as_bits().popcount()

    def _at(self, kind: Any, index: Any) -> Any:
        base = self.builder.inttoptr(self.value, kind.as_pointer())
        return self.builder.gep(base, [self.operand(index)])

    def load(self, kind: Any, index: Any = 0) -> "Code":
        """Item `index` of the array at this address."""
        return self.like(self.builder.load(self._at(kind, index), align=4))

    def load_each(self, like: "Code") -> "Code":
        """A vector, item by item: one wide load would wait for the narrow stores before it."""
        vector = like.value
        for index in range(vector.type.count):
            vector = self.builder.insert_element(
                vector, self.load(vector.type.element, index).value, I32(index)
            )
        return self.like(vector)

    def store(self, index: Any, item: "Code") -> None:
        self.builder.store(item.value, self._at(item.value.type, index), align=4)


def repeat(count: int | Code, start: Sequence[Code], body: Callable[..., Sequence[Code]]) -> Sequence[Code]:
    """`carried = body(index, *carried)`, unrolled if the count is known now."""
    builder = start[0].builder
    if isinstance(count, int):
        for index in range(count):
            start = body(Code(builder, I64(index)), *start)
        return start
    slots = [cgutils.alloca_once_value(builder, item.value) for item in start]
    with cgutils.for_range(builder, count.value) as loop:
        carried = body(Code(builder, loop.index), *(Code(builder, builder.load(slot)) for slot in slots))
        for slot, item in zip(slots, carried, strict=True):
            builder.store(item.value, slot)
    return [Code(builder, builder.load(slot)) for slot in slots]


def emitted(body: Callable[..., Code | None]) -> Any:
    """An intrinsic that takes one tuple of int64, hands them to `body` as `Code`, and gives an int64."""

    @intrinsic
    def function(_: Any, numbers: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            result = body(*(Code(builder, value) for value in cgutils.unpack_tuple(builder, arguments[0])))
            return I64(0) if result is None else result.value

        return types.int64(types.UniTuple(types.int64, len(numbers))), emit

    return function
