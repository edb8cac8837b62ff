"""The assignments in consecutive rows of numbers, whichever way they are laid out."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np
from jaxtyping import Float

from ensemble.formulas.answers.judging import Judge, Numbers, Run
from ensemble.formulas.answers.lines import Kind, Line
from ensemble.formulas.assignments import is_two_valued

Matrix = Float[np.ndarray, "rows columns"]
_MOST_EXTRA_COLUMNS = 4


def runs_in_rows(rows: list[Line], judge: Judge) -> list[Run]:
    """Judge the assignments in a block of `v` lines, or of lines of bare numbers."""
    rows = _with_bits_unpacked(rows, judge)
    is_rectangle = len({len(row.values) for row in rows}) == 1
    if is_rectangle and rows[0].kind is Kind.NUMBERS and not judge.fits(len(rows[0].values)):
        matrix = np.array([row.values for row in rows])
        for shape in (_variable_value_pairs, _one_in_each_column, _beside_other_columns):
            runs = shape(matrix, rows, judge)
            if runs is not None:
                return runs

    rows = [_without_closing_zero(row, judge) for row in rows]
    runs = []
    for is_whole, grouped in groupby(rows, lambda row: _is_whole_assignment(row, judge)):
        group = list(grouped)
        if is_whole:
            runs += [_judge_row(row, judge) for row in group]
        elif _holds_values(group, judge):
            runs += _wrapped_values(group, judge)
        else:
            runs += _literal_lists(group, judge)
    return runs


def run_of_labelled_values(labels: Numbers, values: Numbers, form: str, judge: Judge) -> Run:
    """Judge values that come with their variables' numbers, which count from 0 if one of them is 0."""
    if not is_two_valued(values):
        return Run.unreadable("a variable's value must be true or false, 0 or 1, or -1 or 1")
    variables = labels + 1 if (labels == 0).any() else labels
    is_helper = (variables > judge.N) & judge.fits(int(variables.max(initial=0)))
    literals = np.where(values > 0, variables, -variables)
    return judge.literals(literals[~is_helper], form)


def _with_bits_unpacked(rows: list[Line], judge: Judge) -> list[Line]:
    """Words such as 10 may be literals too. They are bits if they fill an assignment, or are too long."""
    if all(row.bits is None for row in rows):
        return rows
    all_bits = all(row.bits is not None for row in rows)
    digits = [len(row.bits or "") for row in rows]
    too_long = any(len(row.values) == 1 and len(row.bits or "") > len(str(judge.N)) for row in rows)
    block_is_bits = all_bits and (too_long or (max(digits) > 1 and judge.fits(sum(digits))))
    unpacked = []
    for row in rows:
        if row.bits is not None and (block_is_bits or (len(row.bits) > 1 and judge.fits(len(row.bits)))):
            values = np.frombuffer(row.bits.encode(), np.uint8) - float(ord("0"))
            unpacked.append(row._replace(values=values))
        else:
            unpacked.append(row._replace(bits=None))
    return unpacked


def _variable_value_pairs(matrix: Matrix, rows: list[Line], judge: Judge) -> list[Run] | None:
    """Read a row for each variable, with its number and its value."""
    size = len(np.unique(matrix[:, 0]))
    if matrix.shape[1] != 2 or size < 3 or not judge.fits(size) or len(matrix) % size != 0:
        return None
    runs = []
    for first in range(0, len(matrix), size):
        labels, values = matrix[first : first + size].T
        if not _counts_up(np.sort(labels)) or not is_two_valued(values):
            return None
        run = run_of_labelled_values(labels, values, "variables with their values", judge)
        runs.append(run._replace(line=rows[first].number))
    return runs


def _one_in_each_column(matrix: Matrix, rows: list[Line], judge: Judge) -> list[Run] | None:
    """Read a row for each variable, and a column for each run."""
    width = matrix.shape[1]
    if width < 2 or len(matrix) != judge.N or not is_two_valued(matrix) or rows[0].bits is not None:
        return None
    if judge.N % width == 0:
        problem = f"these may be {width} assignments in columns, or wrapped rows; write each on one line"
        return [Run.unreadable(problem, rows[0].number)]
    return [judge.values(column, "columns of values", rows[0].number) for column in matrix.T]


def _beside_other_columns(matrix: Matrix, rows: list[Line], judge: Judge) -> list[Run] | None:
    """Read rows that also hold a run's number or its energy, if the values can be told from those."""
    width = matrix.shape[1]
    if width <= judge.N or judge.N < 3:
        return None
    size = judge.n_spins if width > judge.n_spins else judge.N
    if width - size > _MOST_EXTRA_COLUMNS:
        return None
    starts = [start for start in range(width - size + 1) if is_two_valued(matrix[:, start : start + size])]
    if len(starts) > 1:
        problem = (
            f"the row has {width:,} values for {judge.N:,} variables, and it is not clear which are extra; "
            "remove them, or put a header with the variables' numbers above"
        )
        return [Run.unreadable(problem, row.number) for row in rows]
    are_numbered_literals = (
        len(matrix) > 1
        and _counts_up(matrix[:, 0])
        and (np.sort(np.abs(matrix[:, 1 : 1 + size])) == np.arange(1, size + 1)).all()
        and not matrix[:, 1 + size :].any()
    )
    if are_numbered_literals:
        starts = [1]
    if not starts:
        return None
    window = slice(starts[0], starts[0] + size)
    return [judge.values(row.values[window], "values beside other columns", row.number) for row in rows]


