import gc
import json
import os
from importlib.metadata import version

import pytest

from satwalk.cli import run

QUICK_COMPILING = (
    "--xla_cpu_use_fusion_emitters=false",
    "--xla_backend_optimization_level=1",
    "--xla_llvm_disable_expensive_passes=true",
    "--xla_cpu_parallel_codegen_split_count=1",
)


def pytest_configure():
    """Compiling is much of the suite's time, and these flags save over half of it.

    An unknown flag aborts XLA, so other releases keep their defaults. So does a run that sets XLA_FLAGS.
    """
    if version("jaxlib").startswith("0.10."):
        os.environ.setdefault("XLA_FLAGS", " ".join(QUICK_COMPILING))
    gc.set_threshold(200_000)  # at the default, collecting takes a tenth of the time


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Commands run as processes share compiled programs with each other, and not with the user."""
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(tmp_path_factory.getbasetemp().parent / "satwalk-jax-cache")


@pytest.fixture
def blank_pictures(monkeypatch):
    """Drawing outlasts a small study, so tests of stored rows get the plots' numbers and empty files."""
    monkeypatch.setattr("ensemble.figures.drawing.pictures", lambda *_: {"png": b"", "pdf": b""})


class Command:
    """Runs `satwalk` in this process. Words are split at spaces; further arguments are taken whole."""

    def __init__(self, capture):
        self.capture = capture

    def __call__(self, words, *more):
        status = run([*words.split(), *map(str, more)])
        self.out, self.err = self.capture.readouterr()
        return status

    def json(self, words, *more, status=0):
        assert self(words, *more, "--json") == status, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    def refuses(self, cause, words, *more):
        assert self(words, *more) == 2
        assert self.out == ""
        assert self.err.count("\n") == 1, self.err
        assert cause in self.err


@pytest.fixture
def satwalk(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Command(capsys)
