"""What each fast path of the kernel gains over what would run without it: python benchmarks/paths.py"""

from collections.abc import Callable
from functools import partial

import numpy as np
from common import compare, one_core
from speed import steady_speed

from ensemble import CCA, FMS, Anneal, Ensemble, GSATTabu, Hardware, ProbSAT, Rule, Tempering, Walk
from ensemble.engines.interface import Walks
from ensemble.engines.shapes import FormulaArrays, shape_of
from ensemble.randomness import run_keys

# The path, the next best, and a workload.
CASES = (
    ("one word", "planes", Ensemble(70, 0.9), Walk()),
    ("planes", "worklist", Ensemble(100, 5, "sat"), Walk()),
    ("planes", "worklist", Ensemble(100, 88, "sat", 7), ProbSAT()),
    ("tournament", "worklist", Ensemble(10_000, 4.5, "sat"), GSATTabu()),
    ("tournament", "worklist", Ensemble(10_000, 4.5, "sat"), CCA()),
    ("worklist", "lists", Ensemble(1000, 4.4, "sat"), ProbSAT()),
    ("worklist", "lists", Ensemble(2048, 4.4, "sat"), FMS()),
    ("other literals", "worklist", Ensemble(100_000, 4.2, "sat"), ProbSAT()),
    ("other literals", "worklist", Ensemble(1_000_000, 4.2, "sat"), Walk()),
    ("registers", "worklist", Ensemble(2048, 4.4, "sat"), FMS()),
    ("registers", "worklist", Ensemble(8192, 4.4, "sat"), ProbSAT()),
    ("skipping", "worklist", Ensemble(1024, 4.4, "sat"), Anneal(schedule=1024)),
    ("replicas", "skipping", Ensemble(1024, 4.4, "sat"), Anneal(schedule=1024)),
    ("many ladders", "ladders", Ensemble(1024, 4.4, "sat"), Tempering()),
)


def walks_on(ensemble: Ensemble, rule: Rule, path: str) -> Walks:
    """Return endless walks on one formula, which are forced onto this path."""
    formula = ensemble.formula()
    rule = rule.for_width(ensemble.K)
    runs = np.arange(256 if rule.candidates.sweeps else 8)
    zeros = np.zeros_like(runs)
    shape = shape_of(formula, rule, packed=path in ("one word", "planes"))
    shape = shape._replace(replicas=path in ("replicas", "many ladders"))
    return Walks(
        source=FormulaArrays([formula], shape),
        shape=shape,
        rule=rule,
        keys=run_keys(0, (), runs, zeros),
        max_steps=2**40,
        restart_steps=1024 * ensemble.N if rule.cools else None,
        slots=zeros,
        path=path,
    )


def speed_on(ensemble: Ensemble, rule: Rule, path: str) -> Callable[[], float]:
    """Return a function that measures the steps a second on this path."""
    return partial(steady_speed, walks_on(ensemble, rule, path), Hardware("cpu", threads=1).workers()[0])


def main() -> None:
    with one_core():
        for path, next_best, ensemble, rule in CASES:
            name = f"{path} over {next_best}: {ensemble.K}-{ensemble.model}, N = {ensemble.N:,}, {rule.name}"
            compare(
                name,
                speed_on(ensemble, rule, path),
                speed_on(ensemble, rule, next_best),
                least=1.2,
                repeats=3,
            )


if __name__ == "__main__":
    main()
