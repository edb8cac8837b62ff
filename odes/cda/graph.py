"""A formula, laid out so that sums over a literal's clauses are dense array operations."""

import hashlib
import itertools

import numpy as np
from jaxtyping import Int
from numpy.typing import ArrayLike

from odes.models import TheoryError
from odes.rates.equations import MAX_DEGREE

MAX_STATES = 2**24  # M 2^K
MAX_K = 6  # the program has a term for each pattern and literal


def require_size(M: int, K: int) -> None:
    if K > MAX_K or M * 2**K > MAX_STATES:
        raise TheoryError(
            f"{M:,} clauses of up to {K} literals are past the CDA's limits of K = {MAX_K} and "
            f"M 2^K = {MAX_STATES:,}"
        )


class Graph:
    """Edge k M + a is place k of clause a when it is false, K M more when true, and 2 K M is padding.

    Literals are sorted into buckets by degree. A bucket has a column of false edges for each, then the true.
    """

    def __init__(self, clauses: ArrayLike, n_variables: int | None) -> None:
        literals = _checked(np.asarray(clauses))
        self.M, self.K = literals.shape
        self.N = n_variables or int(np.abs(literals).max())
        self.present = literals.T != 0
        edges = np.flatnonzero(self.present)
        variables, numbers = np.unique(np.abs(literals.T.ravel()[edges]), return_inverse=True)
        codes = 2 * numbers + (literals.T.ravel()[edges] < 0)
        degrees = np.bincount(codes, minlength=2 * len(variables))
        if variables[-1] > self.N or degrees.max() > MAX_DEGREE:
            raise TheoryError(
                f"the CDA takes variables up to N = {self.N}, each literal in at most {MAX_DEGREE} clauses"
            )
        widths = np.array([2 * round(2 * 1.4**power) - 1 for power in range(15)])
        width = widths[np.searchsorted(widths, degrees)]
        order = np.argsort(width, kind="stable")
        place = np.argsort(order)
        self.opposite, self.degrees = (
            place[order ^ 1],
            (degrees + degrees[np.arange(len(degrees)) ^ 1])[order],
        )
        by_code, first = np.append(edges[np.argsort(codes, kind="stable")], 0), np.cumsum(degrees) - degrees
        self.buckets: list[Int[np.ndarray, "width literals"]] = []
        for size in np.unique(width):
            mine, slot = order[width[order] == size], np.arange(size)[:, None]
            found = by_code[np.minimum(first[mine] + slot, len(edges))]
            both = [
                np.where(slot < degrees[mine], found + half, 2 * literals.size) for half in (0, literals.size)
            ]
            self.buckets.append(np.hstack(both).astype(np.int32))
        self.ends = list(itertools.accumulate((bucket.shape[1] // 2 for bucket in self.buckets), initial=0))
        listed = np.concatenate([bucket.ravel() for bucket in self.buckets])
        slots = np.zeros(2 * literals.size + 1, np.int32)
        slots[listed] = np.arange(len(listed))
        self.slots = slots[:-1]  # of each edge, in the buckets end to end
        self._identity = (hashlib.sha256(literals.tobytes()).digest(), literals.shape, self.N)

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Graph) and self._identity == other._identity


def _checked(literals: Int[np.ndarray, "clauses K"]) -> Int[np.ndarray, "clauses K"]:
    if literals.ndim != 2 or literals.dtype.kind != "i" or not literals.size or not literals.any(1).all():
        raise TheoryError("the CDA takes an array of clauses: signed literals, padded with 0, and none empty")
    require_size(*literals.shape)
    ordered = np.sort(np.abs(literals), axis=1)
    if ((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] > 0)).any():
        raise TheoryError("the CDA takes no clause with a variable twice")
    return literals.astype(np.int64)
