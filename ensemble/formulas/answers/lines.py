"""What each line of a solver's output is: a status, numbers that may be an assignment, or something else."""

import re
from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ensemble.formulas.answers.judging import Judge, Numbers

# StarExec and runsolver put the times so far before each line.
_TIME_STAMP = re.compile(r"^\d+\.\d+/\d+\.\d+[ \t]+", re.MULTILINE)
# A spreadsheet's error, such as #REF!, starts a damaged row and no comment.
_COMMENT = re.compile(r"c(\s|$)|#(?![a-z/0]+[!?]|n/a)|%|//", re.IGNORECASE)
_SUCCESS_WORDS = r"sat|satisfiable|optimum found|solved|success|assignment found"
_FAILURE_WORDS = (
    r"unsat|unsatisfiable|unknown|indet|indeterminate|time ?out|mem ?out|unsolved|failed|failure"
    r"|assignment not found|no solution(?: found)?"
)
_STATUS = re.compile(
    r"(?P<style>s\s+|(?:result|status|answer|(?:run|try|trial) ?\d+)\s*[:=]\s*|)"
    rf"(?:(?P<success>{_SUCCESS_WORDS})|{_FAILURE_WORDS})[.!]?",
    re.IGNORECASE,
)
# probSAT and CaDiCaL give up in a comment, and UBCSAT reports in one.
_OTHER_SUCCESS = re.compile(r"s\s+(SATISFIABLE|OPTIMUM)\b|#\s*Solution found")
_OTHER_FAILURE = re.compile(
    r"s\s+[A-Z]{4}|c\s+(UNKNOWN|INDET(ERMINATE)?)\s*($|\(|best)|#\s*No Solution found"
)
_COST = re.compile(r"o\s+-?\d+")
_V_MARK = re.compile(r"[vV](?=$|[\s,;]|-?\d+(\s|$))")
_PLAIN_V_LINE = re.compile(r"v(?: -?[0-9]+){1,1000}")  # Bounded, since each repetition takes memory.
_LABEL = re.compile(
    r"(?:SAT\s+(?=-?\d))|(?:(?:best|final|found)[ _])?"
    r"(?:solution|model|assignment|answer|sample|run|result|state|spins|bits|values|x)[ _#]*\d*\s*[:=]\s*",
    re.IGNORECASE,
)
# What NumPy and PyTorch print around the values.
_WRAPPING = re.compile(r"\b(?:np\.\w+|\w*[aA]rray|tensor)\(|\b(?:dtype|device)=[\w.:']+|shape=\([\d, ]*\)")
_PUNCTUATION = re.compile(r"[][(),;|\"']")
_DECIMAL_COMMAS = re.compile(r"-?\d+(,\d+)?(;-?\d+(,\d+)?){2,}")
_TRUTH_WORDS = {"true": "1", "false": "0", "t": "1", "f": "0", "np.true_": "1", "np.false_": "0"}
_TRUTH_WORDS |= {"wahr": "1", "falsch": "0", "vrai": "1", "faux": "0"}
_PLACEHOLDERS = ("none", "null")  # in place 0 of a list that is indexed by variable
_TRAILING_COMMENT = re.compile(r"(?<=\s0)\s+c(\s.*)?$")
_ROW_INDEX = re.compile(r"\[\d+\]\s+(?=[-\dTF])")  # as R prints it before each line
_VARIABLE_AND_VALUE = re.compile(
    r"(?:(?:x|var|q)[_\[]?(\d+)\]?\s*[:=,;\s]|[vs]?(\d+)\s*[:=])\s*([-+]?[01]|true|false),?", re.IGNORECASE
)
_BITS = re.compile(r"[01]+")
_SHORTEST_LABELLED_BITS = 8  # a shorter word of 0s and 1s in a line of text may be any number


class Kind(Enum):
    """What a line is."""

    SUCCESS = auto()
    FAILURE = auto()
    COST = auto()  # the `o` line of a MaxSAT solver
    V_LINE = auto()
    NUMBERS = auto()
    COMMENT = auto()
    TEXT = auto()


class Line(NamedTuple):
    """A line that is not blank. In `values`, a word that is no number is NaN."""

    number: int
    text: str
    kind: Kind
    values: Numbers = np.zeros(0)
    bits: str | None = None  # the digits, if the line may be bits that are written without spaces
    style: str = ""  # of a status: "s", "labelled", or else the status itself

    def complaint(self) -> str:
        """Say why the line cannot be read."""
        if "..." in self.text:
            return "the values were printed with '...' in place of some; write them all"
        return f"{self.text[:30]!r} is no assignment"


def classify(text: str, judge: Judge) -> list[Line]:
    """Return the lines of a text that are not blank. An array that is wrapped in brackets is one line."""
    return [_classify(number, line, judge) for number, line in _unwrapped(text)]


def as_numbers(words: list[str]) -> Numbers:
    """Return the value of each word in lower case, and NaN for one that has none."""
    try:
        values = np.array(words, float)
    except ValueError:
        values = np.array([_as_number(word) for word in words], float)
    return values


def _as_number(word: str) -> float:
    try:
        return float(_TRUTH_WORDS.get(word, word).replace("−", "-"))
    except ValueError:
        return np.nan


