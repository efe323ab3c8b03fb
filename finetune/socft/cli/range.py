"""`socft range`."""

from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from socft.errors import SocftError

if TYPE_CHECKING:
    from socft.voltage.range.trip import Range


def command(
    model: Annotated[str, typer.Argument(help="A voltage model: a folder or owner/name[@revision].")],
    route: Annotated[
        Path, typer.Option(metavar="CSV", help="time_s, speed_km_h and optionally grade_percent.")
    ],
    vehicle: Annotated[Path, typer.Option(metavar="TOML", help="The vehicle and its pack.")],
    temperature: Annotated[float, typer.Option(metavar="C", help="Of the air, in °C.")] = 20.0,
    soc: Annotated[float, typer.Option(metavar="X", help="At the start, 0 to 1.")] = 1.0,
    cutoff_soc: Annotated[float, typer.Option(metavar="X", help="The SOC at which the drive ends.")] = 0.05,
    cutoff_voltage: Annotated[
        float | None, typer.Option(metavar="V", help="Of one cell. By default, the lowest it was trained on.")
    ] = None,
    cell_temperature: Annotated[
        float | None, typer.Option(metavar="C", help="Of a heated or cooled pack. By default, the air's.")
    ] = None,
    capacity: Annotated[
        float | None, typer.Option(metavar="AH", help="Of one cell. By default, the model's.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="PNG", help="By default range.png, or the next free range-N.png.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the plot if it exists.")] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the figures as JSON, and nothing else.")
    ] = False,
) -> None:
    """Predict how far a vehicle gets on a route, from a voltage model of its cells."""
    from socft.api.model import load
    from socft.physics.loads.routes import read_route
    from socft.physics.loads.vehicle import read_vehicle
    from socft.support.cache import whole_file
    from socft.support.progress import note
    from socft.voltage.range.trip import Conditions, drive

    conditions = Conditions(temperature, soc, cutoff_soc, cutoff_voltage, cell_temperature, capacity)
    plot = _plot_path(plot, overwrite)
    speeds, car = read_route(route), read_vehicle(vehicle)
    trip = drive(load(model), speeds, car, conditions)

    from socft.voltage.range.plot import trip_png

    title = f"{car.name} on {speeds.name}, from {100 * soc:.0f} % at {temperature:g} °C"
    with whole_file(plot) as draft:
        draft.write_bytes(trip_png(trip, title))
    for sentence in trip.summary.warnings:
        note(f"Warning: {sentence}")
    print(trip.summary.model_dump_json(indent=2) if as_json else f"{title}\n\n{_in_words(trip.summary)}")
    note(f"Wrote {plot}")


def _plot_path(given: Path | None, overwrite: bool) -> Path:
    if given is None:
        names = (Path(f"range-{number}.png" if number > 1 else "range.png") for number in count(1))
        return next(path for path in names if overwrite or not path.exists())
    if given.suffix.lower() != ".png" or given.is_dir():
        raise SocftError(f"{given}: the plot is a PNG file. Pass --plot with a name that ends in .png.")
    if given.exists() and not overwrite:
        raise SocftError(f"{given} already exists. Pass another --plot, or --overwrite to replace it.")
    return given


def _in_words(found: "Range") -> str:
    ending = f"{100 * found.final_soc:.0f} % SOC"
    if found.stopped_by == "voltage":
        ending = f"the cut-off of {found.cutoff_V:g} V, with {ending} left"
    arrival = "The vehicle does not reach its end."
    if found.arrival_soc is not None:
        arrival = f"Driving it once leaves {100 * found.arrival_soc:.0f} % SOC; the range repeats it."
    return (
        f"Range            {found.range_km:6.1f} km   {found.delivered_kWh:.3g} kWh "
        f"in {found.hours:.1f} h, to {ending}\n"
        f"Simple estimate  {found.simple_range_km:6.1f} km   {found.steady_kWh:.3g} kWh at a steady C/2, "
        f"over {found.consumption_Wh_km:.0f} Wh/km\n\n"
        f"The route is {found.route_km:.1f} km. {arrival}"
    )
