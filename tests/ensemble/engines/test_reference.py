"""Every engine and path against the reference walker, and all against the rows that were released."""

import json
from pathlib import Path

import golden
import numpy as np
import pytest
from support import walks_of

from ensemble import Ensemble, Hardware
from ensemble.engines import shapes
from ensemble.engines.conformance import Route, Trial, ragged_formula
from ensemble.engines.interface import split_state
from ensemble.engines.kernel.paths import PATHS
from ensemble.engines.reference import ReferenceWalker
from ensemble.rules.catalogue import RULES, make_rule

RELEASED = json.loads((Path(__file__).parents[2] / "stored/golden-rows.json").read_text())
MORE = {
    "glauber, random order": make_rule("glauber", T=0.7, order="random"),
    "hot metropolis": make_rule("metropolis", T=3.0),
    "quasi-greedy, odd table": make_rule("quasi-greedy", w="0.3,0,0.7,0.1,1"),
    "restless saps": make_rule("saps", scale=3.0, ps=0.5, wp=0.1),
    "restless paws": make_rule("paws", maxinc=2),
    "restless cca": make_rule("cca", smooth_above=1),
    "all tabu": make_rule("gsat-tabu", tabu=70),
}
NAMES = [name for name in (*RULES, *MORE) if name != "tempering"]  # which test_ladders.py has


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def problem_of(kind, rng):
    """Hard enough that few walks end early."""
    if kind == "mixed":
        return ragged_formula(int(rng.integers(99)), int(rng.integers(20, 45)))
    N = int(rng.integers(33, 60))
    K = 4 if "4" in kind else 3
    ensemble = Ensemble(N, 7, "sat") if "sat" in kind else Ensemble(N, 1.05, K=K)
    return ensemble if "own" in kind else ensemble.formula(int(rng.integers(99)))


def trials(kind, name):
    """One without restarts, and one with restarts and a target."""
    rng = np.random.default_rng(NAMES.index(name))
    rule = (MORE.get(name) or make_rule(name)).for_tries(3.5).for_width(3)
    yield Trial(problem_of(kind, rng), rule)
    yield Trial(problem_of(kind, rng), rule, restart_steps=int(rng.integers(40, 130)), target=1, seed=1)


def check_path(kind, name, path):
    for trial in trials(kind, name):
        (route,) = (route for route in trial.routes("numba") if route.path == path)
        trial.check([route])


@pytest.mark.parametrize(
    ("kind", "name", "path"),
    [
        ("sat", "probsat", "planes"),
        ("own xor", "walk", "one word"),
        ("mixed", "fms", "lists"),
        ("mixed", "novelty+", "worklist"),
        ("sat", "greedy", "registers"),
        ("sat", "anneal", "replicas"),
        ("mixed", "restless saps", "worklist"),
        ("sat", "restless cca", "tournament"),
    ],
)
def test_a_path_of_each_kind_takes_the_reference_steps(kind, name, path):
    check_path(kind, name, path)


EVERY = [(kind, name) for name in NAMES for kind in ("sat", "mixed")]
EVERY += [("own xor", name) for name in ("walk", "greedy", "gsat", "anneal", "paws", "cca")]
EVERY += [(kind, name) for name in ("glauber", "quasi-greedy") for kind in ("xor", "xor 4")]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "name"), EVERY)
def test_every_path_takes_the_reference_steps(kind, name):
    for trial in trials(kind, name):
        trial.check(trial.routes("numba"))


def test_every_path_is_among_those_cases():
    routes = [route for case in EVERY for route in next(trials(*case)).routes("numba")]
    assert {route.path for route in routes} == set(PATHS) - {"ladders", "many ladders"}


@pytest.mark.parametrize("N", [slow(64), slow(65), 192])
def test_a_full_group_on_one_word_takes_the_reference_steps(monkeypatch, N):
    """Only a full group stays in registers, with a word for each 64 variables."""
    monkeypatch.setenv("SATWALK_CHECKED", "1")
    ensemble = Ensemble(N, 64 / N)
    rule = make_rule("walk")
    walks = walks_of(ensemble, rule, 3 * shapes.INTERLEAVED, 600, keep_assignments=True, path="one word")
    walkers = Hardware("cpu", "numba", 1).workers()[0].walk(walks, None)
    for run, key in enumerate(walks.keys):
        reference = ReferenceWalker(ensemble.formula(0, run), rule, key).walk(600)
        assert walkers.steps[run] == reference.steps
        assert (walkers.assignments[run, :N] == reference.values).all()


