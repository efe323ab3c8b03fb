"""Networks that see the last few ticks and nothing else."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from socft.errors import ModelError
from socft.learning.network import Batch
from socft.logs.run import Array
from socft.soc.published.clocked import Clocked, ticks_seen
from socft.soc.published.tick_series import TickSeries
from socft.soc.published.ticks import Tick

WINDOWS_AT_ONCE = 1024


class Windowed(Clocked):
    """Until the window has filled, its unseen part holds the mean of the rest."""

    places: Tensor

    def __init__(self, window: int, **sizes: Any) -> None:
        super().__init__(window=window, **sizes)
        if window < 1:
            raise ModelError(f"A network's window must be at least 1, not {window}.")
        self.window, self.memory_size = window, 1 + 4 * window
        self.register_buffer("places", torch.arange(window, dtype=torch.float32), persistent=False)

    def read(self, signals: Tensor, periods: Tensor) -> Tensor:
        """The output for scaled signals [windows, ticks, 3], and each tick's periods [windows, ticks, 1]."""
        raise NotImplementedError

    def forward(self, batch: Batch) -> Tensor:
        seen = (self.places + batch["age"][:, None] > self.window - 0.5).float()[:, :, None]
        signals = self.scale(batch["signals"]) * seen
        mean = signals.sum(dim=1, keepdim=True) / seen.sum(dim=1, keepdim=True).clamp(min=1.0)
        return self.read(signals + mean * (1 - seen), batch["periods"] * seen)

    def batch(self, series: TickSeries, size: int, rng: np.random.Generator) -> Batch:
        ends = series.draw(rng, size)
        batch = self._windows(series, ends, ticks_seen(series.age[ends], self.window, rng))
        batch["signals"] = self.sensed(batch["signals"].numpy(), rng)
        return batch | {"soc": torch.from_numpy(series.soc[ends])}

    def over(self, series: TickSeries, ends: Array) -> Tensor:
        parts = np.split(ends, range(WINDOWS_AT_ONCE, len(ends), WINDOWS_AT_ONCE))
        return torch.cat([self(self._windows(series, part, series.age[part])) for part in parts])

    def _windows(self, series: TickSeries, ends: Array, age: Array) -> Batch:
        positions = series.windows(ends, self.window)
        return {
            "signals": torch.from_numpy(series.signals.take(positions, axis=0)),
            "periods": torch.from_numpy(series.periods.take(positions)[:, :, None]),
            "age": torch.from_numpy(age.astype(np.float32)),
        }

    def advance(self, memory: Tensor, tick: Tick) -> tuple[Tensor, Tensor]:
        shift = tick.periods if self.fills_sparse_rows else torch.ones_like(tick.periods)
        newest = torch.cat([tick.signals, tick.periods], dim=1)
        queue = torch.cat([memory[:, 1:], newest], dim=1).reshape(-1, self.window + 1, 4)
        sources = (self.places + shift).clamp(max=float(self.window)).long()
        window = queue.gather(1, sources[:, :, None].expand(-1, -1, 4))
        age = (memory[:, :1] + shift).clamp(max=float(self.window))
        output = self({"signals": window[:, :, :3], "periods": window[:, :, 3:], "age": age[:, 0]})
        return output, torch.cat([age, window.flatten(1)], dim=1)
