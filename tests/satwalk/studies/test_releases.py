"""Folders that earlier releases wrote, some of them stopped midway. They must open, and carry on."""

import csv
import json
import shlex
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from results import contents, rows_of, without_timings

import ensemble
from satwalk import studies
from satwalk.studies.common.result import report_of

pytestmark = [
    pytest.mark.usefixtures("blank_pictures"),
    pytest.mark.filterwarnings("ignore::satwalk.studies.StudyWarning"),
]
RELEASES = Path(__file__).parents[2] / "stored" / "releases"
FOLDERS = sorted(str(path.parent.relative_to(RELEASES)) for path in RELEASES.glob("*/*/manifest.json"))
WITHOUT_SUMMARY = [name for name in FOLDERS if name.endswith(("-interrupted", "own-rule", "-python"))]
WITH_ROWS = ("solve-times", "scan", "exponent", "rtd", "solutions", "trajectory", "threshold", "tts")


def copy_of(name):
    shutil.copytree(RELEASES / name, "old")
    shutil.copy(RELEASES / Path(name).parent / "f.cnf", ".")
    return "old"


def stored_summary(name):
    folder = RELEASES / name
    summary = json.loads(
        next(filter(Path.exists, [folder / "exponent.json", folder / "summary.json"])).read_text()
    )
    return {key: value for key, value in summary.items() if key not in ("format_version", "versions")}


@pytest.mark.parametrize("name", sorted(set(FOLDERS) - set(WITHOUT_SUMMARY)))
def test_a_finished_folder_opens_whole(name):
    folder = RELEASES / name
    before = contents(folder)
    with warnings.catch_warnings(action="error"):
        result = studies.load(folder)
    assert result.summary == stored_summary(name) | {"out": str(folder)}
    assert result.table().num_rows > 0 and repr(result)
    assert bool(result.plots) == (not name.endswith(("threshold-theory", "rare-times", "rare-times-file")))
    for figure, plot in report_of(result).plots().items():
        with open(folder / f"{figure}.csv", encoding="utf-8") as stream:
            assert [row["y"] for row in plot.rows()] == [
                float(row["y"]) if row["y"] else None for row in csv.DictReader(stream)
            ]
    assert contents(folder) == before and not (folder / ".lock").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(FOLDERS) - set(WITHOUT_SUMMARY)))
def test_its_figures_are_drawn(name):
    result = studies.load(RELEASES / name)
    for figure in result.plots:
        assert all(axes.get_xlabel() and axes.has_data() for axes in result.plot(name=figure).axes)


def test_a_histogram_gets_its_widths_back():
    (panel,) = report_of(studies.load(RELEASES / "cb2fbc4/solve-times")).plots()["histogram"].panels
    assert np.sum(panel.series[0].y * panel.series[0].width) == pytest.approx(1)


def command_of(folder):
    return shlex.split(studies.report(folder).summary["command"])[1:]


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in FOLDERS if name.endswith("-interrupted")])
def test_an_interrupted_folder_carries_on(satwalk, name):
    folder = copy_of(name)
    assert studies.load(folder).summary["finished"] is False
    kept = {
        path: digest
        for path, digest in contents(folder).items()
        if path[-4:] == ".npz" and "walkers" not in path
    }
    words = command_of(folder)
    resumed = satwalk.json(words[0], *words[1:], "--out", folder)
    fresh = satwalk.json(words[0], *words[1:], "--out", "fresh")
    assert without_timings(resumed) == without_timings(fresh)
    assert rows_of(studies.load(folder)) == rows_of(studies.load("fresh"))
    assert kept.items() <= contents(folder).items()


def assert_kept(old, new, where="summary"):
    """Every key of the release is there, with the value that it had."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_kept(value, new[key], f"{where}.{key}")
    elif isinstance(old, list) and where.split(".")[-1] != "warnings":
        for place, (item, now) in enumerate(zip(old, new, strict=True)):
            assert_kept(item, now, f"{where}[{place}]")
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=1e-6, abs=1e-12), where
    elif not isinstance(old, list):
        assert new == old, where


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*WITH_ROWS, "rare-times", "rare-times-file", "tune", "rates", "action"])
def test_the_last_release_s_command_gives_the_same_summary_in_its_folder(satwalk, kind):
    name = f"cb2fbc4/{kind}"
    folder = copy_of(name)
    words = command_of(folder)
    words[0] = "exponent" if kind == "exponent" else words[0]
    old = without_timings(stored_summary(name))
    old.pop("landmarks", None)  # their sources are described anew
    assert_kept(old, satwalk.json(words[0], *words[1:], "--out", folder))
    assert json.loads(Path(folder, "manifest.json").read_text())["format_version"] == 3


def test_a_field_that_replaced_alpha_is_set_apart():
    (point,) = ensemble.load(RELEASES / "cb2fbc4/own-rule").points
    assert (point.parameters["alpha"], point.parameters["rule_alpha"], len(point.runs)) == (4, 1.3, 5)
    assert set(studies.load(RELEASES / "cb2fbc4/own-rule").table()["alpha"].to_pylist()) == {4}


@pytest.mark.slow
def test_both_forms_of_rare_times_share_their_folders(satwalk):
    stored = stored_summary("cb2fbc4/rare-times-file")["log_mean_steps"]
    folder = copy_of("cb2fbc4/rare-times-file")
    before = contents(folder)
    assert ensemble.rare_times(["f.cnf"], folder=folder)[0].log_mean_steps == stored
    assert contents(folder).keys() == before.keys()
    with pytest.raises(ensemble.InputError, match="seed = 0, not 1"):
        ensemble.rare_times(["f.cnf"], folder=folder, seed=1)
    shutil.copytree(RELEASES / "cb2fbc4/rare-times-python", "python")
    assert satwalk.json("rare-times f.cnf --out python")["log_mean_steps"] == stored


@pytest.mark.parametrize(("kind", "lowered"), [("tts", "--formulas"), ("solutions", "--runs")])
def test_a_command_that_was_lowered_is_put_right(satwalk, kind, lowered):
    """The release kept the last command that was given, though its figures went aside."""
    path = Path(copy_of(f"cb2fbc4/{kind}"), "manifest.json")
    manifest = json.loads(path.read_text())
    manifest["arguments"][manifest["arguments"].index(lowered) + 1] = "1"
    manifest["files"].append("first-2-runs")
    path.write_text(json.dumps(manifest))
    assert f"{lowered}=2" in command_of("old")


def test_sweeps_that_a_release_got_wrong_are_never_carried_on(satwalk):
    folder = copy_of("cb2fbc4/wrong-sweeps")
    shutil.copy(RELEASES / "cb2fbc4/units.cnf", ".")
    words = f"rtd units.cnf --rule metropolis --runs 20 --max-sweeps 50 --out {folder}"
    assert studies.load(folder).summary["solved"] < 20
    satwalk.refuses("corrected_sweeps", words)
    assert satwalk.json(words, "--overwrite")["solved"] == satwalk.json(words)["solved"] == 20
