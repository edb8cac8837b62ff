"""The filter that makes solution times conditional on a satisfiable formula.

A run's formula is the first of its draws that is not proven unsatisfiable. Every budget here is
counted in operations, so that formula depends on neither the machine nor the flip rule.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import numpy as np
from jaxtyping import Bool, Int, Int8

from ensemble.engines.kernel.draws import draw_formulas
from ensemble.engines.kernel.parity import SATISFIABLE, UNDECIDED, UNSATISFIABLE, decide_parities
from ensemble.formulas.formula import Ensemble, Formula
from ensemble.limits import InputError
from ensemble.randomness import Keys

Check = Callable[[], None]  # called between pieces of work; it raises to cancel
_PILOT, _LONG_PILOT = 16, 400
_PILOT_CLAUSES = 1500  # larger formulas are too slow to decide on speculation
_MAX_DRAWS = 20_000
# Past these sizes the budget of conflicts decides nothing, and loading the solver outlasts a short walk.
_CADICAL_CLAUSES, _CADICAL_BINARY_CLAUSES = 20_000, 200_000


def _carry_on() -> None:
    """The check of a caller that never cancels."""


def _decide_cnf(clauses: list[list[int]], check: Check) -> int:
    from pysat.solvers import Cadical195

    size = max(1, len(clauses))
    budget = min(200_000, 100_000_000 // size)
    piece = max(20, min(5000, 20_000_000 // size))
    with Cadical195(bootstrap_with=clauses) as solver, ThreadPoolExecutor(1) as thread:
        for _ in range(0, budget, piece):
            check()
            solver.conf_budget(piece)
            # Called from the main thread, PySAT would take over the process's handling of Ctrl-C.
            if (answer := thread.submit(solver.solve_limited).result()) is not None:
                return SATISFIABLE if answer else UNSATISFIABLE
    return UNDECIDED


def decide_draws(ensemble: Ensemble, keys: Keys, check: Check = _carry_on) -> Int8[np.ndarray, " runs"]:
    verdicts = np.full(len(keys), UNDECIDED, np.int8)
    most_clauses = _CADICAL_BINARY_CLAUSES if ensemble.K == 2 else _CADICAL_CLAUSES
    if not ensemble.is_xor and most_clauses < ensemble.M:
        return verdicts
    starts, at_once = (
        np.arange(ensemble.M + 1) * ensemble.K,
        1 + 200_000 // (ensemble.M + ensemble.M**2 // 64 + 1),
    )
    for first in range(0, len(keys), at_once):
        check()
        codes = draw_formulas(ensemble, keys[first : first + at_once])
        if ensemble.is_xor:
            verdicts[first : first + at_once] = decide_parities(codes, starts, ensemble.N)
        else:
            formulas = (((codes >> 1) + 1) * (1 - 2 * (codes & 1))).reshape(
                len(codes), ensemble.M, ensemble.K
            )
            verdicts[first : first + at_once] = [_decide_cnf(clauses.tolist(), check) for clauses in formulas]
    return verdicts


def refutation(formula: Formula, search: bool = False, check: Check = _carry_on) -> str | None:
    """Why a simplified formula has no solution, if that can be shown. `search` lets CaDiCaL try."""
    if (formula.lengths == 0).any():
        return "it has an empty clause"
    ors = int((~formula.is_xor).sum())
    if ors < formula.n_clauses:
        begin = formula.starts[ors]
        codes, starts = formula.codes()[None, begin:], formula.starts[ors:] - begin
        if decide_parities(np.ascontiguousarray(codes), starts, formula.n_variables)[0] == UNSATISFIABLE:
            return "its XOR clauses are inconsistent"
    if search and 0 < ors <= _CADICAL_CLAUSES and _decide_cnf(formula.clauses(), check) == UNSATISFIABLE:
        return "CaDiCaL refutes its OR clauses"
    return None


def _hopeless(ensemble: Ensemble, evidence: str) -> InputError:
    return InputError(
        f"nearly no {ensemble.K}-{ensemble.model} formula with N = {ensemble.N}, alpha = {ensemble.alpha:g} "
        f"is satisfiable ({evidence}); lower alpha"
    )


@lru_cache(maxsize=4096)
def unsatisfiable_share(ensemble: Ensemble) -> float:
    """A rough figure from a fixed sample; raises if redrawing would hardly ever end."""
    holds = 0.5 if ensemble.is_xor else 1 - 0.5**ensemble.K
    if ensemble.N * math.log(2) + ensemble.M * math.log(holds) < math.log(1e-3):
        raise _hopeless(ensemble, "the expected number of solutions is below 0.001")
    if (7000 if ensemble.is_xor else _PILOT_CLAUSES) < ensemble.M:
        return 0.0
    verdicts: list[int] = []
    while len(verdicts) < _LONG_PILOT:
        key = ensemble.keys(0, np.array([len(verdicts)]), np.array([0]))
        verdicts.append(decide_draws(ensemble, key)[0])
        refuted = verdicts.count(UNSATISFIABLE)
        if verdicts[-1] == UNDECIDED or (len(verdicts) >= _PILOT and len(verdicts) - refuted >= 2):
            return refuted / len(verdicts)
        # Large formulas have a sharp threshold, so a short sample is as telling as a long one.
        if refuted == len(verdicts) >= max(_PILOT, 200_000 // (ensemble.M + 1)):
            break
    raise _hopeless(ensemble, f"{len(verdicts) - refuted} of {len(verdicts)} drawn")


def first_stretch(ensemble: Ensemble) -> int:
    """Steps to walk before deciding: a solved run is its own proof. It affects speed alone."""
    if unsatisfiable_share(ensemble) > 0.1:
        return 0
    return 4 * ensemble.M + 1 if ensemble.is_xor else 10_000 + 16 * ensemble.M**2


def satisfiable_draws(
    ensemble: Ensemble, seed: int, runs: Int[np.ndarray, " runs"], check: Check = _carry_on
) -> tuple[Int[np.ndarray, " runs"], Bool[np.ndarray, " runs"]]:
    """Each run's first draw that is not proven unsatisfiable, and whether that one is undecided."""
    draws, undecided, pending = np.zeros(len(runs), np.int64), np.zeros(len(runs), bool), np.arange(len(runs))
    while len(pending):
        if draws[pending[0]] == _MAX_DRAWS:
            raise _hopeless(ensemble, f"none in {_MAX_DRAWS:,} draws")
        verdicts = decide_draws(ensemble, ensemble.keys(seed, runs[pending], draws[pending]), check)
        undecided[pending] = verdicts == UNDECIDED
        pending = pending[verdicts == UNSATISFIABLE]
        draws[pending] += 1
    return draws, undecided
