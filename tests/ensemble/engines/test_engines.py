"""The engines' own bookkeeping: state, layouts, devices and caches."""

import dataclasses
import platform
from functools import partial
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from support import assert_same, assert_same_rows, in_another_process, walk, walks_of

from ensemble import (
    FMS,
    SKC,
    Anneal,
    Ensemble,
    Experiment,
    Formula,
    Greedy,
    Hardware,
    ProbSAT,
    Walk,
    solve_times,
)
from ensemble.engines.kernel.layouts.other_literals import words_of_an_occurrence
from ensemble.engines.kernel.layouts.registers import MOST_IN_REGISTERS
from ensemble.engines.lockstep import batch, replicas
from ensemble.engines.lockstep.device import DeviceLanes, lanes_for
from ensemble.engines.shapes import shape_of
from ensemble.engines.workers import Worker
from ensemble.randomness import threefry

STATE = ("steps", "tries", "solved", "energies", "best_energy", "best_step")


def recount(ensemble, rule, **how):
    """After 300 steps the incremental energy must be that of the assignment, counted afresh."""
    found = walk(
        ensemble,
        rule,
        runs=6,
        max_steps=300,
        checkpoints=np.array([0, 77, 300]),
        keep_assignments=True,
        restart_steps=130,
        **how,
    )
    counted = [
        ensemble.formula(0, run).violated(values[: ensemble.N]).sum()
        for run, values in enumerate(found.assignments)
    ]
    assert found.energies[:, -1].tolist() == counted
    return found


@pytest.mark.parametrize("clauses", [31, 32, 33, 63, 64, 65, 128, 255, 257, 1024, 1025])
@pytest.mark.parametrize("model", ["sat", "xorsat"])
def test_kernel_state_across_word_and_node_boundaries(model, clauses):
    size = 4 + clauses // 8 if model == "sat" else clauses
    ensemble = Ensemble(size, clauses / size, model)
    packed = recount(ensemble, Walk(), packed=True)
    sparse = recount(ensemble, Walk(), packed=False)
    assert packed.energies[:, -1].any()
    assert_same(packed, sparse, STATE)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ensemble", "rule", "packed"),
    [
        (Ensemble(65, 1.0, K=2), Walk(), True),
        (Ensemble(8, 16.125, "sat", K=5), SKC(), True),
        (Ensemble(600, 7.0, "sat"), Walk(), False),
        (Ensemble(12, 100.0, "sat", K=7), Greedy(), False),  # degrees of hundreds: many windows
    ],
    ids=str,
)
def test_jax_state_and_both_engines_agree(ensemble, rule, packed):
    found = recount(ensemble, rule, engine="jax", packed=packed, batch_size=4)
    assert_same(found, recount(ensemble, rule, packed=False), STATE)
    if ensemble.M < 1500:
        assert_same(found, recount(ensemble, rule, packed=True), STATE)


@pytest.mark.slow
def test_the_code_for_gpus_takes_the_same_steps(monkeypatch):
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda cpu, default: default())
    monkeypatch.setattr(batch, "_programs", {})
    ensemble = Ensemble(100, 4.4, "sat")
    as_on_a_gpu = recount(ensemble, Walk(), engine="jax", packed=False, batch_size=4)
    assert_same(as_on_a_gpu, recount(ensemble, Walk()), STATE)


@pytest.mark.slow
def test_a_long_clause_and_a_hub_variable():
    rng = np.random.default_rng(0)
    pairs = rng.integers(2, 300, (400, 2)) * rng.choice([-1, 1], (400, 2))
    with_the_hub = [[1, *pair] for pair in pairs.tolist()]
    long_clause = list(range(300, 700))
    clauses = [*with_the_hub, [-1], *([-variable] for variable in long_clause), long_clause]
    formula = Formula.from_clauses(clauses).simplified()
    found = [
        walk(formula, ProbSAT(), 4, 1500, engine, batch_size=4, checkpoints=np.arange(0, 1500, 100))
        for engine in ("jax", "numba")
    ]
    assert_same(*found, STATE)


def test_memory_does_not_grow_with_padding():
    size = 100_000
    formula = Formula.from_clauses([list(range(1, size + 1))] + [[1, -v] for v in range(2, size)])
    shape = shape_of(formula, Walk())
    assert shape.bytes_per_formula() + shape.bytes_per_walker() < 40 * len(formula.literals)


def test_counters_pass_2_to_the_32():
    """Both engines take up a walker near step 2^32; they must agree, and not repeat steps from 0."""

    def energies(offset, engine):
        walks = walks_of(Ensemble(60, 1.5), Walk(), 1, offset + 100, checkpoints=offset + np.arange(1, 101))
        walker = walks.new_walkers()
        walker.steps[:] = offset
        walker.tries[:] = 1
        walker.best_energy[:] = 90
        return (
            Hardware("cpu", engine, threads=1, batch_size=1)
            .workers()[0]
            .walk(walks, walker)
            .energies.tolist()
        )

    assert energies(2**32 - 37, "jax") == energies(2**32 - 37, "numba")
    assert energies(2**32, "jax") == energies(2**32, "numba") != energies(0, "jax")


