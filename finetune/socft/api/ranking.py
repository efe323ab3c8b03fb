"""Which of the available models to start from, measured on the user's own data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from socft.api.model import Model
from socft.errors import ModelError, SocftError
from socft.learning.fitting import Settings, adapt_network
from socft.logs.run import CellData, Run
from socft.logs.split import validation_split
from socft.registry import task_named, validation_error
from socft.store.folder import read_model
from socft.support.progress import note, progress
from socft_hub import Resolved
from socft_hub.listing import Filter, local_models

TRIAL = Settings(steps_factor=0.1)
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
    errors = _unadapted(models, split.test)
    seen = {name: any(x.sha256 in hashes for x in models[name].evaluation.data) for name in errors}
    fits = {name: Fit(name, error, error, seen[name], False) for name, error in errors.items()}
    # A general baseline is far off as it stands and may still adapt best, so each gets a trial.
    of_cells = sorted((name for name in fits if models[name].config.capacity_Ah), key=errors.__getitem__)
    tried = [name for name in fits if name not in of_cells[TRIED_CELLS:]]
    with progress("Adapting the likeliest briefly", len(tried)) as advance:
        for name in tried:
            try:
                trial = adapt_network(models[name].network, split.train, TRIAL, seed=0).network
                fits[name] = fits[name]._replace(after_trial=validation_error(trial, split.test), tried=True)
            except SocftError as error:
                note(f"Leaving out {name}: {error}")
                del fits[name]
            advance()
    usable = (fit for fit in fits.values() if np.isfinite([fit.unadapted, fit.after_trial]).all())
    return sorted(usable, key=lambda fit: (fit.has_seen_data, fit.after_trial))


def _unadapted(models: dict[str, Model], runs: Sequence[Run]) -> dict[str, float]:
    errors = {}
    with progress("Trying each model on these logs", len(models)) as advance:
        for name, model in models.items():
            try:
                errors[name] = validation_error(model.network, runs)
            except SocftError as error:
                note(f"Leaving out {name}: {error}")
            advance()
    return errors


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
