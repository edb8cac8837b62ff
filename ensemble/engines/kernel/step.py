"""The hot loop: a step for each of a few walkers, specialised to a layout and a rule style.

A step is a long chain of dependent instructions and cache misses. Taking each of its phases for all
the walkers before the next lets the processor overlap their chains.
"""

from typing import Any

from ensemble.compiling import inlined
from ensemble.engines.interface import AGE_MASK
from ensemble.engines.kernel.intrinsics import (
    below_mask,
    i32,
    i64,
    least,
    prefetch,
    record_at,
    registers,
    u8,
    u32,
)
from ensemble.engines.kernel.memory import BUFFER, TURN_BITS, Form, Lane, RuleView
from ensemble.engines.kernel.one_word import one_word_burst
from ensemble.engines.kernel.packed import Planes
from ensemble.engines.kernel.programs import chooser
from ensemble.engines.kernel.sparse import Lists, clause_span
from ensemble.engines.kernel.violated import clause_in_word, fetch_node, find_word
from ensemble.engines.kernel.weights import pick_among_few, picker_among_many
from ensemble.engines.layouts import XOR
from ensemble.randomness import GOLDEN
from ensemble.rules.tables import RuleStyle
from ensemble.rules.tracing import COIN_BITS


def layout_of(form: Form) -> Planes | Lists:
    return Planes(form) if form.words else Lists(form)


@inlined
def _rank(lane: Lane, turn: int, energy: int) -> int:
    return (u32(lane.cursor)[turn] + 0) * energy >> 32


@inlined
def _coin(lane: Lane, turn: int) -> int:
    return (u32(lane.cursor)[BUFFER + turn] + 0) >> (32 - COIN_BITS)


@inlined
def _word(lane: Lane, place: int) -> int:
    """A second draw from the random word at this place."""
    return (u32(lane.cursor)[place] + 0) * GOLDEN & 0xFFFFFFFF


@inlined
def _uniform_literal(width: int, lane: Lane, turn: int, clause: int) -> int:
    begin, length = clause_span(width, lane, clause)
    return i32(lane.codes)[begin + (_word(lane, BUFFER + turn) * length >> 32)] + 0


@inlined
def _false_literal(lane: Lane, variable: int) -> int:
    return 2 * variable + u8(lane.values)[variable]


@inlined
def _literal_at(lane: Lane, place: int) -> int:
    return i32(lane.codes)[place] + 0


def _picker(form: Form, style: RuleStyle) -> Any:
    """The function that scores the lane's clause and gives the literal to make true, or -1."""
    width, walk_weighs, everywhere = form.width, style.walk_weighs, style.everywhere
    score_clause, score_one = (layout_of(form).scorer(style.score, count) for count in (width, 1))
    pick_variable, pick_literal = (picker_among_many(score_one, at) for at in (_false_literal, _literal_at))

    @inlined
    def by_table(rule: RuleView, lane: Lane, turn: int) -> int:
        walking = below_mask(_coin(lane, turn), rule.walk_below) if walk_weighs else 0
        row, word = walking & rule.columns, _word(lane, BUFFER + turn)
        if everywhere and not walking:
            return pick_variable(rule, lane, 0, lane.variables, row, word)
        begin, length = clause_span(width, lane, lane.clause)
        if not width:
            return pick_literal(rule, lane, begin, length, row, word)
        scores = registers()
        score_clause(lane, lane.codes + 4 * begin, width, scores)
        return _literal_at(lane, begin + pick_among_few(rule, scores, width, row, word))

    if style.program is None:
        return by_table
    choose = chooser(style.program, width)

    @inlined
    def by_program(rule: RuleView, lane: Lane, turn: int) -> int:
        begin, length = clause_span(width, lane, lane.clause)
        codes, now, scores = (
            i32(lane.codes + 4 * begin),
            lane.steps + turn,
            registers() if width else lane.scratch,
        )
        ages = scores + 4 * length
        score_clause(lane, lane.codes + 4 * begin, length, scores)
        for index in range(length):
            i32(ages)[index] = (now - u32(lane.stamps)[codes[index] >> 1]) & AGE_MASK
        coins = _coin(lane, turn), _word(lane, turn) >> (32 - COIN_BITS)
        given = (scores, ages, length, lane.memory, rule.parameters, _word(lane, BUFFER + turn))
        picked = choose((*given, lane.energy, lane.clauses, *coins))
        if picked == length:
            return -1
        u32(lane.stamps)[codes[picked] >> 1] = now
        return codes[picked] + 0

    return by_program


