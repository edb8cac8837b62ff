"""Machine operations that numba has no spelling for, as portable LLVM IR."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ensemble.randomness import threefry

VECTOR = 16  # 32-bit words: one cache line, one node of the count tree, one batch of random blocks
QUAD = 4  # 64-bit words that a packed flip handles at once
Pointer = Any  # a typed address: indexed without bounds or wrap-around

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_VECTOR = ir.VectorType(_I32, VECTOR)
_QUAD, _WORDS = ir.VectorType(_I64, QUAD), types.UniTuple(types.int64, QUAD)
_RAMP = ir.Constant(_VECTOR, list(range(VECTOR)))


class _Vector:
    """Emits vector instructions for the operators that `threefry` uses."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def _emit(self, operation: str, other: Any) -> "_Vector":
        right = other.value if isinstance(other, _Vector) else ir.Constant(_VECTOR, [other] * VECTOR)
        return _Vector(self.builder, getattr(self.builder, operation)(self.value, right))

    def __add__(self, other: Any) -> "_Vector":
        return self._emit("add", other)

    def __xor__(self, other: Any) -> "_Vector":
        return self._emit("xor", other)

    def __or__(self, other: Any) -> "_Vector":
        return self._emit("or_", other)

    def __lshift__(self, other: Any) -> "_Vector":
        return self._emit("shl", other)

    def __rshift__(self, other: Any) -> "_Vector":
        return self._emit("lshr", other)


def _splat(builder: Any, wide: Any) -> Any:
    one = builder.insert_element(ir.Constant(_VECTOR, None), builder.trunc(wide, _I32), _I32(0))
    return builder.shuffle_vector(one, one, ir.Constant(_VECTOR, None))


def _to_quad(builder: Any, words: Any) -> Any:
    quad = ir.Constant(_QUAD, None)
    for index in range(QUAD):
        quad = builder.insert_element(quad, builder.extract_value(words, index), _I32(index))
    return quad


def _from_quad(builder: Any, quad: Any) -> Any:
    return cgutils.pack_array(builder, [builder.extract_element(quad, _I32(index)) for index in range(QUAD)])


def _as_vector(builder: Any, address: Any) -> Any:
    return builder.bitcast(address, _VECTOR.as_pointer())


