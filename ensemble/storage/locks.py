"""A folder's lock, also on the many cluster file systems that have no flock."""

import contextlib
import errno
import os
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import filelock

_BEAT_SECONDS, _STALE_SECONDS = 10, 120


class Taken(Exception):
    """Another process holds the lock."""


def _has_flock(path: Path) -> bool:
    if os.name != "posix":
        return True
    import fcntl

    with open(path, "ab") as stream:
        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno in (errno.EAGAIN, errno.EACCES)
    return True


def _is_abandoned(path: Path) -> bool:
    host, _, process = path.read_text(errors="replace").partition(" ")
    if host == socket.gethostname() and process.isdecimal():
        try:
            os.kill(int(process), 0)
        except ProcessLookupError:
            return True
        except PermissionError:
            pass
    return time.time() > path.stat().st_mtime + _STALE_SECONDS


@contextlib.contextmanager
def _claim_file(path: Path) -> Iterator[None]:
    """The holder keeps touching it, so that one left by a job killed on another node expires."""
    with contextlib.suppress(FileNotFoundError):
        if _is_abandoned(path):
            path.unlink()
    try:
        with open(path, "x") as stream:
            stream.write(f"{socket.gethostname()} {os.getpid()}")
    except FileExistsError:
        raise Taken(f"; if it was killed, its claim expires within {_STALE_SECONDS} s") from None
    released = threading.Event()

    def beat() -> None:
        while not released.wait(_BEAT_SECONDS):
            with contextlib.suppress(OSError):
                os.utime(path)

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        released.set()
        path.unlink(missing_ok=True)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    with contextlib.ExitStack() as held:
        try:
            path = folder / ".lock"
            held.enter_context(
                filelock.FileLock(path, timeout=0) if _has_flock(path) else _claim_file(folder / ".claim")
            )
        except filelock.Timeout:
            raise Taken("") from None
        yield
