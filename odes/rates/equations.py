"""The rate equations for p_t(s, u), in the variables in which they are regular.

The degree d = s + u is conserved, so the state is a matrix over (d, u), truncated in d. It holds
x = p / alpha_u for u >= 1, on the clock d tau = dt / alpha_u, where no term has 1 / <u> left.
Rows interact through a few averages alone, the `Fields`; given those, each row is linear.
"""

from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammainc, gammaln, xlogy
from jaxtyping import Array, Float
from scipy import special

from odes.models import Model, Real, TheoryError, is_traced, require

Matrix = Float[Array, "degrees degrees"]  # [d, u]; zero where u > d
TAIL_MASS = 1e-10
MAX_DEGREE = 400


class System(NamedTuple):
    """What fixes the form of the equations."""

    model: Model
    max_degree: int
    selection: str  # the step that is not a walk step: "walk" (none), "greedy" or "power"


class Parameters(NamedTuple):
    alpha: Real
    q: Real
    gamma: Real


class Fields(NamedTuple):
    breaks: Real  # clauses that a step violates, on average
    makes: Real  # and satisfies
    bias: Float[Array, " _"]  # the rule's factor on p^(u): over s for greedy, its norm for power


def tail_degree(mean: float, tail_mass: float) -> int:
    """The least degree above which Poisson(mean) has no more than `tail_mass`."""
    enough = special.pdtrc(np.arange(MAX_DEGREE + 1), mean) <= tail_mass
    if not enough.any():
        raise TheoryError(
            f"a mean degree of {mean:.4g} needs degrees past the limit of {MAX_DEGREE}; lower alpha or K"
        )
    return max(4, int(enough.argmax()))


def choose_system(
    model: Model, alpha: Real | None, q: Real, gamma: Real | None, tail_mass: float, max_degree: int | None
) -> System:
    """An alpha that is traced or sought is taken to be at most the first-moment bound."""
    require("q", q, 0, 1)
    require("the tail mass", tail_mass, 1e-15, 1e-2)
    if gamma is not None:
        require("gamma", gamma, 0, 10)
    if alpha is not None:
        require("alpha", alpha, 1e-6)
    if max_degree is None:
        largest = model.first_moment_bound if alpha is None or is_traced(alpha) else np.max(alpha)
        max_degree = tail_degree(model.K * largest, tail_mass)
        max_degree += -max_degree % 4  # nearby alphas share a compiled program
    require("the largest degree", max_degree, 4, MAX_DEGREE)
    walks = not is_traced(q) and np.all(np.asarray(q) == 1)
    return System(model, max_degree, "walk" if walks else "greedy" if gamma is None else "power")


def lost_mass(system: System, alpha: Real) -> Real:
    """The share of variables whose degree is past the truncation."""
    return gammainc(system.max_degree + 1.0, system.model.K * alpha)


def nan_if_truncated(system: System, alpha: Real, tail_mass: float) -> Real:
    """A factor, 1 or NaN, for results at an alpha that was not known when the truncation was chosen."""
    return jnp.where(lost_mass(system, alpha) > 2 * tail_mass, jnp.nan, 1.0)


def poisson_weights(mean: Real, size: int) -> Float[Array, " size"]:
    n = jnp.arange(size, dtype=float)
    weights = jnp.exp(xlogy(n, mean) - mean - gammaln(n + 1))
    return weights / weights.sum()


@cache
def binomial(size: int, chance: float) -> Float[np.ndarray, "size size"]:
    """[n, k]: the probability of k successes in n."""
    n, k = np.ogrid[:size, :size]
    return special.comb(n, k) * chance**k * (1 - chance) ** np.maximum(n - k, 0)


def _grid(system: System) -> tuple[np.ndarray, np.ndarray]:
    """u and s over the matrix."""
    d, u = np.ogrid[: system.max_degree + 1, : system.max_degree + 1]
    return np.where(u <= d, u, 0), np.maximum(d - u, 0)


def by_satisfied(matrix: Matrix) -> Matrix:
    """From [d, u] to [d, s], or back."""
    d, u = np.ogrid[: len(matrix), : len(matrix)]
    return jnp.where(u <= d, matrix[d, np.maximum(d - u, 0)], 0.0)


def greedy_factor(weight: Float[Array, " s"], K: int) -> Float[Array, " s"]:
    """((g + m)^K - g^K) / m, for the weight m of p^(u) at s and g above it; as a sum, so m may be 0."""
    above = jnp.cumsum(weight[::-1])[::-1] - weight
    return jnp.stack([(above + weight) ** power * above ** (K - 1 - power) for power in range(K)]).sum(0)


def _flip_rate(system: System, parameters: Parameters, bias: Float[Array, " _"]) -> Matrix:
    """p^(flip) / x."""
    u, s = _grid(system)
    walk = u / system.model.K
    if system.selection == "walk":
        return jnp.asarray(walk)
    other = (
        walk * bias[s]
        if system.selection == "greedy"
        else (u > 0) * np.maximum(u, 1.0) ** parameters.gamma * bias[0]
    )
    return parameters.q * walk + (1 - parameters.q) * other


def fields_of(system: System, parameters: Parameters, x: Matrix) -> Fields:
    """They depend on the shape of x, not on its size."""
    (u, s), K = _grid(system), system.model.K
    x = x * K / (u * x).sum()
    if system.selection == "greedy":
        bias = greedy_factor(by_satisfied(u * x / K).sum(0), K)
    elif system.selection == "power":
        bias = 1 / ((u > 0) * np.maximum(u, 1.0) ** parameters.gamma * x).sum()[None]
    else:
        bias = jnp.zeros(0)
    flip = _flip_rate(system, parameters, bias) * x
    return Fields(system.model.mu * (s * flip).sum(), (u * flip).sum(), bias)


def degree_weights(system: System, parameters: Parameters) -> Float[Array, " degrees"]:
    return poisson_weights(system.model.K * parameters.alpha, system.max_degree + 1)


def distribution(system: System, parameters: Parameters, x: Matrix, alpha_u: Real) -> Matrix:
    """p over (d, u). Column 0 is what the rest leave of each degree's share."""
    return (alpha_u * x).at[:, 0].set(degree_weights(system, parameters) - alpha_u * x[:, 1:].sum(1))


def initial_distribution(system: System, parameters: Parameters) -> Matrix:
    return degree_weights(system, parameters)[:, None] * binomial(
        system.max_degree + 1, system.model.violated_share
    )


def energy(system: System, p: Matrix) -> Real:
    return (_grid(system)[0] * p).sum() / system.model.K


def velocity(system: System, parameters: Parameters, x: Matrix, alpha_u: Real, fields: Fields) -> Matrix:
    """dp / dt: the flipped variable, and its neighbours in the clauses that break and that mend."""
    (u, s), (K, mu) = _grid(system), system.model
    flip = _flip_rate(system, parameters, fields.bias) * x
    landed = by_satisfied(flip) if mu == 1 else by_satisfied(flip) @ binomial(len(x), mu)
    mean_s = degree_weights(system, parameters) @ np.arange(len(x)) - K * alpha_u
    up = (K - 1) * fields.breaks * s * distribution(system, parameters, x, alpha_u) / mean_s
    down = (K - 1) * fields.makes * u * x / K
    return landed - flip + jnp.roll(up, 1, axis=1) - up + jnp.roll(down, -1, axis=1) - down
