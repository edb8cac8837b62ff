import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from satwalk.cli import flags, output, process

if TYPE_CHECKING:
    from ensemble import Solution

_EXIT = {"SATISFIABLE": 10, "UNSATISFIABLE": 20, "UNKNOWN": 0}
_PER_LINE = 10
_FIRST_LINE_SECONDS, _MOST_SILENT_SECONDS = 2, 60


def _now_and_then(hint: bool) -> Callable[[float, int, int | None], None]:
    due = float(_FIRST_LINE_SECONDS)

    def tell(seconds: float, steps: int, lowest: int | None) -> None:
        nonlocal due, hint
        if seconds > due:
            due = seconds + min(seconds, _MOST_SILENT_SECONDS)
            output.say(f"c {seconds:.0f} s, {steps:,} steps, best energy {lowest}")
            if hint:
                output.say("c the default rule is the pure walk, the weakest there is; try --rule auto")
                hint = False

    return tell


def _print(found: "Solution", heading: str) -> None:
    print(f"c {heading}\nc {found.reason}")
    if found.best_energy is not None:
        speed = f"{found.seconds:.3g} s, {found.total_steps / found.seconds / 1e6:.3g} million a second"
        print(f"c best energy {found.best_energy}; {found.total_steps:,} steps in {speed}")
    print(f"s {found.status}")
    model = output.literals(found.assignment)
    literals = [] if model is None else [*model, 0]
    for first in range(0, len(literals), _PER_LINE):
        print("v", *literals[first : first + _PER_LINE])


def command(
    file: Annotated[str, Argument(metavar="FILE", help="A DIMACS file, or - for standard input.")],
    rule: flags.RuleFlags,
    steps: flags.StepFlags,
    machine: flags.MachineFlags,
    runs: Annotated[int | None, flags.count("Walkers in the race. [default: by the hardware]")] = None,
    restart: flags.Restart = None,
    max_sweeps: Annotated[
        float | None, flags.decimal("Give up after this many sweeps of each walker.")
    ] = None,
    timeout: Annotated[float | None, flags.decimal("Give up after this many seconds of search.")] = None,
    seed: flags.Seed = 0,
    json: flags.Json = False,
) -> int:
    """Race many walkers on one formula, and answer as in a SAT competition. Try --rule auto.

    The exit status is 10 for satisfiable, 20 for proven unsatisfiable and 0 for unknown.
    """
    from ensemble import Solution, solve
    from ensemble.formulas.dimacs import read_one
    from ensemble.measurements.races import Interrupted

    automatic, source, status = rule.rule == "auto", None, None
    if automatic:
        flags.refuse_unused("with --rule auto", flags.RuleFlags(**vars(rule) | {"rule": None}))
    chosen, hardware = "auto" if automatic else rule.one(), machine.hardware()
    try:
        with process.winding_down(resumable=False):
            source = read_one(sys.stdin.buffer if file == "-" else file).warn()
            given = (chosen, runs, restart, max_sweeps, timeout, seed, hardware)
            found = solve(source.formula, *given, **vars(steps), progress=_now_and_then(rule.rule is None))
    except KeyboardInterrupt as stop:
        found = (
            stop.solution
            if isinstance(stop, Interrupted)
            else Solution("UNKNOWN", "interrupted before the search")
        )
        status = process.interrupted()
    variables, clauses = (source.formula.n_variables, source.formula.n_clauses) if source else (None, None)
    if json:
        answer = {
            "status": found.status,
            "reason": found.reason,
            "assignment": output.literals(found.assignment),
            "steps": found.steps,
        }
        best = {"best_energy": found.best_energy, "best_assignment": output.literals(found.best_assignment)}
        effort = {
            "total_steps": found.total_steps,
            "seconds": found.seconds,
            "rule": found.rule and str(found.rule),
        }
        output.print_json(
            answer
            | best
            | effort
            | {"variables": variables, "clauses": clauses, "warnings": source.warnings if source else []}
        )
    else:
        sizes = f"{variables} variables, {clauses} clauses; " * bool(source)
        _print(
            found,
            f"{sizes}{'auto chose ' * automatic}{found.rule or chosen}; {hardware.describe(beside=False)}",
        )
    return status or _EXIT[found.status]
