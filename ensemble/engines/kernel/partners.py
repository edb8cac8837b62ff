"""Large 3-SAT formulas need no cells: each occurrence comes with its clause's other two literals.

Their values are looked up in the assignment, which as bits stays in cache. So a flip reads one run of
adjacent lines, where cells would cost it a miss for each clause.
"""

from typing import Any

from llvmlite import ir

from ensemble.compiling import inlined
from ensemble.engines.kernel.emitting import I32, Code, emitted
from ensemble.engines.kernel.intrinsics import RAMP, VECTOR, i32, i64, record_at, u8
from ensemble.engines.kernel.memory import Form, Lane, RuleView
from ensemble.engines.kernel.vectors import emit_gather
from ensemble.engines.kernel.worklist import TAG_BITS, Outcomes


@inlined
def pack_assignment(lane: Lane) -> None:
    for word in range((lane.variables + 63) // 64):
        packed = 0
        for bit in range(64):
            packed |= (u8(lane.values)[64 * word + bit] & 1) << bit
        i64(lane.cells)[word] = packed


def lister(form: Form, breaks: int) -> Any:
    """It stands in for `worklist.lister`."""

    @emitted
    def note_vector(
        room: Code,
        size: Code,
        row: Code,
        listed: Code,
        source: Code,
        bits: Code,
        tag: Code,
        positive: Code,
        left: Code,
    ) -> Code:
        """Of `left` occurrences, the first `positive` are of the variable itself."""
        found, ramp = source.load(ir.VectorType(I32, 3 * VECTOR)), source.like(RAMP)
        present, own = (ramp.compare("<", count.resized(I32).splat(VECTOR)) for count in (left, positive))
        first, second = (present.choose(found.part(place, VECTOR, 3), 0) for place in (1, 2))
        true = [
            ((emit_gather(bits, code >> 6) >> (code >> 1 & 31) ^ code) & 1).compare("!=", 0)
            for code in (first, second)
        ]
        tags = tag.resized(I32).splat(VECTOR)
        entry = found.part(0, VECTOR, 3) << TAG_BITS | own.choose(tags, tags ^ 1)
        none, one = ((marks & present).as_bits() for marks in (~(true[0] | true[1]), true[0] ^ true[1]))
        outcomes = Outcomes(room, size, row, breaks, listed >> 32, listed & 0xFFFFFFFF)
        return outcomes.noting(entry, none, one, true[0].choose(first, second) >> 1).as_word()

    @inlined
    def list_outcomes(rule: RuleView, lanes: Any, addresses: Any, count: int, room: int) -> int:
        listed = 0
        for index in range(count):
            lane = record_at(addresses[index], lanes)
            variable, tag, bits = lane.literal >> 1, lane.tag + (lane.literal & 1), lane.cells
            first, occurrences = i32(lane.first + 8 * variable), lane.occurrences
            place, middle, end = first[0] + 0, first[1] + 0, first[2] + 0
            while True:
                given = (occurrences + 12 * place, bits, tag, middle - place, end - place)
                listed = note_vector((room, rule.capacity, rule.row, listed, *given))
                place += VECTOR
                if place >= end:
                    break
            i32(bits)[variable >> 5] ^= 1 << (variable & 31)
        return listed

    return list_outcomes
