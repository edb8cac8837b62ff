"""Which rule solves which family soonest, as `solve --rule auto` must know: python benchmarks/rules.py"""

import random

import cnfgen
import numpy as np

from ensemble import (
    FMS,
    SKC,
    AdaptNoveltyPlus,
    Ensemble,
    Experiment,
    Formula,
    NoveltyPlus,
    ProbSAT,
    WalkSATTabu,
    run_times,
)
from ensemble.rules.catalogue import strong_rule

RULES = (SKC(), ProbSAT(), FMS(), NoveltyPlus(), AdaptNoveltyPlus(), WalkSATTabu())
_FORMULAS, _RUNS, _CUTOFF = 3, 4, 10**6


def drawn(N: int, alpha: float, model: str = "sat", K: int = 3, **structure: object) -> list[Formula]:
    ensemble = Ensemble(N, alpha, model, K, **structure)  # type: ignore[arg-type]
    return [
        Experiment(ensemble).formula(run) if N < 300 else ensemble.formula(0, run) for run in range(_FORMULAS)
    ]


def colouring(vertices: int, edges: int, colours: int) -> Formula:
    """A random graph on which vertex v may take the colour v % colours."""
    graph, rng = cnfgen.graphs.Graph(vertices), random.Random(0)
    while graph.number_of_edges() < edges:
        u, v = rng.sample(range(1, vertices + 1), 2)
        if (u - v) % colours:
            graph.add_edge(u, v)
    return Formula.from_clauses(cnfgen.GraphColoringFormula(graph, colours).clauses())


def families() -> dict[str, list[Formula]]:
    return {
        "3-SAT, N = 200": drawn(200, 4.2),
        "3-SAT, N = 5000": drawn(5000, 4.05),
        "5-SAT, N = 100": drawn(100, 20, K=5),
        "5-SAT, N = 2000": drawn(2000, 18, K=5),
        "7-SAT, N = 50": drawn(50, 80, K=7),
        "cdc, N = 200": drawn(200, 4.3, plant="cdc"),
        "q-hidden, N = 150": drawn(150, 5.5, plant="q-hidden"),
        "3-XOR, N = 250": drawn(250, 0.8, "xorsat"),
        "3-regular 3-XOR, N = 60": drawn(60, 1, "xorsat", regular=True, plant="uniform"),
        "3-colouring": [colouring(150, 345, 3)],
        "5-colouring": [colouring(100, 650, 5)],
        "Van der Waerden": [Formula.from_clauses(cnfgen.VanDerWaerden(76, 3, 9).clauses())],
        "Ramsey (4, 4)": [Formula.from_clauses(cnfgen.RamseyNumber(4, 4, 16).clauses())],
    }


if __name__ == "__main__":
    print(f"Thousands of steps, as a geometric mean; a run cut off at {_CUTOFF:,} counts ten times that.")
    print(f"{'':<26}" + "".join(f"{rule.name:>15}" for rule in RULES) + "   auto")
    for name, formulas in families().items():
        cells = []
        for rule in RULES:
            each = run_times(formulas, _RUNS * _FORMULAS // len(formulas), rule, max_steps=_CUTOFF, target=0)
            cells.append(
                np.exp(np.mean([np.log1p(x.runs.steps * np.where(x.runs.solved, 1, 10)) for x in each])) / 1e3
            )
        print(
            f"{name:<26}" + "".join(f"{cell:15.4g}" for cell in cells),
            " ",
            strong_rule(formulas[0]),
            flush=True,
        )
