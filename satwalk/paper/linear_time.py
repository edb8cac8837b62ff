"""Figures 6 to 11: the rate equations against simulation."""

from collections.abc import Sequence

import numpy as np

import odes
from ensemble import Ensemble, Greedy, Walk
from ensemble.figures import ALPHA, ENERGY, TIME, Panel, Plot, Series, distribution_panel, energy_series
from satwalk.paper.effort import Effort

_BANDS = "Means of 2 runs; bands show one standard error."
_SAT_DEGREE = 40  # enough up to alpha = 4, and one value lets the 3-SAT figures share a compiled program


def _walk_panel(
    effort: Effort, model: str, alphas: Sequence[float], poisson: Sequence[float], sweeps: float
) -> Panel:
    series = []
    for alpha in alphas:
        group = f"α = {alpha}"
        theory = odes.solve_rates(alpha, sweeps, model, max_degree=_SAT_DEGREE if model == "sat" else 24)
        series.append(energy_series(effort.follow(Ensemble(50_000, alpha, model), Walk(), sweeps), group))
        series.append(Series("line", theory.t, theory.alpha_u, group, "rate equations"))
        if alpha in poisson:
            series.append(
                Series(
                    "line",
                    theory.t,
                    odes.poisson_trajectory(alpha, theory.t, model),
                    group,
                    "Poisson closure",
                )
            )
    return Panel(TIME, ENERGY, series)


def _greedy_panel(effort: Effort, ensemble: Ensemble, qs: Sequence[float], sweeps: float) -> Panel:
    series = []
    theory = odes.solve_rates(ensemble.alpha, sweeps, ensemble.model, q=np.array(qs))
    for q, t, alpha_u in zip(qs, theory.t, theory.alpha_u, strict=True):
        group = f"{1 - q:.0%} greedy (q = {q})"
        series += [
            energy_series(effort.follow(ensemble, Greedy(q), sweeps), group),
            Series("line", t, alpha_u, group, "rate equations"),
        ]
    return Panel(TIME, ENERGY, series)


def xor_rates(effort: Effort) -> Plot:
    """3-XOR-SAT: the pure walk, with rate equations and the Poisson closure."""
    alphas = (1.5, 1, 0.75, 0.5, 0.35, 0.2)
    return Plot(
        "3-XOR-SAT, pure walk, N = 50,000", [_walk_panel(effort, "xorsat", alphas, alphas, 1.5)], _BANDS
    )


def xor_greedy_rates(effort: Effort) -> Plot:
    """3-XOR-SAT: greedy steps, which the rate equations underrate."""
    panel = _greedy_panel(effort, Ensemble(50_000, 0.75), (1.0, 0.5, 0.3, 0.1), 2)
    return Plot("3-XOR-SAT, α = 0.75, N = 50,000", [panel], _BANDS)


def sat_rates(effort: Effort) -> Plot:
    """3-SAT: the pure walk, with rate equations and the Poisson closure."""
    return Plot(
        "3-SAT, pure walk, N = 50,000",
        [_walk_panel(effort, "sat", (4.0, 3.5, 3.0, 2.85, 2.7), (4.0, 2.85), 6)],
        _BANDS,
    )


def sat_distributions(effort: Effort) -> Plot:
    """3-SAT: p_t(s, u) at t = 1.4 and 6."""
    record = effort.follow(Ensemble(50_000, 3.5, "sat"), Walk(), 6, runs=4, at=(1.4, 6))
    panels = [
        distribution_panel(
            measured, 4 * 50_000, odes.solve_rates(3.5, t, "sat", max_degree=_SAT_DEGREE).distribution, t
        )
        for t, measured in record.distributions.items()
    ]
    return Plot("3-SAT, pure walk, α = 3.5, N = 50,000", panels, "4 runs. The caption gives no α.")


def sat_threshold(effort: Effort) -> Plot:
    """3-SAT: the rate equations' solution time and plateau on either side of alpha_d."""
    alpha_d = odes.threshold("sat")
    below, above = alpha_d - np.geomspace(1.7, 1e-4, 25), np.linspace(alpha_d, 4, 14)
    times = [odes.solution_time(alpha, "sat", max_degree=_SAT_DEGREE) for alpha in below]
    plateaus = [odes.plateau(alpha, "sat", max_degree=_SAT_DEGREE) for alpha in above]
    time = r"$t_\mathrm{sol}$ (sweeps)"
    panels = [
        Panel(ALPHA, time, [Series("line", below, times)], "Below the threshold"),
        Panel(ALPHA, r"plateau of $\alpha_u$", [Series("line", above, plateaus)], "Above it"),
        Panel(
            r"$\alpha_d - \alpha$",
            time,
            [Series("line", alpha_d - below, times)],
            "The divergence is logarithmic",
            log_x=True,
        ),
    ]
    return Plot(f"3-SAT, pure walk, rate equations: the threshold is at α = {alpha_d:.4f}", panels)


def sat_greedy_rates(effort: Effort) -> Plot:
    """3-SAT: greedy steps, which the rate equations overrate."""
    N = effort.size("N = {:,}", 100_000, 500_000)
    return Plot(
        f"3-SAT, α = 3.5, N = {N:,}",
        [_greedy_panel(effort, Ensemble(N, 3.5, "sat"), (0.5, 0.3, 0.1), 6)],
        _BANDS,
    )
