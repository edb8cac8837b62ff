"""Handing walkers between a simulated GPU and the cores, and the machine's limits."""

import threading

import jax
import pytest
from simulated_gpu import SimulatedGPU
from support import assert_same

from ensemble import Ensemble, Experiment, Hardware, InputError, QuasiGreedy, Walk, solve_times
from ensemble.engines import dispatch, gpu_share, machine
from ensemble.engines.blocks import BlockOutcome
from ensemble.engines.dispatch import Backlog, run_blocks
from ensemble.engines.shapes import replica_lanes, shape_of
from ensemble.engines.workers import BlockTerms

EXPERIMENT = Experiment(Ensemble(100, 3.5, "sat"), max_sweeps=1e4)
ROWS = ("steps", "tries", "solved", "rejected")


@pytest.mark.slow
def test_a_gpu_leaves_its_stragglers_to_the_cores(monkeypatch):
    monkeypatch.setattr(gpu_share, "HEAD_START_SECONDS", 0)
    known = solve_times(EXPERIMENT, 4000)
    device = SimulatedGPU(EXPERIMENT, known)
    with device.plugged_in():
        assert_same(solve_times(EXPERIMENT, 4000, Hardware(threads=1)), known, ROWS)
    assert sum(solved for _, _, solved in device.chunks) > 100 and device.handed_over > 0


def test_no_run_waits_for_a_gpu_to_compile(monkeypatch):
    monkeypatch.setattr(gpu_share, "HEAD_START_SECONDS", 0)
    known = solve_times(EXPERIMENT, 500)
    device = SimulatedGPU(EXPERIMENT, known)
    ended = threading.Event()
    waited = []
    device.compile = lambda width: waited.append(not ended.wait(30))
    with device.plugged_in():
        assert_same(solve_times(EXPERIMENT, 500, Hardware(threads=1)), known, ROWS)
    ended.set()
    assert not any(waited) and not any(solved > 8 for _, _, solved in device.chunks)


def test_a_gpu_that_cannot_compile_leaves_its_runs_to_the_cores(monkeypatch):
    def fail(width):
        raise RuntimeError("ptxas is too old")

    monkeypatch.setattr(gpu_share, "HEAD_START_SECONDS", 0)
    known = solve_times(EXPERIMENT, 500)
    device = SimulatedGPU(EXPERIMENT, known)
    device.compile = fail
    with device.plugged_in(), pytest.warns(UserWarning, match="ptxas is too old"):
        assert_same(solve_times(EXPERIMENT, 500, Hardware(threads=1)), known, ROWS)


def test_a_gpu_gets_more_while_it_pays_and_rests_when_it_does_not():
    def settled(steps, now, too_narrow=0):
        terms = BlockTerms(steps=steps, too_narrow=too_narrow)
        block = BlockOutcome(None, None, terms, working_seconds=1, elapsed_seconds=1, host_seconds=0.5)
        account.settle(block, account.most_runs(10**7), core_rate=1e8, cores=2, now=now)
        return account.most_runs(10**7)

    account = gpu_share.GpuShare(rests_until=0)
    trial = account.most_runs(10**7)
    assert settled(2e8, now=1) == 4 * trial and account.wants(10**7, 1)
    assert settled(2e7, now=2) == trial
    # It lost 0.3 s of a core, which is 3% of two cores for 5 s.
    assert not account.wants(10**7, 6.9) and account.wants(10**7, 7.1)
    settled(2e8, now=8, too_narrow=500)
    assert account.wants(1001, 8) and not account.wants(1000, 8)


class Straggling:
    """A job that walks nothing, and whose run 0 outlasts the first block."""

    own_formulas = False

    def __init__(self, rule):
        self.rule = rule
        self.shape = shape_of(Ensemble(45, 4, "sat").formula(), rule)
        self.sizes = []

    def block(self, block_runs, worker):
        self.sizes.append(block_runs.size)
        walkers = block_runs.walkers(self.shape, self.rule)
        return None, walkers[:1] if len(self.sizes) == 1 else None

    def work_off(self, runs):
        run_blocks([self], [Backlog([range(runs)])], Hardware("cpu", threads=1), lambda block: None)
        return self.sizes


def test_a_block_of_replicas_has_runs_with_which_to_refill_its_places():
    assert Straggling(QuasiGreedy()).work_off(10**4)[0] >= 4 * 32 * replica_lanes()


def test_a_straggler_does_not_shrink_the_blocks_of_a_core(monkeypatch):
    monkeypatch.setattr(dispatch._Dispatcher, "block_seconds", 1e-12)
    first, second, *_ = Straggling(Walk()).work_off(1000)
    assert second == 2 * first


def test_a_full_device_gets_a_smaller_batch_that_stays_live():
    experiment = Experiment(Ensemble(70, 0.55))
    known = solve_times(experiment, 30_000)
    device = SimulatedGPU(experiment, known, step_seconds=0, lanes=2048, fitting=512)
    with device.plugged_in():
        assert_same(solve_times(experiment, 30_000, Hardware("gpu")), known, ROWS)
    assert sum(solved for _, _, solved in device.chunks) == (known.steps > 0).sum()


def test_a_device_that_reports_no_memory():
    device = SimulatedGPU(EXPERIMENT, solve_times(EXPERIMENT, 1))
    device.memory_stats = lambda: None
    with device.plugged_in():
        assert Hardware().workers()[0].width(EXPERIMENT.shape) > 1000


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step",
            {"job/memory.max": "1073741824", "job/step/memory.max": "max", "job/cpu.max": "50 100"},
        ),
        (
            "4:memory:/job\n3:cpu,cpuacct:/job",
            {
                "memory/job/memory.limit_in_bytes": "1073741824",
                "cpu,cpuacct/job/cpu.cfs_quota_us": "100",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100",
            },
        ),
    ],
)
def test_control_groups(tmp_path, monkeypatch, membership, files):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    assert (machine.cores(), machine.host_memory()) == (1, 2**30)
    large, huge = (Experiment(Ensemble(N, 4, "sat")).shape for N in (10**6, 5 * 10**6))
    assert len(Hardware(threads=8).workers()) == 8 > len(Hardware(threads=8).workers([large])) > 1
    with pytest.raises(InputError, match="may use 1"):
        Hardware().workers([huge])


def test_strict_promotion():
    experiment = Experiment(Ensemble(30, 0.5))
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        found = experiment.replay(3, Hardware(engine="jax", batch_size=2))
    assert (found == experiment.replay(3)).all()
