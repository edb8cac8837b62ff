"""Helper processes: one computes the theory and one draws, while this one loads and walks.

Importing JAX or matplotlib takes a second under the GIL, so threads would gain nothing. For the same reason
the helpers are started before anything else, and import while they wait for a task. Whatever a helper fails
to do is done here, so that its error or warning reaches the user.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar

from ensemble.engines.machine import cores

if TYPE_CHECKING:
    from ensemble.figures import Plot
    from ensemble.storage.folders import ResultFolder

Result = TypeVar("Result")
_PREPARATIONS: dict[str, Callable[[], object]] = {
    "theory": lambda: import_module("jax"),
    "plots": lambda: import_module("ensemble.figures.drawing").rehearse(),
}
_HELPER = "SATWALK_HELPER"  # set in their environment
_helpers: dict[str, subprocess.Popen[bytes]] = {}


def start(job: str) -> None:
    if job not in _helpers and cores() > 1:
        command = [sys.executable, "-P", "-W", "error::UserWarning", "-m", __name__, job]
        pipe, environment = subprocess.PIPE, os.environ | {"JAX_PLATFORMS": "cpu", _HELPER: job}
        _helpers[job] = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment
        )


def dismiss(*jobs: str) -> None:
    """These, or all."""
    for job in _helpers.keys() & (jobs or _PREPARATIONS):
        with contextlib.suppress(OSError), _helpers.pop(job) as helper:
            helper.kill()


def _handed_over(job: str, task: Callable[[], Result]) -> Callable[[], Result]:
    """A function that waits for the result."""
    if job not in _helpers:
        return task
    tasks, answers, data = _helpers[job].stdin, _helpers[job].stdout, pickle.dumps(task)
    assert tasks and answers

    def send() -> None:
        with contextlib.suppress(OSError, ValueError):
            tasks.write(data)
            tasks.flush()

    def result() -> Result:
        try:
            return pickle.load(answers)
        except (EOFError, pickle.UnpicklingError):
            dismiss(job)
            return task()

    threading.Thread(target=send, daemon=True).start()  # a large task would wait for the helper's imports
    return result


@contextlib.contextmanager
def ahead(
    function: Callable[..., Result], *arguments: Any, wanted: bool = True
) -> Iterator[Callable[[], Result]]:
    """Begins on the theory, and yields a function that gives its result."""
    # Once JAX is loaded, as it is for a GPU, the theory runs on its device.
    start("theory") if wanted and "jax" not in sys.modules else dismiss("theory")
    try:
        yield _handed_over("theory", partial(function, *arguments))
    finally:
        dismiss("theory")


def _side_by_side(render: Callable[[str], bytes], suffixes: Sequence[str]) -> list[bytes]:
    """The first in a copy of this process. Only a helper, which has one thread, can be copied safely."""
    if not (_HELPER in os.environ and sys.platform == "linux"):
        return [*map(render, suffixes)]
    reader, writer = os.pipe()
    if not (child := os.fork()):
        try:
            os.close(reader)
            with open(writer, "wb") as stream:
                stream.write(render(suffixes[0]))
            os._exit(0)
        finally:
            os._exit(1)
    os.close(writer)
    with open(reader, "rb") as stream:
        others, first = [*map(render, suffixes[1:])], stream.read()
    return [render(suffixes[0]) if os.waitpid(child, 0)[1] else first, *others]


@contextlib.contextmanager
def saving(plot: "Plot", folder: "ResultFolder", name: str) -> Iterator[None]:
    """Writes PNG, PDF and the plotted numbers as CSV. The body runs while they are drawn."""
    from ensemble.figures.drawing import pictures

    drawn = _handed_over("plots", partial(pictures, plot, _side_by_side))
    yield
    folder.write_csv(f"{name}.csv", plot.rows())
    for suffix, data in drawn().items():
        with folder.create(f"{name}.{suffix}") as stream:
            stream.write(data)


def save(plot: "Plot", folder: "ResultFolder", name: str) -> list[str]:
    """As `saving`; returns the paths."""
    with saving(plot, folder, name):
        return [str(folder.path / f"{name}.{suffix}") for suffix in ("png", "pdf", "csv")]


def _serve(job: str) -> None:
    import gc

    gc.set_threshold(1_000_000)
    _PREPARATIONS[job]()
    while True:  # until the pipe closes
        pickle.dump(pickle.load(sys.stdin.buffer)(), sys.stdout.buffer)
        sys.stdout.flush()


if __name__ == "__main__":
    try:
        _serve(sys.argv[1])
    finally:
        os._exit(0)
