"""Run-time distributions: many independent walks on each given formula."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Int

from ensemble import limits
from ensemble.engines.blocks import Piece
from ensemble.engines.dispatch import Backlog, Block, Progress, run_blocks
from ensemble.engines.hardware import Hardware
from ensemble.engines.interface import CHECKED, UNCHECKED, Walkers, Walks
from ensemble.engines.layouts import Bank, Shape, shape_of
from ensemble.engines.workers import Cancelled, Worker
from ensemble.formulas.dimacs import as_formula
from ensemble.formulas.formula import Formula
from ensemble.formulas.text_files import Source
from ensemble.measurements.problems import Problem, Settings
from ensemble.measurements.rows import Ended, part
from ensemble.rules.catalogue import as_rule
from ensemble.rules.focused import Rule
from ensemble.statistics.runs import UNKNOWN, Runs

QUALITY_STEPS = (0, *(4**power for power in range(23)))  # where the lowest energy so far is recorded
_BANK_BYTES = 2**28
_CHEAP_CUTOFF = 10**6  # up to here even a formula without a solution is walked, for its lowest energies


@dataclass(frozen=True, eq=False)
class RunTimes:
    runs: Runs
    refutation: str | None  # why the formula has no solution, if that was shown

    def __repr__(self) -> str:
        return f"<RunTimes: {self.runs.describe()}{f'; {self.refutation}' * bool(self.refutation)}>"


class Group:
    """Problems that share a padded batch. Its run k is run k % runs of problem k // runs."""

    own_formulas = False

    def __init__(
        self, problems: dict[int, Problem], shape: Shape, runs: int, proofs: dict[int, str | None]
    ) -> None:
        self.numbers, self.problems, self.shape, self.runs = (
            list(problems),
            list(problems.values()),
            shape,
            runs,
        )
        self.rule, self.proofs = self.problems[0].rule, proofs  # by number; None if a search has found none

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_shared_bank"}

    def _new_bank(self) -> Bank:
        return Bank([problem.formula for problem in self.problems], self.shape)

    _shared_bank = cached_property(_new_bank)

    def _skips(self, slot: int) -> bool:
        """Its runs would all be censored, after a long walk that nobody asked for."""
        problem = self.problems[slot]
        return (
            bool(self.proofs.get(self.numbers[slot]))
            and problem.target is None
            and problem.max_steps > _CHEAP_CUTOFF
        )

    def _search_proofs(self, slots: Int[np.ndarray, " some"], worker: Worker) -> None:
        for slot in np.unique(slots):
            if self.numbers[slot] not in self.proofs:
                self.proofs[self.numbers[slot]] = self.problems[slot].refutation(True, worker.check)

    def block(self, piece: Piece, worker: Worker) -> tuple[Ended, Walkers]:
        """Walk a first stretch, let CaDiCaL try the formulas of those that survive it, and walk on."""
        checkpoints = np.array(QUALITY_STEPS)
        walkers = piece.walkers(self.shape, self.rule, len(checkpoints))
        slots, index = np.divmod(walkers.run, self.runs)
        keys, present = np.empty((len(walkers), 2), np.uint32), np.unique(slots)
        for slot in present:
            keys[slots == slot] = self.problems[slot].keys(index[slots == slot])
        cutoffs, every = np.array(
            [(p.max_steps, p.restart_steps or limits.MAX_STEPS + 1) for p in self.problems]
        )[slots].T
        stretch = np.minimum(cutoffs, min(10**7, 10_000 + 16 * self.shape.clauses**2))
        # A single formula's tables are built for each block, so that a thousand files do not keep theirs.
        bank = self._shared_bank if len(self.problems) > 1 else self._new_bank()
        walks = Walks(
            bank,
            self.shape,
            self.rule,
            keys,
            cutoffs,
            every,
            slots,
            checkpoints,
            True,
            target=max(0, self.problems[0].goal),
        )
        going = True
        while True:
            survivors = (
                (walkers.verdict == UNCHECKED)
                & (walkers.tries > 0)
                & ~walkers.solved
                & (walkers.steps >= stretch)
            )
            satisfied = slots[walkers.solved & (walkers.best_energy == 0)]
            try:
                self._search_proofs(np.setdiff1d(slots[survivors], satisfied), worker)
                walkers.verdict[
                    survivors | np.isin(slots, [s for s in present if self.numbers[s] in self.proofs])
                ] = CHECKED
            except Cancelled:
                going = False
            skipped = np.isin(slots, [slot for slot in present if self._skips(slot)])
            walkers.steps[skipped], walkers.tries[skipped] = cutoffs[skipped], -(-cutoffs // every)[skipped]
            walkers.best_energy[skipped] = walkers.best_step[skipped] = UNKNOWN
            ended = ~walkers.unfinished(cutoffs) & (walkers.solved | (walkers.verdict == CHECKED))
            if ended.all() or not going:
                found = {
                    self.numbers[s]: self.proofs[self.numbers[s]]
                    for s in present
                    if self.numbers[s] in self.proofs
                }
                return part(walkers, ended, 1, checkpoints, found)
            until: Any = np.where(walkers.verdict == UNCHECKED, stretch, cutoffs)
            going = worker.advance(dataclasses.replace(walks, max_steps=until), walkers)

    def by_problem(self, ended: Ended) -> Iterator[tuple[int, Ended]]:
        """A block's result for each problem's number, in the problem's own runs and energies."""
        slots, index = np.divmod(ended.rows.run, self.runs)
        for slot in np.unique(slots):
            problem, mine = self.problems[slot], slots == slot
            rows = dataclasses.replace(
                ended.rows.select(mine), run=index[mine], n_variables=max(1, problem.formula.n_variables)
            )
            rows.best_energy[rows.best_energy != UNKNOWN] += problem.empty_clauses
            if problem.goal < 0:  # the walk stood still at the best there is, which misses the target
                rows.solved[:], rows.steps[:] = False, problem.max_steps
            lowest = ended.lowest[mine] + problem.empty_clauses
            yield self.numbers[slot], Ended(rows, self.walkers_of(slot, ended.censored), lowest, {})

    def walkers_of(self, slot: int, walkers: Walkers) -> Walkers:
        mine = walkers[walkers.run // self.runs == slot]
        mine.run[:] %= self.runs
        return mine


def groups_of(
    problems: Sequence[Problem], runs: int, hardware: Hardware, proofs: dict[int, str | None]
) -> list[Group]:
    """On the JAX engine, formulas of one padded shape share a batch. The kernel takes each by itself."""
    for number, problem in enumerate(problems):
        if number not in proofs and (proof := problem.refutation()):
            proofs[number] = proof
    shared = (
        hardware.engine == "jax"
        or hardware.device == "gpu"
        or (hardware.client is None and hardware.workers()[0].is_gpu)
    )
    alike = defaultdict(list)
    for number, problem in enumerate(problems):
        alike[shape_of(problem.formula, problem.rule), problem.rule, problem.goal].append(number)
    groups = []
    for (shape, _, _), numbers in alike.items():
        size = max(1, shared * _BANK_BYTES // shape.bytes_per_formula())
        for some in (numbers[first : first + size] for first in range(0, len(numbers), size)):
            groups.append(Group({number: problems[number] for number in some}, shape, runs, proofs))
    return sorted(groups, key=lambda group: group.numbers[0])


def run_times(
    formulas: Sequence[Formula | Source],
    runs: int,
    rule: Rule | str | None = None,
    restart: float | None = None,
    max_sweeps: float = limits.DEFAULT_MAX_SWEEPS,
    seed: int = 0,
    hardware: Hardware | None = None,
    progress: Progress | None = None,
    *,
    restart_steps: int | None = None,
    max_steps: int | None = None,
    target: int | None = None,
) -> list[RunTimes]:
    """`runs` independent walks on each formula or file. `max_steps` takes the place of `max_sweeps`.

    A run is solved at `target` violated clauses or fewer. Without a target, the runs of a formula that
    is proven to have no solution are entered as censored, unless the cutoff is at most a million steps.
    """
    if isinstance(formulas, str | Formula):
        raise limits.InputError("run_times takes a list of formulas or files")
    limits.require_integer("runs", runs, 1, limits.MAX_RUNS // max(1, len(formulas)))
    settings = Settings(restart, None if max_steps else max_sweeps, seed, restart_steps, max_steps, target)
    problems = [Problem.of(as_formula(formula), as_rule(rule), settings) for formula in formulas]
    hardware, proofs = hardware or Hardware(), dict[int, str | None]()
    groups = groups_of(problems, runs, hardware, proofs)
    found = [Runs.blank(max(1, problem.formula.n_variables), runs) for problem in problems]
    seconds = np.zeros(len(problems))

    def receive(block: Block) -> None:
        group = groups[block.job]
        proofs.update(block.result.remarks)
        seconds[group.numbers] += block.seconds / len(group.numbers)
        for number, ended in group.by_problem(block.result):
            found[number].put(ended.rows)
        if progress:
            progress(block.ended)

    run_blocks(groups, [Backlog([range(runs * len(group.numbers))]) for group in groups], hardware, receive)
    return [
        RunTimes(dataclasses.replace(rows, walk_seconds=float(seconds[n])), proofs.get(n))
        for n, rows in enumerate(found)
    ]
