"""Values between a solver's steps."""

import jax.numpy as jnp

from odes.models import Real


def hermite(t: Real, knots: Real, values: Real, slopes: Real) -> Real:
    """Knots that were never reached are infinite."""
    count = jnp.isfinite(knots).sum()
    right = jnp.clip(jnp.searchsorted(knots, t), 1, count - 1)
    width = knots[right] - knots[right - 1]
    x = jnp.clip((t - knots[right - 1]) / jnp.where(width > 0, width, 1.0), 0, 1)
    rise = values[right] - values[right - 1]
    bend = (1 - x) * (width * slopes[right - 1] - rise) + x * (rise - width * slopes[right])
    return values[right - 1] + x * rise + x * (1 - x) * bend