def _pointer_to(element: Any) -> Any:
    @intrinsic
    def cast(_: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

        return types.CPointer(element)(types.int64), emit

    return cast


u8, i32, u32, i64 = (_pointer_to(kind) for kind in (types.uint8, types.int32, types.uint32, types.int64))


@intrinsic
def record_at(_: Any, address: Any, like: Any) -> Any:
    """The record at an address, of the type that the array `like` holds."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(like.dtype))

    return like.dtype(types.int64, like), emit


@intrinsic
def registers(_: Any, like: Any) -> Any:
    """Stack room for VECTOR of what the pointer `like` holds, which the optimiser can keep in registers."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(like.dtype), size=VECTOR)

    return like(like), emit


@intrinsic
def shifted(_: Any, pointer: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, types.int64), emit


@intrinsic
def add_to_plane(_: Any, plane: Any, carry: Any, borrow: Any, violated: Any) -> Any:
    """One digit of bit-sliced +1 and -1, on the four 64-bit words at `plane`.

    `carry`, `borrow` and `violated` are 4-tuples; the next digit's carry and the clauses whose
    count is still all zero are returned.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(arguments[0], _QUAD.as_pointer())
        carry, borrow, violated = (_to_quad(builder, words) for words in arguments[1:])
        old = builder.load(address, align=8)
        new = builder.xor(old, carry)
        builder.store(new, address, align=8)
        results = builder.and_(carry, builder.xor(old, borrow)), builder.and_(violated, builder.not_(new))
        return cgutils.pack_array(builder, [_from_quad(builder, quad) for quad in results])

    return types.UniTuple(_WORDS, 2)(plane, _WORDS, _WORDS, _WORDS), emit


@intrinsic
def load_union(_: Any, first: Any, second: Any) -> Any:
    """The four 64-bit words at `first`, each or-ed with its like at `second`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        quads = [builder.load(builder.bitcast(at, _QUAD.as_pointer()), align=8) for at in arguments]
        return _from_quad(builder, builder.or_(*quads))

    return _WORDS(first, second), emit


@intrinsic
def store_words(_: Any, target: Any, words: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(
            _to_quad(builder, arguments[1]), builder.bitcast(arguments[0], _QUAD.as_pointer()), align=8
        )

    return types.void(target, _WORDS), emit


@intrinsic
def prefetch(_: Any, pointer: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(arguments[0], ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        builder.call(function, [address, _I32(0), _I32(3), _I32(1)])

    return types.void(pointer), emit


@intrinsic
def sign_mask(_: Any, number: Any) -> Any:
    """-1 if negative, else 0. It is hidden from LLVM, which would make its uses into branches."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sign = builder.ashr(arguments[0], _I64(63))
        return builder.asm(ir.FunctionType(_I64, [_I64]), "", "=r,0", [sign], side_effect=False)

    return types.int64(types.int64), emit


@intrinsic
def popcount(_: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.int64), emit


@intrinsic
def bit_length(_: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.sub(_I64(64), builder.ctlz(arguments[0], ir.IntType(1)(0)))

    return types.int64(types.int64), emit


@intrinsic
def nth_set_bit(_: Any, word: Any, rank: Any) -> Any:
    """The position of the set bit that has `rank` set bits below it."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, rank = arguments
        if "+bmi2" in context.codegen().magic_tuple()[2]:
            kind = ir.FunctionType(_I64, [_I64, _I64])
            deposit = builder.module.declare_intrinsic("llvm.x86.bmi.pdep.64", fnty=kind)
            return builder.cttz(builder.call(deposit, [builder.shl(_I64(1), rank), word]), ir.IntType(1)(1))
        position = _I64(0)
        for half in (32, 16, 8, 4, 2, 1):
            further = builder.add(position, _I64(half))
            lower = builder.and_(word, builder.sub(builder.shl(_I64(1), further), _I64(1)))
            position = builder.select(
                builder.icmp_signed("<=", builder.ctpop(lower), rank), further, position
            )
        return position

    return types.int64(types.int64, types.int64), emit


@intrinsic
def count_at_most(_: Any, node: Any, bound: Any) -> Any:
    """How many of the VECTOR int32 at `node` are at most `bound`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entries = builder.load(_as_vector(builder, arguments[0]), align=4)
        hits = builder.icmp_signed("<=", entries, _splat(builder, arguments[1]))
        return builder.ctpop(builder.zext(builder.bitcast(hits, ir.IntType(VECTOR)), _I64))

    return types.int64(node, types.int64), emit


@intrinsic
def add_after(_: Any, node: Any, position: Any, change: Any) -> Any:
    """Add `change` to those of the VECTOR int32 at `node` that come after `position`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _as_vector(builder, arguments[0])
        later = builder.icmp_signed(">", _RAMP, _splat(builder, arguments[1]))
        changes = builder.select(later, _splat(builder, arguments[2]), ir.Constant(_VECTOR, None))
        builder.store(builder.add(builder.load(address, align=4), changes), address, align=4)

    return types.void(node, types.int64, types.int64), emit


@intrinsic
def random_vector(_: Any, first: Any, second: Any, key: Any, counter: Any) -> Any:
    """Write the two words of the VECTOR blocks from `counter` on. `key` holds both key words."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        key0, key1, base, high = (
            _splat(builder, builder.lshr(wide, _I64(shift))) for wide in arguments[2:] for shift in (0, 32)
        )
        low = builder.add(base, _RAMP)
        high = builder.add(high, builder.zext(builder.icmp_unsigned("<", low, base), _VECTOR))
        words = threefry(*(_Vector(builder, value) for value in (key0, key1, low, high)))
        for word, address in zip(words, arguments, strict=False):
            builder.store(word.value, _as_vector(builder, address), align=4)

    return types.void(first, second, types.int64, types.int64), emit
