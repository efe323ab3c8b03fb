"""`socft adapt`."""

from typing import Annotated

import typer

from socft.cli import shared
from socft.cli.options import Capacity, Column, InitialSoc, Parallel, Series, Temperature, read_options

Freeze = Annotated[
    str,
    typer.Option(
        metavar="SPEC",
        help="auto, none, embedding-only, head-only, features-only, gradual, or the groups to freeze: a,b.",
    ),
]
NoCompare = Annotated[
    bool, typer.Option("--no-compare", help="Only adapt and calibrate, which is far quicker.")
]


def command(
    cell: shared.Cells,
    task: shared.TaskName = None,
    capacity: Capacity = None,
    initial_soc: InitialSoc = None,
    base: shared.Base = None,
    freeze: Freeze = "auto",
    no_compare: NoCompare = False,
    test: shared.Tests = None,
    trials: shared.Trials = 0,
    steps_factor: shared.StepsFactor = 1.0,
    seed: shared.Seed = 0,
    out: shared.Out = None,
    overwrite: shared.Overwrite = False,
    push: shared.Push = None,
    as_json: shared.Json = False,
    chemistry: shared.Chemistry = None,
    checkups: shared.Checkups = None,
    column: Column = None,
    temperature: Temperature = None,
    series: Series = 1,
    parallel: Parallel = 1,
    device: shared.Device = "cpu",
    scheduler: shared.Scheduler = None,
) -> None:
    """Adapt a pretrained model to your cell, and compare it with training from scratch."""
    from socft.api.request import Labelling, Request

    options = read_options(column, temperature, capacity, series, parallel)
    request = Request(
        labelling=Labelling(options, initial_soc, checkups),
        chemistry=chemistry,
        freeze=freeze,
        compare=not no_compare,
        steps_factor=steps_factor,
        trials=trials,
        seed=seed,
        device=device,
        scheduler=scheduler,
    )
    shared.adapt_and_save(
        shared.Inputs(cell, test, task, base), request, shared.Outputs(out, overwrite, push, as_json)
    )
