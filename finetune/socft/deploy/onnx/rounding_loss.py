"""What 8-bit weights cost, measured against the same graph with 32-bit ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from socft.deploy.onnx.checking import made_up_samples
from socft.deploy.onnx.export import to_onnx
from socft.deploy.runtime import Runtime
from socft.errors import LogError
from socft.logs.run import Array, Run
from socft.registry import task_named
from socft.store.model import StoredModel


@dataclass(frozen=True)
class RoundingLoss:
    """In the task's unit. The errors need labelled runs."""

    unit: str
    mean_change: float
    largest_change: float
    mae_32_bits: float | None = None
    mae_8_bits: float | None = None


def rounding_loss(model: StoredModel, runs: Sequence[Run] | None = None) -> RoundingLoss | None:
    """In the headline scenario of these runs, or else on made-up samples. None if those give no estimate."""
    task = task_named(model.config.task)
    runtimes = [
        Runtime(graph, model.config) for graph in (model.onnx, to_onnx(model.network, model.config, 8))
    ]
    if runs is None:
        samples = list(made_up_samples(model.config).T)
        exact, rounded = (each.resume(each.cold_state(), samples, 1.0)[0].value for each in runtimes)
        change = task.unit_scale * np.abs(rounded - exact)[np.isfinite(exact)]
        return RoundingLoss(task.unit, float(change.mean()), float(change.max())) if len(change) else None
    named = (pair for number, run in enumerate(runs) for pair in task.cases(run, number))
    cases = [case for scenario, case in named if scenario == task.headline_scenario]
    errors = [task.unit_scale * _errors(runtimes, case, task.truth(case)) for case in cases]
    if not (errors := [pair for pair in errors if pair.size]):
        raise LogError("The model gives no estimate for the --test logs. See why with 'socft predict'.")
    change = np.concatenate([np.abs(rounded - exact) for exact, rounded in errors])
    mae = np.mean([np.abs(pair).mean(axis=1) for pair in errors], axis=0)
    return RoundingLoss(task.unit, float(change.mean()), float(change.max()), *mae.tolist())


def _errors(runtimes: Sequence[Runtime], case: Run, truth: Array) -> Array:
    """A line for each runtime. A charge has one truth, which belongs to its last row."""
    errors = np.array([runtime.estimate(case).value[-len(truth) :] - truth for runtime in runtimes])
    return errors[:, np.isfinite(errors).all(axis=0)]
