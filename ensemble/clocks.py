"""Time without compilation, which would swamp every measured speed and deadline."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class _Compiling(threading.local):
    seconds = 0.0  # that this thread has spent compiling, or waiting for another thread to


_spent = _Compiling()
_locks = {"numba": threading.RLock(), "xla": threading.RLock()}
_compilers: list[str] = []  # at work now


def is_compiling() -> bool:
    return bool(_compilers)


def working_time() -> float:
    """This thread's clock in seconds; it stands still while the thread compiles."""
    return time.perf_counter() - _spent.seconds


@contextmanager
def compiling(compiler: str = "numba") -> Iterator[None]:
    before, started = _spent.seconds, time.perf_counter()
    with _locks[compiler]:
        _compilers.append(compiler)
        try:
            yield
        finally:
            _compilers.remove(compiler)
    _spent.seconds = before + time.perf_counter() - started
