"""The boundary problem of the full action on one mesh, as a stationary point in four fields of time.

With the fields constant on each interval, every degree evolves by a matrix exponential: rho
forward from the plateau, psi backward from the final tilt exp(-theta u). Each runs in its stable
direction, and stiffness costs nothing. Then

    W = -sum over d of P(d) ln(rho_d(0) . exp(h L_1) ... exp(h L_n) . psi_d(T))

is -ln E[exp(-theta N <u>)] / N where it is stationary, and its gradient vanishing is Hamilton's
equations averaged over each interval. Newton's method uses the exact Hessian, which is put together
from autodiff's derivatives of single intervals.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from odes.full.hamiltonian import N_FIELDS, Fields, Jumps, Rates, State, generator
from odes.models import ConvergenceError, Real

Rows = Float[np.ndarray, "degrees levels"]


class Problem(NamedTuple):
    K: int
    jumps: Jumps
    start: Rows  # p on the plateau
    duration: float  # on the clock tau
    squarings: int  # of the matrix exponential


class Trial(NamedTuple):
    fields: Float[np.ndarray, "intervals 4"]
    theta: float

    def moved(self, step: Float[np.ndarray, " unknowns"]) -> "Trial":
        return Trial(self.fields + step[:-1].reshape(self.fields.shape), self.theta + step[-1])


class Sweep(NamedTuple):
    """A trial's linear evolution. At every node rho . psi = 1 for each degree."""

    logs: Float[np.ndarray, " degrees"]  # W is minus their mean over P(d)
    rho: Float[np.ndarray, "nodes degrees levels"]
    psi: Float[np.ndarray, "nodes degrees levels"]
    steps: Float[np.ndarray, "intervals degrees levels levels"]  # rho[i + 1] = rho[i] . steps[i]
    norms: Float[np.ndarray, "intervals degrees"]  # what each propagator was divided by
    gradient: Float[np.ndarray, " unknowns"]  # of W in the fields, and last in theta, where it is <u>(T)
    slopes: Float[np.ndarray, "degrees unknowns"]  # the same for each degree's logarithm
    pulled: Float[np.ndarray, "intervals degrees 4 levels"]  # each step's derivatives, times psi
    pushed: Float[np.ndarray, "intervals degrees 4 levels"]  # and rho times them


def _propagator(K: int, squarings: int, jumps: Jumps, h: Real, fields: Fields) -> tuple[Rates, Array]:
    """exp(h L) divided by a constant for each degree, and that constant's logarithm."""
    small = generator(K, jumps, fields) * (h / 2**squarings)
    same = np.eye(small.shape[-1])
    power = same + small @ (same + small @ (same + small @ (same + small / 4) / 3) / 2)

    def square(carry: tuple[Rates, Array], _: None) -> tuple[tuple[Rates, Array], None]:
        power = carry[0] @ carry[0]
        size = jax.lax.stop_gradient(jnp.trace(power, axis1=1, axis2=2))
        return (power / size[:, None, None], 2 * carry[1] + jnp.log(size)), None

    return jax.lax.scan(square, (power, jnp.zeros(len(small))), length=squarings)[0]


@partial(jax.jit, static_argnums=(0, 1))
def _first_order(K: int, squarings: int, jumps: Jumps, h: Real, fields: Fields) -> tuple[Rates, Array, Array]:
    def with_value(fields: Fields) -> tuple[Rates, tuple[Rates, Array]]:
        found = _propagator(K, squarings, jumps, h, fields)
        return found[0], found

    slopes, (matrix, log_size) = jax.jacfwd(with_value, has_aux=True)(fields)
    return matrix, log_size, jnp.moveaxis(slopes, -1, 1)


@partial(jax.jit, static_argnums=(0, 1))
def _second_order(
    K: int, squarings: int, jumps: Jumps, h: Real, fields: Fields, left: State, right: State
) -> Array:
    return jax.hessian(
        lambda f: jnp.einsum("du,duv,dv->", left, _propagator(K, squarings, jumps, h, f)[0], right)
    )(fields)


