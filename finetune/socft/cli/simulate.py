"""`socft simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from socft.errors import SocftError

if TYPE_CHECKING:
    from socft.physics.dfn.protocols import Plan


def _repeatable(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{help} Repeatable.")


def command(
    context: typer.Context,
    cell: Annotated[
        str,
        typer.Argument(help="doyle, kokam, a PyBaMM parameter set, a BPX .json file, virtual, or a recipe."),
    ],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="By default, CELL-corpus.")] = None,
    test: Annotated[
        list[str] | None,
        _repeatable(
            "--test", "NAME", "designed, hppc, city, rural, motorway, aggressive or mixed. By default, all."
        ),
    ] = None,
    route: Annotated[
        list[Path] | None,
        _repeatable("--route", "CSV", "A speed file, driven in place of the generated routes."),
    ] = None,
    vehicle: Annotated[Path | None, typer.Option(metavar="TOML", help="The vehicle that drives.")] = None,
    temperature: Annotated[
        list[float] | None, _repeatable("--temperature", "C", "By default 0, 10, 25 and 45 °C.")
    ] = None,
    charge_rate: Annotated[
        list[float] | None, _repeatable("--charge-rate", "X", "Of the designed test: 0.05, 0.2, 0.5 and 1C.")
    ] = None,
    discharge_rate: Annotated[
        list[float] | None,
        _repeatable("--discharge-rate", "X", "Of the designed test: 0.05, 0.2, 0.5, 1, 2 and 4C."),
    ] = None,
    peak_rate: Annotated[float | None, typer.Option(metavar="X", help="A drive's peak C-rate: 2.")] = None,
    knot: Annotated[
        int | None, typer.Option(metavar="S", help="Seconds over which a drive's current is linear: 4.")
    ] = None,
    cells: Annotated[int | None, typer.Option(min=1, metavar="N", help="How many virtual cells: 20.")] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="For routes and virtual cells.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, in place of local processes.")
    ] = None,
) -> None:
    """Simulate a corpus, as a Hugging Face dataset. Run it again to resume."""
    from socft.api.pretraining import corpora
    from socft.api.pretraining.recipe import is_recipe
    from socft.physics import dataset

    out = out or Path(f"{Path(cell).stem}-corpus")
    dataset.check_new(out)
    given = {
        option.opts[0]: context.params[option.name]
        for option in context.command.params
        if option.name not in ("cell", "out", "scheduler", None)
        and context.params[option.name] not in (None, ())
    }
    if cell == "virtual":
        _refuse(set(given) - {"--cells", "--seed"}, "virtual cells, whose tests are random")
        order = corpora.of_fleet(cells or 20, seed or 0)
    elif is_recipe(cell):
        _refuse(set(given), "a recipe, which fixes its own conditions")
        order = corpora.of_recipe(cell, scheduler)
    else:
        _refuse(set(given) & {"--cells"}, "one physical cell")
        conditions = {
            "temperatures_C": temperature,
            "charge_rates": charge_rate,
            "discharge_rates": discharge_rate,
            "peak_rate": peak_rate,
            "knot_s": knot,
            "seed": seed,
        }
        order = corpora.of_cell(cell, _plan(test or [], route or [], vehicle, conditions), scheduler)
    for size in dataset.write_dataset(out, order, _command_line(cell, given)).iter_rows(named=True):
        print("{split}: {runs} runs, {hours:,.0f} h".format(**size))
    print(f"Wrote {out}")
    if order.failures:
        raise SocftError(f"{len(order.failures)} runs could not be solved. {out / 'README.md'} lists them.")


def _refuse(flags: set[str], subject: str) -> None:
    if flags:
        raise SocftError(f"{min(flags)} does not apply to {subject}. Leave it out.")


def _plan(tests: list[str], routes: list[Path], vehicle: Path | None, conditions: dict[str, Any]) -> "Plan":
    from socft.physics.dfn.protocols import TESTS, Conditions, Plan
    from socft.physics.loads.routes import read_route
    from socft.physics.loads.vehicle import SALOON, read_vehicle
    from socft.support.toml_files import validated

    named = tests or (["designed", "hppc"] if routes else TESTS)
    chosen = {key: value for key, value in conditions.items() if value not in (None, [])}
    return Plan(
        (*named, *map(read_route, routes)),
        validated(chosen, Conditions, "The conditions"),
        read_vehicle(vehicle) if vehicle else SALOON,
    )


def _command_line(cell: str, given: dict[str, Any]) -> str:
    """For the card, so with files' names in place of their paths."""
    import shlex

    words = ["socft", "simulate", cell]
    for flag, values in given.items():
        for value in values if isinstance(values, tuple | list) else [values]:
            words += [flag, str(value)]
    return shlex.join(Path(word).name for word in words)
