"""The built-in rules by name."""

import dataclasses
from typing import Any

from ensemble.formulas.formula import Formula
from ensemble.limits import InputError
from ensemble.rules.focused import ASAT, FMS, GSAT, SKC, Greedy, MaxGain, MinBreak, ProbSAT, Rule, Walk
from ensemble.rules.memory import AdaptNoveltyPlus, NoveltyPlus, NoveltyPlusPlus, WalkSATTabu

RULES = {
    rule.name: rule
    for rule in (Walk, Greedy, MaxGain, MinBreak, GSAT, SKC, ProbSAT, FMS, ASAT)
    + (NoveltyPlus, NoveltyPlusPlus, AdaptNoveltyPlus, WalkSATTabu)
}
_LARGE = 1000
_ALIASES = {"walksat": "skc"}


def rule_class(name: str) -> type[Rule]:
    known = _ALIASES.get(name.strip().lower(), name.strip().lower())
    if known not in RULES:
        raise InputError(f"unknown rule {name!r}; the rules are {', '.join(RULES)}, and auto for solve")
    return RULES[known]


def parameter_names(rule: type[Rule]) -> list[str]:
    return [field.name for field in dataclasses.fields(rule)]


def make_rule(name: str, **parameters: float | str | None) -> Rule:
    """A built-in rule by name. A parameter that the rule would ignore is an error; None is unset."""
    kind = rule_class(name)
    given: dict[str, Any] = {key: value for key, value in parameters.items() if value is not None}
    if kind is Walk and given.get("q") == 1:
        del given["q"]
    for key in given.keys() - parameter_names(kind):
        users = ", ".join(other for other, rule in RULES.items() if key in parameter_names(rule))
        raise InputError(f"rule {kind.name} would ignore {key}, which belongs to: {users or 'no rule'}")
    for field in dataclasses.fields(kind):
        if field.type is int and float(given.get(field.name, 0.5)).is_integer():
            given[field.name] = int(given[field.name])
    return kind(**given)


def as_rule(rule: Rule | str | None) -> Rule:
    return make_rule(rule) if isinstance(rule, str) else rule or Walk()


def strong_rule(formula: Formula) -> Rule:
    """By benchmarks/rules.py. On large random formulas the two take like steps, and probSAT's are faster."""
    uniform = (
        formula.n_clauses and not formula.is_xor.any() and formula.lengths.min() == formula.lengths.max()
    )
    return ProbSAT() if uniform and formula.n_variables >= _LARGE else NoveltyPlus()
