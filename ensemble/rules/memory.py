"""Flip rules that remember: each variable's age, and a few numbers of their own."""

from dataclasses import dataclass
from typing import Any, ClassVar

from ensemble import limits
from ensemble.rules.focused import ENERGY_CHANGE, Rule, Score
from ensemble.rules.tracing import Step


@dataclass(frozen=True)
class MemoryRule(Rule):
    """`choose` marks variables of the drawn clause, and a random one of those flips; of none, none does.

    In it a float field is a probability out of `Step.CERTAIN`, and an int field is itself.
    """

    memory: ClassVar[int] = 0  # numbers in `step.memory`; each try begins with zeros

    def choose(self, step: Step) -> Any:
        raise NotImplementedError(f"rule {self.name} must define choose")


def _novelty(step: Step, noise: Any) -> Any:
    def best(among: Any) -> Any:
        return step.first(step.least(-step.age, step.least(step.score, among)))

    winner, youngest = best(True), step.first(step.least(step.age))
    avoided = (step.count(winner & youngest) > 0) & (step.coins[1] < noise) & (step.count(True) > 1)
    return step.where(avoided, best(~winner), winner)


@dataclass(frozen=True)
class NoveltyPlus(MemoryRule):
    """The best variable, or with probability `noise` the second if the best is the clause's youngest."""

    name = "novelty+"
    score = ENERGY_CHANGE
    q: float = 0.01
    noise: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        limits.require_number("noise", self.noise, 0, 1)

    def choose(self, step: Step) -> Any:
        return (step.coins[0] < self.q) | _novelty(step, self.noise)


@dataclass(frozen=True)
class NoveltyPlusPlus(MemoryRule):
    """Novelty, or with probability `dp` the clause's oldest variable."""

    name = "novelty++"
    score = ENERGY_CHANGE
    dp: float = 0.05
    noise: float = 0.5

    def __post_init__(self) -> None:
        for name in ("dp", "noise"):
            limits.require_number(name, getattr(self, name), 0, 1)

    def choose(self, step: Step) -> Any:
        return step.where(
            step.coins[0] < self.dp, step.first(step.least(-step.age)), _novelty(step, self.noise)
        )


@dataclass(frozen=True)
class AdaptNoveltyPlus(MemoryRule):
    """Novelty+ whose noise rises after M / `inv_theta` steps without progress, and falls with progress."""

    name = "adaptnovelty+"
    score = ENERGY_CHANGE
    memory = 3
    q: float = 0.01
    inv_phi: int = 5
    inv_theta: int = 6

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("inv_phi", "inv_theta"):
            limits.require_integer(name, getattr(self, name), 1, 10**6)

    def choose(self, step: Step) -> Any:
        noise, level, waited = step.memory
        stuck, better = waited > step.clauses // self.inv_theta, step.energy < level
        fall = step.where(better, noise // (2 * self.inv_phi), 0)
        noise = step.where(stuck, noise + (step.CERTAIN - noise) // self.inv_phi, noise - fall)
        anew = stuck | better | (level == 0)
        step.memory = noise, step.where(anew, step.energy, level), step.where(anew, 0, waited) + 1
        return (step.coins[0] < self.q) | _novelty(step, noise)


@dataclass(frozen=True)
class WalkSATTabu(MemoryRule):
    """The fewest breaks among variables not flipped in the last `tabu` steps; breaking nothing is allowed."""

    name = "walksat-tabu"
    score = Score(breaks=1)
    memory = 1
    tabu: int = 10

    def __post_init__(self) -> None:
        limits.require_integer("tabu", self.tabu, 0, 10**9)

    def choose(self, step: Step) -> Any:
        (taken,) = step.memory  # steps of this try, up to the tenure: an older variable has never flipped
        step.memory = (taken + (taken < self.tabu),)
        return step.least(step.score, (step.age > taken) | (step.score == 0))
