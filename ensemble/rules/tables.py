"""A rule, evaluated once for every score it can meet.

The engines see only these integers, so they agree bit for bit on any hardware, and a new rule or
a new parameter value needs no new code in them.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int32

from ensemble.limits import InputError
from ensemble.rules.focused import Rule, Score
from ensemble.rules.memory import MemoryRule
from ensemble.rules.tracing import COIN_BITS, Program, trace

MANTISSA_BITS = 24
# Up to 2^SPARE_BITS - 1 mantissas add up within 31 bits; more candidates are shifted down first.
SPARE_BITS = 31 - MANTISSA_BITS
_MAX_ENTRIES = 2**25


class RuleStyle(NamedTuple):
    """What a compiled program must know of a rule: the parts that it can leave out."""

    score: Score
    weighs: bool  # ordinary steps do not pick uniformly
    walk_weighs: bool  # walk steps do not either
    rejects: bool
    everywhere: bool
    program: Program | None = None  # of a rule with memory, which needs none of the tables


class RuleTable(NamedTuple):
    """Column i is for the score lowest + i; a weight is mantissa * 2^-level. Row 1 is for walk steps."""

    level: Int32[np.ndarray, "2 scores"]
    mantissa: Int32[np.ndarray, "2 scores"]
    accept_below: Int32[np.ndarray, " scores"]  # flip if the step's coin is below this
    walk_below: np.int32  # a walk step if the same coin is below this
    lowest: np.int32
    parameters: Int32[np.ndarray, " fields"]  # of the program


def tabulate(rule: Rule, max_degree: int) -> tuple[RuleStyle, RuleTable]:
    if not all(isinstance(factor, int) for factor in rule.score):
        raise InputError(f"the score of rule {rule.name} must have whole-number factors")
    if isinstance(rule, MemoryRule):
        program, parameters = trace(rule)
        unused, zero = np.zeros((2, 1), np.int32), np.int32(0)
        style = RuleStyle(rule.score, True, True, False, False, program)
        return style, RuleTable(unused, unused, unused[0], zero, zero, parameters)
    lowest, highest = rule.score.bounds(max_degree)
    if highest - lowest > _MAX_ENTRIES:
        raise InputError(f"rule {rule.name} has more than {_MAX_ENTRIES:,} possible scores on this formula")
    scores = np.arange(lowest, highest + 1)

    q = rule.walk_probability
    log_weights = np.array([rule.log_weight(scores), rule.walk_log_weight(scores)], float)
    acceptance = np.asarray(rule.acceptance(scores), float)
    if not (log_weights < np.inf).all():
        raise InputError(f"rule {rule.name} gives a log weight that is NaN or +inf")
    if not ((acceptance >= 0) & (acceptance <= 1)).all():
        raise InputError(f"rule {rule.name} gives an acceptance outside 0 ... 1")

    depth = np.clip(-log_weights / np.log(2), -(2**30) + 1, 2**30 - 1)
    if not q and not rule.everywhere:
        depth[1] = depth[0]  # no step is a walk step, so the engines need not keep a uniform pick ready
    level = np.floor(depth)
    table = RuleTable(
        level=level.astype(np.int32),
        mantissa=np.rint(2.0 ** (MANTISSA_BITS + level - depth)).astype(np.int32),
        accept_below=np.rint((q + (1 - q) * acceptance) * 2**COIN_BITS).astype(np.int32),
        walk_below=np.int32(round(q * 2**COIN_BITS)),
        lowest=np.int32(lowest),
        parameters=np.zeros(1, np.int32),
    )
    walk_weighs = bool(np.ptp(depth[1]))
    weighs = walk_weighs or (q < 1 and (bool(np.ptp(depth[0])) or rule.everywhere))
    rejects = q < 1 and bool((acceptance < 1).any())
    score = rule.score if weighs or rejects else Score()
    return RuleStyle(score, weighs, walk_weighs, rejects, rule.everywhere and weighs), table
