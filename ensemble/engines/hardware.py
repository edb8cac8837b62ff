"""Where walks run. Nothing chosen here changes a result."""

import os
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any

from ensemble import limits
from ensemble.engines.interface import Outcome, Walks, compiling
from ensemble.engines.layouts import Shape
from ensemble.limits import InputError

# XLA needs room for temporaries beside the batch, and other programs want memory too.
_MEMORY_SHARE = 0.25
_GPU_LANES = 2**18


class Cancelled(Exception):
    """Raised in a worker thread whose result is no longer wanted."""


@dataclass(frozen=True)
class Worker:
    """One thread's engine and device."""

    device: Any  # a JAX device, or None for the CPU kernel
    memory: int  # bytes that its batch may take
    batch_size: int | None
    stop: threading.Event = field(default_factory=threading.Event)

    def width(self, shape: Shape, own_formulas: bool = True) -> int:
        """How many walkers it keeps going at once."""
        each = shape.bytes_per_walker() + own_formulas * shape.bytes_per_formula()
        if self.batch_size:
            if self.batch_size * each > self.memory / _MEMORY_SHARE:
                size = self.batch_size * each / 2**30
                raise InputError(
                    f"a batch of {self.batch_size:,} needs {size:,.0f} GiB; lower the batch size"
                )
            return self.batch_size
        if self.device is None:
            wanted = shape.interleaved()
        else:
            wanted = _GPU_LANES if self.device.platform != "cpu" else 256 if shape.packed else 8
        fitting = max(1, self.memory // each)
        return min(wanted, 1 << (fitting.bit_length() - 1))

    def advance(self, walks: Walks, outcome: Outcome) -> Iterator[None]:
        """Fill in the outcome, yielding every fraction of a second."""
        runs, width = len(walks.keys), self.width(walks.shape, walks.slots is None)
        if runs == 0:
            return iter(())
        if self.device is None:
            with compiling():
                from ensemble.engines.kernel import engine as kernel
            return kernel.advance(walks, outcome, min(width, runs))
        with compiling():
            from ensemble.engines.lockstep import engine as lockstep
        return lockstep.advance(walks, outcome, width, self.device)

    def walk(self, walks: Walks) -> Outcome:
        outcome = Outcome.empty(walks)
        for _ in self.advance(walks, outcome):
            self.check()
        return outcome

    def check(self) -> None:
        if self.stop.is_set():
            raise Cancelled


@dataclass(frozen=True)
class Hardware:
    """The defaults take every GPU if there is one, and otherwise every core.

    `engine` "auto" is JAX on a GPU and the numba kernel on a CPU. `batch_size` is the number of
    walkers in flight on each thread or device. With a dask.distributed `client` the other fields
    describe each of its workers.
    """

    device: str = "auto"
    engine: str = "auto"
    threads: int | None = None
    batch_size: int | None = None
    client: Any = None

    def __post_init__(self) -> None:
        if self.device not in ("auto", "cpu", "gpu"):
            raise InputError(f"device must be auto, cpu or gpu, not {self.device!r}")
        if self.engine not in ("auto", "jax", "numba"):
            raise InputError(f"engine must be auto, jax or numba, not {self.engine!r}")
        if (self.device, self.engine) == ("gpu", "numba"):
            raise InputError("the numba engine runs on the CPU only")
        for name, limit in (("threads", limits.MAX_THREADS), ("batch_size", limits.MAX_BATCH)):
            if getattr(self, name) is not None:
                limits.require_integer(name.replace("_", " "), getattr(self, name), 1, limit)

    def workers(self) -> list[Worker]:
        gpus = [] if self.device == "cpu" or self.engine == "numba" else local_gpus(self.device == "gpu")
        if gpus:
            return [
                Worker(gpu, int(_MEMORY_SHARE * gpu.memory_stats()["bytes_limit"]), self.batch_size)
                for gpu in gpus
            ]
        devices: list[Any] = [None]
        if self.engine == "jax":
            import jax

            devices = jax.local_devices(backend="cpu")
        threads = self.threads or max(cores(), len(devices))
        memory = int(_MEMORY_SHARE * _host_memory() / threads)
        return [Worker(devices[index % len(devices)], memory, self.batch_size) for index in range(threads)]

    def describe(self) -> str:
        if self.client is not None:
            return f"a Dask cluster of {sum(self.client.nthreads().values())} threads"
        workers = self.workers()
        device = workers[0].device
        if device is not None and device.platform != "cpu":
            return f"{len(workers)} x {device.device_kind} (GPU, JAX)"
        return (
            f"cpu, {len(workers)} thread{'s' * (len(workers) > 1)} ({'numba' if device is None else 'JAX'})"
        )


def local_gpus(required: bool) -> list[Any]:
    # JAX takes most of a second to import, and sees no GPU without a plugin.
    if find_spec("jax_plugins"):
        import jax

        gpus = [device for device in jax.local_devices() if device.platform == "gpu"]
        if gpus:
            return gpus
    if required:
        raise InputError(
            "JAX finds no GPU: install satwalk's cuda extra on a machine that has one, or use the cpu device"
        )
    return []


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _host_memory() -> int:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 2**33
