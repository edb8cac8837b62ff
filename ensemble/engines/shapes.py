"""Which layout holds a problem, and the padded sizes under which problems share a program.

All layouts draw the r-th violated clause in the order of the formula, so they take the very
same steps: the choice between them is one of speed alone.
"""

import math
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ensemble.formulas.ensembles import Ensemble
from ensemble.formulas.formula import Formula, degrees, sections
from ensemble.formulas.laws.base import Sizes
from ensemble.formulas.laws.probes import Probe
from ensemble.limits import MAX_K
from ensemble.native.programs import has
from ensemble.rules.base import ENERGY_CHANGE, Candidates, Rule, Score
from ensemble.rules.state import State
from ensemble.rules.tables import needs_lists
from ensemble.rules.tempering import rungs_of, word_bits

# The kinds of clause in a formula.
OR = 0
XOR = 1
MIXED = 2
MOST_PACKED_CLAUSES = 2**15 - 1  # so that four counts fit a word
# Walkers that the CPU kernel steps in turn.
INTERLEAVED = 4
MOST_INTERLEAVED = 8
_MOST_REPLICA_PLACES = 2**27
_CACHE_BYTES = 2**20  # of a core's own
_FEW_LITERALS = 2**16  # The lists of a full group of such formulas stay near a core.
Derived = TypeVar("Derived")


