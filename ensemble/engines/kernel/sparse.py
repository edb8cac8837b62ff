"""Large or irregular formulas: occurrence lists, a cell for each clause, and the tree of violated ones.

An OR clause's cell counts its true literals and, where breaks matter, sums their variables above that:
so a clause with one true literal names it, and every variable's score is kept up to date.
"""

from typing import Any

from ensemble.compiling import inlined
from ensemble.engines.kernel import partners, worklist
from ensemble.engines.kernel.intrinsics import i32, i64, prefetch, record_at, touch, u8, u32
from ensemble.engines.kernel.memory import Form, Lane, RuleView
from ensemble.engines.kernel.partners import pack_assignment
from ensemble.engines.kernel.violated import change_on_toggle, fetch_for_toggle, grow_tree, toggle
from ensemble.engines.kernel.worklist import ENTRIES, TAG_BITS, TOGGLED
from ensemble.engines.layouts import OR, XOR
from ensemble.rules.focused import Score


@inlined
def clause_span(width: int, lane: Lane, clause: int) -> tuple[int, int]:
    """Where a clause's literals begin, and how many there are."""
    if width:
        return clause * width, width
    return i32(lane.starts)[clause], i32(lane.starts)[clause + 1] - i32(lane.starts)[clause]


class Lists:
    """The layout's operations, specialised to a form."""

    def __init__(self, form: Form) -> None:
        self.form = form
        self.cells_at = {4: u32, 8: i64}.get(form.cell, u8)
        self.scores_at = scores_at = u8 if form.score == 1 else i32
        width = form.width

        @inlined
        def add_to_scores(lane: Lane, clause: int, change: int) -> None:
            begin, length = clause_span(width, lane, clause)
            codes, scores = i32(lane.codes), scores_at(lane.scores)
            for position in range(length):
                scores[codes[begin + position] >> 1] += change

        self.add_to_scores = add_to_scores

    def scorer(self, score: Score, count: int) -> Any:
        scored, scores_at = bool(self.form.score), self.scores_at

        @inlined
        def write_scores(lane: Lane, codes: int, length: int, out: int) -> None:
            for index in range(length):
                i32(out)[index] = scores_at(lane.scores)[i32(codes)[index] >> 1] if scored else 0

        return write_scores

    def fetcher(self) -> Any:
        lists, size = self.form.lists, self.form.score

        @inlined
        def fetch_variable(lane: Lane, code: int) -> None:
            """Ask for what the next phase reads, while the other lanes take their turns."""
            touch(lane.first + 4 * lists * (code >> 1))
            if size:
                touch(lane.scores + size * (code >> 1))

        return fetch_variable

    def _toggler(self, is_or: bool, own: int, each: int) -> Any:
        """`toggle_all(...)` of listed entries. The flipped variable's score changes by `own` times a
        clause's change, and those of all its variables by `each` times that."""
        width, scores_at, add_to_scores = self.form.width, self.scores_at, self.add_to_scores

        @inlined
        def toggle_all(rule: RuleView, lanes: Any, entries: Any, count: int) -> None:
            for index in range(count if rule.far > 1 or (each and rule.far) else 0):
                lane, clause = lanes[entries[index] >> 1 & 7], entries[index] >> TAG_BITS
                if rule.far > 1:
                    fetch_for_toggle(lane, clause)
                if each:
                    touch(lane.codes + 4 * width * clause if width else lane.starts + 4 * clause)
            for index in range(count):
                entry = entries[index] + 0
                lane, clause = lanes[entry >> 1 & 7], entry >> TAG_BITS
                change = 2 * (entry & 1) - 1 if is_or else change_on_toggle(lane, clause)
                toggle(lane, clause, change)
                if own:
                    scores_at(lane.scores)[lane.literal >> 1] += own * change
                if each and not is_or:
                    entries[index] = entry & ~1 | (change + 1) >> 1
            for index in range(count if each else 0):  # a loop of its own, so that more misses overlap
                entry = entries[index] + 0
                add_to_scores(lanes[entry >> 1 & 7], entry >> TAG_BITS, each * (2 * (entry & 1) - 1))

        return toggle_all

    def flipper(self, score: Score) -> Any:
        form, breaks, violating = self.form, score.breaks, score.makes - score.satisfied
        lists, size, has_or, has_xor = form.lists, form.occurrence, form.kind != XOR, form.kind != OR
        fetch = touch if form.partners else prefetch  # by how many lines a group asks for
        list_outcomes = (partners if form.partners else worklist).lister(form, breaks)
        change_scores, append_xor = worklist.score_changer(form), worklist.appender(form, False)
        toggle_or = self._toggler(True, -breaks, violating)
        toggle_xor = self._toggler(False, 0, violating - breaks)

        @inlined
        def flip(rule: RuleView, lanes: Any, addresses: Any, count: int, room: int) -> None:
            """Make the literal of each of these lanes true."""
            for index in range(count if rule.far else 0):
                lane = record_at(addresses[index], lanes)
                prefetch(lane.values + (lane.literal >> 1))
                first = i32(lane.first + 4 * lists * (lane.literal >> 1))
                for line in range(size // 4 + 1):  # a vector of occurrences
                    fetch(lane.occurrences + size * first[0] + 64 * line)
                if size > 4:
                    fetch(lane.occurrences + size * first[lists])
            if has_or and has_xor:  # a literal of a violated XOR clause may be true already
                for index in range(count):
                    lane = record_at(addresses[index], lanes)
                    lane.literal = lane.literal & ~1 | u8(lane.values)[lane.literal >> 1]
            if has_or:
                listed = list_outcomes(rule, lanes, addresses, count, room)
                if breaks:
                    change_scores((room, rule.capacity, lanes[0].scores, listed))
                toggle_or(rule, lanes, i32(room + TOGGLED * rule.capacity), (listed & 0xFFFFFFFF) >> 2)
            entries = 0
            for index in range(count):
                lane = record_at(addresses[index], lanes)
                u8(lane.values)[lane.literal >> 1] ^= 1
                if has_xor:
                    entries = append_xor(rule, room, entries, lane)
            if has_xor:
                toggle_xor(rule, lanes, i32(room + ENTRIES * rule.capacity), entries)

        return flip

    def builder(self) -> Any:
        width, lists, words = self.form.width, self.form.lists, self.form.occurrence // 4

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
                    occurrences[words * first[place]] = clause
                    for other in range(1, words):
                        occurrences[words * first[place] + other] = codes[begin + (position + other) % words]
                    first[place] += 1

        return build

    def recounter(self) -> Any:
        form, cells_at, shift = self.form, self.cells_at, self.form.count_bits
        width, lists, scored, has_or = form.width, form.lists, bool(form.score), form.kind != XOR
        has_xor, names, has_cells = int(form.kind != OR), int(form.names), not form.partners
        scores_at, add_to_scores = self.scores_at, self.add_to_scores

        @inlined
        def recount(lane: Lane, rule: RuleView) -> None:
            """Set the lane's state from its assignment."""
            codes, first = i32(lane.codes), i32(lane.first)
            values, scores = u8(lane.values), scores_at(lane.scores)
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
                        n_true, named = n_true + true, named + true * (code >> 1)
                    is_or = has_or and clause < lane.or_clauses
                    fails = n_true == 0 if is_or else n_true & 1 == 0
                    violated |= fails << (clause & 63)
                    if is_or and has_cells:
                        cells_at(lane.cells)[clause] = n_true + (named << shift) * names
                    if scored and fails:
                        add_to_scores(lane, clause, rule.makes - rule.satisfied - rule.breaks * (not is_or))
                    if names and is_or:
                        scores[named * (n_true == 1)] += rule.breaks * (n_true == 1)
                i64(lane.bits)[word] = violated
            grow_tree(lane)
            if not has_cells:
                pack_assignment(lane)

        return recount
