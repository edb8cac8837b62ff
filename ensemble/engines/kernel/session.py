"""The host's side of the kernel: it lays out the memory, and hands over the walkers."""

import time
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from ensemble.engines.interface import Keeper, Walkers, Walks
from ensemble.engines.kernel import driver
from ensemble.engines.kernel.paths import PATHS, form_of
from ensemble.engines.kernel.records import BUFFER, FORMULA_FIELDS, FORMULA_SIZES, Form, Job, Walker
from ensemble.engines.shapes import INTERLEAVED, Bank, Shape
from ensemble.formulas.ensembles import Ensemble
from ensemble.limits import MAX_STEPS
from ensemble.native.bits import VECTOR
from ensemble.native.programs import run
from ensemble.native.records import Table
from ensemble.randomness import joined
from ensemble.rules.tables import RuleTable, tabulate

_SLICE_SECONDS = 0.02
_DRAWN_LITERALS = 2**20  # that the host draws at a time
_SOLITARY = 2**14  # variables from which a single run has the path for one walker
_COLUMNS = ("steps", "tries", "solved", "best_energy", "best_step", "energies", "assignments", "state")


def _lengths(form: Form, shape: Shape, of_formula: bool) -> dict[str, int]:
    style = form.style
    scratch = 3 * max(shape.longest, shape.variables * style.everywhere)
    if style.weighted:
        scratch = 2 * shape.variables + shape.clauses
    every = PATHS[form.path].layout.lengths(form, shape) | {
        "codes": shape.literals,
        "starts": 1 if shape.width else shape.clauses + 1,
        "values": shape.variables,
        "random": 2 * BUFFER + VECTOR,
        "state": shape.state_size(style.state),
        "scratch": scratch + 4 * VECTOR,
    }
    return {name: length for name, length in every.items() if (name in FORMULA_FIELDS) == of_formula}


class _Memory(NamedTuple):
    """Places for walkers, in groups. It outlasts a session, so that walkers can go on where they are."""

    places: Table[Walker]
    jobs: Table[Job]
    layouts: Table | None
    group: int  # places in each


