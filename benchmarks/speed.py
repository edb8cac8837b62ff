"""Steps per second against C solvers, on one core: python benchmarks/speed.py"""

import argparse
import itertools
import re
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from common import baseline_command, build_baseline, compare, one_core

from ensemble import (
    SKC,
    Ensemble,
    Experiment,
    Formula,
    Greedy,
    Hardware,
    ProbSAT,
    Rule,
    solve_times,
    to_dimacs,
)
from ensemble.engines.interface import Walks
from ensemble.engines.layouts import Bank, shape_of
from ensemble.measurements.satisfiability import refutation
from ensemble.measurements.throughput import steps_per_second, sustained
from ensemble.randomness import run_keys

# The name, the experiment, runs of satwalk and of the baseline, and the target.
WORKLOADS = (
    ("XOR, N = 70, alpha = 0.7, walk", Experiment(Ensemble(70, 0.7), max_sweeps=1e4), 4000, 250, 8),
    ("SAT, N = 100, alpha = 3.5, walk", Experiment(Ensemble(100, 3.5, "sat"), max_sweeps=1e4), 4000, 400, 4),
    (
        "SAT, N = 100, alpha = 3.5, greedy, q = 0.5",
        Experiment(Ensemble(100, 3.5, "sat"), Greedy(0.5), max_sweeps=1e4),
        8000,
        1000,
        4,
    ),
    ("XOR, N = 1000, alpha = 0.42, walk", Experiment(Ensemble(1000, 0.42), max_sweeps=1e3), 1000, 200, 2),
    (
        "SAT, N = 50 000, alpha = 3.5, one walker",
        Experiment(Ensemble(50_000, 3.5, "sat"), max_sweeps=100),
        1,
        1,
        1,
    ),
)


def whole_pipeline(experiment: Experiment, runs: int, threads: int = 1) -> float:
    """With formula draws, refills and the filter; steps that the filter wastes do not count."""
    found = solve_times(experiment, runs, Hardware("cpu", threads=threads))
    return float(found.steps.sum() / found.walk_seconds)


def reported_speed(command: list[str], pattern: str) -> float:
    done = subprocess.run(command, capture_output=True, text=True)
    found = re.search(pattern, done.stdout + done.stderr)
    if found is None:
        raise SystemExit(f"no speed in the output of {' '.join(command)}")
    return float(found[1])


def on_one_formula(formula: Formula, rule: Rule) -> float:
    shape, runs = shape_of(formula), np.arange(64)
    walks = Walks(
        Bank([formula], shape),
        shape,
        rule.for_width(3),
        run_keys(0, (), runs, 0 * runs),
        10**9,
        slots=0 * runs,
    )
    return sustained(walks, Hardware("cpu", threads=1).workers()[0], 1.5)


def against_peers(folder: Path, ubcsat: Path | None, probsat: Path | None) -> None:
    """On formulas that nobody solves in the time, so that all do the same work."""
    small = next(
        f
        for run in itertools.count()
        if refutation(f := Ensemble(100, 4.26, "sat").formula(0, run), search=True)
    )
    for formula, flips, target in ((small, 10**7, 3), (Ensemble(50_000, 4.2, "sat").formula(), 4 * 10**6, 1)):
        path = folder / "formula.cnf"
        path.write_text(to_dimacs(formula))
        peers = (
            (
                "UBCSAT",
                ubcsat,
                SKC(0.5),
                f"-alg walksat -wp 0.5 -seed 1 -cutoff {flips} -i",
                r"FlipsPerSecond = (\S+)",
            ),
            ("probSAT", probsat, ProbSAT(), f"--runs 1 --maxflips {flips}", r"flips/sec\s*: (\S+)"),
        )
        for peer, binary, rule, flags, pattern in peers:
            name = f"SAT, N = {formula.n_variables}, {rule.name}, against {peer}"
            if binary is None or not binary.is_file():
                print(f"{name}: skipped, no binary")
                continue
            theirs = partial(reported_speed, [str(binary.resolve()), *flags.split(), str(path)], pattern)
            compare(name, partial(on_one_formula, formula, rule), theirs, target)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ubcsat", type=Path)
    parser.add_argument("--probsat", type=Path)
    parser.add_argument("--jax", action="store_true", help="also the JAX engine on the CPU")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, one_core():
        baseline = build_baseline(Path(folder))
        for name, experiment, runs, baseline_runs, target in WORKLOADS:
            theirs = partial(
                reported_speed, baseline_command(baseline, experiment, baseline_runs), r"(\S+) flips/s"
            )
            compare(name, partial(whole_pipeline, experiment, runs), theirs, target)
            if arguments.jax:
                hardware = Hardware("cpu", "jax", 1, 1 if runs == 1 else None)
                compare(
                    "    the JAX engine, without the filter",
                    partial(steps_per_second, experiment, 2, hardware),
                    theirs,
                    None,
                    1,
                )
        against_peers(Path(folder), arguments.ubcsat, arguments.probsat)
    both, one = (partial(whole_pipeline, WORKLOADS[0][1], 8000, threads) for threads in (2, 1))
    compare("Two cores against one", both, one, 1.8)


if __name__ == "__main__":
    main()
