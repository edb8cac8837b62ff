"""Flip rules without memory. Each is written once, here, and reaches every engine as a table of integers."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ensemble import limits
from ensemble.limits import InputError

Scores = Int[np.ndarray, " scores"]
Values = Float[np.ndarray, " scores"]

# A log weight this far below another is never chosen, so -DECISIVE * score means "the least score".
DECISIVE = 25.0


class Score(NamedTuple):
    """A candidate's score: these whole multiples of its three clause counts, added up."""

    satisfied: int = 0  # satisfied clauses that hold the variable
    breaks: int = 0  # clauses that flipping it would violate
    makes: int = 0  # clauses that flipping it would satisfy

    def bounds(self, degree: int) -> tuple[int, int]:
        """The least and the greatest score of a variable in this many clauses."""
        per_clause = (0, self.satisfied, self.satisfied + self.breaks, self.makes)
        return min(per_clause) * degree, max(per_clause) * degree


ENERGY_CHANGE = Score(breaks=1, makes=-1)


@dataclass(frozen=True)
class Rule:
    """How a step picks a variable of a uniformly drawn violated clause.

    With probability `q` (a field of the subclass; 0 without it) the step is a walk step: it picks
    by `walk_log_weight` and always flips. Otherwise it picks by `log_weight` and flips with
    probability `acceptance`. Subclasses are frozen dataclasses whose fields are their parameters.
    """

    name: ClassVar[str]
    score: ClassVar[Score] = Score()
    # Outside walk steps, every variable of the formula is a candidate.
    everywhere: ClassVar[bool] = False

    def __post_init__(self) -> None:
        limits.require_number("q", self.walk_probability, 0, 1)

    @property
    def walk_probability(self) -> float:
        return getattr(self, "q", 0.0)

    def log_weight(self, score: Scores) -> Values:
        """Candidates are picked in proportion to the exponential of this."""
        return np.zeros(score.shape)

    def walk_log_weight(self, score: Scores) -> Values:
        return np.zeros(score.shape)

    def acceptance(self, score: Scores) -> Values:
        return np.ones(score.shape)

    def for_width(self, K: int) -> "Rule":
        """This rule with any defaults that depend on the clause length filled in."""
        return self

    def parameters(self) -> dict[str, Any]:
        return {name: value for name, value in dataclasses.asdict(self).items() if value is not None}

    def __str__(self) -> str:
        return ", ".join([self.name, *(f"{name} = {value}" for name, value in self.parameters().items())])


@dataclass(frozen=True)
class Walk(Rule):
    """The pure random walk."""

    name = "walk"

    @property
    def walk_probability(self) -> float:
        return 1.0


@dataclass(frozen=True)
class _LeastScore(Rule):
    q: float = 0.5

    def log_weight(self, score: Scores) -> Values:
        return -DECISIVE * score


@dataclass(frozen=True)
class Greedy(_LeastScore):
    """The paper's greedy step: the variable in the fewest satisfied clauses."""

    name = "greedy"
    score = Score(satisfied=1)


@dataclass(frozen=True)
class MaxGain(_LeastScore):
    """The variable that leaves the fewest clauses violated."""

    name = "max-gain"
    score = ENERGY_CHANGE


@dataclass(frozen=True)
class MinBreak(_LeastScore):
    """The variable that breaks the fewest clauses."""

    name = "min-break"
    score = Score(breaks=1)


@dataclass(frozen=True)
class GSAT(MaxGain):
    """The best variable of the whole formula. Such a step costs time in proportion to N."""

    name = "gsat"
    everywhere = True


@dataclass(frozen=True)
class SKC(MinBreak):
    """WalkSAT of Selman, Kautz and Cohen: a variable that breaks nothing wins even in a walk step."""

    name = "skc"

    def walk_log_weight(self, score: Scores) -> Values:
        return -DECISIVE * (score > 0)


@dataclass(frozen=True)
class ProbSAT(Rule):
    """Weight (eps + breaks)^-cb for `form` "poly", cb^-breaks for "exp"; defaults go by K."""

    name = "probsat"
    score = Score(breaks=1)
    form: str | None = None
    cb: float | None = None
    eps: float | None = None

    def __post_init__(self) -> None:
        if self.form not in (None, "poly", "exp"):
            raise InputError(f"form must be poly or exp, not {self.form!r}")
        for name in ("cb", "eps"):
            if getattr(self, name) is not None:
                limits.require_positive(name, getattr(self, name))
        if self.form == "exp" and self.eps is not None:
            raise InputError("eps has no effect on probsat's exponential form; it needs form poly")

    def for_width(self, K: int) -> "ProbSAT":
        if (self.form or ("poly" if K <= 3 else "exp")) == "poly":
            return ProbSAT("poly", self.cb or 2.06, self.eps or 0.9)
        usual = 2.5 if K <= 3 else {4: 2.85, 5: 3.7, 6: 5.1}.get(K, 5.4)
        return ProbSAT("exp", self.cb or usual, self.eps)

    def log_weight(self, score: Scores) -> Values:
        assert self.cb is not None, "for_width fills in the defaults"
        return -math.log(self.cb) * score if self.eps is None else -self.cb * np.log(self.eps + score)


@dataclass(frozen=True)
class FMS(Rule):
    """Focused Metropolis search: a flip that raises the energy by d is accepted with probability eta^d."""

    name = "fms"
    score = ENERGY_CHANGE
    eta: float = 0.37

    def __post_init__(self) -> None:
        limits.require_number("eta", self.eta, 0, 1)

    def acceptance(self, score: Scores) -> Values:
        return float(self.eta) ** np.maximum(score, 0)


@dataclass(frozen=True)
class ASAT(Rule):
    """A random variable of the clause; a flip that raises the energy needs a walk step."""

    name = "asat"
    score = ENERGY_CHANGE
    q: float = 0.21

    def acceptance(self, score: Scores) -> Values:
        return (score <= 0).astype(float)
