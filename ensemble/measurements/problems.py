"""A given formula with the settings of its walks."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from ensemble import limits
from ensemble.formulas.formula import Formula
from ensemble.limits import InputError
from ensemble.randomness import Keys, run_keys
from ensemble.rules.focused import Rule


class Settings(NamedTuple):
    """The restart interval and the cutoff are each in sweeps or in steps."""

    restart: float | None = None
    max_sweeps: float | None = None
    seed: int = 0
    restart_steps: int | None = None
    max_steps: int | None = None
    target: int | None = None

    def steps_for(self, n_variables: int) -> tuple[int, int | None]:
        """The cutoff and the restart interval."""
        limits.require_seed(self.seed)
        limits.require_integer("target", self.target or 0, 0, limits.MAX_CLAUSES)
        cutoff = _in_steps("max sweeps", self.max_sweeps, "max steps", self.max_steps, n_variables)
        return cutoff or limits.MAX_STEPS, _in_steps(
            "restart", self.restart, "restart steps", self.restart_steps, n_variables
        )


def _in_steps(name: str, sweeps: float | None, other: str, steps: int | None, n_variables: int) -> int | None:
    if steps is None:
        return None if sweeps is None else limits.to_steps(name, sweeps, max(1, n_variables))
    if sweeps is not None:
        raise InputError(f"give {name} or {other}, not both")
    return limits.require_integer(other, steps, 1, limits.MAX_STEPS)


@dataclass(frozen=True, eq=False)
class Problem:
    """Empty clauses are violated whatever happens, so they leave the formula and add to every energy."""

    formula: Formula  # simplified
    empty_clauses: int
    rule: Rule
    max_steps: int
    restart_steps: int | None
    seed: int
    target: int | None
    digest: tuple[int, ...] = field(repr=False)

    @classmethod
    def of(cls, formula: Formula, rule: Rule, settings: Settings) -> "Problem":
        simple = formula.simplified()
        arrays = (simple.literals.astype("<i4"), simple.starts.astype("<i4"), simple.is_xor)
        digest = hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()
        kept = simple.lengths > 0
        return cls(
            Formula(
                simple.n_variables, simple.literals, simple.starts[np.append(True, kept)], simple.is_xor[kept]
            ),
            int((~kept).sum()),
            rule.for_width(int(simple.lengths.max(initial=0))),
            *settings.steps_for(simple.n_variables),
            settings.seed,
            settings.target,
            tuple(np.frombuffer(digest[:8], "<u4").tolist()),
        )

    @property
    def goal(self) -> int:
        """The target without the empty clauses; negative if it is out of reach."""
        return (self.target or 0) - self.empty_clauses

    def keys(self, runs: Int[np.ndarray, " runs"]) -> Keys:
        """They depend on the clauses, and not on the file's name, form or place in a list."""
        return run_keys(self.seed, self.digest, runs, 0 * runs)

    def refutation(self, search: bool = False, check: Callable[[], None] = lambda: None) -> str | None:
        from ensemble.measurements.satisfiability import refutation  # loads numba

        return "it has an empty clause" if self.empty_clauses else refutation(self.formula, search, check)
