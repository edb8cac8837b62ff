"""Run-time distributions: many independent walks on each given formula."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from jaxtyping import Bool, Int

from ensemble import limits
from ensemble.engines.blocks import BlockRuns
from ensemble.engines.hardware import Hardware
from ensemble.engines.interface import CHECKED, UNCHECKED, Walkers, Walks
from ensemble.engines.shapes import FormulaArrays, Shape, shape_of
from ensemble.engines.workers import Cancelled, Worker
from ensemble.measurements.problems import Problem
from ensemble.measurements.rows import Ended, set_apart
from ensemble.measurements.satisfiability import Finding
from ensemble.measurements.swaps import recorded_tallies
from ensemble.randomness import keys_under, problem_keys
from ensemble.statistics.runs import UNKNOWN, Runs

QUALITY_STEPS = (0, *(4**power for power in range(23)))  # where the lowest energy so far is recorded
_BATCH_BYTES = 2**28  # of the formulas that share a batch
_SHARED_RUNS = 1024  # of the formulas that share a job of the kernel
_SHARED_BYTES = 2**22  # and of those formulas
_DECIDED_AT_ONCE = 512  # clauses
_CHEAP_CUTOFF = 10**6  # up to here even a formula without a solution is walked, for its lowest energies


@dataclass(frozen=True, eq=False)
class RunTimes:
    """The runs on one given formula, as `run_times` gives them.

    Attributes:
        runs: One row a run. Times are in steps.
        refutation: Why the formula has no solution, if that was shown.
    """

    runs: Runs
    refutation: str | None

    def __repr__(self) -> str:
        if self.refutation:
            return f"<RunTimes: {self.runs.describe()}; {self.refutation}>"
        return f"<RunTimes: {self.runs.describe()}>"


class Group:
    """A job of problems that share a padded batch.

    Its run k is run k % runs of the problem in slot k // runs.
    """

    own_formulas: ClassVar[bool] = False

    def __init__(
        self,
        problems: dict[int, Problem],
        shape: Shape,
        runs: int,
        findings: dict[int, Finding],
        keep_solved: bool,
    ) -> None:
        self.numbers = list(problems)
        self.problems = list(problems.values())
        self.shape = shape
        self.runs = runs
        self.rule = self.problems[0].rule
        self.keep_solved = keep_solved
        self._problem_keys = problem_keys(
            [problem.seed for problem in self.problems], [problem.digest for problem in self.problems]
        )
        self.findings = {number: findings[number] for number in problems if number in findings}

    @property
    def has_few_runs_of_several(self) -> bool:
        """Whether it holds several problems, with so few runs that all may be in flight at once."""
        return len(self.problems) > 1 and len(self.problems) * self.runs <= _SHARED_RUNS

    def _formulas(self, worker: Worker) -> FormulaArrays:
        """Each worker keeps its last batch of formulas, so that a thousand files do not keep theirs."""
        key = self.shape, *((problem.digest, problem.formula.n_variables) for problem in self.problems)
        formulas = [problem.formula for problem in self.problems]
        return worker.cache.kept("formulas", key, lambda: FormulaArrays(formulas, self.shape))

    def _walks(self, walkers: Walkers, worker: Worker) -> Walks:
        slots, own_runs = np.divmod(walkers.run, self.runs)
        keys = keys_under(self._problem_keys[slots], own_runs, draws=np.zeros_like(own_runs))
        cutoffs = np.array([problem.max_steps for problem in self.problems])
        intervals = np.array([problem.restart_steps or limits.MAX_STEPS + 1 for problem in self.problems])
        return Walks(
            self._formulas(worker),
            self.shape,
            self.rule,
            keys,
            max_steps=cutoffs[slots],
            restart_steps=intervals[slots],
            slots=slots,
            checkpoints=np.array(QUALITY_STEPS),
            record_lowest=True,
            keep_assignments=self.keep_solved,
            target=max(0, self.problems[0].goal),
        )

    def _is_hopeless(self, slot: int) -> bool:
        """Return whether its runs would all be censored, after a long walk that nobody asked for."""
        problem = self.problems[slot]
        proof = self.findings[self.numbers[slot]].proof
        return bool(proof) and problem.target is None and problem.max_steps > _CHEAP_CUTOFF

    def _first_stretch(self) -> int:
        """Return the steps after which a search for a proof is worth its time. It affects speed alone."""
        clauses = self.shape.clauses
        if clauses <= _DECIDED_AT_ONCE:
            return clauses**2 // 4
        return min(10**7, 10_000 + 16 * clauses**2)

    def _examine(self, walkers: Walkers, waited: Bool[np.ndarray, " runs"], worker: Worker) -> None:
        """Note the formulas that a walker has solved, and let CaDiCaL try those on which one has waited."""
        slots = walkers.run // self.runs
        for slot in np.unique(slots[walkers.solved & (walkers.best_energy == 0)]):
            self.findings.setdefault(self.numbers[slot], Finding(satisfiable=True))
        for slot in np.unique(slots[waited & (walkers.tries > 0) & ~walkers.solved]):
            if self.numbers[slot] not in self.findings:
                finding = self.problems[slot].finding(search=True, check=worker.check)
                self.findings[self.numbers[slot]] = finding._replace(model=None)

    def block(self, block_runs: BlockRuns, worker: Worker) -> tuple[Ended, Walkers]:
        """Walk a first stretch, let CaDiCaL try the formulas of those that survive it, and walk on."""
        walkers = block_runs.walkers(self.shape, self.rule, len(QUALITY_STEPS))
        walks = self._walks(walkers, worker)
        cutoffs, intervals = walks.limits()
        slots = walkers.run // self.runs
        present = np.unique(slots)
        stretch = np.minimum(cutoffs, self._first_stretch())
        may_go_on = True
        while True:
            try:
                self._examine(walkers, (walkers.verdict == UNCHECKED) & (walkers.steps >= stretch), worker)
            except Cancelled:
                may_go_on = False
            examined = [slot for slot in present if self.numbers[slot] in self.findings]
            walkers.verdict[np.isin(slots, examined)] = CHECKED
            hopeless = np.isin(slots, [slot for slot in examined if self._is_hopeless(slot)])
            _censor_unwalked(walkers, hopeless, cutoffs, intervals)
            ended = ~walkers.unfinished(cutoffs) & (walkers.solved | (walkers.verdict == CHECKED))
            if ended.all() or not may_go_on:
                break
            until = np.asarray(np.where(walkers.verdict == UNCHECKED, stretch, cutoffs))
            may_go_on = worker.advance(dataclasses.replace(walks, max_steps=until), walkers)

        can_continue = ~walkers.solved
        if self.rule.cools:  # a longer schedule does not continue a shorter one
            can_continue &= intervals < cutoffs
        kept = can_continue | (walkers.solved & self.keep_solved)
        done, left = set_apart(walkers, ended=ended, kept=kept, n_variables=1, checkpoints=walks.checkpoints)
        findings = {self.numbers[slot]: self.findings[self.numbers[slot]] for slot in examined}
        return done._replace(findings=findings, recorded=recorded_tallies(walkers, ended, self.rule)), left

    def by_problem(self, ended: Ended, left: Walkers) -> Iterator[tuple[int, Ended, Walkers]]:
        """Yield a block's outcome for each problem's number, in the problem's own runs and energies."""
        slots, own_runs = np.divmod(ended.rows.run, self.runs)
        for slot in np.union1d(slots, left.run // self.runs):
            problem = self.problems[slot]
            in_slot = slots == slot
            rows = dataclasses.replace(
                ended.rows.select(in_slot),
                run=own_runs[in_slot],
                n_variables=max(1, problem.formula.n_variables),
            )
            rows.best_energy[rows.best_energy != UNKNOWN] += problem.empty_clauses
            if problem.goal < 0:  # the walk stood still at the best there is, which misses the target
                rows.solved[:] = False
                rows.steps[:] = problem.max_steps
            lowest = ended.lowest[in_slot] + problem.empty_clauses
            recorded = {name: column[in_slot] for name, column in ended.recorded.items()}
            own = Ended(rows, self._walkers_in(slot, ended.kept), lowest, recorded=recorded)
            yield self.numbers[slot], own, self._walkers_in(slot, left)

    def _walkers_in(self, slot: int, walkers: Walkers) -> Walkers:
        own = walkers[walkers.run // self.runs == slot]
        own.run[:] %= self.runs
        return own


def _censor_unwalked(
    walkers: Walkers,
    which: Bool[np.ndarray, " runs"],
    cutoffs: Int[np.ndarray, " runs"],
    intervals: Int[np.ndarray, " runs"],
) -> None:
    walkers.steps[which] = cutoffs[which]
    walkers.tries[which] = -(-cutoffs[which] // intervals[which])
    walkers.best_energy[which] = UNKNOWN
    walkers.best_step[which] = UNKNOWN


def groups_of(
    problems: Mapping[int, Problem],
    runs: int,
    hardware: Hardware,
    findings: dict[int, Finding],
    keep_solved: bool = False,
    timed_apart: bool = False,
) -> list[Group]:
    """Divide the problems into jobs, and add to `findings` those that are quickly refuted.

    On the JAX engine, formulas of one padded shape share a batch. In the kernel, small formulas with few
    runs share a job and its set-up, unless each is to be `timed_apart`.
    """
    for number, problem in problems.items():
        if number not in findings:
            finding = problem.finding()
            if finding.proof:
                findings[number] = finding
    alike = defaultdict(list)
    for number, problem in problems.items():
        alike[shape_of(problem.formula, problem.rule), problem.rule, problem.goal].append(number)
    in_lockstep = _walks_in_lockstep(hardware)
    groups = []
    for (shape, _, _), numbers in alike.items():
        if shape.replicas:
            size = 1
        elif in_lockstep:
            size = max(1, _BATCH_BYTES // shape.bytes_per_formula())
        elif timed_apart:
            size = 1
        else:
            size = max(1, min(_SHARED_RUNS // runs, _SHARED_BYTES // shape.bytes_per_formula()))
        for first in range(0, len(numbers), size):
            members = {number: problems[number] for number in numbers[first : first + size]}
            groups.append(Group(members, shape, runs, findings, keep_solved))
    return sorted(groups, key=lambda group: group.numbers[0])


def _walks_in_lockstep(hardware: Hardware) -> bool:
    if hardware.engine == "jax" or hardware.device == "gpu":
        return True
    return hardware.client is None and hardware.workers()[0].is_gpu
