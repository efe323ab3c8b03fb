"""Which fits an adaptation and its comparison need. A fit that serves two purposes is one job."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from socft.learning.evaluation.jobs import Answer, Job
from socft.learning.evaluation.methods import Adapted, Method
from socft.learning.task import Task
from socft.logs.split import Fold
from socft_cards.record import Curve, CurvePoint

# Two amounts closer than this are one point of a curve: a share of a few cells is rounded to whole ones.
DISTINCT_AMOUNTS = 1.15


@dataclass(frozen=True)
class Design:
    """What is compared with the model, which is `own`."""

    own: Adapted
    learners: Sequence[Method] = ()  # these get a curve, as `own` does
    controls: Sequence[Method] = ()
    shares: Sequence[float] = ()  # of the training data, each below one
    repeats: int = 1
    drafts: bool = False  # the folds of `own` are quick fits, which leaves the time to the saved model


@dataclass(frozen=True)
class Point:
    amount: float
    jobs: dict[str, list[Job]]  # by method, one for each repeat


@dataclass(frozen=True)
class Sweep:
    """The points of one plot of error against the amount of data, with the least data first."""

    task: Task
    points: list[Point] = field(default_factory=list)

    def curves(self, answers: Mapping[Job, Answer]) -> list[Curve]:
        """The amounts are those at which both transfer and scratch were measured in every repeat.

        Any other method has a curve only if it was too, so that all curves stay comparable.
        """

        def measured(point: Point, method: str) -> bool:
            return all(answers[job].mae is not None for job in point.jobs[method])

        def plotted(point: Point, method: str) -> CurvePoint:
            return CurvePoint(
                amount=point.amount, mae=[answers[job].mae or 0.0 for job in point.jobs[method]]
            )

        kept = [point for point in self.points if measured(point, "adapted") and measured(point, "scratch")]
        return [
            Curve(method=method, points=[plotted(point, method) for point in kept])
            for method in self.points[0].jobs
            if kept and all(measured(point, method) for point in kept)
        ]


class Plan:
    """The model and its interval come from `final` and `validation`, which the comparison never changes."""

    def __init__(self, task: Task, design: Design, whole: Fold, folds: Sequence[Fold], seed: int) -> None:
        """`whole` is every training run with the test logs, if any. `folds` split the training runs."""
        self.task, self.design, self.seed = task, design, seed
        self.final = Job(task, design.own, whole.train, whole.test, seed, keep_weights=True, may_fail=False)
        in_folds = replace(design.own, draft=design.drafts)
        self.validation = [replace(job, may_fail=False) for job in self._across(in_folds, folds)]
        own = [self.final] if whole.test else self.validation
        self.scored = {design.own.name: own}
        for method in (*design.learners, *design.controls):
            self.scored[method.name] = [_optional(job, method=method) for job in own]
        self.sweeps = self._sweeps() if design.shares else []

    def alone(self) -> "Plan":
        """The same model and interval, from the same jobs, with nothing to compare."""
        plan, own = copy.copy(self), self.design.own.name
        plan.design = Design(self.design.own, drafts=self.design.drafts)
        plan.scored, plan.sweeps = {own: self.scored[own]}, []
        return plan

    def jobs(self) -> Iterator[Job]:
        yield self.final
        yield from self.validation
        points = [point.jobs for sweep in self.sweeps for point in sweep.points]
        for by_method in (self.scored, *points):
            for jobs in by_method.values():
                yield from jobs

    def _across(self, method: Method, folds: Sequence[Fold]) -> Iterator[Job]:
        held_out = 0
        for number, fold in enumerate(folds):
            yield Job(self.task, method, fold.train, fold.test, self.seed + 1 + number, held_out)
            held_out += len(fold.test)

    def _sweeps(self) -> list[Sweep]:
        full = {method.name: self._repeats(method) for method in (self.design.own, *self.design.learners)}
        sweeps = []
        for task in self.task.studies():
            points = [Point(_mean_amount(task, full[self.design.own.name]), full)]
            # However long the logs are, the curve reaches down to the task's smallest amount.
            reach = task.least_amount / points[0].amount / min(self.design.shares) if task.least_amount else 1
            stretch = min(reach, 1) ** (1 / np.log(min(self.design.shares)))
            for share in sorted(
                (share * stretch ** np.log(share) for share in self.design.shares), reverse=True
            ):
                point = self._smaller(task, full, share)
                if 0 < point.amount * DISTINCT_AMOUNTS < points[0].amount:
                    points.insert(0, point)
            if len(points) > 1:
                sweeps.append(Sweep(task, points))
        return sweeps

    def _repeats(self, method: Method) -> list[Job]:
        """The fits already scored, then the same splits again with new seeds."""
        scored = self.scored[method.name]
        again = [
            _optional(scored[repeat % len(scored)], seed=self.seed + 1 + repeat, mae_only=True)
            for repeat in range(len(scored), self.design.repeats)
        ]
        return [*scored, *again]

    def _smaller(self, task: Task, full: Mapping[str, Sequence[Job]], share: float) -> Point:
        """Every method gets the same subset in a repeat, and a repeat's subsets are drawn alike."""
        own = full[self.design.own.name]
        subsets = [task.subset(job.train, share, np.random.default_rng(job.seed)) for job in own]
        jobs = {
            method: [
                _optional(job, train=runs, mae_only=True) for job, runs in zip(repeats, subsets, strict=True)
            ]
            for method, repeats in full.items()
        }
        return Point(_mean_amount(task, jobs[self.design.own.name]), jobs)


def _optional(job: Job, **changes: Any) -> Job:
    """A variation on a job, for the comparison alone."""
    return replace(job, keep_weights=False, may_fail=True, **changes)


def _mean_amount(task: Task, jobs: Sequence[Job]) -> float:
    return round(float(np.mean([task.amount(job.train) for job in jobs])), 4)
