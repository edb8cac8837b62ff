"""A rule with memory, run once on symbols. What it did is a short program that each engine translates."""

import copy
import dataclasses
from collections.abc import Callable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int32

from ensemble.limits import InputError

COIN_BITS = 30
CANDIDATE_INPUTS = ("score", "age", "position")
REDUCTIONS = ("min", "sum")


class Node(NamedTuple):
    """An operation on earlier nodes. An input has none, and `number` says which one it is."""

    operation: str
    operands: tuple[int, ...] = ()
    number: int = 0
    each: bool = False  # it has a value for each variable of the clause


class Program(NamedTuple):
    nodes: tuple[Node, ...]
    chosen: int
    memory: tuple[int, ...]  # the nodes that the next step finds


def _operator(operation: str, swapped: bool = False) -> Callable[["Value", Any], "Value"]:
    return lambda self, other: self.step._apply(operation, *((other, self) if swapped else (self, other)))


class Value:
    """A 32-bit whole number, or one for each variable of the clause. Truth is 1 and 0."""

    def __init__(self, step: "Step", index: int) -> None:
        self.step, self.index = step, index

    __add__, __radd__ = _operator("+"), _operator("+", True)
    __sub__, __rsub__ = _operator("-"), _operator("-", True)
    __mul__, __rmul__ = _operator("*"), _operator("*", True)
    __floordiv__, __rfloordiv__ = _operator("//"), _operator("//", True)
    __and__, __rand__ = _operator("&"), _operator("&", True)
    __or__, __ror__ = _operator("|"), _operator("|", True)
    __lt__, __gt__ = _operator("<"), _operator("<", True)
    __le__, __ge__ = _operator("<="), _operator("<=", True)
    __eq__, __ne__ = _operator("=="), _operator("!=")  # type: ignore[assignment]

    def __neg__(self) -> "Value":
        return 0 - self

    def __invert__(self) -> "Value":
        return self == 0

    def __bool__(self) -> bool:
        raise InputError("a rule cannot branch on a step's values: use step.where, &, | and ~")


class Step:
    """What `MemoryRule.choose` sees. Probabilities are whole numbers out of `CERTAIN`."""

    CERTAIN = 2**COIN_BITS

    def __init__(self, memory: int) -> None:
        self._nodes: dict[Node, int] = {}
        self.score = self._input("score")
        self.age = self._input("age")  # 1 if it flipped in the last step; a try begins by setting them all
        self.energy = self._input("energy")
        self.clauses = self._input("clauses")
        self.coins = self._input("coin", 0), self._input("coin", 1)  # independent and uniform below CERTAIN
        self.memory: tuple[Any, ...] = tuple(self._input("memory", index) for index in range(memory))

    def _add(self, node: Node) -> Value:
        return Value(self, self._nodes.setdefault(node, len(self._nodes)))

    def _input(self, name: str, number: int = 0) -> Value:
        return self._add(Node(name, (), number, name in CANDIDATE_INPUTS))

    def _index(self, value: Any) -> int:
        if isinstance(value, Value):
            return value.index
        if not isinstance(value, Integral) or not -(2**31) <= int(value) < 2**31:
            raise InputError(f"a rule with memory computes in 32-bit whole numbers, and {value!r} is none")
        return self._input("constant", int(value)).index

    def _apply(self, operation: str, *values: Any) -> Value:
        operands = tuple(map(self._index, values))
        nodes = list(self._nodes)
        each = operation not in REDUCTIONS and any(nodes[index].each for index in operands)
        return self._add(Node(operation, operands, 0, each))

    def where(self, condition: Any, then: Any, otherwise: Any) -> Value:
        return self._apply("where", condition, then, otherwise)

    def least(self, values: Any, among: Any = True) -> Value:
        """Those of `among` whose value is the least."""
        return among & (values == self._apply("min", self.where(among, values, 2**31 - 1)))

    def first(self, among: Any) -> Value:
        """The first of them in the clause."""
        return self.least(self._input("position"), among)

    def count(self, among: Any) -> Value:
        return self._apply("sum", among)


def trace(rule: Any) -> tuple[Program, Int32[np.ndarray, " fields"]]:
    """The program, and the rule's numeric fields. They are its inputs, so that new values compile nothing."""
    step, symbolic, parameters = Step(rule.memory), copy.copy(rule), list[int]()
    for field in dataclasses.fields(rule):
        value = getattr(rule, field.name)
        if field.type in (float, "float"):
            if not 0 <= value <= 1:
                raise InputError(f"{field.name} of rule {rule.name} is a float, so it must be a probability")
            value = round(value * Step.CERTAIN)
        elif field.type not in (int, "int"):
            continue
        object.__setattr__(symbolic, field.name, step._input("parameter", len(parameters)))
        parameters.append(value)
    chosen = step._index(step._apply("!=", symbolic.choose(step), 0))
    memory = tuple(map(step._index, step.memory))
    nodes = tuple(step._nodes)
    if len(memory) != rule.memory or any(nodes[index].each for index in memory):
        raise InputError(f"rule {rule.name} must leave {rule.memory} single numbers in step.memory")
    return Program(nodes, chosen, memory), np.array(parameters or [0], np.int32)
