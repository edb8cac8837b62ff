"""Our JAX code broadcasts as NumPy does, whatever the caller has made strict for their own."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def usual_promotion() -> Iterator[None]:
    import jax

    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield
