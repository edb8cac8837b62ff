"""Large or irregular formulas: occurrence lists, a bitmap of violated clauses and a count tree.

A node of the tree holds, for each of its 16 children, the violated clauses under the earlier ones.
An OR clause's cell counts its true literals and, where breaks matter, sums their names above that:
so a clause with one true literal names it, and every variable's score is kept up to date.
"""

from typing import Any

from ensemble.compiling import inlined
from ensemble.engines.kernel import worklist
from ensemble.engines.kernel.intrinsics import (
    VECTOR,
    add_after,
    count_at_most,
    i32,
    i64,
    lowest_bit,
    nth_set_bit,
    popcount,
    prefetch,
    record_at,
    u8,
    u32,
    without_lowest_bit,
)
from ensemble.engines.kernel.memory import Form, Lane, RuleView
from ensemble.engines.kernel.worklist import CELLS, CHUNK, ENTRIES, TAG_BITS
from ensemble.engines.layouts import OR, XOR
from ensemble.rules.focused import Score

_VARIABLE = 2**24 - 1


@inlined
def clause_span(width: int, lane: Lane, clause: int) -> tuple[int, int]:
    """Where a clause's literals begin, and how many there are."""
    if width:
        return clause * width, width
    return i32(lane.starts)[clause], i32(lane.starts)[clause + 1] - i32(lane.starts)[clause]


@inlined
def _nth_violated(lane: Lane, rank: int) -> int:
    entry = 0
    for level in range(lane.levels - 1, -1, -1):
        node = lane.tree + 4 * (lane.level_starts[level] + entry * VECTOR)
        child = count_at_most(node, rank) - 1
        rank -= i32(node)[child]
        entry = entry * VECTOR + child
    return 64 * entry + nth_set_bit(i64(lane.bits)[entry], rank)


@inlined
def _add_to_scores(width: int, lane: Lane, clause: int, change: int) -> None:
    (begin, length), codes, scores = clause_span(width, lane, clause), i32(lane.codes), i32(lane.scores)
    for position in range(length):
        scores[codes[begin + position] >> 1] += change


@inlined
def _toggle(lane: Lane, clause: int) -> int:
    """Move a clause into (1) or out of (-1) the violated ones."""
    bits, tree, entry = i64(lane.bits), lane.tree, clause >> 6
    change = 1 - 2 * (bits[entry] >> (clause & 63) & 1)
    bits[entry] ^= 1 << (clause & 63)
    for level in range(lane.levels):
        add_after((tree + 4 * (lane.level_starts[level] + (entry & -VECTOR)), entry & (VECTOR - 1), change))
        entry >>= 4
    lane.energy += change
    return change


