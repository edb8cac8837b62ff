"""Many small files share jobs and stored files, and get the rows that each would get alone."""

import shutil
import warnings

import numpy as np
import pytest
from results import rows_of

from ensemble import Ensemble, Formula, Hardware, run_times
from ensemble.measurements.satisfiability import Finding
from ensemble.storage.bundles import bundled, unbundled
from ensemble.storage.stores import DamagedShardWarning
from satwalk import studies

pytestmark = pytest.mark.usefixtures("blank_pictures")
FORMULAS = [Ensemble(20, 3.5, "sat").formula(seed) for seed in range(24)]


def rtd(folder, formulas=FORMULAS, **more):
    return studies.rtd(formulas, **{"rule": "fms", "runs": 3, "threads": 1, "folder": folder} | more)


def bundles_in(folder):
    return sorted(folder.glob("shards/bundles/*.npz"))


def test_a_bundle_keeps_types_shapes_and_values():
    sets = {
        "a/0": {
            "label": "text",
            "seconds": 0.5,
            "odd": np.arange(3, dtype=np.uint8),
            "none": np.zeros((0, 4)),
        },
        "a/1": {"large": np.array([2**63 + 1], np.uint64), "turned": np.arange(6).reshape(2, 3).T},
    }
    found = unbundled(bundled(sets))
    assert {name: list(arrays) for name, arrays in found.items()} == {k: list(v) for k, v in sets.items()}
    for name, arrays in sets.items():
        for key, values in arrays.items():
            np.testing.assert_array_equal(found[name][key], values, strict=True)


def test_bundled_rows_are_each_file_s_own_and_can_be_extended(tmp_path):
    rtd(tmp_path, max_steps=30)
    assert 0 < len(list(tmp_path.glob("shards/*/*.npz"))) < len(FORMULAS) and bundles_in(tmp_path)
    extended = rtd(tmp_path, runs=5, max_steps=300).table()
    alone = [run_times([formula], 5, "fms", max_steps=300)[0].runs for formula in FORMULAS]
    for name in ("steps", "solved", "best_energy"):
        assert extended[name].to_pylist() == np.concatenate([getattr(runs, name) for runs in alone]).tolist()


def test_a_damaged_or_foreign_bundle_is_set_aside_and_walked_again(tmp_path):
    own = tmp_path / "own"
    wanted = rows_of(rtd(own, max_steps=300))
    rtd(tmp_path / "other", max_steps=300, seed=1)
    bundle = bundles_in(own)[0]
    for wrong in (bundle.read_bytes()[:-200], bundles_in(tmp_path / "other")[0].read_bytes()):
        folder = shutil.copytree(own, tmp_path / f"copy{len(wrong)}")
        (folder / bundle.relative_to(own)).write_bytes(wrong)
        with pytest.warns(DamagedShardWarning):
            assert rows_of(rtd(folder, max_steps=300)) == wanted
        assert list(folder.rglob("*.damaged"))
        with warnings.catch_warnings(action="error", category=DamagedShardWarning):
            assert rows_of(rtd(folder, max_steps=300)) == wanted


def test_a_hard_file_holds_up_none_that_share_its_job(monkeypatch):
    """Its proof is withheld, so its runs would take hours."""
    monkeypatch.setattr("ensemble.measurements.problems.Problem.finding", lambda *_, **__: Finding())
    monkeypatch.setattr("ensemble.engines.dispatch._Dispatcher.block_seconds", 0.01)
    contradiction = [[a, 2 * b, 3 * c] for a in (1, -1) for b in (1, -1) for c in (1, -1)]
    clauses = FORMULAS[0].literals.reshape(-1, 3).tolist()
    hard = Formula.from_clauses(clauses[8:] + contradiction, n_variables=20)
    easy = [
        formula for formula in FORMULAS if run_times([formula], 1, "fms", max_steps=999)[0].runs.solved[0]
    ]
    ended = []

    def stop_when_the_easy_ones_end(runs):
        ended.append(runs)
        assert len(ended) < 100
        if runs and sum(ended) == 16 * len(easy):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        one_thread = Hardware(threads=1)
        run_times([hard, *easy], 16, "fms", None, 1e11, 0, one_thread, stop_when_the_easy_ones_end)
