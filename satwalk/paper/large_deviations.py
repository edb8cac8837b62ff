"""Figures 12 to 17, on the exponential regime, and the full action beside the Poisson one."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicHermiteSpline

import odes
from ensemble import Ensemble, fit_exponent
from ensemble.figures import ALPHA, ENERGY, TIME, Math, Panel, Plot, Series, log_time_series
from satwalk.paper.effort import Effort

_FINAL_TIME = "solution time $t_f$ (sweeps)"
_TRIES = r"$\langle\ln\,\mathrm{tries}\rangle\ /\ N$"
_XOR_STARTS = np.arange(0.02, 0.35, 0.04)


def _paths(alpha: float, model: str, starts: Sequence[float], times: Sequence[float]) -> Panel:
    paths = odes.optimal_path(alpha, np.array(times)[None], model, start=np.array(starts)[:, None])
    series = [
        Series("line", paths.t[row, column], paths.alpha_u[row, column], Math(f"t_f = {t_f:g}"))
        for column, t_f in enumerate(times)
        for row in range(len(starts))
    ]
    return Panel(TIME, ENERGY, series)


def _actions(alpha: float, model: str, starts: np.ndarray, longest: float, with_cost: bool) -> list[Panel]:
    times = np.geomspace(0.01, longest, 60)
    actions = odes.action(alpha, model, t_f=times[None], start=starts[:, None])

    def panel(ylabel: str, values: np.ndarray, title: str) -> Panel:
        series = [
            Series("line", times, row, f"start {start:.3g}")
            for start, row in zip(starts, values, strict=True)
        ]
        return Panel(_FINAL_TIME, ylabel, series, title, ylim=(0, 5 * actions[-1, -1]))

    exponents = actions + odes.start_cost(alpha, starts[:, None], model)
    inset = (
        [panel(r"exponent $\tau$", exponents, "Inset: with the cost of drawing the start")]
        if with_cost
        else []
    )
    return [panel("action $S$", actions, ""), *inset]


def _restart_panel(
    effort: Effort, model: str, alphas: np.ndarray, runs: int, most_clauses: int = 1000
) -> Panel:
    series = []
    for N in (30, 50, 70):
        ensembles = [Ensemble(N, alpha, model) for alpha in alphas if alpha * N <= most_clauses]
        points = effort.solve(f"N{N}", ensembles, runs, restart=3)
        series += log_time_series([ensemble.M / N for ensemble in ensembles], points, f"N = {N}", "tries")
    grid = np.linspace(alphas[0], alphas[-1], 41)
    return Panel(
        ALPHA,
        _TRIES,
        [
            *series,
            Series("line", grid, odes.restart_optimum(grid, 3, model).exponent, source="Poisson exponent"),
        ],
    )


def xor_paths(effort: Effort) -> Plot:
    """3-XOR-SAT: optimal paths to a solution."""
    return Plot(
        "3-XOR-SAT, α = 2/3: optimal paths from four starts",
        [_paths(2 / 3, "xorsat", (0.02, 0.1, 0.22, 1 / 3), (0.5, 1, 2, 3))],
    )


def xor_action(effort: Effort) -> Plot:
    """3-XOR-SAT: the action and the restart exponent against t_f."""
    return Plot(
        "3-XOR-SAT, α = 2/3",
        _actions(2 / 3, "xorsat", _XOR_STARTS, 1.5, with_cost=True),
        "The typical start is 1/3.",
    )


def xor_restarts(effort: Effort) -> Plot:
    """3-XOR-SAT: Schöning's algorithm against the predicted exponent."""
    runs, sizes, inset = effort.size("{:,} runs a point", 100, 5000), (50, 100, 200, 400, 700, 1000), []
    for alpha in (0.4, 0.42):
        points = effort.solve(f"alpha{alpha}", [Ensemble(N, alpha) for N in sizes], 5 * runs, restart=3)
        inset += log_time_series(sizes, points, f"α = {alpha}", "tries")
        inset.append(
            Series(
                "line",
                (0, 1000),
                [odes.restart_optimum(np.full(41, alpha), 3).exponent[0]] * 2,
                f"α = {alpha}",
                "Poisson exponent",
            )
        )
    panels = [
        _restart_panel(
            effort, "xorsat", np.arange(3, 10) / 10, runs, effort.size("up to {} clauses at N = 70", 57, 64)
        ),
        Panel("variables $N$", _TRIES, inset, "Inset: finite sizes"),
    ]
    return Plot("3-XOR-SAT, pure walk with restarts after 3N steps", panels, "Bars show one standard error.")


