"""A rule as the theory sees it: the chance that a variable of the drawn clause flips, from its counts."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from odes.models import Real, TheoryError, nan_outside, require

_NODES = 256  # of probSAT's integral, whose trapezoid rule converges exponentially


class Counts(NamedTuple):
    """Of a variable's clauses, as arrays that broadcast together."""

    satisfied: Any
    breaks: Any
    makes: Any


class Rivals(NamedTuple):
    """The other K - 1 variables of the clause, taken as independent."""

    K: int
    scores: Any  # every possible one, rising
    law: Float[Array, " scores"]
    own: Any  # the place of the variable's own score among them

    def least(self) -> Real:
        """The chance that its score is the least, with ties drawn."""
        above = jnp.cumsum(self.law[::-1])[::-1] - self.law
        # ((above + law)^K - above^K) / law, as a sum, so that the law may be 0.
        terms = [(above + self.law) ** power * above ** (self.K - 1 - power) for power in range(self.K)]
        return jnp.stack(terms).mean(0)[self.own]

    def weighted(self, log_weight: Float[Array, " scores"]) -> Real:
        """E[w / (w + theirs)], as the integral of w exp(-t w) E[exp(-t theirs)] over ln t."""
        log_weight = jnp.maximum(log_weight - log_weight.max(), -70)
        log_t = jnp.linspace(-25, 4 - log_weight.min(), _NODES)
        rate = jnp.exp(log_t[:, None] + log_weight)
        theirs = (jnp.exp(-rate) @ self.law) ** (self.K - 1)
        return ((log_t[1] - log_t[0]) * theirs @ (rate * jnp.exp(-rate)))[self.own]


def _walk(counts: Counts, rivals: Rivals) -> Real:
    return 1 / rivals.K


def _fms(counts: Counts, rivals: Rivals, eta: Real) -> Real:
    return eta ** np.maximum(counts.breaks - counts.makes, 0) / rivals.K


def _asat(counts: Counts, rivals: Rivals, q: Real) -> Real:
    return (q + (1 - q) * (counts.breaks <= counts.makes)) / rivals.K


def _least(counts: Counts, rivals: Rivals, q: Real) -> Real:
    return q / rivals.K + (1 - q) * rivals.least()


def _skc(counts: Counts, rivals: Rivals, q: Real) -> Real:
    all_break = (1 - rivals.law[0]) ** (rivals.K - 1)
    return jnp.where(counts.breaks == 0, rivals.least(), q * all_break / rivals.K + (1 - q) * rivals.least())


def _probsat_poly(counts: Counts, rivals: Rivals, cb: Real, eps: Real) -> Real:
    return rivals.weighted(-cb * jnp.log(eps + rivals.scores))


def _probsat_exp(counts: Counts, rivals: Rivals, cb: Real) -> Real:
    return rivals.weighted(-jnp.log(cb) * rivals.scores)


def _power(counts: Counts, rivals: Rivals, q: Real, gamma: Real) -> Real:
    weight = np.maximum(rivals.scores, 1.0) ** (gamma - 1)
    return (q + (1 - q) * weight[rivals.own] / (weight @ rivals.law)) / rivals.K


_RULES: dict[str, tuple[Callable[..., Real], tuple[str, ...], tuple[int, int, int]]] = {
    "walk": (_walk, (), (0, 0, 0)),
    "fms": (_fms, ("eta",), (0, 0, 0)),
    "asat": (_asat, ("q",), (0, 0, 0)),
    "greedy": (_least, ("q",), (1, 0, 0)),
    "min-break": (_least, ("q",), (0, 1, 0)),
    "max-gain": (_least, ("q",), (0, 1, -1)),
    "skc": (_skc, ("q",), (0, 1, 0)),
    "probsat": (_probsat_exp, ("cb",), (0, 1, 0)),
    "power": (_power, ("q", "gamma"), (0, 0, 1)),
}
_RANGES = {"q": (0, 1), "eta": (0, 1), "gamma": (0, 10), "cb": (1e-6, 1e3), "eps": (1e-6, 1e3)}


class FlipRate(NamedTuple):
    """`chance(counts, rivals, *noise)`; the noise may be traced. Both closures take one as their `rule`.

    Rivals are compared by a `score`: these multiples of the satisfied, broken and mended clauses.
    """

    chance: Callable[..., Real]
    noise: tuple[Real, ...] = ()
    score: tuple[int, int, int] = (0, 0, 0)

    @classmethod
    def of(cls, name: str, **parameters: Real) -> "FlipRate":
        """A built-in rule, with all its parameters. probSAT's form is poly if `eps` is given."""
        if name not in _RULES:
            known = ", ".join(list(_RULES)[:-1])
            raise TheoryError(f"there is no theory of {name}; the closures cover the rules {known}")
        chance, names, score = _RULES[name]
        if name == "probsat" and "eps" in parameters:
            chance, names = _probsat_poly, ("cb", "eps")
        if parameters.keys() != set(names):
            raise TheoryError(f"the theory of {name} takes {' and '.join(names) or 'no parameter'}")
        noise = []
        for key in names:
            require(key, value := parameters[key], *_RANGES[key])
            noise.append(nan_outside(value, *_RANGES[key]))
        return cls(chance, tuple(noise), score)

    @property
    def form(self) -> "FlipRate":
        """What is compiled in."""
        return self._replace(noise=())

    def places(self, counts: Counts) -> tuple[Any, Any]:
        """All scores, and the place of each of these counts' among them."""
        score = sum(
            (factor * count for factor, count in zip(self.score, counts, strict=True) if factor), np.int64(0)
        )
        return np.arange(score.min(), score.max() + 1), score - score.min()
