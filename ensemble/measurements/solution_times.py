"""Solution times of a flip rule on a random ensemble."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from ensemble import limits
from ensemble.engines.dispatch import Progress, gather
from ensemble.engines.hardware import Hardware, Worker
from ensemble.engines.interface import Outcome, Walks, compiling
from ensemble.engines.layouts import Shape, shape_of
from ensemble.formulas.formula import Ensemble, Formula
from ensemble.rules.focused import Rule, Walk
from ensemble.statistics.runs import Runs


@dataclass(frozen=True)
class Experiment:
    """Everything that run i depends on besides i. `restart` and `max_sweeps` are in sweeps."""

    ensemble: Ensemble
    rule: Rule = field(default_factory=Walk)
    restart: float | None = None
    max_sweeps: float = limits.DEFAULT_MAX_SWEEPS
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "rule", self.rule.for_width(self.ensemble.K))
        object.__setattr__(self, "seed", limits.require_seed(self.seed))
        _ = self.max_steps, self.restart_steps  # refuses bad values now

    @property
    def max_steps(self) -> int:
        return limits.to_steps("max sweeps", self.max_sweeps, self.ensemble.N)

    @property
    def restart_steps(self) -> int | None:
        return None if self.restart is None else limits.to_steps("restart", self.restart, self.ensemble.N)

    @property
    def shape(self) -> Shape:
        return shape_of(self.ensemble)

    def parameters(self) -> dict[str, Any]:
        ensemble = self.ensemble
        return {
            "model": ensemble.model,
            "K": ensemble.K,
            "N": ensemble.N,
            "M": ensemble.M,
            "alpha": ensemble.M / ensemble.N,
            "alpha_requested": ensemble.alpha,
            "rule": self.rule.name,
            **self.rule.parameters(),
            "restart": None if self.restart is None else float(self.restart),
            "max_sweeps": float(self.max_sweeps),
            "seed": self.seed,
        }

    def require_satisfiable(self) -> None:
        """Raise `InputError` now if nearly no formula of the ensemble has a solution."""
        _filter().unsatisfiable_share(self.ensemble)

    def formula(self, run: int) -> Formula:
        """The very formula that a run walks on, after any redraws."""
        return self.ensemble.formula(self.seed, run, self._draw(run))

    def replay(self, run: int, hardware: Hardware | None = None) -> Bool[np.ndarray, " variables"]:
        """The assignment at which a run ends: a solution of `formula(run)` unless it was censored."""
        walks = self.walks(
            np.array([run]), np.array([self._draw(run)]), self.max_steps, keep_assignments=True
        )
        return (hardware or Hardware()).workers()[0].walk(walks).assignments[0, : self.ensemble.N]

    def _draw(self, run: int) -> int:
        limits.require_integer("run", run, 0, limits.MAX_RUNS - 1)
        self.require_satisfiable()
        return int(_filter().satisfiable_draws(self.ensemble, self.seed, np.array([run]))[0][0])

    def walks(
        self,
        runs: Int[np.ndarray, " runs"],
        draws: Int[np.ndarray, " runs"],
        steps: int,
        keep_assignments: bool = False,
    ) -> Walks:
        keys = self.ensemble.keys(self.seed, runs, draws)
        return Walks(
            self.ensemble,
            self.shape,
            self.rule,
            keys,
            steps,
            self.restart_steps,
            keep_assignments=keep_assignments,
        )

    def block(self, runs: range, worker: Worker) -> Runs:
        """Walk a first stretch, decide the survivors' formulas, and walk those to the cutoff."""
        index, draws, undecided = (
            np.arange(runs.start, runs.stop),
            np.zeros(len(runs), np.int32),
            np.zeros(len(runs), bool),
        )
        stretch = min(_filter().first_stretch(self.ensemble), self.max_steps)
        first = self.walks(index, draws, stretch)
        outcome = worker.walk(first) if stretch else Outcome.empty(first)
        left = np.flatnonzero(~outcome.solved)
        draws[left], undecided[left] = _filter().satisfiable_draws(
            self.ensemble, self.seed, index[left], worker.check
        )
        if stretch == self.max_steps:
            left = left[draws[left] > 0]
        rest = worker.walk(self.walks(index[left], draws[left], self.max_steps))
        outcome.steps[left], outcome.tries[left], outcome.solved[left] = rest.steps, rest.tries, rest.solved
        return Runs(
            self.ensemble.N,
            index,
            outcome.steps,
            outcome.tries,
            outcome.solved,
            draws,
            undecided & ~outcome.solved,
        )


def _filter() -> Any:
    """Imported late: it loads numba, which reading stored results does not need."""
    with compiling():
        from ensemble.measurements import satisfiability
    return satisfiability


def solve_times(
    experiment: Experiment, runs: int, hardware: Hardware | None = None, progress: Progress | None = None
) -> Runs:
    """Runs 0 ... runs - 1, each on a satisfiable formula of its own."""
    limits.require_integer("runs", runs, 1, limits.MAX_RUNS)
    experiment.require_satisfiable()
    (blocks,) = gather([experiment], [runs], hardware, progress)
    return Runs.join(
        experiment.ensemble.N, [block.result for block in blocks], sum(block.seconds for block in blocks)
    )
