"""dP_a(x)/dtau for the law of each clause's literals, on the clock d tau = dt / alpha_u; x_i = 1 is false.

A variable's rate is a mean over how many of its other clauses are violated or would break: sums
of independent Bernoulli variables. Their generating function is a product over the literal's
clauses, and leaving one out is a division. At the roots of z^n = -1, n even, no factor is near 0.
"""

from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from odes.cda.graph import Graph
from odes.flips import Counts, FlipRate, Rivals
from odes.models import Real

Laws = Float[Array, "patterns clauses"]  # pattern x has x_i in bit i
_UNROLLED = 32
# Keeps XLA from folding the graph as constants, and from recomputing what is used many times.
_computed = jax.lax.optimization_barrier


def _end_to_end(parts: Any) -> Float[Array, " items"]:
    """A concatenation that XLA does not fuse into the gather that reads it, and so slow down."""
    whole, place = jnp.zeros(sum(part.size for part in parts)), 0
    for part in parts:
        whole, place = jax.lax.dynamic_update_slice(whole, part.ravel(), (place,)), place + part.size
    return whole


def initial_laws(graph: Graph) -> Laws:
    """Padding is a literal that is always false."""
    false = np.arange(2**graph.K)[:, None, None] >> np.arange(graph.K)[:, None] & 1
    return jnp.where(graph.present, 0.5, false).prod(1)


@cache
def _roots(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Those above the real axis, and the matrix that turns values there into coefficients."""
    z = np.exp(1j * np.pi * np.arange(1, n, 2) / n)
    inverse = 2 / n * z ** -np.arange(n)[:, None]
    return z, np.hstack([inverse.real, -inverse.imag])


def _generating(p: Float[Array, "width sums"]) -> Float[Array, "2*roots sums"]:
    """The real parts, and below them the imaginary ones."""
    w = _roots(len(p) + 1)[0][:, None] - 1

    def times(product: tuple[Real, Real], chance: Real) -> tuple[tuple[Real, Real], None]:
        re, im = 1 + chance * w.real, chance * w.imag
        return (product[0] * re - product[1] * im, product[0] * im + product[1] * re), None

    parts = jax.lax.scan(times, times((1.0, 0.0), p[0])[0], p[1:], unroll=_UNROLLED)[0]
    return jnp.concatenate(_computed(parts))


def _cavities(p: Real, generating: Real, rate: Float[Array, "counts sums"]) -> tuple[Real, Real]:
    """The mean rate over the other clauses with this one counted as 0, and its rise if counted as 1."""
    z, inverse = _roots(len(p) + 1)
    w, size = z[:, None] - 1, np.abs(z[:, None] - 1) ** 2
    (a, b), (c, d) = jnp.split(inverse.T @ rate[: len(inverse)], 2), jnp.split(generating, 2)
    re, im = a * c + b * d, a * d - b * c
    constant, linear, mean = _computed((re * w.real - im * w.imag, re * size, re.sum(0)))
    slope = _computed(sum((constant[k] + p * linear[k]) / (1 - p * (1 - p) * size[k]) for k in range(len(z))))
    return _computed(mean - p * slope), slope


def _mean_rates(graph: Graph, rule: FlipRate, noise: Any, violated: Real, breaking: Real) -> Real:
    """For each false literal: its variable's rate at each u, and at each b, averaged over the other."""
    levels = np.arange(len(violated))
    counts = Counts(
        np.maximum(graph.degrees - levels[:, None], 0)[:, None], levels[None, :, None], levels[:, None, None]
    )
    scores, own = rule.places(counts)
    law = jnp.zeros(0)
    if any(rule.score):
        weights = levels[:, None] * violated
        if own.shape[2] == 1:
            weights = (weights @ breaking.T)[..., None]
            weights = weights.sum(tuple(axis for axis in range(2) if own.shape[axis] == 1), keepdims=True)
        else:
            weights = weights[:, None] * (breaking if own.shape[1] > 1 else 1)
        law = jnp.zeros(len(scores)).at[own].add(weights / weights.sum())
    rate = counts.makes * rule.chance(counts, Rivals(graph.K, scores, law, own), *noise)
    if rate.shape[2] == 1:
        table = jnp.broadcast_to(rate[..., 0], (len(levels),) * 2)
        return table @ breaking, table.T @ violated
    if rate.shape[1] == 1:
        return rate[:, 0], jnp.broadcast_to((rate[:, 0] * violated).sum(0), breaking.shape)
    return (rate * breaking).sum(1), (rate * violated[:, None]).sum(0)


def velocity(
    graph: Graph, rule: FlipRate, noise: Any, laws: Laws, present: Float[Array, " clauses"]
) -> tuple[Laws, Real]:
    """Also the fastest rate. `present` is 0 for the clauses that are left out."""
    buckets, slots, opposite = _computed((graph.buckets, graph.slots, graph.opposite))
    last, edges = 2**graph.K - 1, graph.K * graph.M
    false = np.arange(last + 1) >> np.arange(graph.K)[:, None] & 1
    # That the others are all false, given that literal i is: then the same, given that it is true.
    joint = jnp.stack([laws[last]] * graph.K + [laws[last ^ 1 << i] for i in range(graph.K)])
    given = jnp.maximum(np.vstack([false, 1.0 - false]) @ laws, 1e-30)
    chances = _end_to_end([present * jnp.clip(joint / given, 0, 1), jnp.zeros(1)])

    each = _computed([_computed(chances).at[bucket].get(mode="promise_in_bounds") for bucket in buckets])
    functions, size = [_generating(p) for p in each], len(buckets[-1]) + 1
    counts = [
        jnp.split(np.pad(_roots(len(p) + 1)[1], ((0, size - len(p) - 1), (0, 0))) @ function, 2, axis=1)
        for p, function in zip(each, functions, strict=True)
    ]
    violated, breaking = (jnp.concatenate(parts, axis=1) for parts in zip(*counts, strict=True))
    by_u, by_b = _mean_rates(graph, rule, noise, violated, breaking[:, opposite])
    by_b = by_b[:, opposite]
    found = [
        _cavities(p, function, jnp.hstack([by_u[: len(p) + 1, a:b], by_b[: len(p) + 1, a:b]]))
        for p, function, a, b in zip(each, functions, graph.ends, graph.ends[1:], strict=False)
    ]
    listed = [_end_to_end(parts) for parts in zip(*found, strict=True)]
    plain, rise = _computed([each.at[slots].get(mode="promise_in_bounds") for each in listed])

    def rate(x: int, i: int) -> Real:
        rows = np.s_[(1 - (x >> i & 1)) * edges + i * graph.M :]
        decisive = x | 1 << i == last  # the clause's other literals are all false
        return (
            plain[rows][: graph.M] + rise[rows][: graph.M] if decisive else plain[rows][: graph.M]
        ) * graph.present[i]

    change = [
        sum(rate(x ^ 1 << i, i) * laws[x ^ 1 << i] - rate(x, i) * laws[x] for i in range(graph.K))
        for x in range(last + 1)
    ]
    fastest = sum(rate(last, i) + rate(last ^ 1 << i, i) for i in range(graph.K))
    return jnp.stack(_computed(change)), jnp.max(fastest)
