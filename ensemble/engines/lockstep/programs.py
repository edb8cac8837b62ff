"""The program of a rule with memory, in JAX."""

import operator
from collections.abc import Mapping
from functools import reduce
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Int32

from ensemble.engines.lockstep.formula import Pieces, sum_of
from ensemble.rules.tracing import Program

_OPERATIONS: dict[str, Any] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "&": operator.and_,
    "|": operator.or_,
    "<": operator.lt,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    "//": lambda number, divisor: number // jnp.maximum(divisor, 1),
    "where": lambda condition, then, otherwise: jnp.where(condition != 0, then, otherwise),
}


def evaluate(
    program: Program, inputs: Mapping[str, Any], present: Pieces
) -> tuple[Pieces, Int32[Array, " memory"]]:
    """Which of the present candidates are marked, and the new memory."""
    values: list[Pieces] = []  # a value that all candidates share is repeated

    def masked(index: int, otherwise: int) -> Pieces:
        return [jnp.where(here, piece, otherwise) for here, piece in zip(present, values[index], strict=True)]

    for node in program.nodes:
        operands = zip(*(values[index] for index in node.operands), strict=True)
        if node.operation == "min":
            value: Any = reduce(jnp.minimum, (piece.min() for piece in masked(node.operands[0], 2**31 - 1)))
        elif node.operation == "sum":
            value = sum_of(masked(node.operands[0], 0))
        elif node.operands:
            apply = _OPERATIONS[node.operation]
            value = [apply(*pieces) for pieces in operands] if node.each else apply(*next(operands))
        elif node.operation in ("coin", "memory", "parameter"):
            value = inputs[node.operation][node.number]
        else:
            value = jnp.int32(node.number) if node.operation == "constant" else inputs[node.operation]
        if node.each:
            values.append([piece.astype(jnp.int32) for piece in value])
        else:
            values.append([jnp.asarray(value).astype(jnp.int32)] * len(present))
    return masked(program.chosen, 0), jnp.array([values[index][0] for index in program.memory], jnp.int32)
