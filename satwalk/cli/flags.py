"""The flags that commands share, in groups that turn into the library's objects."""

import contextlib
import dataclasses
import hashlib
import inspect
import itertools
import json
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ensemble.limits import MAX_POINTS, InputError

if TYPE_CHECKING:
    from ensemble.engines.hardware import Hardware
    from ensemble.rules.focused import Rule
    from ensemble.storage.folders import ResultFolder

Size = Annotated[int, Option("--N", help="Number of variables.")]
Alpha = Annotated[float, Option(help="Clauses per variable.")]
RunCount = Annotated[int, Option("--runs", help="Number of runs.")]
Seed = Annotated[int, Option(help="With the parameters, it fixes every run.")]
Restart = Annotated[float | None, Option(help="Draw a new assignment after this many sweeps.")]
MaxSweeps = Annotated[float, Option(help="Cutoff: a run that reaches it is censored.")]
Device = Annotated[str, Option(help="auto, cpu or gpu.")]
Scheduler = Annotated[str | None, Option(help="Run on the Dask cluster at this address.")]
Closure = Annotated[str, Option(help="poisson, or full for the action on the whole p(s, u).")]
Gamma = Annotated[
    float | None, Option(help="In place of greedy steps, pick in proportion to u^gamma p(s, u).")
]
TailMass = Annotated[
    float | None, Option(help="Largest share of variables that the truncation drops. [default: 1e-10]")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]


def with_flag_groups(command: Callable[..., Any]) -> Callable[..., Any]:
    """Show typer the fields of a command's dataclass parameters as flags of their own."""
    parameters = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in parameters.items() if dataclasses.is_dataclass(p.annotation)
    }
    flat = [parameter for name, parameter in parameters.items() if name not in groups]
    flat += [
        parameter for group in groups.values() for parameter in inspect.signature(group).parameters.values()
    ]

    def regrouped(**values: Any) -> Any:
        for name, group in groups.items():
            values[name] = group(*(values.pop(field.name) for field in dataclasses.fields(group)))
        return command(**values)

    regrouped.__doc__ = command.__doc__
    regrouped.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    regrouped.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return regrouped


def refuse_unused(reason: str, *groups: Any, **flags: Any) -> None:
    """A flag that would be ignored is an error. Single flags are None when not given."""
    for group in groups:
        flags |= {
            field.name: True
            for field in dataclasses.fields(group)
            if getattr(group, field.name) != field.default
        }
    for name, value in flags.items():
        if value is not None:
            raise InputError(f"--{name.replace('_', '-')} has no effect {reason}")


