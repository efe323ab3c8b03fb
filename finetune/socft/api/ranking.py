"""Which of the available models to start from, measured on the user's own data."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from socft.api.model import Model
from socft.errors import ModelError, SocftError
from socft.logs.run import CellData, Run
from socft.logs.split import Fold, validation_split
from socft.registry import from_weights, task_named, validation_error
from socft.store.config import Config
from socft.store.folder import read_model
from socft.support.parallel import map_jobs
from socft.support.progress import note
from socft_hub import Resolved
from socft_hub.listing import Filter, local_models

TRIAL_STEPS_FACTOR = 0.1
TRIED_CELLS = 2
MOST_RUNS = {"run": 4, "cell": 120}


class Fit(NamedTuple):
    """A model's mean absolute errors on a held-out part of the data, in the task's unit."""

    name: str  # for `socft.load`
    unadapted: float
    after_trial: float
    has_seen_data: bool
    tried: bool  # if not, `after_trial` is the unadapted error


def best_base(data: CellData, task: str) -> str:
    """The name of the shipped or pulled model that fits best, of those that have not seen these logs."""
    fits = [fit for fit in rank(list(local_models(Filter(task))), data, task) if not fit.has_seen_data]
    if not fits:
        raise ModelError(f"No shipped or pulled {task} model suits these logs. Pass --base with a model.")
    return fits[0].name


def rank(candidates: Sequence[Resolved], data: CellData, task: str) -> list[Fit]:
    """Best first. Models that were trained on these very logs come last: their errors flatter them."""
    by = task_named(task).split_by
    split = validation_split(_thinned(data.runs, MOST_RUNS[by]), by)
    hashes = {source.sha256 for source in data.sources} - {None}
    models = {name: model for name, model in _distinct(candidates).items() if model.config.task == task}
    errors = _errors(models, split, 0.0, "Trying each model on these logs")
    # A general baseline is far off as it stands and may still adapt best, so each gets a trial.
    of_cells = sorted((name for name in errors if models[name].config.capacity_Ah), key=errors.__getitem__)
    likeliest = {name: models[name] for name in errors if name not in of_cells[TRIED_CELLS:]}
    trials = _errors(likeliest, split, TRIAL_STEPS_FACTOR, "Adapting the likeliest briefly")
    seen = {name for name in errors if any(x.sha256 in hashes for x in models[name].evaluation.data)}
    fits = [
        Fit(name, error, trials.get(name, error), name in seen, name in trials)
        for name, error in errors.items()
        if name in trials or name not in likeliest
    ]
    usable = (fit for fit in fits if np.isfinite([fit.unadapted, fit.after_trial]).all())
    return sorted(usable, key=lambda fit: (fit.has_seen_data, fit.after_trial))


def _errors(models: dict[str, Model], split: Fold, steps_factor: float, doing: str) -> dict[str, float]:
    """Of the models that can be tried. With no steps, each is scored as it is."""
    jobs = [(model.config, model.weights) for model in models.values()]
    errors = {}
    answers = map_jobs(partial(_error, split, steps_factor), jobs, description=doing)
    for name, answer in zip(models, answers, strict=True):
        if isinstance(answer, str):
            note(f"Leaving out {name}: {answer}")
        else:
            errors[name] = answer
    return errors


def _error(split: Fold, steps_factor: float, model: tuple[Config, bytes]) -> float | str:
    """Or the reason why there is none."""
    from socft.learning.fitting import Settings, adapt_network

    try:
        network = from_weights(*model)
        if steps_factor:
            network = adapt_network(network, split.train, Settings(steps_factor=steps_factor), seed=0).network
        return validation_error(network, split.test)
    except SocftError as error:
        return str(error)


def _distinct(candidates: Sequence[Resolved]) -> dict[str, Model]:
    """A hub's copy of a baseline is not tried twice."""
    by_weights: dict[bytes, tuple[str, Model]] = {}
    for found in candidates:
        try:
            model = Model(read_model(found.folder), found.name, found.revision)
        except SocftError as error:
            note(f"Leaving out {found.name}: {error}")
            continue
        by_weights.setdefault(model.weights, (found.pinned, model))
    return dict(by_weights.values())


def _thinned(runs: Sequence[Run], most: int) -> list[Run]:
    return [runs[index] for index in np.unique(np.linspace(0, len(runs) - 1, most).round().astype(int))]
