import hashlib
import re
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument

from ensemble.limits import DEFAULT_MAX_SWEEPS, MAX_RUNS, InputError, require_integer
from satwalk.cli import flags, output

_FORMULA_NAME = re.compile(r"[^.].*\.(cnf|xnf|dimacs)(\.(gz|bz2|xz))?", re.IGNORECASE | re.DOTALL)
_MOST_ROWS = 30


def _expand(arguments: list[str]) -> list[str]:
    names = []
    for argument in arguments:
        if argument == "-" or not Path(argument).is_dir():
            names.append(argument)
            continue
        files = sorted(path for path in Path(argument).rglob("*") if path.is_file())
        found = [str(path) for path in files if _FORMULA_NAME.fullmatch(path.name)]
        if not found:
            raise InputError(f"{argument}: the folder has no .cnf, .xnf or .dimacs file")
        if len(found) < len(files):
            output.say(
                f"{argument}: passing over {len(files) - len(found)} files not named .cnf, .xnf or .dimacs"
            )
        names += found
    return list(dict.fromkeys(names))


def command(
    files: Annotated[
        list[str], Argument(metavar="FILE...", help="DIMACS files, folders of them, or - for standard input.")
    ],
    rule: flags.RuleFlags,
    machine: flags.MachineFlags,
    where: flags.OutputFlags,
    runs: flags.RunCount = 1000,
    restart: flags.Restart = None,
    max_sweeps: flags.MaxSweeps = DEFAULT_MAX_SWEEPS,
    seed: flags.Seed = 0,
) -> None:
    """Run-time distributions on your own formulas: --runs walks on each."""
    import numpy as np
    import pyarrow

    from ensemble import read_dimacs, run_times, summarise_steps
    from ensemble.figures.drawing import save
    from ensemble.figures.results import run_time_plot

    chosen, hardware, paths = rule.one(), machine.hardware(), _expand(files)
    require_integer("runs", runs, 1, MAX_RUNS // len(paths))
    formulas = [read_dimacs(sys.stdin.buffer if path == "-" else path) for path in paths]
    names = [output.printable(path) for path in paths]
    digests = [
        hashlib.sha256(f.literals.tobytes() + f.starts.tobytes() + f.is_xor.tobytes()).hexdigest()[:16]
        for f in formulas
    ]
    parameters = {
        "rule": chosen.name,
        **chosen.parameters(),
        "restart": restart,
        "max_sweeps": max_sweeps,
        "seed": seed,
    }
    with where.folder("rtd", parameters | {"runs": runs, "files": names, "contents": digests}) as folder:
        output.say(f"device: {hardware.describe()}; results in {folder.path}")
        with output.progress("runs", runs * len(paths)) as advance:
            found = run_times(formulas, runs, chosen, restart, max_sweeps, seed, hardware, advance)
        each = [
            {"file": name, "variables": formula.n_variables, "clauses": formula.n_clauses}
            | summarise_steps(times.runs.steps, times.runs.solved)
            | {"unsatisfiable": times.refutation}
            for name, formula, times in zip(names, formulas, found, strict=True)
        ]
        columns = {
            name: np.concatenate([getattr(times.runs, name) for times in found])
            for name in ("run", "steps", "tries", "solved")
        }
        pooled = summarise_steps(columns["steps"], columns["solved"])
        walked = [times.runs for times in found if not times.refutation]
        effort = {
            "steps": sum(int(part.steps.sum()) for part in walked),
            "walk_seconds": sum(part.walk_seconds for part in walked),
        }
        result = output.plain(parameters | pooled | effort | {"files": each})
        file_column = pyarrow.DictionaryArray.from_arrays(
            np.repeat(np.arange(len(names), dtype=np.int32), runs), names
        )
        folder.write_parquet("runs.parquet", iter([pyarrow.table({"file": file_column} | columns)]))
        folder.write_csv("summary.csv", each)
        folder.write_json("summary.json", result)
        save(
            run_time_plot(names, [times.runs for times in found], f"Run-time distribution: {chosen}"),
            folder,
            "rtd",
        )
    if where.json:
        return output.print_json(result | {"out": str(folder.path)})
    rows = [
        (
            row["file"],
            f"{row['solved']:,}/{row['runs']:,}",
            output.or_bound(row, "mean_steps"),
            output.or_bound(row, "median_steps"),
            row["tts99_steps"],
            row["best_restart_steps"] or ("never" if row["solved"] else None),
        )
        for row in each[:_MOST_ROWS] + [pooled | {"file": f"all {len(each):,} files"}] * (len(each) > 1)
    ]
    notes = [
        f"{row['file']} has no solution: {row['unsatisfiable']}."
        for row in each[:_MOST_ROWS]
        if row["unsatisfiable"]
    ]
    notes += [f"The first {_MOST_ROWS} files are shown; summary.csv has them all."] * (len(each) > _MOST_ROWS)
    header = ("file", "solved", "mean", "median", "99% time", "best restart")
    output.print_table(f"Steps of {chosen}", header, rows, [*notes, f"Results: {folder.path}"])
