import sys
from typing import Annotated

from typer import Argument, Option

from satwalk.cli import flags, output

_EXIT = {"SATISFIABLE": 10, "UNSATISFIABLE": 20, "UNKNOWN": 0}
_PER_LINE = 10


def command(
    file: Annotated[str, Argument(metavar="FILE", help="A DIMACS file, or - for standard input.")],
    rule: flags.RuleFlags,
    machine: flags.MachineFlags,
    runs: Annotated[int | None, Option(help="Walkers in the race. [default: as many as run at once]")] = None,
    restart: flags.Restart = None,
    max_sweeps: Annotated[float | None, Option(help="Give up after this many sweeps of each walker.")] = None,
    timeout: Annotated[float | None, Option(help="Give up after this many seconds of search.")] = None,
    seed: flags.Seed = 0,
    json: flags.Json = False,
) -> int:
    """Race many walkers on one formula, and answer as in a SAT competition.

    The exit status is 10 for satisfiable, 20 for proven unsatisfiable and 0 for unknown.
    """
    from ensemble import read_dimacs, solve

    chosen, hardware = rule.one(), machine.hardware()
    formula = read_dimacs(sys.stdin.buffer if file == "-" else file)
    found = solve(formula, chosen, runs, restart, max_sweeps, timeout, seed, hardware)
    model = None
    if found.assignment is not None:
        model = [
            variable if true else -variable
            for variable, true in enumerate(found.assignment.tolist(), start=1)
        ]
    if json:
        sizes = {"variables": formula.n_variables, "clauses": formula.n_clauses}
        output.print_json(
            {"status": found.status, "reason": found.reason, "assignment": model, "steps": found.steps}
            | sizes
        )
        return _EXIT[found.status]
    print(f"c {formula.n_variables} variables, {formula.n_clauses} clauses; {chosen}; {hardware.describe()}")
    print(f"c {found.reason}\ns {found.status}")
    literals = [] if model is None else [*model, 0]
    for first in range(0, len(literals), _PER_LINE):
        print("v", *literals[first : first + _PER_LINE])
    return _EXIT[found.status]
