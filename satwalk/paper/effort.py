"""How much work a recipe spends, and where its runs are kept."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ensemble import Ensemble, Experiment, Hardware, Rule, Runs, Trajectories, Walk, scan, trajectories


@dataclass
class Effort:
    full: bool
    seed: int
    hardware: Hardware
    folder: Path
    reductions: list[str] = field(default_factory=list)  # sentences for the figure's note

    def size(self, name: str, quick: int, full: int) -> int:
        """One of two sizes; if it is the smaller, the figure says so with the template `name`."""
        if not self.full:
            self.reductions.append(f"Reduced effort: {name.format(quick)} ({full:,} with --full).")
        return full if self.full else quick

    def solve(
        self,
        name: str,
        ensembles: Sequence[Ensemble],
        runs: int,
        restart: float | None = None,
        steps: float = 1e10,
    ) -> list[Runs]:
        """The pure walk's solution times, stored under `name` so that they resume."""
        experiments = [
            Experiment(ensemble, Walk(), restart, steps / ensemble.N, self.seed) for ensemble in ensembles
        ]
        return [point.runs for point in scan(experiments, runs, self.folder / name, self.hardware).points]

    def follow(
        self,
        ensemble: Ensemble,
        rule: Rule,
        sweeps: float,
        runs: int = 2,
        samples: int = 200,
        at: Sequence[float] = (),
    ) -> Trajectories:
        experiment = Experiment(ensemble, rule, max_sweeps=sweeps, seed=self.seed)
        return trajectories(experiment, runs, samples, at, self.hardware)
