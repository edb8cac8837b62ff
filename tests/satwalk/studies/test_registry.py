"""What holds for every study. A new one fails `test_every_study_has_a_case` until it is listed here."""

import inspect
import shlex
import signal
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import typer
from results import contents, rows_of, without_timings

from ensemble import FMS, Ensemble, Experiment, InputError, to_dimacs
from ensemble.engines.workers import Worker
from ensemble.measurements.parameters import flat_name
from ensemble.storage.folders import ResultFolder
from satwalk import studies
from satwalk.cli import COMMANDS, _application
from satwalk.studies.common.progress import Meter
from satwalk.studies.common.result import report_of
from satwalk.studies.common.rules import FLAG_FIELDS

pytestmark = pytest.mark.filterwarnings("ignore::satwalk.studies.StudyWarning")
NO_STUDIES = {"solve", "bench", "figures", "report"}
FORMULA = Experiment(Ensemble(20, 4.0, "sat")).formula(0)


class Case(NamedTuple):
    words: str  # the command
    arguments: dict  # the same from Python, with objects where it takes them
    invalid: str  # flags that make it invalid, if possible in a way that shows late
    walks: bool = True
    has_folder: bool = True
    slow: bool = True


CASES = {
    "solve_times": Case(
        "--model sat --N 20 --alpha 4 --rule fms --eta 1 --runs 200 --max-sweeps 100N",
        {"ensemble": Ensemble(20, 4, "sat"), "rule": FMS(eta=1), "runs": 2e2, "max_sweeps": "100N"},
        "--runs 0",
        slow=False,
    ),
    "scan": Case(
        "--model sat --N 20,30 --alpha 3:4:1 --rule fms --eta 0.4,0.6 --runs 50 --restart 5",
        {
            "model": "sat",
            "N": np.array([30, 20]),
            "alpha": [3, 4],
            "rule": [FMS(0.4), FMS(0.6)],
            "runs": 50,
            "restart": 5,
        },
        "--alpha 40",
    ),
    "exponent": Case(
        "--model sat --N 20,30,40 --alpha 4 --rule fms --runs 100",
        {"source": Ensemble(20, 4, "sat"), "N": range(20, 41, 10), "rule": "fms", "runs": 100},
        "--N 20",
    ),
    "rtd": Case(
        "f.cnf --rule fms --runs 200 --restart 3",
        {"files": Path("f.cnf"), "rule": FMS, "runs": 200, "restart": 3},
        "--max-steps 5 --max-sweeps 5",
        slow=False,
    ),
    "tts": Case(
        "--model sat --N 20,30 --alpha 4 --rule fms --formulas 3 --runs 16 --max-runs 64",
        {
            "files": [Ensemble(N, 4, "sat") for N in (20, 30)],
            "rule": FMS(),
            "formulas": 3,
            "runs": 16,
            "max_runs": 64,
        },
        "--error 0",
    ),
    "rare_times": Case("--N 100 --alpha 0.7 --error 2", {"N": 100, "alpha": 0.7, "error": 2}, "--rule paws"),
    "forecast": Case(
        "--model sat --N 60 --alpha 3.8 --rule fms --eta 0.9 --formulas 4 --runs 16 --sweeps 5N",
        {
            "files": Ensemble(60, 3.8, "sat"),
            "rule": FMS(0.9),
            "formulas": 4,
            "runs": 16,
            "sweeps": "5N",
        },
        "--against nowhere",
    ),
    "solutions": Case(
        "--model sat --N 20 --alpha 4 --rule fms --runs 4 --replicas 20 --v-lines",
        {"files": Ensemble(20, 4, "sat"), "rule": "fms", "runs": 4, "replicas": 20, "v_lines": True},
        "--replicas 0",
    ),
    "trajectory": Case(
        "--model sat --N 40 --alpha 5 --rule fms --runs 40 --samples 5 --distributions 1 --no-theory",
        {
            "ensemble": Ensemble(40, 5, "sat"),
            "rule": "fms",
            "runs": 40,
            "samples": 5,
            "distributions": [1],
            "theory": False,
        },
        "--plateau-from 99",
    ),
    "threshold": Case(
        "--simulate --N 1000 --runs 2 --sweeps 5",
        {"ensemble": Ensemble(1000, 0.5), "simulate": True, "runs": 2, "sweeps": 5},
        "--sweeps 0.001",  # only the walks show that nothing is solved
    ),
    "equilibrium": Case(
        "--N 20 --alpha 0.5 --T 0.5,1 --formulas 3 --sweeps 64",
        {"files": Ensemble(20, 0.5), "T": [1, 0.5], "formulas": 3, "sweeps": 64},
        "--T 0,1",
    ),
    "cooling": Case(
        "--N 20 --alpha 0.5 --cooling geometric --sweeps 4,16 --formulas 2 --equilibrium-sweeps 64",
        {
            "files": Ensemble(20, 0.5),
            "cooling": "geometric",
            "sweeps": [4, 16],
            "formulas": 2,
            "equilibrium_sweeps": 64,
        },
        "--sweeps 1",
    ),
    "tune": Case(
        "--rule fms --alpha 0.7 --N 1000 --sweeps 2 --runs 2",
        {"rule": FMS(), "alpha": 0.7, "N": 1000, "sweeps": 2, "runs": 2},
        "--rule walk",
    ),
    "learn": Case(
        "--model sat --N 8 --alpha 4 --sweeps 2 --formulas 16 --rounds 2 --runs 30 --max-sweeps 5",
        {
            "ensemble": Ensemble(8, 4, "sat"),
            "sweeps": 2,
            "formulas": 16,
            "rounds": 2,
            "runs": 30,
            "max_sweeps": 5,
        },
        "--replicas 1",
    ),
    "rates": Case(
        "--alpha 0.5 --samples 8", {"file": Ensemble(50, 0.5), "samples": 8}, "--alpha 1e5", walks=False
    ),
    "action": Case("--alpha 0.5 --tf 2", {"alpha": 0.5, "tf": 2}, "--alpha 0.2", walks=False),
    "compare": Case("table.csv", {"sources": ["table.csv"]}, "--energy-column nothing", walks=False),
    "collapse": Case(
        "shares.csv --alpha-range 3,5",
        {"sources": ["shares.csv"], "alpha_range": (3, 5)},
        "--N 50",
        walks=False,
    ),
    "check": Case(
        "f.cnf answer.txt", {"formula": "f.cnf", "assignments": "answer.txt"}, "", False, has_folder=False
    ),
    "generate": Case(
        "--model sat --N 20 --alpha 4 --run 3",
        {"ensemble": Ensemble(20, 4, "sat"), "run": 3},
        "",
        walks=False,
        has_folder=False,
    ),
}


