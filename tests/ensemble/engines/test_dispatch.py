"""Handing walkers between a simulated GPU and the cores, and the machine's limits."""

import jax
import pytest
from simulated_gpu import SimulatedGPU
from support import assert_same

from ensemble import Ensemble, Experiment, Hardware, InputError, solve_times
from ensemble.engines import machine

EXPERIMENT = Experiment(Ensemble(100, 3.5, "sat"), max_sweeps=1e4)
ROWS = ("steps", "tries", "solved", "rejected")


def test_a_gpu_leaves_its_stragglers_to_the_cores():
    known = solve_times(EXPERIMENT, 4000)
    device = SimulatedGPU(EXPERIMENT, known)
    with device.plugged_in():
        assert_same(solve_times(EXPERIMENT, 4000, Hardware(threads=1)), known, ROWS)
    turns = sum(solved for _, _, solved in device.chunks)
    assert turns > 100 and device.handed_over > 0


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
