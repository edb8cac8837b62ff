"""The rules with memory, step by step from their published definitions, with Python's own randomness."""

import itertools
import random
from functools import cache

import numpy as np
from support import holds, listed


def _novelty(options, change, flipped_at, noise, rng):
    ranked = sorted(options, key=lambda v: (change[v], flipped_at[v]))  # stable: ties go to the first
    youngest = max(options, key=flipped_at.__getitem__)
    return ranked[1] if len(ranked) > 1 and ranked[0] == youngest and rng.random() < noise else ranked[0]


def _one_try(table, clauses, N, rule, limit, rng):
    """Its steps, and whether it found a solution."""
    state, flipped_at = rng.randrange(2**N), [-(10**9)] * N
    noise, level, changed_at = getattr(rule, "noise", 0.0), len(table[state]), 0
    for step in range(limit + 1):
        violated = table[state]
        if not violated or step == limit:
            return step, not violated
        options = clauses[rng.choice(sorted(violated))]
        change = {v: len(table[state ^ 1 << v]) - len(violated) for v in options}
        if rule.name == "adaptnovelty+" and step - changed_at > len(clauses) // rule.inv_theta:
            noise, level, changed_at = noise + (1 - noise) / rule.inv_phi, len(violated), step
        elif rule.name == "adaptnovelty+" and len(violated) < level:
            noise, level, changed_at = noise - noise / (2 * rule.inv_phi), len(violated), step
        if rule.name == "walksat-tabu":
            breaks = {v: len(table[state ^ 1 << v] - violated) for v in options}
            allowed = [v for v in options if step - flipped_at[v] > rule.tabu or not breaks[v]]
            if not allowed:
                continue
            chosen = rng.choice([v for v in allowed if breaks[v] == min(map(breaks.get, allowed))])
        elif rule.name == "novelty++" and rng.random() < rule.dp:
            chosen = min(options, key=flipped_at.__getitem__)
        elif rule.name != "novelty++" and rng.random() < rule.q:
            chosen = rng.choice(options)
        else:
            chosen = _novelty(options, change, flipped_at, noise, rng)
        state, flipped_at[chosen] = state ^ 1 << chosen, step


@cache
def _times(clauses, N, rule, runs, restart_steps):
    table = [
        {index for index, clause in enumerate(clauses) if not holds(*clause, values[::-1])}
        for values in itertools.product((False, True), repeat=N)
    ]
    variables = [[abs(literal) - 1 for literal in clause] for clause, _ in clauses]
    rng, times = random.Random(0), np.zeros(runs, int)
    for run in range(runs):
        solved = False
        while not solved:
            steps, solved = _one_try(table, variables, N, rule, restart_steps, rng)
            times[run] += steps
    return times


def solution_times(formula, rule, runs, restart_steps):
    clauses = tuple((tuple(clause), is_xor) for clause, is_xor in listed(formula))
    return _times(clauses, formula.n_variables, rule, runs, restart_steps)
