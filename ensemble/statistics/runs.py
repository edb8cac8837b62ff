"""One row a run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from ensemble import arrow
from ensemble.limits import MAX_STEPS

COLUMNS = {
    "run": np.int32,
    "steps": np.int64,
    "tries": np.int64,
    "solved": np.bool_,
    "rejected": np.int32,
    "undecided": np.bool_,
    "best_energy": np.int32,
    "best_step": np.int64,
}
_OPTIONAL_COLUMNS = ("best_energy", "best_step")
UNKNOWN = -1  # in those; null in tables
ROWS_AT_ONCE = 2**18


def as_slice(places: Int[np.ndarray, " some"]) -> slice | Int[np.ndarray, " some"]:
    """Return the places as a slice if they are consecutive, since NumPy copies that many times faster."""
    consecutive = len(places) and (places[1:] - places[:-1] == 1).all()
    return np.s_[places[0] : places[-1] + 1] if consecutive else places


def steps_in(sweeps: float, variables: Int[np.ndarray, " runs"]) -> Int[np.ndarray, " runs"]:
    """Return a time in sweeps as steps on formulas of these sizes, rounded as `limits.to_steps` does."""
    return np.rint(float(sweeps) * variables).clip(1, MAX_STEPS).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Runs:
    """The result of many runs, as NumPy columns with one row for each run.

    Attributes:
        n_variables: The number of variables, N.
        run: The run's number, which with the seed fixes its formula and its walk.
        steps: The steps that it took, over all tries. If it is not `solved`, it is censored at these.
        tries: The assignments from which it started: one more than its restarts.
        solved: Whether it reached a solution, or the target.
        rejected: The unsatisfiable formulas that were drawn before its own.
        undecided: Whether it was censored on a formula that may have no solution.
        walk_seconds: The wall time of all runs together, without compilation.
        best_energy: The fewest violated clauses that it saw, or -1 if that was not recorded.
        best_step: The step at which it first saw so few, or -1 if that was not recorded.
        filter_seconds: The part of `walk_seconds` that went to deciding whether formulas have a solution.
        variables: With a law of your own, the variables of each run's formula. `n_variables` is then the N
            that the law was given. Otherwise it is None.

    Example:
        ```python
        runs = satwalk.solve_times(satwalk.Experiment(satwalk.Ensemble(70, 0.4)), 1000)
        slow = runs.select(runs.sweeps > 2)
        print(len(slow), slow.run[:5])
        ```
    """

    n_variables: int
    run: Int[np.ndarray, " runs"]
    steps: Int[np.ndarray, " runs"]
    tries: Int[np.ndarray, " runs"]
    solved: Bool[np.ndarray, " runs"]
    rejected: Int[np.ndarray, " runs"]
    undecided: Bool[np.ndarray, " runs"]
    walk_seconds: float = 0.0
    best_energy: Int[np.ndarray, " runs"] = None  # type: ignore[assignment]
    best_step: Int[np.ndarray, " runs"] = None  # type: ignore[assignment]
    filter_seconds: float = 0.0
    variables: Int[np.ndarray, " runs"] | None = None

    def __post_init__(self) -> None:
        for name in _OPTIONAL_COLUMNS:
            if getattr(self, name) is None:
                object.__setattr__(self, name, np.broadcast_to(COLUMNS[name](UNKNOWN), len(self.run)))

    def describe(self) -> str:
        """Return a phrase with the counts, and with the median if most runs are solved."""
        phrase = f"{len(self):,} runs at N = {self.n_variables:,}, {self.solved.sum():,} solved"
        if 2 * self.solved.sum() > len(self):
            phrase += f", median {np.median(self.steps):,.0f} steps"
        return phrase

    def __repr__(self) -> str:
        return f"<Runs: {self.describe()}>"

    @classmethod
    def blank(cls, n_variables: int, runs: int) -> "Runs":
        """Return room for runs 0 ... runs - 1. A row has no tries until it is `put`."""
        columns: dict[str, Any] = {name: np.zeros(runs, dtype) for name, dtype in COLUMNS.items()}
        return cls(n_variables, **columns)

    def put(self, rows: "Runs", first: int = 0) -> None:
        """Copy `rows` into their places here, where the first row belongs to run number `first`."""
        places = as_slice(rows.run - first)
        if rows.variables is not None and self.variables is None:
            object.__setattr__(self, "variables", np.full(len(self), self.n_variables, np.int32))
        for name, column in rows.columns().items():
            getattr(self, name)[places] = column

    def __len__(self) -> int:
        return len(self.run)

    @property
    def sizes(self) -> Int[np.ndarray, " runs"]:
        """The variables of each run's formula."""
        return np.broadcast_to(self.n_variables, len(self)) if self.variables is None else self.variables

    @property
    def sweeps(self) -> Float[np.ndarray, " runs"]:
        """Each run's time in sweeps, which have a step for each variable."""
        return self.steps / self.sizes

    @property
    def log_sweeps(self) -> Float[np.ndarray, " runs"]:
        """The natural logarithm of `sweeps`, in which a run that starts on a solution counts as one step."""
        return np.log(np.maximum(self.steps, 1) / self.sizes)

    def columns(self) -> dict[str, Any]:
        """Return the columns by name, as `pandas.DataFrame` takes them."""
        columns = {name: getattr(self, name) for name in COLUMNS}
        if self.variables is not None:
            columns["variables"] = self.variables
        return columns

    def select(self, rows: Any) -> "Runs":
        """Return the rows at a slice, mask or list of places, with their steps' share of the seconds."""
        columns = {name: column[rows] for name, column in self.columns().items()}
        share = columns["steps"].sum() / max(1, self.steps.sum())
        return Runs(
            self.n_variables,
            **columns,
            walk_seconds=float(self.walk_seconds * share),
            filter_seconds=float(self.filter_seconds * share),
        )

    @classmethod
    def join(cls, n_variables: int, parts: Sequence["Runs"], walk_seconds: float) -> "Runs":
        """Return the rows of all `parts`, one after the other. There may be no parts."""
        columns: dict[str, Any] = {}
        for name, dtype in COLUMNS.items():
            stretches: list[np.ndarray] = [np.zeros(0, dtype), *(getattr(part, name) for part in parts)]
            columns[name] = np.concatenate(stretches, dtype=dtype, casting="unsafe")
        if any(part.variables is not None for part in parts):
            columns["variables"] = np.concatenate([part.sizes for part in parts])
        return cls(n_variables, **columns, walk_seconds=walk_seconds)


def with_nulls(columns: dict[str, np.ndarray]) -> dict[str, Any]:
    """Return the columns as Arrow arrays, with null for what was not recorded."""
    converted = {}
    for name, values in columns.items():
        missing = values == UNKNOWN if name in _OPTIONAL_COLUMNS else None
        converted[name] = arrow.column(values, missing)
    return converted
