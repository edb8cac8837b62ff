from typing import Annotated

from typer import Option

from satwalk.cli import flags, output


def command(
    machine: flags.MachineFlags,
    seconds: Annotated[float, Option(help="Time to spend on each workload.")] = 2.0,
    json: flags.Json = False,
) -> None:
    """Measure this machine's steps per second on a few standard workloads."""
    from ensemble import Hardware
    from ensemble.measurements.throughput import WORKLOADS, step_seconds, steps_per_second

    hardware = machine.hardware()
    worker, cores, result = (
        hardware.workers()[0],
        Hardware("cpu", threads=machine.threads),
        dict[str, dict[str, float]](),
    )
    with output.progress("workloads", len(WORKLOADS)) as advance:
        for name, experiment in WORKLOADS.items():
            found = {"steps_per_second": steps_per_second(experiment, seconds, hardware)}
            if worker.device is not None:
                found["kernel_steps_per_second"] = steps_per_second(experiment, seconds, cores)
                found["seconds_per_narrow_step"] = step_seconds(experiment, worker, seconds / 2)
            for key, value in found.items():
                result.setdefault(key, {})[name] = value
            advance(1)
    if json:
        return output.print_json({"device": hardware.describe(beside=False), **result})
    header = ("workload", "million steps/s", "the cores' kernel", "µs a step, 8 lanes")[: 1 + len(result)]
    rows = [
        (
            name,
            *(
                column[name] * scale
                for column, scale in zip(result.values(), (1e-6, 1e-6, 1e6), strict=False)
            ),
        )
        for name in WORKLOADS
    ]
    note = "Live steps only, with refills and without compilation."
    output.print_table(hardware.describe(beside=False), header, rows, [note], digits=3)
