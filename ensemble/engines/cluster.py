"""Blocks on a Dask cluster. They travel as bytes through the scheduler, which so needs no satwalk."""

import contextlib
import dataclasses
import pickle
import threading
import time
import uuid
import warnings
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from ensemble.engines.blocks import Done, Job, Piece, work
from ensemble.engines.hardware import Hardware
from ensemble.engines.interface import DYNAMICS_VERSION
from ensemble.engines.workers import Shift
from ensemble.limits import InputError

_PROTOCOL = (DYNAMICS_VERSION, 1)  # the second number is raised when the objects that travel change
_PATIENCE_SECONDS = 10
# In a worker's process:
_stops: dict[str, threading.Event] = defaultdict(threading.Event)
_speeds: dict[
    Any, tuple[float, int]
] = {}  # by shape and rule: a core's steps a second, and what is too narrow


def _stop(token: str) -> None:
    _stops[token].set()


def _least_block(job: Job, hardware: Hardware) -> int:
    worker = hardware.workers([job.shape])[-1]
    return worker.width(job.shape) * (1 if worker.device is None else 8)


def _work_here(token: str, job: Job, piece: Piece, hardware: Hardware, shift: Shift) -> Done:
    """On the GPU if there is one, but on a core until that is timed, and for what is too narrow."""
    from distributed import get_worker

    workers, key = hardware.workers([job.shape], beside=True), (job.shape, job.rule)
    (rate, too_narrow), core, gpu = (
        _speeds.get(key, (0.0, 0)),
        workers[0],
        next((w for w in workers if w.is_gpu), None),
    )
    worker = gpu if gpu and (gpu is core or (rate and piece.size > 2 * too_narrow)) else core
    worker.stop, shift.rival = _stops[token], rate * (worker is not core)
    worker.memory //= 1 if worker.is_gpu else get_worker().state.nthreads
    done = work(job, piece, worker, shift)
    _speeds[key] = (shift.steps / done.working if worker is core else rate, shift.too_narrow or too_narrow)
    return done


def _messenger() -> Callable[[bytes], Any]:
    """A local function travels as code, so it also runs where satwalk is missing, and can say so."""
    protocol, module = _PROTOCOL, __name__

    def deliver(message: bytes) -> bytes | str:
        import importlib
        import pickle

        import cloudpickle

        try:
            found = importlib.import_module(module)._PROTOCOL
        except Exception as error:
            return f"cannot import this release of satwalk ({error})"
        if found != protocol:
            return "has another release of satwalk"
        try:
            function, arguments = pickle.loads(message)
        except ImportError as error:
            return f"lacks a module that the job needs ({error})"
        try:
            return cloudpickle.dumps(function(*arguments))
        except Exception as error:
            return cloudpickle.dumps(error)

    return deliver


def _message(function: Callable[..., Any], *arguments: Any) -> bytes:
    import cloudpickle

    return cloudpickle.dumps((function, arguments))


def _opened(answer: bytes | str, who: str = "a Dask worker") -> Any:
    if isinstance(answer, str):
        raise InputError(f"{who} {answer}; install the same release on every worker")
    found = pickle.loads(answer)
    if isinstance(found, Exception):
        raise found
    return found


def check_workers(client: Any) -> None:
    """Those that join later are checked with their first block."""
    for address, answer in client.run(_messenger(), _message(int)).items():
        _opened(answer, f"the Dask worker {address}")


class Cluster:
    """Results come back through the scheduler, so the machines need no shared file system."""

    def __init__(self, hardware: Hardware) -> None:
        self.client, self.hardware = hardware.client, dataclasses.replace(hardware, client=None, threads=1)
        check_workers(self.client)
        self.executor, self.token = self.client.get_executor(pure=False), uuid.uuid4().hex
        self.threads, self.counted, self.staffed = 0, -1.0, time.monotonic()
        self.least: dict[Any, int] = {}

    def capacity(self) -> int:
        now = time.monotonic()
        if now > self.counted + (2 if self.threads else 0.2):  # workers come and go
            self.threads, self.counted = sum(self.client.nthreads().values()), now
            if self.threads:
                self.staffed = now
            elif now > self.staffed + _PATIENCE_SECONDS:
                self.staffed = float("inf")
                warnings.warn("the Dask cluster has no workers; waiting for some", stacklevel=1)
        return self.threads + self.threads // 2

    def idle(self, busy: list[Any]) -> list[Any]:
        return [None] * (self.capacity() - len(busy))

    def least_block(self, job: Job, worker: None) -> int:
        if job.shape not in self.least:
            asked = self.executor.submit(_messenger(), _message(_least_block, job, self.hardware))
            self.least[job.shape] = _opened(asked.result())
        return self.least[job.shape]

    def submit(self, job: Job, piece: Piece, worker: None, shift: Shift) -> Future[Any]:
        return self.executor.submit(
            _messenger(), _message(_work_here, self.token, job, piece, self.hardware, shift)
        )

    def result(self, future: Future[Any]) -> Done:
        return _opened(future.result())

    def stop(self) -> None:
        with contextlib.suppress(OSError, RuntimeError):  # the cluster may be what failed
            self.client.run(_messenger(), _message(_stop, self.token), on_error="ignore")

    def close(self) -> None:
        self.executor.shutdown(wait=False)
