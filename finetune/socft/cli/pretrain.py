"""`socft pretrain`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    recipe: Annotated[
        str, typer.Argument(help="A shipped model's name, catalogue for all real cells, or a recipe.toml.")
    ],
    data: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Where the recipe's measured sets are.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="By default, the recipe's name. Real cells get a folder each in it."
        ),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a model that is in --out.")] = False,
    restart: Annotated[
        bool, typer.Option("--restart", help="Ignore an interrupted run's checkpoint.")
    ] = False,
    rescore: Annotated[
        bool,
        typer.Option("--rescore", help="Keep the weights in --out; write its evaluation and card again."),
    ] = False,
    trials: Annotated[
        int, typer.Option(min=0, metavar="N", help="First search the learning rate, steps and sizes.")
    ] = 0,
    device: Annotated[str, typer.Option(help="The torch device to train on, such as cuda.")] = "cpu",
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler for simulations and trials.")
    ] = None,
) -> None:
    """Train a baseline from a seeded recipe. Run it again to resume."""
    from socft.api.pretraining.recipe import is_recipe, read_recipe
    from socft.store.folder import check_destination

    if not is_recipe(recipe) and _built_catalogue(recipe, data, out, scheduler, overwrite):
        return
    chosen, found = read_recipe(recipe), None
    out = out or Path(chosen.name)
    check_destination(out, overwrite=overwrite or rescore)

    from socft.api.pretraining import baseline

    resources = baseline.Resources(data, device, scheduler)
    if rescore:
        model = baseline.rescore(chosen, out, resources)
    else:
        if trials:
            from socft.api.pretraining.search import search_pretraining
            from socft.learning.trials import Budget

            store = out.with_name(f"{out.name}.search.jsonl")
            chosen, found = search_pretraining(
                chosen, data, Budget(trials, chosen.seed, store, scheduler, device)
            )
        model = baseline.pretrain(chosen, out, resources, search=found, restart=restart)
    for result in model.evaluation.results:
        print(f"{result.scenario}: MAE {result.errors.mae:.2f} {model.evaluation.unit} on held-out runs")
    print(f"Wrote {out}")


def _built_catalogue(
    name: str, data: Path | None, out: Path | None, scheduler: str | None, overwrite: bool
) -> bool:
    from socft.api.pretraining.catalogue import build, models_named
    from socft_cards.comparison import headline

    models, out = models_named(name), out or Path()
    for model in build(models, data, out, scheduler, overwrite=overwrite):
        lead = headline(model.evaluation)
        error = f": MAE {lead.errors.mae:.2f} {model.evaluation.unit} in {lead.scenario}" if lead else ""
        print(f"Wrote {out / model.name}{error}")
    return bool(models)
