"""Large or irregular formulas: occurrence lists, each clause's true literals, and a count tree.

Occurrences are read in windows of fixed size. Where a variable can have more than one window of
them, a loop runs as often as the lane that needs it most, so nothing is padded to the largest degree.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int32

from ensemble.engines.layouts import Shape
from ensemble.engines.lockstep.formula import (
    Counts,
    Scalar,
    Tables,
    clause_of_literals,
    largest,
    locate,
    pick,
    total,
)

WINDOW = 32
_FANOUT_BITS = 4
_FANOUT = 1 << _FANOUT_BITS
Carry = TypeVar("Carry")


class Lists(NamedTuple):
    first: Int32[Array, "*slots variables+1"]
    occurrences: Int32[Array, "*slots literals"]  # 2 * clause + negated, by variable


class State(NamedTuple):
    cells: Int32[
        Array, " clauses+variables"
    ]  # true literals; then the assignment, so that a flip is one scatter
    tree: Int32[Array, " nodes"]  # violated clauses in groups of 16, 16^2, ..., level after level


def _level_starts(shape: Shape) -> list[int]:
    starts, entries = [0], shape.clauses // _FANOUT
    while entries > 1 or len(starts) == 1:
        entries = -(-entries // _FANOUT)
        starts.append(starts[-1] + entries * _FANOUT)
    return starts


def _fails(
    tables: Tables, slot: Scalar, clause: Int32[Array, "*n"], n_true: Int32[Array, "*n"]
) -> Bool[Array, "*n"]:
    sizes = pick(tables.sizes, slot)
    return (clause < sizes[1]) & (jnp.where(clause < sizes[2], n_true, n_true & 1) == 0)


def build(shape: Shape, tables: Tables) -> Lists:
    clause = clause_of_literals(shape, tables.sizes, tables.starts)
    variable = jnp.where(clause < shape.clauses, tables.codes >> 1, shape.variables)
    _, occurrences = lax.sort((variable, 2 * clause + (tables.codes & 1)), num_keys=1, is_stable=False)
    degrees = jnp.zeros(shape.variables + 1, jnp.int32).at[variable + 1].add(1, mode="drop")
    return Lists(jnp.cumsum(degrees, dtype=jnp.int32), occurrences)


def init(shape: Shape, tables: Tables, slot: Scalar, values: Int32[Array, " variables"]) -> State:
    codes = pick(tables.codes, slot)
    clause = clause_of_literals(shape, pick(tables.sizes, slot), pick(tables.starts, slot))
    true = (pick(values, codes >> 1) ^ codes) & 1
    n_true = jnp.zeros(shape.clauses, jnp.int32).at[clause].add(true, mode="drop")
    level = _fails(tables, slot, jnp.arange(shape.clauses, dtype=jnp.int32), n_true).astype(jnp.int32)
    levels = []
    for _ in _level_starts(shape)[1:]:
        level = level.reshape(-1, _FANOUT).sum(-1, dtype=jnp.int32)
        level = jnp.pad(level, (0, -len(level) % _FANOUT))
        levels.append(level)
    return State(jnp.concatenate([n_true, values]), jnp.concatenate(levels))


def assignment(shape: Shape, state: State) -> Bool[Array, "*n variables"]:
    return state.cells[..., shape.clauses :] == 1


def false_literals(shape: Shape, state: State, variables: Int32[Array, "*n"]) -> Int32[Array, "*n"]:
    return 2 * variables + pick(state.cells, shape.clauses + variables)


def energy(shape: Shape, state: State) -> Scalar:
    return total(state.tree[-_FANOUT:])


def nth_violated(shape: Shape, tables: Tables, slot: Scalar, state: State, rank: Scalar) -> Scalar:
    entry, children = jnp.int32(0), jnp.arange(_FANOUT, dtype=jnp.int32)
    for start in [*reversed(_level_starts(shape)[:-1]), None]:
        index = entry * _FANOUT + children
        if start is None:
            sizes = _fails(tables, slot, index, pick(state.cells, index)).astype(jnp.int32)
        else:
            sizes = pick(state.tree, start + index)
        child, rank, _ = locate(sizes, rank, sizes)
        entry = entry * _FANOUT + jnp.where(
            energy(shape, state) > 0, child, 0
        )  # a solved lane stays in range
    return entry


def _over_occurrences(
    shape: Shape,
    tables: Tables,
    slot: Scalar,
    codes: Int32[Array, " n"],
    visit: Callable[[Carry, Array, Array], Carry],
    carry: Carry,
) -> Carry:
    """Fold `visit` over windows of clauses, each with the change of its count on a flip (0: padding)."""
    begin, end = (pick(tables.layout.first, slot, (codes >> 1) + offset)[:, None] for offset in (0, 1))

    size = shape.degree if shape.degree <= 2 * WINDOW else WINDOW

    def window(number: Scalar | int, carry: Carry) -> Carry:
        index = begin + number * size + jnp.arange(size, dtype=jnp.int32)
        entry = pick(tables.layout.occurrences, slot, jnp.minimum(index, shape.literals - 1))
        change = jnp.where(index < end, 1 - 2 * ((entry ^ codes[:, None]) & 1), 0)
        return visit(carry, jnp.minimum(entry >> 1, shape.clauses - 1), change)

    if shape.degree <= 2 * WINDOW:  # no inner loop, whose test would cost a GPU a host round trip
        return window(0, carry)
    return lax.fori_loop(
        jnp.int32(0), 1 + (largest((end - begin).max()) - 1).clip(0) // WINDOW, window, carry
    )


def count(shape: Shape, tables: Tables, slot: Scalar, state: State, codes: Int32[Array, " n"]) -> Counts:
    def visit(counts: Counts, clause: Array, change: Array) -> Counts:
        n_true = pick(state.cells, clause)
        now, after = _fails(tables, slot, clause, n_true), _fails(tables, slot, clause, n_true + change)
        found = (~now & (change != 0), ~now & after, now & ~after)
        return Counts(*(old + new.sum(-1, dtype=jnp.int32) for old, new in zip(counts, found, strict=True)))

    zeros = Counts(*[jnp.zeros_like(codes)] * 3)
    return _over_occurrences(shape, tables, slot, codes, visit, zeros)


def flip(
    shape: Shape, tables: Tables, slot: Scalar, state: State, code: Scalar, live: Bool[Array, ""]
) -> State:
    """Make the false literal `code` true."""
    starts = jnp.array(_level_starts(shape)[:-1], jnp.int32)[:, None]
    shifts = _FANOUT_BITS * jnp.arange(1, len(starts) + 1, dtype=jnp.int32)[:, None]

    def visit(carry: tuple[State, Scalar], clause: Array, change: Array) -> tuple[State, Scalar]:
        (cells, tree), own_change = carry
        clause, change = clause[0], jnp.where(live, change[0], 0)
        # Each array is read only after it is written; the other order makes XLA copy it at every step.
        places = jnp.append(clause, shape.clauses + (code >> 1))
        cells = cells.at[places].add(jnp.append(change, own_change), mode="promise_in_bounds")
        new = pick(cells, clause)
        gain = _fails(tables, slot, clause, new).astype(jnp.int32) - _fails(
            tables, slot, clause, new - change
        )
        return State(
            cells, tree.at[starts + (clause >> shifts)].add(gain, mode="promise_in_bounds")
        ), jnp.int32(0)

    return _over_occurrences(
        shape, tables, slot, code[None], visit, (state, jnp.where(live, 1 - 2 * (code & 1), 0))
    )[0]
