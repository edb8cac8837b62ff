"""Walks on given formulas: a race to the first solution, and run-time distributions."""

import hashlib
import time
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Int

from ensemble import limits
from ensemble.engines.dispatch import Progress, gather
from ensemble.engines.hardware import Hardware, Worker
from ensemble.engines.interface import Outcome, Walks, compile_clock
from ensemble.engines.layouts import Bank, Shape, shape_of
from ensemble.formulas.formula import Formula
from ensemble.randomness import Keys, run_keys
from ensemble.rules.focused import Rule, Walk
from ensemble.statistics.runs import Runs

_BANK_BYTES = 2**28


@dataclass(frozen=True, eq=False)
class Solution:
    status: str  # SATISFIABLE, UNSATISFIABLE or UNKNOWN
    reason: str
    assignment: Bool[np.ndarray, " variables"] | None = None
    steps: int | None = None  # of the winning walker


@dataclass(frozen=True, eq=False)
class _Problem:
    """A simplified formula with the settings of its walks."""

    formula: Formula
    rule: Rule
    max_steps: int
    restart_steps: int | None
    seed: int

    @classmethod
    def of(
        cls, formula: Formula, rule: Rule | None, restart: float | None, max_sweeps: float | None, seed: int
    ) -> "_Problem":
        formula, size = formula.simplified(), max(1, formula.n_variables)
        return cls(
            formula,
            (rule or Walk()).for_width(int(formula.lengths.max(initial=0))),
            limits.MAX_STEPS if max_sweeps is None else limits.to_steps("max sweeps", max_sweeps, size),
            None if restart is None else limits.to_steps("restart", restart, size),
            limits.require_seed(seed),
        )

    def keys(self, runs: Int[np.ndarray, " runs"]) -> Keys:
        """They depend on the clauses, and not on the file's name, form or place in a list."""
        arrays = (self.formula.literals.astype("<i4"), self.formula.starts.astype("<i4"), self.formula.is_xor)
        digest = hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()
        return run_keys(self.seed, tuple(np.frombuffer(digest[:8], "<u4").tolist()), runs, 0 * runs)


def solve(
    formula: Formula,
    rule: Rule | None = None,
    walkers: int | None = None,
    restart: float | None = None,
    max_sweeps: float | None = None,
    timeout: float | None = None,
    seed: int = 0,
    hardware: Hardware | None = None,
) -> Solution:
    """Race walkers on one formula. The fewest steps win, so `walkers` and `seed` fix the answer.

    By default there are as many walkers as the hardware runs at once. `timeout` is in seconds, and
    leaves out compilation.
    """
    from ensemble.measurements.satisfiability import refutation

    problem = _Problem.of(formula, rule, restart, max_sweeps, seed)
    seconds = np.inf if timeout is None else limits.require_positive("timeout", timeout)
    workers, shape = (hardware or Hardware()).workers(), shape_of(problem.formula)
    if walkers is None:
        walkers = sum(worker.width(shape, own_formulas=False) for worker in workers)
    limits.require_integer("runs", walkers, 1, limits.MAX_BATCH)
    if reason := refutation(problem.formula):
        return Solution("UNSATISFIABLE", reason)
    bank = Bank([problem.formula], shape)
    finishes: list[tuple[int, int, Bool[np.ndarray, " variables"]]] = []

    def race(worker: Worker, runs: Int[np.ndarray, " runs"]) -> None:
        keys = problem.keys(runs)
        walks = Walks(
            bank,
            shape,
            problem.rule,
            keys,
            problem.max_steps,
            problem.restart_steps,
            0 * runs,
            keep_assignments=True,
        )
        all_at_once = Worker(worker.device, worker.memory, len(runs))
        all_at_once.width(shape, own_formulas=False)  # refuses more walkers than fit in memory
        outcome, deadline = Outcome.empty(walks), time.perf_counter() - compile_clock.seconds + seconds

        def enter_best() -> None:
            if outcome.solved.any():
                best = int(np.where(outcome.solved, outcome.steps, limits.MAX_STEPS + 1).argmin())
                finishes.append((int(outcome.steps[best]), int(runs[best]), outcome.assignments[best]))

        for _ in all_at_once.advance(walks, outcome):
            enter_best()
            beaten = finishes and (outcome.solved | (outcome.steps > min(f[0] for f in finishes))).all()
            if beaten or worker.stop.is_set() or time.perf_counter() - compile_clock.seconds > deadline:
                return

    executor = ThreadPoolExecutor(len(workers))
    try:
        list(executor.map(race, workers, np.array_split(np.arange(walkers), min(walkers, len(workers)))))
    finally:
        for worker in workers:
            worker.stop.set()
        executor.shutdown(wait=False)
    if not finishes:
        return Solution("UNKNOWN", f"none of {walkers} walkers found a solution within the limits")
    steps, winner, values = min(finishes, key=lambda finish: finish[:2])
    assignment = values[: formula.n_variables].copy()
    if formula.violated(assignment).any():
        raise RuntimeError("internal error: the walk ended on an assignment that violates the formula")
    return Solution(
        "SATISFIABLE", f"walker {winner} of {walkers} solved it in {steps} steps", assignment, steps
    )


