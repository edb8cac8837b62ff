"""Blocks of rows on disk: what a campaign resumes from.

Point p's runs a ... b-1 are `shards/p/a-b.npz`. The archive's checksums reveal damage, and a
label inside it reveals a file from another campaign.
"""

import hashlib
import json
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ensemble.limits import MAX_RUNS
from ensemble.statistics.runs import COLUMNS, Runs
from ensemble.storage.folders import FORMAT_VERSION, PARTIAL, ResultFolder

_STORED = [name for name in COLUMNS if name != "run"]


class DamagedShardWarning(UserWarning):
    """A shard cannot be read; its runs count as not done."""


class Stored(NamedTuple):
    runs: Runs
    leftovers: list[Path]  # damaged shards, and those that a killed process had half written


def _label(parameters: dict[str, Any], runs: range) -> str:
    return hashlib.sha256(
        json.dumps([parameters, runs.start, runs.stop], sort_keys=True).encode()
    ).hexdigest()


def write_shard(folder: ResultFolder, point: int, runs: range, rows: Runs, seconds: float) -> None:
    parameters = folder.manifest["parameters"]["points"][point]
    columns = {name: getattr(rows, name) for name in _STORED}
    narrow = {name: column.astype(np.min_scalar_type(column.max())) for name, column in columns.items()}
    with folder.create(f"shards/{point}/{runs.start}-{runs.stop}.npz") as stream:
        np.savez(
            stream, format_version=FORMAT_VERSION, label=_label(parameters, runs), seconds=seconds, **narrow
        )


def _read(path: Path, label: str) -> tuple[dict[str, Any], float] | None:
    try:
        with open(path, "rb") as stream, np.load(stream) as shard:
            if shard["label"] == label:
                return {name: shard[name] for name in _STORED}, float(shard["seconds"])
    except PermissionError:
        raise
    except Exception:  # damage shows as whatever the zip and npy readers trip over
        pass
    warnings.warn(f"{path} is damaged; its runs count as not done", DamagedShardWarning, stacklevel=2)
    return None


def read_shards(folder: Path, point: int, parameters: dict[str, Any]) -> Stored:
    """All intact rows of a point, in order. They are read into place, so they are never held twice."""
    shards = folder / "shards" / str(point)
    named = ((re.fullmatch(r"(\d+)-(\d+)\.npz", path.name), path) for path in shards.glob("*"))
    spans = sorted((int(match[1]), int(match[2]), path) for match, path in named if match)
    room = min(MAX_RUNS, max((stop for _, stop, _ in spans), default=0))
    columns: dict[str, Any] = {name: np.empty(room, dtype) for name, dtype in COLUMNS.items()}
    leftovers, seconds, filled, done = list(shards.glob(f".*{PARTIAL}")), 0.0, 0, 0
    for start, stop, path in spans:
        content = _read(path, _label(parameters, range(start, stop)))
        if content is None:
            leftovers.append(path)
        elif stop > done:  # shards overlap if one was restored after its runs had been redone
            first = max(start, done)
            for name, values in (content[0] | {"run": np.arange(start, stop)}).items():
                columns[name][filled : filled + stop - first] = values[first - start :]
            seconds, filled, done = seconds + content[1], filled + stop - first, stop
    columns = {name: column[:filled] for name, column in columns.items()}
    return Stored(Runs(parameters["N"], **columns, walk_seconds=seconds), leftovers)


def missing(stored: Runs, runs: int) -> list[range]:
    """The stretches of 0 ... runs - 1 that are not stored."""
    edges = np.concatenate([[-1], stored.run[stored.run < runs], [runs]])
    return [range(edges[gap] + 1, edges[gap + 1]) for gap in np.flatnonzero(np.diff(edges) > 1)]
