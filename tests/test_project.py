"""The layering of imports, and the examples in the docs."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest
from exact_chain import hitting_times, surprise

import ensemble
import odes

ROOT = Path(__file__).parents[1]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


@pytest.mark.parametrize(
    ("files", "forbidden"),
    [
        ("odes/*.py", "ensemble|typer|matplotlib"),
        ("ensemble/*.py", r"odes|typer|matplotlib|ensemble\.(cli|figures)"),
        ("ensemble/[kl]*/*.py", r"odes|typer|matplotlib|ensemble\.(cli|figures)"),
        ("ensemble/figures/*.py", r"odes|typer|ensemble\.cli"),
        (
            "ensemble/cli/paper/*.py",
            r"odes\.|ensemble\.(?!figures$|cli\.paper)",
        ),  # recipes use public names only
    ],
)
def test_layers(files, forbidden):
    found = [(path.name, module) for path in ROOT.glob(files) for module in imports(path)]
    assert found and not [pair for pair in found if re.match(forbidden, pair[1])]


def test_importing_has_no_side_effects():
    code = """
import sys, satwalk.cli
satwalk.cli._application()
assert not {"jax", "numpy", "numba", "matplotlib"} & set(sys.modules), "the help would be slow"
import ensemble.engines.lockstep.engine, jax, odes
for package in (ensemble, odes):
    for name in package.__all__:
        getattr(package, name)
assert not jax.config.jax_enable_x64 and not jax.live_arrays()
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def example(page):
    namespace = {"__name__": __name__}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL):
        exec(block, namespace)
    return namespace


def test_the_readme_example(capsys):
    example("README.md")
    assert list(map(float, capsys.readouterr().out.split())) == pytest.approx(
        [0.8, 0.0059932, 0.170609], rel=0.02
    )


def test_the_documented_rule_follows_its_exact_chain():
    rule = example("docs/rules.md")["HeatBath"](beta=0.7)
    formula = ensemble.Experiment(ensemble.Ensemble(7, 4, "sat")).formula(0)
    assert (
        surprise(ensemble.run_times([formula], 100_000, rule)[0].runs.steps, hitting_times(formula, rule))
        > 1e-3
    )


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs/library.md").read_text(encoding="utf-8")
    assert [name for name in ensemble.__all__ + odes.__all__ if not re.search(rf"\b{name}\b", manual)] == []
