"""What `--trials` searches over, and the validation data that it is judged on."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial

import safetensors.torch
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution

from socft.learning.fitting import Settings, Watcher, adapt_network, headline_error
from socft.learning.freezing import presets_for
from socft.learning.network import Network
from socft.learning.task import Task
from socft.learning.trials import Budget, Choice, Problem, run_search
from socft.logs.run import Run
from socft.logs.split import folds
from socft.store.folder import sha256
from socft.support.cache import fingerprint
from socft.support.version import VERSION
from socft_cards.record import Search

ADAPTATION_FACTORS: dict[str, BaseDistribution] = {
    "learning_rate_factor": FloatDistribution(0.1, 5.0, log=True),
    "steps_factor": FloatDistribution(0.25, 3.0, log=True),
}
UNSCALED = {"learning_rate_factor": 1.0, "steps_factor": 1.0}


def search_adaptation(
    base: Network, runs: Sequence[Run], task: Task, settings: Settings, budget: Budget
) -> tuple[Settings, Search]:
    """The best settings on a part held out of `runs`. A freezing choice other than `auto` is kept."""
    candidates = folds(runs, task.split_by, 5)
    # Folds are dealt by temperature, so the middle one leaves the extremes to train on.
    fold = candidates[len(candidates) // 2]
    space, defaults = dict(ADAPTATION_FACTORS), dict[str, object](UNSCALED)
    if settings.freeze == "auto":
        space["freeze"], defaults["freeze"] = CategoricalDistribution(presets_for(base)), "auto"
    weights = sha256(safetensors.torch.save(base.state_dict()))
    problem = Problem(
        key=search_key(weights, base.sizes, asdict(replace(settings, device="")), [*map(run_hash, runs)]),
        space=space,
        defaults=defaults,
        train=partial(_adapt, base, fold.train, settings, budget.seed),
        validate=partial(headline_error, task=task, runs=fold.test),
    )
    found = run_search(problem, budget)
    return _chosen_settings(settings, found.best), found


def _adapt(
    base: Network, runs: Sequence[Run], settings: Settings, seed: int, choice: Choice, watch: Watcher
) -> Network:
    return adapt_network(base, runs, _chosen_settings(settings, choice), seed, watch).network


def _chosen_settings(settings: Settings, choice: Choice) -> Settings:
    scaled = {name: getattr(settings, name) * choice[name] for name in ADAPTATION_FACTORS}
    return replace(settings, freeze=choice.get("freeze", settings.freeze), **scaled)


def run_hash(run: Run) -> str:
    arrays = (run.time_s, run.voltage_V, run.current_A, run.temperature_C, run.soc, run.mask)
    content = b"".join(array.tobytes() for array in arrays if array is not None)
    return fingerprint(sha256(content), run.capacity_Ah, run.soh, run.cell)


def search_key(*parts: object) -> str:
    return fingerprint(VERSION, *parts)[:16]
