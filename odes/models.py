"""The two models, and the checks on what the theory is asked."""

import math
from numbers import Integral
from typing import Any, NamedTuple

import jax
import numpy as np

MAX_K = 16
Real = Any  # a number, an array or a JAX tracer


class TheoryError(ValueError):
    """Parameters for which the theory has no answer. The message names the cause."""


class ConvergenceError(RuntimeError):
    """A solver did not reach its tolerance, so there is no number to give."""


class Model(NamedTuple):
    K: int
    mu: float  # the probability that flipping one of its variables violates a satisfied clause

    @classmethod
    def of(cls, model: str, K: int) -> "Model":
        if model not in ("xorsat", "sat"):
            raise TheoryError(f"model must be xorsat or sat, not {model!r}")
        if not isinstance(K, Integral) or not 2 <= K <= MAX_K:
            raise TheoryError(f"K must be a whole number from 2 to {MAX_K}, not {K}")
        return cls(int(K), 1.0 if model == "xorsat" else 1 / (2 ** int(K) - 1))

    @property
    def violated_share(self) -> float:
        """Of the clauses, under a random assignment."""
        return self.mu / (1 + self.mu)

    @property
    def relaxation_rate(self) -> float:
        """Of the energy under the Poisson closure, in 1 / sweeps."""
        return self.K * (1 + self.mu)

    @property
    def poisson_threshold(self) -> float:
        return 1 / (self.K * self.mu)

    @property
    def first_moment_bound(self) -> float:
        """No formula past this alpha is satisfiable."""
        return math.log(2) / math.log1p(self.mu)


def is_traced(*values: Real) -> bool:
    return any(isinstance(value, jax.core.Tracer) for value in values)


def require(name: str, value: Real, low: float, high: float = 1e6) -> None:
    """Refuse a value out of range. A traced value cannot be looked at, and gives NaN later instead."""
    if not is_traced(value) and not np.all((np.asarray(value) >= low) & (np.asarray(value) <= high)):
        raise TheoryError(f"{name} must be a number from {low:g} to {high:g}, not {value}")


def nan_outside(value: Real, low: float, high: float) -> Real:
    """What `require` cannot refuse."""
    return jax.numpy.where((value >= low) & (value <= high), value, np.nan) if is_traced(value) else value
