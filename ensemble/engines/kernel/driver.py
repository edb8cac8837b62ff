"""Keeps a few lanes filled with walkers, and handles their restarts, checkpoints and ends."""

from typing import Any, NamedTuple

import numpy as np

from ensemble.compiling import inlined
from ensemble.engines.kernel.draws import draw_assignment, fill_random
from ensemble.engines.kernel.intrinsics import i32, i64, record_at, u8, u32
from ensemble.engines.kernel.memory import BUFFER, FORMULA_FIELDS, LANE, TURN_BITS, Lane, RuleView

BUILD, DRAW, RECOUNT = range(3)  # what `prepare` is asked to do
_LANE_BYTES, _FORMULA_FIELDS = LANE.itemsize, len(FORMULA_FIELDS)
_FIRST_BLOCKS = 32  # most easy runs are over before they could use a whole buffer
_NO_ENERGY = 2**30


class Queue(NamedTuple):
    """`Walks` and `Walkers` as sizes and addresses."""

    n_checkpoints: int
    n_recorded: int
    n_values: int
    n_stamps: int
    n_memory: int
    record_lowest: int
    keep_assignments: int
    references: int  # 0 if there are none
    formulas: int  # the address of each walk's shared formula; 0 if every walk has its own
    literals: int  # of a formula drawn on the host; 0 if the lanes draw theirs
    rows: int  # of the walkers to take up, in order
    counters: int  # walks begun, walks ready, walks ended, and where formula 0 of the host's would be
    keys: int
    checkpoints: int
    max_steps: int
    restart_steps: int
    steps: int
    tries: int
    solved: int
    best_energy: int
    best_step: int
    energies: int
    assignments: int
    stamps: int
    memory: int


