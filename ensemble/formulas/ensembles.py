"""The random ensembles that formulas are drawn from."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from ensemble import limits, randomness
from ensemble.formulas.formula import Formula
from ensemble.limits import InputError

MODELS = ("xorsat", "sat")
PLANTS = ("uniform", "cdc", "q-hidden")


@dataclass(frozen=True)
class Ensemble:
    """Random formulas: M = round(alpha N) independent clauses of K distinct variables, signs fair.

    If `regular`, every variable is in K alpha clauses. A `plant` hides a solution: "uniform", "cdc"
    with `p0` (0.08), or "q-hidden" with `hidden_q` (by default the value that balances the signs).
    """

    N: int
    alpha: float
    model: str = "xorsat"
    K: int = 3
    regular: bool = False
    plant: str | None = None
    p0: float | None = None
    hidden_q: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", str(self.model).lower())
        if self.model not in MODELS:
            raise InputError(f"model must be xorsat or sat, not {self.model!r}")
        # Plain Python numbers, so that NumPy scalars hash and serialise like them.
        object.__setattr__(self, "K", limits.require_integer("K", self.K, 2, limits.MAX_K))
        object.__setattr__(self, "N", limits.require_integer("N", self.N, 1, limits.MAX_VARIABLES))
        object.__setattr__(self, "alpha", limits.require_number("alpha", self.alpha))
        if self.N < self.K:
            raise InputError(f"N = {self.N} is less than K = {self.K}: a clause needs K distinct variables")
        limits.require_size(self.N, self.alpha * self.N, self.alpha * self.N * self.K)
        if self.regular and self.K * self.M % self.N:
            degree = self.K * self.M / self.N
            raise InputError(
                f"a regular formula needs a whole degree K M / N, not {degree:.6g} (M = {self.M}); "
                f"try alpha = {max(1, round(degree)) / self.K:.8g} with an N that makes alpha N whole"
            )
        self._complete_plant()

    def _complete_plant(self) -> None:
        plant = self.plant and str(self.plant).lower()
        object.__setattr__(self, "plant", plant)
        if plant not in (None, *PLANTS):
            raise InputError(f"plant must be uniform, cdc or q-hidden, not {plant!r}")
        for name, owner in (("p0", "cdc"), ("hidden_q", "q-hidden")):
            if getattr(self, name) is not None and plant != owner:
                raise InputError(f"{name} has no effect without the plant {owner}")
        if self.is_xor and plant in PLANTS[1:]:
            raise InputError(f"the plant {plant} is for the model sat; XOR takes uniform")
        if plant == "cdc":
            if self.K != 3:
                raise InputError("the plant cdc is for K = 3")
            object.__setattr__(
                self, "p0", limits.require_number("p0", 0.08 if self.p0 is None else self.p0, 0, 0.25)
            )
        if plant == "q-hidden":
            if self.hidden_q is None and self.K == 2:
                raise InputError("no q balances the signs at K = 2; give hidden_q")
            q = _balancing_q(self.K) if self.hidden_q is None else self.hidden_q
            object.__setattr__(self, "hidden_q", limits.require_number("hidden_q", q, 1e-6, 1))

    @property
    def structure(self) -> dict[str, Any]:
        """The parameters that set it apart from independent clauses with fair signs."""
        given = {
            "regular": bool(self.regular) or None,
            "plant": self.plant,
            "p0": self.p0,
            "hidden_q": self.hidden_q,
        }
        return {name: value for name, value in given.items() if value is not None}

    def _true_literals(self) -> Float[np.ndarray, " K+1"]:
        """The weight of 0 ... K true literals in a clause, under the hidden assignment."""
        t = np.arange(self.K + 1)
        patterns = np.array([math.comb(self.K, n) for n in t], float)
        if self.p0 is not None:
            return patterns * [0, (1 + 2 * self.p0) / 6, (1 - 4 * self.p0) / 6, self.p0]
        if self.plant is None:
            return patterns
        return patterns * (t % 2 if self.is_xor else (t > 0) * (self.hidden_q or 1) ** t)

    def draw_structured(
        self, keys: randomness.Keys
    ) -> tuple[Int[np.ndarray, "runs literals"], Bool[np.ndarray, "runs variables"]]:
        from ensemble.formulas.structured import draw_structured  # loads numba

        return draw_structured(keys, self.N, self.M, self._true_literals(), bool(self.regular))

    @property
    def M(self) -> int:
        # Halves round up; the inner rounding keeps 0.35 * 70 = 24.4999... a half.
        return math.floor(round(self.alpha * self.N, 7) + 0.5)

    @property
    def is_xor(self) -> bool:
        return self.model == "xorsat"

    @property
    def sizes(self) -> tuple[int, int, int]:
        """Variables, clauses and OR clauses, as the engines take them."""
        return self.N, self.M, 0 if self.is_xor else self.M

    def keys(
        self, seed: int, runs: Int[np.ndarray, " runs"], draws: Int[np.ndarray, " runs"]
    ) -> randomness.Keys:
        kind = (bool(self.regular), (None, *PLANTS).index(self.plant)) if self.structure else ()
        return randomness.run_keys(seed, (self.is_xor, self.K, self.N, self.M, *kind), runs, draws)

    def _key(self, seed: int, run: int, draw: int) -> randomness.Keys:
        limits.require_integer("run", run, 0, limits.MAX_RUNS - 1)
        return self.keys(limits.require_seed(seed), np.array([run]), np.array([draw]))

    def formula(self, seed: int = 0, run: int = 0, draw: int = 0) -> Formula:
        """The `draw`-th formula drawn for a run, satisfiable or not; a row's `rejected` is its draw."""
        key = self._key(seed, run, draw)
        codes = (
            self.draw_structured(key)[0]
            if self.structure
            else randomness.draw_clauses(np, key[0], self.N, self.M, self.K)
        )
        return Formula.from_codes(self.N, codes.reshape(self.M, self.K), self.is_xor)

    def solution(self, seed: int = 0, run: int = 0) -> Bool[np.ndarray, " variables"]:
        """The assignment planted in a run's formula."""
        if self.plant is None:
            raise InputError("only a planted ensemble has a known solution")
        return self.draw_structured(self._key(seed, run, 0))[1][0]


def _balancing_q(K: int) -> float:
    """The root of (1 - q)(1 + q)^(K-1) = 1, rounded so that it is the same on any machine."""
    q = 1.0
    for _ in range(200):
        q = 1 - (1 + q) ** (1 - K)
    return round(q, 10)
