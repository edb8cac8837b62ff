"""Both layouts from N = 20 to 100 000, to place the switch between them: python benchmarks/layouts.py"""

import dataclasses

import numpy as np
from common import one_core

from ensemble import SKC, Ensemble, Experiment, Hardware, Walk
from ensemble.engines.layouts import shape_of
from ensemble.measurements.throughput import sustained

SIZES = (20, 50, 100, 200, 300, 400, 600, 1000, 1500, 2000, 3000, 5000, 10_000, 30_000, 100_000)
_MOST_PACKED_CLAUSES = 6000


def speed(experiment: Experiment, packed: bool) -> str:
    if packed and experiment.ensemble.M > _MOST_PACKED_CLAUSES:
        return ""
    runs = np.arange(2**18)
    walks = dataclasses.replace(
        experiment.walks(runs, 0 * runs, experiment.max_steps), shape=shape_of(experiment.ensemble, packed)
    )
    best = max(sustained(walks, Hardware("cpu", threads=1).workers()[0], 0.25) for _ in range(2))
    return f"{best / 1e6:.1f}{'*' if experiment.shape.packed == packed else ' '}"


def main() -> None:
    print("Million steps/s on one core, packed and sparse; * marks the layout that is chosen.")
    cases = (("xorsat", 0.7, Walk()), ("sat", 4.2, Walk()), ("sat", 4.2, SKC()))
    print(f"{'N':>8}" + "".join(f"{f'{model} {alpha} {rule.name}':>22}" for model, alpha, rule in cases))
    for N in SIZES:
        experiments = [
            Experiment(Ensemble(N, alpha, model), rule, max_sweeps=1000) for model, alpha, rule in cases
        ]
        print(
            f"{N:>8}" + "".join(f"{speed(each, True):>14}{speed(each, False):>8}" for each in experiments),
            flush=True,
        )


if __name__ == "__main__":
    with one_core():
        main()