def names(holds=lambda case: True):
    return [
        pytest.param(name, marks=[pytest.mark.slow] if case.slow else [])
        for name, case in CASES.items()
        if holds(case)
    ]


def command(name):
    return f"{name.replace('_', '-')} {CASES[name].words}"


def call(name, **more):
    return getattr(studies, name)(**CASES[name].arguments, **more)


@pytest.fixture(autouse=True)
def inputs(satwalk):
    Path("f.cnf").write_text(to_dimacs(FORMULA))
    solution = Experiment(Ensemble(20, 4.0, "sat")).replay(0)
    Path("answer.txt").write_text(" ".join(str(int(value)) for value in solution))
    rows = [f"10,{M},{run},{int(run >= solved)}\n" for M, solved in ((30, 9), (50, 1)) for run in range(10)]
    Path("table.csv").write_text("N,M,id,E\n" + "".join(rows))
    shares = [
        f"{N},{4 + k / 10},1000,{round(1000 / (1 + 2 ** (k * N**0.5 / 10)))}\n"
        for N in (50, 100, 200)
        for k in range(-4, 5)
    ]
    Path("shares.csv").write_text("N,alpha,runs,solved\n" + "".join(shares))


@pytest.fixture
def walked(monkeypatch):
    """The steps of each stretch of walking."""
    steps = []
    advance = Worker.advance

    def counted(self, walks, walkers):
        before = walkers.steps.sum()
        ended = advance(self, walks, walkers)
        steps.append(int(walkers.steps.sum() - before))
        return ended

    monkeypatch.setattr(Worker, "advance", counted)
    return steps


def test_every_study_has_a_case():
    functions = {name for name in studies.__all__ if name.islower()} - {"load", "report"}
    assert functions == set(CASES) == {name.replace("-", "_") for name in set(COMMANDS) - NO_STUDIES}


