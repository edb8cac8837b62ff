"""The JAX engine: one walker as pure functions, and a batch of them in lockstep under `jax.vmap`."""
