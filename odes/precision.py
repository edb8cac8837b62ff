"""Runs the theory in float64 without touching JAX's global flag, under any of the caller's transformations.

A scoped `enable_x64` alone does not do: `grad` of `jit`, say, transforms the traced program after
the scope has closed. So to the caller's trace a solver is one opaque primitive, whose rules reopen
the scope. Its derivative is the same primitive on the solver's forward-mode derivative, which also
gives reverse mode and every higher order.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.interpreters import ad, batching, mlir

from odes.executables import stored
from odes.models import Real, is_traced
from odes.scopes import float64


class _Solver(NamedTuple):
    """`function(*static, *scalars)` gives a pytree of float arrays."""

    function: Callable[..., Any]
    static: tuple[Any, ...]


def _derivative(solver: _Solver, position: int, *scalars: Real) -> Any:
    def along(scalar: Real) -> Any:
        return _compiled(solver, 0)(*scalars[:position], scalar, *scalars[position + 1 :])

    return jax.jvp(along, (scalars[position],), (jnp.ones(()),))[1]


@cache
def _compiled(solver: _Solver, batch_axes: int) -> Any:
    return jax.jit(
        jax.vmap(_compiled(solver, batch_axes - 1))
        if batch_axes
        else partial(solver.function, *solver.static)
    )


@cache
def _results(solver: _Solver, arity: int) -> Any:
    with float64():
        return _compiled(solver, 0).eval_shape(*[jax.ShapeDtypeStruct((), np.float64)] * arity)


def _evaluate(*operands: Real, solver: _Solver, constants: tuple[float | None, ...], dtype: Any) -> list[Any]:
    with float64():
        rest = iter(operands)
        scalars = [
            jnp.asarray(next(rest) if constant is None else constant, np.float64) for constant in constants
        ]
        arrays = jnp.broadcast_arrays(*scalars)
        return [leaf.astype(dtype) for leaf in jax.tree.leaves(_compiled(solver, arrays[0].ndim)(*arrays))]


def _abstract(*operands: Any, solver: _Solver, constants: tuple[float | None, ...], dtype: Any) -> list[Any]:
    leaves = jax.tree.leaves(_results(solver, len(constants)))
    return [jax.core.ShapedArray(operands[0].shape + leaf.shape, dtype) for leaf in leaves]


def _jvp(
    operands: Any, tangents: Any, *, solver: _Solver, constants: tuple[float | None, ...], dtype: Any
) -> Any:
    results = _primitive().bind(*operands, solver=solver, constants=constants, dtype=dtype)
    changes = [jnp.zeros_like(result) for result in results]
    positions = [position for position, constant in enumerate(constants) if constant is None]
    for position, tangent in zip(positions, tangents, strict=True):
        if not isinstance(tangent, ad.Zero):
            derivative = _Solver(_derivative, (solver, position))
            for index, slope in enumerate(
                _primitive().bind(*operands, solver=derivative, constants=constants, dtype=dtype)
            ):
                changes[index] += slope * jnp.expand_dims(tangent, range(jnp.ndim(tangent), slope.ndim))
    return results, changes


def _batch(operands: Any, axes: Any, **parameters: Any) -> Any:
    moved = (
        x[None] if axis is None else jnp.moveaxis(x, axis, 0) for x, axis in zip(operands, axes, strict=True)
    )
    results = _primitive().bind(*jnp.broadcast_arrays(*moved), **parameters)
    return results, [0] * len(results)


def _lower(context: Any, *operands: Any, **parameters: Any) -> Any:
    with float64():
        return mlir.lower_fun(partial(_evaluate, **parameters), multiple_results=True)(context, *operands)


@cache
def _primitive() -> Any:
    from jax.extend.core import Primitive  # it loads much that plain input has no use for

    primitive = Primitive("satwalk_float64")
    primitive.multiple_results = True
    primitive.def_impl(_evaluate)
    primitive.def_abstract_eval(_abstract)
    ad.primitive_jvps[primitive] = _jvp
    batching.primitive_batchers[primitive] = _batch
    mlir.register_lowering(primitive, _lower)
    return primitive


def in_float64(function: Callable[..., Any], static: tuple[Any, ...], *scalars: Real) -> Any:
    """`function(*static, *scalars)`, mapped over any axes that the scalars broadcast to.

    Plain input gives NumPy float64. Traced input gives JAX arrays in the caller's precision.
    """
    solver = _Solver(function, static)
    if not is_traced(*scalars):
        with float64(), jax.core.eval_context():
            arrays = np.broadcast_arrays(*(np.asarray(scalar, np.float64) for scalar in scalars))
            compiled = stored(
                _compiled(solver, arrays[0].ndim), solver, tuple(array.shape for array in arrays)
            )
            return jax.tree.map(lambda leaf: np.asarray(leaf)[()], compiled(*arrays))
    # Plain numbers travel as parameters, where they keep their 64 bits.
    constants = tuple(None if is_traced(scalar) or np.ndim(scalar) else float(scalar) for scalar in scalars)
    dtype = jnp.result_type(float)
    operands = [
        jnp.asarray(scalar, dtype)
        for scalar, constant in zip(scalars, constants, strict=True)
        if constant is None
    ]
    leaves = _primitive().bind(
        *jnp.broadcast_arrays(*operands), solver=solver, constants=constants, dtype=dtype
    )
    return jax.tree.unflatten(jax.tree.structure(_results(solver, len(scalars))), leaves)
