import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest
from support import assert_same, assert_same_rows, walk

from ensemble import SKC, Ensemble, Experiment, Formula, Greedy, Hardware, ProbSAT, Walk, solve_times
from ensemble.engines.interface import Outcome
from ensemble.engines.kernel import engine as kernel
from ensemble.engines.layouts import shape_of
from ensemble.engines.lockstep import batch
from ensemble.engines.lockstep import engine as lockstep
from ensemble.rules.tables import tabulate

STATE = ("steps", "tries", "solved", "energies")


def recount(ensemble, rule, **how):
    """After 300 steps the incremental energy must be that of the assignment, counted afresh."""
    found = walk(
        ensemble,
        rule,
        6,
        300,
        checkpoints=np.array([0, 77, 300]),
        keep_assignments=True,
        restart_steps=130,
        **how,
    )
    counted = [
        ensemble.formula(0, run).violated(values).sum() for run, values in enumerate(found.assignments)
    ]
    assert found.energies[:, -1].tolist() == counted
    return found


@pytest.mark.parametrize("clauses", [31, 32, 33, 63, 64, 65, 128, 255, 257, 1024, 1025])
@pytest.mark.parametrize("model", ["sat", "xorsat"])
def test_kernel_state_across_word_and_node_boundaries(model, clauses):
    size = 4 + clauses // 8 if model == "sat" else clauses
    ensemble = Ensemble(size, clauses / size, model)
    packed, sparse = (recount(ensemble, Walk(), packed=packed) for packed in (True, False))
    assert packed.energies[:, -1].any()
    assert_same(packed, sparse, STATE)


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
    for layout in (True, False) if ensemble.M < 1500 else (False,):
        assert_same(found, recount(ensemble, rule, packed=layout), STATE)


def test_a_long_clause_and_a_hub_variable():
    rng = np.random.default_rng(0)
    pairs = rng.integers(2, 300, (400, 2)) * rng.choice([-1, 1], (400, 2))
    clauses = (
        [[1, *pair] for pair in pairs.tolist()]
        + [[-1]]
        + [[-v] for v in range(300, 700)]
        + [list(range(300, 700))]
    )
    formula = Formula.from_clauses(clauses).simplified()
    found = [
        walk(formula, ProbSAT(), 4, 1500, engine, batch_size=4, checkpoints=np.arange(0, 1500, 100))
        for engine in ("jax", "numba")
    ]
    assert_same(*found, STATE)


def test_memory_does_not_grow_with_padding():
    size = 100_000
    formula = Formula.from_clauses([list(range(1, size + 1))] + [[1, -v] for v in range(2, size)])
    shape = shape_of(formula)
    assert shape.bytes_per_formula() + shape.bytes_per_walker() < 40 * len(formula.literals)


def test_counters_pass_2_to_the_32():
    """After one step both engines jump to near step 2^32; they must agree, and not repeat steps from 0."""
    experiment, begin = Experiment(Ensemble(60, 1.5)), 2**32 - 37

    def energies(offset, engine):
        walks = experiment.walks(np.arange(1), np.zeros(1, int), offset + 100)
        object.__setattr__(walks, "checkpoints", offset + np.arange(1, 101))
        outcome = Outcome.empty(walks)
        engine(walks, outcome, offset)
        return outcome.energies[0].tolist()

    def on_jax(walks, outcome, offset):
        lanes = lockstep._Batch(walks, outcome, 1, jax.devices("cpu")[0])
        lanes.advance(1)
        outcome.steps[:] = offset
        while not lanes.record(lanes.advance(1)).all():
            pass

    def on_kernel(walks, outcome, offset):
        def moved(burst, form, rule, lanes, queue, active, budget):
            drive(burst, form, rule, lanes, queue, active, 1)
            lanes["steps"], lanes["unused"] = offset, 0
            return drive(burst, form, rule, lanes, queue, active, 10**6)

        drive = kernel._driver()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(kernel, "_driver", lambda: moved)
            list(kernel.advance(walks, outcome, 1))

    assert energies(begin, on_jax) == energies(begin, on_kernel)
    assert energies(2**32, on_jax) == energies(2**32, on_kernel) != energies(0, on_jax)


def test_rows_do_not_depend_on_how_they_are_computed():
    experiment = Experiment(Ensemble(24, 0.75), restart=2, max_sweeps=15, seed=5)
    usual = solve_times(experiment, 1500)
    assert usual.rejected.any() and not usual.solved.all() and usual.tries.max() == 8
    for hardware in (
        Hardware(threads=1, batch_size=1),
        Hardware(threads=3, batch_size=13),
        Hardware(engine="jax", batch_size=64),
    ):
        assert_same_rows(solve_times(experiment, 1500, hardware), usual)
    assert_same_rows(solve_times(experiment, 40), usual.select(np.s_[:40]))


def in_another_process(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        cwd=Path(__file__).parent,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


ROWS = "from ensemble import *; x = Experiment(Ensemble(30, 0.5))"
ROWS += "; print(solve_times(x, 200, Hardware({})).steps.tolist())"


def test_several_host_devices_with_x64_on():
    code = (
        ROWS.format("engine='jax', batch_size=8")
        + "; from ensemble.engines.lockstep.batch import _programs; print(len({k[2] for k in _programs}))"
    )
    found = in_another_process(code, XLA_FLAGS="--xla_force_host_platform_device_count=2", JAX_ENABLE_X64="1")
    assert found == f"{solve_times(Experiment(Ensemble(30, 0.5)), 200).steps.tolist()}\n2"


def test_a_processor_without_special_instructions():
    found = in_another_process(ROWS.format(""), NUMBA_CPU_NAME="generic")
    assert found == str(solve_times(Experiment(Ensemble(30, 0.5)), 200).steps.tolist())


@pytest.mark.parametrize(
    "ensemble", [Ensemble(70, 0.4), Ensemble(100, 3.5, "sat"), Ensemble(50_000, 3.5, "sat")], ids=str
)
def test_the_engine_lowers_for_cuda_as_one_loop_without_callbacks(ensemble):
    shape = shape_of(ensemble)._replace(degree=64)
    style, rule = tabulate(SKC(), shape.degree)

    def whole(keys, allowed):
        tables = batch.draw(shape, np.array([ensemble.N, ensemble.M, ensemble.M], np.int32), keys)
        walkers = batch.start(shape, False, tables, np.arange(len(keys), dtype=np.int32), keys, 0 * keys)
        return partial(batch.advance, shape, style)(walkers, rule, tables, 0 * keys, allowed)[1:]

    exported = jax.export.export(jax.jit(whole), platforms=["cuda"])(
        np.zeros((64, 2), np.uint32), np.zeros(64, np.int32)
    )
    assert exported.platforms == ("cuda",)
    # Some JAX releases spell out cumsum as a loop in a function of its own.
    functions = [text for text in exported.mlir_module().split("func.func") if "@chlo.scan" not in text[:30]]
    assert sum(text.count("stablehlo.while") for text in functions) == 1
    assert "custom_call" not in exported.mlir_module()


def test_batches_are_sized_from_device_memory():
    from types import SimpleNamespace

    from ensemble.engines.hardware import Worker

    shape = shape_of(Ensemble(100_000, 3.5, "sat"))
    each = shape.bytes_per_formula() + shape.bytes_per_walker()
    for memory in (2**30, 2**34):
        assert (
            memory / 2 < Worker(SimpleNamespace(platform="gpu"), memory, None).width(shape) * each <= memory
        )
