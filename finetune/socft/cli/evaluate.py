"""`socft evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from socft.cli.options import Column, InitialSoc, Parallel, Series, Temperature, read_options
from socft.cli.shared import Checkups, Json, Overwrite


def command(
    model: Annotated[str, typer.Argument(help="A shipped name, a folder or owner/name[@revision].")],
    logs: Annotated[list[str], typer.Argument(metavar="LOG...", help="Files, folders or Hub datasets.")],
    capacity: Annotated[
        float | None, typer.Option(metavar="AH", help="One cell's capacity in Ah. By default, the model's.")
    ] = None,
    initial_soc: InitialSoc = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write a report in this folder.")
    ] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    checkups: Checkups = None,
    column: Column = None,
    temperature: Temperature = None,
    series: Series = 1,
    parallel: Parallel = 1,
) -> None:
    """Score a model and its interval on new logs, without changing it."""
    from socft.api.model import load
    from socft.cli.summary import show
    from socft.errors import ModelError
    from socft.store.folder import WEIGHTS, check_destination, whole_folder
    from socft_cards import write_card

    if out:
        if (out / WEIGHTS).exists():
            raise ModelError(f"{out} holds a model, which a report may not replace. Pass another --out.")
        check_destination(out, overwrite=overwrite)
    options = read_options(column, temperature, capacity, series, parallel)
    evaluation = load(model).evaluate(logs, initial_soc=initial_soc, checkups=checkups, options=options)
    if out:
        with whole_folder(out, overwrite=overwrite) as draft:
            write_card(evaluation, draft)
    show(evaluation, out, as_json=as_json)