def _new_memory(form: Form, shape: Shape, source: Ensemble | Bank, count: int, columns: int) -> _Memory:
    layout, bank = PATHS[form.path].layout, source if isinstance(source, Bank) else None
    group = min(count, shape.interleaved(bank is None, form.path == "replicas"))
    groups = -(-count // group)
    # The spare place tells the last group how far apart the walkers' arrays lie.
    places, jobs = Table(Walker, count + 1), Table(Job, groups)
    if layout.is_collective:
        places["values"] = np.zeros(shape.variables, np.uint8)
    else:
        places.allocate(_lengths(form, shape, False) | ({} if bank else _lengths(form, shape, True)))
    for name, size in zip(FORMULA_SIZES, source.sizes, strict=True) if isinstance(source, Ensemble) else ():
        places[name] = size
    places["tag"] = 2 * (np.arange(count + 1) % group)
    jobs.allocate({"members": 3 * group + 1, "words": 2 * INTERLEAVED * BUFFER})
    if layouts := layout.working_memory(form, shape, groups, bank, columns):
        jobs["layout"] = layouts.records
    return _Memory(places, jobs, layouts, group)


def _shared_formulas(form: Form, shape: Shape, bank: Bank, job: np.ndarray) -> Table[Walker]:
    formulas = Table(Walker, len(bank.sizes))
    formulas.allocate(_lengths(form, shape, True))
    formulas.arrays["codes"][:], formulas.arrays["starts"][:] = bank.codes, bank.starts
    for name, sizes in zip(FORMULA_SIZES, bank.sizes.T, strict=True):
        formulas[name] = sizes
    run(driver.build_all, (form,), job, formulas.records)
    return formulas


def _describe(jobs: Table[Job], walks: Walks, walkers: Walkers, table: RuleTable) -> None:
    arrays = {name: getattr(walkers, name) for name in _COLUMNS}
    assert all(array.flags.c_contiguous and array.flags.writeable for array in arrays.values())
    arrays |= dict(zip(("max_steps", "restart_steps"), walks.limits(), strict=True)) | {
        "keys": joined(walks.keys),
        "checkpoints": np.append(walks.checkpoints, MAX_STEPS + 1).astype(np.int64),
        "references": np.zeros(0, np.uint8) if walks.references is None else walks.references.view(np.uint8),
        "weights": np.stack([table.mantissa, table.level], -1),
        "accept_below": np.pad(table.accept_below.ravel(), (0, VECTOR)),
        "parameters": table.parameters,
    }
    for name, array in arrays.items():
        jobs[name] = array.ravel()
    jobs["stages"], jobs["columns"] = table.accept_below.shape
    jobs["padded_variables"], jobs["padded_clauses"] = walks.shape.variables, walks.shape.clauses
    for name in ("walk_below", "lowest", "stage_sweeps"):
        jobs[name] = getattr(table, name)
    for name in ("target", "record_lowest", "keep_assignments"):
        jobs[name] = getattr(walks, name)


class KernelSession:
    def __init__(self, walks: Walks, walkers: Walkers, width: int, keeper: Keeper) -> None:
        shape, source = walks.shape, walks.source
        style, table = tabulate(walks.rule, shape.degree)
        rows = np.flatnonzero(walkers.unfinished(walks.max_steps))
        count, columns = max(1, min(width, len(rows))), table.accept_below.shape[1]
        # The last straggler of a batch stays on its path, where its memory is and nothing must be compiled.
        form = form_of(
            shape, style, width if shape.variables < _SOLITARY else min(width, len(walkers)), walks.path
        )
        self._walks, self._form, self._walkers = walks, form, len(rows)
        self._memory = keeper.kept(
            "places",
            (form, shape, source, columns),
            lambda: _new_memory(form, shape, source, count, columns),
            lambda kept: count < kept.places.count <= width + 1,
        )
        jobs = self._memory.jobs
        _describe(jobs, walks, walkers, table)
        if isinstance(source, Bank):
            formulas = source.derived(
                (form, shape), lambda: _shared_formulas(form, shape, source, jobs.records)
            )
            jobs["formulas"], jobs["slots"] = formulas.records.ravel(), np.asarray(walks.slots, np.int64)
        self._queue = jobs["queue"] = self._return_to_places(rows)
        self._progress = jobs["progress"] = np.zeros(32, np.int64)[8:12]  # away from other threads' lines
        self._drawing = isinstance(source, Ensemble) and bool(source.structure) and source.M > 0
        self._progress[driver.READY] = 0 if self._drawing else len(self._queue)
        # A step that scores every variable can take a million times longer than the fastest.
        self._turn, self._budget = 0, 1 if style.everywhere or style.weighted else 20_000

    def _return_to_places(self, rows: Int[np.ndarray, " some"]) -> Int[np.ndarray, " others"]:
        """Walkers that were here before get their places back. Gives the others."""
        places, jobs = self._memory.places, self._memory.jobs
        places["row"], places["taken_up"] = -1, 0
        if self._form.path == "replicas":
            return rows
        begun = rows[jobs.arrays["tries"][rows] > 0]
        held = np.flatnonzero(places["is_built"])
        _, place, row = np.intersect1d(places["key"][held], jobs.arrays["keys"][begun], return_indices=True)
        places["row"][held[place]] = begun[row]
        return rows[~np.isin(rows, begun[row])] if len(row) else rows

    def _draw_ahead(self) -> None:
        begun, ready, source = *self._progress[:2], self._walks.source
        if self._drawing and begun == ready < len(self._queue) and isinstance(source, Ensemble):
            rows = self._queue[begun : begun + 1 + _DRAWN_LITERALS // (source.M * source.K)]
            self._memory.jobs["drawn"] = source.draw_structured(self._walks.keys[rows])[0].ravel()
            self._progress[[driver.READY, driver.FIRST_DRAWN]] = begun + len(rows), begun

    def _close_ranks(self) -> None:
        """Replicas cost by the vectors that they reach into, so the last ones move together."""
        rows, lanes = self._memory.places["row"], self._memory.group // 32 or 1
        live = np.flatnonzero(rows >= 0)
        if self.left == len(live) and len(np.unique(live // lanes)) > 1.25 * -(-len(live) // lanes):
            self.suspend()
            rows[:] = np.pad(rows[live], (0, len(rows) - len(live)), constant_values=-1)
            self._memory.places["taken_up"] = 0

    def _run(self, number: int, budget: int) -> int:
        places, jobs, _, size = self._memory
        records = places.records[number * size : (number + 1) * size + 1]
        return run(driver.advance, (self._form,), jobs.records[number], records, len(records) - 1, budget)

    @property
    def left(self) -> int:
        return self._walkers - int(self._progress[driver.ENDED])

    def advance(self) -> None:
        self._draw_ahead()
        if self._form.path == "replicas":
            self._close_ranks()
        started, self._turn = time.perf_counter(), (self._turn + 1) % self._memory.jobs.count
        if self._run(self._turn, self._budget) <= 0:
            spare = _SLICE_SECONDS / (time.perf_counter() - started)
            self._budget = max(1, int(self._budget * min(8, spare)))

    def suspend(self) -> None:
        for number in range(self._memory.jobs.count):
            self._run(number, 0)
