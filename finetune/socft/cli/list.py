"""`socft list`."""

from typing import Annotated

import typer

from socft.cli.options import Capacity, Column, InitialSoc, Parallel, Series, Temperature, read_options
from socft.cli.shared import Checkups

Logs = Annotated[
    list[str] | None,
    typer.Option("--for", metavar="LOG", help="Rank the models by their error on this log. Repeatable."),
]


def command(
    logs: Logs = None,
    task: Annotated[str | None, typer.Option(metavar="soc|soh|voltage", help="Only this task's.")] = None,
    chemistry: Annotated[str | None, typer.Option(metavar="NAME", help="Only this chemistry's.")] = None,
    search: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Only those with this in the name.")
    ] = None,
    hub: Annotated[bool, typer.Option("--hub", help="Those on the hub, not those on this machine.")] = False,
    owner: Annotated[str | None, typer.Option(metavar="NAME", help="This owner's, on the hub.")] = None,
    among: Annotated[
        list[str] | None, typer.Option(metavar="MODEL", help="With --for: rank only these. Repeatable.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list.")] = False,
    capacity: Capacity = None,
    initial_soc: InitialSoc = None,
    checkups: Checkups = None,
    column: Column = None,
    temperature: Temperature = None,
    series: Series = 1,
    parallel: Parallel = 1,
) -> None:
    """List the shipped and pulled models, or the hub's, or rank them for your cell."""
    from socft.cli import listing
    from socft.registry import task_named
    from socft_hub.listing import Filter

    if task:
        task_named(task)
    wanted = Filter(
        task or ("soc" if logs else None), chemistry, search, owner, hub or bool(owner), among or ()
    )
    if logs:
        from socft.api.request import Labelling

        options = read_options(column, temperature, capacity, series, parallel)
        listing.show_ranking(wanted, logs, Labelling(options, initial_soc, checkups), as_json)
    else:
        listing.show_models(wanted, as_json)
