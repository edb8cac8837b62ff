"""Where a DIMACS file's clauses end, when its zeros, line breaks and header may disagree.

A missing 0 merges two clauses and a surplus one adds an empty clause, and either can change the
answer. A file is mended only if exactly one way to read it has the header's number of clauses.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from ensemble.limits import MAX_VARIABLES

XOR_MARK = MAX_VARIABLES + 1  # stands for x among the tokens
Tokens = Int[np.ndarray, " tokens"]
TokenMask = Bool[np.ndarray, " tokens"]
Places = Int[np.ndarray, " places"]  # indices of tokens


class Doubt(Exception):
    """The evidence does not settle how the file reads at a token."""

    def __init__(self, token: int, cause: str) -> None:
        self.token = int(token)
        self.cause = cause


class Reading(NamedTuple):
    """The tokens with a 0 after every clause, and what was assumed at which token of the file."""

    tokens: Tokens
    remarks: list[tuple[int, str]]


class _Repair(NamedTuple):
    missing: Places  # a 0 is added after each of these
    surplus: Places  # these zeros are dropped


class _Signs(NamedTuple):
    """The places at which a file departs from one clause on each line."""

    open_lines: Places  # the last token of a line that does not end in 0
    empty_clauses: Places  # a 0 that follows a 0
    inner_zeros: Places  # a 0 after which a clause follows on the same line
    misplaced_marks: Places  # an x that does not follow a 0


def settle(tokens: Tokens, ends_line: TokenMask, declared: int) -> Reading:
    """Return the clauses that the writer meant, given the header's count. Raise `Doubt` rather than guess."""
    last_zero_missing = len(tokens) > 0 and tokens[-1] != 0
    if last_zero_missing:
        tokens = np.append(tokens, np.int32(0))
        ends_line = np.append(ends_line[:-1], [False, True])
    zero = tokens == 0
    found = int(np.count_nonzero(zero))
    signs = _signs_of_damage(tokens, zero, ends_line)

    # Equal repairs count once.
    fitting = {
        (repair.missing.tobytes(), repair.surplus.tobytes()): repair
        for repair in _possible_repairs(signs, zero, ends_line)
        if found + len(repair.missing) - len(repair.surplus) == declared
    }
    n_inner = len(signs.inner_zeros)
    inner_zeros_could_be_stray = n_inner > 0 and len(signs.empty_clauses) > 0 and found - n_inner == declared
    if len(fitting) == 1 and not inner_zeros_could_be_stray:
        if found == declared and n_inner > 0 and n_inner == len(signs.open_lines):
            _refuse_a_moved_zero(zero, ends_line, signs.open_lines[0])
        (repair,) = fitting.values()
        return _mended(tokens, repair)

    if len(signs.misplaced_marks):
        raise Doubt(signs.misplaced_marks[0], "'x' inside a clause: the clause before it lacks its 0")
    questions = [
        (signs.open_lines, "this line lacks its 0 or its clause goes on"),
        (signs.empty_clauses, "this 0 is surplus or an empty clause"),
        (signs.inner_zeros, "the zeros of this line, which has several clauses, are all in place"),
    ]
    if last_zero_missing and found < declared:
        questions.append((np.array([len(tokens) - 2]), "the file was cut short here"))
    counts = f"the header declares {declared:,} clauses and the zeros make {found:,}"
    for places, question in questions:
        if len(places):
            cause = f"cannot tell whether {question}: {counts}; correct the line or the header"
            raise Doubt(places[0], cause)
    return Reading(tokens, [])


def _signs_of_damage(tokens: Tokens, zero: TokenMask, ends_line: TokenMask) -> _Signs:
    after_zero = np.concatenate([zero[-1:], zero[:-1]])
    before_zero = np.concatenate([zero[1:], zero[:1]])
    return _Signs(
        open_lines=np.flatnonzero(ends_line & ~zero),
        empty_clauses=np.flatnonzero(zero & after_zero),
        inner_zeros=np.flatnonzero(zero & ~ends_line & ~before_zero & ~after_zero),
        misplaced_marks=np.flatnonzero((tokens == XOR_MARK) & ~after_zero),
    )


def _possible_repairs(signs: _Signs, zero: TokenMask, ends_line: TokenMask) -> list[_Repair]:
    nowhere = np.zeros(0, np.int64)
    repairs = []
    if len(signs.misplaced_marks) == 0:
        repairs.append(_Repair(missing=nowhere, surplus=nowhere))
        repairs.append(_Repair(missing=nowhere, surplus=signs.empty_clauses))
    marks_begin_lines = ends_line[signs.misplaced_marks - 1].all()
    if len(signs.inner_zeros) == 0 and marks_begin_lines:
        # The other open lines find their 0 at the start of the next line.
        without_zero = signs.open_lines[~zero[signs.open_lines + 1]]
        repairs.append(_Repair(missing=without_zero, surplus=signs.empty_clauses))
        repairs.append(_Repair(missing=signs.open_lines, surplus=nowhere))
    return repairs


def _mended(tokens: Tokens, repair: _Repair) -> Reading:
    if len(repair.missing) == 0 and len(repair.surplus) == 0:
        return Reading(tokens, [])
    closed = np.insert(tokens, repair.missing + 1, 0)
    moved_surplus = repair.surplus + np.searchsorted(repair.missing, repair.surplus)
    remarks = []
    for places, text in (
        (repair.missing, "the clause lacks its 0; by the header's count it ends with the line"),
        (repair.surplus, "a surplus 0 is ignored; by the header's count it is no empty clause"),
    ):
        if len(places) > 1:
            text += f" (and so in {len(places) - 1:,} more places)"
        if len(places):
            remarks.append((int(places[0]), text))
    return Reading(np.delete(closed, moved_surplus), remarks)


def _refuse_a_moved_zero(zero: TokenMask, ends_line: TokenMask, first_open_line: int) -> None:
    """A missing and a stray 0 leave the count right. Even lines with uneven clauses betray them."""
    literals_so_far = np.cumsum(~zero)
    line_lengths = np.diff(literals_so_far[ends_line], prepend=0)
    clause_lengths = np.diff(literals_so_far[zero], prepend=0)
    if np.ptp(line_lengths) == 0 and np.ptp(clause_lengths) > 0:
        raise Doubt(first_open_line, "this line lacks its 0, and another has one inside its clause")
