from typing import Annotated

from typer import Option

from satwalk.cli import flags, output


def command(
    alpha: flags.Alpha,
    model: flags.ModelFlags,
    rule: flags.RuleFlags,
    where: flags.OutputFlags,
    sweeps: Annotated[float, Option(help="How far to give alpha_u(t).")] = 10.0,
    samples: Annotated[int, Option(help="Equal intervals up to that time.")] = 200,
    gamma: flags.Gamma = None,
    tail_mass: flags.TailMass = None,
    device: flags.Device = "auto",
) -> None:
    """Integrate the rate equations for p_t(s, u). With --out it stores and plots them.

    A --q without a --rule mixes in the paper's greedy steps.
    """
    q = rule.for_rate_equations(gamma)
    flags.select_device(device)
    import odes
    from ensemble.figures import ENERGY, TIME, Panel, Plot, Series
    from ensemble.figures.drawing import save
    from ensemble.figures.results import describe

    system = (model.model, model.K, q, gamma)
    tail = odes.TAIL_MASS if tail_mass is None else tail_mass
    parameters = {"model": model.model, "K": model.K, "alpha": alpha, "q": q, "gamma": gamma}
    solution = odes.solve_rates(alpha, sweeps, *system, samples + 1, tail)
    with where.optional_folder(
        "rates", parameters | {"sweeps": sweeps, "samples": samples, "tail_mass": tail}
    ) as folder:
        # Followed to the end, the same compiled program says whether and when the energy reaches 0.
        end = odes.solve_rates(alpha, odes.LONGEST_TIME, *system, samples + 1, tail)
        result = output.plain(
            parameters
            | {
                "plateau": end.alpha_u[-1],
                "solution_time": end.solution_time,
                "t": solution.t,
                "alpha_u": solution.alpha_u,
            }
            | {"tail_mass": solution.tail_mass, "max_degree": len(solution.distribution) - 1}
        )
        series = [Series("line", solution.t, solution.alpha_u, source="rate equations")]
        if q == 1:
            series.append(
                Series(
                    "line",
                    solution.t,
                    odes.poisson_trajectory(alpha, solution.t, *system[:2]),
                    source="Poisson closure",
                )
            )
            result["poisson_plateau"] = output.plain(odes.poisson_plateau(alpha, *system[:2]))
            result["poisson_solution_time"] = output.plain(odes.poisson_solution_time(alpha, *system[:2]))
        if folder:
            folder.write_json("summary.json", result)
            save(Plot(describe(parameters), [Panel(TIME, ENERGY, series, ylim=(0, None))]), folder, "rates")
    if where.json:
        return output.print_json(result)
    rows = [
        (label, result[name], result.get(f"poisson_{name}"))
        for label, name in (("plateau α_u", "plateau"), ("solution time (sweeps)", "solution_time"))
    ]
    notes = [
        f"Degrees above {result['max_degree']} are left out: {result['tail_mass']:.1e} of the variables."
    ]
    notes += [f"Results: {folder.path}"] if folder else []
    output.print_table(describe(parameters), ("", "rate equations", "Poisson"), rows, notes, digits=6)
