"""The pure walk's Hamiltonian on the whole distribution p(s, u), with conjugates lambda(s, u).

Matrices are over (d, u) with d = s + u. A step moves variables by three kinds of jump: the
flipped one (u -> b of its s clauses broken), and its neighbours in broken (u + 1) and in mended
clauses (u - 1). With <J> = sum of p J e^(lambda' - lambda) over a jump's rates J,

    A = <up> / <s>,   B = <down> / <u>,   H = ln Z = ln(<flip(A, B)> / <u>).

On the clock d tau = dt / alpha_u the same zero-energy paths belong to <u> (Z - 1) / K. Enforcing
the definitions of A and B by multipliers makes that linear in p: it is <generator(fields)>.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from odes.models import Model, Real
from odes.rates.equations import binomial

State = Float[Array, "degrees levels"]
Rates = Float[Array, "degrees levels levels"]  # [d, u, u']
N_FIELDS = 4
Fields = Float[Array, "4"]  # ln A, ln B, and the logarithms of their multipliers


class Jumps(NamedTuple):
    """Rates up to the tilts. A jump past the largest u kept lands on it."""

    up: Rates  # s, to u + 1
    down: Rates  # u, to u - 1
    flip: Rates  # u Binom(b; s, mu), to b

    @classmethod
    def of(cls, model: Model, max_degree: int, max_violated: int) -> "Jumps":
        d, u = np.ogrid[: max_degree + 1, : max_violated + 1]
        s, u, same = np.maximum(d - u, 0), np.where(u <= d, u, 0), np.eye(max_violated + 1)
        levels = np.arange(max_violated + 1)
        landing = (
            binomial(max_degree + 1, model.mu) @ same[np.minimum(np.arange(max_degree + 1), max_violated)]
        )
        rates = (
            s[..., None] * same[np.minimum(levels + 1, max_violated)],
            u[..., None] * same[levels - 1],
            u[..., None] * landing[s],
        )
        return cls(*rates)  # type: ignore[arg-type]


def _tilted_flip(K: int, jumps: Jumps, log_a: Real, log_b: Real) -> Rates:
    levels = np.arange(jumps.flip.shape[-1])
    return jumps.flip * jnp.exp((K - 1) * (levels[:, None] * log_b + levels * log_a))


def hamiltonian(K: int, jumps: Jumps, p: State, conjugate: State) -> Real:
    """H = ln Z. Its slope in the conjugates is dp/dt."""
    gain = jnp.exp(conjugate[:, None, :] - conjugate[:, :, None])

    def log_mean(rates: Rates, plain: Rates) -> Real:
        return jnp.log((p[..., None] * rates * gain).sum() / (p[..., None] * plain).sum())

    flip = _tilted_flip(K, jumps, log_mean(jumps.up, jumps.up), log_mean(jumps.down, jumps.down))
    return log_mean(flip, jumps.flip)


def generator(K: int, jumps: Jumps, fields: Fields) -> Rates:
    """L, for which rho = p e^-lambda and psi = e^lambda obey rho' = rho L and psi' = -L psi."""

    def net(rates: Rates, plain: Rates, loss: Real) -> Rates:
        return rates - loss * plain.sum(-1, keepdims=True) * np.eye(plain.shape[-1])

    a, b, up_rate, down_rate = jnp.exp(fields)
    flip = net(_tilted_flip(K, jumps, fields[0], fields[1]), jumps.flip, 1.0) / K
    return flip + up_rate * net(jumps.up, jumps.up, a) + down_rate * net(jumps.down, jumps.down, b)