@inlined
def _note(rule: RuleView, lane: Lane, turn: int) -> int:
    """Keep the lowest energy; negative if the lane has reached the target."""
    lane.low = least(lane.low, (lane.energy << TURN_BITS) + turn + 1)
    return lane.energy - 1 - rule.target


def specialise(form: Form, style: RuleStyle, group: int) -> Any:
    layout, width, sparse = layout_of(form), form.width, not form.words
    flip, score_one = layout.flipper(style.score), layout.scorer(style.score, 1)
    nth_violated = layout.selector() if isinstance(layout, Planes) else find_word
    fetch_variable: Any = layout.fetcher() if isinstance(layout, Lists) else None
    pick = _picker(form, style)
    weighs, always_weighs, rejects = style.weighs, style.walk_weighs, style.rejects
    may_pass = rejects or style.program is not None

    @inlined
    def burst(rule: RuleView, lanes: Any, active: int, count: int, turns: int) -> int:
        """Step `count` lanes, until one is solved or `turns` are over; return the turns taken.

        Their addresses are at `active`, with room after them for as many again, and for a flip's lists.
        """
        addresses, weighing = i64(active), i64(active + 8 * count)
        for turn in range(turns):
            listed = solved = 0
            for index in range(count):
                lane = record_at(addresses[index], lanes)
                lane.clause = nth_violated(lane, _rank(lane, turn, lane.energy))
                if not sparse and not always_weighs:
                    lane.literal = _uniform_literal(width, lane, turn, lane.clause)
                if weighs:  # lanes that need scores are listed without a branch, which the coin would defeat
                    weighing[listed] = addresses[index]
                    listed += always_weighs or _coin(lane, turn) >= rule.walk_below
            if sparse:
                for index in range(count):
                    lane = record_at(addresses[index], lanes)
                    lane.clause = clause_in_word(lane, lane.clause)
                    prefetch(lane.codes + 4 * width * lane.clause if width else lane.starts + 4 * lane.clause)
                    if rule.far > 1:  # one flip moves the next turn's clause by very few ranks
                        fetch_node(lane, _rank(lane, turn + 1, lane.energy))
                for index in range(count if rule.far or not always_weighs else 0):
                    lane = record_at(addresses[index], lanes)
                    if not always_weighs:
                        lane.literal = _uniform_literal(width, lane, turn, lane.clause)
                        fetch_variable(lane, lane.literal)
                    if weighs and width:
                        for position in range(width):
                            fetch_variable(lane, i32(lane.codes)[lane.clause * width + position] + 0)
            if weighs:
                for index in range(listed):
                    lane = record_at(weighing[index], lanes)
                    lane.literal = pick(rule, lane, turn)
            if rejects:
                for index in range(count):
                    lane, score = record_at(addresses[index], lanes), registers()
                    i32(score)[0] = lane.literal
                    score_one(lane, score, 1, score)
                    lane.literal |= ~below_mask(
                        _coin(lane, turn), i32(rule.accept_below)[i32(score)[0] - rule.lowest]
                    )
            flipping, flips = addresses, count
            if may_pass:
                flipping, flips = weighing, 0
                for index in range(count):
                    flipping[flips] = addresses[index]
                    flips += record_at(addresses[index], lanes).literal >= 0
            flip(rule, lanes, flipping, flips, (active + 256) & -64)
            for index in range(flips):
                solved |= _note(rule, record_at(flipping[index], lanes), turn)
            if solved < 0:
                return turn + 1
        return turns

    if form.kind == XOR and form.words == form.vectors == 1 and not weighs and not rejects:
        return one_word_burst(width, group, burst)
    return burst
