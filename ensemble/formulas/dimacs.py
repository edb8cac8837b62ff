"""DIMACS CNF in and out, with XOR lines as CryptoMiniSat writes them."""

import os
import re
import warnings
from itertools import islice
from typing import BinaryIO, NoReturn

import numpy as np
from jaxtyping import Int

from ensemble import limits
from ensemble.formulas.formula import Formula
from ensemble.formulas.text_files import read_text_bytes
from ensemble.limits import InputError

# A line that begins with c, or a lone c after a clause's 0 or after the header.
_COMMENT_LINE = re.compile(rb"\n *c[^\n]*")
_TRAILING_COMMENT = re.compile(rb"(?<=[ \n]0) +c(?: [^\n]*)?(?=\n)")
_HEADER = re.compile(rb"p +[cx]nf +(\d{1,18}) +(\d{1,18})(?: +c(?: .*)?| *)")
_CLAUSES = re.compile(rb"(?:[ \n]++|x(?=[-\d \n])|(?:-(?=0*[1-9]))?\d{1,10}+(?=[ \n]))*+")
_TOKEN = re.compile(rb"x|[^ \nx]+")
_SPACE = re.compile(rb"[ \n]")
_XOR_MARK = 10**11  # stands for x among the numbers; no literal has as many digits
_PIECE = 2**22


class DimacsWarning(UserWarning):
    """The header's counts are not those of the clauses."""


class _Text:
    """A file without its comments. Every line keeps its number, and begins after a newline."""

    def __init__(self, data: bytes, name: str) -> None:
        self.name = name
        self.data = _COMMENT_LINE.sub(b"\n", b"\n" + data + b"\n")
        if b"c" in self.data[self.data.find(b"nf") :]:
            self.data = _TRAILING_COMMENT.sub(b"", self.data)

    def refuse(self, position: int, cause: str) -> NoReturn:
        line = self.data.count(b"\n", 0, position)
        raise InputError(f"{self.name}, line {line}: {cause}")

    def word_at(self, position: int) -> str:
        word = self.data[position : position + 30].split()[0]
        return repr(word.decode("utf-8", "replace"))

    def header(self) -> tuple[int, int, int]:
        """The declared variables and clauses, and where the clauses begin."""
        first = re.search(rb"[^ \n][^\n]*", self.data)
        if first is None:
            self.refuse(1, "the file is empty, or only comments: it has no 'p cnf' header")
        if re.match(rb"p +wcnf|h +-?\d", first[0]):
            self.refuse(first.start(), "weighted CNF is not supported")
        header = _HEADER.fullmatch(first[0])
        if header is None:
            found = first[0][:40].decode("utf-8", "replace")
            self.refuse(first.start(), f"expected the header 'p cnf VARIABLES CLAUSES', found {found!r}")
        self.require_size(first.start(), int(header[1]), int(header[2]), 0)
        return int(header[1]), int(header[2]), first.end()

    def require_size(self, position: int, variables: int, clauses: int, literals: int) -> None:
        try:
            limits.require_size(variables, clauses, literals)
        except InputError as error:
            self.refuse(position, str(error))

    def end_of_clauses(self, begin: int) -> int:
        end = _CLAUSES.match(self.data, begin).end()  # type: ignore[union-attr]
        rest = self.data[end : end + 40]
        if rest.startswith(b"%"):  # SATLIB closes its files with a line "%" and a line "0"
            extra = re.compile(rb"%[ \n]*+(?:0[ \n]++)?+(?=.)", re.S).match(self.data, end)
            if extra:
                self.refuse(extra.end(), f"{self.word_at(extra.end())} follows the closing '%'")
        elif re.match(rb"p +w?[cx]nf", rest):
            self.refuse(end, "a second header")
        elif re.match(rb"-?\d+\+", rest):
            self.refuse(
                end, f"{self.word_at(end)} is a sum of literals, which is not supported; use an x line"
            )
        elif re.match(rb"-?\d{11,}", rest):
            self.refuse(end, f"variable {self.word_at(end)} is past the limit of {limits.MAX_VARIABLES:,}")
        elif rest:
            self.refuse(end, f"{self.word_at(end)} is not a literal")
        return end

    def position_of(self, token: int, begin: int) -> int:
        return next(islice(_TOKEN.finditer(self.data, begin), token, None)).start()

    def numbers(self, begin: int, end: int) -> Int[np.ndarray, " tokens"]:
        """In pieces, so that a formula past the limits is refused before it is held."""
        pieces, clauses, literals = [np.zeros(0, np.int32)], 0, 0
        while begin < end:
            space = _SPACE.search(self.data, begin + _PIECE, end)
            stop = space.start() if space else end
            piece = np.array(self.data[begin:stop].replace(b"x", b" %d " % _XOR_MARK).split(), np.int64)
            marks = piece == _XOR_MARK
            size = np.where(marks, 0, np.abs(piece))
            if size.max(initial=0) > limits.MAX_VARIABLES:
                self.require_size(self.position_of(int(size.argmax()), begin), int(size.max()), 0, 0)
            clauses, literals = clauses + int((piece == 0).sum()), literals + int(np.count_nonzero(size))
            self.require_size(stop, 0, clauses, literals)
            pieces.append(np.where(marks, limits.MAX_VARIABLES + 1, piece).astype(np.int32))
            begin = stop
        return np.concatenate(pieces)


def read_dimacs(source: str | os.PathLike[str] | BinaryIO) -> Formula:
    """Read a path or a binary stream. Raises `InputError` with the file, the line and the cause."""
    text = _Text(*read_text_bytes(source))
    variables, clauses, begin = text.header()
    tokens = text.numbers(begin, text.end_of_clauses(begin))
    if len(tokens) and tokens[-1] != 0:
        tokens = np.append(tokens, np.int32(0))
    ends, marks = np.flatnonzero(tokens == 0), np.flatnonzero(tokens > limits.MAX_VARIABLES)
    misplaced = marks[tokens[marks - 1] != 0]
    if len(misplaced):
        text.refuse(
            text.position_of(int(misplaced[0]), begin),
            "'x' inside a clause: the clause before it lacks its 0",
        )
    is_xor = np.zeros(len(ends), bool)
    is_xor[np.searchsorted(ends, marks)] = True
    literals = np.delete(tokens, np.concatenate([ends, marks]))
    starts = np.concatenate([[0], ends - np.arange(len(ends)) - np.cumsum(is_xor)])

    largest = int(np.abs(literals).max(initial=0))
    if largest > variables:
        message = f"{text.name}: the header declares {variables} variables, but variable {largest} occurs"
        warnings.warn(message, DimacsWarning, stacklevel=2)
    if clauses != len(ends):
        message = f"{text.name}: the header declares {clauses} clauses, but there are {len(ends)}"
        warnings.warn(message, DimacsWarning, stacklevel=2)
    return Formula(max(variables, largest), literals, starts, is_xor)


def to_dimacs(formula: Formula, comment: str = "") -> str:
    lines = [f"c {line}" for line in comment.splitlines()]
    lines.append(f"p cnf {formula.n_variables} {formula.n_clauses}")
    literals, starts = formula.literals, formula.starts.tolist()
    for clause, is_xor in enumerate(formula.is_xor.tolist()):
        lines.append(
            "x" * is_xor + " ".join([*map(str, literals[starts[clause] : starts[clause + 1]].tolist()), "0"])
        )
    return "\n".join(lines) + "\n"