def sat_paths(effort: Effort) -> Plot:
    """3-SAT: optimal paths to a solution."""
    return Plot(
        "3-SAT, α = 3.5: optimal paths from four starts",
        [_paths(3.5, "sat", (0.035, 0.175, 0.315, 3.5 / 8), (1, 2, 3, 5))],
    )


def sat_action(effort: Effort) -> Plot:
    """3-SAT: the action against t_f."""
    panels = _actions(3.5, "sat", 3.5 * np.arange(0.01, 0.14, 0.02), 2.5, with_cost=False)
    return Plot(
        "3-SAT, α = 3.5", panels, "The starts are 0.01, 0.03, …, 0.13 times α; the typical one is 0.4375."
    )


def sat_restarts(effort: Effort) -> Plot:
    """3-SAT: Schöning's algorithm against the predicted exponent."""
    panel = _restart_panel(
        effort, "sat", np.arange(20, 43, 2) / 10, effort.size("{:,} runs a point", 300, 5000)
    )
    return Plot(
        "3-SAT, pure walk with restarts after 3N steps",
        [panel],
        "Bars show one standard error. Schöning's bound is 0.288.",
    )


def _exponent_panel(
    effort: Effort, model: str, knots: Sequence[float], largest: dict[float, int], runs: int
) -> Panel:
    alpha_d = odes.threshold(model)
    full = CubicHermiteSpline(
        *np.transpose([(alpha_d, 0, 0), *((alpha, *odes.full_action(alpha, model)[:2]) for alpha in knots)])
    )
    fits = []
    for alpha, N in largest.items():
        sizes = [N * fifths // 5 for fifths in range(1, 6)]
        ensembles = [Ensemble(n, alpha, model) for n in sizes]
        points = effort.solve(f"{model}{alpha}", ensembles, runs, steps=5e6)  # the fit allows for censoring
        fits.append(fit_exponent(points, seed=effort.seed))
    grid, above = (
        np.linspace(odes.poisson_threshold(model), knots[-1], 41),
        np.linspace(alpha_d, knots[-1], 41),
    )
    series = [
        Series("line", grid, odes.action(grid, model), source="Poisson action"),
        Series("line", above, full(above), source="full action"),
        Series(
            "points",
            list(largest),
            [fit.exponent for fit in fits],
            "measured",
            error=[fit.error for fit in fits],
        ),
    ]
    return Panel(
        ALPHA,
        r"growth of $\ln t_\mathrm{sol}$ per variable",
        series,
        "3-SAT" if model == "sat" else "3-XOR-SAT",
    )


def exponents(effort: Effort) -> Plot:
    """Beyond the paper: the Poisson action, the full action and measured exponents."""
    runs = effort.size("{:,} runs a point", 300, 5000)
    panels = [
        _exponent_panel(
            effort, "xorsat", (0.5, 0.8), {0.4: 2000, 0.5: 400, 0.6: 200, 0.7: 100, 0.8: 75}, runs
        ),
        _exponent_panel(effort, "sat", (3.3, 4.0), {3.0: 1000, 3.2: 400, 3.5: 200, 3.8: 100, 4.0: 75}, runs),
    ]
    note = "Each point fits five sizes; bars show one standard error. "
    note += "The full action is a spline through computed values and slopes."
    return Plot("The exponent of the pure walk", panels, note)