def sweep(problem: Problem, trial: Trial) -> Sweep:
    n, weights = len(trial.fields), problem.start.sum(1)
    static = (problem.K, problem.squarings, problem.jumps, problem.duration / n)
    steps, log_sizes, changes = map(
        np.array, zip(*[_first_order(*static, fields) for fields in trial.fields], strict=True)
    )
    levels = np.arange(problem.start.shape[1])
    rho, psi = np.empty((2, n + 1, *problem.start.shape))
    norms = np.empty(log_sizes.shape)

    rho[0] = problem.start / weights[:, None]
    for i in range(n):
        ahead = (rho[i][:, None] @ steps[i])[:, 0]
        norms[i] = ahead.sum(1)
        rho[i + 1] = ahead / norms[i][:, None]
    steps, changes = steps / norms[..., None, None], changes / norms[..., None, None, None]
    overlap = rho[n] @ np.exp(-trial.theta * levels)
    psi[n] = np.exp(-trial.theta * levels) / overlap[:, None]
    for i in reversed(range(n)):
        psi[i] = (steps[i] @ psi[i + 1][..., None])[..., 0]

    pulled, pushed = (
        np.einsum("idfuv,idv->idfu", changes, psi[1:]),
        np.einsum("idu,idfuv->idfv", rho[:-1], changes),
    )
    in_fields = np.einsum("idu,idfu->dif", rho[:-1], pulled).reshape(len(weights), -1)
    slopes = np.column_stack([in_fields, -(rho[n] * psi[n]) @ levels])
    logs = log_sizes.sum(0) + np.log(norms).sum(0) + np.log(overlap)
    return Sweep(logs, rho, psi, steps, norms, -weights @ slopes, slopes, pulled, pushed)


def hessian(problem: Problem, trial: Trial, at: Sweep) -> Float[np.ndarray, "unknowns unknowns"]:
    """Of W. Two different intervals are linked by carrying the earlier one's derivative to the later."""
    n, weights, levels = len(trial.fields), problem.start.sum(1), np.arange(problem.start.shape[1])
    static = (problem.K, problem.squarings, problem.jumps, problem.duration / n)
    left = at.rho[:-1] * (weights / at.norms)[..., None]
    own = [_second_order(*static, trial.fields[i], left[i], at.psi[i + 1]) for i in range(n)]
    size = N_FIELDS * n + 1
    links, carried = np.zeros((size, size)), np.zeros((len(weights), size - 1, len(levels)))
    for i in range(n):
        earlier, here = slice(0, N_FIELDS * i), slice(N_FIELDS * i, N_FIELDS * (i + 1))
        links[earlier, here] = (carried[:, earlier] @ at.pulled[i].transpose(0, 2, 1)).sum(0)
        links[here, here] = np.asarray(own[i]) / 2
        carried[:, earlier] = carried[:, earlier] @ at.steps[i]
        carried[:, here] = weights[:, None, None] * at.pushed[i]
    links[:-1, -1] = -np.einsum("dku,du->k", carried, at.psi[n] * levels)
    links[-1, -1] = weights @ (at.rho[n] * at.psi[n]) @ levels**2 / 2
    return (at.slopes.T * weights) @ at.slopes - links - links.T


def residual(trial: Trial, at: Sweep, final: float) -> Float[np.ndarray, " unknowns"]:
    """The gradient in units of the energy, or zero energy would be a root; and the miss of <u>(T)."""
    return np.append(at.gradient[:-1] / scales(trial), np.log(at.gradient[-1] / final))


def scales(trial: Trial) -> Float[np.ndarray, " fields"]:
    return np.repeat(np.exp(trial.fields[:, 2]), N_FIELDS)  # the rate of up jumps goes as the energy


def jacobian(problem: Problem, trial: Trial, at: Sweep) -> Float[np.ndarray, "unknowns unknowns"]:
    matrix = hessian(problem, trial, at)
    rows = np.arange(len(matrix) - 1)
    matrix[rows, rows // N_FIELDS * N_FIELDS + 2] -= at.gradient[:-1]
    return matrix / np.append(scales(trial), at.gradient[-1])[:, None]


def newton(problem: Problem, trial: Trial, final: float, tolerance: float) -> tuple[Trial, Sweep, np.ndarray]:
    """The trial whose path ends at <u> = `final`, with its sweep and a nearby Jacobian.

    Steps are damped until the next correction is smaller, and a Jacobian is reused while it works well.
    """
    at, matrix = sweep(problem, trial), None
    for _ in range(30):
        fresh = matrix is None
        matrix = jacobian(problem, trial, at) if matrix is None else matrix
        step = -np.linalg.solve(matrix, residual(trial, at, final))
        size = np.abs(step).max()
        if size < tolerance:
            return trial, at, matrix
        for damping in min(1.0, 0.7 / size) * 0.5 ** np.arange(4 if fresh else 1):
            moved = trial.moved(damping * step)
            there = sweep(problem, moved)
            left = np.abs(np.linalg.solve(matrix, residual(moved, there, final))).max()
            if left < (1 - damping / 4) * size:
                trial, at = moved, there
                break
        else:
            if fresh:
                break
        if not left < size / 4:
            matrix = None
    raise ConvergenceError("Newton's method did not converge on the full action")
