"""Errors of a method on some runs, each stored under the method's identity and the runs' hashes."""

import json
import time
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from benchmarks.papers.methods import SEED, Method
from benchmarks.papers.runs import Library, Runs

from socft.learning.task import Estimator
from socft.logs.run import Run
from socft.registry import task_named
from socft.soc.published.sensor_errors import NOISES, SENSOR_CASES, with_noise, with_sensor_case
from socft.support.cache import cache_folder, fingerprint, whole_file
from socft.support.progress import note

# What an estimator is given of the numbered run.
Scenario = Callable[[Run, int], Iterable[Run]]


def _of_task(name: str, run: Run, number: int) -> list[Run]:
    return [case for scenario, case in task_named("soc").cases(run, number) if scenario == name]


def _sensed(case: int, run: Run, number: int) -> list[Run]:
    return [with_sensor_case(run, case)]


def _noisy(noise: str, run: Run, number: int) -> list[Run]:
    # Training noise is seeded by the run's number alone, so this differs from it.
    return [with_noise(run, noise, np.random.default_rng([SEED, number, 1]))]


SENSOR_SCENARIOS = [f"sensors {case + 1}" for case in range(len(SENSOR_CASES))]
SCENARIOS: dict[str, Scenario] = {
    **{name: partial(_of_task, name) for name in task_named("soc").scenarios},
    **{name: partial(_sensed, case) for case, name in enumerate(SENSOR_SCENARIOS)},
    **{noise: partial(_noisy, noise) for noise in NOISES},
    "every tenth row": lambda run, number: [run.rows(slice(None, None, 10))],
}


class Score(NamedTuple):
    """In points of SOC. `mae` and `rmse` are means over runs, and `max` is the worst row."""

    mae: float
    rmse: float
    max: float
    fit_cpu_s: float


@dataclass
class Scores:
    """`redo` names the kinds of method whose stored scores are ignored."""

    library: Library
    redo: Collection[str] = ()
    _fitted: dict[Method, tuple[Estimator, float]] = field(default_factory=dict)
    _fresh: set[str] = field(default_factory=set)

    def of(self, method: Method, test: Runs, scenario: str = "full") -> Score:
        key = fingerprint(method.identity(self.library), self.library.hashes(test), scenario)
        stored = cache_folder("papers") / f"{key[:24]}.json"
        stale = type(method).__name__.lower() in self.redo and key not in self._fresh
        if stale or not stored.exists():
            self._fresh.add(key)
            with whole_file(stored) as draft:
                draft.write_text(json.dumps(self._measure(method, test, scenario)))
        return Score(*json.loads(stored.read_text()))

    def _measure(self, method: Method, test: Runs, scenario: str) -> Score:
        if method not in self._fitted:
            note(f"Fitting {method}")
            started_s = time.process_time()
            self._fitted[method] = method.fit(self.library), time.process_time() - started_s
        estimate, fit_cpu_s = self._fitted[method]
        errors = [
            100 * np.abs(estimate(case) - case.soc)
            for number, run in enumerate(self.library[test])
            for case in SCENARIOS[scenario](run, number)
        ]
        return Score(
            mae=float(np.mean([error.mean() for error in errors])),
            rmse=float(np.mean([np.sqrt(np.mean(error**2)) for error in errors])),
            max=float(max(error.max() for error in errors)),
            fit_cpu_s=fit_cpu_s,
        )
