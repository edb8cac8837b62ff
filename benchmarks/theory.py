"""The theory's solvers: python benchmarks/theory.py"""

import tempfile
from functools import partial
from pathlib import Path

from common import report, satwalk, seconds_of, timed

import odes


def main() -> None:
    for name, solve, most in (
        ("Rate equations, 3-SAT, alpha = 3.5", partial(odes.solve_rates, 3.5, 10, "sat"), 1),
        ("    with greedy steps, q = 0.5", partial(odes.solve_rates, 3.5, 10, "sat", q=0.5), 1),
        ("    at the threshold, alpha = 2.7133", partial(odes.solve_rates, 2.7133, 10, "sat"), 1),
        ("Threshold, 3-SAT", partial(odes.threshold, "sat"), 5),
        ("    with greedy steps, q = 0.5", partial(odes.threshold, "sat", q=0.5), 5),
    ):
        first = seconds_of(solve)
        report(
            name,
            min(seconds_of(solve) for _ in range(3)),
            "s",
            most=most,
            detail=f"{first:.1f} s with compilation",
        )
    for flags, most in (
        ("--K 5 --alpha 10", 10),
        ("--K 7 --alpha 30", 10),
        ("--alpha 3.12 --rule fms --eta 0.7 --closure cda --sweeps 20", 60),
    ):
        with tempfile.TemporaryDirectory() as cache:
            cold = timed(satwalk(f"rates --model sat {flags}"), Path(cache), JAX_COMPILATION_CACHE_DIR=cache)
        report(f"rates {flags}"[:57], cold.seconds, "s", most=most, detail=f"cold; {cold.megabytes:.0f} MB")
    for model, alpha, most in (("xorsat", 0.4, 30), ("sat", 3.5, 180)):
        report(
            f"Full action with compilation, 3-{model}, alpha = {alpha}",
            seconds_of(partial(odes.full_action, alpha, model)),
            "s",
            most=most,
        )


if __name__ == "__main__":
    main()