def _unwrapped(text: str) -> Iterator[tuple[int, str]]:
    """Yield the lines with their numbers. Those inside one pair of innermost brackets are joined."""
    opened: list[str] = []
    first = 0
    for number, raw in enumerate(_TIME_STAMP.sub("", text).split("\n"), start=1):
        line = raw.strip()
        if not line.strip(',;" \t'):
            continue
        if opened and not re.match(r"[-+\d\]]|True|False|\.\.\.", line):  # the bracket was never closed
            yield first, " ".join(opened)
            opened = []
        if not opened:
            first = number
        opened.append(line)
        opens = line.rfind("[") > line.rfind("]") and not _COMMENT.match(line)
        goes_on = len(opened) > 1 and "]" not in line
        if not opens and not goes_on:
            yield from _rows_of_array(first, " ".join(opened))
            opened = []
    if opened:
        yield from _rows_of_array(first, " ".join(opened))


def _rows_of_array(number: int, line: str) -> Iterator[tuple[int, str]]:
    if "[[" not in line:
        yield number, line
        return
    for row in re.split(r"(?<=\])[\s,]*(?=\[)", line):
        yield number, row


def _classify(number: int, text: str, judge: Judge) -> Line:
    if _PLAIN_V_LINE.fullmatch(text):  # A large answer has very many of these, so they are tried first.
        words = text.split()[1:]
        return Line(number, text, Kind.V_LINE, as_numbers(words), _bits(words, all_numbers=True, judge=judge))
    status = _status(number, text)
    if status is not None:
        return status
    if _COST.fullmatch(text):
        return Line(number, text, Kind.COST)
    if _COMMENT.match(text):
        return Line(number, text, Kind.COMMENT)
    pair = _VARIABLE_AND_VALUE.fullmatch(text)
    if pair is not None:
        return Line(number, text, Kind.NUMBERS, as_numbers([pair[1] or pair[2], pair[3].lower()]))
    prefix = _V_MARK.match(text) or _LABEL.match(text) or _ROW_INDEX.match(text)
    words = _words(text[prefix.end() :] if prefix else text)
    values = as_numbers(words)
    n_unread = int(np.isnan(values).sum())
    bits = _bits(words, all_numbers=n_unread == 0, judge=judge)

    if _V_MARK.match(text) and (n_unread <= 1 or 2 * n_unread <= len(words)):
        return Line(number, text, Kind.V_LINE, values, bits)
    if words and (n_unread == 0 or _is_damaged_row(values, judge)):
        return Line(number, text, Kind.NUMBERS, values, bits)
    if bits is not None and not re.search(r"init|start", text, re.IGNORECASE):
        return Line(number, text, Kind.NUMBERS, values, bits)
    return Line(number, text, Kind.TEXT if words else Kind.COMMENT)


def _status(number: int, text: str) -> Line | None:
    status = _STATUS.fullmatch(text.strip(',;" \t'))
    if status is not None:
        kind = Kind.SUCCESS if status["success"] else Kind.FAILURE
        prefix = status["style"].strip().lower()
        if prefix == "":
            return Line(number, text, kind, style=status[0].lower())
        return Line(number, text, kind, style="s" if prefix == "s" else "labelled")
    style = "s" if text.startswith("s") else text[:12]
    if _OTHER_SUCCESS.match(text):
        return Line(number, text, Kind.SUCCESS, style=style)
    if _OTHER_FAILURE.match(text):
        return Line(number, text, Kind.FAILURE, style=style)
    return None


def _words(text: str) -> list[str]:
    if _DECIMAL_COMMAS.fullmatch(text):
        text = text.replace(",", ".")
    if "c" in text:
        text = _TRAILING_COMMENT.sub("", text)
    if "x" in text:  # as pseudo-Boolean solvers write literals
        text = re.sub(r"(?<![^\s-])x(?=\d)", "", text)
    if "(" in text or "=" in text:
        text = _WRAPPING.sub(" ", text)
    words = _PUNCTUATION.sub(" ", text).lower().split()
    if len(words) > 1 and words[0] in _PLACEHOLDERS:
        return words[1:]
    return words


def _bits(words: list[str], all_numbers: bool, judge: Judge) -> str | None:
    """Return a word of bits that is a whole assignment, or else all the words if they are all bits."""
    longest = max(map(len, words), default=0)
    if longest < 2 and len(words) > 1:
        return None
    shortest = max(judge.N, 2 if all_numbers else _SHORTEST_LABELLED_BITS)
    if longest >= shortest:
        for word in reversed(words):
            if len(word) >= shortest and _BITS.fullmatch(word) and judge.fits(len(word)):
                return word
    joined = "".join(words)
    return joined if _BITS.fullmatch(joined) else None


def _is_damaged_row(values: Numbers, judge: Judge) -> bool:
    """Tell a row of values with a few bad words from a sentence with some numbers in it."""
    is_unread = np.isnan(values)
    n_unread = is_unread.sum()
    if len(values) - n_unread < 2 or n_unread > max(1, len(values) // 5):
        return False
    return not is_unread[0] or len(values) >= judge.N
