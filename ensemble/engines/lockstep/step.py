"""One walker, in either layout. Batching is done outside, by `jax.vmap`."""

from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int32, UInt32

from ensemble.engines.layouts import Shape
from ensemble.engines.lockstep import packed, sparse
from ensemble.engines.lockstep.formula import LANES, Scalar, Tables, pick
from ensemble.randomness import GOLDEN, below, threefry
from ensemble.rules.tables import COIN_BITS, SPARE_BITS, RuleStyle, RuleTable

_CANDIDATES_AT_ONCE = 16
Word = UInt32[Array, ""]


class Walker(NamedTuple):
    slot: Scalar  # the row of its formula in the tables
    key: UInt32[Array, "2"]
    state: Any  # the layout's State


class _Loop(NamedTuple):
    """XLA recomputes a fused draw for every word it feeds, unless the loop carries the draw's result."""

    state: Any
    variable: Scalar  # chosen in the last turn, to be flipped in this one
    flips: Bool[Array, ""]
    random: tuple[Word, Word]
    taken: Scalar


def layout_of(shape: Shape) -> ModuleType:
    return packed if shape.packed else sparse


def _below(word: Word, n: Scalar | int) -> Scalar:
    return below(word, n if isinstance(n, int) else n.astype(jnp.uint32)).astype(jnp.int32)


def _pick_by_weight(
    rule: RuleTable, row: Scalar, columns: Int32[Array, " n"], n: Scalar | int, word: Word
) -> Scalar:
    """One of the first `n` candidates, in proportion to the weights in these columns."""
    present = jnp.arange(len(columns), dtype=jnp.int32) < n
    level = pick(jnp.asarray(rule.level), row, columns)
    spare = jnp.maximum(0, 32 - lax.clz(jnp.int32(n)) - SPARE_BITS)
    above = jnp.minimum(level - jnp.where(present, level, 2**30).min(), 31)
    weights = pick(jnp.asarray(rule.mantissa), row, columns) >> jnp.clip(above + spare, 0, 31)
    totals = jnp.cumsum(jnp.where(present, weights, 0), dtype=jnp.int32)
    return (totals <= _below(word, totals[-1])).sum(dtype=jnp.int32)


def _propose(
    shape: Shape,
    style: RuleStyle,
    rule: RuleTable,
    tables: Tables,
    walker: Walker,
    energy: Scalar,
    random: tuple[Word, Word],
) -> tuple[Scalar, Bool[Array, ""]]:
    """The variable of this step, and whether the rule lets it flip."""
    layout, slot = layout_of(shape), walker.slot
    coin, word = (random[1] >> (32 - COIN_BITS)).astype(jnp.int32), random[1] * jnp.uint32(GOLDEN)
    walking = coin < rule.walk_below
    clause = layout.nth_violated(shape, tables, slot, walker.state, _below(random[0], energy))
    begin = clause * shape.width if shape.width else pick(tables.starts, slot, clause)
    length: Any = shape.width or pick(tables.starts, slot, clause + 1) - begin

    def variable_at(position: Array) -> Array:
        return pick(tables.codes, slot, jnp.minimum(begin + position, shape.literals - 1)) >> 1

    def columns_of(variables: Int32[Array, " n"]) -> Int32[Array, " n"]:
        counts = layout.count(shape, tables, slot, walker.state, variables)
        score = sum(factor * count for factor, count in zip(style.score, counts, strict=True) if factor)
        return jnp.clip(jnp.zeros_like(variables) + score - rule.lowest, 0, len(rule.accept_below) - 1)

    def clause_columns() -> Int32[Array, " longest"]:
        positions = jnp.arange(min(shape.longest, _CANDIDATES_AT_ONCE), dtype=jnp.int32)
        if shape.longest <= _CANDIDATES_AT_ONCE:
            return columns_of(variable_at(positions))

        def add_group(group: Scalar, columns: Array) -> Array:
            return columns.at[group].set(columns_of(variable_at(group * len(positions) + positions)))

        groups = -(-lax.pmax(length, LANES) // len(positions))
        empty = jnp.zeros((shape.longest // len(positions), len(positions)), jnp.int32)
        return lax.fori_loop(jnp.int32(0), groups, add_group, empty).ravel()

    position = _below(word, length)
    if style.walk_weighs or (style.weighs and not style.everywhere):
        weighted = _pick_by_weight(rule, walking.astype(jnp.int32), clause_columns(), length, word)
        position = weighted if style.walk_weighs else jnp.where(walking, position, weighted)
    variable = variable_at(position)
    if style.everywhere:
        columns = columns_of(jnp.arange(shape.variables, dtype=jnp.int32))
        best = _pick_by_weight(rule, jnp.int32(0), columns, pick(tables.sizes, slot)[0], word)
        variable = jnp.where(walking, variable, best)
    if not style.rejects:
        return variable, jnp.bool_(True)
    return variable, coin < pick(jnp.asarray(rule.accept_below), columns_of(variable[None])[0])


def walk(
    shape: Shape,
    style: RuleStyle,
    rule: RuleTable,
    tables: Tables,
    turns: Scalar,
    walker: Walker,
    steps: UInt32[Array, "2"],
    allowed: Scalar,
) -> tuple[Walker, Scalar, Scalar]:
    """Take up to `allowed` <= `turns` steps after `steps`; returns also their number and the energy."""
    layout = layout_of(shape)

    def random_at(turn: Scalar) -> tuple[Word, Word]:
        low = steps[0] + turn.astype(jnp.uint32)
        return threefry(walker.key[0], walker.key[1], low, steps[1] + (low < steps[0]))

    def step(turn: Scalar, loop: _Loop) -> _Loop:
        state = layout.flip(shape, tables, walker.slot, loop.state, loop.variable, loop.flips)
        energy = layout.energy(shape, state)
        live = (energy > 0) & (turn < allowed)
        variable, accepted = _propose(
            shape, style, rule, tables, walker._replace(state=state), energy, loop.random
        )
        return _Loop(state, variable, live & accepted, random_at(turn + 1), loop.taken + live)

    zero = jnp.int32(0)
    # The extra turn only applies the last flip.
    end = lax.fori_loop(
        zero, turns + 1, step, _Loop(walker.state, zero, jnp.bool_(False), random_at(zero), zero)
    )
    return walker._replace(state=end.state), end.taken, layout.energy(shape, end.state)
