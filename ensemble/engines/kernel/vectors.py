"""Vector operations that only some processors have an instruction for, each with a portable form."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from ensemble.engines.kernel.emitting import I8, I32, I64, Code, constant, repeat
from ensemble.engines.kernel.intrinsics import VECTOR, WORDS, processor


def _has(feature: str) -> bool:
    return f"+{feature}" in processor()[1].split(",")


def _x86(builder: Any, name: str, result: Any, operands: list[Any]) -> Any:
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.{name}"), operands)


def _marked_first(items: Code, marks: Code) -> Code:
    """Of eight int32. A table gives the order, and LLVM makes one permutation of the eight lookups."""
    builder = items.builder
    orders = [place for byte in range(256) for place in sorted(range(8), key=lambda bit: ~byte >> bit & 1)]
    table = builder.module.globals.get("marked_first") or cgutils.global_constant(
        builder.module, "marked_first", cgutils.make_bytearray(bytes(orders))
    )
    order = (
        items.like(builder.ptrtoint(table, I64)).load(I64, marks).viewed(ir.VectorType(I8, 8)).resized(I32)
    )
    result = items.value
    for index in range(8):
        item = builder.extract_element(items.value, builder.extract_element(order.value, I32(index)))
        result = builder.insert_element(result, item, I32(index))
    return items.like(result)


def emit_append_marked(end: Code, items: Code, marks: Code) -> Code:
    """Write the marked of VECTOR int32 at the address `end`, and rubbish after them; count their bytes."""
    if _has("avx512f"):
        operands = [items.value, items.value, marks.as_truths(VECTOR).value]
        end.store(0, end.like(_x86(end.builder, "avx512.mask.compress.v16i32", WORDS, operands)))
    else:
        end.store(0, _marked_first(items.part(0, 8), marks & 255))
        (end + (marks & 255).popcount() * 4).store(0, _marked_first(items.part(8, 8), marks >> 8))
    return marks.popcount() * 4


def emit_gather(array: Code, indices: Code) -> Code:
    """The int32 at VECTOR indices."""
    builder, items = array.builder, constant(WORDS, 0)
    if _has("avx512f"):
        every = constant(ir.VectorType(ir.IntType(1), VECTOR), 1)
        operands = [items, builder.inttoptr(array.value, I8.as_pointer()), indices.value, every, I32(4)]
        return array.like(_x86(builder, "avx512.mask.gather.dpi.512", WORDS, operands))
    for index in range(VECTOR):
        items = builder.insert_element(items, array.load(I32, indices.item(index)).value, I32(index))
    return array.like(items)


def count_rare_bits(vectors: Code, nothing: Code, rows: Callable[[Code], list[Code]]) -> list[Code]:
    """The set bits in each int64 of each row, over all vectors; `rows(i)` gives every row's i-th.

    Without a population count for vectors it is cheaper to lay a row's vectors over each other and count
    once. Where two bits have met, the bytes' sum differs from their union, and that row is counted again.
    """
    octets, count = ir.VectorType(I8, 8 * nothing.value.type.count), len(rows(vectors.like(I64(0))))

    def overlay(index: Code, *so_far: Code) -> list[Code]:
        new = [row.viewed(octets) for row in rows(index)]
        unions = [old | row for old, row in zip(so_far[:count], new, strict=True)]
        return unions + [old.saturating_sum(row) for old, row in zip(so_far[count:], new, strict=True)]

    def counted(row: int, union: Code, total: Code) -> Code:
        met = (union.compare("!=", total) | total.compare("==", -1)).as_bits().compare("!=", 0)
        start = met.choose(nothing, union.viewed(nothing.value.type).popcount())
        return repeat(met.choose(vectors, 0), [start], lambda at, sums: [sums + rows(at)[row].popcount()])[0]

    found = repeat(vectors, [nothing.viewed(octets)] * (2 * count), overlay)
    return [counted(row, found[row], found[count + row]) for row in range(count)]


def emit_first_bits(count: Code, most: int) -> Code:
    """A mask of the lowest `count` bits, and at most `most`."""
    return ~(count.like(I64(-1)) << count.compare("<", most).choose(count, most))
