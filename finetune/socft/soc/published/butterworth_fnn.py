"""Vidal's (2020, chapter 7) feed-forward network on low-pass filtered signals."""

from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from socft.learning.network import Batch
from socft.logs.run import Array
from socft.soc.published.clocked import Clocked, ticks_seen
from socft.soc.published.fnn import dense_groups
from socft.soc.published.tick_series import TickSeries
from socft.soc.published.ticks import Tick

CUTOFFS_HZ = np.array([0.5e-3, 5e-3])
SETTLING_TIME_CONSTANTS = 3


class ButterworthFnn(Clocked):
    """Temperature, and voltage and current through first-order filters at 0.5 and 5 mHz.

    A filter starts from zero and is divided by its own response to ones, so it has no start-up transient.
    """

    batch_size = 512
    learning_rate = 1e-2
    adapt_learning_rate = 3e-3
    adapt_steps = 1500
    size_choices: ClassVar = {"units": (10, 21, 35, 50)}
    memory_size = 2 * 3
    log_decays: Tensor

    def __init__(self, units: int = 21, **shared: Any) -> None:
        super().__init__(units=units, **shared)
        self.decays = np.exp(-2 * np.pi * CUTOFFS_HZ * self.clock.period_ms / 1000)
        self.register_buffer("log_decays", torch.tensor(np.log(self.decays)).float(), persistent=False)
        self.layers = nn.Sequential(
            nn.Linear(5, units), nn.ReLU(), nn.Linear(units, units), nn.ReLU(), nn.Linear(units, 1)
        )

    def groups(self) -> dict[str, list[nn.Parameter]]:
        return dense_groups(self.layers)

    def forward(self, batch: Batch) -> Tensor:
        """`filtered` is [samples, filters, 3], with the temperature unfiltered."""
        scaled = self.scale(batch["filtered"])
        return self.layers(torch.cat([scaled[:, 0], scaled[:, 1, :2]], dim=1))[:, 0]

    def batch(self, series: TickSeries, size: int, rng: np.random.Generator) -> Batch:
        ends = series.draw(rng, size)
        settling = round(SETTLING_TIME_CONSTANTS / -np.log(self.decays[0]))
        filtered = self._filtered(series, ends, ticks_seen(series.age[ends], max(settling, 1), rng))
        return {"filtered": self.sensed(filtered, rng), "soc": torch.from_numpy(series.soc[ends])}

    def over(self, series: TickSeries, ends: Array) -> Tensor:
        return self({"filtered": torch.from_numpy(self._filtered(series, ends, series.age[ends]))})

    def _filtered(self, series: TickSeries, ends: Array, age: Array) -> Array:
        filtered = np.stack([series.low_pass(decay, ends, age) for decay in self.decays], axis=1)
        filtered[:, :, 2] = series.signals[ends, 2:]
        return filtered.astype(np.float32)

    def advance(self, memory: Tensor, tick: Tick) -> tuple[Tensor, Tensor]:
        kept = (tick.periods * self.log_decays).exp()[:, :, None]
        inputs = torch.cat([tick.signals[:, :2], torch.ones_like(tick.periods)], dim=1)[:, None]
        responses = kept * memory.reshape(-1, 2, 3) + (1 - kept) * inputs
        means = responses[:, :, :2] / responses[:, :, 2:].clamp(min=1e-9)
        filtered = torch.cat([means, tick.signals[:, None, 2:].expand(-1, 2, -1)], dim=2)
        return self({"filtered": filtered}), responses.flatten(1)
