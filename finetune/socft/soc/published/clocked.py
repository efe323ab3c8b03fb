"""What the published SOC networks share: the clock, scaling, augmentation, loss and output smoothing."""

from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import smooth_l1_loss

from socft.errors import ModelError
from socft.learning.network import Batch, Estimate, Sampler, Stateful
from socft.learning.scaling import Scale
from socft.logs.run import Array, Run
from socft.soc.published.sensor_errors import AUGMENTATIONS, NOISES, SENSOR_CASES, through_sensors, with_noise
from socft.soc.published.tick_series import TickSeries
from socft.soc.published.ticks import Clock, Tick

# None of these networks knows its own error, so calibration gives all rows one width.
SPREAD = 0.01
COLD_START_SHARE = 0.1


class Clocked(Stateful):
    """Estimates at each tick of a fixed clock, and holds the estimate until the next.

    `smoothing` is the number of estimates in Guermoudi's moving average of the output.
    """

    task = "soc"
    fills_sparse_rows: ClassVar[bool] = True
    memory_size: int

    def __init__(
        self, period_s: float = 10.0, smoothing: int = 1, augment: str = "none", **sizes: Any
    ) -> None:
        super().__init__(period_s=period_s, smoothing=smoothing, augment=augment, **sizes)
        if augment not in AUGMENTATIONS:
            raise ModelError(f"There is no augmentation '{augment}'. Choose from {', '.join(AUGMENTATIONS)}.")
        if period_s < 0.1 or smoothing < 1:
            raise ModelError("A network's period_s must be at least 0.1, and its smoothing at least 1.")
        self.clock, self.smoothing, self.augment = Clock(period_s), smoothing, augment
        self.scale = Scale(centre=(3.7, 0.0, 25.0), span=(0.1, 0.5, 15.0))

    def batch(self, series: TickSeries, size: int, rng: np.random.Generator) -> Batch:
        """`soc`, and what `forward` needs to estimate it."""
        raise NotImplementedError

    def forward(self, batch: Batch) -> Tensor:
        """SOC less a half, so that new weights start in mid-range."""
        raise NotImplementedError

    def over(self, series: TickSeries, ends: Array) -> Tensor:
        """`forward` at these positions of a whole series."""
        raise NotImplementedError

    def advance(self, memory: Tensor, tick: Tick) -> tuple[Tensor, Tensor]:
        """`forward` for one more tick, and the next memory."""
        raise NotImplementedError

    def sampler(self, runs: Iterable[Run], batch_size: int, *, learn: bool = False) -> Sampler:
        if self.augment in NOISES:
            runs = (with_noise(run, self.augment, np.random.default_rng(n)) for n, run in enumerate(runs))
        series = TickSeries.joined(TickSeries.of(run, self.clock, self.fills_sparse_rows) for run in runs)
        if learn:
            self.scale.learn(series.signals[series.weight > 0])
        return lambda rng: self.batch(series, batch_size, rng)

    def sensed(self, signals: Array, rng: np.random.Generator) -> Tensor:
        """Training sequences, each through its own sensor errors where those are asked for."""
        if self.augment == "sensors":
            signals = through_sensors(signals, rng.integers(len(SENSOR_CASES), size=len(signals)))
        return torch.from_numpy(signals)

    def loss(self, batch: Batch) -> Tensor:
        errors = smooth_l1_loss(self(batch) + 0.5, batch["soc"], beta=0.005, reduction="none")
        return errors[batch["scored"]].mean() if "scored" in batch else errors.mean()

    @torch.no_grad()
    def estimate(self, run: Run) -> Estimate:
        series = TickSeries.of(run, self.clock, self.fills_sparse_rows)
        ends = np.flatnonzero(series.rows_held)
        soc = (self.over(series, ends) + 0.5).clamp(0, 1).double().numpy()
        stretches = np.split(soc, np.flatnonzero(series.age[ends] == 1)[1:])
        smoothed = np.concatenate([_moving_average(stretch, self.smoothing) for stretch in stretches])
        return Estimate(np.repeat(smoothed, series.rows_held[ends]), np.full(len(run), SPREAD))

    @property
    def state_size(self) -> int:
        return Clock.state_size + 1 + self.smoothing + self.memory_size

    def step(self, state: Tensor, step_s: Tensor, signals: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        tick, clock = self.clock.step(state[:, : Clock.state_size], step_s, signals)
        held = state[:, Clock.state_size :]
        held = torch.where(tick.restarts, torch.zeros_like(held), held)
        # After the clock: how many recent estimates there are, those estimates, and the network's memory.
        split = 1 + self.smoothing
        output, memory = self.advance(held[:, split:], tick)
        count = (held[:, :1] + 1).clamp(max=float(self.smoothing))
        ticked = torch.cat([count, held[:, 2:split], (output[:, None] + 0.5).clamp(0.0, 1.0), memory], dim=1)
        held = torch.where(tick.periods > 0.5, ticked, held)
        soc = held[:, 1:split].sum(dim=1) / held[:, 0]
        return soc, torch.zeros_like(soc) + SPREAD, torch.cat([clock, held], dim=1)


def ticks_seen(age: Array, memory: int, rng: np.random.Generator) -> Array:
    """The ages of training samples, some of which woke within the last `memory` ticks."""
    woken = rng.random(len(age)) < COLD_START_SHARE
    return np.where(woken, np.minimum(age, rng.integers(1, memory + 1, len(age))), age)


def _moving_average(values: Array, length: int) -> Array:
    sums = np.convolve(values, np.ones(length))[: len(values)]
    return sums / np.minimum(np.arange(1, len(values) + 1), length)
