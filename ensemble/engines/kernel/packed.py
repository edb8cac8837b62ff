"""Small formulas: each clause's count of true literals, bit-sliced into planes of 64-bit words.

A lane's bits hold the violated clauses, the number of violated clauses before each word, and the
planes from the lowest up. Flipping adds one literal's mask and subtracts its opposite's.
"""

from ensemble.engines.kernel.compiling import inlined
from ensemble.engines.kernel.intrinsics import (
    QUAD,
    Pointer,
    add_to_plane,
    i32,
    i64,
    load_union,
    nth_set_bit,
    popcount,
    shifted,
    store_words,
    u8,
)
from ensemble.engines.kernel.memory import Form, Lane
from ensemble.engines.layouts import XOR


@inlined
def mask(form: Form, lane: Lane, code: int) -> Pointer:
    return shifted(i64(lane.masks), (code >> 1 if form.kind == XOR else code) * form.stride)


@inlined
def build(form: Form, lane: Lane) -> None:
    masks, codes, degrees = i64(lane.masks), i32(lane.codes), i32(lane.first)
    for index in range(lane.variables * form.stride * (1 if form.kind == XOR else 2)):
        masks[index] = 0
    for variable in range(lane.variables):
        degrees[variable] = 0
    for position in range(form.width):
        for clause in range(lane.clauses):
            code = codes[clause * form.width + position] + 0
            mask(form, lane, code)[clause >> 6] |= 1 << (clause & 63)
            degrees[code >> 1] += 1


@inlined
def recount(form: Form, lane: Lane) -> None:
    """Set the lane's state from its assignment."""
    codes, values, bits, stride = i32(lane.codes), u8(lane.values), i64(lane.bits), form.stride
    lane.energy = 0
    for word in range(form.words):
        present = min(64, max(0, lane.clauses - 64 * word))
        # Clauses past the end count as satisfied, and no mask ever touches them.
        bits[2 * stride + word] = 0 if present == 64 else -1 << present
        for plane in range(3, 2 + form.planes):
            bits[plane * stride + word] = 0
        for position in range(form.width):
            carry = 0
            for bit in range(present):
                code = codes[(64 * word + bit) * form.width + position]
                carry |= ((values[code >> 1] ^ code) & 1) << bit
            for plane in range(2, 2 + form.planes):
                old = bits[plane * stride + word]
                bits[plane * stride + word] = old ^ carry
                carry &= old
        violated = -1
        for plane in range(2, 2 + form.planes):
            violated &= ~bits[plane * stride + word]
        bits[word], bits[stride + word] = violated, lane.energy
        lane.energy += popcount(violated)


@inlined
def nth_violated(form: Form, lane: Lane, rank: int) -> int:
    bits, word = i64(lane.bits), 0
    for later in range(1, form.words):
        word += bits[form.stride + later] <= rank
    before = bits[form.stride + word] if form.words > 1 else 0
    return 64 * word + nth_set_bit(bits[word], rank - before)


@inlined
def count(form: Form, lane: Lane, code: int) -> tuple[int, int, int]:
    """(satisfied, breaks, makes) for the variable whose literal `code` is false."""
    bits, gained, lost = i64(lane.bits), mask(form, lane, code), mask(form, lane, code ^ 1)
    makes = breaks = 0
    for word in range(form.words):
        makes += popcount(gained[word] & bits[word])
        only_true = lost[word]
        for plane in range(3, 2 + form.planes):
            only_true &= ~bits[plane * form.stride + word]
        breaks += popcount(only_true)
    satisfied = i32(lane.first)[code >> 1] - makes
    return satisfied, satisfied if form.kind == XOR else breaks, makes


@inlined
def flip(form: Form, lane: Lane, code: int) -> None:
    """Make the false literal `code` true."""
    bits, gained, lost = i64(lane.bits), mask(form, lane, code), mask(form, lane, code ^ 1)
    if form.stride == 1:
        violated_word = bits[0] ^ gained[0]
        bits[0], lane.energy = violated_word, popcount(violated_word)
    for quad in range(form.stride // QUAD):
        word = quad * QUAD
        carry = load_union(shifted(gained, word), shifted(lost, word))
        borrow, violated = load_union(shifted(lost, word), shifted(lost, word)), (-1, -1, -1, -1)
        for plane in range(2, 2 + form.planes):
            carry, violated = add_to_plane(shifted(bits, plane * form.stride + word), carry, borrow, violated)
        store_words(shifted(bits, word), violated)


@inlined
def total(form: Form, lane: Lane) -> None:
    """Bring the running totals and the energy up to date after a flip of more than one word."""
    if form.stride == 1:
        return
    bits, energy = i64(lane.bits), 0
    for word in range(form.words):
        if word:
            bits[form.stride + word] = energy
        energy += popcount(bits[word])
    lane.energy = energy
