"""Small formulas: bit planes over the clauses, and for each variable the mask that a flip toggles.

XOR has one plane, which is set where a clause holds. SAT has K: the truth of each clause's j-th
literal. Either way a clause is violated where no plane is set.
"""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int32, UInt8, UInt32

from ensemble.engines.layouts import XOR, Shape
from ensemble.engines.lockstep.formula import Counts, Scalar, Tables, clause_of_literals, pick, value_of


class State(NamedTuple):
    planes: UInt32[Array, "planes words"]
    values: UInt8[Array, " _"]  # empty unless the assignment is wanted


def _count(words: UInt32[Array, "*n words"]) -> Int32[Array, "*n"]:
    return lax.population_count(words).astype(jnp.int32).sum(-1, dtype=jnp.int32)


def _pack(bits: Int32[Array, "*n clauses"]) -> UInt32[Array, "*n words"]:
    grouped = bits.astype(jnp.uint32).reshape(*bits.shape[:-1], -1, 32)
    return (grouped << jnp.arange(32, dtype=jnp.uint32)).sum(-1, dtype=jnp.uint32)


def _union(planes: UInt32[Array, "*n planes words"]) -> UInt32[Array, "*n words"]:
    return reduce(jnp.bitwise_or, (planes[..., plane, :] for plane in range(planes.shape[-2])))


def build(shape: Shape, tables: Tables) -> UInt32[Array, "variables+1 planes words"]:
    """The masks. The last is zero: flipping that variable leaves a frozen lane as it is."""
    clause = clause_of_literals(shape, tables.sizes, tables.starts)
    planes = 1 if shape.kind == XOR else shape.width
    plane = jnp.arange(shape.literals, dtype=jnp.int32) % planes
    masks = jnp.zeros((shape.variables + 1, planes, shape.clauses // 32), jnp.uint32)
    bit = jnp.uint32(1) << (clause & 31).astype(jnp.uint32)
    return masks.at[tables.codes >> 1, plane, clause >> 5].add(bit, mode="drop")


def init(shape: Shape, tables: Tables, slot: Scalar, values: UInt8[Array, " variables"], keep: bool) -> State:
    codes = pick(tables.codes, slot).reshape(shape.clauses, shape.width).T
    true = (value_of(values, codes >> 1) ^ codes) & 1
    if shape.kind == XOR:
        true = true.sum(0, keepdims=True, dtype=jnp.int32) & 1
    padding = jnp.arange(shape.clauses, dtype=jnp.int32) >= pick(tables.sizes, slot)[1]
    return State(_pack(true | padding), values if keep else values[:0])


def _violated(state: State) -> list[UInt32[Array, ""]]:
    """Word by word, which XLA fuses into one pass over the lanes."""
    return [~reduce(jnp.bitwise_or, column) for column in state.planes.T]


def energy(shape: Shape, state: State) -> Scalar:
    return reduce(jnp.add, map(lax.population_count, _violated(state))).astype(jnp.int32)


def nth_violated(shape: Shape, tables: Tables, slot: Scalar, state: State, rank: Scalar) -> Scalar:
    words = _violated(state)
    word, clause, before, seen = words[0], jnp.int32(0), jnp.int32(0), jnp.int32(0)
    for index in range(1, len(words)):
        seen = seen + lax.population_count(words[index - 1]).astype(jnp.int32)
        later = seen <= rank
        word, clause = jnp.where(later, words[index], word), jnp.where(later, 32 * index, clause)
        before = jnp.where(later, seen, before)
    rank = rank - before
    for half in (16, 8, 4, 2, 1):
        lower = lax.population_count(word & ((1 << half) - 1)).astype(jnp.int32)
        upper = lower <= rank
        word, rank = jnp.where(upper, word >> half, word), jnp.where(upper, rank - lower, rank)
        clause = jnp.where(upper, clause + half, clause)
    return clause


def count(shape: Shape, tables: Tables, slot: Scalar, state: State, variables: Int32[Array, " n"]) -> Counts:
    masks, holds = pick(tables.layout, slot, variables), _union(state.planes)
    present = _union(masks)
    return Counts(
        satisfied=_count(present & holds),
        breaks=_count(holds & ~_union(state.planes ^ masks)),
        makes=_count(present & ~holds),
    )


def flip(
    shape: Shape, tables: Tables, slot: Scalar, state: State, variable: Scalar, live: Bool[Array, ""]
) -> State:
    variable = jnp.where(live, variable, shape.variables)
    toggled = (jnp.arange(len(state.values), dtype=jnp.int32) == variable).astype(jnp.uint8)
    return State(state.planes ^ pick(tables.layout, slot, variable), state.values ^ toggled)