@pytest.mark.parametrize("engine", ["numba", "jax"])
def test_the_lowest_energy_and_the_target_against_the_whole_trace(engine):
    how = {"engine": engine, "batch_size": 4, "restart_steps": 130}
    traced = walk(Ensemble(65, 1.0, K=2), Walk(), runs=6, max_steps=300, checkpoints=np.arange(301), **how)
    assert (traced.best_energy <= traced.energies.min(1)).all()
    assert traced.best_energy.all()
    seen = traced.best_step % 130 > 0  # a checkpoint misses the assignment that a restart draws
    assert (traced.best_step == traced.energies.argmin(1))[seen].all()
    assert seen.any()
    stopped = walk(Ensemble(65, 1.0, K=2), Walk(), runs=6, max_steps=300, target=20, **how)
    assert stopped.solved.all()
    assert (stopped.steps == (traced.energies <= 20).argmax(1)).all()


@pytest.mark.parametrize(
    "ensemble",
    [Ensemble(100, 88, "sat", 7), Ensemble(250, 21, "sat", 5), Ensemble(3000, 4.2, "sat")],
    ids=str,
)
def test_dense_and_large_formulas_in_both_layouts(ensemble):
    assert_same(recount(ensemble, ProbSAT(), packed=True), recount(ensemble, ProbSAT(), packed=False), STATE)


@pytest.mark.parametrize(
    ("path", "rule"), [("other literals", Walk()), ("other literals", SKC()), ("registers", FMS())], ids=str
)
def test_long_lists_of_other_literals(path, rule):
    ensemble = Ensemble(300, 11.0, "sat")  # half of the literals have more than one vector of occurrences
    found = recount(ensemble, rule, packed=False, path=path)
    assert_same(found, recount(ensemble, rule, packed=True), STATE)


def test_an_assignment_in_the_most_registers():
    ensemble = Ensemble(MOST_IN_REGISTERS, 4.2, "sat")
    assert_same(recount(ensemble, FMS(), path="registers"), recount(ensemble, FMS(), path="worklist"), STATE)


@pytest.mark.slow
@pytest.mark.parametrize(("N", "M", "words"), [(2**20, 2**22, 2), (2**20 + 2**16, 2**17, 3)])
def test_the_largest_occurrences_in_two_words_and_those_in_three(N, M, words):
    ensemble = Ensemble(N, M / N, "sat")
    assert words_of_an_occurrence(shape_of(ensemble, Walk())) == words
    how = {"runs": 1, "max_steps": 20_000, "keep_assignments": True}
    found, expected = (walk(ensemble, Walk(), path=path, **how) for path in ("other literals", "lists"))
    assert_same(found, expected, (*STATE, "assignments"))


def test_occurrences_take_three_words_past_the_clauses_that_two_can_name():
    assert words_of_an_occurrence(shape_of(Ensemble(2**20, 4.01, "sat"), Walk())) == 3


@pytest.mark.parametrize("clauses", [2048, 2049, 65_536, 65_537, 2**20 + 1])
def test_a_tree_in_which_every_clause_is_violated(clauses):
    """Its 16-bit counts are then as large as they get. The step must take the clause of the drawn rank."""
    formula = Formula.from_codes(clauses, 2 * np.arange(clauses)[:, None], is_xor=False)
    walks = walks_of(formula, Walk(), runs=16, max_steps=1, packed=False)
    walkers = walks.new_walkers()
    walkers.tries[:] = 1
    walkers.best_energy[:] = clauses
    Hardware("cpu", threads=1).workers()[0].walk(walks, walkers)
    zero = np.zeros(16, np.uint32)
    words, _ = threefry(*walks.keys.T, zero, zero)
    ranks = (words.astype(np.int64) * clauses) >> 32
    runs, flipped = np.nonzero(walkers.assignments)
    assert runs.tolist() == list(range(16))
    assert flipped.tolist() == ranks.tolist()


@pytest.mark.slow
def test_rows_do_not_depend_on_how_they_are_computed():
    experiment = Experiment(Ensemble(24, 0.75), restart=2, max_sweeps=15, seed=5)
    usual = solve_times(experiment, 1500)
    assert usual.rejected.any()
    assert not usual.solved.all()
    assert usual.tries.max() == 8
    for hardware in (
        Hardware(threads=1, batch_size=1),
        Hardware(threads=3, batch_size=13),
        Hardware(engine="jax", batch_size=64),
    ):
        assert_same_rows(solve_times(experiment, 1500, hardware), usual)
    assert_same_rows(solve_times(experiment, 40), usual.select(np.s_[:40]))


ROWS = "from ensemble import *; x = Experiment(Ensemble(30, 0.5))"
ROWS += "; print(solve_times(x, 200, Hardware({})).steps.tolist())"


