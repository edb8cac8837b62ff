"""The `satwalk` command. Each command's module parses, calls and prints, and imports what it needs late."""

import gc
import os
import signal
import socket
import sys
import threading
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

import typer

from ensemble.limits import InputError
from satwalk.cli import output
from satwalk.cli.flags import with_flag_groups

COMMANDS = (
    "solve-times",
    "scan",
    "exponent",
    "report",
    "trajectory",
    "threshold",
    "rates",
    "action",
    "solve",
    "rtd",
    "generate",
    "figures",
    "bench",
)


def _application() -> typer.Typer:
    about = "Stochastic local search on random K-SAT and K-XOR-SAT, with the theory beside the measurement."
    application = typer.Typer(
        help=about, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    for name in COMMANDS:
        application.command(name)(
            with_flag_groups(import_module(f"{__name__}.{name.replace('-', '_')}").command)
        )
    return application


def _explain(error: Exception) -> tuple[int, str] | None:
    """The exit status and message for an error that is the user's or the machine's, and not ours."""
    if hasattr(error, "format_message"):  # typer's own, whose classes are not public
        return 2, error.format_message()
    theory = sys.modules.get("odes.models")
    if isinstance(error, InputError) or (theory and isinstance(error, theory.TheoryError)):
        return 2, str(error)
    if theory and isinstance(error, theory.ConvergenceError):
        return 1, str(error)
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        return 1, f"{place}{error.strerror or error}; whatever was stored before is intact"
    if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error):
        return 1, "out of memory; lower --batch-size or --threads"
    if type(error).__module__.startswith(("distributed", "concurrent")):
        return (
            1,
            f"the Dask cluster failed ({type(error).__name__}); the same command carries on",
        )
    return None


def run(arguments: Sequence[str]) -> int:
    """Run a command and return its exit status."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: output.say(f"warning: {message}")
            return _application()(list(arguments) or ["--help"], "satwalk", standalone_mode=False) or 0
    except BrokenPipeError:
        return 141
    except Exception as error:
        explained = _explain(error)
        if explained is None:
            raise
        output.say("error: " + " ".join(explained[1].split()))
        return explained[0]


def _leave(status: int) -> NoReturn:
    """Without waiting for threads that are still compiling. Every file is written atomically."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            status = status or 1
    os._exit(status)


def _stop_on_signals() -> None:
    """From a thread of its own, since Python's handlers wait for XLA and LLVM to return."""
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    signal.set_wakeup_fd(writer.detach())

    def watch() -> None:
        while (number := reader.recv(1)[0]) not in (signal.SIGINT, signal.SIGTERM):
            pass
        output.interrupted()
        _leave(128 + number)

    threading.Thread(target=watch, daemon=True).start()


def _use_compilation_cache() -> None:
    from platformdirs import user_cache_path

    cache = user_cache_path("satwalk") / "jax"
    try:
        cache.mkdir(parents=True, exist_ok=True)
    except OSError:
        return
    if os.access(cache, os.W_OK):
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(cache))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
        # JAX caches no program with a host callback, which diffrax's internal checks are by default.
        os.environ.setdefault("EQX_ON_ERROR", "nan")


def main(command: str | None = None) -> NoReturn:
    """The entry point; a script names its command."""
    gc.set_threshold(200_000)  # at the default, collecting takes a fifth of the start-up
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small; its threads only spin
    _stop_on_signals()
    _use_compilation_cache()
    _leave(run([*filter(None, [command]), *sys.argv[1:]]))
