"""Walkers on one formula, in a race to the first solution."""

import dataclasses
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Int

from ensemble import limits
from ensemble.clocks import working_time
from ensemble.engines.hardware import Hardware
from ensemble.engines.interface import Walkers, Walks
from ensemble.engines.layouts import INTERLEAVED, MIXED, Bank, Shape, shape_of
from ensemble.engines.workers import Worker
from ensemble.formulas.dimacs import as_formula
from ensemble.formulas.formula import Formula
from ensemble.formulas.text_files import Source
from ensemble.measurements.problems import Problem, Settings
from ensemble.rules.catalogue import as_rule, strong_rule
from ensemble.rules.focused import Rule

_SNAPSHOT_SECONDS = 0.25
_PROOF_SECONDS = 0.5  # after which CaDiCaL tries beside the walk, lest that go on for ever in vain


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    status: str  # SATISFIABLE, UNSATISFIABLE or UNKNOWN
    reason: str
    assignment: Bool[np.ndarray, " variables"] | None = None
    steps: int | None = None  # of the winning walker
    best_energy: int | None = None  # the fewest violated clauses seen; None if nothing was walked
    best_assignment: Bool[np.ndarray, " variables"] | None = None
    total_steps: int = 0  # of all walkers
    seconds: float = 0.0  # without compilation
    rule: Rule | None = None

    def __repr__(self) -> str:
        return f"<Solution: {self.status}; {self.reason}>"


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `solve`; `solution` has what was found until then."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution


class _Heat:
    """One worker's walkers. The best assignment is replayed from the last snapshot before it."""

    def __init__(
        self, problem: Problem, bank: Bank, shape: Shape, worker: Worker, runs: Int[np.ndarray, " runs"]
    ) -> None:
        self.worker = dataclasses.replace(worker, batch_size=len(runs))
        self.worker.width(shape, own_formulas=False)  # refuses more walkers than fit in memory
        limits = (problem.max_steps, problem.restart_steps)
        self.walks = Walks(
            bank,
            shape,
            problem.rule,
            problem.keys(runs),
            *limits,
            0 * runs,
            keep_assignments=True,
            target=max(0, problem.goal),
        )
        self.walkers = Walkers.new(runs, shape, problem.rule)
        self.best, self.before_best, self.seconds = (
            (math.inf, 0, 0),
            self.walkers[:0],
            0.0,
        )  # energy, step, row

    def _snapshot(self, last: Walkers) -> Walkers:
        walkers = self.walkers
        energies = np.where(walkers.tries > 0, walkers.best_energy, math.inf)
        row = int(np.lexsort((walkers.best_step, energies))[0])
        if (energies[row], walkers.best_step[row]) < self.best[:2]:
            self.best, self.before_best = (int(energies[row]), int(walkers.best_step[row]), row), last[[row]]
        return walkers.copy()

    def race(self, heats: list["_Heat"], timeout: float) -> None:
        began, last, due = working_time(), self.walkers.copy(), 0.0
        session = self.worker.session(self.walks, self.walkers, len(self.walkers))
        while not self.worker.stop.is_set():
            session.advance()
            self.seconds, fewest = working_time() - began, min(heat.fewest_steps() for heat in heats)
            if (
                not session.left
                or self.seconds > timeout
                or (self.walkers.solved | (self.walkers.steps > fewest)).all()
            ):
                break
            if self.seconds > due:
                session.suspend()
                last = self._snapshot(last)
                due = self.seconds + max(_SNAPSHOT_SECONDS, 50 * (working_time() - began - self.seconds))
        session.suspend()
        self._snapshot(last)

    def fewest_steps(self) -> float:
        return self.walkers.steps[self.walkers.solved].astype(float).min(initial=math.inf)

    def best_assignment(self, formula: Formula) -> Bool[np.ndarray, " variables"]:
        (energy, step, row), walker = self.best, self.before_best
        walks = dataclasses.replace(
            self.walks, keys=self.walks.keys[[row]], slots=np.zeros(1, int), max_steps=step
        )
        worker = Worker(None, self.worker.memory, None)
        if formula.violated(worker.walk(walks, walker).assignments[0]).sum() != energy:
            walker.tries[0] = 0  # it is the assignment that a restart draws at this very step
            worker.walk(walks, walker)
        return walker.assignments[0]


def _usual_walkers(problem: Problem, shape: Shape, worker: Worker) -> int:
    """More walkers shorten the race on a small formula; on a large one they all need much the same time."""
    small = (
        problem.formula.n_clauses <= 2048
        and shape.variables <= 16_384
        and shape.width
        and shape.kind != MIXED
    )
    if worker.device is None and not worker.batch_size:
        return INTERLEAVED if small else 1
    return worker.width(shape, own_formulas=False)