@pytest.mark.parametrize(
    ("kind", "name", "path"),
    [
        ("own sat", "skc", "other literals"),
        *(slow("own sat", name, "other literals") for name in ("walk", "fms", "novelty+", "anneal")),
        *(slow("own sat", "walk", path) for path in ("lists", "worklist", "registers")),
        *(slow("own xor", "greedy", path) for path in ("lists", "worklist")),
        *(slow("mixed", "fms", path) for path in ("lists", "worklist")),
        slow("mixed", "cca", "tournament"),
    ],
)
def test_fetching_ahead_stays_inside_the_arrays_and_changes_no_step(monkeypatch, kind, name, path):
    monkeypatch.setattr(shapes, "_CACHE_BYTES", 0)
    check_path(kind, name, path)


# XLA compiles for seconds, so the rules take turns at the two layouts.
JAX_CASES = [(("mixed", "sat")[place % 2], name) for place, name in enumerate(NAMES)]
JAX_CASES += [("xor", "quasi-greedy"), ("xor 4", "glauber"), ("own xor", "anneal")]


@pytest.mark.parametrize(("kind", "name"), [("own sat", "skc"), *(slow(*case) for case in JAX_CASES)])
def test_jax_takes_the_reference_steps(kind, name):
    *_, with_restarts = trials(kind, name)
    with_restarts.check([Route("jax")])


@pytest.mark.parametrize("name", ["gsat-tabu", slow("cca")])
def test_deep_trees_take_the_steps_of_a_scan(name):
    """At this size they have four levels, and the reference walker would be too slow."""
    formula = Ensemble(5000, 4.3, "sat").formula()
    worker = Hardware("cpu", threads=1).workers()[0]
    ends = [
        worker.walk(walks_of(formula, make_rule(name), 2, 20_000, restart_steps=15_000, path=path))
        for path in ("tournament", "lists")
    ]
    for column, found in ends[0].columns().items():
        assert np.array_equal(found, getattr(ends[1], column)), column


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gsat-tabu", "cca"])
@pytest.mark.parametrize(("engine", "path"), [("numba", "tournament"), ("numba", "lists"), ("jax", None)])
def test_ages_and_step_numbers_wrap_alike(name, engine, path):
    """The walker is about to pass step 2^31, and each of its ages is about to pass 2^31 too."""
    formula = Ensemble(40, 7, "sat").formula()
    rule = make_rule(name)
    start = 2**31 - 30
    walks = walks_of(formula, rule, 1, start + 80, path=path)
    reference = ReferenceWalker(formula, rule, walks.keys[0]).walk(20)
    reference.steps = start
    reference.state["stamps"][:] = start + 1 + np.random.default_rng(0).permutation(40) % 25
    walkers = walks.new_walkers()
    for column in ("steps", "tries", "best_energy"):
        getattr(walkers, column)[0] = getattr(reference, column)
    walkers.assignments[0, :40] = reference.values
    for array, entries in split_state(walkers.state, walks.shape, rule).items():
        entries[0, : len(reference.state[array])] = reference.state[array]
    Hardware("cpu", engine, 1).workers()[0].walk(walks, walkers)
    reference.walk(start + 80)
    assert (
        split_state(walkers.state, walks.shape, rule)["stamps"][0, :40] == reference.state["stamps"]
    ).all()


def test_the_checked_mode_names_the_array(monkeypatch):
    lengths = PATHS["lists"].layout.lengths
    monkeypatch.setattr(PATHS["lists"].layout, "lengths", lambda *given: lengths(*given) | {"scores": 8})
    with pytest.raises(IndexError, match="Walker.scores"):
        check_path("mixed", "fms", "lists")


@pytest.mark.parametrize(
    ("problem", "rule"),
    [case if case[1] == "probsat" and case[0] in ("sat", "long") else slow(*case) for case in golden.CASES],
)
def test_golden_rows(problem, rule):
    assert golden.rows(problem, rule) == RELEASED[f"{problem}, {rule}"]
    if rule in ("walk", "probsat") and problem in ("sat", "xor", "sat K7"):
        assert golden.rows(problem, rule, packed=False) == RELEASED[f"{problem}, {rule}"]


def test_golden_rows_through_the_public_functions():
    assert golden.public_rows() == RELEASED["public"]
