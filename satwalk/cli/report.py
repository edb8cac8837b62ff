from pathlib import Path
from typing import Annotated

from typer import Argument

from satwalk.cli import flags


def command(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder of solve-times, scan or rtd.")],
    where: flags.OutputFlags,
    closure: flags.Closure = "poisson",
) -> None:
    """Redraw the tables and plots from stored rows, finished or not.

    They go to DIR itself, or to --out, which also works while the campaign is still running.
    """
    from ensemble import load
    from ensemble.storage.folders import ResultFolder, read_manifest
    from ensemble.storage.studies import load_study
    from satwalk.cli import campaign, studies
    from satwalk.comparisons import predictions

    predictions.require_closure(closure)
    manifest = read_manifest(folder)
    with where.folder("report", manifest["parameters"]) if where.out else ResultFolder(folder) as opened:
        if manifest["kind"] == "rtd":
            return studies.present(opened, load_study(folder), where.json)
        campaign.present(opened, load(folder), manifest["kind"], where.json, closure)
