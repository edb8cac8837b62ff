"""Small or dense formulas: each clause's count of true literals, bit-sliced into planes of wide vectors.

Flipping adds one literal's mask and subtracts its opposite's. XOR needs one plane, of the violated clauses.
Word w of a plane is element w // V of vector w % V, so running totals down the V vectors, and then across
the elements, follow the formula's order.
"""

import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any

from llvmlite import ir

from ensemble.compiling import inlined
from ensemble.engines.kernel.emitting import I16, I32, I64, Code, constant, emitted, repeat
from ensemble.engines.kernel.intrinsics import emit_nth_set_bit, i32, i64, record_at, u8
from ensemble.engines.kernel.memory import Form, Lane, RuleView
from ensemble.engines.kernel.vectors import count_rare_bits, emit_first_bits
from ensemble.engines.layouts import MOST_PACKED_CLAUSES, XOR
from ensemble.rules.focused import Score

_TOTALS = ir.VectorType(I16, 32)
_TOTALS_AT = 64  # bytes into the tree, after the totals across the elements


class Planes:
    """The layout's operations, specialised to a form."""

    def __init__(self, form: Form) -> None:
        self.form, self.vector = form, ir.VectorType(I64, form.words)

    def _count(self, vectors: Code) -> Any:
        return self.form.vectors or vectors

    def _mask(self, masks: Code, vectors: Code, code: Code) -> Code:
        return masks + (code >> 1 if self.form.kind == XOR else code) * self._count(vectors) * (
            8 * self.form.words
        )

    def _violated(self, digits: Sequence[Code]) -> Code:
        return digits[0] if self.form.kind == XOR else ~reduce(operator.or_, digits)

    def _digits(self, bits: Code, index: Code) -> list[Code]:
        return [bits.load(self.vector, index * self.form.planes + plane) for plane in range(self.form.planes)]

    def _sweep(
        self, bits: Code, tree: Code, vectors: Code, masks: Code | None = None, code: Any = None
    ) -> Code:
        """Make any false literal `code` true, total the violated clauses, and give the energy."""
        form, vector = self.form, self.vector
        nothing = bits.like(constant(vector, 0))

        def one(index: Code, before: Code) -> list[Code]:
            digits = self._digits(bits, index)
            if masks:
                gained, lost = (
                    self._mask(masks, vectors, code ^ side).load(vector, index) for side in (0, 1)
                )
                carry = gained | lost
                for plane, old in enumerate(digits):
                    digits[plane], carry = old ^ carry, carry & (old ^ lost)
                    bits.store(index * form.planes + plane, digits[plane])
            if form.vectors != 1:
                (tree + _TOTALS_AT).store(index, before.resized(I16))
            return [before + self._violated(digits).popcount()]

        counts = totals = repeat(self._count(vectors), [nothing], one)[0].resized(I32)
        for step in range(form.words.bit_length() - 1):
            totals = totals + totals.moved_up(1 << step)
        if form.words > 1:
            tree.store(0, totals - counts)
        return totals.item(form.words - 1).resized(I64)

    def _nth_violated(self, bits: Code, tree: Code, vectors: Code, rank: Code) -> Code:
        form, element, index = self.form, bits.like(I64(0)), bits.like(I64(0))
        if form.words > 1:
            element = tree.load(ir.VectorType(I32, form.words)).count_at_most(rank) - 1
            rank = rank - tree.load(I32, element).resized(I64)
        totals, at_once = tree + _TOTALS_AT, _TOTALS.count // form.words

        def before(index: Code) -> Code:
            return totals.load(I16, index * form.words + element).resized(I64)

        def pass_many(at: Code, passed: Code) -> list[Code]:
            ours = emit_first_bits((vectors - at * at_once) * form.words, _TOTALS.count) & column
            low = totals.load(_TOTALS, at).compare("<=", rank.resized(I16).splat(_TOTALS.count))
            return [passed + (low.as_bits() & ours).popcount()]

        if form.vectors:
            for vector in range(1, form.vectors):
                index += before(bits.like(I64(vector))).compare("<=", rank).resized(I64)
        else:
            column = bits.like(I64(sum(1 << form.words * row for row in range(at_once)))) << element
            index = repeat((vectors + at_once - 1) >> at_once.bit_length() - 1, [index - 1], pass_many)[0]
        if form.vectors != 1:
            rank = rank - before(index)
        digits = [
            bits.load(I64, (index * form.planes + plane) * form.words + element)
            for plane in range(form.planes)
        ]
        return (element * self._count(vectors) + index) * 64 + emit_nth_set_bit(self._violated(digits), rank)

    def _count_met(self, bits: Code, vectors: Code, side: int, masks: list[Code]) -> Sequence[Code]:
        """In each element, the clauses of each mask that are violated (side 0) or hang on one literal (1)."""
        form, nothing = self.form, bits.like(constant(self.vector, 0))

        def rows(index: Code) -> list[Code]:
            digits = self._digits(bits, index)
            plane = reduce(lambda only, digit: only & ~digit, digits) if side else self._violated(digits)
            return [plane & mask.load(self.vector, index) for mask in masks]

        def add(index: Code, *sums: Code) -> list[Code]:
            return [so_far + row.popcount() for so_far, row in zip(sums, rows(index), strict=True)]

        if form.words < 8 and not form.vectors:
            return count_rare_bits(vectors, nothing, rows)
        return repeat(self._count(vectors), [nothing] * len(masks), add)

    def _score(
        self,
        score: Score,
        count: int,
        bits: Code,
        masks: Code,
        degrees: Code,
        vectors: Code,
        codes: Code,
        out: Code,
    ) -> None:
        """Write the scores of `count` false literals. Several share a word, and so one horizontal sum."""
        form, vector = self.form, self.vector
        per_clause = score.satisfied + score.breaks * (form.kind == XOR)
        factors = (score.makes - per_clause, score.breaks * (form.kind != XOR))
        terms = [(factor, side) for side, factor in enumerate(factors) if factor]
        size = (2 * MOST_PACKED_CLAUSES * max([1, *(abs(factor) for factor in factors)])).bit_length()
        literals = [codes.load(I32, index).resized(I64) for index in range(count)]
        nothing = bits.like(constant(vector, 0))
        sums = [nothing] * count
        for factor, side in terms:
            counts = self._count_met(
                bits, vectors, side, [self._mask(masks, vectors, code ^ side) for code in literals]
            )
            sums = [so_far + more * factor for so_far, more in zip(sums, counts, strict=True)]
        half = 1 << (size - 1)
        for first in range(0, count, 64 // size):
            group = range(first, min(count, first + 64 // size))
            packed = sums[first]
            for candidate in group[1:]:
                packed += sums[candidate] << size * (candidate - first)
            total = packed.reduced() + sum(half << size * (candidate - first) for candidate in group)
            for candidate in group:
                value = (((total >> size * (candidate - first)) & (2 * half - 1)) - half).resized(I32)
                out.store(candidate, value + degrees.load(I32, literals[candidate] >> 1) * per_clause)

    def scorer(self, score: Score, count: int) -> Any:
        emit = emitted(lambda *arguments: self._score(score, count, *arguments))

        @inlined
        def write_scores(lane: Lane, codes: int, length: int, out: int) -> None:
            for first in range(0, length, count):
                emit((lane.bits, lane.masks, lane.first, lane.vectors, codes + 4 * first, out + 4 * first))

        return write_scores

    def selector(self) -> Any:
        emit = emitted(self._nth_violated)
        return inlined(lambda lane, rank: emit((lane.bits, lane.tree, lane.vectors, rank)))

    def flipper(self, score: Score) -> Any:
        emit = emitted(self._sweep)

        @inlined
        def flip(rule: RuleView, lanes: Any, addresses: Any, count: int, room: int) -> None:
            for index in range(count):
                lane = record_at(addresses[index], lanes)
                u8(lane.values)[lane.literal >> 1] ^= 1
                lane.energy = emit((lane.bits, lane.tree, lane.vectors, lane.masks, lane.literal))

        return flip

    def builder(self) -> Any:
        width, words, lists, shift = (
            self.form.width,
            self.form.words,
            self.form.lists,
            int(self.form.kind == XOR),
        )

        @inlined
        def build(lane: Lane) -> None:
            masks, codes, degrees, stride = (
                i64(lane.masks),
                i32(lane.codes),
                i32(lane.first),
                words * lane.vectors,
            )
            for index in range(lane.variables * lists * stride):
                masks[index] = 0
            for variable in range(lane.variables):
                degrees[variable] = 0
            for word in range((lane.clauses + 63) // 64):
                place = word % lane.vectors * words + word // lane.vectors
                for clause in range(64 * word, min(64 * word + 64, lane.clauses)):
                    for position in range(width):
                        code = codes[clause * width + position]
                        masks[(code >> shift) * stride + place] |= 1 << (clause & 63)
                        degrees[code >> 1] += 1

        return build

    def recounter(self) -> Any:
        form, derive = self.form, emitted(self._sweep)
        width, words, planes, is_xor = (
            form.width,
            form.words,
            form.planes,
            form.kind == XOR,
        )

        @inlined
        def recount(lane: Lane, rule: RuleView) -> None:
            """Set the lane's state from its assignment."""
            codes, values = i32(lane.codes), u8(lane.values)
            for word in range(words * lane.vectors):
                bits = i64(lane.bits + 8 * (word % lane.vectors * words * planes + word // lane.vectors))
                present = min(64, max(0, lane.clauses - 64 * word))
                # Clauses past the end count as satisfied, and no mask ever touches them.
                ones, twos, fours, eights, sixteens = 0 if present == 64 else -1 << present, 0, 0, 0, 0
                for bit in range(present):
                    n_true = 0
                    for position in range(width):
                        code = codes[(64 * word + bit) * width + position]
                        n_true += (values[code >> 1] ^ code) & 1
                    ones |= (n_true & 1) << bit
                    twos |= (n_true >> 1 & 1) << bit
                    fours |= (n_true >> 2 & 1) << bit
                    eights |= (n_true >> 3 & 1) << bit
                    sixteens |= (n_true >> 4) << bit
                digits = (~ones if is_xor else ones, twos, fours, eights, sixteens)
                for plane in range(planes):
                    bits[plane * words] = digits[plane]
            lane.energy = derive((lane.bits, lane.tree, lane.vectors))

        return recount
