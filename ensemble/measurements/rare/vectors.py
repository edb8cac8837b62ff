"""Sixteen floats as one value in numba code, which its own vectoriser does not make of short loops."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
BYTES = 4 * LANES
_FLOATS, _WORDS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__("satwalk_vector")


_VECTOR = _Vector()


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _VECTOR:
        return value
    one = builder.insert_element(
        _FLOATS(None), context.cast(builder, value, kind, types.float32), _WORDS.element(0)
    )
    return builder.shuffle_vector(one, one, _WORDS(None))


def _define(function: Any, instruction: str) -> None:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return getattr(builder, instruction)(*(_spread(context, builder, *pair) for pair in pairs))

    type_callable(function)(lambda _: lambda left, right: _VECTOR if _VECTOR in (left, right) else None)
    for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        lower_builtin(function, *kinds)(emit)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)


def _place(builder: Any, values: Any) -> Any:
    return builder.gep(builder.inttoptr(values[0], _FLOATS.as_pointer()), [values[1]])


@intrinsic
def spread(_: Any, number: Any) -> Any:
    return _VECTOR(number), lambda context, builder, _, values: _spread(context, builder, values[0], number)


@intrinsic
def get(_: Any, address: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_place(builder, values), align=4)

    return _VECTOR(types.int64, types.int64), emit


@intrinsic
def put(_: Any, address: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _place(builder, values), align=4)

    return types.void(types.int64, types.int64, _VECTOR), emit


@intrinsic
def split(_: Any, vector: Any) -> Any:
    """Of positive numbers: mantissas from 1 to 2, and exponents."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], _WORDS)
        mantissa = builder.bitcast(
            builder.or_(builder.and_(bits, _WORDS(2**23 - 1)), _WORDS(127 << 23)), _FLOATS
        )
        exponent = builder.sitofp(builder.sub(builder.lshr(bits, _WORDS(23)), _WORDS(127)), _FLOATS)
        return context.make_tuple(builder, signature.return_type, (mantissa, exponent))

    return types.UniTuple(_VECTOR, 2)(_VECTOR), emit


@intrinsic
def tame(_: Any, vector: Any) -> Any:
    """Within 2^-60 ... 2^60, so that a product of two is finite."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = values[0]
        for relation, bound in (("<", _FLOATS(2.0**60)), (">", _FLOATS(2.0**-60))):
            value = builder.select(builder.fcmp_ordered(relation, value, bound), value, bound)
        return value

    return _VECTOR(_VECTOR), emit