def _outcome(formula: Formula, problem: Problem, heats: list[_Heat], ending: str) -> Solution:
    count, steps = sum(len(heat.walkers) for heat in heats), None
    effort = (
        sum(int(heat.walkers.steps.sum()) for heat in heats),
        max(heat.seconds for heat in heats),
        problem.rule,
    )
    first, closest = min(heats, key=_Heat.fewest_steps), min(heats, key=lambda heat: heat.best[:2])
    if first.fewest_steps() < math.inf:
        steps = int(first.fewest_steps())
        row = int((first.walkers.solved & (first.walkers.steps == steps)).argmax())
        values, energy = first.walkers.assignments[row], first.walkers.best_energy[row]
        goal = (
            f"reached energy {energy + problem.empty_clauses}"
            if energy + problem.empty_clauses
            else "solved it"
        )
        reason = f"walker {first.walkers.run[row]} of {count} {goal} in {steps} steps"
    else:
        goal = "reached the target" if problem.target else "found a solution"
        reason = f"none of {count} walkers {goal} {ending}"
        if closest.best[0] == math.inf:
            return Solution("UNKNOWN", reason, None, None, None, None, *effort)
        values, energy = closest.best_assignment(problem.formula), closest.best[0]
    values, energy = values[: formula.n_variables].copy(), int(energy + problem.empty_clauses)
    if formula.violated(values).sum() != energy:
        raise RuntimeError("internal error: the walk's energy is not that of its assignment")
    return Solution(
        "UNKNOWN" if energy else "SATISFIABLE",
        reason,
        None if energy else values,
        steps,
        energy,
        values,
        *effort,
    )


def solve(
    formula: Formula | Source,
    rule: Rule | str | None = None,
    walkers: int | None = None,
    restart: float | None = None,
    max_sweeps: float | None = None,
    timeout: float | None = None,
    seed: int = 0,
    hardware: Hardware | None = None,
    *,
    restart_steps: int | None = None,
    max_steps: int | None = None,
    target: int | None = None,
    progress: Callable[[float, int, int | None], None] | None = None,
) -> Solution:
    """Race walkers on one formula or file. The fewest steps win, so `walkers` and `seed` fix the answer.

    The rule "auto" picks a strong one. With a `target` the race is to that many violated clauses, even
    if the formula has no solution. `timeout` is in seconds, and leaves out compilation. `progress` is
    told the seconds, the steps and the lowest energy so far, twice a second.
    """
    formula = as_formula(formula)
    chosen = strong_rule(formula) if isinstance(rule, str) and rule.lower() == "auto" else as_rule(rule)
    problem = Problem.of(
        formula, chosen, Settings(restart, max_sweeps, seed, restart_steps, max_steps, target)
    )
    seconds = math.inf if timeout is None else limits.require_positive("timeout", timeout)
    shape = shape_of(problem.formula, problem.rule)
    workers = (hardware or Hardware()).workers([shape])
    if walkers is None:
        walkers = sum(_usual_walkers(problem, shape, worker) for worker in workers)
    limits.require_integer("runs", walkers, 1, limits.MAX_BATCH)
    proof = problem.refutation()
    if proof and target is None:
        return Solution("UNSATISFIABLE", proof, rule=problem.rule)
    bank, shares = (
        Bank([problem.formula], shape),
        np.array_split(np.arange(walkers), min(walkers, len(workers))),
    )
    heats = [_Heat(problem, bank, shape, worker, runs) for worker, runs in zip(workers, shares, strict=False)]

    def outcome(ending: str) -> Solution:
        found = _outcome(formula, problem, heats, ending)
        return (
            dataclasses.replace(found, status="UNSATISFIABLE", reason=f"{proof}; {found.reason}")
            if proof
            else found
        )

    def stopped(ending: str) -> Solution:
        for worker in workers:
            worker.stop.set()
        wait(running, 2)
        return outcome(ending)

    executor, prover = ThreadPoolExecutor(len(heats) + 1), None
    running = [executor.submit(heat.race, heats, seconds) for heat in heats]
    try:
        while wait(running, 0.5).not_done:
            if prover is None and target is None and heats[0].seconds > _PROOF_SECONDS:
                prover = executor.submit(problem.refutation, True, workers[0].check)
            if prover and prover.done() and (proof := prover.result()):
                return stopped("in that time")
            if progress and (lowest := min(heat.best[0] for heat in heats)) < math.inf:
                steps = sum(int(heat.walkers.steps.sum()) for heat in heats)
                progress(max(heat.seconds for heat in heats), steps, int(lowest) + problem.empty_clauses)
        for future in running:
            future.result()
        return outcome("within the limits")
    except KeyboardInterrupt:
        raise Interrupted(stopped("before the interruption")) from None
    finally:
        for worker in workers:
            worker.stop.set()
        executor.shutdown(wait=False)
