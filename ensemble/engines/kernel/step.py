"""The hot loop: a step for each of a few walkers, specialised to a layout and a rule style.

A step is a long chain of dependent instructions. Taking each of its phases for all the walkers
before the next lets the processor overlap their chains.
"""

from typing import Any, NamedTuple

from ensemble.engines.kernel import packed, sparse
from ensemble.engines.kernel.compiling import inlined
from ensemble.engines.kernel.intrinsics import (
    Pointer,
    bit_length,
    i32,
    i64,
    nth_set_bit,
    popcount,
    record_at,
    registers,
    shifted,
    sign_mask,
    u8,
    u32,
)
from ensemble.engines.kernel.memory import BUFFER, Form, Lane
from ensemble.engines.layouts import INTERLEAVED, OR
from ensemble.randomness import GOLDEN
from ensemble.rules.tables import COIN_BITS, SPARE_BITS, RuleStyle, RuleTable


class RuleView(NamedTuple):
    """A `RuleTable` with addresses in place of its arrays."""

    level: int
    mantissa: int
    accept_below: int
    walk_below: int
    lowest: int
    columns: int

    @classmethod
    def of(cls, table: RuleTable) -> "RuleView":
        level, mantissa, accept_below = (array.ctypes.data for array in table[:3])
        return cls(
            level, mantissa, accept_below, int(table.walk_below), int(table.lowest), len(table.accept_below)
        )


@inlined
def _false_literal(form: Form, style: RuleStyle, lane: Lane, code: int) -> int:
    return (code & ~1) + u8(lane.values)[code >> 1] if _needs_values(form, style) else code


@inlined
def _needs_values(form: Form, style: RuleStyle) -> bool:
    """Every literal of a violated OR clause is false, and parity alone does not need to know."""
    return style.everywhere or (form.kind != OR and not form.words)


@inlined
def _column(form: Form, style: RuleStyle, rule: RuleView, lane: Lane, code: int) -> int:
    """The column of the rule's table for the variable whose literal `code` is false."""
    satisfied, breaks, makes = (
        packed.count(form, lane, code) if form.words else sparse.count(form, lane, code)
    )
    score = style.score.satisfied * satisfied + style.score.breaks * breaks + style.score.makes * makes
    return score - rule.lowest if rule.lowest <= score < rule.lowest + rule.columns else 0


@inlined
def _least(first: int, second: int) -> int:
    return second + ((first - second) & sign_mask(first - second))


@inlined
def _pick_by_weight(columns: Pointer, candidates: int, level: Pointer, mantissa: Pointer, word: int) -> int:
    top = 1 << 31
    for index in range(candidates):
        top = _least(top, level[columns[index]])
    top -= max(0, bit_length(candidates) - SPARE_BITS)
    total = 0
    for index in range(candidates):
        total += mantissa[columns[index]] >> _least(level[columns[index]] - top, 31)
        columns[index] = total
    target, picked = word * total >> 32, 0
    for index in range(candidates - 1):
        picked += columns[index] <= target
    return picked


@inlined
def _rank(lane: Lane, turn: int, energy: int) -> int:
    return (u32(lane.cursor)[turn] + 0) * energy >> 32


@inlined
def _draw_clause(form: Form, lane: Lane, turn: int) -> int:
    rank = _rank(lane, turn, lane.energy)
    return packed.nth_violated(form, lane, rank) if form.words else sparse.nth_violated(lane, rank)


@inlined
def _coin(lane: Lane, turn: int) -> int:
    return (u32(lane.cursor)[BUFFER + turn] + 0) >> (32 - COIN_BITS)


@inlined
def _word(lane: Lane, turn: int) -> int:
    return (u32(lane.cursor)[BUFFER + turn] + 0) * GOLDEN & 0xFFFFFFFF


@inlined
def _uniform_literal(form: Form, lane: Lane, turn: int, clause: int) -> int:
    begin, length = sparse.clause_span(form, lane, clause)
    return i32(lane.codes)[begin + (_word(lane, turn) * length >> 32)] + 0


