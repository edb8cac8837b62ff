"""Compiles the kernel for a problem, and hands it the walkers."""

import time
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba import types

from ensemble.compiling import compiled, inlined, once
from ensemble.engines.interface import Walkers, Walks
from ensemble.engines.kernel import driver
from ensemble.engines.kernel.draws import draw_formula
from ensemble.engines.kernel.intrinsics import record_at
from ensemble.engines.kernel.memory import LANE, Form, Lanes, RuleView
from ensemble.engines.kernel.step import layout_of, specialise
from ensemble.engines.kernel.worklist import capacity, room_bytes
from ensemble.engines.layouts import INTERLEAVED, Bank
from ensemble.randomness import joined
from ensemble.rules.tables import RuleStyle, tabulate

_SLICE_SECONDS = 0.02
_DRAWN_LITERALS = 2**20  # that the host draws at a time
_CACHED_CLAUSES = 2**19  # whose bitmaps and trees, for a group, fit a core's own cache
_body: Any = None


def _burst(rule: RuleView, lanes: Any, active: int, count: int, turns: int) -> int:
    return _body(rule, lanes, active, count, turns)


def _prepare(rule: RuleView, lanes: Any, address: int, task: int) -> None:
    _body(rule, record_at(address, lanes), task)


def _around(entry: Any, body: Any) -> Any:
    """A copy of `entry` that calls this body. As a closure it would never be found in numba's cache."""
    return FunctionType(entry.__code__, globals() | {"_body": body}, entry.__name__)


def _integers(kind: Any) -> Any:
    return types.NamedUniTuple(types.int64, len(kind._fields), kind)


def _signatures() -> tuple[Any, Any, Any]:
    common, number = (_integers(RuleView), numba.from_dtype(LANE)[::1]), types.int64
    burst, prepare = number(*common, number, number, number), types.void(*common, number, number)
    functions = map(types.FunctionType, (burst, prepare))
    return burst, prepare, number(*functions, *common, _integers(driver.Queue), number, number)


@once
def _burster(form: Form, style: RuleStyle) -> Any:
    return compiled(_around(_burst, specialise(form, style, INTERLEAVED)), _signatures()[0], (form, style))


@once
def _preparer(form: Form) -> Any:
    build, recount, width = layout_of(form).builder(), layout_of(form).recounter(), form.width

    @inlined
    def prepare(rule: RuleView, lane: Any, task: int) -> None:
        if width and task == driver.DRAW:
            draw_formula(lane.codes, lane.random, lane.key, lane.variables, lane.clauses, width)
        if task == driver.RECOUNT:
            recount(lane, rule)
        else:
            build(lane)

    return compiled(_around(_prepare, prepare), _signatures()[1], form)


@once
def _driver() -> Any:
    """It calls the specialised code by address, so it is compiled once for all problems."""
    return compiled(driver.drive, _signatures()[2])


class KernelSession:
    """The kernel holds bare addresses, and this object keeps the arrays behind them alive."""

    def __init__(self, walks: Walks, walkers: Walkers, width: int) -> None:
        shape, source, limits = walks.shape, walks.source, walks.limits()
        self._walks, self._walkers = walks, walkers
        self._style, self._table = tabulate(walks.rule, shape.degree)
        self._rows = np.flatnonzero(walkers.unfinished(limits[0]))
        self._lanes = Lanes(
            shape, self._style, max(1, min(width, len(self._rows))), not isinstance(source, Bank), True
        )
        form, table = self._lanes.form, self._table
        self._weights = np.stack([table.mantissa, table.level], -1)
        far = shape.is_far() * (1 + (shape.clauses > _CACHED_CLAUSES))
        fields: tuple[Any, ...] = (
            *(array.ctypes.data for array in (self._weights, table.accept_below, table.parameters)),
            *(table.walk_below, table.lowest, len(table.accept_below), *self._style.score),
            *(walks.target, far, capacity(shape.degree), self._lanes.row // (form.score or 1)),
        )
        self._rule = RuleView._make(map(int, fields))
        self._burst, self._prepare, self._drive = _burster(form, self._style), _preparer(form), _driver()
        # Away from other threads' cache lines.
        self._counters, self._active = np.zeros((4, 64 + room_bytes(shape.degree) // 8), np.int64)[1:3]
        if isinstance(source, Bank):
            first = self._shared_formulas(source).records.ctypes.data
            self._formulas, self._literals = first + LANE.itemsize * np.asarray(walks.slots, np.int64), 0
        else:
            self._lanes.set_sizes(*source.sizes)
            self._literals = source.M * source.K * bool(source.structure)
        self._counters[1] = 0 if self._literals else len(self._rows)
        self._inputs = (
            self._rows,
            self._counters,
            joined(walks.keys),
            walks.checkpoints.astype(np.int64),
            *limits,
        )
        results = [getattr(walkers, name) for name in driver.Queue._fields[-9:]]
        assert all(array.flags.c_contiguous and array.flags.writeable for array in results)
        numbers = (
            len(walks.checkpoints),
            *(array.shape[1] for array in results[-4:]),
            int(walks.record_lowest),
            int(walks.keep_assignments),
            0 if walks.references is None else walks.references.ctypes.data,
            self._formulas.ctypes.data if isinstance(source, Bank) else 0,
            self._literals,
            *(array.ctypes.data for array in (*self._inputs, *results)),
        )
        self._queue = driver.Queue._make(numbers)
        size, records = shape.interleaved(walks.slots is None), self._lanes.records
        records["tag"] = 2 * (np.arange(len(records)) % size)
        self._groups = [records[first : first + size] for first in range(0, len(records), size)]
        # A step that scores every variable can take a million times longer than the fastest.
        self._turn, self._budget = 0, 1 if self._style.everywhere else 20_000

    def _shared_formulas(self, bank: Bank) -> Lanes:
        key = (self._lanes.form, self._walks.shape)
        with bank.lock:
            if key not in bank.tables:
                formulas = Lanes(
                    self._walks.shape, self._style, len(bank.sizes), formulas=True, walkers=False
                )
                formulas.set_sizes(*bank.sizes.T)
                formulas.fill("codes", bank.codes)
                formulas.fill("starts", bank.starts)
                for slot in range(len(bank.sizes)):
                    self._prepare(
                        self._rule, formulas.records, formulas.records[slot:].ctypes.data, driver.BUILD
                    )
                bank.tables[key] = formulas
        return bank.tables[key]

    def _draw_ahead(self) -> None:
        begun, ready = self._counters[:2]
        if begun == ready < len(self._rows) and not isinstance(self._walks.source, Bank):
            rows = self._rows[begun : begun + 1 + _DRAWN_LITERALS // self._literals]
            self._drawn = self._walks.source.draw_structured(self._walks.keys[rows])[0]
            self._counters[1] += len(rows)
            self._counters[3] = self._drawn.ctypes.data - 4 * self._literals * begun

    def _run(self, group: Any, budget: int) -> int:
        return self._drive(
            self._burst, self._prepare, self._rule, group, self._queue, self._active.ctypes.data, budget
        )

    @property
    def left(self) -> int:
        return len(self._rows) - int(self._counters[2])

    def advance(self) -> None:
        self._draw_ahead()
        started, self._turn = time.perf_counter(), (self._turn + 1) % len(self._groups)
        if self._run(self._groups[self._turn], self._budget) <= 0:
            spare = _SLICE_SECONDS / (time.perf_counter() - started)
            self._budget = max(1, int(self._budget * min(8, spare)))

    def suspend(self) -> None:
        for group in self._groups:
            self._run(group, 0)
