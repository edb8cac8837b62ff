"""A command's process: odd standard streams, its cache and its imports."""

import os
import subprocess
import sys

import pytest
from support import in_another_process

SOLVE = "solve f.cnf"
TABLE = "solve-times --N 20 --alpha 0.5 --runs 20 --max-sweeps 1 --rule skc"
EVERY_WAY_TO_PRINT = [
    "--version",
    "scan --help",
    SOLVE,
    f"{SOLVE} --json",
    "generate --N 9 --alpha 1",
    "figures --list",
]


@pytest.fixture
def shell(tmp_path):
    (tmp_path / "f.cnf").write_text("p cnf 2 1\n1 2 0\n")

    def run(words, stdout=subprocess.PIPE, **environment):
        return subprocess.run(
            ["sh", "-c", f'exec "$0" -m satwalk {words}', sys.executable],
            cwd=tmp_path,
            env=os.environ | environment,
            stdout=stdout,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            timeout=300,
        )

    return run


@pytest.mark.slow
@pytest.mark.parametrize("words", EVERY_WAY_TO_PRINT)
def test_output_that_goes_nowhere(shell, words):
    closed = shell(f"{words} >&-")
    assert (closed.returncode, closed.stderr) == (10 if words.startswith(SOLVE) else 0, "")

    reader, writer = os.pipe()
    os.close(reader)
    unread = shell(words, stdout=writer)
    os.close(writer)
    assert (unread.returncode, unread.stderr) == (141, "")

    if os.path.exists("/dev/full"):
        full = shell(f"{words} >/dev/full")
        assert full.returncode == 1
        assert full.stderr.startswith("error: No space left")


@pytest.mark.slow
def test_a_study_is_stored_with_every_stream_closed(shell, tmp_path):
    assert shell(f"{TABLE} --out out <&- >&- 2>&-").returncode == 0
    assert (tmp_path / "out" / "summary.json").exists()
    assert shell("solve - <&- 2>&-").returncode == 2


def test_symbols_are_spelled_where_the_encoding_lacks_them():
    code = "from satwalk.cli import process; process.prepare_streams(); print('\\u03b1 \\u2265 1 \\u554f')"
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment) == b"alpha >= 1 \\u554f\n"


@pytest.mark.slow
def test_commands_print_to_an_ascii_stream(shell):
    for words in (TABLE, "figures --list", "threshold --help", "action --help"):
        done = shell(words, PYTHONIOENCODING="ascii")
        assert done.returncode == 0, done.stderr
        assert done.stdout and done.stdout.isascii()


@pytest.mark.slow
def test_a_cache_that_is_turned_off_stays_empty(shell, tmp_path, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    home = tmp_path / "cache"
    done = shell("action --alpha 0.4", XDG_CACHE_HOME=str(home), JAX_ENABLE_COMPILATION_CACHE="false")
    assert done.returncode == 0
    assert not home.exists()


@pytest.mark.slow
def test_the_main_command_does_not_wait_for_pandas(shell):
    imports = shell("solve-times --N 70 --alpha 0.4", PYTHONPROFILEIMPORTTIME="1").stderr.split()
    assert "pyarrow" in imports and "pandas" not in imports


INTERRUPTED_IN_A_FINALISER = """
import signal, time
from satwalk.cli import process

class Doomed:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

process.stop_on_signals()
try:
    with process.winding_down(resumable=True):
        Doomed()
        while True:
            time.sleep(0.01)
except KeyboardInterrupt:
    print("saved")
    process.leave(0)
"""


def test_a_signal_that_lands_in_a_finaliser_still_lets_the_command_save():
    assert in_another_process(INTERRUPTED_IN_A_FINALISER) == "saved"
