"""The device programs: each applies one walker's function to many lanes, and is compiled once a shape."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int32, UInt32

from ensemble.engines.interface import compiling
from ensemble.engines.layouts import Shape
from ensemble.engines.lockstep.formula import LANES, Scalar, Tables, draw_assignment
from ensemble.engines.lockstep.walker import Walker, layout_of, walk
from ensemble.randomness import draw_clauses
from ensemble.rules.tables import RuleStyle, RuleTable

Indices = Int32[Array, " some"]
_programs: dict[Any, Any] = {}


def run(
    function: Callable[..., Any],
    static: tuple[Any, ...],
    device: Any,
    *arguments: Any,
    donate: int | None = None,
) -> Any:
    """Call `function(*static, *arguments)` on a device, with its compilation timed apart."""
    key = (function, static, device, *((leaf.shape, leaf.dtype) for leaf in jax.tree.leaves(arguments)))
    if key not in _programs:
        with compiling():
            if key not in _programs:
                on_device = jax.device_put(0, device).sharding  # its constructor differs between JAX releases
                donated = () if donate is None else (donate,)
                jitted = jax.jit(partial(function, *static), in_shardings=on_device, donate_argnums=donated)
                _programs[key] = jitted.lower(*arguments).compile()
    return _programs[key](*arguments)


def _put(batch: Any, rows: Indices, new: Any) -> Any:
    """Rows past the end are padding, and are dropped."""
    return jax.tree.map(lambda old, fresh: old.at[rows].set(fresh, mode="drop"), batch, new)


def build(
    shape: Shape, sizes: Int32[Array, "n 3"], codes: Int32[Array, "n literals"], starts: Int32[Array, "n _"]
) -> Tables:
    tables = Tables(sizes, codes, starts, None)
    return tables._replace(layout=jax.vmap(partial(layout_of(shape).build, shape))(tables))


def draw(shape: Shape, sizes: Int32[Array, "3"], keys: UInt32[Array, "n 2"]) -> Tables:
    """The tables of each key's formula."""
    variables = sizes[0].astype(jnp.uint32)
    codes = jax.vmap(lambda key: draw_clauses(jnp, key, variables, shape.clauses, shape.width).ravel())(keys)
    return build(shape, jnp.tile(sizes, (len(keys), 1)), codes, jnp.zeros((len(keys), 1), jnp.int32))


def redraw(
    shape: Shape, tables: Tables, slots: Indices, sizes: Int32[Array, "3"], keys: UInt32[Array, "some 2"]
) -> Tables:
    return _put(tables, slots, draw(shape, sizes, keys))


def start(
    shape: Shape,
    keep: bool,
    tables: Tables,
    slots: Indices,
    keys: UInt32[Array, "some 2"],
    steps: UInt32[Array, "some 2"],
) -> Walker:
    """Walkers on the assignments that their keys draw after `steps` steps."""

    def one(slot: Scalar, key: Array, taken: Array) -> Walker:
        return Walker(
            slot, key, layout_of(shape).init(shape, tables, slot, draw_assignment(shape, key, taken), keep)
        )

    return jax.vmap(one)(slots, keys, steps)


def restart(shape: Shape, keep: bool, walkers: Walker, lanes: Indices, *arguments: Any) -> Walker:
    return _put(walkers, lanes, start(shape, keep, *arguments))


def advance(
    shape: Shape,
    style: RuleStyle,
    walkers: Walker,
    rule: RuleTable,
    tables: Tables,
    steps: UInt32[Array, "lanes 2"],
    allowed: Int32[Array, " lanes"],
) -> tuple[Walker, Int32[Array, " lanes"], Int32[Array, " lanes"]]:
    """A chunk of steps in lockstep, in one loop on the device; also the steps taken and the energies."""
    one = partial(walk, shape, style, rule, tables, allowed.max())
    return jax.vmap(one, axis_name=LANES)(walkers, steps, allowed)


def narrow(walkers: Walker, lanes: Indices) -> Walker:
    return jax.tree.map(lambda array: array[lanes], walkers)


def largest_degree(tables: Tables) -> Scalar:
    return jnp.diff(tables.layout.first).max()
