"""The speed of training: adapting beside Azkue's LSTM from scratch."""

import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from benchmarks.deploy.subjects import SOC_BASE, Subjects, header, row

import socft
from socft.learning.fitting import SCRATCH_STEP_LIMIT, Settings, adapt_network
from socft.learning.loop import Trainer, train_until_stale
from socft.learning.network import Network, Stage
from socft.logs.run import Run
from socft.registry import build, validation_error

# Shares of the default number of steps. Each is a whole adaptation, with its own schedule.
SHORTER = (0.02, 0.1, 0.3)


class Point(NamedTuple):
    error: float
    seconds: float
    steps: int


def training(subjects: Subjects) -> Iterator[str]:
    """Processor time on one thread. Validating is not counted."""
    runs, validation, base = subjects.training_runs, subjects.drives("Mixed2"), socft.load(SOC_BASE).network
    # Neither method is charged for the imports that the first step of any training sets off.
    _trainer(build("fnn-small"), runs, 1).advance(1)
    curve = _from_scratch(runs, validation)
    best, whole = min(curve), curve[-1]
    points = {"LSTM from scratch, at its best": best, "LSTM from scratch, until it stops improving": whole}
    points[f"`{SOC_BASE}`, not adapted"] = Point(validation_error(base, validation), 0.0, 0)
    for factor in SHORTER:
        shortest = _adapted(base, runs, validation, factor)
        if shortest.error <= best.error:
            points[f"Adapted briefly, with `--steps-factor {factor}`"] = shortest
            break
    points["Adapted, by default"] = _adapted(base, runs, validation, 1.0)
    yield header("Method", "Steps", "Seconds", "Validation MAE", "Share of the LSTM's time to its best")
    for name, point in points.items():
        share = f"1/{best.seconds / point.seconds:.0f}" if 0 < point.seconds < best.seconds else ""
        yield row(name, f"{point.steps:,}", f"{point.seconds:.1f}", f"{point.error:.2f}", share)


def _trainer(network: Network, runs: Sequence[Run], steps: int) -> Trainer:
    draw = network.sampler(runs, network.batch_size, learn=True)
    return Trainer(network, draw, Stage(tuple(network.groups()), steps, network.learning_rate), seed=0)


def _from_scratch(runs: Sequence[Run], validation: Sequence[Run]) -> list[Point]:
    """It trains on all of `runs`, and stops and keeps its best by the very runs that it is scored on."""
    torch.manual_seed(0)
    curve: list[Point] = []
    resumed = time.process_time()
    trainer = _trainer(build("lstm-window"), runs, SCRATCH_STEP_LIMIT)

    def validate(network: Network) -> float:
        nonlocal resumed
        seconds = time.process_time() - resumed + (curve[-1].seconds if curve else 0.0)
        curve.append(Point(validation_error(network, validation), seconds, trainer.steps_done))
        resumed = time.process_time()
        return curve[-1].error

    train_until_stale(trainer, validate, trainer.network.check_every)
    return curve


def _adapted(base: Network, runs: Sequence[Run], validation: Sequence[Run], share: float) -> Point:
    started = time.process_time()
    fitted = adapt_network(base, runs, Settings(steps_factor=share), seed=0)
    seconds = time.process_time() - started
    return Point(validation_error(fitted.network, validation), seconds, sum(x.steps for x in fitted.stages))
