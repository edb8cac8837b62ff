"""Whole commands, from launch to exit, in pairs: python benchmarks/whole.py [--against COMMIT] [WORD]

Beside plain C on one core, with the drawing of formulas and all set-up counted on both sides. With
`--against`, each command also runs at that commit, so that a slowdown is seen before it is released.
"""

import argparse
import compileall
import itertools
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from common import build_baseline, one_core, report

ROOT = Path(__file__).resolve().parents[1]
MAIN = "solve-times --N 70 --alpha 0.4"
IMPORTS = "import jax, numba, matplotlib.figure, matplotlib.backends.backend_agg, pyarrow.parquet, diffrax"
_LARGE = "trajectory --model sat --alpha 3.5 --no-theory"
_FRESH = "solve-times --model sat --no-filter"


class Workload(NamedTuple):
    ours: str
    theirs: str
    least: float  # the target for the ratio of steps a second
    formula: str = ""  # the flags of `generate`, if ours walks on one formula
    by_walk_seconds: bool = False  # The target counts our set-up, but not our imports and plot.


WORKLOADS = (
    Workload("solve-times --N 70 --alpha 0.7 --runs 20000", "walksat xor 3 70 49 1 0 1e5 3000 1", least=9),
    Workload(
        "solve-times --model sat --N 100 --alpha 3.5 --runs 15000",
        "walksat sat 3 100 350 1 0 1e6 1000 1",
        least=5,
    ),
    Workload(
        f"{_LARGE} --N 300000 --runs 8",
        "walksat sat 3 300000 1050000 1 0 3e6 2 1",
        least=3,
        by_walk_seconds=True,
    ),
    Workload(f"{_LARGE} --N 50000", "walksat sat 3 50000 175000 1 0 5e5 4 1", least=1.3),
    Workload(
        f"{_FRESH} --N 2048 --alpha 4.15 --rule fms --max-sweeps 1000 --runs 50",
        "cached fms 2048 8499 0.37 1000 10",
        least=2,
    ),
    Workload(
        f"{_FRESH} --N 1024 --alpha 4 --rule anneal --max-sweeps 1024 --runs 500",
        "cached anneal 1024 4096 0.2 1024 100",
        least=1.5,
    ),
)
# Against the program given as --probe.
REPLICAS = (
    Workload(
        "--rule anneal --max-sweeps 16384 --runs 4096",
        "anneal 1024 4 8192 2",
        least=0.4,
        formula="--model sat --N 1024 --alpha 4 --unfiltered",
    ),
    Workload(
        "--rule quasi-greedy --restart 10000 --runs 4096",
        "greedy 96 10000 3 100",
        least=0.35,
        formula="--N 96 --alpha 1 --regular --plant uniform",
    ),
)


class Speed(NamedTuple):
    seconds: float
    steps: float = 1.0
    walk_seconds: float = 1.0

    @property
    def whole_rate(self) -> float:
        return self.steps / self.seconds

    @property
    def walking_rate(self) -> float:
        return self.steps / self.walk_seconds


Measure = Callable[[], Speed]


class Bench:
    """Runs programs in a scratch folder, and reports ratios over alternating pairs of runs."""

    def __init__(self, folder: Path, pairs: int) -> None:
        self.folder = folder
        self.pairs = pairs
        self._numbers = itertools.count()

    def timed(self, command: list[str], **environment: str) -> tuple[float, str]:
        started = time.perf_counter()
        done = subprocess.run(
            command, cwd=self.folder, env=os.environ | environment, capture_output=True, text=True
        )
        if done.returncode not in (0, 10):
            raise SystemExit(f"failed: {' '.join(command)}\n{done.stderr}")
        return time.perf_counter() - started, done.stdout

    def satwalk(self, words: str, source: Path = ROOT, cold: bool = False) -> Speed:
        shutil.rmtree(self.folder / "results", ignore_errors=True)
        cache = str(self.folder / f"cache-{next(self._numbers) if cold else source.name}")
        command = [sys.executable, "-P", "-m", "satwalk", *words.split(), "--json"]
        seconds, text = self.timed(
            command, PYTHONPATH=str(source), NUMBA_CACHE_DIR=cache, JAX_COMPILATION_CACHE_DIR=cache
        )
        found = json.loads(text)
        return Speed(seconds, steps=found.get("steps") or 1, walk_seconds=found.get("walk_seconds", 1))

    def imports(self) -> Speed:
        seconds, _ = self.timed([sys.executable, "-c", IMPORTS])
        return Speed(seconds)

    def baseline(self, words: str) -> Speed:
        name, *rest = words.split()
        seconds, text = self.timed([str(build_baseline(self.folder, name)), *rest])
        steps = sum(int(line.split()[0]) for line in text.splitlines())
        return Speed(seconds, steps, walk_seconds=seconds)

    def probe(self, binary: Path, words: str) -> Speed:
        _, text = self.timed([str(binary), *words.split()])
        return Speed(seconds=1, steps=1e6 * float(text.split()[0]))

    def alternate(self, ours: Measure, theirs: Measure) -> list[tuple[Speed, Speed]]:
        ours()  # these two fill the caches
        theirs()
        return [(ours(), theirs()) for _ in range(self.pairs)]

    def report_rates(
        self, name: str, ours: Measure, theirs: Measure, least: float, by_walk_seconds: bool = False
    ) -> None:
        pairs = self.alternate(ours, theirs)
        whole = statistics.median(a.whole_rate / b.whole_rate for a, b in pairs)
        walking = statistics.median(a.walking_rate / b.walking_rate for a, b in pairs)
        our_last, their_last = pairs[-1]
        detail = (
            f"{whole:.3g} x whole, {walking:.3g} x by walk_seconds; {our_last.whole_rate / 1e6:.3g} against "
            f"{their_last.whole_rate / 1e6:.3g} million steps/s, in {our_last.seconds:.1f} s"
        )
        report(name, walking if by_walk_seconds else whole, "x", least=least, detail=detail)

    def report_times(self, name: str, ours: Measure, theirs: Measure, most: float) -> None:
        pairs = [(a.seconds, b.seconds) for a, b in self.alternate(ours, theirs)]
        detail = " against ".join(f"{statistics.median(side):.2f} s" for side in zip(*pairs, strict=True))
        report(name, statistics.median(a / b for a, b in pairs), "x", most=most, detail=detail)


