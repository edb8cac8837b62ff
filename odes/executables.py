"""Keeps compiled solvers whole, beside JAX's own cache, which would still have them imported and traced."""

import contextlib
import hashlib
import os
import pickle
import platform
import re
import uuid
from collections.abc import Callable
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import jax

from odes.scopes import cache_folder

_OWN_FUNCTION = re.compile(r"<function (\w+) at 0x\w+>")


@cache
def _fingerprint() -> bytes:
    """All that a compiled program depends on but its own arguments."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    releases = [metadata.version(name) for name in ("jaxlib", "diffrax", "optimistix", "optax")]
    processor = platform.machine()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        processor = next((line for line in lines if line.startswith(("flags", "Features"))), processor)
    settings = [os.environ.get(name) for name in ("XLA_FLAGS", "EQX_ON_ERROR")]
    return hashlib.sha256(sources + repr((jax.__version__, releases, processor, settings)).encode()).digest()


def _is_ours(item: object) -> bool:
    """Only then does its text say what it computes."""
    if isinstance(item, tuple):
        return all(map(_is_ours, item))
    if callable(item):
        return getattr(item, "__module__", "").startswith("odes.") and "<" not in getattr(
            item, "__qualname__", "<"
        )
    return isinstance(item, int | float | str | range | None)


@cache
def stored(
    jitted: Any, description: tuple[object, ...], shapes: tuple[tuple[int, ...], ...]
) -> Callable[..., Any]:
    """`jitted` for float64 arguments of these shapes. With no cache folder, or off the CPU, just that."""
    folder = cache_folder()
    if (
        not folder
        or "://" in folder
        or not _is_ours(description)
        or [each.platform for each in jax.devices()] != ["cpu"]
    ):
        return jitted
    from jax.experimental import serialize_executable

    name = _OWN_FUNCTION.sub(r"\1", repr((description, shapes)))
    path = Path(folder) / f"satwalk-{hashlib.sha256(_fingerprint() + name.encode()).hexdigest()[:32]}"
    with contextlib.suppress(Exception):  # it is missing or damaged
        data = path.read_bytes()
        if data[:32] == hashlib.sha256(data[32:]).digest():
            return serialize_executable.deserialize_and_load(*pickle.loads(data[32:]))

    def afresh(*arguments: Any) -> Any:
        return jitted(*arguments)

    # The new name misses JAX's cache. What was loaded from there would be stored without its machine code.
    afresh.__name__ = f"solver_{uuid.uuid4().hex}"
    compiled = jax.jit(afresh).lower(*(jax.ShapeDtypeStruct(shape, "float64") for shape in shapes)).compile()
    with contextlib.suppress(Exception):  # a host callback cannot be kept, and the folder may be full
        for unused in path.parent.glob(f"jit_{afresh.__name__}-*"):
            unused.unlink()
        data = pickle.dumps(serialize_executable.serialize(compiled))
        partial = path.with_name(uuid.uuid4().hex)
        partial.write_bytes(hashlib.sha256(data).digest() + data)
        partial.replace(path)
    return compiled