def parse_values(flag: str, text: str) -> list[float]:
    """A list such as 1,2,5 whose items may be ranges FROM:TO:STEP, which include TO."""
    values: list[Decimal] = []
    for item in text.split(","):
        try:
            numbers = [Decimal(part) for part in item.split(":")]
            start, stop, step = numbers if len(numbers) > 1 else (numbers[0], numbers[0], Decimal(1))
            count = int((stop - start) // step) + 1 if step > 0 and stop >= start else 0
        except (ArithmeticError, ValueError):
            count = 0
        if count == 0:
            raise InputError(
                f"--{flag} takes numbers such as 1,2,5 or a rising range FROM:TO:STEP, not {item!r}"
            )
        if len(values) + count > MAX_POINTS:
            raise InputError(f"--{flag} has more values than the limit of {MAX_POINTS:,}")
        values += [start + index * step for index in range(count)]
    return list(dict.fromkeys(map(float, values)))


@dataclass(frozen=True)
class ModelFlags:
    model: Annotated[str, Option(help="xorsat or sat.")] = "xorsat"
    K: Annotated[int, Option("--K", help="Variables in a clause.")] = 3


@dataclass(frozen=True)
class RuleFlags:
    """The numbers are text because `scan` takes lists of them."""

    rule: Annotated[
        str | None,
        Option(help="walk (the default), greedy, max-gain, min-break, gsat, skc, probsat, fms or asat."),
    ] = None
    q: Annotated[
        str | None, Option(metavar="FLOAT", help="Probability of a walk step. [default: 0.5; asat 0.21]")
    ] = None
    eta: Annotated[
        str | None,
        Option(metavar="FLOAT", help="fms: acceptance of one more violated clause. [default: 0.37]"),
    ] = None
    form: Annotated[str | None, Option(help="probsat: poly or exp. [default: by K]")] = None
    cb: Annotated[str | None, Option(metavar="FLOAT", help="probsat: the exponent (poly) or base (exp).")] = (
        None
    )
    eps: Annotated[str | None, Option(metavar="FLOAT", help="probsat: the offset of the poly form.")] = None

    def many(self) -> list["Rule"]:
        from ensemble.rules.focused import make_rule

        lists = {
            name: parse_values(name, text)
            for name in ("q", "eta", "cb", "eps")
            if (text := getattr(self, name)) is not None
        }
        grid = itertools.islice(itertools.product(*lists.values()), MAX_POINTS + 1)
        return [
            make_rule(self.rule or "walk", form=self.form, **dict(zip(lists, values, strict=True)))
            for values in grid
        ]

    def one(self) -> "Rule":
        first, *others = self.many()
        if others:
            raise InputError("only scan and exponent take lists of a rule's parameters")
        return first

    def for_rate_equations(self, gamma: float | None) -> float:
        """The q of the rate equations, where a q alone means the paper's greedy rule."""
        if gamma is not None:
            refuse_unused("with --gamma", rule=self.rule)
        if self.rule not in (None, "walk", "greedy"):
            raise InputError(f"the rate equations cover the rules walk and greedy, not {self.rule}")
        q = "0" if gamma is not None and self.q is None else self.q
        chance = (
            dataclasses.replace(self, rule=self.rule or ("walk" if q is None else "greedy"), q=q)
            .one()
            .walk_probability
        )
        if chance == 1:
            refuse_unused("at q = 1", gamma=gamma)
        return chance


def select_device(device: str) -> None:
    """Make it the device of the theory too. This must come before JAX is imported."""
    from ensemble.engines.hardware import Hardware

    if device == "cpu":
        os.environ["JAX_PLATFORMS"] = "cpu"
    elif device != "auto":
        Hardware(device).workers()


@dataclass(frozen=True)
class MachineFlags:
    device: Device = "auto"
    engine: Annotated[str, Option(help="auto, jax or numba. All give the same rows.")] = "auto"
    threads: Annotated[int | None, Option(help="CPU threads. [default: all cores]")] = None
    batch_size: Annotated[
        int | None, Option(help="Walkers in flight on each thread or GPU. [default: automatic]")
    ] = None

    def hardware(self) -> "Hardware":
        from ensemble.engines.hardware import Hardware

        hardware = Hardware(self.device, self.engine, self.threads, self.batch_size)
        select_device(self.device)
        return hardware

    @contextlib.contextmanager
    def connected(self, scheduler: str | None) -> Iterator["Hardware"]:
        from ensemble.engines.hardware import Hardware

        if scheduler is None:
            yield self.hardware()
            return
        refuse_unused("with --scheduler", threads=self.threads)
        try:
            from distributed import Client

            client = Client(scheduler, timeout=10, set_as_default=False)
        except ImportError:
            raise InputError(
                "--scheduler needs satwalk's cluster extra, which brings dask.distributed"
            ) from None
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
        with client:
            yield Hardware(self.device, self.engine, None, self.batch_size, client)


@dataclass(frozen=True)
class OutputFlags:
    out: Annotated[Path | None, Option(metavar="DIR", help="Folder for the results.")] = None
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace results there that have other parameters.")
    ] = False
    json: Json = False

    def path(self, name: str, parameters: Any) -> Path:
        """The default has a digest of the parameters in it, so different results never meet."""
        digest = hashlib.sha256(json.dumps(parameters, sort_keys=True).encode()).hexdigest()[:8]
        return self.out or Path("results") / f"{name}-{digest}"

    def folder(self, kind: str, parameters: dict[str, Any]) -> "ResultFolder":
        from ensemble.storage.folders import ResultFolder

        return ResultFolder(self.path(kind, parameters), kind, parameters, self.overwrite)

    def optional_folder(
        self, kind: str, parameters: dict[str, Any]
    ) -> contextlib.AbstractContextManager["ResultFolder | None"]:
        """For commands that write only when asked to."""
        return self.folder(kind, parameters) if self.out else contextlib.nullcontext()
