from typing import Annotated

from typer import Option

from satwalk.cli import flags, output


def command(
    machine: flags.MachineFlags,
    seconds: Annotated[float, Option(help="Time to spend on each workload.")] = 2.0,
    json: flags.Json = False,
) -> None:
    """Measure this machine's steps per second on a few standard workloads."""
    from ensemble.measurements.throughput import WORKLOADS, steps_per_second

    hardware = machine.hardware()
    with output.progress("workloads", len(WORKLOADS)) as advance:
        speeds = {}
        for name, experiment in WORKLOADS.items():
            speeds[name] = steps_per_second(experiment, seconds, hardware)
            advance(1)
    if json:
        return output.print_json({"device": hardware.describe(), "steps_per_second": speeds})
    rows = [(name, speed / 1e6) for name, speed in speeds.items()]
    note = "Live steps only, with refills and without compilation."
    output.print_table(hardware.describe(), ("workload", "million steps/s"), rows, [note], digits=3)