@inlined
def _grow_tree(lane: Lane) -> None:
    """Set the tree and the energy from the bitmap. A level first holds its children's own totals."""
    tree, entries = i32(lane.tree), (lane.clauses + 63) // 64
    for entry in range(lane.level_starts[lane.levels]):
        tree[entry] = popcount(i64(lane.bits)[entry]) if entry < entries else 0
    for level in range(lane.levels):
        begin, end = lane.level_starts[level], lane.level_starts[level + 1]
        for node in range((end - begin) // VECTOR):
            total = 0
            for entry in range(begin + node * VECTOR, begin + (node + 1) * VECTOR):
                tree[entry], total = total, total + tree[entry]
            if level + 1 < lane.levels:
                tree[end + node] = total
            lane.energy = total


class Lists:
    """The layout's operations, specialised to a form."""

    def __init__(self, form: Form) -> None:
        self.form = form
        self.cells_at = {4: u32, 8: i64}.get(form.cell, u8)

    def selector(self) -> Any:
        return _nth_violated

    def scorer(self, score: Score, count: int) -> Any:
        scored = self.form.scored

        @inlined
        def write_scores(lane: Lane, codes: int, length: int, out: int) -> None:
            for index in range(length):
                i32(out)[index] = i32(lane.scores)[i32(codes)[index] >> 1] if scored else 0

        return write_scores

    def fetcher(self) -> Any:
        lists, scored = self.form.lists, self.form.scored

        @inlined
        def fetch_variable(lane: Lane, code: int) -> None:
            """Ask for what the next phase reads, while the other lanes take their turns."""
            prefetch(lane.first + 4 * lists * (code >> 1))
            prefetch(lane.scores + 4 * (code >> 1) if scored else lane.values + (code >> 1))

        return fetch_variable

    def flipper(self, score: Score) -> Any:
        form, cells_at, shift = self.form, self.cells_at, self.form.count_bits
        width, lists, has_or, has_xor = form.width, form.lists, form.kind != XOR, form.kind != OR
        breaks, violating = score.breaks, score.makes - score.satisfied
        below_clause, positions = TAG_BITS + form.position_bits, (1 << form.position_bits) - 1
        append_or, append_xor = worklist.appender(form, True), worklist.appender(form, False)
        update, sift = worklist.updater(form), worklist.sifter(form)

        @inlined
        def only_other(lane: Lane, entry: int, old: int) -> int:
            """The name of the one true literal beside the flipped one, from the cell before the flip."""
            own = entry >> TAG_BITS & positions if positions else lane.literal >> 1
            return ((old >> shift) - own * (entry & 1)) & (positions or _VARIABLE)

        @inlined
        def flip_together(rule: RuleView, lanes: Any, addresses: Any, count: int, room: int) -> None:
            listed, olds, entries = (
                i32(room + ENTRIES * rule.capacity),
                cells_at(room + CELLS * rule.capacity),
                0,
            )
            for index in range(count):
                lane = record_at(addresses[index], lanes)
                for lost in range(2):
                    number = lists * (lane.literal >> 1) + (lane.literal & 1 ^ lost)
                    entries = append_or(rule, room, entries, lane, number, 2 * index + lost)
            update(rule, room, entries)
            # The addresses have served, and their column takes the scores to change: an address and a sign.
            changed, found = i64(room), 0
            for first in range(0, entries if breaks else 0, CHUNK):
                marks = sift(rule, room, first, entries, 1)
                while marks:
                    index, marks = first + lowest_bit(marks), without_lowest_bit(marks)
                    entry = listed[index] + 0
                    lane = record_at(addresses[entry >> 1 & 7], lanes)
                    name = only_other(lane, entry, olds[index] + 0)
                    place = (
                        lane.codes + 4 * (width * (entry >> below_clause) + name)
                        if positions
                        else lane.scores + 4 * name
                    )
                    prefetch(place)
                    changed[found] = place << TAG_BITS | entry & 15
                    found += 1
            toggled = 0
            for first in range(0, entries, CHUNK):
                marks = sift(rule, room, first, entries, 0)
                while marks:
                    entry, marks = listed[first + lowest_bit(marks)] + 0, without_lowest_bit(marks)
                    lane, clause = record_at(addresses[entry >> 1 & 7], lanes), entry >> below_clause
                    prefetch(lane.codes + 4 * width * clause if width else lane.starts + 4 * clause)
                    change = _toggle(lane, clause)
                    if breaks:
                        i32(lane.scores)[lane.literal >> 1] -= breaks * change
                    if violating:
                        listed[toggled] = entry
                        toggled += 1
            for index in range(found if positions else 0):
                tag = changed[index] & 15
                place = record_at(addresses[tag >> 1], lanes).scores + 4 * (
                    i32(changed[index] >> TAG_BITS)[0] >> 1
                )
                prefetch(place)
                changed[index] = place << TAG_BITS | tag
            for index in range(toggled if violating else 0):
                entry = listed[index] + 0
                lane = record_at(addresses[entry >> 1 & 7], lanes)
                _add_to_scores(width, lane, entry >> below_clause, violating * (2 * (entry & 1) - 1))
            for index in range(found):
                i32(changed[index] >> TAG_BITS)[0] += breaks * (2 * (changed[index] & 1) - 1)

        @inlined
        def flip_one_by_one(rule: RuleView, lanes: Any, addresses: Any, count: int, room: int) -> None:
            """Structured formulas are mostly short clauses that hang on one literal: no use sifting those."""
            for index in range(count):
                lane = record_at(addresses[index], lanes)
                cells, scores, occurrences = cells_at(lane.cells), i32(lane.scores), i32(lane.occurrences)
                variable = lane.literal >> 1
                for lost in range(2):
                    number, sign = lists * variable + (lane.literal & 1 ^ lost), 1 - 2 * lost
                    weight = (variable << shift) + 1
                    for place in range(i32(lane.first)[number] + 0, i32(lane.first)[number + 1] + 0):
                        clause = occurrences[place] + 0
                        rest = cells[clause] - weight * lost
                        cells[clause] = rest + weight * (1 - lost)
                        others = rest & (1 << shift) - 1
                        if others == 1:
                            scores[rest >> shift & _VARIABLE] -= breaks * sign
                        elif others == 0:
                            scores[variable] -= breaks * _toggle(lane, clause)
                            if violating:
                                _add_to_scores(width, lane, clause, -violating * sign)

        flip_in_or_clauses = flip_one_by_one if form.names and not width else flip_together

        @inlined
        def flip(rule: RuleView, lanes: Any, addresses: Any, count: int, room: int) -> None:
            """Make the literal of each of these lanes true."""
            for index in range(count):
                lane = record_at(addresses[index], lanes)
                variable = lane.literal >> 1
                if has_or and has_xor:  # a literal of a violated XOR clause may be true already
                    lane.literal = 2 * variable + u8(lane.values)[variable]
                prefetch(lane.values + variable)
                prefetch(lane.occurrences + 4 * i32(lane.first)[lists * variable])
                prefetch(lane.occurrences + 4 * i32(lane.first)[lists * variable + lists])
            if has_or:
                flip_in_or_clauses(rule, lanes, addresses, count, room)
            listed, entries = i32(room + ENTRIES * rule.capacity), 0
            for index in range(count):
                lane = record_at(addresses[index], lanes)
                u8(lane.values)[lane.literal >> 1] ^= 1
                if has_xor:
                    entries = append_xor(
                        rule, room, entries, lane, lists * (lane.literal >> 1) + lists - 1, 2 * index
                    )
            for index in range(entries):
                lane, clause = (
                    record_at(addresses[listed[index] >> 1 & 7], lanes),
                    listed[index] >> below_clause,
                )
                change = _toggle(lane, clause)
                if violating != breaks:
                    _add_to_scores(width, lane, clause, change * (violating - breaks))
                elif width:
                    prefetch(lane.codes + 4 * width * clause)

        return flip

    def builder(self) -> Any:
        width, lists, position_bits = self.form.width, self.form.lists, self.form.position_bits

        @inlined
        def list_of(lane: Lane, clause: int, code: int) -> int:
            return lists * (code >> 1) + (code & 1 if clause < lane.or_clauses else lists - 1)

        @inlined
        def build(lane: Lane) -> None:
            codes, first, occurrences = i32(lane.codes), i32(lane.first), i32(lane.occurrences)
            for index in range(lists * lane.variables + 2):
                first[index] = 0
            for clause in range(lane.clauses):
                begin, length = clause_span(width, lane, clause)
                for position in range(length):
                    first[list_of(lane, clause, codes[begin + position] + 0) + 2] += 1
            for index in range(lists * lane.variables):
                first[index + 2] += first[index + 1]
            for clause in range(lane.clauses):
                begin, length = clause_span(width, lane, clause)
                for position in range(length):
                    place = list_of(lane, clause, codes[begin + position] + 0) + 1
                    occurrences[first[place]] = (
                        clause << position_bits | position if position_bits else clause
                    )
                    first[place] += 1

        return build

    def recounter(self) -> Any:
        form, cells_at, shift = self.form, self.cells_at, self.form.count_bits
        width, lists, scored, has_or = form.width, form.lists, form.scored, form.kind != XOR
        has_xor, names, by_position = int(form.kind != OR), int(form.names), bool(form.position_bits)

        @inlined
        def recount(lane: Lane, rule: RuleView) -> None:
            """Set the lane's state from its assignment."""
            codes, values, scores, first = i32(lane.codes), u8(lane.values), i32(lane.scores), i32(lane.first)
            for variable in range(lane.variables if scored else 0):
                end = first[lists * (variable + 1)]
                xors = has_xor * (end - first[lists * (variable + 1) - 1])
                scores[variable] = rule.satisfied * (end - first[lists * variable]) + rule.breaks * xors
            for word in range((lane.clauses + 63) // 64):
                violated = 0
                for clause in range(64 * word, min(64 * word + 64, lane.clauses)):
                    (begin, length), n_true, named = clause_span(width, lane, clause), 0, 0
                    for position in range(length):
                        code = codes[begin + position]
                        true = (values[code >> 1] ^ code) & 1
                        n_true, named = n_true + true, named + true * (position if by_position else code >> 1)
                    is_or = has_or and clause < lane.or_clauses
                    fails = n_true == 0 if is_or else n_true & 1 == 0
                    violated |= fails << (clause & 63)
                    if is_or:
                        cells_at(lane.cells)[clause] = n_true + (named << shift) * names
                    if scored and fails:
                        _add_to_scores(
                            width, lane, clause, rule.makes - rule.satisfied - rule.breaks * (not is_or)
                        )
                    if names and is_or:
                        named *= n_true == 1
                        scores[codes[begin + named] >> 1 if by_position else named] += rule.breaks * (
                            n_true == 1
                        )
                i64(lane.bits)[word] = violated
            _grow_tree(lane)

        return recount
