"""Full groups of replicas, whose events fall at different times, against walkers that each go alone."""

from dataclasses import dataclass

import numpy as np
import pytest
from support import assert_same, walk, walks_of

from ensemble import Ensemble, Glauber, Hardware, QuasiGreedy, SweepRule
from ensemble.engines.conformance import ragged_formula
from ensemble.engines.shapes import shape_of
from ensemble.randomness import COIN_SPAN_BITS
from ensemble.rules.tables import tabulate

FORMULAS = {
    "sat": lambda: Ensemble(45, 4.3, "sat").formula(),
    "xor": lambda: Ensemble(45, 0.95).formula(),
    "regular": lambda: Ensemble(45, 1, regular=True, plant="uniform").formula(),
    "mixed": lambda: ragged_formula(3, 45),
}


@dataclass(frozen=True)
class InStages(SweepRule):
    name = "in-stages"
    stages = 4
    stage_sweeps = 3

    def chances(self, score, stages):
        return np.exp(-np.maximum(score, 0) / np.array([[0.9], [0.2], [0.6], [0.3]]))[stages]


@dataclass(frozen=True)
class InEighths(SweepRule):
    name = "in-eighths"

    def acceptance(self, score):
        return np.select([score < 0, score == 0, score <= 2], [1, 5 / 8, 1 / 8], 0)


def assert_same_walks(first, second):
    assert_same(first, second)
    assert np.array_equal(first.assignments[:, :45], second.assignments[:, :45])


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("kind", "rule"),
    [
        ("xor", InStages()),
        ("regular", QuasiGreedy()),
        slow("sat", InEighths()),
        slow("mixed", InEighths()),
        slow("sat", InStages()),
    ],
    ids=str,
)
def test_places_are_refilled_while_the_others_sweep_on(monkeypatch, kind, rule):
    monkeypatch.setenv("SATWALK_CHECKED", "1")
    formula = FORMULAS[kind]()
    rng = np.random.default_rng(0)
    runs = 700
    how = {
        "max_steps": rng.integers(1, 45 * 60, runs),
        "restart_steps": 45 * rng.integers(5, 25, runs) + rng.choice([0, 0, 7], runs),
        "checkpoints": np.array([0, 3, 45, 400, 45 * 20]),
        "target": 2,
        "takes_snapshots": True,
        "keep_assignments": True,
    }
    found, expected = (walk(formula, rule, runs, path=path, **how) for path in ("replicas", "lists"))
    assert_same_walks(found, expected)
    assert np.array_equal(found.energies[:, :5], expected.energies[:, :5])
    first_words_of_snapshots = np.s_[:, 5::2]  # The second ones have padding.
    assert np.array_equal(
        found.energies[first_words_of_snapshots], expected.energies[first_words_of_snapshots]
    )
    assert 0 < found.solved.sum() < runs
    assert found.tries.max() > 2


def test_eighths_are_compiled_in():
    style, _ = tabulate(InEighths(), shape_of(FORMULAS["sat"](), InEighths()).degree)
    assert style.coarse


@pytest.mark.parametrize("rule", [QuasiGreedy(), slow(Glauber(T=0.5))], ids=str)
def test_the_coins_get_a_new_key_with_each_span_of_steps(rule):
    formula = Ensemble(45, 1.5).formula()
    begun = 2**COIN_SPAN_BITS - 45 * np.arange(3, 9)
    ends = []
    for path in ("replicas", "lists"):
        walks = walks_of(formula, rule, len(begun), 2**COIN_SPAN_BITS + 45 * 10, path=path)
        walkers = walks.new_walkers()
        walkers.tries[:] = 1
        walkers.steps[:] = begun
        walkers.best_energy[:] = 1
        ends.append(Hardware("cpu", threads=1).workers()[0].walk(walks, walkers))
    assert_same_walks(*ends)