class _Group:
    """Problems that share a padded batch. Its run k is run k % runs of problem k // runs."""

    def __init__(self, problems: Sequence[_Problem], shape: Shape, runs: int, cutoff: int) -> None:
        self.problems, self.shape, self.runs = problems, shape, runs
        self.max_steps = np.array([min(cutoff, problem.max_steps) for problem in problems])
        self.restart_steps = np.array(
            [problem.restart_steps or problem.max_steps + 1 for problem in problems]
        )
        self.bank = Bank([problem.formula for problem in problems], shape)

    def block(self, runs: range, worker: Worker) -> Outcome:
        slots, index = np.divmod(np.arange(runs.start, runs.stop), self.runs)
        keys = np.concatenate([self.problems[slot].keys(index[slots == slot]) for slot in np.unique(slots)])
        rule = self.problems[0].rule
        return worker.walk(
            Walks(self.bank, self.shape, rule, keys, self.max_steps[slots], self.restart_steps[slots], slots)
        )


def _walk_all(
    problems: dict[int, _Problem],
    runs: int,
    scouting: bool,
    hardware: Hardware | None,
    progress: Progress | None,
) -> dict[int, Runs]:
    """Formulas with the same padded shape share a batch."""
    alike = defaultdict(list)
    for number, problem in problems.items():
        alike[shape_of(problem.formula), problem.rule].append(number)
    found = {}
    for (shape, _), numbers in alike.items():
        size = max(1, _BANK_BYTES // shape.bytes_per_formula())
        for part in (numbers[first : first + size] for first in range(0, len(numbers), size)):
            cutoff = 10_000 + 16 * shape.clauses**2 if scouting else limits.MAX_STEPS
            group = _Group([problems[number] for number in part], shape, runs, cutoff)
            (blocks,) = gather([group], [runs * len(part)], hardware, progress)
            taken, tries, solved = (
                np.concatenate([getattr(block.result, name) for block in blocks]).reshape(-1, runs)
                for name in ("steps", "tries", "solved")
            )
            seconds = sum(block.seconds for block in blocks) * taken.sum(1) / max(1, taken.sum())
            for row, number in enumerate(part):
                found[number] = _rows(
                    problems[number], taken[row], tries[row], solved[row], float(seconds[row])
                )
    return found


def _rows(
    problem: _Problem, steps: np.ndarray, tries: np.ndarray, solved: np.ndarray, seconds: float
) -> Runs:
    runs, size = len(steps), max(1, problem.formula.n_variables)
    return Runs(
        size, np.arange(runs), steps, tries, solved, np.zeros(runs, np.int32), np.zeros(runs, bool), seconds
    )


@dataclass(frozen=True, eq=False)
class RunTimes:
    runs: Runs
    refutation: str | None  # why the formula has no solution, if that was shown


def run_times(
    formulas: Sequence[Formula],
    runs: int,
    rule: Rule | None = None,
    restart: float | None = None,
    max_sweeps: float = limits.DEFAULT_MAX_SWEEPS,
    seed: int = 0,
    hardware: Hardware | None = None,
    progress: Progress | None = None,
) -> list[RunTimes]:
    """`runs` independent walks on each formula.

    One walker scouts first. If it fails and the formula is then refuted, all its runs are entered
    as censored, which they would be, without being walked.
    """
    from ensemble.measurements.satisfiability import refutation

    limits.require_integer("runs", runs, 1, limits.MAX_RUNS // max(1, len(formulas)))
    problems = dict(enumerate(_Problem.of(formula, rule, restart, max_sweeps, seed) for formula in formulas))
    reasons = {number: refutation(problem.formula) for number, problem in problems.items()}

    def unrefuted() -> dict[int, _Problem]:
        return {number: problem for number, problem in problems.items() if not reasons[number]}

    if runs >= 20:  # else scouting would be a large share of the work
        for number, scout in _walk_all(unrefuted(), 1, True, hardware, None).items():
            if not scout.solved[0]:
                reasons[number] = refutation(problems[number].formula, search=True)
    found = _walk_all(unrefuted(), runs, False, hardware, progress)
    for number in problems.keys() - found.keys():
        problem = problems[number]
        tries = -(-problem.max_steps // (problem.restart_steps or problem.max_steps))
        found[number] = _rows(
            problem, np.full(runs, problem.max_steps), np.full(runs, tries), np.zeros(runs, bool), 0.0
        )
        if progress:
            progress(runs)
    return [RunTimes(found[number], reasons[number]) for number in problems]
