from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from ensemble import Ensemble
from ensemble.engines.kernel.draws import draw_formulas
from ensemble.randomness import GOLDEN, below, finely_below, keys_under, problem_keys, threefry


@pytest.mark.parametrize(
    ("key", "counter", "answer"),
    [  # the known answers of Random123
        ((0, 0), (0, 0), (0x6B200159, 0x99BA4EFE)),
        ((0xFFFFFFFF, 0xFFFFFFFF), (0xFFFFFFFF, 0xFFFFFFFF), (0x1CB996FC, 0xBB002BE7)),
        ((0x13198A2E, 0x03707344), (0x243F6A88, 0x85A308D3), (0xC4923A9C, 0x483DF7A0)),
    ],
)
def test_threefry_known_answers(key, counter, answer):
    assert np.ravel(threefry(*np.array([*key, *counter], np.uint32)[:, None])).tolist() == list(answer)


def test_bounded_draws_are_exact_products():
    words = np.random.default_rng(0).integers(0, 2**32, (3, 5000), dtype=np.uint32)
    words[:, :2] = 0, 2**32 - 1
    high, low, n = words.astype(object)
    assert (below(words[0], words[2]) == high * n >> 32).all()
    assert (finely_below(*words) == ((high << 32) + low) * n >> 64).all()


def test_a_rules_two_draws_form_an_even_lattice():
    """A lattice's discrepancy is at most the sum of its partial quotients over its size."""
    rest = Fraction(GOLDEN, 2**32)
    total = 0
    while rest:
        whole, rest = divmod(1 / rest, 1)
        total += whole
    assert total / 2**32 < 1e-7


@pytest.mark.parametrize("K", [2, 3, 7])
def test_clauses_are_uniform_with_distinct_variables(K):
    N = K + 2
    clauses = np.array(Ensemble(N, 60_000 / N, "sat", K).formula().clauses())
    variables = np.sort(np.abs(clauses), axis=1)
    assert (np.diff(variables, axis=1) > 0).all()
    signs = np.take_along_axis(clauses, np.argsort(np.abs(clauses), axis=1), 1)[:, :2] > 0
    counts = np.unique(np.column_stack([variables, signs]), axis=0, return_counts=True)[1]
    assert len(counts) == 4 * N * (N - 1) // 2
    assert stats.chisquare(counts).pvalue > 1e-3


@pytest.mark.parametrize(
    "ensemble", [Ensemble(3, 40), Ensemble(9, 50, K=7), Ensemble(10**6, 0.01, "sat", 16)], ids=str
)
def test_the_kernel_draws_the_same_formulas(ensemble):
    codes = draw_formulas(ensemble, ensemble.keys(7, np.array([4]), np.array([2])))
    assert (codes[0] == ensemble.formula(7, 4, 2).codes()).all()


def test_clause_count_is_rounded_to_nearest():
    assert [Ensemble(70, alpha).M for alpha in (0.4, 0.35, 0.349, 0.918, 0)] == [28, 25, 24, 64, 0]


def test_the_keys_of_many_problems_at_once_are_those_of_each_alone():
    seeds = [0, 2**63 - 1, 5]
    problems = [(1, 2), (2**32 - 1, 0), (2, 1)]
    runs = np.array([3, 0, 7])
    found = keys_under(problem_keys(seeds, problems), runs, runs + 1)
    for key, seed, problem, run in zip(found, seeds, problems, runs, strict=True):
        words = np.array([[seed % 2**32], [seed >> 32]], np.uint32)
        for counter in (*((number, 0) for number in problem), (run, run + 1)):
            words = threefry(*words, *np.array(counter, np.uint32)[:, None])
        assert key.tolist() == np.ravel(words).tolist()
