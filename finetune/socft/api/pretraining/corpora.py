"""What can be simulated, each as the contents of a dataset."""

from itertools import chain

from socft.api.pretraining.fleet import virtual
from socft.api.pretraining.recipe import read_recipe
from socft.api.pretraining.sources import Context, NeedsData, Source, source_opener
from socft.errors import SocftError
from socft.physics.dataset import Contents
from socft.physics.dfn.corpus import simulate
from socft.physics.dfn.protocols import Plan
from socft.support.progress import note


def of_cell(name: str, plan: Plan, scheduler: str | None) -> Contents:
    corpus = simulate(name, plan, scheduler)
    return Contents(
        f"Simulated tests of {corpus.cell.name}", corpus.splits, [corpus.source()], corpus.failures
    )


def of_fleet(cells: int, seed: int) -> Contents:
    return _of_sources("Virtual cells", [virtual(Context(seed), cells, held_out_cells=max(1, cells // 10))])


def of_recipe(name: str, scheduler: str | None) -> Contents:
    """The recipe's simulated sources, as pretraining sees them."""
    recipe, sources = read_recipe(name), []
    for entry in recipe.sources:
        try:
            sources.append(source_opener(entry, recipe.name)(Context(recipe.seed, scheduler=scheduler)))
        except NeedsData:
            note(f"Leaving out the source '{entry.kind}', which is measured.")
    if not sources:
        raise SocftError(f"{recipe.name} has no simulated source.")
    return _of_sources(f"The simulated data of {recipe.name}", sources)


def _of_sources(title: str, sources: list[Source]) -> Contents:
    splits = {
        "train": chain.from_iterable(source.training() for source in sources),
        "test": chain.from_iterable(source.held_out() for source in sources),
    }
    return Contents(title, splits, [credit for source in sources for credit in source.credits])
