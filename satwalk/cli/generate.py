import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from ensemble.limits import InputError
from satwalk.cli import flags, output


def _write(path: Path, text: str, overwrite: bool) -> None:
    from ensemble.storage.folders import atomic_file

    try:
        if path.exists() and not overwrite and path.read_bytes() != text.encode():
            raise InputError(f"{path} exists and holds something else; pass --overwrite to replace it")
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_file(path) as stream:
            stream.write(text.encode())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def command(
    N: flags.Size,
    alpha: flags.Alpha,
    model: flags.ModelFlags,
    run: Annotated[int, Option(help="The run's number, as in runs.parquet.")] = 0,
    seed: flags.Seed = 0,
    unfiltered: Annotated[
        bool, Option("--unfiltered", help="The first draw, satisfiable or not, as trajectory uses.")
    ] = False,
    out: Annotated[
        Path | None, Option(help="A file named .cnf or .xnf, or a folder. [default: standard output]")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a different file.")] = False,
    json: flags.Json = False,
) -> None:
    """Write the very formula of one run of solve-times or scan as DIMACS. It is the same for every rule."""
    from ensemble import Ensemble, Experiment, to_dimacs

    ensemble = Ensemble(N, alpha, model.model, model.K)
    formula = (
        ensemble.formula(seed, run)
        if unfiltered
        else Experiment(ensemble, max_sweeps=1, seed=seed).formula(run)
    )
    recipe = f"--model {ensemble.model} --K {ensemble.K} --N {N} --alpha {alpha!r} --seed {seed} --run {run}"
    text = to_dimacs(formula, f"satwalk generate {recipe}{' --unfiltered' * unfiltered}")
    if out and out.suffix not in (".cnf", ".xnf"):
        out /= f"{ensemble.model}-K{ensemble.K}-N{N}-M{ensemble.M}-seed{seed}-run{run}.cnf"
    if out:
        _write(out, text, overwrite)
        output.say(f"wrote {out}")
    if json:
        output.print_json(
            {"variables": N, "clauses": ensemble.M, "file": out and str(out), "dimacs": None if out else text}
        )
    elif not out:
        sys.stdout.write(text)
