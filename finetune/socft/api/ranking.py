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

# A model that is far off as it stands may still adapt best, so each gets a short trial.
TRIAL = Settings(steps_factor=0.1)
MOST_RUNS = {"run": 8, "cell": 120}


class Fit(NamedTuple):
    """A model's mean absolute errors on a held-out part of the data, in the task's unit."""

    name: str  # for `socft.load`
    unadapted: float
    after_trial: float
    has_seen_data: bool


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
    fits = []
    with progress("Trying each model on these logs", len(models)) as advance:
        for name, model in models.items():
            try:
                trial = adapt_network(model.network, split.train, TRIAL, seed=0).network
                errors = validation_error(model.network, split.test), validation_error(trial, split.test)
                seen = any(source.sha256 in hashes for source in model.evaluation.data)
                fits.append(Fit(name, *errors, seen))
            except SocftError as error:
                note(f"Leaving out {name}: {error}")
            advance()
    usable = (fit for fit in fits if np.isfinite([fit.unadapted, fit.after_trial]).all())
    return sorted(usable, key=lambda fit: (fit.has_seen_data, fit.after_trial))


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
