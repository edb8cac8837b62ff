"""A formula on the device, as padded arrays."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int32, UInt8, UInt32

from ensemble.engines.layouts import Shape
from ensemble.randomness import ASSIGNMENT_COUNTER, ASSIGNMENT_SHIFT, threefry

LANES = "lanes"  # the name of the vmapped axis
Scalar = Int32[Array, ""]


class Tables(NamedTuple):
    """What does not change during a walk. In a batch each array gains a leading axis of slots."""

    sizes: Int32[Array, "*slots 3"]  # variables, clauses, OR clauses
    codes: Int32[Array, "*slots literals"]
    starts: Int32[Array, "*slots _"]  # of clauses, if their lengths differ
    layout: Any  # the layout's own arrays


class Counts(NamedTuple):
    satisfied: Int32[Array, " candidates"]
    breaks: Int32[Array, " candidates"]
    makes: Int32[Array, " candidates"]


def pick(array: Array, *index: Any) -> Array:
    """Indexing that is known to be in range, so no bounds logic is compiled."""
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def clause_of_literals(
    shape: Shape, sizes: Int32[Array, "3"], starts: Int32[Array, " _"]
) -> Int32[Array, " literals"]:
    """The clause that each literal is in; `shape.clauses` for padding."""
    index = jnp.arange(shape.literals, dtype=jnp.int32)
    clause = index // shape.width if shape.width else jnp.searchsorted(starts, index, side="right") - 1
    return jnp.where(clause < sizes[1], clause, shape.clauses).astype(jnp.int32)


def draw_assignment(
    shape: Shape, key: UInt32[Array, "2"], steps: UInt32[Array, "2"]
) -> UInt8[Array, " variables"]:
    low = (steps[0] << ASSIGNMENT_SHIFT) + jnp.arange(shape.variables // 64, dtype=jnp.uint32)
    high = (steps[0] >> (32 - ASSIGNMENT_SHIFT)) | (steps[1] << ASSIGNMENT_SHIFT)
    words = jnp.stack(threefry(key[0], key[1], low, high | jnp.uint32(ASSIGNMENT_COUNTER >> 32)), axis=-1)
    return (words[..., None] >> jnp.arange(32, dtype=jnp.uint32) & 1).astype(jnp.uint8).ravel()


def value_of(values: UInt8[Array, " variables"], variables: Int32[Array, "*n"]) -> Int32[Array, "*n"]:
    return (pick(values, variables) & 1).astype(jnp.int32)
