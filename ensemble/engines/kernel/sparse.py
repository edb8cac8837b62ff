"""Large or irregular formulas: occurrence lists, a bitmap of violated clauses and a count tree.

A node of the tree holds, for each of its 16 children, the violated clauses under the earlier
ones. Five levels cover the largest formula allowed.
"""

from ensemble.engines.kernel.compiling import inlined
from ensemble.engines.kernel.intrinsics import (
    VECTOR,
    add_after,
    count_at_most,
    i32,
    i64,
    nth_set_bit,
    prefetch,
    shifted,
    u8,
)
from ensemble.engines.kernel.memory import Form, Lane
from ensemble.engines.layouts import OR, XOR


@inlined
def clause_span(form: Form, lane: Lane, clause: int) -> tuple[int, int]:
    """Where a clause's literals begin, and how many there are."""
    if form.width:
        return clause * form.width, form.width
    return i32(lane.starts)[clause], i32(lane.starts)[clause + 1] - i32(lane.starts)[clause]


@inlined
def _get(form: Form, counts: int, clause: int) -> int:
    return u8(counts)[clause] + 0 if form.width else i32(counts)[clause] + 0


@inlined
def _set(form: Form, counts: int, clause: int, value: int) -> None:
    if form.width:
        u8(counts)[clause] = value
    else:
        i32(counts)[clause] = value


@inlined
def _fails(form: Form, lane: Lane, clause: int, n_true: int) -> bool:
    is_or = form.kind == OR or (form.kind != XOR and clause < lane.or_clauses)
    return n_true & (-1 if is_or else 1) == 0


@inlined
def _change(index: int, negated_from: int, code: int) -> int:
    """+1 for an occurrence of the literal `code`, which becomes true; -1 for one of its opposite."""
    return 1 - 2 * ((index >= negated_from) ^ (code & 1))


@inlined
def _toggle(lane: Lane, clause: int) -> None:
    """Move a clause into or out of the violated ones."""
    bits, tree, entry = i64(lane.bits), i32(lane.tree), clause >> 6
    change = 1 - 2 * (bits[entry] >> (clause & 63) & 1)
    bits[entry] ^= 1 << (clause & 63)
    for level in range(lane.levels):
        add_after(shifted(tree, lane.level_starts[level] + (entry & -VECTOR)), entry & (VECTOR - 1), change)
        entry >>= 4
    lane.energy += change


@inlined
def build(form: Form, lane: Lane) -> None:
    codes, first, occurrences = i32(lane.codes), i32(lane.first), i32(lane.occurrences)
    for code in range(2 * lane.variables + 2):
        first[code] = 0
    for index in range(lane.clauses * form.width if form.width else i32(lane.starts)[lane.clauses]):
        first[codes[index] + 2] += 1
    for code in range(2 * lane.variables):
        first[code + 2] += first[code + 1]
    for clause in range(lane.clauses):
        begin, length = clause_span(form, lane, clause)
        for index in range(begin, begin + length):
            occurrences[first[codes[index] + 1]] = clause
            first[codes[index] + 1] += 1


@inlined
def recount(form: Form, lane: Lane) -> None:
    """Set the lane's state from its assignment."""
    codes, values = i32(lane.codes), u8(lane.values)
    for word in range((lane.clauses + 63) // 64):
        i64(lane.bits)[word] = 0
    for entry in range(lane.level_starts[lane.levels]):
        i32(lane.tree)[entry] = 0
    lane.energy = 0
    for clause in range(lane.clauses):
        begin, length = clause_span(form, lane, clause)
        n_true = 0
        for index in range(begin, begin + length):
            n_true += (values[codes[index] >> 1] ^ codes[index]) & 1
        _set(form, lane.counts, clause, n_true)
        if _fails(form, lane, clause, n_true):
            _toggle(lane, clause)


@inlined
def nth_violated(lane: Lane, rank: int) -> int:
    entry = 0
    for level in range(lane.levels - 1, -1, -1):
        node = shifted(i32(lane.tree), lane.level_starts[level] + entry * VECTOR)
        child = count_at_most(node, rank) - 1
        rank -= node[child]
        entry = entry * VECTOR + child
    return 64 * entry + nth_set_bit(i64(lane.bits)[entry], rank)


@inlined
def fetch_occurrences(lane: Lane, code: int) -> None:
    prefetch(shifted(i32(lane.occurrences), i32(lane.first)[code | 1]))


@inlined
def count(form: Form, lane: Lane, code: int) -> tuple[int, int, int]:
    """(satisfied, breaks, makes) for the variable whose literal `code` is false."""
    first, occurrences = i32(lane.first), i32(lane.occurrences)
    begin, end = first[code & ~1], first[(code | 1) + 1]
    makes = breaks = 0
    if form.kind == OR:
        for index in range(first[code], first[code + 1]):
            makes += _get(form, lane.counts, occurrences[index] + 0) == 0
        for index in range(first[code ^ 1], first[(code ^ 1) + 1]):
            breaks += _get(form, lane.counts, occurrences[index] + 0) == 1
    else:
        for index in range(begin + 0, end):
            clause = occurrences[index] + 0
            n_true = _get(form, lane.counts, clause)
            makes += _fails(form, lane, clause, n_true)
            breaks += _fails(form, lane, clause, n_true + _change(index, first[code | 1] + 0, code))
    return end - begin - makes, breaks, makes


@inlined
def flip(form: Form, lane: Lane, code: int) -> None:
    """Make the false literal `code` true."""
    first, occurrences, counts, changed = (
        i32(lane.first),
        i32(lane.occurrences),
        lane.counts,
        i32(lane.scratch),
    )
    negated_from, found = first[code | 1] + 0, 0
    # Changed clauses are collected without a branch, which would be mispredicted.
    for index in range(first[code & ~1] + 0, first[(code | 1) + 1]):
        clause = occurrences[index] + 0
        old = _get(form, counts, clause)
        new = old + _change(index, negated_from, code)
        _set(form, counts, clause, new)
        changed[found] = clause
        found += _fails(form, lane, clause, old) != _fails(form, lane, clause, new)
    for index in range(found):
        _toggle(lane, changed[index] + 0)
        if form.width:  # by the time the clause is drawn, its literals are in a nearer cache
            prefetch(shifted(i32(lane.codes), changed[index] * form.width))
