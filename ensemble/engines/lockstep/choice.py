"""A rule's choice of a literal, in either layout."""

from functools import reduce
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int32, UInt32

from ensemble.engines.interface import AGE_MASK
from ensemble.engines.layouts import OR, Shape
from ensemble.engines.lockstep import packed, programs, sparse
from ensemble.engines.lockstep.formula import (
    Pieces,
    Scalar,
    Tables,
    apart,
    largest,
    locate,
    pick,
    sum_of,
)
from ensemble.randomness import GOLDEN, below
from ensemble.rules.tables import SPARE_BITS, RuleStyle, RuleTable
from ensemble.rules.tracing import COIN_BITS

_CANDIDATES_AT_ONCE = 16
Word = UInt32[Array, ""]


class Memory(NamedTuple):
    """Both are empty for a rule without memory."""

    stamps: UInt32[Array, " _"]
    numbers: Int32[Array, " _"]


def layout_of(shape: Shape) -> ModuleType:
    return packed if shape.packed else sparse


def _below(word: Word, n: Scalar | int) -> Scalar:
    return below(word, n if isinstance(n, int) else n.astype(jnp.uint32)).astype(jnp.int32)


def _coin(word: Word) -> Scalar:
    return (word >> (32 - COIN_BITS)).astype(jnp.int32)


def _in_proportion(weights: Pieces, word: Word) -> Scalar:
    return locate(weights, _below(word, sum_of(weights)))[0]


def _pick_by_weight(
    rule: RuleTable, row: Scalar, scores: Pieces, present: Pieces, n: Any, word: Word
) -> Scalar:
    """One of the `n` present candidates, in proportion to the weights of these scores."""
    columns = [row * len(rule.accept_below) + _column(rule, score) for score in scores]
    levels = [
        jnp.where(here, pick(jnp.ravel(rule.level), column), 2**30)
        for here, column in zip(present, columns, strict=True)
    ]
    top = reduce(jnp.minimum, (level.min() for level in levels))
    spare = jnp.maximum(0, 32 - lax.clz(jnp.int32(n)) - SPARE_BITS)
    weights = [
        jnp.where(here, pick(jnp.ravel(rule.mantissa), column), 0)
        >> jnp.clip(jnp.minimum(level - top, 31) + spare, 0, 31)
        for here, column, level in zip(present, columns, levels, strict=True)
    ]
    return _in_proportion(weights, word)


def _column(rule: RuleTable, scores: Int32[Array, "*n"]) -> Int32[Array, "*n"]:
    return jnp.clip(scores - rule.lowest, 0, len(rule.accept_below) - 1)


def choose(
    shape: Shape,
    style: RuleStyle,
    rule: RuleTable,
    tables: Tables,
    slot: Scalar,
    state: Any,
    energy: Scalar,
    memory: Memory,
    now: Word,
    random: tuple[Word, Word],
) -> tuple[Scalar, Bool[Array, ""], Int32[Array, " _"]]:
    """The false literal of step `now`, whether the rule lets it flip, and the rule's new numbers."""
    layout, coin, word = layout_of(shape), _coin(random[1]), random[1] * jnp.uint32(GOLDEN)
    walking = coin < rule.walk_below
    clause = layout.nth_violated(shape, tables, slot, state, _below(random[0], energy))
    begin = clause * shape.width if shape.width else pick(tables.starts, slot, clause)
    length: Any = shape.width or pick(tables.starts, slot, clause + 1) - begin

    def literal_at(position: Array) -> Array:
        """Every literal of a violated OR clause is false, and parity alone does not need to know."""
        code = pick(tables.codes, slot, jnp.minimum(begin + position, shape.literals - 1))
        return code if shape.packed or shape.kind == OR else layout.false_literals(shape, state, code >> 1)

    def scores_of(codes: Int32[Array, " n"]) -> Int32[Array, " n"]:
        counts = layout.count(shape, tables, slot, state, codes)
        return sum(
            (factor * count for factor, count in zip(style.score, counts, strict=True) if factor), 0 * codes
        )

    positions = apart(jnp.arange(shape.longest, dtype=jnp.int32))
    present = [position < length for position in positions]

    def clause_scores() -> Pieces:
        first = jnp.arange(min(shape.longest, _CANDIDATES_AT_ONCE), dtype=jnp.int32)
        if shape.longest <= _CANDIDATES_AT_ONCE:
            return apart(scores_of(literal_at(first)))

        def add_group(group: Scalar, scores: Array) -> Array:
            return scores.at[group].set(scores_of(literal_at(group * len(first) + first)))

        empty = jnp.zeros((shape.longest // len(first), len(first)), jnp.int32)
        return apart(lax.fori_loop(jnp.int32(0), -(-largest(length) // len(first)), add_group, empty).ravel())

    if style.program:
        inputs = {
            "score": clause_scores(),
            "age": [(now - pick(memory.stamps, literal_at(at) >> 1)) & AGE_MASK for at in positions],
            "position": positions,
            "energy": energy,
            "clauses": pick(tables.sizes, slot)[1],
            "coin": (coin, _coin(random[0] * jnp.uint32(GOLDEN))),
            "memory": memory.numbers,
            "parameter": rule.parameters,
        }
        marks, numbers = programs.evaluate(style.program, inputs, present)
        return literal_at(_in_proportion(marks, word)), sum_of(marks) > 0, numbers

    position = _below(word, length)
    if style.walk_weighs or (style.weighs and not style.everywhere):
        weighted = _pick_by_weight(rule, walking.astype(jnp.int32), clause_scores(), present, length, word)
        position = weighted if style.walk_weighs else jnp.where(walking, position, weighted)
    code = literal_at(position)
    if style.everywhere:
        every = layout.false_literals(shape, state, jnp.arange(shape.variables, dtype=jnp.int32))
        n = pick(tables.sizes, slot)[0]
        best = _pick_by_weight(rule, jnp.int32(0), [scores_of(every)], [every >> 1 < n], n, word)
        code = jnp.where(walking, code, pick(every, best))
    if not style.rejects:
        return code, jnp.bool_(True), memory.numbers
    return (
        code,
        coin < pick(jnp.asarray(rule.accept_below), _column(rule, scores_of(code[None])[0])),
        memory.numbers,
    )
