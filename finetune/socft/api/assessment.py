"""Scores a finished model on labelled logs."""

import shlex
from dataclasses import replace

from socft.api.labelled import read_labelled
from socft.api.request import Labelling, words
from socft.errors import LogError
from socft.learning.evaluation import describing
from socft.learning.evaluation.jobs import repeatable
from socft.learning.evaluation.scoring import outcomes, results
from socft.learning.evaluation.traces import traces
from socft.learning.evaluation.validity import range_warnings
from socft.learning.task import Task
from socft.logs import Source
from socft.logs.run import CellData
from socft.logs.split import Fold
from socft.registry import task_named
from socft.store.model import StoredModel
from socft.support.version import VERSION
from socft_cards.record import Evaluation, Split

MOST_WARNINGS = 6


def assess(model: StoredModel, logs: Source, labelling: Labelling) -> Evaluation:
    """The model's record, with what it does on these logs in place of its own results."""
    config, own = model.config, model.evaluation
    task = task_named(config.task)
    options = replace(labelling.options, capacity_Ah=model.capacity_for(labelling.options.capacity_Ah))
    data = read_labelled(task, logs, None, replace(labelling, options=options)).train
    with repeatable(0):
        scored = outcomes(model.network.estimate, task, data.runs)
    if not scored:
        raise LogError(f"{data.sources[0].name} holds nothing that this model can be scored on.")
    scored = [outcome.within(config.interval, config.valid_range) for outcome in scored]
    method = "adapted" if config.capacity_Ah else "pretrained"
    names = describing.log_arguments(data)
    trained_on = [source for source in own.data if source.use != "test"]
    return own.model_copy(
        update={
            "socft_version": VERSION,
            "command": shlex.join(["socft", "evaluate", model.name, *names, *words(labelling.flags())]),
            "data": [*trained_on, *describing.sources_of_tests(data)],
            "assumptions": data.assumptions,
            "split": _split(model, task, data),
            "headline_scenario": task.headline_scenario,
            "scenarios": task.scenarios,
            "methods": {method: f"{model.name}, as it was saved."},
            "results": results(scored, task, method),
            "reductions": [],
            "traces": traces({method: scored}, task),
            "limits": _warnings(model, data),
        }
    )


def _split(model: StoredModel, task: Task, data: CellData) -> Split:
    seen = describing.already_seen(model.evaluation, data)
    description = "The saved model and its interval were scored on these logs, with no fitting."
    if seen:
        description += f" It was trained on {seen}, so the figures are optimistic."
    split = describing.tested_split(task, Fold([], list(data.runs)), description)
    return split.model_copy(update={"optimistic": bool(seen)})


def _warnings(model: StoredModel, data: CellData) -> list[str]:
    found = [sentence for run in data.runs for sentence in range_warnings(run, model.config.valid_range)]
    if len(found) <= MOST_WARNINGS:
        return found
    return [*found[:MOST_WARNINGS], f"There are {len(found) - MOST_WARNINGS} more such warnings."]
