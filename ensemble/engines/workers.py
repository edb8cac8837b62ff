"""One thread's engine, and when it hands its walkers back."""

import dataclasses
import math
import threading
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

from ensemble.clocks import compiling, working_time
from ensemble.engines.interface import NARROWEST, NARROWING, Session, Walkers, Walks, WorkerCache
from ensemble.engines.shapes import Shape
from ensemble.limits import MAX_BATCH, InputError

if TYPE_CHECKING:
    import jax

# XLA needs room for temporaries beside the batch, and other programs want memory too.
MEMORY_SHARE = 0.25
FILLINGS = 8  # of a worker's places in a block, since they stand empty at its end
_GPU_LANES = 2**18
_LEAST_PAUSES = 10  # a block lasts this many times its longest pause, so that taking walkers up stays cheap
_TIMING_SECONDS = 0.05


class Cancelled(Exception):
    """Raised in a worker thread whose result is no longer wanted."""


@dataclass
class BlockTerms:
    """When a worker ends its block, and what it has counted in it. They may change while it runs."""

    # The dispatcher sets these.
    seconds: float = math.inf
    least_left: int = 0  # with fewer walks a device's lanes would idle while other runs wait
    lanes: int = 0  # the one width whose programs are known to be compiled; 0 for any
    core_rate: float = 0.0  # steps a second of one CPU core: a device that falls below it hands over
    hurried: bool = False  # another worker has nothing to do
    # The worker sets these.
    began: float = 0.0
    longest_pause: float = 0.0
    steps: int = 0
    too_narrow: int = 0  # the walks that were left when the device handed over


class _Speedometer:
    """Measures the walkers' steps a second, over intervals that are long enough to tell."""

    def __init__(self, walkers: Walkers) -> None:
        self._walkers = walkers
        self._time = -math.inf
        self._steps = 0

    def fell_below(self, rate: float, now: float) -> bool:
        """Return whether an interval ends now, in which the walkers were slower than `rate`."""
        if now <= self._time + _TIMING_SECONDS:
            return False
        steps = int(self._walkers.steps.sum())
        slower = self._time > -math.inf and steps - self._steps < rate * (now - self._time)
        self._time = now
        self._steps = steps
        return slower


