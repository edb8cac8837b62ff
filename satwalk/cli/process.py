"""The process around a command: its standard streams, signals, the compilation cache, and leaving."""

import _thread
import codecs
import contextlib
import io
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any, NoReturn

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_GRACE_SECONDS = 20
_REPEAT_SECONDS = 0.5  # a signal that follows another this soon is taken for the same one
_NO = ("0", "f", "false", "n", "no", "off")  # as JAX reads its flags
_SPELLINGS = {
    "α": "alpha",
    "β": "beta",
    "γ": "gamma",
    "η": "eta",
    "κ": "kappa",
    "µ": "u",
    "±": "+/-",
    "≥": ">=",
    "≤": "<=",
    "≈": "~",
    "∞": "inf",
    "→": "->",
    "×": "x",
    "·": "*",
    "–": "-",
    "−": "-",
    "…": "...",
}


def _spell(error: UnicodeError) -> tuple[str, int]:
    """Return ASCII for the characters that a stream's encoding lacks, and the place at which to go on."""
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    spelled = [_SPELLINGS.get(character, ascii(character)[1:-1]) for character in lacking]
    return "".join(spelled), error.end


def prepare_streams() -> None:
    """Put the null device in place of a closed standard stream, and let output take any character.

    This must come before any file is opened, or that would get the closed stream's descriptor.
    """
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115
    codecs.register_error("satwalk.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="satwalk.spell")


class _Stop:
    graceful = False  # the command can save its work, so a signal is raised in it as KeyboardInterrupt
    resumable = False
    raised = False
    number = int(signal.SIGINT)


@contextlib.contextmanager
def winding_down(resumable: bool) -> Iterator[None]:
    """Raise a signal in the body as KeyboardInterrupt, so that it can save its work before the process ends.

    If the body is `resumable`, the message about the interruption says so.
    """
    _Stop.graceful = True
    _Stop.resumable = resumable
    yield
    _Stop.graceful = False


def interrupted() -> int:
    """Say that the command was interrupted, and return the exit status for the signal."""
    message = "interrupted"
    if _Stop.resumable:
        message += "; the same command carries on from what is stored"
    with contextlib.suppress(OSError):  # the same Ctrl-C may have ended the reader of a pipe
        if sys.stderr.isatty():
            sys.stderr.write("\x1b[?25h\n")  # shows the cursor, which the progress bar hides
        sys.stderr.write(message + "\n")
    return 128 + _Stop.number


def leave(status: int) -> NoReturn:
    """End the process without waiting for threads that still compile. Every file is written atomically."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            status = status or 1
    os._exit(status)


def _raise_in_command(number: int, _: object) -> None:
    if _Stop.graceful and not _Stop.raised:
        _Stop.raised = True
        _Stop.number = number
        raise KeyboardInterrupt


def _raise_again_if_lost(lost: Any) -> None:
    """Python drops what a finaliser or a callback of the collector raises, and the command would go on."""
    if not isinstance(lost.exc_value, KeyboardInterrupt):
        return sys.__unraisablehook__(lost)
    _Stop.raised = False
    threading.Timer(_REPEAT_SECONDS / 10, _thread.interrupt_main, [_Stop.number]).start()


def _wait_for_command(signals: socket.socket) -> None:
    """Give the command time to save its work, unless a second Ctrl-C comes.

    A second SIGTERM does not count: schedulers and `timeout` send it twice by habit.
    """
    time.sleep(_REPEAT_SECONDS)
    signals.setblocking(False)
    with contextlib.suppress(BlockingIOError):
        signals.recv(64)
    signals.settimeout(_GRACE_SECONDS)
    with contextlib.suppress(TimeoutError):
        while signals.recv(1)[0] != signal.SIGINT:
            pass


def _watch(signals: socket.socket) -> None:
    number = signals.recv(1)[0]
    while number not in _SIGNALS:
        number = signals.recv(1)[0]
    _Stop.number = number
    if _Stop.graceful:
        _wait_for_command(signals)
    leave(interrupted())


def stop_on_signals() -> None:
    """Let Ctrl-C and SIGTERM end the process.

    A thread of its own has the last word, since Python's handlers wait for XLA and LLVM to return.
    """
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    for number in _SIGNALS:
        signal.signal(number, _raise_in_command)
    sys.unraisablehook = _raise_again_if_lost
    signal.set_wakeup_fd(writer.detach())
    threading.Thread(target=_watch, args=(reader,), daemon=True).start()


def use_compilation_cache() -> None:
    """Have JAX keep compiled programs in the user's cache folder, unless its own settings say otherwise."""
    from platformdirs import user_cache_path

    if os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "").lower() in _NO:
        return
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        cache = user_cache_path("satwalk") / "jax"
        with contextlib.suppress(OSError):
            cache.mkdir(parents=True, exist_ok=True)
        if not os.access(cache, os.W_OK):
            return
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(cache)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
    # JAX caches no program with a host callback, which diffrax's internal checks are by default.
    os.environ.setdefault("EQX_ON_ERROR", "nan")
