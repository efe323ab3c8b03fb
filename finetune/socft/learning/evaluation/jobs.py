"""The unit of parallel work: train one method on some runs, and score it on others."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from socft.errors import SocftError
from socft.learning.evaluation.methods import Adapted, FromScratch, Method, Trained
from socft.learning.evaluation.scoring import Outcome, errors, outcomes
from socft.learning.fitting import Fitted
from socft.learning.network import to_weights
from socft.learning.task import Task
from socft.logs.run import Run
from socft.support.parallel import map_jobs
from socft_cards.record import TrainedStage


@dataclass(frozen=True, eq=False)
class Job:
    task: Task
    method: Method
    train: Sequence[Run]
    test: Sequence[Run]
    seed: int
    first_number: int = 0  # of the test runs among all held-out runs, so that folds get different faults
    mae_only: bool = False  # a point on a curve needs one number, not every row
    keep_weights: bool = False
    may_fail: bool = True  # a control that cannot be fitted must not cost the user their model


@dataclass(frozen=True)
class Learned:
    weights: bytes
    sizes: dict[str, Any]  # adapting may drop what only pretraining needed
    parameters: int
    stages: list[TrainedStage]
    resembles: str | None
    interval_scale: float | None
    widening_per_K: float | None
    inherited: str | None


@dataclass(frozen=True)
class Answer:
    outcomes: list[Outcome] = field(default_factory=list)
    mae: float | None = None  # in the headline scenario
    learned: Learned | None = None
    failure: str | None = None


def run_jobs(jobs: Iterable[Job], scheduler: str | None, description: str) -> dict[Job, Answer]:
    ordered = sorted(dict.fromkeys(jobs), key=_turn)
    return dict(zip(ordered, map_jobs(run_job, ordered, scheduler, description=description), strict=True))


def _turn(job: Job) -> tuple[bool, bool, bool, float]:
    """What must not fail goes first, to fail early. Then the long jobs, so that no core idles at the end."""
    is_network = isinstance(job.method, Adapted | FromScratch)
    return job.may_fail, not is_network, not isinstance(job.method, FromScratch), -sum(map(len, job.train))


def run_job(job: Job) -> Answer:
    try:
        with repeatable(job.seed):
            return _answer(job, job.method.train(job.train, job.seed))
    except (SocftError, np.linalg.LinAlgError) as error:
        if not job.may_fail:
            raise
        return Answer(failure=str(error))


def _answer(job: Job, trained: Trained) -> Answer:
    task = job.task
    scenarios = [task.headline_scenario] if job.mae_only else None
    scored = outcomes(trained.estimator, task, job.test, scenarios, job.first_number)
    headline = [outcome for outcome in scored if outcome.scenario == task.headline_scenario]
    return Answer(
        outcomes=[] if job.mae_only else scored,
        mae=errors(headline, task).mae if headline else None,
        learned=_learned(trained.fitted) if job.keep_weights and trained.fitted else None,
    )


def _learned(fitted: Fitted) -> Learned:
    network = fitted.network
    counts = {name: sum(part.numel() for part in parts) for name, parts in network.groups().items()}
    stages = [
        TrainedStage(
            groups=list(stage.groups),
            parameters=sum(counts[name] for name in stage.groups),
            steps=stage.steps,
            learning_rate=stage.learning_rate,
        )
        for stage in fitted.stages
    ]
    return Learned(
        to_weights(network),
        network.sizes,
        sum(counts.values()),
        stages,
        network.resembles(),
        network.own_interval_scale(),
        network.widening_per_K,
        network.inherited(),
    )


@contextmanager
def repeatable(seed: int) -> Iterator[None]:
    """One thread, because the order of a parallel sum changes its last bits. The caller's state is kept."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)
