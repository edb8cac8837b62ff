import errno
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas
import pytest
from distributed import Client, LocalCluster
from support import assert_same_rows

from ensemble import Ensemble, Experiment, Hardware, InputError, load, scan, solve_times
from ensemble.storage import campaigns
from ensemble.storage.folders import ResultFolder
from ensemble.storage.shards import DamagedShardWarning

EXPERIMENTS = [Experiment(Ensemble(N, 0.5), max_sweeps=20) for N in (20, 40)]


def assert_complete(campaign, experiments=EXPERIMENTS, runs=3000):
    assert campaign.finished
    for point, experiment in zip(campaign.points, experiments, strict=True):
        assert_same_rows(point.runs, solve_times(experiment, runs))


@pytest.fixture
def computed(monkeypatch):
    """The number of runs in each block that gets walked."""
    sizes, block = [], Experiment.block
    monkeypatch.setattr(
        Experiment, "block", lambda self, runs, worker: sizes.append(len(runs)) or block(self, runs, worker)
    )
    return sizes


def test_more_runs_compute_only_the_new_ones(tmp_path, computed):
    scan(EXPERIMENTS, 1000, tmp_path)
    scan(EXPERIMENTS, 3000, tmp_path)
    assert len(scan(EXPERIMENTS, 10, tmp_path).points[0].runs) == 10
    assert sum(computed) == 6000
    assert_complete(load(tmp_path))


@pytest.mark.parametrize("damage", ["truncated", "a flipped bit", "empty", "from another point"])
def test_a_damaged_shard_is_redone(tmp_path, computed, damage):
    scan(EXPERIMENTS, 3000, tmp_path)
    shard = max((tmp_path / "shards/0").iterdir(), key=lambda path: path.stat().st_size)
    data = bytearray(shard.read_bytes())
    data[len(data) // 2] ^= 1
    other = next((tmp_path / "shards/1").iterdir()).read_bytes()
    shard.write_bytes(
        {"truncated": data[:500], "a flipped bit": data, "empty": b"", "from another point": other}[damage]
    )
    computed.clear()
    with pytest.warns(DamagedShardWarning):
        campaign = scan(EXPERIMENTS, 3000, tmp_path)
    assert sum(computed) == len(range(*map(int, shard.stem.split("-"))))
    assert_complete(campaign)


def test_a_full_disk_loses_nothing(satwalk, monkeypatch):
    command, sync, calls = "scan --N 20,40 --alpha 0.5 --max-sweeps 20 --runs 3000 --out out", os.fsync, []

    def filling(descriptor):
        calls.append(descriptor)
        if len(calls) > 6:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        sync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", filling)
        assert satwalk(command) == 1 and "No space left" in satwalk.err
    assert not list(Path("out").rglob("*.partial"))
    report = satwalk.json("report out")
    assert not report["finished"] and 0 < sum(point["runs"] for point in report["points"]) < 6000
    assert satwalk(command) == 0
    assert_complete(load("out"))


def test_signals_lose_nothing(tmp_path):
    experiment, runs = Experiment(Ensemble(70, 0.6)), 150_000
    command = [
        sys.executable,
        "-m",
        "satwalk",
        "solve-times",
        "--N=70",
        "--alpha=0.6",
        f"--runs={runs}",
        "--threads=1",
        f"--out={tmp_path}",
    ]
    for number, status in ((signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)):
        before = len(list(tmp_path.glob("shards/0/*.npz")))
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            while len(list(tmp_path.glob("shards/0/*.npz"))) < before + 2 and process.poll() is None:
                time.sleep(0.01)
            with pytest.raises(InputError, match="another process"), ResultFolder(tmp_path):
                pass
            process.send_signal(number)
            assert "Traceback" not in process.communicate()[1] and process.returncode == status
        assert not load(tmp_path).finished
    stored = load(tmp_path).points[0].runs
    assert len(stored) > 100
    with campaigns.campaign_folder(tmp_path, [experiment], 3000, "solve-times") as folder:
        resumed = campaigns.complete(folder, [experiment], len(stored) + 1000, Hardware(), None)
    assert_complete(resumed, [experiment], len(stored) + 1000)


def test_other_results_are_never_replaced_unasked(satwalk):
    command = "solve-times --N 20 --alpha 0.5 --rule skc --out out"
    assert satwalk(command + " --runs 50") == 0
    Path("out/notes.csv").write_text("mine")
    before = Path("out/runs.parquet").read_bytes()
    satwalk.refuses("seed = 0, not 1", command + " --seed 1")
    satwalk.refuses("kind = solve-times", "trajectory --N 20 --alpha 0.5 --out out")
    assert (
        satwalk.json(command + " --runs 5")["runs"]
        == len(pandas.read_parquet("out/first-5-runs/runs.parquet"))
        == 5
    )
    assert Path("out/runs.parquet").read_bytes() == before
    assert satwalk.json(command + " --runs 7 --seed 1 --overwrite")["runs"] == len(load("out").points[0].runs)
    assert Path("out/notes.csv").read_text() == "mine"
    Path("out/manifest.json").unlink()
    satwalk.refuses("no manifest.json", command)


def test_format_1_opens_and_continues(tmp_path):
    """Release 0.1.0 wrote this folder. Its rows must stay readable, and its seed must keep giving them."""
    folder = Path(__file__).parents[2] / "stored" / "format-1"
    (point,) = load(folder).points
    assert_same_rows(
        point.runs, solve_times(Experiment(Ensemble(20, 0.8), restart=3, max_sweeps=10, seed=1), 40)
    )
    assert point.runs.rejected.any() and not point.runs.solved.all()
    (tmp_path / "manifest.json").write_text(
        json.dumps(json.loads((folder / "manifest.json").read_text()) | {"format_version": 99})
    )
    with pytest.raises(InputError, match="upgrade"):
        load(tmp_path)


def test_a_cluster_with_a_killed_worker_gives_the_same_rows(satwalk):
    experiment, done = Experiment(Ensemble(70, 0.6)), []
    expected = solve_times(experiment, 30_000)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))

        def kill_midway(runs):
            done.append(runs)
            if sum(done) > 2000 >= sum(done) - runs:
                os.kill(victim, signal.SIGKILL)

        assert_same_rows(
            scan([experiment], 30_000, "killed", Hardware(client=client), kill_midway).points[0].runs,
            expected,
        )
        found = satwalk.json(
            "solve-times --N 70 --alpha 0.6 --runs 500 --scheduler", cluster.scheduler_address
        )
        assert victim not in client.run(os.getpid).values()
    assert "Dask" in satwalk.err and found["steps"] == np.sum(expected.steps[:500])