@inlined
def _weighted_literal(form: Form, style: RuleStyle, rule: RuleView, lane: Lane, turn: int) -> int:
    walking = sign_mask(_coin(lane, turn) - rule.walk_below) if style.walk_weighs else 0
    anywhere = style.everywhere and not walking
    begin, length = sparse.clause_span(form, lane, lane.clause)
    codes, candidates = shifted(i32(lane.codes), begin), lane.variables if anywhere else length
    columns = registers(codes) if form.width and not style.everywhere else i32(lane.scratch)
    if form.width and not form.words:
        for index in range(length):
            sparse.fetch_occurrences(lane, codes[index] + 0)
    for index in range(candidates):
        code = _false_literal(form, style, lane, 2 * index if anywhere else codes[index] + 0)
        columns[index] = _column(form, style, rule, lane, code)
    row = walking & rule.columns
    level, mantissa = shifted(i32(rule.level), row), shifted(i32(rule.mantissa), row)
    picked = _pick_by_weight(columns, candidates, level, mantissa, _word(lane, turn))
    return 2 * picked if anywhere else codes[picked] + 0


@inlined
def _flip(
    form: Form, style: RuleStyle, rule: RuleView, lane: Lane, turn: int, code: int, track: bool
) -> None:
    """Unless the rule rejects it."""
    code = _false_literal(form, style, lane, code)
    if style.rejects and _coin(lane, turn) >= i32(rule.accept_below)[_column(form, style, rule, lane, code)]:
        return
    if track or _needs_values(form, style):
        u8(lane.values)[code >> 1] ^= 1
    if form.words:
        packed.flip(form, lane, code)
    else:
        sparse.flip(form, lane, code)


@inlined
def _walk_in_registers(form: Form, lanes: Any, active: Pointer, turns: int) -> int:
    """A full group of pure walks on one word each, without a store until the burst is over."""
    violated = registers(active)
    for index in range(INTERLEAVED):
        violated[index] = i64(record_at(active[index], lanes).bits)[0]
    turn, solved = 0, False
    while turn < turns and not solved:
        for index in range(INTERLEAVED):
            lane = record_at(active[index], lanes)
            clause = nth_set_bit(violated[index], _rank(lane, turn, popcount(violated[index])))
            violated[index] ^= packed.mask(form, lane, _uniform_literal(form, lane, turn, clause))[0]
            solved |= violated[index] == 0
        turn += 1
    for index in range(INTERLEAVED):
        lane = record_at(active[index], lanes)
        i64(lane.bits)[0], lane.energy = violated[index], popcount(violated[index])
    return turn


def specialise(form: Form, style: RuleStyle) -> Any:
    # A pure walk on one word is so short that handing over between phases would cost more.
    brief = form.stride == 1 and not style.weighs and not style.rejects

    def burst(rule: RuleView, lanes: Any, active: int, count: int, turns: int, track: bool) -> int:
        """Step `count` lanes, until one is solved or `turns` are over; return the turns taken.

        Their addresses are at `active`, with room for as many again after them.
        """
        if brief and count == INTERLEAVED and not track:
            return _walk_in_registers(form, lanes, i64(active), turns)
        weighing = shifted(i64(active), count)
        for turn in range(turns):
            if not brief:
                # Lanes that need the counts are listed without a branch, which the coin would defeat.
                listed = 0
                for index in range(count):
                    lane = record_at(i64(active)[index], lanes)
                    lane.clause = _draw_clause(form, lane, turn)
                    lane.literal = _uniform_literal(form, lane, turn, lane.clause)
                    if style.weighs:
                        weighing[listed] = i64(active)[index]
                        listed += style.walk_weighs | (_coin(lane, turn) >= rule.walk_below)
                for index in range(listed):
                    lane = record_at(weighing[index], lanes)
                    lane.literal = _weighted_literal(form, style, rule, lane, turn)
                for index in range(count):
                    lane = record_at(i64(active)[index], lanes)
                    _flip(form, style, rule, lane, turn, lane.literal, track)
            solved = 0
            for index in range(count):
                lane = record_at(i64(active)[index], lanes)
                if brief:
                    code = _uniform_literal(form, lane, turn, _draw_clause(form, lane, turn))
                    _flip(form, style, rule, lane, turn, code, track)
                if form.words:
                    packed.total(form, lane)
                solved |= lane.energy - 1
            if solved < 0:
                return turn + 1
        return turns

    return burst
