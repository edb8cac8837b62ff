"""Nothing is lost or mixed: inputs, replaced results, rules of the user's own, and locks."""

import errno
import fcntl
import json
import os
import shlex
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
from results import contents, without_timings

import ensemble
from ensemble import FMS, Ensemble, Experiment, InputError, Rule, Score, to_dimacs
from ensemble.storage import locks, replacing
from ensemble.storage.folders import ResultFolder
from satwalk import studies

pytestmark = [
    pytest.mark.usefixtures("blank_pictures"),
    pytest.mark.filterwarnings("ignore::satwalk.studies.StudyWarning"),
]
SMALL = Ensemble(20, 4.0, "sat")
SCAN = "scan --model sat --N 20,30 --alpha 4 --rule fms --runs 20"
OWN_RULE = """
from dataclasses import dataclass
import satwalk

@dataclass(frozen=True)
class Soft(satwalk.Rule):
    name = "soft"
    score = satwalk.Score(breaks=1)
    beta: float = 1.0

    def log_weight(self, score):
        return {}self.beta * score
"""


@pytest.fixture(scope="module")
def finished_scan(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scan")
    studies.scan(model="sat", N=[20, 30], alpha=4, rule="fms", runs=20, folder=folder)
    return folder


@pytest.fixture
def camp(satwalk, finished_scan):
    shutil.copytree(finished_scan, "camp")
    Path("link").symlink_to("camp")
    return contents("camp")


def rows_in(stored):
    return {path: digest for path, digest in stored.items() if path.startswith("shards") or "parquet" in path}


@pytest.mark.slow
@pytest.mark.parametrize("out", ["camp", "link", "camp/shards/.."])
@pytest.mark.parametrize("name", ["report", "exponent"])
def test_a_report_into_its_own_source_keeps_the_rows(satwalk, camp, name, out):
    assert satwalk(f"{name} camp --out {out} --overwrite") == 0
    assert rows_in(contents("camp")) == rows_in(camp) and studies.load("camp").kind == "scan"


@pytest.mark.parametrize(
    "words",
    [
        "compare camp --out camp",
        "compare camp --out link/",
        "compare link --out camp/../camp",
        "compare camp/runs.parquet --out camp",
        "report camp --out camp/shards",
        "report camp --out link/shards/0",
        "exponent link --out camp/shards/new",
    ],
)
@pytest.mark.parametrize("overwrite", ["", "--overwrite"])
def test_results_that_are_read_are_never_replaced(satwalk, camp, words, overwrite):
    satwalk.refuses("this command's input", f"{words} {overwrite}")
    assert contents("camp") == camp


@pytest.mark.parametrize("name", ["rtd", "tts", "solutions", "rare-times", "rates --closure cda"])
def test_a_formula_among_old_results_is_never_deleted(satwalk, camp, name):
    Path("camp/shards/f.cnf").write_text(to_dimacs(Experiment(SMALL).formula(0)))
    Path("f.cnf").symlink_to("camp/shards/f.cnf")
    before = contents("camp")
    for source in ("f.cnf", "link/shards/f.cnf"):
        satwalk.refuses("this command's input", f"{name} {source} --out camp --overwrite")
    assert contents("camp") == before


def test_an_input_that_bears_the_name_of_an_output_stays(satwalk):
    Path("out").mkdir()
    Path("out/summary.csv").write_text(to_dimacs(Experiment(SMALL).formula(0)))
    before = contents("out")
    assert satwalk("rtd out/summary.csv --rule fms --runs 5 --out out --overwrite") == 2
    assert "this command's input" in satwalk.err and contents("out") == before


def test_old_results_come_back_after_a_kill_or_a_failure(satwalk, camp):
    with pytest.raises(InputError), ResultFolder("camp", "other", {}, overwrite=True) as folder:
        folder.write_json("summary.json", {})
        raise InputError("it turns out to be invalid")
    assert contents("camp") == camp
    replacing.move_aside(Path("camp"), [Path("camp/shards")])  # as far as a killed process came
    assert satwalk(f"{SCAN} --out camp") == 0 and rows_in(contents("camp")) == rows_in(camp)
    with ResultFolder("camp", "other", {}, overwrite=True) as folder:
        folder.write_json("summary.json", {})
    assert contents("camp").keys() == {"manifest.json", "summary.json"}


def test_a_full_disk_at_the_first_write_is_no_bad_input(satwalk, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    assert satwalk(f"{SCAN} --out new") == 1 and "No space left" in satwalk.err
    assert not Path("new").exists()


def without_flock(monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)


def test_a_node_without_flock_sees_a_writer_that_has_it(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "_LEASE_SECONDS", 1.5)
    with ResultFolder(tmp_path, "scan", {}), monkeypatch.context() as patch:
        without_flock(patch)
        with pytest.raises(InputError, match="another process"), ResultFolder(tmp_path, "scan", {}):
            pass


def test_a_writer_that_lost_its_lease_writes_nothing(tmp_path, monkeypatch):
    without_flock(monkeypatch)
    with ResultFolder(tmp_path, "scan", {}) as stalled:
        (tmp_path / ".lease").unlink()
        with ResultFolder(tmp_path, "scan", {}) as successor:
            for write in (
                stalled.note,
                lambda: stalled.write_json("a.json", {}),
                lambda: stalled.remove("a"),
            ):
                with pytest.raises(OSError, match="taken over"):
                    write()
            successor.write_json("b.json", {})
    assert contents(tmp_path).keys() == {"manifest.json", "b.json"}


@dataclass(frozen=True)
class Clashing(Rule):
    name = "clashing"
    score = Score(breaks=1)
    alpha: float = 1.3
    restart: float = 1.0
    steps: int = 7

    def log_weight(self, score):
        return -self.alpha * score


def test_a_field_of_a_rule_replaces_no_parameter(tmp_path):
    campaign = ensemble.scan([Experiment(SMALL, Clashing())], 5, tmp_path)
    row = campaign.table().to_pylist()[0]
    names = ("alpha", "restart", "rule_alpha", "rule_restart", "rule_steps")
    assert [row[name] for name in names] == [4, None, 1.3, 1, 7]
    with pytest.raises(InputError, match="rule_restart = 1.0, not 2.0"):
        ensemble.scan([Experiment(SMALL, Clashing(restart=2.0))], 5, tmp_path)


def test_one_and_one_point_zero_are_the_same_study(tmp_path):
    ensemble.scan([Experiment(SMALL, FMS(eta=1))], 5, tmp_path)
    before = rows_in(contents(tmp_path))
    assert len(ensemble.scan([Experiment(SMALL, FMS(eta=1.0))], 5, tmp_path).points[0].runs) == 5
    assert rows_in(contents(tmp_path)) == before


@pytest.mark.slow
def test_a_rule_from_a_file_is_tied_to_its_code(satwalk):
    words = "scan --model sat --N 20 --alpha 4 --runs 20 --rule Mine.py:Soft --field beta=1,2 --out out"
    Path("Mine.py").write_text(OWN_RULE.format("-"))
    found = satwalk.json(words)
    assert [point["beta"] for point in found["points"]] == [1, 2]
    Path("Mine.py").write_text(OWN_RULE.format("-") + "# only a comment\n")
    assert without_timings(satwalk.json(words)) == without_timings(found)
    Path("Mine.py").write_text(OWN_RULE.format("-3 * "))
    satwalk.refuses("its code has changed", words)
    Path("Mine.py").unlink()
    assert without_timings(studies.load("out").summary) == without_timings(found)
    assert satwalk.json("report out")["command"] == "satwalk " + words.removesuffix(" --out out")


def test_a_subclass_that_keeps_the_name_is_another_rule(camp):
    @dataclass(frozen=True)
    class Lazy(FMS):
        def acceptance(self, score):
            return super().acceptance(score) / 2

    with pytest.raises(InputError, match="its code has changed"):
        studies.scan(model="sat", N=[20, 30], alpha=4, rule=Lazy(), runs=20, folder="camp")


@pytest.mark.slow
def test_fewer_formulas_with_more_replicas_replace_nothing(satwalk):
    words = "solutions --model sat --N 20 --alpha 3 --rule fms --out sl"
    satwalk.json(f"{words} --runs 4 --replicas 2 --v-lines")
    top = {path: digest for path, digest in contents("sl").items() if path.startswith(("sol", "summary"))}
    aside = satwalk.json(f"{words} --runs 2 --replicas 4 --v-lines")["out"]
    assert top.items() <= contents("sl").items()
    assert [len(each) for each in ensemble.load_solutions(aside)] == [4, 4]
    assert satwalk.json("report sl")["command"].endswith("--runs 4 --replicas 2 --v-lines")
    satwalk.json(f"{words} --runs 4 --replicas 3")
    assert [path.read_text().split("\n", 1)[1].count(" 0\n") for path in Path("sl/solutions").iterdir()] == [
        3
    ] * 4


@pytest.mark.slow
def test_the_command_of_a_lowered_study_gives_its_stored_figures(satwalk):
    words = "tts --model sat --N 20 --alpha 4 --rule fms --runs 16 --max-runs 16 --out out --formulas"
    satwalk.json(f"{words} 3")
    assert satwalk.json(f"{words} 2")["out"] == "out/first-2-runs"
    printed = shlex.split(satwalk.json("report out")["command"])[1:]
    stored = json.loads(Path("out/summary.json").read_text())["rules"]
    assert without_timings(satwalk.json(printed[0], *printed[1:])["rules"]) == without_timings(stored)


def test_a_folder_that_the_lower_level_extended_is_not_taken_for_its_old_summary(camp):
    ensemble.scan([Experiment(Ensemble(N, 4.0, "sat"), FMS()) for N in (20, 30)], 30, "camp")
    assert [point["runs"] for point in studies.load("camp").summary["points"]] == [30, 30]
    assert "--runs 30" in studies.report("camp").summary["command"]


@pytest.mark.slow
def test_a_fit_is_in_doubt_once_its_scan_has_grown(tmp_path):
    arguments = {"model": "sat", "N": [20, 30, 40], "alpha": 4, "rule": "fms", "folder": tmp_path}
    studies.exponent(runs=100, **arguments)
    before = studies.load(tmp_path, "exponent").summary["warnings"]
    studies.scan(runs=150, **arguments)
    with pytest.warns(studies.StudyWarning, match="changed since this fit"):
        assert len(studies.load(tmp_path, "exponent").summary["warnings"]) == len(before) + 1
