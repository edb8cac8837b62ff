import dataclasses
import errno
import fcntl
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas
import pytest
from support import assert_same, assert_same_rows

from ensemble import Ensemble, Experiment, Hardware, InputError, NoveltyPlus, load, scan, solve_times
from ensemble.campaigns import solution_times as campaigns
from ensemble.engines.workers import Worker
from ensemble.storage import ledger, locks
from ensemble.storage.folders import ResultFolder
from ensemble.storage.ledger import Ledger
from ensemble.storage.shards import DamagedShardWarning, WalkerForm
from satwalk import studies

pytestmark = pytest.mark.usefixtures("blank_pictures")
FORMAT_1_COLUMNS = ("run", "steps", "tries", "solved", "rejected", "undecided")
EXPERIMENTS = [Experiment(Ensemble(N, 0.5), max_sweeps=20) for N in (20, 40)]


def assert_complete(campaign, experiments=EXPERIMENTS, runs=3000):
    assert campaign.finished
    for point, experiment in zip(campaign.points, experiments, strict=True):
        assert_same_rows(point.runs, solve_times(experiment, runs))


@pytest.fixture
def computed(monkeypatch):
    """The number of runs in each block that gets walked."""
    sizes = []
    block = Experiment.block

    def counted(self, block_runs, worker):
        sizes.append(len(block_runs.fresh))
        return block(self, block_runs, worker)

    monkeypatch.setattr(Experiment, "block", counted)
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
    rows = len(np.load(shard)["steps"])
    data = bytearray(shard.read_bytes())
    data[len(data) // 2] ^= 1
    other = next((tmp_path / "shards/1").iterdir()).read_bytes()
    shard.write_bytes(
        {"truncated": data[:500], "a flipped bit": data, "empty": b"", "from another point": other}[damage]
    )
    computed.clear()
    with pytest.warns(DamagedShardWarning):
        campaign = scan(EXPERIMENTS, 3000, tmp_path)
    assert sum(computed) == rows > 0
    assert_complete(campaign)


def test_a_full_disk_loses_nothing(satwalk, monkeypatch):
    command = "scan --N 20,40 --alpha 0.5 --max-sweeps 20 --runs 3000 --out out"
    sync = os.fsync
    calls = []

    def filling(descriptor):
        calls.append(descriptor)
        if len(calls) > 8:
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


@pytest.mark.slow
def test_signals_lose_nothing(tmp_path):
    experiment = Experiment(Ensemble(70, 0.6))
    runs = 150_000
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
    resumed = studies.solve_times(experiment.ensemble, runs=len(stored) + 1000, folder=tmp_path).table()
    for name, column in solve_times(experiment, len(stored) + 1000).columns().items():
        np.testing.assert_array_equal(resumed[name], column)


@pytest.fixture
def walked(monkeypatch):
    """The steps of each stretch of walking."""
    steps = []
    advance = Worker.advance

    def counted(self, walks, walkers):
        before = walkers.steps.sum()
        ended = advance(self, walks, walkers)
        steps.append(walkers.steps.sum() - before)
        return ended

    monkeypatch.setattr(Worker, "advance", counted)
    return steps


def test_a_raised_cutoff_continues_the_censored_runs(tmp_path, walked):
    short, long = (
        Experiment(Ensemble(50, 0.7), NoveltyPlus(), 7, cutoff, filtered=False) for cutoff in (5, 30)
    )
    assert scan([short], 500, tmp_path).points[0].runs.solved.sum() < 450
    campaign = scan([long], 500, tmp_path)
    assert sum(walked) == campaign.points[0].runs.steps.sum()
    assert_complete(campaign, [long], 500)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_long_run_is_saved_midway(tmp_path, number):
    words = f"solve-times --N 1000 --alpha 0.7 --runs 2 --threads 1 --max-sweeps 1e9 --out {tmp_path}"
    with subprocess.Popen(
        [sys.executable, "-m", "satwalk", *words.split()], stderr=subprocess.DEVNULL
    ) as process:
        while not (tmp_path / "shards/0/walkers.npz").exists() and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(number)
    experiment = Experiment(Ensemble(1000, 0.7), max_sweeps=1e9)
    with ResultFolder(tmp_path) as folder:
        (shards,) = campaigns.shards_of_points(folder)
        form = WalkerForm(experiment.shape, experiment.rule)
        fresh, walkers = Ledger(shards, 2, experiment.max_steps, form).missing
    assert not fresh and walkers.steps.min() > 10**6
    if number == signal.SIGTERM:
        replayed = Hardware().workers()[0].walk(experiment.walks(walkers.run, walkers.draws, walkers.steps))
        assert_same(walkers, replayed, ("assignments", "best_energy", "best_step"))


def test_a_file_system_without_flock(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(locks, "_LEASE_SECONDS", 1.5)
    scan(EXPERIMENTS, 10, tmp_path)
    with ResultFolder(tmp_path), pytest.raises(InputError, match="another process"):
        scan(EXPERIMENTS, 20, tmp_path)
    assert scan(EXPERIMENTS, 20, tmp_path).finished


def test_a_damaged_manifest_is_named(satwalk):
    scan(EXPERIMENTS, 10, "out")
    whole = json.loads(Path("out/manifest.json").read_text())
    changes = [
        {"parameters": {}},
        {"parameters": {"points": [{}]}},
        {"runs": "x"},
        {"files": 3},
        {"kind": None},
    ]
    for text in ["", "[]", "{", "null", *(json.dumps(whole | change) for change in changes)]:
        Path("out/manifest.json").write_text(text)
        satwalk.refuses("manifest.json is damaged", "report out")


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
    experiment = Experiment(Ensemble(20, 0.8), restart=3, max_sweeps=10, seed=1)
    assert_same(point.runs, solve_times(experiment, 40), FORMAT_1_COLUMNS)
    assert load(folder).table()["best_energy"].null_count == 40
    shutil.copytree(folder, tmp_path / "grown")
    longer = dataclasses.replace(experiment, max_sweeps=50)
    grown = scan([longer], 60, tmp_path / "grown")
    assert_same(grown.points[0].runs, solve_times(longer, 60), FORMAT_1_COLUMNS)
    assert point.runs.rejected.any() and not point.runs.solved.all()
    (tmp_path / "manifest.json").write_text(
        json.dumps(json.loads((folder / "manifest.json").read_text()) | {"format_version": 99})
    )
    with pytest.raises(InputError, match="upgrade"):
        load(tmp_path)


def test_format_2_resumes_its_runs_in_flight(satwalk, walked):
    """Commit f2e6c35 was stopped in the middle of these, whose rule has ages and numbers of its own."""
    stored = Path(__file__).parents[2] / "stored"
    shutil.copytree(stored / "format-2", "old")
    shutil.copytree(stored / "format-2-rtd", "old-rtd")
    shutil.copy("old-rtd/f.cnf", "f.cnf")
    assert not satwalk.json("report old-rtd")["finished"]
    for folder, words in (
        (
            "old",
            "solve-times --N 90 --alpha 0.9 --rule adaptnovelty+ --restart 400 --max-sweeps 3000 --runs 12",
        ),
        ("old-rtd", "rtd f.cnf --rule adaptnovelty+ --max-sweeps 3000 --runs 12"),
    ):
        assert Path(folder, "shards/0/walkers.npz").exists()
        walked.clear()
        assert satwalk.json(f"{words} --out {folder}")["finished"]
        resumed = sum(walked)
        assert satwalk.json(f"{words} --out new-{folder}")["steps"] > resumed + 10_000 > 10_000
        assert pandas.read_parquet(f"{folder}/runs.parquet").equals(
            pandas.read_parquet(f"new-{folder}/runs.parquet")
        )


def test_rows_read_in_pieces_are_those_read_at_once(satwalk, monkeypatch):
    """Shards overlap here, as censored runs go on under a higher cutoff, and one is missing."""
    command = "scan --N 30 --alpha 0.5,0.6 --out out --runs"
    for more in ("700 --max-sweeps 1", "1500 --max-sweeps 1", "2000 --max-sweeps 3"):
        whole = satwalk.json(f"{command} {more}")
    table = pandas.read_parquet("out/runs.parquet")
    monkeypatch.setattr(campaigns, "_ROWS_IN_MEMORY", 0)
    monkeypatch.setattr(campaigns, "ROWS_AT_ONCE", 300)
    monkeypatch.setattr(ledger, "read_in_turn", partial(ledger.read_in_turn, at_once=300))
    assert max(len(runs) for point in campaigns.open_campaign("out").points for runs in point.pieces()) == 300
    assert satwalk.json("report out")["points"] == [
        point | {name: pytest.approx(point[name]) for name in ("walk_seconds", "filter_seconds")}
        for point in whole["points"]
    ]
    max(Path("out/shards/1").iterdir(), key=lambda path: path.stat().st_size).unlink()
    assert satwalk.json(f"{command} 2000 --max-sweeps 3")["finished"]
    assert pandas.read_parquet("out/runs.parquet").equals(table)
    assert satwalk.json(f"{command} 450 --max-sweeps 3")["points"][1]["steps"] == table.steps[2000:2450].sum()
