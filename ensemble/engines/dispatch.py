"""Cuts jobs into blocks of bounded time, and keeps every thread, GPU or cluster worker busy.

Walkers that outlast a block come back and are handed out again. So they can be stored in between,
an idle core can share another's stragglers, and a GPU leaves its tail to the cores.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple

from ensemble.clocks import is_compiling
from ensemble.engines import gpu_share
from ensemble.engines.blocks import BlockOutcome, BlockRuns, Job, Result
from ensemble.engines.cluster import Cluster
from ensemble.engines.hardware import Hardware
from ensemble.engines.interface import NARROWEST, NARROWING, Walkers, most_walkers
from ensemble.engines.shapes import Shape
from ensemble.engines.threads import Threads
from ensemble.engines.workers import FILLINGS, BlockTerms, Cancelled, Worker
from ensemble.formulas.laws.base import LawError
from ensemble.rules.base import Rule
from odes.starting import warn_of_failure

_LARGEST_FIRST_BLOCK = 2**10
_LARGEST_BLOCK = 2**18
_GROWTH = 16  # a block is at most this many times the last, and at least this fraction of a full one
_LIVE_SHARE = 0.8
_REHEARSED_RUNS = 8
_GRACE_SECONDS = 5  # for blocks to come back after a stop; one that is still compiling has nothing to give
_POLL_SECONDS = 0.1


class Block(NamedTuple, Generic[Result]):
    """A block that has come back, as the caller of `run_blocks` receives it."""

    job: int  # its place in the list of jobs
    result: Result
    left: Walkers | None
    ended: int  # runs
    steps: int
    seconds: float  # its share of the wall time, without compilation


class Backlog:
    """What is still to be handed out of one job, and what its blocks have shown."""

    def __init__(self, fresh: Sequence[range], resumed: Walkers | None = None) -> None:
        self.fresh = deque(runs for runs in fresh if runs)
        self.resumed = resumed
        self.next_sizes: dict[bool, int] = {}  # by whether the block is for a GPU
        self.seconds = 0.0
        self.core_rate = 0.0  # the most steps a second that a core has made

    def __len__(self) -> int:
        return sum(map(len, self.fresh)) + len(self.resumed or ())

    def take(self, size: int) -> BlockRuns:
        """Remove up to `size` runs and return them. Those that have begun go first."""
        resumed = None
        if self.resumed:
            resumed = self.resumed[:size]
            self.resumed = self.resumed[size:]
            size -= len(resumed)
        return BlockRuns(self.take_fresh(size), resumed)

    def take_fresh(self, size: int) -> range:
        """Remove up to `size` consecutive runs that have not begun, and return them."""
        runs = self.fresh.popleft() if self.fresh else range(0)
        if runs[size:]:
            self.fresh.appendleft(runs[size:])
        return runs[:size]

    def give_back(self, walkers: Walkers) -> None:
        """Put unfinished walkers at the head of the queue."""
        self.resumed = Walkers.join([walkers, self.resumed]) if self.resumed else walkers


@dataclass
class _RunningBlock:
    job: int
    size: int
    worker: Worker | None  # None on a cluster
    terms: BlockTerms
    is_rehearsal: bool  # it compiles a GPU's programs on a copy, so that no run waits for that
    seconds: float = 0.0


def _is_gpu(worker: Worker | None) -> bool:
    return worker is not None and worker.is_gpu


class _Dispatcher:
    """Decides which worker gets how many runs of which job. A job is known by its place in the list."""

    def __init__(
        self, jobs: Sequence[Job], backlogs: Sequence[Backlog], hardware: Hardware, in_turn: bool
    ) -> None:
        self.jobs = jobs
        self.backlogs = backlogs
        self.in_turn = in_turn
        workers = [] if hardware.client else hardware.workers([job.shape for job in jobs], beside=True)
        self.pool: Any = Cluster(hardware) if hardware.client else Threads(workers)
        self.cores = sum(not worker.is_gpu for worker in workers)
        self.last_core_rate = 0.0
        self.running: dict[Future, _RunningBlock] = {}
        self.waiting = {index for index, backlog in enumerate(backlogs) if backlog}
        self.gpu_shares: dict[tuple[Worker, Shape, Rule], gpu_share.GpuShare] = {}
        self.first_sizes: dict[tuple[Shape, Rule, bool], int] = {}  # as the last job of that kind suggests
        self.last_look = time.perf_counter()
        self.spent = 0.0  # seconds, without compilation

    @property
    def block_seconds(self) -> float:
        """Short blocks lose little to kill -9; longer ones keep a long campaign's shards few."""
        return min(30.0, max(0.5, self.spent / 30))

    @property
    def busy(self) -> bool:
        return any(not block.is_rehearsal for block in self.running.values())

    def _core_rate(self, index: int) -> float:
        return self.backlogs[index].core_rate or self.last_core_rate

    def _gpu_share(self, index: int, worker: Worker | None) -> gpu_share.GpuShare | None:
        """Return what the worker has shown on this kind of job, if it is a GPU beside cores."""
        if not (self.cores and worker and worker.is_gpu):
            return None
        key = (worker, self.jobs[index].shape, self.jobs[index].rule)
        return self.gpu_shares.setdefault(key, gpu_share.GpuShare(gpu_share.HEAD_START_SECONDS))

    def _next_job(self, worker: Worker | None) -> int | None:
        def is_wanted(index: int) -> bool:
            share = self._gpu_share(index, worker)
            return share is None or share.wants(len(self.backlogs[index]), self.spent)

        in_order = sorted(self.waiting)
        if self.in_turn:
            in_order.sort(key=lambda index: self.backlogs[index].seconds)
        return next(filter(is_wanted, in_order), None)

    def _size(self, index: int, worker: Worker | None, idle_peers: int) -> int:
        job = self.jobs[index]
        waiting = len(self.backlogs[index])
        first_size = self.first_sizes.get((job.shape, job.rule, _is_gpu(worker)), 0)
        usual = self.backlogs[index].next_sizes.get(_is_gpu(worker), first_size)
        # Blocks shrink towards the end, so that the workers finish together, but stay worth a shard.
        portion = waiting if len(self.waiting) > 1 else math.ceil(waiting / (2 * self.pool.capacity()))
        least = min(self.pool.least_block(job, worker), math.ceil(waiting / idle_peers))
        size = max(least, min(usual, max(portion, usual // _GROWTH), _LARGEST_BLOCK))
        share = self._gpu_share(index, worker)
        allowed = share.most_runs(waiting) if share else waiting
        return min(size, allowed, getattr(job, "most_runs", most_walkers(job.shape, job.rule)))

    def _terms(self, index: int, worker: Worker | None, size: int) -> BlockTerms:
        terms = BlockTerms(seconds=2 * self.block_seconds)
        if not (worker and worker.is_gpu):
            return terms
        job = self.jobs[index]
        waiting = len(self.backlogs[index])
        share = self._gpu_share(index, worker)
        # While many runs wait, no more lanes than the block fills; at the end, up to four a run.
        least_lanes = size // 2 if 2 * size > waiting else size // NARROWING + 1
        lanes = worker.narrowed(job.shape, self.pool.least_block(job, worker) // FILLINGS, least_lanes)
        if size < waiting and (share is None or min(share.earned_runs, waiting - size) >= lanes):
            terms.least_left = int(_LIVE_SHARE * min(size, lanes))
        if share:  # it comes back before it would narrow, as the new width must be compiled
            narrower = lanes // NARROWING if lanes >= NARROWING * NARROWEST else 0
            terms.lanes = lanes
            terms.least_left = max(terms.least_left, narrower + 1)
        return terms

    def _launch_one(self, index: int, worker: Worker | None, idle_peers: int) -> None:
        backlog = self.backlogs[index]
        share = self._gpu_share(index, worker)
        size = self._size(index, worker, idle_peers)
        terms = self._terms(index, worker, size)
        is_rehearsal = share is not None and terms.lanes not in share.rehearsed
        if share and is_rehearsal:
            share.rehearsed.add(terms.lanes)
            block_runs = BlockRuns(range(min(size, _REHEARSED_RUNS)))
            terms.least_left = size + 1  # so that it comes back at once
        else:
            block_runs = backlog.take(size)
            if not backlog:
                self.waiting.remove(index)
            backlog.seconds += 1e-3  # so that idle workers spread over jobs that take turns
        future = self.pool.submit(self.jobs[index], block_runs, worker, terms)
        self.running[future] = _RunningBlock(index, block_runs.size, worker, terms, is_rehearsal)

    def launch(self) -> None:
        """Give each idle worker a block, and hurry the others if a core is left without one."""
        idle = self.pool.idle([block.worker for block in self.running.values()])
        a_core_idles = False
        for place, worker in enumerate(idle):
            index = self._next_job(worker)
            if index is not None:
                idle_peers = sum(_is_gpu(other) == _is_gpu(worker) for other in idle[place:])
                self._launch_one(index, worker, idle_peers)
            elif worker is not None and worker.device is None:
                a_core_idles = True
        for block in self.running.values():
            block.terms.hurried = a_core_idles
            if self._gpu_share(block.job, block.worker):
                block.terms.core_rate = self._core_rate(block.job)

    def collect(self, arrived: deque[Block]) -> None:
        """Wait a moment for blocks to end, and add those that do to `arrived`."""
        done = wait(self.running or [Future()], _POLL_SECONDS, FIRST_COMPLETED).done
        now = time.perf_counter()
        passed = now - self.last_look
        self.last_look = now
        if not is_compiling():
            self.spent += passed
        for block in self.running.values():
            block.seconds += passed / len(self.running)
        for future in done:
            block = self.running.pop(future)
            try:
                outcome = self.pool.result(future)
            except Cancelled:
                continue
            except RuntimeError as error:
                if not block.is_rehearsal:
                    raise
                self._leave_out(block, error)
            if not block.is_rehearsal:
                arrived.append(self._enter(block, outcome))

    def _leave_out(self, rehearsal: _RunningBlock, error: RuntimeError) -> None:
        """A GPU that cannot compile or run a job's programs has no runs of it, so the cores take them all."""
        share = self._gpu_share(rehearsal.job, rehearsal.worker)
        assert share is not None
        share.rests_until = math.inf
        warn_of_failure(error)

    def _had_empty_places(self, block: _RunningBlock, outcome: BlockOutcome) -> bool:
        """Tell whether a core ended its block with only a few long runs, beside which others had room."""
        if block.worker is None or block.worker.device is not None or not outcome.left:
            return False
        return len(outcome.left) < self.pool.least_block(self.jobs[block.job], block.worker) // FILLINGS

    def _enter(self, block: _RunningBlock, outcome: BlockOutcome) -> Block:
        """Learn from a block's speed, and queue its unfinished walkers again."""
        job = self.jobs[block.job]
        backlog = self.backlogs[block.job]
        on_gpu = _is_gpu(block.worker)
        ended = block.size - len(outcome.left or ())
        next_size = int(ended * min(_GROWTH, self.block_seconds / outcome.working_seconds))
        if self.in_turn:
            self.first_sizes[job.shape, job.rule, on_gpu] = min(_LARGEST_FIRST_BLOCK, next_size)
        if self._had_empty_places(block, outcome):
            next_size = max(next_size, 2 * block.size)
        backlog.next_sizes[on_gpu] = next_size
        seconds = block.seconds * outcome.working_seconds / outcome.elapsed_seconds
        backlog.seconds += seconds
        share = self._gpu_share(block.job, block.worker)
        if share:
            share.settle(outcome, block.size, self._core_rate(block.job), cores=self.cores, now=self.spent)
        elif not on_gpu:
            backlog.core_rate = max(backlog.core_rate, outcome.terms.steps / outcome.working_seconds)
            self.last_core_rate = backlog.core_rate
        if outcome.left:
            backlog.give_back(outcome.left)
            self.waiting.add(block.job)
        return Block(
            block.job, outcome.result, outcome.left, ended=ended, steps=outcome.terms.steps, seconds=seconds
        )


def run_blocks(
    jobs: Sequence[Job[Result]],
    backlogs: Sequence[Backlog],
    hardware: Hardware,
    receive: Callable[[Block[Result]], None],
    timeout: float | None = None,
    in_turn: bool = False,
) -> None:
    """Work off each job's backlog, and hand each block to `receive` in this thread.

    On KeyboardInterrupt or LawError the blocks that are out are still received. Then it is raised again.

    Args:
        jobs: What to compute.
        backlogs: The runs that are wanted of each job.
        hardware: Where to compute them.
        receive: It is called with each block, in the order in which they end.
        timeout: After this many seconds of walking, the blocks that are out are received, and no more begin.
        in_turn: Whether the jobs share the time evenly. Otherwise they are worked off in order.
    """
    dispatcher = _Dispatcher(jobs, backlogs, hardware, in_turn)
    arrived: deque[Block] = deque()

    def deliver() -> None:
        while arrived:
            receive(arrived.popleft())

    def wind_down() -> None:
        dispatcher.pool.stop()
        deadline = time.monotonic() + _GRACE_SECONDS
        deliver()
        while dispatcher.busy and time.monotonic() < deadline:
            dispatcher.collect(arrived)
            deliver()

    try:
        while (dispatcher.waiting or dispatcher.busy) and dispatcher.spent < (timeout or math.inf):
            dispatcher.launch()
            deliver()
            dispatcher.collect(arrived)
        wind_down()
    except (KeyboardInterrupt, LawError):
        wind_down()
        raise
    except BaseException:
        dispatcher.pool.stop()
        raise
    finally:
        dispatcher.pool.close()
