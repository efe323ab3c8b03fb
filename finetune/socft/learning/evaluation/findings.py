"""What the finished jobs of a plan show: the interval, the results and the curves."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from socft.errors import LogError
from socft.learning.evaluation.calibration import HeldOut, calibrate_folds, tempered, widened_for_twins
from socft.learning.evaluation.jobs import Answer, Job
from socft.learning.evaluation.plan import Plan, Sweep
from socft.learning.evaluation.reduction import data_reduction
from socft.learning.evaluation.scoring import Outcome
from socft.learning.evaluation.validity import valid_range
from socft.store.config import Interval
from socft_cards.record import Curve, DataReduction

NEAR_K = 5.0


@dataclass(frozen=True)
class Findings:
    interval: Interval
    outcomes: dict[str, list[Outcome]]  # by method, the model's own first
    reductions: list[DataReduction]
    omissions: list[str]  # what was planned and could not be measured
    extrapolated: dict[str, list[Outcome]]  # by method, and not among `outcomes`


def findings(plan: Plan, answers: Mapping[Job, Answer]) -> Findings:
    interval = _interval(plan, plan.final, plan.validation, answers)
    outcomes, omissions = {}, []
    for method, jobs in plan.scored.items():
        if failures := [failure for job in jobs if (failure := answers[job].failure)]:
            omissions.append(f"The method '{method}' could not be compared: {failures[0]}")
        else:
            outcomes[method] = [outcome for job in jobs for outcome in answers[job].outcomes]
    outcomes[plan.design.own.name] = _with_intervals(plan, interval, answers)
    if not outcomes[plan.design.own.name]:
        omissions.append("The test logs hold nothing that the model can be scored on.")
    beyond = _extrapolated(plan)
    apart = {method: [x for x in scored if (x.cell, x.run) in beyond] for method, scored in outcomes.items()}
    if len(apart[plan.design.own.name]) < len(outcomes[plan.design.own.name]):
        outcomes = {
            method: [x for x in scored if (x.cell, x.run) not in beyond]
            for method, scored in outcomes.items()
        }
    elif beyond:
        apart = {}
        omissions.append(
            "Every fold was scored at a temperature that it had not seen, so the saved model should do "
            "better inside its range. A second run at one of these temperatures would show how much."
        )
    reductions = []
    for sweep in plan.sweeps:
        curves = sweep.curves(answers)
        omissions += _gaps(sweep, curves)
        if curves and len(curves[0].points) > 1:
            reductions.append(data_reduction(curves, sweep.task, plan.final.train))
    return Findings(interval, outcomes, reductions, omissions, apart)


def _extrapolated(plan: Plan) -> set[tuple[str, str]]:
    """The held-out runs beyond their fold's temperatures. They misjudge the saved model."""
    if plan.task.split_by != "run" or plan.final.test:
        return set()
    beyond = set()
    for job in plan.validation:
        low_C, high_C = valid_range(job.train).temperature_C
        outside = (
            run for run in job.test if not low_C - NEAR_K <= np.median(run.temperature_C) <= high_C + NEAR_K
        )
        beyond |= {(run.cell, run.name) for run in outside}
    return beyond


def _gaps(sweep: Sweep, curves: Sequence[Curve]) -> Iterator[str]:
    plot = f"the curves against {sweep.task.amount_unit}"
    if lost := len(sweep.points) - (len(curves[0].points) if curves else 0):
        yield f"{lost} of the {len(sweep.points)} amounts are left out of {plot}: a fit failed there."
    drawn = {curve.method for curve in curves}
    if drawn and (absent := [method for method in sweep.points[0].jobs if method not in drawn]):
        yield f"Left out of {plot}, because a fit failed: {', '.join(absent)}."


def _interval(plan: Plan, fit: Job, jobs: Sequence[Job], answers: Mapping[Job, Answer]) -> Interval:
    """For the model of `fit`, from the held-out errors of `jobs`."""
    task = plan.task
    folds = [
        HeldOut(
            [outcome for outcome in answers[job].outcomes if outcome.scenario == task.headline_scenario],
            valid_range(job.train),
        )
        for job in jobs
    ]
    if not any(fold.outcomes for fold in folds):
        raise LogError("The logs hold too little to calibrate an interval on. Pass longer logs, or more.")
    runs, learned = plan.final.train, answers[plan.final].learned
    least = task.least_interval_scale(runs)
    if learned is None or learned.interval_scale is None:
        return calibrate_folds(folds, least)
    if learned.widening_per_K is not None:
        least = learned.interval_scale if least else 0.0
        return tempered(
            calibrate_folds(folds, least, learned.widening_per_K), learned.interval_scale, len(runs)
        )
    return widened_for_twins(
        tempered(calibrate_folds(folds, least), learned.interval_scale, len(runs)), fit.train
    )


def _with_intervals(plan: Plan, interval: Interval, answers: Mapping[Job, Answer]) -> list[Outcome]:
    """No row's coverage is judged by an interval that was fitted to it, which would give 90 % by design."""
    scored = []
    for job in plan.scored[plan.design.own.name]:
        others = [other for other in plan.validation if other is not job and answers[other].mae is not None]
        if not others:
            scored += answers[job].outcomes
            continue
        fitted = interval if job is plan.final else _interval(plan, job, others, answers)
        valid = valid_range(job.train)
        scored += [outcome.within(fitted, valid) for outcome in answers[job].outcomes]
    return scored
