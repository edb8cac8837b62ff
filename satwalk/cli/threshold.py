from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from satwalk.cli import flags, output

if TYPE_CHECKING:
    from ensemble import MeasuredThreshold
    from ensemble.figures import Plot


def _plot(found: "MeasuredThreshold", title: str) -> "Plot":
    from ensemble.figures import ALPHA, Panel, Plot, Series

    series = [
        Series("points", found.alpha, found.plateau, "measured plateau", error=found.plateau_error),
        Series("points", [found.alpha_d], [0], "half the runs solved"),
    ]
    if line := found.extrapolated:
        ends = [line.alpha_d, found.alpha[-1]]
        series.append(Series("line", ends, [0, line.slope * (ends[1] - ends[0])], source="extrapolation"))
    return Plot(title, [Panel(ALPHA, r"plateau of $\alpha_u$", series)], "Bars show one standard error.")


def _simulate(
    model: flags.ModelFlags,
    flip: flags.RuleFlags,
    machine: flags.MachineFlags,
    where: flags.OutputFlags,
    sizes: dict[str, Any],
) -> None:
    from ensemble import measure_threshold
    from ensemble.figures.drawing import save
    from ensemble.figures.results import describe

    rule, hardware = flip.one().for_width(model.K), machine.hardware()
    parameters = {"model": model.model, "K": model.K, "rule": rule.name, **rule.parameters(), **sizes}
    with where.optional_folder("threshold", parameters) as folder:
        output.say(f"device: {hardware.describe()}")
        with output.progress("runs", None) as advance:
            found = measure_threshold(
                rule, model.model, model.K, **sizes, hardware=hardware, progress=advance
            )
        limit, error, _ = found.extrapolated or (None, None, None)
        result = output.plain(parameters | vars(found) | {"extrapolated": limit, "extrapolated_error": error})
        if folder:
            folder.write_json("summary.json", result)
            save(_plot(found, describe(parameters)), folder, "threshold")
    if where.json:
        return output.print_json(result)
    rows = [
        ("α_d: half the runs solved at this N", found.alpha_d, found.error),
        ("where the plateau vanishes: N → ∞", limit, error),
    ]
    notes = [f"Note: {found.caveat}."] * bool(found.caveat) + ([f"Results: {folder.path}"] if folder else [])
    output.print_table(describe(parameters), ("", "α", "error"), rows, notes, digits=4)


def command(
    model: flags.ModelFlags,
    rule: flags.RuleFlags,
    machine: flags.MachineFlags,
    where: flags.OutputFlags,
    gamma: flags.Gamma = None,
    tail_mass: flags.TailMass = None,
    simulate: Annotated[bool, Option("--simulate", help="Measure it, for any rule.")] = False,
    N: Annotated[int | None, Option("--N", help="Variables, with --simulate. [default: 50000]")] = None,
    sweeps: Annotated[float | None, Option(help="Time allowed, with --simulate. [default: 30]")] = None,
    runs: Annotated[int | None, Option(help="Runs at each alpha, with --simulate. [default: 8]")] = None,
    seed: Annotated[int | None, Option(help="With --simulate. [default: 0]")] = None,
) -> None:
    """The dynamical threshold alpha_d, from the rate equations or measured."""
    sizes = {"N": N, "sweeps": sweeps, "runs": runs, "seed": seed}
    if simulate:
        flags.refuse_unused("with --simulate", gamma=gamma, tail_mass=tail_mass)
        given = {name: value for name, value in sizes.items() if value is not None}
        return _simulate(
            model, rule, machine, where, {"N": 50_000, "sweeps": 30.0, "runs": 8, "seed": 0} | given
        )
    flags.refuse_unused(
        "without --simulate",
        flags.MachineFlags("auto", machine.engine, machine.threads, machine.batch_size),
        **sizes,
    )
    q = rule.for_rate_equations(gamma)
    flags.select_device(machine.device)
    import odes
    from ensemble.figures.results import describe

    tail = odes.TAIL_MASS if tail_mass is None else tail_mass
    parameters = {"model": model.model, "K": model.K, "q": q, "gamma": gamma}
    poisson = odes.poisson_threshold(model.model, model.K)
    with where.optional_folder("threshold", parameters | {"tail_mass": tail}) as folder:
        alpha_d = odes.threshold(model.model, model.K, q, gamma, tail)
        result = output.plain(
            parameters
            | {"alpha_d": alpha_d, "poisson_alpha_d": poisson if q == 1 else None, "tail_mass": tail}
        )
        if folder:
            folder.write_json("summary.json", result)
    if where.json:
        return output.print_json(result)
    rows = [("α_d", alpha_d, result["poisson_alpha_d"])]
    notes = ["Away from the pure walk the rate equations are unreliable; --simulate measures it."] * (q < 1)
    output.print_table(describe(parameters), ("", "rate equations", "Poisson"), rows, notes, digits=6)