def _counts_up(column: Numbers) -> bool:
    return column[0] in (0, 1) and bool((np.diff(column) == 1).all())


def _without_closing_zero(row: Line, judge: Judge) -> Line:
    spins = row.values[:-1]
    if len(spins) > 1 and row.values[-1] == 0 and (np.abs(spins) == 1).all() and judge.fits(len(spins)):
        return row._replace(values=spins)
    return row


def _may_be_literals(row: Line) -> bool:
    return row.kind is Kind.V_LINE and row.bits is None and len(row.values) <= 2


def _is_whole_assignment(row: Line, judge: Judge) -> bool:
    if not judge.fits(len(row.values)) or _may_be_literals(row):
        return False
    # A few bad values make a bad assignment. In a list of literals, only one is 1 or -1, and one is 0.
    integers = row.values[row.values == np.rint(row.values)]
    n_small = (np.abs(integers) <= 1).sum()
    return bool(2 * n_small > len(row.values) and (n_small > 2 or is_two_valued(integers)))


def _judge_row(row: Line, judge: Judge) -> Run:
    if np.isnan(row.values).any():
        return Run.unreadable(row.complaint(), row.number)
    return judge.values(row.values, "a row of values" if row.bits is None else "bits", row.number)


def _holds_values(rows: list[Line], judge: Judge) -> bool:
    values = np.concatenate([row.values for row in rows])
    if len(values) == 0 or not is_two_valued(values[~np.isnan(values)]):
        return False
    if rows[0].bits is not None:
        return True
    if values.tolist() == [0]:
        return judge.N == 1
    if all(row.values.tolist() == [1, 0] for row in rows):  # the literal 1, and its closing 0
        return False
    return rows[0].kind is Kind.NUMBERS or len(values) > 2


def _wrapped_values(rows: list[Line], judge: Judge) -> Iterator[Run]:
    """Read values that go on over several lines. Each assignment begins on a new one."""
    total = sum(len(row.values) for row in rows)
    size = judge.N
    if total > judge.N and total % judge.n_spins == 0:
        size = judge.n_spins
    pending: list[Line] = []
    n_pending = 0
    for row in rows:
        if pending and n_pending + len(row.values) > size:
            yield _judge_wrapped(pending, judge)
            pending = []
            n_pending = 0
        pending.append(row)
        n_pending += len(row.values)
    yield _judge_wrapped(pending, judge)


def _judge_wrapped(rows: list[Line], judge: Judge) -> Run:
    values = np.concatenate([row.values for row in rows])
    return _damage_in(rows, values) or judge.values(values, "values over several lines", rows[0].number)


def _damage_in(rows: list[Line], values: Numbers) -> Run | None:
    """Return the verdict on the first row with a word that is no number. `values` are those of all rows."""
    if not np.isnan(values).any():
        return None
    row = next(row for row in rows if np.isnan(row.values).any())
    if row is rows[-1] and row.text.endswith("-"):
        return Run.incomplete("the assignment is cut off", row.number)
    return Run.unreadable(row.complaint(), row.number)


def _literal_lists(rows: list[Line], judge: Judge) -> Iterator[Run]:
    """Read lists of literals. One ends at a 0, or before a line that begins with a variable that it has."""
    pending: list[Line] = []
    seen: set[float] = set()
    for row in rows:
        for part, is_closed in _parts_between_zeros(row, is_first=not pending):
            variables = np.abs(part.values).tolist()
            may_be_cut = row is rows[-1] and len(variables) == 1 and not is_closed
            if variables and variables[0] in seen and not may_be_cut:
                yield _judge_literals(pending, judge, is_closed=False)
                pending = []
                seen = set()
            pending.append(part)
            if is_closed:
                yield _judge_literals(pending, judge, is_closed=True)
                pending = []
                seen = set()
            else:
                seen.update(variables)
    if pending:
        yield _judge_literals(pending, judge, is_closed=False)


def _parts_between_zeros(row: Line, is_first: bool) -> Iterator[tuple[Line, bool]]:
    """Yield the literals of a line up to each 0, and whether a 0 closes them."""
    values = row.values
    if 0 < np.count_nonzero(values) == len(values):
        yield row, False
        return
    if is_first and len(values) > 1 and values[0] == 0:  # place 0 of a list that is indexed by variable
        values = values[1:]
    begin = 0
    for end in (values == 0).nonzero()[0].tolist():
        yield row._replace(values=values[begin:end]), True
        begin = end + 1
    if begin < len(values):
        yield row._replace(values=values[begin:]), False


def _judge_literals(rows: list[Line], judge: Judge, is_closed: bool) -> Run:
    form = "v lines" if rows[0].kind is Kind.V_LINE else "literals"
    literals = np.concatenate([row.values for row in rows])
    damage = _damage_in(rows, literals)
    if damage is not None:
        return damage
    if len(literals) > judge.N and judge.fits(len(literals)):
        return judge.values(literals, form, rows[0].number)
    run = judge.literals(literals, form, rows[0].number)
    # A cut in the last literal turns it into another variable's.
    may_be_cut = run.problem is not None and not run.is_incomplete and not is_closed and len(literals) > 1
    if may_be_cut and judge.literals(literals[:-1], form).is_incomplete:
        return Run.incomplete("the assignment is cut off", rows[-1].number)
    return run
