"""The program of a rule with memory, in JAX."""

import operator
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int32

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
    program: Program, inputs: Mapping[str, Any], present: Bool[Array, " n"]
) -> tuple[Int32[Array, " n"], Int32[Array, " memory"]]:
    """Which of the present candidates are marked, and the new memory."""
    values: list[Any] = []
    for node in program.nodes:
        operands = [values[index] for index in node.operands]
        if node.operation == "min":
            value = jnp.where(present, operands[0], 2**31 - 1).min()
        elif node.operation == "sum":
            value = jnp.where(present, operands[0], 0).sum(dtype=jnp.int32)
        elif operands:
            value = _OPERATIONS[node.operation](*operands)
        elif node.operation in ("coin", "memory", "parameter"):
            value = inputs[node.operation][node.number]
        else:
            value = jnp.int32(node.number) if node.operation == "constant" else inputs[node.operation]
        values.append(jnp.asarray(value).astype(jnp.int32))
    memory = jnp.array([values[index] for index in program.memory], jnp.int32)
    return jnp.where(present, values[program.chosen], 0), memory
