"""A stabilised explicit diffrax solver: second-order Runge-Kutta-Chebyshev (Sommeijer, Shampine and Verwer).

With s stages it is stable for steps up to 0.34 s^2 over the spectral radius. So slow relaxation costs
the square root of what it does with a fixed explicit method, and no linear system is solved.
"""

from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp

from odes.models import Real

_MOST_STAGES = 400
# The usual 2/13 leaves no room for complex eigenvalues, which a walk's cycles have: steps then stay short.
_DAMPING = 10
_MARGIN = 1.5  # on the spectral radius


class Chebyshev(diffrax.AbstractAdaptiveSolver):
    """For autonomous equations in one array. `flow` gives the velocity and about the spectral radius."""

    flow: Any
    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def term(self) -> diffrax.ODETerm:
        return diffrax.ODETerm(lambda _, y, args: self.flow(y, args)[0])

    def order(self, terms: Any) -> int:
        return 3  # of the error estimate

    def init(self, terms: Any, t0: Real, t1: Real, y0: Real, args: Any) -> Any:
        return self.flow(y0, args)

    def func(self, terms: Any, t0: Real, y0: Real, args: Any) -> Real:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Real, t1: Real, y0: Real, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        (f0, radius), h = solver_state, t1 - t0
        needed = jax.lax.stop_gradient(jnp.sqrt(1 + 3 * _MARGIN * h * radius))
        s = jnp.clip(1 + jnp.floor(jnp.nan_to_num(needed)), 2, _MOST_STAGES)
        w0 = 1 + _DAMPING / s**2

        def polynomial(j: Real) -> tuple[Real, Real, Real]:
            """T_j and its first two derivatives at w0."""
            angle, square = j * jnp.arccosh(w0), w0**2 - 1
            slope = j * jnp.sinh(angle) / jnp.sqrt(square)
            return jnp.cosh(angle), slope, (j**2 * jnp.cosh(angle) - w0 * slope) / square

        def b(j: Real) -> Real:
            _, slope, bend = polynomial(jnp.maximum(j, 2))
            return bend / slope**2

        w1 = polynomial(s)[1] / polynomial(s)[2]

        def stage(j: Real, carry: Any) -> Any:
            """Its last turn only evaluates the end, so that the flow is compiled once."""
            older, old, _ = carry
            found = self.flow(old, args)
            mu, nu, push = 2 * w0 * b(j) / b(j - 1), -b(j) / b(j - 2), 2 * w1 * b(j) / b(j - 1)
            lag = 1 - b(j - 1) * polynomial(j - 1)[0]
            return old, y0 + mu * (old - y0) + nu * (older - y0) + h * push * (found[0] - lag * f0), found

        first = (y0, y0 + h * b(1) * w1 * f0, solver_state)
        y1, _, end = jax.lax.fori_loop(2, s.astype(int) + 2, stage, first)
        error = 0.8 * (y0 - y1) + 0.4 * h * (f0 + end[0])
        return y1, error, {"y0": y0, "y1": y1}, end, diffrax.RESULTS.successful