@inlined
def _copy(target: int, source: int, size: int) -> None:
    """The size in bytes is a multiple of 64."""
    for line in range(0, size // 8, 8):
        for word in range(8):
            i64(target)[line + word] = i64(source)[line + word]


@inlined
def _take_up(prepare: Any, rule: RuleView, lanes: Any, address: int, queue: Queue) -> None:
    """Put the next walker into an empty lane."""
    lane, counters = record_at(address, lanes), i64(queue.counters)
    lane.walk = row = i64(queue.rows)[counters[0]]
    lane.key, lane.steps, lane.tries = i64(queue.keys)[row], i64(queue.steps)[row], i64(queue.tries)[row]
    lane.restart_at, lane.checkpoint, lane.unused = lane.tries * i64(queue.restart_steps)[row], 0, 0
    lane.low = _NO_ENERGY << TURN_BITS
    if queue.formulas:
        for field in range(_FORMULA_FIELDS):
            i64(address)[field] = i64(i64(queue.formulas)[row])[field]
    else:
        for index in range(queue.literals):
            i32(lane.codes)[index] = i32(counters[3])[counters[0] * queue.literals + index]
        prepare(rule, lanes, address, BUILD if queue.literals else DRAW)
    counters[0] += 1
    if lane.tries:
        lane.low, lane.best_step = i32(queue.best_energy)[row] << TURN_BITS, i64(queue.best_step)[row]
        while lane.checkpoint < queue.n_checkpoints and i64(queue.checkpoints)[lane.checkpoint] <= lane.steps:
            lane.checkpoint += 1
        _copy(lane.values, queue.assignments + row * queue.n_values, queue.n_values)
        _copy(lane.stamps, queue.stamps + 4 * row * queue.n_stamps, 4 * queue.n_stamps)
        for index in range(queue.n_memory):
            i32(lane.memory)[index] = i32(queue.memory)[row * queue.n_memory + index]
        prepare(rule, lanes, address, RECOUNT)


@inlined
def _write_back(rule: RuleView, lane: Lane, queue: Queue) -> None:
    row = lane.walk
    i64(queue.tries)[row], u8(queue.solved)[row] = lane.tries, lane.energy <= rule.target
    i32(queue.best_energy)[row], i64(queue.best_step)[row] = lane.low >> TURN_BITS, lane.best_step
    if lane.energy > rule.target or queue.keep_assignments:
        _copy(queue.assignments + row * queue.n_values, lane.values, queue.n_values)
        _copy(queue.stamps + 4 * row * queue.n_stamps, lane.stamps, 4 * queue.n_stamps)
        for index in range(queue.n_memory):
            i32(queue.memory)[row * queue.n_memory + index] = i32(lane.memory)[index]


@inlined
def _restart(prepare: Any, rule: RuleView, lanes: Any, address: int, queue: Queue) -> None:
    lane = record_at(address, lanes)
    draw_assignment(lane.values, lane.random, lane.key, lane.steps, lane.variables)
    prepare(rule, lanes, address, RECOUNT)
    for variable in range(queue.n_stamps):
        u32(lane.stamps)[variable] = lane.steps - 1
    for index in range(queue.n_memory):
        i32(lane.memory)[index] = 0
    if lane.energy < lane.low >> TURN_BITS:
        lane.low, lane.best_step = lane.energy << TURN_BITS, lane.steps
    lane.tries += 1
    lane.restart_at += i64(queue.restart_steps)[lane.walk]
    lane.unused = 0


@inlined
def _is_over(rule: RuleView, lane: Lane, queue: Queue) -> bool:
    """It also writes down what is due."""
    if lane.checkpoint < queue.n_checkpoints and i64(queue.checkpoints)[lane.checkpoint] == lane.steps:
        energy = lane.low >> TURN_BITS if queue.record_lowest else lane.energy
        record = i32(queue.energies + 4 * (lane.walk * queue.n_recorded + lane.checkpoint))
        record[0] = energy
        if queue.references:
            reference, distance = u8(queue.references + lane.walk * queue.n_values), 0
            for variable in range(lane.variables):
                distance += u8(lane.values)[variable] != reference[variable]
            record[queue.n_checkpoints] = distance
        lane.checkpoint += 1
    i64(queue.steps)[lane.walk] = lane.steps
    return lane.energy <= rule.target or lane.steps >= i64(queue.max_steps)[lane.walk]


@inlined
def _room(lane: Lane, queue: Queue) -> int:
    """How many steps the lane can take before it needs attention again."""
    until = min(i64(queue.max_steps)[lane.walk], lane.restart_at)
    if lane.unused == 0:
        lane.cursor, lane.unused = (
            lane.random,
            min(BUFFER, max(_FIRST_BLOCKS, lane.steps), until - lane.steps),
        )
        fill_random(lane.random, lane.key, lane.steps, lane.unused)
    if lane.checkpoint < queue.n_checkpoints:
        until = min(until, i64(queue.checkpoints)[lane.checkpoint])
    return min(until - lane.steps, lane.unused)


def drive(
    burst: Any, prepare: Any, rule: RuleView, lanes: Any, queue: Queue, active: int, budget: int
) -> int:
    """Run these lanes for about `budget` steps, and return what is left of it. At 0 it suspends them."""
    counters, suspending = i64(queue.counters), budget == 0
    while True:
        count, turns = 0, BUFFER
        for index in range(len(lanes)):
            lane, address = lanes[index], np.int64(lanes.ctypes.data) + index * _LANE_BYTES
            while lane.walk >= 0 or (budget > 0 and counters[0] < counters[1]):
                if lane.walk < 0:
                    _take_up(prepare, rule, lanes, address, queue)
                    budget -= 1 + lane.clauses // 8
                over = lane.tries > 0 and _is_over(rule, lane, queue)
                if over or suspending:
                    _write_back(rule, lane, queue)
                if over:
                    lane.walk = -1
                    counters[2] += 1
                elif lane.steps < lane.restart_at:
                    i64(active)[count] = address
                    count, turns = count + 1, min(turns, _room(lane, queue))
                    break
                else:
                    _restart(prepare, rule, lanes, address, queue)
                    budget -= 1 + lane.clauses // 8
        if count == 0 or budget <= 0:
            return budget
        turns = burst(rule, lanes, active, count, min(turns, budget))
        for index in range(count):
            lane = record_at(i64(active)[index], lanes)
            turn = lane.low & ((1 << TURN_BITS) - 1)
            if turn:
                lane.low, lane.best_step = lane.low - turn, lane.steps + turn
            lane.steps += turns
            lane.cursor += 4 * turns
            lane.unused -= turns
        budget -= turns * count