def waiting(bench: Bench, word: str, earlier: Path | None) -> None:
    """Time the short commands, on all cores."""
    if word in MAIN:
        warm = partial(bench.satwalk, MAIN)
        cold = partial(bench.satwalk, MAIN, cold=True)
        bench.report_times(f"{MAIN}, warm, over the imports", warm, bench.imports, most=0.7)
        bench.report_times(f"{MAIN}, cold, over the imports", cold, bench.imports, most=2)
    for words in (MAIN, "solve small.cnf"):
        if earlier and word in words:
            now = partial(bench.satwalk, words)
            before = partial(bench.satwalk, words, earlier)
            bench.report_times(f"{words}, over {earlier.name}", now, before, most=1.1)


def two_cores(bench: Bench, words: str) -> None:
    both = partial(bench.satwalk, f"{words} --threads 2")
    one = partial(bench.satwalk, f"{words} --threads 1")
    bench.report_rates("Two cores over one", both, one, least=1.85)


def against_c(bench: Bench, workload: Workload, earlier: Path | None) -> None:
    ours = partial(bench.satwalk, workload.ours)
    theirs = partial(bench.baseline, workload.theirs)
    bench.report_rates(workload.ours, ours, theirs, workload.least, workload.by_walk_seconds)
    if earlier:
        before = partial(bench.satwalk, workload.ours, earlier)
        bench.report_rates(f"    over {earlier.name}", ours, before, least=0.9)


def against_probe(bench: Bench, workload: Workload, probe: Path) -> None:
    bench.satwalk(f"generate {workload.formula} --out f.cnf --overwrite")
    ours = partial(bench.satwalk, f"rtd f.cnf {workload.ours}")
    theirs = partial(bench.probe, probe.resolve(), workload.theirs)
    bench.report_rates(f"rtd {workload.ours}", ours, theirs, workload.least)


def compile_packages(source: Path) -> None:
    """Write the bytecode, as pip does for the libraries."""
    for package in ("satwalk", "ensemble", "odes"):
        compileall.compile_dir(source / package, quiet=2)


def checked_out(commit: str, scratch: Path) -> Path:
    folder = scratch / "earlier" / commit
    subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, folder], check=True)
    subprocess.run(["git", "-C", folder, "checkout", "--quiet", commit], check=True)
    compile_packages(folder)
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("word", nargs="?", default="", help="only the commands with this in them")
    parser.add_argument("--against", metavar="COMMIT")
    parser.add_argument(
        "--probe", type=Path, help="a bare bit-sliced annealer that prints million proposals/s"
    )
    parser.add_argument("--pairs", type=int, default=3)
    given = parser.parse_args()
    compile_packages(ROOT)
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), given.pairs)
        earlier = checked_out(given.against, Path(scratch)) if given.against else None
        bench.satwalk("generate --model sat --N 50 --alpha 4 --out small.cnf")
        waiting(bench, given.word, earlier)
        if given.word in WORKLOADS[0].ours:
            two_cores(bench, WORKLOADS[0].ours)
        with one_core():
            for workload in WORKLOADS:
                if given.word in workload.ours:
                    against_c(bench, workload, earlier)
            for workload in REPLICAS:
                if given.probe and given.word in workload.ours:
                    against_probe(bench, workload, given.probe)


if __name__ == "__main__":
    main()
