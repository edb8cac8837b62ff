"""One of some candidates, in proportion to the weights that a rule's table gives their scores.

A weight is mantissa >> (level - least level), so that the heaviest keeps all its bits.
"""

from typing import Any

from llvmlite import ir

from ensemble.compiling import inlined
from ensemble.engines.kernel.emitting import I32, I64, Code, constant, emitted, repeat
from ensemble.engines.kernel.intrinsics import VECTOR, WORDS, bit_length, i32, i64, least, registers
from ensemble.engines.kernel.memory import Lane, RuleView
from ensemble.engines.kernel.vectors import emit_first_bits
from ensemble.rules.tables import SPARE_BITS


@inlined
def _weights(rule: RuleView, row: int) -> int:
    """The address of the mantissa and level for a score of 0."""
    return rule.weights + 8 * (row - rule.lowest)


@inlined
def pick_among_few(rule: RuleView, scores: int, candidates: int, row: int, word: int) -> int:
    """Their number is a constant, so everything stays in registers."""
    table, items = i32(_weights(rule, row)), i32(scores)
    top, total = table[2 * items[0] + 1] + 0, 0
    for index in range(1, candidates):
        top = least(top, table[2 * items[index] + 1])
    for index in range(candidates):
        total += table[2 * items[index]] >> least(table[2 * items[index] + 1] - top, 31)
        items[index] = total
    target, picked = word * total >> 32, 0
    for index in range(candidates - 1):
        picked += items[index] <= target
    return picked


@emitted
def _pick_in_vectors(pairs: Code, candidates: Code, spare: Code, word: Code) -> Code:
    """It leaves running totals in place of the pairs."""
    vectors = (candidates + VECTOR - 1) >> 4

    def present(vector: Code) -> Code:
        return emit_first_bits(candidates - vector * VECTOR, VECTOR).as_truths(VECTOR)

    def column(vector: Code, place: int) -> Code:
        return pairs.load(ir.VectorType(I32, 2 * VECTOR), vector).part(place, VECTOR, 2)

    def lower(vector: Code, so_far: Code) -> list[Code]:
        level = column(vector, 1)
        return [(present(vector) & level.compare("<", so_far)).choose(level, so_far)]

    top = repeat(vectors, [pairs.like(constant(WORDS, 2**30))], lower)[0].reduced("smin").splat(VECTOR)

    def add_up(vector: Code, total: Code) -> list[Code]:
        shift = column(vector, 1) - top
        shift = shift.compare("<", 31).choose(shift, 31) + spare.resized(I32).splat(VECTOR)
        totals = (present(vector) & shift.compare("<", 31)).choose(column(vector, 0) >> shift, 0)
        for places in (1, 2, 4, 8):
            totals += totals.moved_up(places)
        totals += total.splat(VECTOR)
        pairs.store(vector, totals)
        return [totals.item(VECTOR - 1)]

    target = word * repeat(vectors, [pairs.like(I32(0))], add_up)[0].resized(I64) >> 32

    def pass_over(vector: Code, passed: Code) -> list[Code]:
        return [passed + pairs.load(WORDS, vector).count_at_most(target)]

    return repeat(vectors, [pairs.like(I64(0))], pass_over)[0]


def picker_among_many(score_one: Any, literal_of: Any) -> Any:
    """For any number of candidates. `literal_of(lane, begin + i)` is the i-th."""

    @inlined
    def pick(rule: RuleView, lane: Lane, begin: int, candidates: int, row: int, word: int) -> int:
        table, pairs, item = i64(_weights(rule, row)), lane.scratch, registers()
        for index in range(candidates):
            i32(item)[0] = literal_of(lane, begin + index)
            score_one(lane, item, 1, item)
            i64(pairs)[index] = table[i32(item)[0]]
        spare = max(0, bit_length(candidates) - SPARE_BITS)
        return literal_of(lane, begin + _pick_in_vectors((pairs, candidates, spare, word)))

    return pick