class Shape(NamedTuple):
    """The kind and the padded sizes of some formulas, and the layout that they get."""

    kind: int
    width: int  # the length of every clause, or 0 if they differ or are long
    packed: bool  # Counts lie in planes of bits, and not in lists.
    variables: int
    clauses: int
    literals: int
    longest: int
    degree: int  # No variable is in more clauses.
    replicas: bool = False  # Its walkers sweep one formula in order, and can share words.
    rungs: int = 0  # of the ladder that each walker is, if its rule tempers
    # The planes of bits in which the kernel, unlike JAX, counts clauses whose lengths differ; or 0.
    ragged_planes: int = 0

    def state_size(self, state: Sequence[State]) -> int:
        """Return how many numbers these arrays of a rule hold for one walker."""
        return sum(part.size(self.variables, self.clauses) for part in state)

    def _mask_bytes(self) -> int:
        masks = self.variables if self.kind == XOR else 2 * self.variables
        return masks * max(self.clauses // 8, 32)

    def bytes_per_formula(self) -> int:
        """Return about how much memory an engine takes for one formula."""
        if self.packed or self.ragged_planes:
            occurrences = self._mask_bytes()
        elif self.is_large_3_sat():
            occurrences = 12 * self.literals
        else:
            occurrences = 4 * self.literals
        if self.replicas:
            occurrences += 8 * (self.width + 2) * self.literals
        return 12 * self.variables + 4 * self.clauses + 4 * self.literals + occurrences

    def bytes_per_walker(self) -> int:
        """Return about how much memory an engine takes for one walker."""
        if self.rungs:
            return 4096 + (2 + word_bits(self.rungs)) * self.variables
        if self.replicas:
            return 4096 + 2 * self.variables + self.clauses // 8
        counts = self.clauses if self.packed else 5 * self.clauses
        return 4096 + 10 * self.variables + counts

    def is_dense(self) -> bool:
        """Tell whether a variable is in very many clauses."""
        return self.literals > 64 * self.variables

    def is_far(self) -> bool:
        """Tell whether a step's few reads wait for memory. A dense formula's many overlap by themselves."""
        return not self.packed and 4 * self.literals > _CACHE_BYTES and not self.is_dense()

    def is_large_3_sat(self) -> bool:
        """Tell whether it is 3-SAT that does not fit the cache."""
        return self.kind == OR and self.width == 3 and self.is_far()

    def interleaved(self, own_formulas: bool, as_replicas: bool) -> int:
        """Return how many walkers the kernel steps in turn: enough to hide latency, yet in cache."""
        if self.rungs:
            return 32 * replica_lanes() // word_bits(self.rungs) if self.replicas else 1
        if as_replicas:
            return 32 * replica_lanes()
        has_planes = self.packed or self.ragged_planes
        if not has_planes and self.is_dense():
            return 1
        if not has_planes:
            always_miss = self.is_large_3_sat() or self.variables > 2**18
            return MOST_INTERLEAVED if always_miss or self.literals <= _FEW_LITERALS else INTERLEAVED
        touched = self.bytes_per_walker()
        if own_formulas:
            touched += self._mask_bytes() + 4 * self.literals
        if self.clauses > 4096:
            most = 2  # Long planes are work enough without overlap, and should stay in the first-level cache.
        elif 64 < self.clauses <= 1024:
            most = MOST_INTERLEAVED
        else:
            most = INTERLEAVED
        return max(1, min(most, _CACHE_BYTES // (2 * touched)))


class _Sizes(NamedTuple):
    """A problem as it is, before padding."""

    kind: int
    width: int
    variables: int
    clauses: int
    literals: int
    longest: int
    degree: int
    shared_formulas: int | None  # None if each walker has its own


def replica_lanes() -> int:
    """Return the number of 32-bit words in a vector."""
    return 16 if has("avx512f") else 8


def padded(size: int, least: int) -> int:
    """Return the next multiple of `least` in the series 1, 2, 3, 4, 6, 8, 12, 16, 24, ..."""
    units = max(1, -(-size // least))
    grain = 1 << max(0, (units - 1).bit_length() - 2)
    return -(-units // grain) * grain * least


def _planes_nanoseconds(sizes: _Sizes, rule: Rule) -> float:
    nanoseconds = 15.0
    for_each_vector = 3.6 if sizes.kind == XOR else 5.2
    if any(rule.score):
        nanoseconds += 15
        passes = 2 if sizes.kind == OR and rule.score.makes and rule.score.breaks else 1
        for_each_vector += passes * (sizes.variables if rule.everywhere else sizes.longest)
    if sizes.shared_formulas is None and sizes.variables * sizes.clauses > 2**20:
        nanoseconds += 25  # A group's masks leave the cache.
    vector_bits = 512 if has("avx512vpopcntdq") else 256
    return nanoseconds + for_each_vector * sizes.clauses / vector_bits


def _lists_nanoseconds(sizes: _Sizes, rule: Rule) -> float:
    nanoseconds = 40 + 1.6 * sizes.literals / max(1, sizes.variables)
    if any(rule.score) and sizes.kind == OR:
        nanoseconds *= 1.25
    if rule.everywhere:
        nanoseconds += 3 * sizes.variables
    return nanoseconds


def _planes_win(sizes: _Sizes, rule: Rule) -> bool:
    """Compare estimates of a step's time in either layout. benchmarks/paths.py checks the choice."""
    if sizes.variables * sizes.clauses >= 2**27:
        return False
    return _planes_nanoseconds(sizes, rule) < _lists_nanoseconds(sizes, rule)


def _can_pack(sizes: _Sizes, rule: Rule) -> bool:
    is_uniform = sizes.width > 0 and sizes.kind != MIXED
    return is_uniform and sizes.clauses <= MOST_PACKED_CLAUSES and not needs_lists(rule)


def _can_share_words(sizes: _Sizes, rule: Rule) -> bool:
    return (
        sizes.shared_formulas == 1
        and rule.candidates is Candidates.NEXT_VARIABLE
        and rule.score in (ENERGY_CHANGE, Score(makes=1))
        and sizes.clauses > 0
        and sizes.literals * sizes.width < _MOST_REPLICA_PLACES
    )


def _shape(sizes: _Sizes, rule: Rule, packed: bool | None) -> Shape:
    if packed is None:
        packed = _planes_win(sizes, rule)
    replicas = _can_share_words(sizes, rule)
    clauses = padded(sizes.clauses, 64)
    return Shape(
        kind=sizes.kind,
        width=sizes.width,
        packed=packed and _can_pack(sizes, rule),
        variables=padded(sizes.variables, 64),
        clauses=clauses,
        literals=clauses * sizes.width if sizes.width else padded(sizes.literals, 256),
        longest=sizes.width or padded(sizes.longest, 16),
        degree=padded(sizes.degree, 1 if replicas else 64),
        replicas=replicas,
        rungs=rungs_of(rule),
    )


def shape_of(problem: Ensemble | Formula, rule: Rule, packed: bool | None = None) -> Shape:
    """Return the shape for an ensemble or a simplified formula. `packed` overrides the choice of layout."""
    if not isinstance(problem, Ensemble):
        return common_shape([problem], rule, packed)
    if problem.law is not None:
        return shape_of_law(_with_room(problem.probe), rule, packed)
    mean_degree = problem.K * problem.M / problem.N
    sizes = _Sizes(
        kind=XOR if problem.is_xor else OR,
        width=problem.K,
        variables=problem.N,
        clauses=problem.M,
        literals=problem.M * problem.K,
        longest=problem.K,
        # By the Chernoff bound a larger degree has a probability below 1e-30.
        degree=min(problem.M, math.ceil(mean_degree + 12 * math.sqrt(mean_degree) + 48)),
        shared_formulas=None,
    )
    return _shape(sizes, rule, packed)


def array_shape(N: int, M: int, K: int, xor: bool, degree: int, rule: Rule) -> Shape:
    """Return the shape for any array of M clauses that are padded to K literals, whose values are unknown."""
    width = K if K <= MAX_K else padded(K, MAX_K)
    sizes = _Sizes(
        kind=XOR if xor else OR,
        width=width,
        variables=N,
        clauses=M,
        literals=M * K,
        longest=width,
        degree=degree,
        shared_formulas=None,
    )
    return _shape(sizes, rule, packed=None if K <= MAX_K else False)


def _with_room(probe: Probe) -> Sizes:
    """Return sizes that hold nearly all of a law's formulas."""
    sizes = probe.sizes
    sizes = sizes._replace(degree=sizes.degree + math.ceil(6 * math.sqrt(sizes.degree)))
    if probe.is_steady:
        return sizes
    larger = {name: getattr(sizes, name) * 5 // 4 for name in ("variables", "clauses", "literals")}
    return sizes._replace(**larger)  # type: ignore[arg-type]


def shape_of_law(bounds: Sizes, rule: Rule, packed: bool | None = None) -> Shape:
    """Return the shape for formulas within these bounds, of which each walker has its own."""
    kind = OR
    if bounds.has_xor:
        kind = MIXED if bounds.has_or else XOR
    is_uniform = bounds.shortest == bounds.longest <= MAX_K
    sizes = _Sizes(
        kind=kind,
        width=bounds.longest if is_uniform else 0,
        variables=bounds.variables,
        clauses=bounds.clauses,
        literals=bounds.literals,
        longest=bounds.longest,
        degree=bounds.degree,
        shared_formulas=None,
    )
    shape = _shape(sizes, rule, packed)
    could_pack = (
        not (is_uniform or shape.rungs)
        and bounds.longest < MAX_K
        and _can_pack(sizes._replace(width=1), rule)
    )
    if could_pack and (_planes_win(sizes, rule) if packed is None else packed):
        return shape._replace(ragged_planes=bounds.longest.bit_length())
    return shape


def _kind_of(formulas: Sequence[Formula]) -> int:
    is_xor = np.concatenate([formula.is_xor for formula in formulas])
    if not is_xor.any():
        return OR
    return XOR if is_xor.all() else MIXED


def common_shape(formulas: Sequence[Formula], rule: Rule, packed: bool | None = None) -> Shape:
    """Return a shape that holds each of these simplified formulas."""
    kind = _kind_of(formulas)
    lengths = np.concatenate([formula.lengths for formula in formulas])
    longest = int(lengths.max(initial=0))
    width = longest if longest <= MAX_K and (lengths == longest).all() else 0
    if kind == MIXED and rule.candidates is Candidates.NEXT_VARIABLE:
        width = 0  # Replicas pad the lists of one width with clauses of a single kind.
    sizes = _Sizes(
        kind=kind,
        width=width,
        variables=max(int(formula.n_variables) for formula in formulas),
        clauses=max(formula.n_clauses for formula in formulas),
        literals=max(len(formula.literals) for formula in formulas),
        longest=longest,
        degree=max(int(degrees(formula).max(initial=0)) for formula in formulas),
        shared_formulas=len(formulas),
    )
    return _shape(sizes, rule, packed)


def _counts_of(formula: Formula, shape: Shape) -> tuple[int, int, int]:
    """Return the numbers of variables, of clauses and of OR clauses."""
    or_clauses = 0 if shape.kind == XOR else formula.n_clauses
    if shape.kind == MIXED:
        or_clauses -= int(np.count_nonzero(formula.is_xor))
    return formula.n_variables, formula.n_clauses, or_clauses


def _joined(arrays: Sequence[np.ndarray], dtype: type) -> np.ndarray:
    return np.frombuffer(b"".join(np.ascontiguousarray(each, dtype).data for each in arrays), dtype)


class FormulaArrays:
    """Simplified formulas of one shape as padded arrays, a row each. Their walkers share the tables."""

    def __init__(self, formulas: Sequence[Formula], shape: Shape) -> None:
        self.sizes = np.array([_counts_of(formula, shape) for formula in formulas], np.int32)
        self.codes = np.zeros((len(formulas), shape.literals), np.int32)
        self.starts = np.zeros((len(formulas), 1 if shape.width else shape.clauses + 1), np.int32)
        if len(formulas) > 1 and shape.literals <= _FEW_LITERALS:
            self._fill_at_once(formulas, shape)
        else:
            self._fill_in_sections(formulas, shape)
        self._derived: dict[Hashable, Any] = {}
        self._lock = threading.Lock()

    def _fill_in_sections(self, formulas: Sequence[Formula], shape: Shape) -> None:
        for row, formula in enumerate(formulas):
            filled = 0
            for section in sections(formula):
                self.codes[row, filled : filled + len(section.literals)] = section.codes()
                filled += len(section.literals)
            if not shape.width:
                self.starts[row] = np.pad(formula.starts, (0, shape.clauses - formula.n_clauses), "edge")

    def _fill_at_once(self, formulas: Sequence[Formula], shape: Shape) -> None:
        """Each call into NumPy may hand the interpreter to a thread that draws, so these are few."""
        literals = _joined([formula.literals for formula in formulas], np.int32)
        counts = np.array([[len(formula.literals)] for formula in formulas])
        self.codes[np.arange(shape.literals) < counts] = 2 * np.abs(literals) - 2 + (literals < 0)
        if not shape.width:
            is_given = np.arange(shape.clauses + 1) <= self.sizes[:, 1:2]
            self.starts[:] = counts
            self.starts[is_given] = _joined([formula.starts for formula in formulas], np.int64)

    def derived(self, key: Hashable, make: Callable[[], Derived]) -> Derived:
        """Return what an engine makes of the arrays, which is made once for all threads."""
        with self._lock:
            if key not in self._derived:
                self._derived[key] = make()
        return self._derived[key]


Bank = FormulaArrays  # Programs that drive the reference walker import it by this name.
