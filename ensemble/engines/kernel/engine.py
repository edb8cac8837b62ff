"""Keeps a few lanes filled with walks, and handles their restarts, checkpoints and ends."""

import time
import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from jaxtyping import Int64
from numba import types

from ensemble.engines.interface import Outcome, Walks, compiling
from ensemble.engines.kernel import packed, sparse
from ensemble.engines.kernel.compiling import compiled, inlined
from ensemble.engines.kernel.draws import draw_assignment, draw_formula, fill_random, joined
from ensemble.engines.kernel.intrinsics import i32, i64, record_at, u8, u32
from ensemble.engines.kernel.memory import BUFFER, FORMULA_FIELDS, LANE, Form, Lane, Lanes
from ensemble.engines.kernel.step import RuleView, specialise
from ensemble.engines.layouts import Bank, Shape
from ensemble.formulas.formula import Ensemble
from ensemble.rules.tables import RuleStyle, tabulate

_LANE_BYTES, _FORMULA_FIELDS = LANE.itemsize, len(FORMULA_FIELDS)
_SLICE_SECONDS = 0.02
_FIRST_BLOCKS = 32  # most easy runs are over before they could use a whole buffer


class _Queue(NamedTuple):
    """`Walks` and `Outcome` as sizes and addresses."""

    n_walks: int
    n_checkpoints: int
    n_kept: int  # variables of each final assignment
    formulas: int  # the address of each walk's shared formula; 0 if every walk draws its own
    keys: int
    checkpoints: int
    max_steps: int
    restart_steps: int
    taken: int  # the number of walks begun
    steps: int
    tries: int
    solved: int
    energies: int
    assignments: int


@inlined
def _build(form: Form, lane: Lane) -> None:
    if form.words:
        packed.build(form, lane)
    else:
        sparse.build(form, lane)


@inlined
def _begin(form: Form, lane: Lane, queue: _Queue) -> None:
    """Put the next walk into an empty lane."""
    lane.walk = i64(queue.taken)[0]
    i64(queue.taken)[0] += 1
    lane.key = i64(queue.keys)[lane.walk]
    lane.steps = lane.tries = lane.restart_at = lane.checkpoint = 0
    if not queue.formulas:
        draw_formula(i32(lane.codes), u32(lane.random), lane.key, lane.variables, lane.clauses, form.width)
        _build(form, lane)


@inlined
def _report(lane: Lane, queue: _Queue) -> bool:
    """Write down what is due; True if the walk is over."""
    if lane.checkpoint < queue.n_checkpoints and i64(queue.checkpoints)[lane.checkpoint] == lane.steps:
        i32(queue.energies)[lane.walk * queue.n_checkpoints + lane.checkpoint] = lane.energy
        lane.checkpoint += 1
    i64(queue.steps)[lane.walk] = lane.steps
    if lane.energy > 0 and lane.steps < i64(queue.max_steps)[lane.walk]:
        return False
    i64(queue.tries)[lane.walk], u8(queue.solved)[lane.walk] = lane.tries, lane.energy == 0
    for variable in range(queue.n_kept):
        u8(queue.assignments)[lane.walk * queue.n_kept + variable] = u8(lane.values)[variable]
    return True


@inlined
def _restart(form: Form, lane: Lane, queue: _Queue) -> None:
    draw_assignment(u8(lane.values), u32(lane.random), lane.key, lane.steps, lane.variables)
    if form.words:
        packed.recount(form, lane)
    else:
        sparse.recount(form, lane)
    lane.tries += 1
    lane.restart_at += i64(queue.restart_steps)[lane.walk]
    lane.unused = 0


@inlined
def _room(lane: Lane, queue: _Queue) -> int:
    """How many steps the lane can take before it needs attention again."""
    if lane.unused == 0:
        lane.cursor = lane.random
        lane.unused = min(BUFFER, max(_FIRST_BLOCKS, lane.steps), lane.restart_at - lane.steps)
        fill_random(u32(lane.random), lane.key, lane.steps, lane.unused)
    until = min(i64(queue.max_steps)[lane.walk], lane.restart_at)
    if lane.checkpoint < queue.n_checkpoints:
        until = min(until, i64(queue.checkpoints)[lane.checkpoint])
    return min(until - lane.steps, lane.unused)


