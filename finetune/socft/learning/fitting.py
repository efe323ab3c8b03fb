"""Fitting a network to one cell's runs: from a pretrained one, or from scratch."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from socft.learning.freezing import stages_for
from socft.learning.loop import Trainer, train_until_stale
from socft.learning.network import Network, Stage
from socft.learning.task import Task
from socft.logs.run import Run
from socft.logs.split import validation_split

SCRATCH_STEP_LIMIT = 20_000
REPORTS_PER_STAGE = 4
BRIEF = 0.1  # of the usual steps

# Called with the network and the share of the work that is done. It may raise to stop the training.
Watcher = Callable[[Network, float], None]
Maker = Callable[[], Network]


@dataclass(frozen=True)
class Settings:
    """The factors scale what the freezing choice would otherwise use."""

    freeze: str = "auto"
    learning_rate_factor: float = 1.0
    steps_factor: float = 1.0
    device: str = "cpu"

    def scaled(self, stage: Stage) -> Stage:
        steps = max(1, round(stage.steps * self.steps_factor))
        return replace(stage, steps=steps, learning_rate=stage.learning_rate * self.learning_rate_factor)


@dataclass(frozen=True)
class Fitted:
    network: Network
    stages: list[Stage]


def adapt_network(
    base: Network,
    runs: Sequence[Run],
    settings: Settings,
    seed: int,
    watch: Watcher | None = None,
    *,
    draft: bool = False,
) -> Fitted:
    """A copy of `base`, adapted to `runs`. A `draft` is quicker and a little worse."""
    network = copy.deepcopy(base)
    before = [
        (name, part, part.detach().clone()) for name, parts in network.groups().items() for part in parts
    ]
    network.brief, network.draft = settings.steps_factor <= BRIEF, draft
    if draft:
        settings = replace(settings, steps_factor=settings.steps_factor * network.draft_share)
    network.effort = settings.steps_factor
    draw = network.begin_adaptation(runs, np.random.default_rng(seed))
    stages = [settings.scaled(stage) for stage in stages_for(network, settings.freeze, runs)]
    # Getting ready may move the embedding, but frozen means unchanged.
    for name, parameter, values in before:
        if not any(name in stage.groups for stage in stages):
            parameter.data = values
    done, total = 0, sum(stage.steps for stage in stages)
    for number, stage in enumerate(stages):
        trainer = Trainer(
            network, draw, stage, seed * len(stages) + number, settings.device, network.adapt_optimiser
        )
        while trainer.steps_done < stage.steps:
            trainer.advance(-(-stage.steps // REPORTS_PER_STAGE))
            if watch:
                watch(network, (done + trainer.steps_done) / total)
        done += stage.steps
    return Fitted(network, stages)


def fit_from_scratch(new: Maker, task: Task, runs: Sequence[Run], settings: Settings, seed: int) -> Fitted:
    """The same network from random weights, trained until a held-out part of `runs` stops improving."""
    torch.manual_seed(seed)
    network = new()
    split = validation_split(runs, task.split_by)
    draw = network.sampler(split.train, network.batch_size, learn=True)
    stage = settings.scaled(Stage(tuple(network.groups()), SCRATCH_STEP_LIMIT, network.learning_rate))
    trainer = Trainer(network, draw, stage, seed, settings.device)
    train_until_stale(trainer, lambda trained: headline_error(trained, task, split.test), network.check_every)
    return Fitted(network, [replace(stage, steps=trainer.steps_done)])


def headline_error(network: Network, task: Task, runs: Sequence[Run]) -> float:
    """The mean absolute error of the task's headline scenario on the usable rows, in the task's unit."""
    errors = []
    for number, run in enumerate(runs):
        for scenario, case in task.cases(run, number):
            if scenario == task.headline_scenario and case.usable.any():
                error = np.abs(network.estimate(case).value - task.truth(case))
                errors.append(error[case.usable].mean() if len(error) == len(case) else error.mean())
    return task.unit_scale * float(np.mean(errors))
