"""Where a DIMACS file's clauses end, when its zeros, line breaks and header may disagree.

A missing 0 merges two clauses and a surplus one adds an empty clause, and either can change the
answer. A file is mended only if exactly one way to read it has the header's number of clauses.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from ensemble.limits import MAX_VARIABLES

XOR_MARK = MAX_VARIABLES + 1  # stands for x among the tokens
Places = Int[np.ndarray, " places"]  # indices of tokens


class Doubt(Exception):
    """The evidence does not settle the reading."""

    def __init__(self, token: int, cause: str) -> None:
        self.token, self.cause = int(token), cause


class Reading(NamedTuple):
    tokens: Int[np.ndarray, " tokens"]  # every clause ends in 0
    remarks: list[tuple[int, str]]  # a token of the file, and what was assumed there


def _remarks(places: Places, text: str) -> list[tuple[int, str]]:
    more = f" (and so in {len(places) - 1:,} more places)" * (len(places) > 1)
    return [(int(places[0]), text + more)] if len(places) else []


def _mended(tokens: Int[np.ndarray, " tokens"], missing: Places, surplus: Places) -> Reading:
    closed = np.insert(tokens, missing + 1, 0)
    return Reading(
        np.delete(closed, surplus + np.searchsorted(missing, surplus)),
        _remarks(missing, "the clause lacks its 0; by the header's count it ends with the line")
        + _remarks(surplus, "a surplus 0 is ignored; by the header's count it is no empty clause"),
    )


def settle(
    tokens: Int[np.ndarray, " tokens"], ends_line: Bool[np.ndarray, " tokens"], declared: int
) -> Reading:
    """The clauses that the writer meant; raises `Doubt` rather than guess."""
    unclosed = bool(len(tokens) and tokens[-1])
    if unclosed:
        tokens, ends_line = np.append(tokens, np.int32(0)), np.append(ends_line[:-1], [False, True])
    zero = tokens == 0
    after_zero, begins_line = np.roll(zero, 1), np.roll(ends_line, 1)
    found, nowhere = int(zero.sum()), np.zeros(0, np.int64)
    open_lines = np.flatnonzero(ends_line & ~zero)
    empty = np.flatnonzero(zero & after_zero)
    inner = np.flatnonzero(
        zero & ~ends_line & ~np.roll(zero, -1) & ~after_zero
    )  # a clause follows on the line
    misplaced = np.flatnonzero((tokens == XOR_MARK) & ~after_zero)

    # Each reading is the zeros that it adds and those that it drops.
    readings = [] if len(misplaced) else [(nowhere, nowhere), (nowhere, empty)]
    if not len(inner) and begins_line[misplaced].all():
        wrapped = open_lines[~zero[open_lines + 1]]  # the others find their 0 on the next line
        readings += [(wrapped, empty), (open_lines, nowhere)]
    fitting = {
        (missing.tobytes(), surplus.tobytes()): (missing, surplus)
        for missing, surplus in readings
        if found + len(missing) - len(surplus) == declared
    }
    split_instead = len(inner) and len(empty) and found - len(inner) == declared
    if len(fitting) == 1 and not split_instead:
        reading = _mended(tokens, *next(iter(fitting.values())))
        if found == declared and len(inner) == len(open_lines) > 0:
            _refuse_a_moved_zero(zero, ends_line, open_lines[0])
        return reading

    counts = f"the header declares {declared:,} clauses and the zeros make {found:,}"
    if len(misplaced):
        raise Doubt(misplaced[0], "'x' inside a clause: the clause before it lacks its 0")
    for places, question in (
        (open_lines, "this line lacks its 0 or its clause goes on"),
        (empty, "this 0 is surplus or an empty clause"),
        (inner, "the zeros of this line, which has several clauses, are all in place"),
        ([len(tokens) - 2] * (unclosed and found < declared), "the file was cut short here"),
    ):
        if len(places):
            raise Doubt(
                places[0], f"cannot tell whether {question}: {counts}; correct the line or the header"
            )
    return Reading(tokens, [])


def _refuse_a_moved_zero(
    zero: Bool[np.ndarray, " tokens"], ends_line: Bool[np.ndarray, " tokens"], first: int
) -> None:
    """A missing and a stray 0 leave the count right. Even lines with uneven clauses betray them."""
    literals = np.cumsum(~zero)
    by_line, by_zero = (np.ptp(np.diff(literals[ends], prepend=0)) for ends in (ends_line, zero))
    if by_line == 0 and by_zero > 0:
        raise Doubt(first, "this line lacks its 0, and another has one inside its clause")
