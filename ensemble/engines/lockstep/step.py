"""One walker as pure functions. Batching is done outside, by `jax.vmap`."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int32, UInt32

from ensemble.engines.layouts import Shape
from ensemble.engines.lockstep.choice import Memory, choose, layout_of
from ensemble.engines.lockstep.formula import Scalar, Tables, draw_assignment
from ensemble.randomness import threefry
from ensemble.rules.tables import RuleStyle, RuleTable

Counter = UInt32[Array, "2"]  # 64 bits: low, high
NO_ENERGY = 2**30


class Walker(NamedTuple):
    slot: Scalar  # the row of its formula in the tables
    key: UInt32[Array, "2"]
    steps: Counter
    energy: Scalar
    best_energy: Scalar
    best_step: Counter
    state: Any  # the layout's
    memory: Memory


class _Turn(NamedTuple):
    """XLA recomputes a fused draw for every word it feeds, unless the loop carries the draw's result."""

    state: Any
    memory: Memory
    code: Scalar  # chosen in the last turn, to be made true in this one
    flips: Bool[Array, ""]
    taken: Scalar
    best_energy: Scalar
    best_turn: Scalar


def _later(counter: Counter, steps: Int32[Array, "*n"]) -> tuple[UInt32[Array, "*n"], UInt32[Array, "*n"]]:
    low = counter[0] + steps.astype(jnp.uint32)
    return low, counter[1] + (low < counter[0]).astype(jnp.uint32)


def blank(shape: Shape, style: RuleStyle, slot: Scalar, key: UInt32[Array, "2"]) -> Walker:
    """A walker that has not begun."""
    zero, stamps = jnp.zeros(2, jnp.uint32), shape.variables * bool(style.program)
    memory = Memory(
        jnp.zeros(stamps, jnp.uint32), jnp.zeros(len(style.program.memory) if style.program else 0, jnp.int32)
    )
    return Walker(slot, key, zero, jnp.int32(NO_ENERGY), jnp.int32(NO_ENERGY), zero, None, memory)


def place(
    shape: Shape, tables: Tables, walker: Walker, anew: Any, values: Int32[Array, " variables"] | None = None
) -> Walker:
    """Put the walker on an assignment, by default the one that its key draws. `anew` begins a try there."""
    values = draw_assignment(shape, walker.key, walker.steps) if values is None else values
    state = layout_of(shape).init(shape, tables, walker.slot, values)
    energy = layout_of(shape).energy(shape, state)
    stamps, numbers = walker.memory
    return walker._replace(
        energy=energy,
        best_energy=jnp.minimum(energy, walker.best_energy),
        best_step=jnp.where(energy < walker.best_energy, walker.steps, walker.best_step),
        state=state,
        memory=Memory(jnp.where(anew, walker.steps[0] - 1, stamps), jnp.where(anew, 0, numbers)),
    )


def walk(
    shape: Shape,
    style: RuleStyle,
    turns: int,
    unroll: int,
    rule: RuleTable,
    tables: Tables,
    target: Scalar | int,
    walker: Walker,
    allowed: Scalar | int,
) -> tuple[Walker, Scalar]:
    """Take a fixed number of `turns`, but stand still at the target or after `allowed` steps."""
    layout, slot = layout_of(shape), walker.slot

    def flipped(turn: _Turn) -> tuple[_Turn, Scalar]:
        state = layout.flip(shape, tables, slot, turn.state, turn.code, turn.flips)
        energy = layout.energy(shape, state)
        best_turn = jnp.where(energy < turn.best_energy, turn.taken, turn.best_turn)
        return turn._replace(
            state=state, best_energy=jnp.minimum(energy, turn.best_energy), best_turn=best_turn
        ), energy

    def chosen(turn: _Turn, energy: Scalar, random: Any) -> _Turn:
        live, now = (energy > target) & (turn.taken < allowed), _later(walker.steps, turn.taken)[0]
        code, accepted, numbers = choose(
            shape, style, rule, tables, slot, turn.state, energy, turn.memory, now, random
        )
        stamps = turn.memory.stamps
        if style.program:
            stamps = stamps.at[jnp.where(live & accepted, code >> 1, len(stamps))].set(now, mode="drop")
        memory = Memory(stamps, jnp.where(live, numbers, turn.memory.numbers))
        turn = turn._replace(
            memory=memory, code=code, flips=live & accepted, taken=turn.taken + live.astype(jnp.int32)
        )
        return lax.optimization_barrier(turn)

    random = threefry(walker.key[0], walker.key[1], *_later(walker.steps, jnp.arange(turns, dtype=jnp.int32)))
    zero = jnp.int32(0)
    turn = _Turn(walker.state, walker.memory, zero, jnp.bool_(False), zero, walker.best_energy, zero)
    if turns == 1:
        turn = chosen(turn, walker.energy, (random[0][0], random[1][0]))
    else:
        turn, _ = lax.scan(
            lambda turn, words: (chosen(*flipped(turn), words), None), turn, random, unroll=unroll
        )
    turn, energy = flipped(turn)
    best_step = jnp.where(
        turn.best_turn > 0, jnp.stack(_later(walker.steps, turn.best_turn)), walker.best_step
    )
    steps = jnp.stack(_later(walker.steps, turn.taken))
    return Walker(
        slot, walker.key, steps, energy, turn.best_energy, best_step, turn.state, turn.memory
    ), turn.taken
