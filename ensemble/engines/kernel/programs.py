"""The program of a rule with memory, as machine code."""

import operator
from typing import Any

from llvmlite import ir

from ensemble.engines.kernel.emitting import I32, I64, Code, emitted, repeat
from ensemble.engines.kernel.intrinsics import emit_nth_set_bit
from ensemble.rules.tracing import REDUCTIONS, Node, Program

_PLAIN = {"+": operator.add, "-": operator.sub, "*": operator.mul, "&": operator.and_, "|": operator.or_}


def _apply(operation: str, first: Code, *rest: Code) -> Code:
    if operation in _PLAIN:
        return _PLAIN[operation](first, *rest)
    if operation == "where":
        return first.compare("!=", 0).choose(*rest)
    if operation == "//":
        divisor = rest[0].compare(">", 0).choose(rest[0], 1)
        quotient = first.like(first.builder.sdiv(first.value, divisor.value))
        return quotient - (first - quotient * divisor).compare("<", 0).resized(I32)
    return first.compare(operation, *rest).resized(I32)


def chooser(program: Program, width: int) -> Any:
    """An intrinsic that gives the position of the variable to flip, or the clause's length for none.

    Clauses of one width are a vector; for any other, each reduction is a loop.
    """
    vector = ir.VectorType(I32, width or 1)

    def choose(
        scores: Code, ages: Code, length: Code, memory: Code, parameters: Code, word: Code, *numbers: Code
    ) -> Code:
        energy, clauses, *coins = (number.resized(I32) for number in numbers)
        zero, single = scores.like(I32(0)), dict[int, Code]()

        def read(node: Node, position: Any) -> Code:
            array = {"score": scores, "age": ages, "memory": memory, "parameter": parameters}.get(
                node.operation
            )
            if node.each and width:
                ramp = scores.like(ir.Constant(vector, list(range(width))))
                return array.load_each(ramp) if array else ramp
            if array:
                return array.load(I32, position if node.each else node.number)
            if node.operation == "coin":
                return coins[node.number]
            plain = {"energy": energy, "clauses": clauses}.get(node.operation, zero + node.number)
            return position.resized(I32) if node.each else plain

        def value(index: int, position: Any, known: dict[int, Code]) -> Code:
            if index not in known:
                node = program.nodes[index]
                get = for_each if node.each else value
                operands = [get(operand, position, known) for operand in node.operands]
                known[index] = _apply(node.operation, *operands) if operands else read(node, position)
            return known[index]

        def for_each(index: int, position: Any, known: dict[int, Code]) -> Code:
            found = value(index, position, known)
            return found.splat(width) if width and not program.nodes[index].each else found

        def reduced(operation: str, index: int) -> Code:
            def one(position: Code, so_far: Code) -> list[Code]:
                item = value(index, position, dict(single))
                return [
                    so_far + item if operation == "sum" else item.compare("<", so_far).choose(item, so_far)
                ]

            if width:
                return for_each(index, None, single).reduced("add" if operation == "sum" else "smin")
            return repeat(length, [zero + (0 if operation == "sum" else 2**31 - 1)], one)[0]

        for index, node in enumerate(program.nodes):
            if node.operation in REDUCTIONS:
                single[index] = reduced(node.operation, *node.operands)
            elif not node.each:
                value(index, None, single)
        for number, index in enumerate(program.memory):
            memory.store(number, single[index])
        if width:
            marked = for_each(program.chosen, None, single).compare("!=", 0).as_bits()
            return emit_nth_set_bit(marked | 1 << width, word * marked.popcount() >> 32)
        rank = (word * reduced("sum", program.chosen).resized(I64) >> 32).resized(I32)

        def pass_over(position: Code, seen: Code, passed: Code) -> list[Code]:
            seen += value(program.chosen, position, dict(single))
            return [seen, passed + seen.compare("<=", rank).resized(I32)]

        return repeat(length, [zero, zero], pass_over)[1].resized(I64)

    return emitted(choose)
