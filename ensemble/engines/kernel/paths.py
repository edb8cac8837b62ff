"""Which code runs a problem. `lists` takes any; a fast path must take the same steps, and gain 20%.

benchmarks/paths.py measures each against what would run without it.
"""

from collections.abc import Callable
from typing import NamedTuple

from ensemble.engines.kernel.layouts.base import Layout
from ensemble.engines.kernel.layouts.lists import Lists
from ensemble.engines.kernel.layouts.other_literals import OtherLiterals
from ensemble.engines.kernel.layouts.planes import Planes
from ensemble.engines.kernel.layouts.replicas import Replicas
from ensemble.engines.kernel.layouts.worklist import Worklist
from ensemble.engines.kernel.one_word import MOST_VARIABLES, Effects, OneWord
from ensemble.engines.kernel.records import Form
from ensemble.engines.kernel.replica_steps import ReplicaStepper
from ensemble.engines.kernel.skipping import Skipping
from ensemble.engines.kernel.step import Stepper
from ensemble.engines.shapes import XOR, Shape
from ensemble.rules.base import Candidates
from ensemble.rules.tables import RuleStyle

_CACHED_CLAUSES = 2**19  # whose bitmaps and trees, for a group, fit a core's own cache


class Path(NamedTuple):
    applies: Callable[[Shape, RuleStyle, int], bool]  # the number is of the walkers in flight
    layout: type[Layout]
    stepper: type[Stepper] = Stepper


def _fits_one_word(shape: Shape, style: RuleStyle, walkers: int) -> bool:
    small = shape.packed and shape.clauses == 64 and shape.variables <= MOST_VARIABLES
    return small and shape.kind == XOR and not (style.weighs or style.rejects)


def _fills_a_worklist(shape: Shape, style: RuleStyle, walkers: int) -> bool:
    """Crafted formulas have long and regular lists, so the plain loop's branches are predicted."""
    irregular = shape.width > 0 or shape.is_far() or shape.literals <= 8 * shape.variables
    return shape.literals > 100 * shape.variables or (walkers > 1 and irregular)


def _can_skip(shape: Shape, style: RuleStyle, walkers: int) -> bool:
    return style.candidates is Candidates.NEXT_VARIABLE and not style.program


def _needs_other_literals(shape: Shape, style: RuleStyle, walkers: int) -> bool:
    return (
        shape.is_large_3_sat()
        and walkers > 1
        and not style.weighted
        and (any(style.score) or shape.variables > 2**18)
    )


# The first that applies is taken.
PATHS = {
    "replicas": Path(lambda shape, *_: shape.replicas, Replicas, ReplicaStepper),
    "one word": Path(_fits_one_word, Effects, OneWord),
    "planes": Path(lambda shape, *_: shape.packed, Planes),
    "other literals": Path(_needs_other_literals, OtherLiterals),
    "skipping": Path(_can_skip, Worklist, Skipping),
    "worklist": Path(_fills_a_worklist, Worklist),
    "lists": Path(lambda shape, *_: True, Lists),
}


def form_of(shape: Shape, style: RuleStyle, walkers: int, forced: str | None = None) -> Form:
    name = forced or next(name for name, path in PATHS.items() if path.applies(shape, style, walkers))
    far = shape.is_far() * (1 + (shape.clauses > _CACHED_CLAUSES))
    return Form(name, shape.kind, shape.width, style, far, PATHS[name].layout.constants(shape, style))
