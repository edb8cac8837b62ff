"""The batch driver: cuts jobs into blocks of runs, and keeps every thread or cluster worker busy."""

import dataclasses
import queue
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from typing import Any, NamedTuple, Protocol

from ensemble.engines.hardware import Hardware, Worker
from ensemble.engines.interface import DYNAMICS_VERSION, compile_clock
from ensemble.engines.layouts import Shape
from ensemble.limits import InputError

Progress = Callable[[int], None]  # told the number of runs in each block that ends
_MAX_BLOCK = 2**18
_GROWTH = 16  # a block is at most this many times the last, and at least this fraction of a full one


class Job(Protocol):
    @property
    def shape(self) -> Shape: ...

    def block(self, runs: range, worker: Worker) -> Any:
        """The result of these runs, the same on any worker."""


class Block(NamedTuple):
    job: int
    runs: range
    result: Any
    seconds: float  # its share of the wall time, without compilation


class _Timed(NamedTuple):
    result: Any
    working: float
    compiling: float


def _timed(job: Job, runs: range, worker: Worker) -> _Timed:
    started, compiled = time.perf_counter(), compile_clock.seconds
    result = job.block(runs, worker)
    compiling = compile_clock.seconds - compiled
    return _Timed(result, max(1e-9, time.perf_counter() - started - compiling), compiling)


def _timed_on_cluster(job: Job, runs: range, hardware: Hardware, dynamics: int) -> _Timed:
    if dynamics != DYNAMICS_VERSION:
        raise InputError("a Dask worker has a release of satwalk that would give other rows")
    return _timed(job, runs, hardware.workers()[0])


class _Threads:
    def __init__(self, hardware: Hardware) -> None:
        self.workers = hardware.workers()
        self.idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        for worker in self.workers:
            self.idle.put(worker)
        self.executor = ThreadPoolExecutor(len(self.workers))

    def capacity(self) -> int:
        return len(self.workers)

    def least_block(self, job: Job) -> int:
        # A lockstep batch ends with a few stragglers, so it wants several fillings.
        worker = self.workers[0]
        return worker.width(job.shape) * (1 if worker.device is None else 8)

    def submit(self, job: Job, runs: range) -> Future[_Timed]:
        def work() -> _Timed:
            worker = self.idle.get()
            try:
                return _timed(job, runs, worker)
            finally:
                self.idle.put(worker)

        return self.executor.submit(work)

    def close(self) -> None:
        for worker in self.workers:
            worker.stop.set()
        self.executor.shutdown(wait=False, cancel_futures=True)


class _Cluster:
    """Results come back through the scheduler, so the machines need no shared file system."""

    def __init__(self, hardware: Hardware) -> None:
        self.client, self.hardware = hardware.client, dataclasses.replace(hardware, client=None, threads=1)
        self.executor = self.client.get_executor(pure=False)
        self.threads, self.counted = 0, -1.0
        self.least: dict[Shape, int] = {}

    def capacity(self) -> int:
        if time.monotonic() > self.counted + 2:  # workers come and go
            self.threads, self.counted = sum(self.client.nthreads().values()), time.monotonic()
        return self.threads + self.threads // 2 + 1

    def least_block(self, job: Job) -> int:
        if job.shape not in self.least:
            self.least[job.shape] = self.executor.submit(_least_block_here, job, self.hardware).result()
        return self.least[job.shape]

    def submit(self, job: Job, runs: range) -> Future[_Timed]:
        return self.executor.submit(_timed_on_cluster, job, runs, self.hardware, DYNAMICS_VERSION)

    def close(self) -> None:
        self.executor.shutdown(wait=False)


def _least_block_here(job: Job, hardware: Hardware) -> int:
    return _Threads(hardware).least_block(job)


def _block_seconds(elapsed: float) -> float:
    """Short blocks lose little to an interruption; longer ones keep a long campaign's shards few."""
    return min(60.0, max(0.5, elapsed / 30))


def run_blocks(
    jobs: Sequence[Job], wanted: Sequence[Sequence[range]], hardware: Hardware
) -> Generator[Block, None, None]:
    """Yield the wanted runs of each job in blocks, as they end. Closing the iterator stops the work."""
    todo = [(index, runs) for index, ranges in enumerate(wanted) for runs in ranges if runs][::-1]
    sizes = [0] * len(jobs)
    flying: dict[Future[_Timed], Block] = {}
    began = last = time.perf_counter()

    with closing(_Threads(hardware) if hardware.client is None else _Cluster(hardware)) as pool:

        def launch() -> None:
            while todo and len(flying) < pool.capacity():
                index, runs = todo.pop()
                # Blocks shrink towards the end, so that the workers finish together, but stay worth a shard.
                share = len(runs) if todo else -(-len(runs) // (2 * pool.capacity()))
                fair = max(share, sizes[index] // _GROWTH)
                least = min(
                    pool.least_block(jobs[index]), -(-sum(map(len, wanted[index])) // pool.capacity())
                )
                size = max(least, min(sizes[index], fair, _MAX_BLOCK))
                if runs[size:]:
                    todo.append((index, runs[size:]))
                flying[pool.submit(jobs[index], runs[:size])] = Block(index, runs[:size], None, 0.0)

        launch()
        while flying:
            done, _ = wait(flying, timeout=0.5, return_when=FIRST_COMPLETED)
            now = time.perf_counter()
            for future, block in flying.items():
                flying[future] = block._replace(seconds=block.seconds + (now - last) / len(flying))
            last, ended = now, []
            for future in done:
                block, timed = flying.pop(future), future.result()
                growth = min(_GROWTH, _block_seconds(now - began) / timed.working)
                sizes[block.job] = int(len(block.runs) * growth)
                seconds = block.seconds * timed.working / (timed.working + timed.compiling)
                ended.append(block._replace(result=timed.result, seconds=seconds))
            launch()
            yield from ended


def gather(
    jobs: Sequence[Job], counts: Sequence[int], hardware: Hardware | None, progress: Progress | None
) -> list[list[Block]]:
    """Runs 0 ... count - 1 of each job, as its blocks in order."""
    found: list[list[Block]] = [[] for _ in jobs]
    with closing(run_blocks(jobs, [[range(count)] for count in counts], hardware or Hardware())) as blocks:
        for block in blocks:
            found[block.job].append(block)
            if progress:
                progress(len(block.runs))
    return [sorted(blocks, key=lambda block: block.runs.start) for blocks in found]
