"""What `socft pretrain --trials` searches over, and the runs that it is judged on."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

import safetensors.torch
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution

from socft.api.pretraining.baseline import Resources, make_trainer, starting_network
from socft.api.pretraining.recipe import Recipe
from socft.api.pretraining.sources import training_runs
from socft.errors import SocftError
from socft.learning.fitting import Watcher
from socft.learning.network import Network
from socft.learning.search import UNSCALED, run_hash, search_key
from socft.learning.trials import Budget, Choice, Problem, run_search
from socft.logs.run import Run
from socft.registry import task_named, validation_error
from socft.store.folder import sha256
from socft.support.cache import fingerprint
from socft_cards.record import Search

# A recipe's steps are already most of what its author could afford.
PRETRAINING_FACTORS: dict[str, BaseDistribution] = {
    "learning_rate_factor": FloatDistribution(0.2, 4.0, log=True),
    "steps_factor": FloatDistribution(0.5, 1.5, log=True),
}
MOST_VALIDATION_UNITS = 24


def search_pretraining(recipe: Recipe, data: Path | None, budget: Budget) -> tuple[Recipe, Search]:
    """The best recipe on a part of its training runs. The runs that score the baseline are never read."""
    network = starting_network(recipe)
    recipe = recipe.model_copy(update={"learning_rate": recipe.learning_rate or network.learning_rate})
    sources = Resources(data, budget.device, budget.scheduler).sources(recipe, network.task)
    by = task_named(network.task).split_by
    seen = [(_unit(run, by), run_hash(run)) for source in sources for run in source.training()]
    held = _validation_units([unit for unit, _ in seen], recipe.name, by)
    validation = [run for source in sources for run in source.training() if _unit(run, by) in held]

    space, defaults = dict(PRETRAINING_FACTORS), dict[str, object](UNSCALED)
    for name, sizes in ({} if recipe.start_from else network.size_choices).items():
        space[name] = CategoricalDistribution(sorted({*sizes, network.sizes[name]}))
        defaults[name] = network.sizes[name]
    settings = recipe.model_dump(mode="json", exclude={"summary", "limits", "chemistry"})
    problem = Problem(
        key=search_key(sha256(safetensors.torch.save(network.state_dict())), settings, seen),
        space=space,
        defaults=defaults,
        train=partial(_pretrain, recipe, Resources(data, budget.device), held),
        validate=partial(validation_error, runs=validation),
    )
    found = run_search(problem, budget)
    return _chosen_recipe(recipe, found.best), found


def _pretrain(
    recipe: Recipe, resources: Resources, held: set[str], choice: Choice, watch: Watcher
) -> Network:
    recipe = _chosen_recipe(recipe, choice)
    network = starting_network(recipe)
    runs = _without(training_runs(resources.sources(recipe, network.task)), held, network.task)
    trainer = make_trainer(recipe, network, runs, resources.device)
    while trainer.steps_done < recipe.steps:
        trainer.advance(-(-recipe.steps // 4))
        watch(network, trainer.steps_done / recipe.steps)
    return network


def _chosen_recipe(recipe: Recipe, choice: Choice) -> Recipe:
    sizes = {name: size for name, size in choice.items() if name not in PRETRAINING_FACTORS}
    changes = {
        "sizes": recipe.sizes | sizes,
        "steps": max(1, round(recipe.steps * choice["steps_factor"])),
        "learning_rate": recipe.learning_rate * choice["learning_rate_factor"],
    }
    return recipe.model_copy(update=changes)


def _validation_units(units: Sequence[str], recipe_name: str, by: str) -> set[str]:
    """A tenth of the runs or cells, taken by hash so that no pattern in their order is followed."""
    shuffled = sorted(set(units), key=fingerprint)
    if len(shuffled) < 2:
        raise SocftError(f"{recipe_name}: --trials needs a second training {by} to validate on. Add data.")
    return set(shuffled[: min(max(len(shuffled) // 10, 1), MOST_VALIDATION_UNITS)])


def _without(runs: Iterable[Run], held: set[str], task: str) -> Iterator[Run]:
    by = task_named(task).split_by
    return (run for run in runs if _unit(run, by) not in held)


def _unit(run: Run, by: str) -> str:
    return run.cell if by == "cell" else f"{run.cell}/{run.name}"
