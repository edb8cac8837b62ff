"""A folder of results: locked while in use, tied to one set of parameters, and written atomically."""

import contextlib
import csv
import io
import json
import os
import platform
import shutil
from collections.abc import Iterator, Mapping
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import IO, Any

import filelock

from ensemble.engines.interface import DYNAMICS_VERSION
from ensemble.limits import InputError

FORMAT_VERSION = 2
MANIFEST = "manifest.json"
PARTIAL = ".partial"
CUTOFFS = ("max_sweeps", "max_steps", "max_sweeps_expression")  # a campaign may raise these
_LEASE_SECONDS = 20
_VALUES_AT_ONCE = 2**16  # that Parquet encodes; its default of 1024 takes 1.7 times as long
_GROWING = ("solve-times", "scan", "rtd", "tts", "solutions")
_RESULT_SUFFIXES = {".json", ".parquet", ".csv", ".png", ".pdf"}
StrPath = str | os.PathLike[str]


@contextlib.contextmanager
def atomic_file(path: Path) -> Iterator[IO[bytes]]:
    """A file that appears whole or not at all, even after a power cut."""
    partial = path.with_name(f".{path.name}{PARTIAL}")
    try:
        with open(partial, "wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(partial, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink(missing_ok=True)


def _locked(folder: Path) -> contextlib.AbstractContextManager[object]:
    """Many cluster file systems have no flock. There it is a lease, and a killed job's is waited out."""
    try:
        return filelock.FileLock(folder / ".lock", timeout=0, fallback_to_soft=False).acquire()
    except filelock.Timeout:
        raise
    except (OSError, NotImplementedError):
        return filelock.SoftFileLease(
            folder / ".lease", lease_duration=_LEASE_SECONDS, timeout=1.2 * _LEASE_SECONDS
        ).acquire()


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in ("satwalk", "jax", "numba", "llvmlite", "numpy", "python-sat"):
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


@contextlib.contextmanager
def damage_in(path: Path) -> Iterator[None]:
    """Around code that trusts the structure of a stored file."""
    try:
        yield
    except (ValueError, LookupError, TypeError, AttributeError, AssertionError, RecursionError):
        raise InputError(f"{path} is damaged, or is not satwalk's") from None


def read_manifest(folder: StrPath) -> dict[str, Any]:
    path = Path(folder) / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} holds no satwalk results: it has no {MANIFEST}")
    with damage_in(path):
        manifest = json.loads(path.read_bytes())
        version = manifest["format_version"]
        if version <= FORMAT_VERSION:
            types = {
                "kind": str,
                "parameters": dict,
                "files": list,
                "runs": int,
                "refutations": dict,
                "format_1_parameters": dict,
            }
            present = {"kind", "parameters", "files", *manifest.keys() & types}
            if (
                not all(isinstance(manifest[name], types[name]) for name in present)
                or manifest.get("runs", 1) < 1
            ):
                raise TypeError
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {version}, and this release reads {FORMAT_VERSION}; upgrade satwalk"
        )
    return manifest


def _first_difference(stored: Any, wanted: Any, growing: bool, name: str = "parameters") -> str | None:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        found = (_first_difference(stored.get(key), wanted.get(key), growing, key) for key in stored | wanted)
    elif isinstance(stored, list) and isinstance(wanted, list):
        if len(stored) != len(wanted):
            return f"{len(stored)} {name}, not {len(wanted)}"
        found = (_first_difference(old, new, growing, name) for old, new in zip(stored, wanted, strict=True))
    else:
        numbers = all(isinstance(value, int | float) for value in (stored, wanted))
        # Format 1 had the runs of rtd among its parameters.
        grows = growing and (
            name in ("runs", "max_sweeps_expression") or (name in CUTOFFS and numbers and wanted > stored)
        )
        return None if stored == wanted or grows else f"{name} = {stored}, not {wanted}"
    return next(filter(None, found), None)


