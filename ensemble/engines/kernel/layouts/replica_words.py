"""The memory of a group of `Replicas`, and the tables that the host makes of their formula."""

from enum import IntEnum
from typing import Any

import numpy as np
from jaxtyping import Int

from ensemble.engines.kernel.records import Form
from ensemble.engines.shapes import XOR, FormulaArrays
from ensemble.native.records import Items, Record, Scalar

# So many have their bits added together.
OCCURRENCES_AT_ONCE = 3
CLAUSES_AT_ONCE = 16


class Column(IntEnum):
    """The numbers that each replica has in `Words.columns`."""

    # The key of the coins of its coming sweep.
    LOW_KEY = 0
    HIGH_KEY = 1
    # The variables of that sweep that it visits.
    START = 2
    STOP = 3
    PASSES = 4  # since its record was up to date
    MOST_PASSES = 5
    STAGE = 6  # where its row of the rule's table begins
    STAY = 7  # the sweeps left in that stage
    BEST = 8  # its lowest energy so far


class Words(Record):
    """A group's working memory, and the formula's tables."""

    false = Items(np.uint32)  # for each literal, and for a constant variable after the last
    violated = Items(np.uint32)  # for each XOR clause, for some that never are, and for the spare one
    first = Items(np.int32)  # of each variable's occurrences: in OR clauses, then in XOR clauses
    degrees = Items(np.int32)  # the lengths of those two lists, without their padding
    negations = Items(np.int32)  # of each variable, in OR clauses
    # With one width: the places in `false` of the own literal and the others, or an XOR clause's in
    # `violated`. Else the literal's index, and the clause.
    occurrences = Items(np.int32)
    clauses = Items(np.int32)  # places in `false`; with one width, padded with satisfied clauses
    rows = Items(np.uint32)  # 32 vectors: a number for each replica, or its digits

    # These are for `Seats`.
    columns = Items(np.uint32)
    best = Items(np.uint32)
    used_rows = Items(np.int32)
    n_used_rows = Scalar()
    awake = Items(np.int64)  # room for two lists of walkers
    n_awake = Scalar()
    n_asleep = Scalar()  # walkers whose records are out of date

    active = Items(np.uint32)  # the replicas that visit each of 32 variables

    # The rest is for the coins.
    thresholds = Items(np.uint32)
    below = Items(np.uint32)
    equal = Items(np.uint32)
    levels = Items(np.int32)
    open_rows = Items(np.int32)


def _padding_occurrence(form: Form, N: int) -> Int[np.ndarray, " width"]:
    """Return an OR clause that adds nothing to a score."""
    true = 2 * N
    # A unit clause has no other literal to satisfy it, so it adds to no change of energy while it is false.
    is_false = bool(form.style.score.breaks) and form.width == 1
    return np.full(form.width, true + is_false)


def spare_clause(clauses: Any) -> Any:
    """Return the XOR clause that pads the lists, for a number that the host or the kernel knows."""
    return clauses + CLAUSES_AT_ONCE


def tables_of(formula_arrays: FormulaArrays, form: Form, lanes: int) -> dict[str, Int[np.ndarray, "*_"]]:
    """Return the formula's arrays in `Words`."""
    N, M, n_or = formula_arrays.sizes[0].tolist()
    width = form.width
    starts = width * np.arange(M + 1) if width else formula_arrays.starts[0, : M + 1]
    codes = formula_arrays.codes[0, : starts[-1]]
    clause = np.repeat(np.arange(M), np.diff(starts))
    is_or = clause < n_or
    lists = (codes & -2) + np.where(is_or, 0, 1)
    order = np.argsort(lists, kind="stable")
    degrees = np.bincount(lists, minlength=2 * N)
    tables = {"degrees": degrees, "negations": np.bincount(codes[is_or & (codes & 1 == 1)] >> 1, minlength=N)}
    if not width:
        return tables | {
            "first": np.append(0, np.cumsum(degrees)),
            "occurrences": np.stack([order, clause[order]], 1),
            "clauses": lanes * codes,
        }

    padding = -degrees % OCCURRENCES_AT_ONCE
    unused = np.flatnonzero(degrees.reshape(-1, 2).sum(1) == 0)  # Their lists get one piece too.
    padding[2 * unused + (1 if form.kind == XOR else 0)] = OCCURRENCES_AT_ONCE
    places = np.arange(len(order)) + np.repeat(np.cumsum(padding) - padding, degrees)
    if form.kind == XOR:
        rows = np.full(len(codes) + padding.sum(), spare_clause(M), np.int32)
        rows[places] = order // width
    else:
        rows = np.tile(_padding_occurrence(form, N).astype(np.int32), (len(codes) + padding.sum(), 1))
        for later in range(width):
            rows[places, later] = codes[order - order % width + (order + later) % width]
    true_literals = np.full(CLAUSES_AT_ONCE * width, 2 * N)
    return tables | {
        "first": np.append(0, np.cumsum(degrees + padding)),
        "occurrences": lanes * rows,
        "clauses": lanes * np.append(codes, true_literals),
    }
