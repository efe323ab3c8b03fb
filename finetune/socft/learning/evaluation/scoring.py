"""Runs an estimator through a task's scenarios and sums up its errors."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from socft.errors import ModelError
from socft.learning.task import Task
from socft.logs.run import Array, Run
from socft.store.config import Config, Interval
from socft_cards.record import Errors, Result, ValidRange

# A control gives values alone; a network's `estimate` gives values and spreads.
AnyEstimator = Callable[[Run], Array | tuple[Array, Array]]

Item = TypeVar("Item")
Key = TypeVar("Key")

TEMPERATURE_STEP_K = 5


@dataclass(frozen=True, eq=False)
class Outcome:
    """One case of one held-out run: the scored rows, in the quantity's own unit."""

    run: str
    cell: str
    cycle: float | None
    scenario: str
    ambient_C: int
    time_s: Array
    temperature_C: Array
    truth: Array
    value: Array
    spread: Array | None = None
    half_width: Array | None = None  # of the 90 % interval, once it is calibrated

    @property
    def error(self) -> Array:
        return np.abs(self.value - self.truth)

    def within(self, interval: Interval, valid: ValidRange) -> "Outcome":
        if self.spread is None:
            return self
        return replace(self, half_width=interval.half_width(self.spread, self.temperature_C, valid))


def evaluate(
    estimator: AnyEstimator,
    task: Task,
    runs: Sequence[Run],
    method: str = "adapted",
    config: Config | None = None,
) -> list[Result]:
    """One result for each scenario. With a model's `config`, they include its interval's coverage."""
    scored = outcomes(estimator, task, runs)
    if config is not None:
        scored = [outcome.within(config.interval, config.valid_range) for outcome in scored]
    return results(scored, task, method)


def outcomes(
    estimator: AnyEstimator,
    task: Task,
    runs: Sequence[Run],
    scenarios: Collection[str] | None = None,
    first_number: int = 0,
) -> list[Outcome]:
    """What the estimator gives in each case of each run, in all scenarios or in those named."""
    return [
        _outcome(estimator, task, run, scenario, case)
        for number, run in enumerate(runs, first_number)
        for scenario, case in task.cases(run, number)
        if (scenarios is None or scenario in scenarios) and case.usable.any()
    ]


def _outcome(estimator: AnyEstimator, task: Task, run: Run, scenario: str, case: Run) -> Outcome:
    answer, truth = estimator(case), np.atleast_1d(task.truth(case))
    value, spread = answer if isinstance(answer, tuple) else (answer, None)
    # A quantity such as SOH has one value for the whole run.
    by_row = len(truth) == len(case)

    def scored(values: Array) -> Array:
        values = np.atleast_1d(values).astype(np.float32)
        return values[case.usable] if by_row else values

    if not np.isfinite(scored(value)).all():
        raise ModelError(f"There is no finite estimate for {run.name} in the scenario '{scenario}'.")
    return Outcome(
        run=run.name,
        cell=run.cell,
        cycle=run.cycle,
        scenario=scenario,
        ambient_C=ambient_C(run),
        time_s=scored(case.time_s - case.time_s[0] if by_row else case.time_s[:1]),
        temperature_C=scored(case.temperature_C if by_row else case.temperature_C.mean()),
        truth=scored(truth),
        value=scored(value),
        spread=None if spread is None else scored(spread),
    )


def ambient_C(run: Run) -> int:
    """The chamber's likely setting: a cell only heats itself, so its coolest rows are nearest to that."""
    return TEMPERATURE_STEP_K * round(float(np.quantile(run.temperature_C, 0.05)) / TEMPERATURE_STEP_K)


def results(scored: Iterable[Outcome], task: Task, method: str) -> list[Result]:
    by_scenario = grouped(scored, lambda outcome: outcome.scenario)
    return [_result(by_scenario[name], task, method) for name in task.scenarios if name in by_scenario]


def _result(scored: Sequence[Outcome], task: Task, method: str) -> Result:
    by_temperature = grouped(scored, lambda outcome: outcome.ambient_C)
    inside = [np.mean(each.error <= each.half_width) for each in scored if each.half_width is not None]
    return Result(
        method=method,
        scenario=scored[0].scenario,
        errors=errors(scored, task),
        by_temperature_C={at_C: errors(by_temperature[at_C], task) for at_C in sorted(by_temperature)},
        coverage=round(float(np.mean(inside)), 4) if inside else None,
    )


def errors(scored: Sequence[Outcome], task: Task) -> Errors:
    sizes = [outcome.error.astype(float) * task.unit_scale for outcome in scored]
    if all(len(size) == 1 for size in sizes):
        # With one value a run, a mean of the runs' RMSEs would only repeat the MAE.
        sizes = [np.concatenate(sizes)]
    return Errors(
        mae=round(float(np.mean([size.mean() for size in sizes])), 4),
        rmse=round(float(np.mean([np.sqrt(np.mean(size**2)) for size in sizes])), 4),
        max=round(float(max(size.max() for size in sizes)), 4),
    )


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)