class ResultFolder:
    """A context manager that holds the folder's lock.

    Without `kind` it reopens whatever results are there. `overwrite` deletes results with other
    parameters, and no file that satwalk did not write.
    """

    def __init__(
        self,
        path: StrPath,
        kind: str | None = None,
        parameters: Mapping[str, Any] | None = None,
        overwrite: bool = False,
        **notes: Any,
    ) -> None:
        self.path, self._overwrite, self._notes = Path(path), overwrite, notes
        wanted = {"kind": kind, "dynamics_version": DYNAMICS_VERSION, "parameters": parameters}
        self._wanted = json.loads(json.dumps(wanted, default=float))

    def __enter__(self) -> "ResultFolder":
        if self._wanted["kind"] is None:
            read_manifest(self.path)
        with contextlib.ExitStack() as on_failure:
            try:
                self.path.mkdir(parents=True, exist_ok=True)
                on_failure.enter_context(_locked(self.path))
                self.manifest = self._claim()
                self.note(**self._notes)
            except filelock.Timeout:
                raise InputError(f"another process is writing to {self.path}") from None
            except OSError as error:
                raise InputError(f"cannot write to the folder {self.path}: {error.strerror}") from None
            self._lock = on_failure.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.close()

    def _claim(self) -> dict[str, Any]:
        advice = "choose another folder, or pass --overwrite"
        if (self.path / MANIFEST).exists():
            stored = read_manifest(self.path)
            if self._wanted["kind"] is None:
                return stored
            growing = stored["kind"] in _GROWING
            difference = _first_difference(
                {key: stored.get(key) for key in self._wanted}, self._wanted, growing
            )
            if not difference:
                earlier = (
                    {"format_1_parameters": stored["parameters"]}
                    if growing and stored["format_version"] == 1
                    else {}
                )
                return stored | earlier | self._wanted | {"format_version": FORMAT_VERSION}
            if not self._overwrite:
                raise InputError(f"{self.path} holds results with other parameters ({difference}); {advice}")
            for entry in self.path.iterdir():
                if entry.name in stored.get("files", []):
                    shutil.rmtree(entry) if entry.is_dir() and not entry.is_symlink() else entry.unlink()
        elif not self._overwrite:
            for entry in sorted(self.path.iterdir()):
                if entry.suffix in _RESULT_SUFFIXES or entry.name == "shards":
                    raise InputError(
                        f"{self.path} holds {entry.name} and no {MANIFEST} to vouch for it; {advice}"
                    )
        return {"format_version": FORMAT_VERSION, **self._wanted, "versions": versions(), "files": []}

    def note(self, **entries: Any) -> None:
        """Add to the manifest."""
        self.manifest.update(entries)
        with atomic_file(self.path / MANIFEST) as stream:
            stream.write(json.dumps(self.manifest, indent=1).encode())

    def place_for(self, runs: int) -> str:
        """A prefix for files about `runs` runs: fewer than the folder holds go aside, and replace nothing."""
        return f"first-{runs}-runs/" if runs < self.manifest.get("runs", 0) else ""

    def grown_to(self, runs: int) -> str:
        """Note that the folder holds so many runs at least, and give their `place_for`."""
        self.note(runs=max(runs, self.manifest.get("runs", 0)))
        return self.place_for(runs)

    def create(self, name: str) -> contextlib.AbstractContextManager[IO[bytes]]:
        """An atomic file at a relative path."""
        top = Path(name).parts[0]
        if top not in self.manifest["files"]:
            self.note(files=[*self.manifest["files"], top])
        (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        return atomic_file(self.path / name)

    def write_json(self, name: str, content: Mapping[str, Any]) -> None:
        text = json.dumps(
            {"format_version": FORMAT_VERSION, **content, "versions": versions()}, indent=1, allow_nan=False
        )
        with self.create(name) as stream:
            stream.write(text.encode() + b"\n")

    def write_parquet(self, name: str, parts: Iterator[Any]) -> None:
        """Arrow tables of one schema, one after the other, so that only one is in memory."""
        from pyarrow import parquet

        with self.create(name) as stream, contextlib.ExitStack() as stack:
            writer = None
            for part in parts:
                if writer is None:
                    schema = part.schema.with_metadata({"satwalk_format_version": str(FORMAT_VERSION)})
                    repeating = [
                        column for column in schema.names if column not in ("run", "sweeps", "best_step")
                    ]
                    writer = stack.enter_context(
                        parquet.ParquetWriter(
                            stream, schema, use_dictionary=repeating, write_batch_size=_VALUES_AT_ONCE
                        )
                    )
                writer.write_table(part)

    def write_csv(self, name: str, rows: list[dict[str, Any]]) -> None:
        with self.create(name) as stream:
            stream.write(csv_text(rows).encode("utf-8", "replace"))


def csv_text(rows: list[dict[str, Any]]) -> str:
    text, columns = io.StringIO(), list(dict.fromkeys(key for row in rows for key in row))
    writer = csv.DictWriter(text, [*columns, "format_version"], lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow(
            {key: _inert(value) for key, value in row.items()} | {"format_version": FORMAT_VERSION}
        )
    return text.getvalue()


def _inert(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula, such as a file named =1+1, stays text."""
    return "'" + value if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value
