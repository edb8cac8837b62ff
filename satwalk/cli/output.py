"""Results go to standard output; progress and messages go to standard error."""

import contextlib
import json
import math
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

_LOG_SECONDS = 10
_resumable = False


def printable(text: str) -> str:
    """A file name cannot move the cursor or begin a new line."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def interrupted() -> None:
    cursor = "\x1b[?25h\n" if sys.stderr.isatty() else ""  # the progress bar hides it
    sys.stderr.write(
        f"{cursor}interrupted{'; the same command carries on from what is stored' * _resumable}\n"
    )


@contextlib.contextmanager
def progress(what: str, total: int | None, resumable: bool = False) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal; elsewhere a line now and then, fit for a log."""
    global _resumable
    _resumable = resumable
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

        columns = (what, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
        with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
            task = bar.add_task(what, total=total)
            yield lambda count: bar.advance(task, count)
        return
    done, last = 0, time.monotonic()

    def advance(count: int) -> None:
        nonlocal done, last
        done += count
        if count and (done == total or time.monotonic() > last + _LOG_SECONDS):
            say(f"{what}: {done:,}" + (f" of {total:,}" if total else ""))
            last = time.monotonic()

    yield advance


def plain(value: Any) -> Any:
    """JSON's own types, with null for what is infinite or not a number."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(result: Mapping[str, Any]) -> None:
    print(json.dumps(plain(result), allow_nan=False))


def number(value: Any, digits: int = 5) -> str:
    value = plain(value)
    if isinstance(value, list):
        return " to ".join(number(item, digits) for item in value)
    return (
        "–"
        if value is None
        else f"{value:,}"
        if isinstance(value, int)
        else value
        if isinstance(value, str)
        else f"{value:.{digits}g}"
    )


def or_bound(summary: Mapping[str, Any], name: str, scale: float = 1.0) -> str:
    """A statistic, or its lower bound where censoring leaves it unknown."""
    return ("≥ " if summary[name] is None else "") + number(summary[f"{name}_lower_bound"] * scale)


def print_table(
    title: str,
    header: Sequence[str],
    rows: Sequence[Sequence[Any]],
    notes: Sequence[str] = (),
    digits: int = 5,
) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a terminal may lack α and ≥
    console = Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 400)
    table = Table(box=box.SIMPLE_HEAD, show_header=any(header), pad_edge=False)
    for index, name in enumerate(header):
        table.add_column(name, justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*(printable(number(cell, digits)) for cell in row))
    console.print(printable(title), style="bold")
    console.print(table)
    for note in notes:
        console.print(printable(note))