def _drive(
    burst: Any, form: Form, rule: RuleView, lanes: Any, queue: _Queue, active: int, budget: int
) -> bool:
    """Run these lanes for about `budget` steps; False once they have nothing left to do."""
    while budget > 0:
        count, turns = 0, budget
        for index in range(len(lanes)):
            lane, address = lanes[index], np.int64(lanes.ctypes.data) + index * _LANE_BYTES
            while True:
                if lane.walk >= 0 and _report(lane, queue):
                    lane.walk = -1
                if lane.walk < 0:
                    if i64(queue.taken)[0] == queue.n_walks:
                        break
                    if budget < 0:
                        return True
                    _begin(form, lane, queue)
                    for field in range(_FORMULA_FIELDS if queue.formulas else 0):
                        i64(address)[field] = i64(i64(queue.formulas)[lane.walk])[field]
                if lane.steps < lane.restart_at:
                    i64(active)[count] = address
                    count, turns = count + 1, min(turns, _room(lane, queue))
                    break
                _restart(form, lane, queue)
                budget -= 1 + lane.variables + lane.clauses
        if count == 0:
            return False
        turns = burst(rule, lanes, active, count, turns, queue.n_kept > 0)
        for index in range(count):
            lane = record_at(i64(active)[index], lanes)
            lane.steps += turns
            lane.cursor += 4 * turns
            lane.unused -= turns
        budget -= turns * count
    return True


def _build_all(form: Form, formulas: Any) -> None:
    for slot in range(len(formulas)):
        _build(form, formulas[slot])


def _integers(kind: Any) -> Any:
    return types.NamedUniTuple(types.int64, len(kind._fields), kind)


def _lanes_type() -> Any:
    return numba.from_dtype(LANE)[::1]


def _burst_signature() -> Any:
    return types.int64(
        _integers(RuleView), _lanes_type(), types.int64, types.int64, types.int64, types.boolean
    )


@cache
def _burst(form: Form, style: RuleStyle) -> Any:
    return compiled(specialise(form, style), _burst_signature(), (form, style))


@cache
def _driver() -> Any:
    """It calls the hot loop by address, so it is compiled once for all problems."""
    arguments = (
        _integers(Form),
        _integers(RuleView),
        _lanes_type(),
        _integers(_Queue),
        types.int64,
        types.int64,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", numba.NumbaExperimentalFeatureWarning)
        return compiled(_drive, types.boolean(types.FunctionType(_burst_signature()), *arguments))


@cache
def _builder() -> Any:
    return compiled(_build_all, types.void(_integers(Form), _lanes_type()))


def _shared_formulas(bank: Bank, shape: Shape) -> Lanes:
    with compiling():
        if __name__ not in bank.tables:
            formulas = Lanes(shape, len(bank.sizes), formulas=True, walkers=False)
            for name, sizes in zip(FORMULA_FIELDS, bank.sizes.T, strict=False):
                formulas.records[name] = sizes
            formulas.fill("codes", bank.codes)
            formulas.fill("starts", bank.starts)
            _builder()(Form.of(shape), formulas.records)
            bank.tables[__name__] = formulas
    return bank.tables[__name__]


def _lanes(walks: Walks, width: int) -> tuple[Lanes, Int64[np.ndarray, " runs"] | None]:
    """Empty lanes and, if the formulas are given, the address of each walk's."""
    source = walks.source
    lanes = Lanes(walks.shape, width, formulas=isinstance(source, Ensemble), walkers=True)
    if isinstance(source, Bank):
        first = _shared_formulas(source, walks.shape).records.ctypes.data
        return lanes, first + _LANE_BYTES * np.asarray(walks.slots, np.int64)
    for name, size in zip(FORMULA_FIELDS, source.sizes, strict=False):
        lanes.records[name] = size
    return lanes, None


def advance(walks: Walks, outcome: Outcome, width: int) -> Iterator[None]:
    """Do the walks, `width` at a time, and yield every few hundredths of a second."""
    shape, form = walks.shape, Form.of(walks.shape)
    style, table = tabulate(walks.rule, shape.degree)
    with compiling():
        burst, drive = _burst(form, style), _driver()

    # The kernel holds bare addresses: these names keep the arrays alive.
    lanes, formulas = _lanes(walks, width)
    inputs = (joined(walks.keys), walks.checkpoints.astype(np.int64), *walks.limits())
    results = (outcome.steps, outcome.tries, outcome.solved, outcome.energies, outcome.assignments)
    taken, active = np.zeros((4, 16), np.int64)[1:3]  # away from cache lines of other threads
    queue = _Queue(
        len(walks.keys),
        len(walks.checkpoints),
        outcome.assignments.shape[1],
        0 if formulas is None else formulas.ctypes.data,
        *(array.ctypes.data for array in (*inputs, taken, *results)),
    )
    rule = RuleView.of(table)

    size = shape.interleaved()
    groups = [lanes.records[first : first + size] for first in range(0, width, size)]
    # A step that scores every variable can take a million times longer than the fastest.
    budget = 1 if style.everywhere else 20_000
    while groups:
        started, busy = time.perf_counter(), []
        for group in groups:
            if drive(burst, form, rule, group, queue, active.ctypes.data, budget):
                busy.append(group)
            yield
        spare = _SLICE_SECONDS * len(groups) / (time.perf_counter() - started)
        groups, budget = busy, max(1, int(budget * min(8, spare)))