@dataclass(eq=False)
class Worker:
    """A thread's means to walk: the CPU kernel, or the JAX engine on one device."""

    device: "jax.Device | None"  # None for the CPU kernel
    memory: int  # bytes that its batch may take
    batch_size: int | None
    stop: threading.Event = field(default_factory=threading.Event)
    terms: BlockTerms = field(default_factory=BlockTerms)
    cache: WorkerCache = field(default_factory=WorkerCache, init=False)
    # It is set once a session steps, and so leaves the interpreter to a thread that draws formulas.
    is_waiting: threading.Event = field(default_factory=threading.Event, init=False)
    _most_lanes: int = MAX_BATCH  # lowered when the device runs out of memory

    @property
    def is_gpu(self) -> bool:
        """Whether it walks on an accelerator."""
        return self.device is not None and self.device.platform != "cpu"

    def width(self, shape: Shape, own_formulas: bool = True) -> int:
        """Return how many walkers it keeps going at once. Raise `InputError` if its batch is too large."""
        bytes_each = shape.bytes_per_walker()
        if own_formulas:
            bytes_each += shape.bytes_per_formula()
        if self.batch_size:
            needed = self.batch_size * bytes_each
            if needed > self.memory / MEMORY_SHARE:
                raise InputError(
                    f"a batch of {self.batch_size:,} needs {needed / 2**30:,.0f} GiB; lower the batch size"
                )
            return self.batch_size
        fitting = max(1, self.memory // bytes_each)
        if self.device is None:
            return min(shape.interleaved(own_formulas, shape.replicas), fitting)
        if self.is_gpu:
            wanted = _GPU_LANES
        elif shape.packed or shape.replicas:
            wanted = 256
        else:
            wanted = 8
        fitting_power_of_two = 1 << (fitting.bit_length() - 1)
        return min(wanted, fitting_power_of_two)

    def least_block(self, shape: Shape, own_formulas: bool) -> int:
        """Return the fewest runs of a block that keep it busy."""
        return FILLINGS * self.width(shape, own_formulas)

    def narrowed(self, shape: Shape, width: int, runs: int) -> int:
        """Return the lanes of a lockstep batch for `runs` runs, at most `width`."""
        narrowest = NARROWEST if shape.packed or shape.replicas else 1
        width = min(width, self._most_lanes)
        while width // NARROWING >= max(runs, narrowest):
            width //= NARROWING
        return width

    def session(self, walks: Walks, walkers: Walkers, width: int) -> Session:
        """Set its engine to work on the unfinished walkers, at most `width` at a time."""
        if walks.shape.rungs:  # A ladder's tallies are written back together with its assignment.
            walks = dataclasses.replace(walks, keep_assignments=True)
        if self.device is None:
            with compiling():
                from ensemble.engines.kernel.session import KernelSession
            return KernelSession(walks, walkers, width, self.cache)
        with compiling("xla"):
            from ensemble.engines.lockstep.device import lanes_for
            from ensemble.engines.lockstep.engine import LockstepSession
            from ensemble.engines.lockstep.ladder_lanes import LadderLanes
        runs = self.terms.lanes or int(walkers.unfinished(walks.max_steps).sum())
        width = self.narrowed(walks.shape, width, runs)
        lanes_of = LadderLanes if walks.shape.rungs else lanes_for
        return LockstepSession(walks, walkers, width, partial(lanes_of, device=self.device))

    def is_due(self, left: int = 2) -> bool:
        """Return whether the block should end now, with `left` walks unfinished."""
        if self.stop.is_set():
            return True
        worked = working_time() - self.terms.began
        could_share = self.terms.hurried and left > 1  # a single walker is no help to an idle worker
        wanted = worked > self.terms.seconds or could_share
        return wanted and worked > _LEAST_PAUSES * self.terms.longest_pause

    def advance(self, walks: Walks, walkers: Walkers) -> bool:
        """Carry on with the unfinished walkers until the block ends. Return whether all have ended."""
        width = min(self.width(walks.shape, own_formulas=walks.slots is None), self._most_lanes)
        steps_before = int(walkers.steps.sum())
        while walkers.unfinished(walks.max_steps).any():
            try:
                self._work(walks, walkers, width)
                break
            except Exception as error:
                if "RESOURCE_EXHAUSTED" not in str(error) or width == 1:
                    raise
                width //= 2
                self._most_lanes = width
        self.terms.steps += int(walkers.steps.sum()) - steps_before
        return not walkers.unfinished(walks.max_steps).any()

    def _work(self, walks: Walks, walkers: Walkers, width: int) -> None:
        terms = self.terms
        last_look = working_time()
        speedometer = _Speedometer(walkers)
        session = self.session(walks, walkers, width)
        self.is_waiting.set()
        while session.left:
            session.advance()
            now = working_time()
            terms.longest_pause = max(terms.longest_pause, now - last_look)
            last_look = now
            if terms.core_rate and speedometer.fell_below(terms.core_rate, now) and session.left < width:
                terms.too_narrow = max(1, session.left)
            if terms.too_narrow or 0 < session.left < terms.least_left or self.is_due(session.left):
                session.suspend()
                return

    def walk(self, walks: Walks, walkers: Walkers | None = None) -> Walkers:
        """Take the walkers, or new ones, to their end, whatever the block's terms say.

        Raises:
            Cancelled: The worker was told to stop.
        """
        if walkers is None:
            walkers = walks.new_walkers()
        terms = self.terms
        self.terms = BlockTerms()
        try:
            if not self.advance(walks, walkers):
                raise Cancelled
        finally:
            self.terms = terms
        return walkers

    def check(self) -> None:
        """Raise `Cancelled` if the worker was told to stop."""
        if self.stop.is_set():
            raise Cancelled
