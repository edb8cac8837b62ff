"""What a layout must supply."""

from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar

from ensemble.engines.kernel.records import Form, Group, Job, Walker
from ensemble.engines.shapes import FormulaArrays, Shape
from ensemble.native.arrays import Array
from ensemble.native.flow import loop
from ensemble.native.records import Table
from ensemble.native.values import I1, Number, Value, constant
from ensemble.rules.tables import RuleStyle

Rank = Callable[[Walker, int], Value]  # of the violated clause that a walker wants so many steps later


class Layout:
    """How a formula and a walker's counts lie in memory.

    Its class methods run on the host, and size that memory. Its other methods emit code.
    """

    # Its walkers' assignments lie in one array, whose energies `settle` counts all at once.
    is_collective: ClassVar[bool] = False

    def __init__(self, form: Form, job: Job) -> None:
        self.form = form
        self.job = job
        self.style = form.style
        self.width = form.width

    @classmethod
    def constants(cls, shape: Shape, style: RuleStyle) -> tuple[int, ...]:
        """Return the numbers that are compiled in. They become `Form.sizes`."""
        return ()

    @classmethod
    def lengths(cls, form: Form, shape: Shape) -> dict[str, int]:
        """Return the lengths of the arrays in `Walker` that are the layout's."""
        return {}

    @classmethod
    def working_memory(
        cls, form: Form, shape: Shape, groups: int, formula_arrays: FormulaArrays | None, columns: int
    ) -> Table | None:
        """Return a record of the layout's own for each group, if it needs one."""
        return None

    def span(self, walker: Walker, clause: Value) -> tuple[Value, Number]:
        """Return where a clause's literals begin, and how many there are."""
        if self.width:
            return clause * self.width, self.width
        return walker.starts[clause], walker.starts[clause + 1] - walker.starts[clause]

    def drawn_literals(self, walker: Walker) -> tuple[Array, Number]:
        """Return the literals of the walker's `clause`, and how many there are."""
        begin, length = self.span(walker, walker.clause)
        return walker.codes[begin:], length

    def build(self, walker: Walker) -> None:
        """Derive from the literals what does not change during a walk."""

    def recount(self, walker: Walker) -> None:
        """Derive the rest, and the energy, from the assignment and the rule's state."""
        raise NotImplementedError

    def settle(self, group: Group) -> None:
        """Finish what `recount` left."""

    def all_are_awake(self) -> Value:
        """Tell whether every walker's record is up to date, as it must be when the kernel returns."""
        return constant(True, I1)

    def places_to_attend(self, records: Array, places: Value) -> Iterator[Walker]:
        """Yield the places that the driver must look at between two runs of steps."""
        return (Walker.at(records, place) for place in loop(places))

    def export(self, walker: Walker) -> None:
        """Bring `walker.values` up to date."""

    def nth_violated(self, walker: Walker, rank: Value) -> Value:
        """Return the violated clause with `rank` of them before it in the formula."""
        raise NotImplementedError

    def choose_clauses(self, group: Group, rank: Rank) -> Iterator[Walker]:
        """Yield each walker, once its `clause` is set."""
        for walker in group:
            walker.clause = self.nth_violated(walker, rank(walker, 0))
            yield walker

    def expect(self, walker: Walker, code: Value) -> None:
        """Take a hint that this literal will be scored or flipped."""

    def expect_drawn_literals(self, walker: Walker) -> None:
        """Take that hint for each literal of the walker's `clause`, if their number is known."""
        codes, _ = self.drawn_literals(walker)
        for position in range(self.width):
            self.expect(walker, codes[position])

    def scores(self, walker: Walker, codes: Sequence[Value]) -> list[Value]:
        """Return the scores of the variables of these false literals."""
        raise NotImplementedError

    def note_change(self, walker: Walker, variable: Value, has_changed: Number = True) -> None:
        """Take note that a variable's score or one of its entries may have changed."""

    def flip(self, group: Group) -> None:
        """Make each walker's `literal` true, and set its energy."""
        raise NotImplementedError
