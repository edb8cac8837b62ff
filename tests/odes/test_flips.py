"""Each rule's flip rate against the rule's own definition, with every pair of rivals enumerated."""

import itertools

import jax
import numpy as np
import pytest
from exact_chain import _flip_chances

from ensemble import ASAT, FMS, SKC, Greedy, MaxGain, MinBreak, ProbSAT
from odes.flips import Counts, Rivals
from satwalk.comparisons.predictions import flip_rate

COUNTS = Counts(*np.array([(3, 0, 1), (4, 1, 1), (2, 1, 2), (6, 3, 1), (4, 0, 2)]).T)
SHARES = np.array([0.1, 0.3, 0.2, 0.15, 0.25])
RULES = [
    FMS(0.4),
    ASAT(0.2),
    Greedy(0.3),
    MinBreak(0.3),
    MaxGain(0.3),
    SKC(0.3),
    ProbSAT(),
    ProbSAT("exp", 3.7),
]


@pytest.mark.parametrize("rule", RULES, ids=str)
def test_the_chance_to_flip(rule):
    rule, expected = rule.for_width(3), np.zeros(5)
    for three in map(list, itertools.product(range(5), repeat=3)):
        satisfied, breaks, makes = (1.0 * count[three] for count in COUNTS)
        chances = _flip_chances(rule, np.arange(3), satisfied, breaks, breaks - makes)
        expected[three[0]] += SHARES[three[1:]].prod() * chances[0]
    rate = flip_rate({"rule": rule.name, **rule.parameters()})
    scores, own = rate.places(COUNTS)
    law = np.bincount(np.broadcast_to(own, 5), SHARES, len(scores))
    with jax.enable_x64(True):
        found = np.asarray(rate.chance(COUNTS, Rivals(3, scores, law, own), *rate.noise))
    assert found == pytest.approx(expected, abs=1e-9)
