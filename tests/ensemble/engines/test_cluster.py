import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from simulated_gpu import SimulatedGPU
from support import assert_same_rows

from ensemble import Ensemble, Experiment, Hardware, InputError, rare_times, scan, solve_times, to_dimacs
from ensemble.engines import machine

pytestmark = pytest.mark.usefixtures("blank_pictures")


@pytest.fixture(scope="module")
def client():
    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **where) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.slow
def test_a_killed_worker_changes_no_row(satwalk, client):
    experiment = Experiment(Ensemble(70, 0.6))
    expected = solve_times(experiment, 30_000)
    victim = next(iter(client.run(os.getpid).values()))
    done = []

    def kill_midway(runs):
        done.append(runs)
        if sum(done) > 2000 >= sum(done) - runs:
            os.kill(victim, signal.SIGKILL)

    campaign = scan([experiment], 30_000, "killed", Hardware(client=client), kill_midway)
    assert_same_rows(campaign.points[0].runs, expected)
    client.wait_for_workers(2)
    found = satwalk.json("solve-times --N 70 --alpha 0.6 --runs 500 --scheduler", client.scheduler.address)
    assert victim not in client.run(os.getpid).values()
    assert "Dask" in satwalk.err and found["steps"] == np.sum(expected.steps[:500])


def test_rtd_gives_the_same_rows(satwalk, client):
    Path("f.cnf").write_text(to_dimacs(Experiment(Ensemble(70, 0.6)).formula(0)))
    here = satwalk.json("rtd f.cnf")
    there = satwalk.json("rtd f.cnf --out far --scheduler", client.scheduler.address)
    assert here["steps"] == there["steps"] and there["solved"] == 1000


@pytest.mark.slow
def test_rare_times_are_the_same(client):
    formulas = [Ensemble(100, 0.7).formula(0, 0)]
    assert vars(rare_times(formulas, hardware=Hardware(client=client))[0]) == vars(rare_times(formulas)[0])


@pytest.mark.slow
def test_every_gpu_of_a_machine_is_fed_and_the_memory_limit_holds(monkeypatch):
    experiment = Experiment(Ensemble(70, 0.55))
    known = solve_times(experiment, 3000)
    gpus = [SimulatedGPU(experiment, known, lanes=64) for _ in range(3)]
    where = {"processes": False, "host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **where) as cluster,
        Client(cluster, set_as_default=False) as client,
        gpus[0].plugged_in(),
        monkeypatch.context() as patch,
    ):
        patch.setattr(machine, "local_gpus", lambda required: gpus)
        with pytest.warns(UserWarning, match="leaves 1 of its GPUs idle"):
            found = solve_times(experiment, 3000, Hardware("gpu", client=client))
        assert np.array_equal(found.steps, known.steps)
        assert [bool(gpu.chunks) for gpu in gpus] == [True, True, False]

        for worker in cluster.workers.values():
            worker.memory_manager.memory_limit = 2**26
            worker.memory_manager.memory_pause_fraction = False  # this process is past that limit already
        with pytest.raises(InputError, match="a Dask worker may use 0.0625"):
            solve_times(
                Experiment(Ensemble(10**6, 4, "sat"), max_sweeps=1), 1, Hardware("cpu", client=client)
            )


def test_ctrl_c_frees_the_workers(client):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve_times(Experiment(Ensemble(1000, 0.7), max_sweeps=1e9), 50, Hardware(client=client), interrupt)
    deadline = time.monotonic() + 30
    while any(client.run(lambda dask_worker: len(dask_worker.active_keys)).values()):
        assert time.monotonic() < deadline
        time.sleep(0.1)


def test_a_worker_without_satwalk_is_named(satwalk, client):
    client.run(lambda: sys.modules.update({"ensemble.engines.cluster": None}))
    satwalk.refuses("cannot import", "solve-times --N 70 --alpha 0.4 --scheduler", client.scheduler.address)
