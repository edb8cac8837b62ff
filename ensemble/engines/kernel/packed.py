"""Small or dense formulas: each clause's count of true literals, bit-sliced into planes of wide vectors.

Flipping adds one literal's mask and subtracts its opposite's. Word w of a plane is element w // V of
vector w % V, so running totals down the V vectors, and then across the elements, follow the formula's order.
"""

from typing import Any

from llvmlite import ir

from ensemble.compiling import inlined
from ensemble.engines.kernel.emitting import I32, I64, Code, constant, emitted, repeat
from ensemble.engines.kernel.intrinsics import emit_nth_set_bit, i32, i64, record_at, u8
from ensemble.engines.kernel.memory import Form, Lane, RuleView
from ensemble.engines.layouts import MOST_PACKED_CLAUSES, XOR
from ensemble.rules.focused import Score

_VIOLATED, _BEFORE, _CRITICAL, _PLANES = range(4)  # places in a record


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

    def _sweep(
        self, bits: Code, tree: Code, vectors: Code, masks: Code | None = None, code: Any = None
    ) -> Code:
        """Make any false literal `code` true, derive the rest from the planes, and give the energy."""
        form, vector = self.form, self.vector
        nothing = bits.like(constant(vector, 0))

        def one(index: Code, before: Code) -> list[Code]:
            record = bits + index * (8 * form.words * form.record)
            gained, lost = (
                self._mask(masks, vectors, code ^ side).load(vector, index) if masks else nothing
                for side in (0, 1)
            )
            if form.kind == XOR:
                violated = record.load(vector, _VIOLATED) ^ gained
            else:
                carry, digits = gained | lost, []
                for plane in range(_PLANES, _PLANES + form.planes):
                    old = record.load(vector, plane)
                    digits.append(old ^ carry)
                    record.store(plane, digits[-1])
                    carry = carry & (old ^ lost)
                several = nothing
                for digit in digits[1:]:
                    several = several | digit
                violated = ~(digits[0] | several)
                record.store(_CRITICAL, digits[0] & ~several)
            record.store(_VIOLATED, violated)
            if form.vectors != 1:
                record.store(_BEFORE, before)
            return [before + violated.popcount()]

        counts = totals = repeat(self._count(vectors), [nothing], one)[0].resized(I32)
        for step in range(form.words.bit_length() - 1):
            totals = totals + totals.moved_up(1 << step)
        if form.words > 1:
            tree.store(0, totals - counts)
        return bits.like(bits.builder.extract_element(totals.value, I32(form.words - 1))).resized(I64)

    def _nth_violated(self, bits: Code, tree: Code, vectors: Code, rank: Code) -> Code:
        form, element = self.form, bits.like(I64(0))
        if form.words > 1:
            element = tree.load(ir.VectorType(I32, form.words)).count_at_most(rank) - 1
            rank = rank - tree.load(I32, element).resized(I64)
        column, stride, index = bits + element * 8, form.words * form.record, bits.like(I64(0))

        def before(index: Code) -> Code:
            return column.load(I64, index * stride + _BEFORE * form.words)

        if form.vectors != 1:
            (index,) = repeat(
                self._count(vectors) - 1,
                [index],
                lambda at, passed: [passed + before(at + 1).compare("<=", rank).resized(I64)],
            )
            rank = rank - before(index)
        return (element * self._count(vectors) + index) * 64 + emit_nth_set_bit(
            column.load(I64, index * stride), rank
        )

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
        terms = [(score.makes - per_clause, _VIOLATED, 0), (score.breaks * (form.kind != XOR), _CRITICAL, 1)]
        terms = [term for term in terms if term[0]]
        size = (2 * MOST_PACKED_CLAUSES * max([1, *(abs(factor) for factor, _, _ in terms)])).bit_length()
        literals = [codes.load(I32, index).resized(I64) for index in range(count)]
        rows = [[self._mask(masks, vectors, code ^ side) for _, _, side in terms] for code in literals]

        def one(index: Code, *sums: Code) -> list[Code]:
            planes = [bits.load(vector, index * form.record + place) for _, place, _ in terms]
            updated = list(sums)
            for candidate, row in enumerate(rows):
                for (factor, _, _), plane, mask in zip(terms, planes, row, strict=True):
                    updated[candidate] += (plane & mask.load(vector, index)).popcount() * factor
            return updated

        sums = repeat(self._count(vectors), [bits.like(constant(vector, 0))] * count, one)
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
        width, words, record, planes, is_xor = (
            form.width,
            form.words,
            form.record,
            form.planes,
            form.kind == XOR,
        )

        @inlined
        def recount(lane: Lane, rule: RuleView) -> None:
            """Set the lane's state from its assignment."""
            codes, values = i32(lane.codes), u8(lane.values)
            for word in range(words * lane.vectors):
                bits = i64(lane.bits + 8 * (word % lane.vectors * words * record + word // lane.vectors))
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
                if is_xor:
                    bits[0] = ~ones
                digits = (ones, twos, fours, eights, sixteens)
                for plane in range(planes):
                    bits[(_PLANES + plane) * words] = digits[plane]
            lane.energy = derive((lane.bits, lane.tree, lane.vectors))

        return recount
