"""Figures 1 to 5: what walk-SAT is seen to do."""

import numpy as np

from ensemble import Ensemble, Greedy, Walk
from ensemble.figures import ALPHA, ENERGY, TIME, Panel, Plot, Series, energy_series, histogram
from ensemble.statistics.exponents import log_median
from satwalk.paper.effort import Effort


def sat_median(effort: Effort) -> Plot:
    """3-SAT: the median solution time against alpha."""
    runs, series = effort.size("{:,} runs a point", 100, 2000), []
    for N, last, step in ((100, 4.0, 0.1), (300, 3.4, 0.1), (1000, 3.05, 0.05), (10_000, 2.75, 0.025)):
        alphas = [*np.arange(5, 12) / 5, *np.arange(2.4, last + step / 2, step).round(3)]
        points = effort.solve(f"N{N}", [Ensemble(N, alpha, "sat") for alpha in alphas], runs, steps=1e7)
        known = [(alpha, *m) for alpha, point in zip(alphas, points, strict=True) if (m := log_median(point))]
        x, logs, errors = np.transpose(known)
        series.append(Series("trace", x, np.exp(logs), f"N = {N:,}"))
        series.append(Series("points", x, np.exp(logs), f"N = {N:,}", error=errors * np.exp(logs)))
    panel = Panel(ALPHA, r"median $t_\mathrm{sol}$ (sweeps)", series, log_y=True)
    return Plot(
        "3-SAT, pure walk: the solution time leaves the linear regime near α = 2.7",
        [panel],
        "The caption gives no sizes.",
    )


def sat_energy(effort: Effort) -> Plot:
    """3-SAT: the energy falls to 0, or to a plateau."""
    records = {
        alpha: effort.follow(Ensemble(50_000, alpha, "sat"), Walk(), 6, runs=4)
        for alpha in (2.0, 2.4, 2.7, 3.0, 3.5, 4.0)
    }
    series = [energy_series(record, f"α = {alpha}") for alpha, record in records.items()]
    return Plot(
        "3-SAT, pure walk, N = 50,000",
        [Panel(TIME, ENERGY, series)],
        "Means of 4 runs; the error bands are narrower than the points.",
    )


def sat_histogram(effort: Effort) -> Plot:
    """3-SAT: the distribution of log solution times."""
    (runs,) = effort.solve("runs", [Ensemble(100, 3.5, "sat")], effort.size("{:,} runs", 10_000, 200_000))
    return histogram(runs, "3-SAT, pure walk, N = 100, α = 3.5")


def sat_fluctuations(effort: Effort) -> Plot:
    """3-SAT: fluctuations about the plateau, until one finds a solution."""
    small = effort.follow(Ensemble(150, 3.5, "sat"), Walk(), 200, runs=200, samples=1000)
    chosen = int(np.abs((small.alpha_u > 0).sum(1) * small.t[1] - 145).argmin())
    large = effort.follow(Ensemble(5000, 3.5, "sat"), Walk(), 200, runs=1, samples=1000)
    series = [
        Series("trace", small.t, small.alpha_u[chosen], "N = 150"),
        Series("trace", large.t, large.mean, "N = 5,000"),
    ]
    note = "Single runs. Of 200 at N = 150, the one that ends nearest the paper's 145 sweeps. "
    note += "The caption gives neither α nor the larger N."
    return Plot("3-SAT, pure walk, α = 3.5", [Panel(TIME, ENERGY, series)], note)


def sat_greedy_plateau(effort: Effort) -> Plot:
    """3-SAT: the plateau against the share of greedy steps."""
    N, panels = effort.size("N = {:,}", 20_000, 200_000), []
    shares = np.array([0, 0.2, 0.4, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.98, 1])
    for alpha in (3.0, 3.5):
        plateaus = [
            effort.follow(Ensemble(N, alpha, "sat"), Greedy(1 - share), 40, runs=4).plateau()
            for share in shares
        ]
        series = Series(
            "points", shares, [p.value for p in plateaus], "simulation", error=[p.error for p in plateaus]
        )
        panels.append(
            Panel("share of greedy steps $1 - q$", r"plateau of $\alpha_u$", [series], f"α = {alpha}")
        )
    return Plot(
        f"3-SAT, greedy, N = {N:,}",
        panels,
        "Means over t = 20 to 40 sweeps, on the same 4 formulas at every q.",
    )