@pytest.mark.slow
def test_several_host_devices_with_x64_on():
    code = (
        ROWS.format("engine='jax', batch_size=8")
        + "; from ensemble.engines.lockstep.batch import _programs; print(len({k[2] for k in _programs}))"
    )
    found = in_another_process(code, XLA_FLAGS="--xla_force_host_platform_device_count=2", JAX_ENABLE_X64="1")
    assert found == f"{solve_times(Experiment(Ensemble(30, 0.5)), 200).steps.tolist()}\n2"


DENSE_ROWS = """
from ensemble import *; from support import walk
cases = [(Ensemble(160, 21, "sat", 5), True), (Ensemble(160, 21, "sat", 5), False)]
cases += [(Ensemble(25_000, 4.2, "sat"), False), (Ensemble(12, 600, "sat", 5), True)]  # bits meet
rows = [walk(x, ProbSAT(), 8, 500, packed=p).assignments.sum(1).tolist() for x, p in cases]
rows.append(walk(Ensemble(2000, 4.2, "sat"), FMS(), 8, 500, path="registers").assignments.sum(1).tolist())
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "environment",
    [
        {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
        {"NUMBA_CPU_NAME": "znver1", "NUMBA_CPU_FEATURES": "-sse4a"},  # AVX2, and a slow pdep
    ],
    ids=lambda environment: environment["NUMBA_CPU_NAME"],
)
@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names x86 processors")
def test_processors_with_fewer_instructions(environment):
    here = {}
    exec(DENSE_ROWS, here)
    assert in_another_process(DENSE_ROWS + "print(rows)", **environment) == str(here["rows"])


@pytest.mark.slow
def test_a_truncated_cache_heals_and_numbas_hooks_may_go(tmp_path):
    rows = ROWS.format("").replace("0.5", "0.5, plant='uniform'")
    without = "import numba.core.compiler_machinery as m, numba.core.compiler; del m.register_pass; "
    expected = in_another_process(without + rows, NUMBA_CACHE_DIR=str(tmp_path))
    files = [*tmp_path.glob("kernels/*"), *tmp_path.rglob("*draw*.nb?")]
    for file in files:
        file.write_bytes(file.read_bytes()[:40])
    assert in_another_process(rows, NUMBA_CACHE_DIR=str(tmp_path)) == expected
    assert len(files) == 3
    assert all(file.stat().st_size > 40 for file in files)


@pytest.mark.parametrize("ensemble", [Ensemble(70, 0.4), Ensemble(5000, 3.5, "sat")], ids=str)
def test_the_engine_lowers_for_cuda_as_one_loop_without_callbacks(ensemble):
    walks = walks_of(ensemble, SKC(), 8, 100)
    lanes = DeviceLanes(walks, 8, jax.devices("cpu")[0])
    options = batch.Segment(rounds=32, on_gpu=True, restarts=False)
    segment = partial(batch.advance, walks.shape._replace(degree=64), lanes.style, options)
    moving = (lanes.walkers, batch.Allowance(*np.zeros((4, 8), np.int32)))
    exported = jax.export.export(jax.jit(segment), platforms=["cuda"])(moving, lanes.rule, lanes.tables, 0)
    # Some JAX releases spell out cumsum as a loop in a function of its own.
    functions = [text for text in exported.mlir_module().split("func.func") if "@chlo.scan" not in text[:30]]
    assert sum(text.count("stablehlo.while") for text in functions) == 1
    assert "custom_call" not in exported.mlir_module()


def test_batches_are_sized_from_device_memory():
    shape = shape_of(Ensemble(100_000, 3.5, "sat"), Walk())
    each = shape.bytes_per_formula() + shape.bytes_per_walker()
    for memory in (2**30, 2**34):
        worker = Worker(SimpleNamespace(platform="gpu"), memory, None)
        assert memory / 2 < worker.width(shape) * each <= memory


def test_replicas_lower_for_cuda():
    walks = walks_of(Ensemble(200, 4, "sat").formula(), Anneal(schedule=9), 64, 100)
    lanes = lanes_for(walks, 64, jax.devices("cpu")[0])
    moving = (lanes.walkers, batch.Allowance(*np.zeros((4, 64), np.int32)))
    sweep = jax.jit(partial(replicas.advance, walks.shape, lanes.style))
    exported = jax.export.export(sweep, platforms=["cuda"])(moving, lanes.rule, lanes.clauses, 0)
    assert lanes.walkers.state.shape == (256, 2)
    assert "custom_call" not in exported.mlir_module()


def test_a_walker_that_goes_on_is_not_built_again():
    """Spoiling the literals that it keeps shows that they are not drawn anew."""
    worker = Hardware("cpu", threads=1).workers()[0]
    walks = walks_of(Ensemble(99, 6, "sat"), Walk(), runs=2, max_steps=50, packed=False)
    walkers = worker.walk(walks)
    codes = worker.cache._last["places"][1].places.arrays["codes"]
    codes[:2, 0] ^= 1
    spoiled = codes.copy()
    assert worker.walk(dataclasses.replace(walks, max_steps=51), walkers).steps.tolist() == [51, 51]
    assert (codes == spoiled).all()
