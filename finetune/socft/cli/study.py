"""`socft study`."""

from typing import Annotated

import typer

from socft.cli import shared
from socft.cli.options import Capacity, Column, InitialSoc, Parallel, Series, Temperature, read_options

Freezes = Annotated[
    list[str] | None,
    typer.Option(
        metavar="SPEC",
        help="A freezing choice to compare; the first is saved. Repeatable. By default, every preset.",
    ),
]
Methods = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME", help="Also train this architecture from scratch, or adapt this model. Repeatable."
    ),
]
Sizes = Annotated[
    int, typer.Option(metavar="N", min=1, help="Amounts of data on each curve; 1 for no curves.")
]
Seeds = Annotated[int, typer.Option(metavar="N", min=1, help="Repeats of each point, dealt to the folds.")]


def command(
    cell: shared.Cells,
    task: shared.TaskName = None,
    capacity: Capacity = None,
    initial_soc: InitialSoc = None,
    base: shared.Base = None,
    freeze: Freezes = None,
    method: Methods = None,
    sizes: Sizes = 6,
    seeds: Seeds = 6,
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
    """Adapt, and compare thoroughly: more amounts of data, seeds, freezing choices and networks."""
    from socft.api.request import Labelling, Request, Study

    options = read_options(column, temperature, capacity, series, parallel)
    request = Request(
        labelling=Labelling(options, initial_soc, checkups),
        chemistry=chemistry,
        freeze=freeze[0] if freeze else "auto",
        study=Study(sizes, seeds, freeze[1:] if freeze else None, method or ()),
        steps_factor=steps_factor,
        trials=trials,
        seed=seed,
        device=device,
        scheduler=scheduler,
    )
    shared.adapt_and_save(
        shared.Inputs(cell, test, task, base), request, shared.Outputs(out, overwrite, push, as_json)
    )
