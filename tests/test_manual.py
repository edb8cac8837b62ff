"""Every example in the manual. `benchmarks/manual.py` runs the slow ones at their printed size."""

import json
import re
from pathlib import Path

import pytest
from exact_chain import hitting_times, surprise
from manual import PAGES, ROOT, run_page

import ensemble
import odes

# A slow line begins with the key. The flags are appended to it, and override its own.
SMALLER = {
    "threshold --simulate": "--N 1000 --runs 2",
    "threshold --model sat --closure cda": "--N 100 --sweeps 5",
    "scan --model sat --rule anneal": "--runs 40",
    "trajectory": "--N 5000",
    "tune": "--N 1000 --sweeps 2",
    "exponent --N": "--runs 30 --N 40:100:20",
    "scan --model sat --N 50,100,200": "--N 30,50 --runs 50",
    "tts --regular": "--N 16,24 --formulas 4 --restart 16,64,256",
    "tts --model my_laws": "--N 10,20 --alpha 1.2 --formulas 4",
    "scan --model my_laws": "--N 15,30,45 --alpha 1.4:2.4:0.2 --runs 30 --max-sweeps 30",
    "solutions --model sat --N 1000 ": "--N 200",
    "solutions --N": "--N 100",
    "generate --N 120 --alpha 0.7 --formulas 20": "--N 60 --formulas 3",
    "forecast twenty": "--runs 16 --sweeps 100",
    "forecast --N": "--N 200 --formulas 2 --sweeps 100 --closure poisson",
    "rare-times --N 200": "--N 80 --timeout 2",
    "rare-times --N 60": "--N 30,40,50 --formulas 2 --timeout 5",
    "solve-times --N 70 --alpha 0.6": "--runs 1000",
    "learn": "--N 8 --sweeps 2 --formulas 16 --rounds 2 --runs 30 --max-sweeps 5",
    "solve-times --model sat --N 800": "--N 8 --runs 30",
}
CHECKED_BELOW = ("README.md", "docs/write-a-rule.md", "docs/walker.md", "docs/benchmark.md")


def resized(line):
    return " ".join([line, *(flags for start, flags in SMALLER.items() if line.startswith(start))])


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if page not in CHECKED_BELOW])
def test_a_page_runs(page, capsys, monkeypatch):
    monkeypatch.setattr("ensemble.figures.drawing._SUFFIXES", ("png",))  # The registry tests draw the PDFs.
    run_page(page, resized)
    assert capsys.readouterr().out


def test_the_readme(capsys):
    run_page("README.md")
    printed = capsys.readouterr().out.splitlines()[-1].split()
    assert list(map(float, printed)) == pytest.approx([0.8, 0.0059932, 0.170609], rel=0.02)


@pytest.mark.slow
def test_the_documented_rule_follows_its_exact_chain():
    rule = run_page("docs/write-a-rule.md")["HeatBath"](beta=0.7)
    formula = ensemble.Experiment(ensemble.Ensemble(7, 4, "sat")).formula(0)
    steps = ensemble.run_times([formula], 100_000, rule)[0].runs.steps
    assert surprise(steps, hitting_times(formula, rule)) > 1e-3


@pytest.mark.slow
def test_the_walker_examples():
    found = run_page("docs/walker.md")
    overlaps = found["overlaps"].mean(0)
    assert abs(overlaps[0]) < 4 / (200 * 100) ** 0.5 and overlaps[-1] > 0.1
    assert found["curve"][-1] < found["curve"][0] / 1.5


@pytest.mark.slow
def test_an_outside_solver_reaches_the_figure():
    run_page("docs/benchmark.md")
    (summary,) = Path().glob("results/compare-*/summary.json")
    found = json.loads(summary.read_text())
    (theirs,) = (source for source in found["sources"] if source["name"] == "minisat")
    assert sum(point["solved"] for point in theirs["points"]) == len(list(Path("minisat").iterdir())) > 0
    assert [pair["formulas"] for pair in found["pairs"]] == [480] * 3
    assert summary.with_name("compare.png").exists()


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs/library.md").read_text(encoding="utf-8")
    assert [name for name in ensemble.__all__ + odes.__all__ if not re.search(rf"\b{name}\b", manual)] == []
