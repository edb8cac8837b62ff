"""Run times on given files, stored as they go: the same call carries on after any interruption."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from ensemble import limits
from ensemble.engines.dispatch import Backlog, Block, run_blocks
from ensemble.engines.hardware import Hardware
from ensemble.engines.interface import Walkers
from ensemble.formulas.dimacs import DimacsFile
from ensemble.measurements.problems import Problem, Settings
from ensemble.measurements.rows import Ended, lowest_of, rows_of
from ensemble.measurements.run_times import QUALITY_STEPS, Group, groups_of
from ensemble.rules.focused import Rule
from ensemble.statistics.runs import UNKNOWN, Runs
from ensemble.storage.folders import ResultFolder, StrPath, damage_in, read_manifest
from ensemble.storage.ledger import Ledger, newest
from ensemble.storage.shards import Shelf, read_shards, write_shard

_NOT_OF_A_RULE = (*Settings._fields, "runs", "files", "contents")
Watcher = Callable[[int, int], None]  # told the files finished, and the steps taken, since it was last called


@dataclass(frozen=True, eq=False)
class FileRuns:
    """One rule on one file. Runs in flight are censored where they stand."""

    file: str
    facts: dict[str, Any]  # variables, clauses, warnings
    runs: Runs
    finished: bool
    refutation: str | None
    restart_steps: int | None
    lowest: Float[np.ndarray, "runs checkpoints"]  # at QUALITY_STEPS; NaN past where a run was cut off


@dataclass(frozen=True, eq=False)
class Study:
    settings: Settings
    rules: list[dict[str, Any]]  # the name and parameters of each
    files: list[list[FileRuns]]  # by rule
    runs_wanted: int

    @property
    def finished(self) -> bool:
        return all(file.finished for files in self.files for file in files)


def study_parameters(
    files: Sequence[DimacsFile], rules: Sequence[Rule], settings: Settings, runs: int
) -> dict[str, Any]:
    """What ties a folder to its study; everything about that is checked first."""
    limits.require_integer("runs", runs, 1, limits.MAX_RUNS // (len(files) * len(rules)))
    for file in files:
        settings.steps_for(file.formula.n_variables)
    named = [{"rule": rule.name, **rule.parameters()} for rule in rules]
    arrays = ((file.formula.literals, file.formula.starts, file.formula.is_xor) for file in files)
    given = {
        name: value for name, value in settings._asdict().items() if value is not None or name == "restart"
    }
    contents = [
        hashlib.sha256(b"".join(array.tobytes() for array in three)).hexdigest()[:16] for three in arrays
    ]
    return (
        (named[0] if len(rules) == 1 else {"rules": named})
        | given
        | {"files": [file.name for file in files], "contents": contents}
    )


def _rules(parameters: dict[str, Any]) -> list[dict[str, Any]]:
    return parameters.get("rules") or [
        {name: value for name, value in parameters.items() if name not in _NOT_OF_A_RULE}
    ]


def _shelves(folder: Path, parameters: dict[str, Any]) -> list[Shelf]:
    settings = {name: parameters.get(name) for name in Settings._fields}
    points = (
        rule | settings | {"contents": digest}
        for rule in _rules(parameters)
        for digest in parameters["contents"]
    )
    return [Shelf(folder, number, point) for number, point in enumerate(points)]


def _format_1_rows(folder: Path, manifest: dict[str, Any]) -> list[tuple[dict[str, Any], Runs]]:
    """Format 1 kept no shards, only the finished tables."""
    from pyarrow import parquet

    if "shards" in manifest["files"] or not (folder / "summary.json").exists():
        return []
    with damage_in(folder / "summary.json"):
        summary = json.loads((folder / "summary.json").read_bytes())
        table, files = parquet.read_table(folder / "runs.parquet"), summary["files"]
        columns = [
            table[name].to_numpy().reshape(len(files), -1) for name in ("run", "steps", "tries", "solved")
        ]
        none = np.zeros(columns[0].shape[1], bool)
        return [
            (
                file,
                Runs(
                    max(1, file["variables"]),
                    run,
                    steps,
                    tries,
                    solved,
                    0 * run,
                    none,
                    summary["walk_seconds"] / len(files),
                ),
            )
            for file, run, steps, tries, solved in zip(files, *columns, strict=True)
        ]


def _with_those_in_flight(shelf: Shelf, size: int, runs: int, cutoff: int) -> tuple[Runs, bool, np.ndarray]:
    stored, checkpoints = read_shards(shelf, size, with_walkers=True), np.array(QUALITY_STEPS)
    rows, lowest = stored.runs.select(stored.runs.run < runs), stored.lowest
    finished = int((rows.solved | (rows.steps >= cutoff)).sum()) == runs
    if not finished and stored.walkers:
        every = Runs.blank(size, runs)
        every.put(rows)
        flying = newest([Walkers(**columns) for columns in stored.walkers])
        flying = flying[flying.run < runs]
        flying = flying[(flying.steps > every.steps[flying.run]) & ~every.solved[flying.run]]
        every.put(rows_of(flying, size))
        lowest |= dict(zip(flying.run.tolist(), lowest_of(flying, checkpoints), strict=True))
        rows = Runs.join(size, [every.select(every.tries > 0)], rows.walk_seconds)
    known = rows.select(np.isin(rows.run, list(lowest)) & (rows.best_energy != UNKNOWN))
    table = np.array([lowest[run] for run in known.run.tolist()], float).reshape(-1, len(checkpoints))
    return (
        rows,
        finished,
        np.where(~known.solved[:, None] & (checkpoints > known.steps[:, None]), np.nan, table),
    )


def load_study(path: StrPath, runs: int | None = None) -> Study:
    """The stored rows of `rtd`, finished or not. It only reads, and needs no lock."""
    folder, manifest = Path(path), read_manifest(path)
    parameters, old = (
        manifest["parameters"],
        _format_1_rows(Path(path), manifest) if manifest["format_version"] == 1 else [],
    )
    if not old and "formulas" not in manifest:
        raise limits.InputError(f"no run is stored in {folder} yet")
    with damage_in(folder / "manifest.json"):
        settings = Settings(**{name: parameters[name] for name in Settings._fields if name in parameters})
        runs = runs or manifest.get("runs") or parameters["runs"]
        facts: list[dict[str, Any]] = [
            {name: file[name] for name in ("variables", "clauses")} | {"warnings": []} for file, _ in old
        ] or manifest["formulas"]
        shelves, names = _shelves(folder, parameters), parameters["files"]
        limits_of = [settings.steps_for(fact["variables"]) for fact, _ in zip(facts, names, strict=True)]
        proofs = dict(manifest.get("refutations", {}))
    found = []
    for shelf in shelves:
        file = shelf.point % len(names)
        if old:
            rows, finished, lowest, proof = (
                old[file][1],
                True,
                np.zeros((0, len(QUALITY_STEPS))),
                old[file][0]["unsatisfiable"],
            )
        else:
            rows, finished, lowest = _with_those_in_flight(
                shelf, max(1, facts[file]["variables"]), runs, limits_of[file][0]
            )
            proof = proofs.get(str(shelf.point))
        found.append(FileRuns(names[file], facts[file], rows, finished, proof, limits_of[file][1], lowest))
    by_rule = [found[first : first + len(names)] for first in range(0, len(found), len(names))]
    return Study(settings, _rules(parameters), by_rule, runs)


def _backlog(ledger: Ledger, group: Group, lacking: np.ndarray) -> Backlog:
    fresh, resumed = [], []
    for slot, (number, problem) in enumerate(zip(group.numbers, group.problems, strict=True)):
        gaps, walkers = ledger.backlog(
            number, group.runs, problem.max_steps, group.shape, group.rule, len(QUALITY_STEPS)
        )
        lacking[number] = sum(map(len, gaps)) + len(walkers)
        walkers.run[:] += slot * group.runs
        fresh += [range(gap.start + slot * group.runs, gap.stop + slot * group.runs) for gap in gaps]
        resumed.append(walkers)
    return Backlog(fresh, Walkers.join(resumed))


def complete_study(
    folder: ResultFolder,
    files: Sequence[DimacsFile],
    rules: Sequence[Rule],
    settings: Settings,
    runs: int,
    hardware: Hardware,
    watcher: Watcher,
    timeout: float | None = None,
) -> Study:
    """Compute and store what an entered folder lacks. Files take turns, so a hard one holds up none."""
    shelves, manifest = _shelves(folder.path, folder.manifest["parameters"]), folder.manifest
    proofs = {int(number): proof for number, proof in manifest.get("refutations", {}).items()}
    for shelf, (file, rows) in zip(shelves, _format_1_rows(folder.path, manifest), strict=False):
        nobody = Walkers(*[np.zeros((0, 0), bool)] * len(Walkers.__dataclass_fields__))
        write_shard(
            folder, shelf, Ended(rows, nobody, np.zeros((len(rows), 0), int), {}), (rows.walk_seconds, 0.0)
        )
        proofs |= {shelf.point: file["unsatisfiable"]} if file["unsatisfiable"] else {}
    problems = [Problem.of(file.formula, rule, settings) for rule in rules for file in files]
    groups, lacking = groups_of(problems, runs, hardware, proofs), np.zeros(len(problems), int)
    facts = [
        {"variables": file.formula.n_variables, "clauses": file.formula.n_clauses, "warnings": file.warnings}
        for file in files
    ]
    most = max(runs, manifest.get("runs", 0), manifest.get("format_1_parameters", {}).get("runs", 0))
    folder.note(runs=int(most), formulas=facts, refutations=dict(proofs))

    with Ledger(folder, shelves) as ledger:

        def receive(block: Block) -> None:
            group, before = groups[block.job], int((lacking == 0).sum())
            proofs.update(block.result.remarks)
            if any(
                proof and not folder.manifest["refutations"].get(number)
                for number, proof in block.result.remarks.items()
            ):
                folder.note(refutations=dict(proofs))
            assert block.left is not None
            ended = dict(group.by_problem(block.result))
            present = ended.keys() | {group.numbers[slot] for slot in np.unique(block.left.run // runs)}
            for number in present:
                left = group.walkers_of(group.numbers.index(number), block.left)
                ledger.enter(number, ended.get(number), left, block.seconds / len(present))
                lacking[number] -= len(ended[number].rows) if number in ended else 0
            watcher(int((lacking == 0).sum()) - before, block.steps)

        backlogs = [_backlog(ledger, group, lacking) for group in groups]
        watcher(int((lacking == 0).sum()), 0)
        run_blocks(groups, backlogs, hardware, receive, timeout, in_turn=True)
    return load_study(folder.path, runs)
