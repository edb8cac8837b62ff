"""Machine operations that numba has no spelling for, as portable LLVM IR."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from ensemble.engines.kernel.emitting import I8, I32, I64, Code, emitted
from ensemble.randomness import threefry

VECTOR = 16  # 32-bit words: one cache line, one batch of random blocks

WORDS = ir.VectorType(I32, VECTOR)
RAMP = ir.Constant(WORDS, list(range(VECTOR)))
_SLOW_PDEP = ("znver1", "znver2", "bdver4")  # these run it in microcode, in up to 300 cycles


def processor() -> tuple[str, str]:
    """The name and features that numba compiles for."""
    return cpu_target.target_context.codegen().magic_tuple()[1:]


def vector_words() -> int:
    return 8 if "+avx512vpopcntdq" in processor()[1] else 4


def has_fast_pdep() -> bool:
    name, features = processor()
    return "+bmi2" in features and name not in _SLOW_PDEP


def _pointer_to(element: Any) -> Any:
    @intrinsic
    def cast(_: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

        return types.CPointer(element)(types.int64), emit

    return cast


u8, u16, u32 = map(_pointer_to, (types.uint8, types.uint16, types.uint32))
i32, i64 = map(_pointer_to, (types.int32, types.int64))


@intrinsic
def record_at(_: Any, address: Any, like: Any) -> Any:
    """The record at an address, of the type that the array `like` holds."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(like.dtype))

    return like.dtype(types.int64, like), emit


@intrinsic
def registers(_: Any) -> Any:
    """The address of stack room for 2 VECTOR int32, which the optimiser can keep in registers."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(cgutils.alloca_once(builder, I64, size=VECTOR), I64)

    return types.int64(), emit


@intrinsic
def prefetch(_: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, I32, I32, I32])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        builder.call(function, [pointer, I32(0), I32(3), I32(1)])

    return types.void(types.int64), emit


@intrinsic
def touch(_: Any, address: Any) -> Any:
    """A load whose value is not wanted. Past some twenty misses in flight a prefetch would be dropped."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.load_atomic(builder.inttoptr(arguments[0], I8.as_pointer()), "monotonic", 1)

    return types.void(types.int64), emit


def _scalar(body: Any) -> Any:
    """An intrinsic of two int64."""

    @intrinsic
    def function(_: Any, first: Any, second: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return body(*(Code(builder, value) for value in arguments)).value

        return types.int64(types.int64, types.int64), emit

    return function


@intrinsic
def popcount(_: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, arguments: builder.ctpop(
        arguments[0]
    )


@intrinsic
def bit_length(_: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.sub(I64(64), builder.ctlz(arguments[0], ir.IntType(1)(0)))

    return types.int64(types.int64), emit


@_scalar
def below_mask(number: Code, bound: Code) -> Code:
    """-1 if the number is below the bound, else 0. Hidden from LLVM, which would make branches of it."""
    sign = number.builder.ashr((number - bound).value, I64(63))
    return number.like(number.builder.asm(ir.FunctionType(I64, [I64]), "", "=r,0", [sign], side_effect=False))


@_scalar
def least(first: Code, second: Code) -> Code:
    """As an instruction of our own on x86, where LLVM would branch on it."""
    if not binding.get_process_triple().startswith("x86_64"):
        return first.compare("<", second).choose(first, second)
    binding.initialize_native_asmparser()
    kind, operands = ir.FunctionType(I64, [I64, I64]), [first.value, second.value]
    return first.like(
        first.builder.asm(kind, "cmpq $2, $0; cmovgq $2, $0", "=r,0,r,~{flags}", operands, side_effect=False)
    )


def emit_nth_set_bit(word: Code, rank: Code) -> Code:
    """The position of the set bit that has `rank` set bits below it."""
    builder, one = word.builder, word.like(I64(1))
    if has_fast_pdep():
        deposit = builder.module.declare_intrinsic(
            "llvm.x86.bmi.pdep.64", fnty=ir.FunctionType(I64, [I64, I64])
        )
        return word.like(
            builder.cttz(builder.call(deposit, [(one << rank).value, word.value]), ir.IntType(1)(1))
        )
    position = word.like(I64(0))
    for half in (32, 16, 8, 4, 2, 1):
        lower = word & ((one << (position + half)) - 1)
        position = lower.popcount().compare("<=", rank).choose(position + half, position)
    return position


nth_set_bit = _scalar(emit_nth_set_bit)


@emitted
def random_vector(first: Code, second: Code, key: Code, counter: Code) -> None:
    """Write the two words of the VECTOR blocks from `counter` on. `key` holds both key words."""
    key0, key1, base, high = (
        (wide >> shift).resized(I32).splat(VECTOR) for wide in (key, counter) for shift in (0, 32)
    )
    low = base + base.like(RAMP)
    carry = low.like(low.builder.icmp_unsigned("<", low.value, base.value)).resized(I32)
    for address, word in zip((first, second), threefry(key0, key1, low, high + carry), strict=True):
        address.store(0, word)
