"""Unit propagation over OR and XOR clauses, in time linear in the formula."""

from typing import Any

import numpy as np
from numba import types

from ensemble.compiling import compiled, once
from ensemble.formulas.formula import Formula

_DONE = -(2**40)  # free literals of a clause that is satisfied


@once
def _propagator() -> Any:
    def propagate(
        codes: Any,
        starts: Any,
        is_xor: Any,
        first: Any,
        places: Any,
        free: Any,
        odd: Any,
        stack: Any,
        taken: Any,
    ) -> bool:
        waiting = 0
        for clause in range(len(free)):
            stack[waiting] = clause
            waiting += free[clause] == 1
        while waiting:
            waiting -= 1
            unit = stack[waiting]
            if free[unit] != 1:
                continue
            index = starts[unit]
            while taken[codes[index] >> 1]:
                index += 1
            true = codes[index] ^ odd[unit]
            taken[true >> 1] = 1
            for place in range(first[true >> 1], first[(true >> 1) + 1]):
                clause, holds = places[place] >> 1, (places[place] ^ true ^ 1) & 1
                free[clause] = _DONE if holds and not is_xor[clause] else free[clause] - 1
                odd[clause] ^= holds & is_xor[clause]
                if free[clause] == 0 and not odd[clause]:
                    return True
                stack[waiting] = clause
                waiting += free[clause] == 1
        return False

    return compiled(propagate, types.boolean(*[types.int64[::1]] * 9))


def units_conflict(formula: Formula) -> bool:
    """Whether the unit clauses of a simplified formula force a clause to fail."""
    if not (formula.lengths == 1).any():
        return False
    codes, clauses = formula.codes(), formula.n_clauses
    places = (2 * np.repeat(np.arange(clauses), formula.lengths) + (codes & 1))[np.argsort(codes >> 1)]
    first = np.cumsum(np.bincount((codes >> 1) + 1, minlength=formula.n_variables + 1))
    room = (np.zeros(size) for size in (clauses, clauses + 1, formula.n_variables))
    arrays = (codes, formula.starts, formula.is_xor, first, places, formula.lengths, *room)
    return _propagator()(*(array.astype(np.int64) for array in arrays))
