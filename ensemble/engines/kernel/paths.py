"""Which code runs a problem. `lists` takes any, and `ladders` any that tempers.

A fast path must take the same steps, and gain 20%: benchmarks/paths.py measures each against what would
run without it.
"""

from collections.abc import Callable
from typing import NamedTuple

from ensemble.engines.kernel.ladder_steps import LadderStepper
from ensemble.engines.kernel.layouts.base import Layout
from ensemble.engines.kernel.layouts.ladders import Ladders, ManyLadders
from ensemble.engines.kernel.layouts.lists import Lists
from ensemble.engines.kernel.layouts.other_literals import OtherLiterals
from ensemble.engines.kernel.layouts.planes import Planes
from ensemble.engines.kernel.layouts.registers import MOST_IN_REGISTERS, Registers
from ensemble.engines.kernel.layouts.replicas import Replicas
from ensemble.engines.kernel.layouts.tournament import Tournament
from ensemble.engines.kernel.layouts.worklist import Worklist
from ensemble.engines.kernel.one_word import MOST_VARIABLES, Effects, OneWord
from ensemble.engines.kernel.records import Form
from ensemble.engines.kernel.replica_steps import ReplicaStepper
from ensemble.engines.kernel.selections import plan_for
from ensemble.engines.kernel.skipping import Skipping
from ensemble.engines.kernel.step import Stepper
from ensemble.engines.shapes import OR, XOR, Shape
from ensemble.native.programs import has
from ensemble.rules.base import Candidates
from ensemble.rules.programs import Over
from ensemble.rules.tables import RuleStyle

_CACHED_CLAUSES = 2**19  # whose bitmaps and trees, for a group, fit a core's own cache
_VARIABLES_FOR_A_COLUMN = 384  # A scan of so many costs about what keeping one column of the trees does.

# One scan of a few violated clauses is quicker than trees until finding those clauses takes long.
_VARIABLES_FOR_ONE_SHORT_SCAN = 2**14


class Path(NamedTuple):
    """A layout and a stepper, which can run what they suit, and are taken where they also gain."""

    layout: type[Layout]
    fits: Callable[[Shape, RuleStyle], bool]
    gains: Callable[[Shape, RuleStyle, int], bool] = lambda shape, style, walkers: True
    stepper: type[Stepper] = Stepper

    def suits(self, shape: Shape, style: RuleStyle) -> bool:
        """Tell whether it can run the problem. Ladders and single walkers have paths of their own."""
        return issubclass(self.layout, Ladders) == bool(style.ladder) and self.fits(shape, style)


def _fits_one_word(shape: Shape, style: RuleStyle) -> bool:
    is_small = shape.packed and shape.clauses == 64 and shape.variables <= MOST_VARIABLES
    return is_small and shape.kind == XOR and not (style.weighs or style.rejects)


def _has_a_plan(shape: Shape, style: RuleStyle) -> bool:
    return plan_for(style.program) is not None


def _is_long_to_scan(shape: Shape, style: RuleStyle, walkers: int) -> bool:
    plan = plan_for(style.program)
    assert plan
    if len(plan.selections) == 1 and plan.selections[0].over is not Over.ALL_VARIABLES:
        assert style.program
        # Each write to all the weights would put all the trees out of date.
        writes_all = style.program.looks_at(Over.ALL_CLAUSES)
        return shape.variables > _VARIABLES_FOR_ONE_SHORT_SCAN and not writes_all
    return shape.variables > _VARIABLES_FOR_A_COLUMN * plan.columns


def _is_3_sat_in_lists(shape: Shape, style: RuleStyle) -> bool:
    return not shape.packed and shape.kind == OR and shape.width == 3 and not style.needs_lists


def _would_miss_counts(shape: Shape, style: RuleStyle, walkers: int) -> bool:
    return shape.is_far() and walkers > 1 and (any(style.score) or shape.variables > 2**18)


def _fits_registers(shape: Shape, style: RuleStyle) -> bool:
    return _is_3_sat_in_lists(shape, style) and shape.variables <= MOST_IN_REGISTERS


def _looks_up_quickly(shape: Shape, style: RuleStyle, walkers: int) -> bool:
    """A rule that sweeps, or scores all variables, reads so many scores that they are best kept."""
    return has("avx512bw") and not (style.everywhere or style.candidates.sweeps)


def _sweeps_in_order(shape: Shape, style: RuleStyle) -> bool:
    return style.candidates is Candidates.NEXT_VARIABLE


def _has_several(shape: Shape, style: RuleStyle, walkers: int) -> bool:
    return walkers > 1


def _fills_a_worklist(shape: Shape, style: RuleStyle, walkers: int) -> bool:
    """Crafted formulas have long and regular lists, so the plain loop's branches are predicted."""
    is_irregular = shape.width > 0 or shape.is_far() or shape.literals <= 8 * shape.variables
    return shape.literals > 100 * shape.variables or (walkers > 1 and is_irregular)


# The first that suits and gains is taken.
PATHS = {
    "many ladders": Path(ManyLadders, lambda shape, style: shape.replicas, _has_several, LadderStepper),
    "ladders": Path(Ladders, lambda shape, style: True, stepper=LadderStepper),
    "replicas": Path(Replicas, lambda shape, style: shape.replicas, stepper=ReplicaStepper),
    "one word": Path(Effects, _fits_one_word, stepper=OneWord),
    "planes": Path(Planes, lambda shape, style: shape.packed or shape.ragged_planes > 0),
    "tournament": Path(Tournament, _has_a_plan, _is_long_to_scan),
    "other literals": Path(OtherLiterals, _is_3_sat_in_lists, _would_miss_counts),
    "registers": Path(Registers, _fits_registers, _looks_up_quickly),
    "skipping": Path(Worklist, _sweeps_in_order, stepper=Skipping),
    "worklist": Path(Worklist, lambda shape, style: not shape.packed, _fills_a_worklist),
    "lists": Path(Lists, lambda shape, style: not shape.packed),
}


def _best_path(shape: Shape, style: RuleStyle, walkers: int) -> str:
    return next(
        name for name, path in PATHS.items() if path.suits(shape, style) and path.gains(shape, style, walkers)
    )


def form_of(shape: Shape, style: RuleStyle, walkers: int, forced: str | None = None) -> Form:
    """Return what is compiled in for so many walkers in flight, on the best path unless one is forced."""
    name = forced or _best_path(shape, style, walkers)
    return Form(
        path=name,
        kind=shape.kind,
        width=shape.width,
        style=style,
        is_far=shape.is_far(),
        trees_are_far=shape.is_far() and shape.clauses > _CACHED_CLAUSES,
        sizes=PATHS[name].layout.constants(shape, style),
    )
