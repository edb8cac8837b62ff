"""Every rule, model, layout and engine against the exact Markov chain."""

from dataclasses import replace

import pytest
from exact_chain import hitting_times, surprise
from support import assert_same, walk

from ensemble import (
    ASAT,
    FMS,
    GSAT,
    SKC,
    Ensemble,
    Experiment,
    Formula,
    Greedy,
    MaxGain,
    MinBreak,
    ProbSAT,
    Walk,
)

RULES = [
    Walk(),
    Greedy(0.4),
    MaxGain(0.4),
    MinBreak(0.4),
    GSAT(0.4),
    SKC(0.4),
    ProbSAT("poly", 2.06, 0.9),
    ProbSAT("exp", 2.5),
    FMS(0.37),
    ASAT(0.21),
]
ENSEMBLES = {"sat": Ensemble(8, 4.0, "sat"), "xorsat": Ensemble(8, 0.875)}
RAGGED = Formula.from_clauses(
    [[1], [-1, 2], [2, -3, 4, 5, -6, 7], [-2, -4, 6], [3, -5], [-7, -6, 5], [-4, 7, 3]],
    [[1, 3, -5], [2, 7], [-4, 5, 6, 3]],
)
RUNS = 200_000
UNLIKELY = 1e-4  # about 100 seeded tests are held to this


def formula_of(model):
    return RAGGED if model == "ragged" else Experiment(ENSEMBLES[model], seed=3).formula(0)


def check(formula, rule, packed, restart=None):
    found = walk(formula, rule, RUNS, 10**6, packed=packed, restart_steps=restart)
    assert found.solved.all()
    assert surprise(found.steps, hitting_times(formula, rule, restart)) > UNLIKELY
    # The JAX engine is held to the very same rows, which is stricter than a sample of its own.
    few = [
        walk(formula, rule, 200, 10**6, engine, packed, 32, restart_steps=restart)
        for engine in ("jax", "numba")
    ]
    assert_same(*few)
    assert (few[0].steps == found.steps[:200]).all()


@pytest.mark.parametrize("rule", RULES, ids=str)
@pytest.mark.parametrize("packed", [True, False], ids=["packed", "sparse"])
@pytest.mark.parametrize("model", ENSEMBLES)
def test_hitting_times(model, packed, rule):
    check(formula_of(model), rule, packed)


@pytest.mark.parametrize("packed", [True, False], ids=["packed", "sparse"])
@pytest.mark.parametrize("model", ENSEMBLES)
def test_hitting_times_with_restarts(model, packed):
    check(formula_of(model), Walk(), packed, restart=5)


@pytest.mark.parametrize("rule", [Greedy(0.4), SKC(0.4), FMS(0.37)], ids=str)
def test_mixed_kinds_and_lengths(rule):
    check(RAGGED, rule, False, restart=30)


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        (Greedy(0.4), MinBreak(0.4)),
        (SKC(0.4), MinBreak(0.4)),
        (MaxGain(0.4), MaxGain(0.45)),
        (FMS(0.37), ASAT(0.37)),
    ],
    ids=str,
)
def test_the_test_tells_near_rules_apart(right, wrong):
    formula = formula_of("sat")
    assert surprise(walk(formula, wrong, RUNS, 10**6).steps, hitting_times(formula, right)) < UNLIKELY**2


def test_probsat_defaults_go_by_clause_length():
    assert ProbSAT().for_width(3) == ProbSAT("poly", 2.06, 0.9)
    assert [ProbSAT().for_width(K) for K in (4, 5, 6, 7)] == [
        ProbSAT("exp", cb) for cb in (2.85, 3.7, 5.1, 5.4)
    ]
    assert ProbSAT(cb=3).for_width(3) == replace(ProbSAT().for_width(3), cb=3)
