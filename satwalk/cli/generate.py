import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from ensemble.limits import InputError
from satwalk.cli import flags, output


def _write(path: Path, text: str, overwrite: bool) -> None:
    from ensemble.formulas.archives import COMPRESSORS
    from ensemble.storage.folders import atomic_file

    data = COMPRESSORS.get(path.suffix.lower(), bytes)(text.encode())
    try:
        if path.exists() and not overwrite and path.read_bytes() != data:
            raise InputError(f"{path} exists and holds something else; pass --overwrite to replace it")
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_file(path) as stream:
            stream.write(data)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def command(
    N: flags.Size,
    alpha: flags.Alpha,
    model: flags.EnsembleFlags,
    run: Annotated[int, flags.count("The run's number, as in runs.parquet.")] = 0,
    seed: flags.Seed = 0,
    unfiltered: Annotated[
        bool, Option("--unfiltered", help="The first draw, satisfiable or not, as trajectory uses.")
    ] = False,
    out: Annotated[
        Path | None,
        Option(help="A .cnf, .xnf or .dimacs file, perhaps .gz and the like; a folder; or -. [default: -]"),
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a different file.")] = False,
    json: flags.Json = False,
) -> None:
    """Write the very formula of one run of solve-times or scan as DIMACS. It is the same for every rule."""
    from ensemble import Experiment, to_dimacs
    from ensemble.formulas.archives import COMPRESSORS, names_a_formula

    ensemble = model.ensemble(N, alpha)
    formula = (
        ensemble.formula(seed, run)
        if unfiltered
        else Experiment(ensemble, max_sweeps=1, seed=seed).formula(run)
    )
    recipe = f"--model {ensemble.model} --K {ensemble.K} --N {N} --alpha {alpha!r} --seed {seed} --run {run}"
    for name, value in ensemble.structure.items():
        recipe += f" --{name.replace('_', '-')}" + f" {value}" * (value is not True)
    text = to_dimacs(formula, f"satwalk generate {recipe}{' --unfiltered' * unfiltered}")
    out = None if str(out) == "-" else out
    if out and (out.is_dir() or not (names_a_formula("f" + out.name) or out.suffix.lower() in COMPRESSORS)):
        kind = "-".join(filter(None, (ensemble.model, "regular" * ensemble.regular, ensemble.plant)))
        out /= f"{kind}-K{ensemble.K}-N{N}-M{ensemble.M}-seed{seed}-run{run}.cnf"
    if out:
        _write(out, text, overwrite)
        output.say(f"wrote {out}")
    if json:
        output.print_json(
            {"variables": N, "clauses": ensemble.M, "file": out and str(out), "dimacs": None if out else text}
            | {"solution": output.literals(ensemble.solution(seed, run)) if ensemble.plant else None}
        )
    elif not out:
        sys.stdout.write(text)
