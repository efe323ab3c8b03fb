"""Fits that are scored once: their errors are cached under the weights, runs and seed that gave them."""

import json
from collections.abc import Sequence
from functools import partial

import numpy as np

from socft import Model
from socft.learning.evaluation.jobs import Job, run_job
from socft.learning.evaluation.methods import Adapted, Classical, FromScratch, Method
from socft.learning.evaluation.scoring import results
from socft.learning.fitting import Settings
from socft.logs.run import Run
from socft.registry import build, from_weights, task_named
from socft.store.folder import sha256
from socft.support.cache import cache_folder, fingerprint, whole_file
from socft.support.parallel import map_jobs

SOC, SEEDS = task_named("soc"), 3
DEFAULT = Settings()
SCRATCH = FromScratch("scratch", "", partial(build, "observer"), SOC, DEFAULT)
TWINS_ONLY = Adapted("twins only", "", partial(build, "gauge"), DEFAULT)
EKF = Classical("ekf", "", SOC.controls()["ekf"].fit)


def adapted(base: Model, settings: Settings = DEFAULT) -> Method:
    opener = partial(from_weights, base.config, base.weights)
    return Adapted("adapted", f"{sha256(base.weights)} {settings}", opener, settings)


def mean_errors(
    method: Method, train: Sequence[Run], test: Sequence[Run], seeds: int = SEEDS
) -> dict[str, float]:
    """The MAE in each scenario, as a mean over seeds."""
    jobs = [Job(SOC, method, train, test, seed, may_fail=False) for seed in range(seeds)]
    found = map_jobs(_errors, jobs, None)
    return {scenario: float(np.mean([each[scenario] for each in found])) for scenario in found[0]}


def _errors(job: Job) -> dict[str, float]:
    runs = [[(run.cell, run.name, len(run)) for run in part] for part in (job.train, job.test)]
    path = (
        cache_folder("benchmarks")
        / f"{fingerprint(job.method.name, job.method.description, runs, job.seed)[:24]}.json"
    )
    if not path.exists():
        errors = {row.scenario: row.errors.mae for row in results(run_job(job).outcomes, SOC, "")}
        with whole_file(path) as draft:
            draft.write_text(json.dumps(errors))
    return json.loads(path.read_text())


def geometric_mean(values: Sequence[float]) -> float:
    return float(np.exp(np.mean(np.log(values))))
