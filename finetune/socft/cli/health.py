"""`socft health`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from socft.cli.options import Column, Parallel, Series, Temperature, read_options
from socft.errors import LogError, SocftError
from socft.support.progress import note, progress

if TYPE_CHECKING:
    import polars as pl

FLEET = "fleet"
MOST_REMARKS, MOST_PRINTED = 10, 20


def command(
    logs: Annotated[
        list[str],
        typer.Argument(
            metavar="LOG...", help="A vehicle's log, or a folder with a file or a folder for each."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets a table and a plot for each vehicle.")],
    soc: Annotated[
        str | None, typer.Option(metavar="MODEL", help="An SOC model, which learns the capacity in use.")
    ] = None,
    soh: Annotated[
        str | None, typer.Option(metavar="MODEL", help="An SOH model, which reads charges.")
    ] = None,
    one_vehicle: Annotated[
        bool, typer.Option("--one-vehicle", help="All the logs are of one vehicle, in order.")
    ] = False,
    capacity: Annotated[
        float | None, typer.Option(metavar="AH", help="One new cell's capacity. By default, the model's.")
    ] = None,
    column: Column = None,
    temperature: Temperature = None,
    series: Series = 1,
    parallel: Parallel = 1,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace answers that are in --out.")
    ] = False,
) -> None:
    """Follow SOH through ordinary use: drives, partial charges and parking."""
    from socft.api.answers import destinations, write_tables
    from socft.api.health import Health, vehicles
    from socft.api.model import load
    from socft.api.prediction import Remarks
    from socft.soh.usage import plot_histories

    options, out = read_options(column, temperature, capacity, series, parallel), out.expanduser()
    health = Health(load(soc) if soc else None, load(soh) if soh else None, options)
    remarks, histories, refusals = Remarks(), {}, []
    found = vehicles(logs, options, remarks.notes)
    if one_vehicle:
        name = (
            Path(logs[0]).expanduser().resolve() if Path(logs[0]).expanduser().is_dir() else next(iter(found))
        )
        found = {name: [path for paths in found.values() for path in paths]}
    paths = destinations(list(found), out, plots=True, overwrite=overwrite)
    if len(paths) > 1:
        _check_fleet_is_free(paths, out, overwrite)
    with progress("Following the capacity", len(paths)) as advance:
        for vehicle, path in paths.items():
            try:
                histories[path.stem] = write_tables(iter([health.of(found[vehicle], remarks)]), path)
                plot_histories({path.stem: histories[path.stem]}, path.with_suffix(".png"))
            except LogError as error:
                refusals.append(str(error))
            advance()
    for sentence in [*remarks.out_of_range[:MOST_REMARKS], *remarks.notes[:MOST_REMARKS]]:
        note(sentence)
    if histories:
        _report(histories, out, is_fleet=len(paths) > 1)
    if refusals:
        raise LogError("\n".join(refusals))


def _check_fleet_is_free(paths: Mapping[Path, Path], out: Path, overwrite: bool) -> None:
    for vehicle, path in paths.items():
        if path.stem.casefold() == FLEET:
            raise SocftError(f"The answer for {vehicle} would replace the fleet's summary. Rename it.")
    for path in (out / f"{FLEET}.csv", out / f"{FLEET}.png"):
        if path.exists() and not overwrite:
            raise SocftError(f"{path} already exists. Pass another --out, or --overwrite to replace it.")


def _report(histories: Mapping[str, "pl.DataFrame"], out: Path, is_fleet: bool) -> None:
    """Each vehicle's latest row, with the most worn first."""
    import polars as pl

    from socft.api.answers import write_tables
    from socft.soh.usage import plot_histories

    latest = pl.concat(
        table[-1].select(pl.lit(name).alias("vehicle"), pl.exclude("source", "reading"))
        for name, table in histories.items()
    ).sort("soh")
    if is_fleet:
        write_tables(iter([latest]), out / f"{FLEET}.csv")
        plot_histories(histories, out / f"{FLEET}.png")
    for name, _, soh, low, high, capacity_Ah in latest.head(MOST_PRINTED).iter_rows():
        print(f"{name}: SOH {100 * soh:.1f} % ({100 * low:.1f} to {100 * high:.1f}), {capacity_Ah:.4g} Ah")
    print(f"Wrote {len(histories)} {'histories' if len(histories) > 1 else 'history'} in {out}")
