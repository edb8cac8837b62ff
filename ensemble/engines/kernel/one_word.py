"""The pure walk on at most 64 XOR clauses. A step is so short that it pays to keep a group in registers."""

from typing import Any

from llvmlite import ir

from ensemble.compiling import inlined
from ensemble.engines.kernel.emitting import Code, constant, emitted, repeat
from ensemble.engines.kernel.intrinsics import (
    VECTOR,
    WORDS,
    i32,
    i64,
    least,
    nth_set_bit,
    popcount,
    record_at,
    registers,
    u8,
    u32,
)
from ensemble.engines.kernel.memory import BUFFER, TURN_BITS, RuleView
from ensemble.randomness import GOLDEN

_HIGH = 2**14


def _lowest(group: int) -> Any:
    @emitted
    def lowest(energies: Code, turns: Code) -> None:
        """From each turn's energies, put each lane's `low` in place of its first."""
        (energies + turns * (4 * group)).store(0, energies.like(constant(WORDS, _HIGH)))
        first_turns = energies.like(ir.Constant(WORDS, [1 + item // group for item in range(VECTOR)]))

        def one(vector: Code, turn: Code, low: Code) -> list[Code]:
            now = energies.load(WORDS, vector) << TURN_BITS | turn
            return [turn + VECTOR // group, now.compare("<", low).choose(now, low)]

        start = [first_turns, energies.like(constant(WORDS, _HIGH << TURN_BITS))]
        low = repeat((turns * group + VECTOR - 1) >> 4, start, one)[1]
        while (half := low.value.type.count // 2) >= group:
            lower, upper = low.part(0, half), low.part(half, half)
            low = lower.compare("<", upper).choose(lower, upper)
        energies.store(0, low)

    return lowest


def one_word_burst(width: int, group: int, general: Any) -> Any:
    """It stands in for the `general` burst while the group is full."""
    lowest = _lowest(group)

    @inlined
    def burst(rule: RuleView, lanes: Any, active: int, count: int, turns: int) -> int:
        if count != group:
            return general(rule, lanes, active, count, turns)
        # The stores to the assignment could be to anything, so what the loop needs is copied out first.
        violated, given, room = i64(registers()), i64(registers()), (active + 256) & -64
        for index in range(group):
            lane = record_at(i64(active)[index], lanes)
            violated[index] = i64(lane.bits)[0]
            given[4 * index], given[4 * index + 1] = lane.cursor, lane.codes
            given[4 * index + 2], given[4 * index + 3] = lane.masks, lane.values
        turn, solved, enough, energies = 0, 0, rule.target + 1, i32(room)
        while turn < turns and solved >= 0:
            for index in range(group):
                random, codes = u32(given[4 * index]), i32(given[4 * index + 1])
                clause = nth_set_bit(violated[index], (random[turn] + 0) * popcount(violated[index]) >> 32)
                position = ((random[BUFFER + turn] + 0) * GOLDEN & 0xFFFFFFFF) * width >> 32
                variable = codes[width * clause + position] >> 1
                violated[index] ^= i64(given[4 * index + 2])[variable]
                u8(given[4 * index + 3])[variable] ^= 1
                energies[group * turn + index] = popcount(violated[index])
                solved |= popcount(violated[index]) - enough
            turn += 1
        lowest((room, turn))
        for index in range(group):
            lane = record_at(i64(active)[index], lanes)
            i64(lane.bits)[0], lane.energy = violated[index], popcount(violated[index])
            lane.low = least(lane.low, energies[index])
        return turn

    return burst