@pytest.mark.parametrize("name", CASES)
def test_every_flag_is_an_argument(name):
    flags = typer.main.get_command(_application()).commands[name.replace("_", "-")].params
    arguments = {each.lower() for each in inspect.signature(getattr(studies, name)).parameters}
    only_of_printing = {"json", "out", "plot", "format"}
    assert {flag.name.lower() for flag in flags} - only_of_printing <= arguments
    assert "folder" in arguments


def names_that_a_field_could_replace(result):
    """Whatever stands beside a rule's fields must be a name that `flat_name` keeps a field away from."""
    if result.kind == "tune":  # it nests its fields
        return []
    entries = [result.summary]
    if result.kind != "tts":  # its table has only the rule's label
        entries += result.table().slice(0, 1).to_pylist()
    for key in ("points", "rules", "formulas"):
        if isinstance(result.summary.get(key), list):
            entries += result.summary[key][:1]
    beside_fields = {key for entry in entries if "rule" in entry for key in entry} - set(FLAG_FIELDS)
    return [key for key in beside_fields if flat_name(key) == key]


@pytest.mark.parametrize("name", names())
def test_the_function_and_the_command_agree(satwalk, name, blank_pictures):
    before = contents(".")
    result = call(name)
    assert contents(".") == before and result.folder is None
    assert without_timings(satwalk.json(command(name))) == without_timings(result.summary)
    assert result.table().num_rows > 0 and len(repr(result).splitlines()) < 40
    assert names_that_a_field_could_replace(result) == []


@pytest.mark.parametrize("name", names(lambda case: case.has_folder))
def test_a_folder_gives_the_result_and_its_command(satwalk, name, walked, request):
    result = call(name, folder="python")
    request.getfixturevalue("blank_pictures")  # Each study draws once.
    stored = contents("python")
    walked.clear()
    loaded = studies.load("python")
    assert (loaded.kind, loaded.summary) == (name.replace("_", "-"), result.summary)
    assert loaded.table().equals(result.table())
    assert loaded.plots == result.plots and contents("python") == stored and not walked
    for figure in result.plots:
        assert report_of(loaded).plots()[figure].rows() == report_of(result).plots()[figure].rows()
    assert "<img" in loaded._repr_html_() and "<table>" in loaded._repr_html_()

    words = shlex.split(studies.report("python").summary["command"])[1:]
    again = satwalk.json(words[0], *words[1:], "--out", "shell")
    assert without_timings(again) == without_timings(result.summary)
    assert {path for path in contents("shell") if "/" not in path} == {
        path for path in stored if "/" not in path
    }

    # Either side takes the other's folder, and has nothing left to walk.
    walked.clear()
    assert without_timings(call(name, folder="shell").summary) == without_timings(result.summary)
    assert satwalk(command(name), "--out", "python") == 0 and not sum(walked)

    stored = contents("python")
    assert satwalk(f"{command(name)} {CASES[name].invalid} --out python --overwrite") == 2
    assert contents("python") == stored


@pytest.mark.parametrize("name", names(lambda case: case.walks))
def test_an_interrupted_study_resumes(name, walked, monkeypatch, blank_pictures):
    monkeypatch.setattr("ensemble.engines.workers.FILLINGS", 1)  # so that a few runs take several blocks
    whole = call(name, threads=1)
    all_steps = sum(walked)
    count = Meter.__call__

    def press_ctrl_c(meter, update, remark=""):
        if sum(walked):
            monkeypatch.setattr(Meter, "__call__", count)
            signal.raise_signal(signal.SIGINT)

    for folder in ("stopped", None):
        walked.clear()
        monkeypatch.setattr(Meter, "__call__", press_ctrl_c)
        with pytest.raises(KeyboardInterrupt):
            call(name, threads=1, folder=folder)
        if folder:
            assert studies.load(folder).summary["finished"] is False
            with ResultFolder(folder), pytest.raises(InputError, match="another process"):
                call(name, folder=folder)
        walked.clear()
        resumed = call(name, threads=1, folder=folder)
        assert 0 < sum(walked) < all_steps
        assert rows_of(resumed) == rows_of(whole)
        assert without_timings(resumed.summary) == without_timings(whole.summary)
